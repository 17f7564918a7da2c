"""Lay out tiles under limits. What a tile lists depends on its θ, and θ on the lists, so they take turns."""

from typing import Any, NamedTuple

import numpy as np

from mssc_dist.ascent.cut_tiles import CutTiles
from mssc_dist.ascent.grouping import LANES, halve, outline
from mssc_dist.ascent.offsets.balance import DRIFT, ERROR, LEAST, MOST, ORIGIN, Offsets, balance
from mssc_dist.ascent.tiled_gain import cut_table
from mssc_dist.ascent.tiles import Tiles, allow
from mssc_dist.support.arrays import Bools, Floats, Ints, Singles
from mssc_dist.support.buffers import with_room
from mssc_dist.support.kernels import inlined, inner, kernel
from mssc_dist.support.lanes import lanes_peak, lanes_total, larger, load, positive_bits, store

_BLOCK, _EVERY_LANE = 16, 2**LANES - 1
# The square of the widest tile's radius, where an average cluster's is about 2.
_WIDEST = 0.75
# θ may move by this share of what the λ may. Lists hold once θ has settled within this share of that.
_DRIFT, _SETTLED, _TURNS = 0.7, 0.4, 24
# The amount may be off by this share of the root of the smoothing.
_ERROR = 0.02


class Points(NamedTuple):
    """In the ascent's units. `rows` are (λ, w, reach of λ, position), and `ratios` amounts over weights.

    `pulls` is 0 for a point without weight, whose term knows no distance. `cut_of` is -1 outside the cuts.
    """

    rows: Floats
    ratios: Floats
    pulls: Floats
    triples: Ints
    cut_of: Ints
    limits: Floats
    unit: float


class _Work(NamedTuple):
    """What the steps for each tile share. The first three are for the tile in hand."""

    allowed: Bools
    box: Floats  # its middle and its half-widths
    near: Ints  # the cut of each point in its reach that has one
    seen: Ints  # for each cut
    blocks: Floats
    table: Singles  # of the cuts
    hinges: Singles
    error: float


@kernel(fastmath=True)
def _group(centres: Floats, order: Ints, kinds: Ints, unit: float) -> Ints:
    """Permute `order` into runs of centres that lie together, and are of one kind. Returns their starts."""
    size, starts, ends = len(order), np.zeros(len(order) + 1, np.int64), np.empty(len(order) + 1, np.int64)
    tiles, top, box = 0, 0, np.empty((2, centres.shape[1]))
    for q in range(size, 0, -1):
        ends[top] = q
        top += q == size or kinds[order[q]] != kinds[order[q - 1]]
    while top > 0:
        group = order[starts[tiles] : ends[top - 1]]
        axis, square = outline(centres, group, unit, box, centres.shape[1])
        if square > _WIDEST or len(group) > LANES:
            ends[top] = starts[tiles] + halve(centres, group, axis, box[0, axis], square > _WIDEST)
            top += 1
        else:
            starts[tiles + 1], tiles, top = ends[top - 1], tiles + 1, top - 1
    return starts[: tiles + 1]


@kernel(fastmath=True)
def _blocks(points: Points) -> Floats:
    """For each run of points: the most λ, the least and the most ratio, the least pull, and two corners."""
    rows, d = points.rows, points.rows.shape[1] - 3
    blocks = np.empty(((len(rows) + _BLOCK - 1) // _BLOCK, 4 + 2 * d))
    for i in range(len(rows)):
        row, first = blocks[i // _BLOCK], i % _BLOCK == 0
        values = rows[i, 0] + rows[i, 2], -points.ratios[i], points.ratios[i], -points.pulls[i]
        for column in range(4 + 2 * d):
            t, side = divmod(column - 4, 2)
            value = values[column] if column < 4 else rows[i, 3 + t] * (2 * side - 1)
            row[column] = value if first else max(row[column], value)
    return blocks


@inlined
def _plane(points: Points, i: int, middle: Floats, origin: float, plane: Singles, lanes: Any) -> Any:
    """Write a point's plane for a tile. Returns its terms there."""
    (table, tile), axes, pull = lanes, len(plane) - 1, points.pulls[i]
    level, term = points.rows[i, 0] - origin * points.ratios[i], load(table, tile, 1) * -pull
    for t in range(len(middle)):
        way = (points.rows[i, 3 + t] - middle[t]) * points.unit * pull
        plane[1 + t], level = 2 * way, level - way * way
        term = term + load(table, tile, 2 + t) * (2 * way)
    # If there is an axis to spare, it holds |u|² for the points without weight.
    if axes > len(middle) + 1:
        plane[axes - 1] = 1 - pull
    plane[0], plane[axes] = level, -points.ratios[i]
    return term + level - load(table, tile, 1 + axes) * points.ratios[i]


@inner
def _place(centres: Floats, group: Ints, unit: float, tiles: Tiles, tile: int, box: Floats) -> None:
    """Fill in a tile's lanes, with θ at 0. `box` receives its middle and its half-widths."""
    lanes, d = tiles.lanes[tile], centres.shape[1]
    outline(centres, group, 1.0, box, d)
    for lane in range(LANES):
        j, square = group[min(lane, len(group) - 1)], 0.0
        for t in range(d):
            u = (centres[j, t] - box[0, t]) * unit
            lanes[2 + t, lane], square = u, square + u * u
        lanes[1, lane] = lanes[2 + d, lane] = square
        lanes[-1, lane], tiles.members[tile, lane] = 0.0, j if lane < len(group) else -1


@inner
def _list_points(
    points: Points, tiles: Tiles, tile: int, numbers: Floats, work: _Work
) -> tuple[float, float, int]:
    """List the points inside a tile and on its rim.

    Returns the amount inside, a fair drift, and the count in `work.near`.
    """
    allowed, box, near, blocks = work.allowed, work.box, work.near, work.blocks
    rows, origin, drift, d = points.rows, numbers[ORIGIN], numbers[DRIFT], box.shape[1]
    lowest = origin - lanes_peak(0.0 - load(tiles.lanes, tile, tiles.lanes.shape[1] - 1)) - drift
    inside, rim = tiles.inside_starts[tiles.branches[tile]], tiles.rim_starts[tile]
    held, moves, amount, count = 0.0, 0.0, 0.0, 0
    for block in range(len(blocks)):
        square = 0.0
        for t in range(d):
            below, above = -blocks[block, 4 + 2 * t] - box[0, t], box[0, t] - blocks[block, 5 + 2 * t]
            square += max(max(below, above) - box[1, t], 0.0) ** 2
        charged = lowest * (-blocks[block, 1] if lowest > 0 else blocks[block, 2])
        if blocks[block, 0] + blocks[block, 3] * square * points.unit**2 <= charged:
            continue
        for i in range(block * _BLOCK, min(len(rows), (block + 1) * _BLOCK)):
            term = _plane(points, i, box[0], origin, tiles.planes[rim], (tiles.lanes, tile))
            play, size = rows[i, 2] + drift * points.ratios[i], rows[i, 1] * points.ratios[i]
            reached = allowed[i] & (positive_bits(term + play) != 0)
            whole = reached & (positive_bits(term - play) == _EVERY_LANE)
            tiles.inside[inside] = tiles.rim[rim] = i
            near[count] = points.cut_of[i]
            inside, rim = inside + whole, rim + (reached ^ whole)
            count += reached & (points.cut_of[i] >= 0)
            held, amount = held + whole * size, amount + reached * size
            moves += reached * rows[i, 1] * rows[i, 2]
    tiles.rim_starts[tile + 1], tiles.inside_starts[tiles.branches[tile] + 1] = rim, inside
    return held, _DRIFT * moves / amount if amount > 0 else drift, count


@inner
def _list_cuts(
    points: Points,
    near: Ints,
    seen: Ints,
    lanes: Singles,
    cuts: CutTiles,
    tile: int,
    middle: Floats,
    numbers: Floats,
) -> None:
    """List the cuts that all of a tile's centres pay, and those that some may. `seen` is 0 between calls."""
    paid, rim = cuts.paid_starts[tile], cuts.rim_starts[tile]
    for c in near:
        seen[c] += 1
        if seen[c] != 2:
            continue
        total = best = load(lanes, tile, 1) * 0.0
        for s in range(3):
            i = points.triples[c, s]
            term = _plane(points, i, middle, numbers[ORIGIN], cuts.planes[rim, s], (lanes, tile))
            least = (
                larger(term - (points.rows[i, 2] + numbers[DRIFT] * points.ratios[i]), 0.0)
                * points.rows[i, 1]
            )
            total, best = total + least, larger(best, least)
        pays = positive_bits(total - best - points.limits[c]) == _EVERY_LANE
        cuts.paid[paid] = cuts.rim[rim] = c
        paid, rim = paid + pays, rim + (not pays)
    for c in near:
        seen[c] = 0
    cuts.paid_starts[tile + 1], cuts.rim_starts[tile + 1] = paid, rim


@inner
def _sum_inside(
    points: Points, inside: Ints, tiles: Tiles, tile: int, middle: Floats, offsets: Offsets
) -> float:
    """What the points `inside` gain at the tile's middle. The rest goes into `firsts`."""
    rows, origin, gain, weight = points.rows, offsets.numbers[tile, ORIGIN], 0.0, 0.0
    for i in inside:
        gain += rows[i, 1] * (rows[i, 0] - origin * points.ratios[i])
        weight += rows[i, 1] * points.pulls[i]
    gains = load(tiles.lanes, tile, 1) * -weight
    for t in range(len(middle)):
        pull = 0.0
        for i in inside:
            way = (rows[i, 3 + t] - middle[t]) * points.unit * points.pulls[i]
            pull, gain = pull + rows[i, 1] * way, gain - rows[i, 1] * way * way
        gains = gains + load(tiles.lanes, tile, 2 + t) * (2 * pull)
    store(offsets.firsts, tile, 0, gains)
    for lane in range(LANES):
        offsets.firsts[tile, 0, lane] -= 1e30 * (tiles.members[tile, lane] < 0)
    return gain


@inner
def _settle_offsets(
    points: Points, tables: tuple[Tiles, CutTiles, Offsets], tile: int, room: Floats, work: _Work
) -> None:
    """List a tile's points and cuts, and find its θ, in turns. `room` is its least and its most amount."""
    (tiles, cuts, offsets), lanes, middle = tables, tables[0].lanes, work.box[0]
    numbers, row, last = offsets.numbers[tile], lanes.shape[1] - 1, False
    # The last tile is usually close by, and its θ a fair guess.
    origin = offsets.numbers[tile - 1, ORIGIN] if tile else 0.0
    drift = 3 * (offsets.numbers[tile - 1, DRIFT] if tile else 0.1)
    for turn in range(_TURNS):
        numbers[ORIGIN], numbers[DRIFT], numbers[ERROR] = origin, drift, work.error
        held, fair, count = _list_points(points, tiles, tile, numbers, work)
        # Cuts are dear, and the first turn is rough anyway.
        _list_cuts(points, work.near[: count if turn else 0], work.seen, lanes, cuts, tile, middle, numbers)
        numbers[LEAST], numbers[MOST] = room[0] - held, room[1] - held
        first = load(lanes, tile, row)
        store(offsets.firsts, tile, 1, first)
        if last or turn == _TURNS - 1:
            branch = tiles.branches[tile]
            inside = tiles.inside[tiles.inside_starts[branch] : tiles.inside_starts[branch + 1]]
            gain = _sum_inside(points, inside, tiles, tile, middle, offsets)
            tiles.bases[tile] = gain + origin * room[int(origin > 0)]
        rims = tiles.rim_starts, tiles.rim, tiles.planes, lanes
        cut_rims = cuts.rim_starts, cuts.rim, cuts.planes, work.table
        theta = balance(rims, cut_rims, offsets, tile, work.hinges)
        moved = lanes_peak(larger(theta - first, first - theta))
        if (last and (moved < _SETTLED * drift or turn > 8)) or turn == _TURNS - 1:
            return
        last = moved < 0.99 * drift
        drift = fair if last else 4 * drift
        # θ is 0 exactly where no limit binds.
        shifted = float(np.float32(lanes_total(theta + origin) / LANES))
        store(lanes, tile, row, (theta + origin) - shifted)
        origin = shifted


@kernel(fastmath=True, error_model="numpy")
def lay_out(
    points: Points,
    centres: Floats,
    order: Ints,
    kinds: Ints,
    rules: tuple[Ints, Bools, Floats],
    start: tuple[Floats, Singles, float],
    axes: int,
) -> tuple[Tiles, CutTiles, Offsets]:
    """As `build_tiles` and `tile_cuts`, with so many `axes`.

    `rules` are the conflicts' ends, and for each kind those that it bans, and its least and most amount.
    `start` has the prices and the hinges before any step, and μ.
    """
    (ends, banned, rooms), (prices, hinges, mu), n, d = rules, start, len(points.rows), centres.shape[1]
    starts, roots = _group(centres, order, kinds, points.unit), len(banned)
    size, table = len(starts) - 1, cut_table(points.triples, prices, hinges.reshape(-1))
    parents, inside_starts = np.full(roots + size, -1), np.zeros(roots + size + 1, np.int64)
    branches, rim_starts, bases = np.empty(size, np.int64), np.zeros(size + 1, np.int64), np.empty(size)
    lanes, members = np.empty((size, 2 + axes, LANES), np.float32), np.empty((size, LANES), np.int64)
    paid_starts, cut_starts = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    inside = rim = paid = cut_rim = np.empty(0, np.uint32)
    planes, cut_planes = np.empty((0, 1 + axes), np.float32), np.empty((0, 3, 1 + axes), np.float32)
    scratch = np.empty((1, n, LANES), np.float32), np.empty((n, 4), np.float32)
    offsets = Offsets(np.empty((size, 5)), np.zeros((size, 2, LANES), np.float32), *scratch)
    own = np.ones(n, np.bool_), np.empty((2, d)), np.empty(n + 1, np.int64), np.zeros(len(prices), np.int64)
    work = _Work(*own, _blocks(points), table, hinges, _ERROR * mu**0.5)
    for tile in range(size):
        group = order[starts[tile] : starts[tile + 1]]
        kind, begin, room = kinds[group[0]], inside_starts[roots + tile], len(prices) + 1
        inside, rim = with_room(inside, begin, n + 1), with_room(rim, rim_starts[tile], n + 1)
        planes, paid = with_room(planes, rim_starts[tile], n + 1), with_room(paid, paid_starts[tile], room)
        cut_rim, cut_planes = (
            with_room(cut_rim, cut_starts[tile], room),
            with_room(cut_planes, cut_starts[tile], room),
        )
        branches[tile], parents[roots + tile] = roots + tile, kind
        tiles = Tiles(
            parents, inside_starts, inside, branches, rim_starts, rim, planes, lanes, bases, members
        )
        cuts = CutTiles(paid_starts, paid, cut_starts, cut_rim, cut_planes, points.triples)
        allow(ends, banned[kind], work.allowed)
        _place(centres, group, points.unit, tiles, tile, work.box)
        _settle_offsets(points, (tiles, cuts, offsets), tile, rooms[kind], work)
    inside, rim, planes = inside[: inside_starts[-1]], rim[: rim_starts[-1]], planes[: rim_starts[-1]]
    paid, cut_rim, cut_planes = (
        paid[: paid_starts[-1]],
        cut_rim[: cut_starts[-1]],
        cut_planes[: cut_starts[-1]],
    )
    return (
        Tiles(parents, inside_starts, inside, branches, rim_starts, rim, planes, lanes, bases, members),
        CutTiles(paid_starts, paid, cut_starts, cut_rim, cut_planes, points.triples),
        offsets,
    )

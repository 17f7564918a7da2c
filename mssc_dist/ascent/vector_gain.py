"""The gain of 16 centres at once: its softmax over a pool, and a search for its peaks. Neither is a bound.

Each point meets all 16 centres in one single-precision vector operation. Numba does not vectorise such short
loops, so this file begins by giving it a vector type, which LLVM fits to any processor.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mssc_dist.support.arrays import Floats, Ints, Singles
from mssc_dist.support.kernels import kernel

_WIDTH = 16  # Equals tiles.LANES, but Numba's cache would miss a change made there.
_VECTOR = ir.VectorType(ir.FloatType(), _WIDTH)
_FAST = ("contract", "nnan", "nsz")
# Centres this many μ below the top have no weight to speak of.
_NEGLIGIBLE = 14.0
# A centre may pass the reference by this many μ before all weights are scaled down.
_HEADROOM = 8.0


class Room(NamedTuple):
    """What `softmax` writes to. A centre's gain is its entry of `gains` plus its tile's level."""

    gains: Singles  # (tiles, 1, LANES)
    levels: Floats
    shares: Singles  # (1, longest rim, LANES): what the tile in hand takes of each point
    covered: Singles  # (1, points + cuts, LANES), zero between calls
    leader: Ints  # (1,) the tile that gained the most


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("mssc.Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffle(builder: Any, vector: Any, picks: Any) -> Any:
    picks = list(picks)
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(picks))(picks))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    return _shuffle(builder, builder.insert_element(_VECTOR(None), scalar, ir.IntType(32)(0)), [0] * _WIDTH)


def _define(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    """Let a binary function take lanes, with a number on either side."""

    @type_callable(function)
    def _typer(context: Any) -> Any:
        return lambda left, right: _lanes if _lanes in (left, right) else None

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.Number)
    @lower_builtin(function, types.Number, _LanesType)
    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))


def _larger(left: Any, right: Any) -> Any:
    return np.maximum(left, right)


def _smaller(left: Any, right: Any) -> Any:
    return np.minimum(left, right)


def _emit_add(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right, flags=_FAST)


def _emit_larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right, flags=_FAST), left, right)


_define(operator.add, _emit_add)
_define(operator.sub, lambda builder, left, right: builder.fsub(left, right, flags=_FAST))
_define(operator.mul, lambda builder, left, right: builder.fmul(left, right, flags=_FAST))
_define(_larger, _emit_larger)
_define(_smaller, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b, flags=_FAST), a, b))


def _reduction(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while half := vector.type.count // 2:
            halves = (_shuffle(builder, vector, range(start, start + half)) for start in (0, half))
            vector = emit(builder, *halves)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return intrinsic(lambda typing, vector: (types.float32(_lanes), generate))


_total, _peak = _reduction(_emit_add), _reduction(_emit_larger)


def _positive(builder: Any, vector: Any) -> Any:
    return builder.fcmp_ordered(">", vector, _VECTOR(None), flags=_FAST)


def _where_positive(test: Any, value: Any) -> Any:
    return np.where(test > 0, value, 0)


_define(_where_positive, lambda builder, test, x: builder.select(_positive(builder, test), x, _VECTOR(None)))


@intrinsic
def _positive_bits(typing: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(
            builder.bitcast(_positive(builder, values[0]), ir.IntType(_WIDTH)), ir.IntType(64)
        )

    return types.int64(_lanes), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    index = [values[1], values[2], context.get_constant(types.intp, 0)]
    pointer = cgutils.get_item_pointer(context, builder, signature.args[0], array, index)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@intrinsic
def _load(typing: Any, array: Any, tile: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4, typ=_VECTOR)

    return _lanes(array, types.intp, types.intp), generate


@intrinsic
def _store(typing: Any, array: Any, tile: Any, row: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values), align=4)

    return types.void(array, types.intp, types.intp, _lanes), generate


@kernel(inline="always")
def _exp(x: Any) -> Any:
    """exp(x) for x up to twice `_HEADROOM`, as the 32nd power of a Taylor polynomial."""
    x = _larger(x, -20.0) * (1 / 32)
    y = 1.0 + x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    for _ in range(5):
        y = y * y
    return y


@kernel(inline="always")
def _add(table: Singles, row: int, vector: Any) -> None:
    _store(table, 0, row, _load(table, 0, row) + vector)


@kernel(fastmath=True, inline="always")
def _rim_terms(planes: Singles, q: int, shift: float, lanes: Singles, tile: int, d: int) -> Any:
    """max(0, λ + τ - |p - y|²) for one point of a tile's rim and all of its centres."""
    at = np.uint64(q) * np.uint64(1 + d)
    term = planes[at] + shift - _load(lanes, tile, 1)
    for t in range(d):
        term = term + planes[at + np.uint64(1 + t)] * _load(lanes, tile, 2 + t)
    return _larger(term, 0.0)


@kernel(fastmath=True, error_model="numpy")
def _cut_table(triples: Ints, prices: Floats, hinges: Singles) -> Singles:
    """For each cut: (δ + τ, 2τ, w / 2τ, w) of each point; the price; a blend's width; half its inverse."""
    table = np.empty((len(triples), 16), np.float32)
    for c in range(len(triples)):
        for s in range(3):
            row = 4 * triples[c, s]
            table[c, 4 * s], table[c, 4 * s + 1], table[c, 4 * s + 2] = (
                hinges[row],
                hinges[row + 1],
                hinges[row + 2],
            )
            table[c, 4 * s + 3] = hinges[row + 1] * hinges[row + 2]
        width = 0.5 * table[c, 1] * table[c, 3]
        table[c, 12], table[c, 13], table[c, 14] = prices[c], width, 0.5 / width
    return table


@kernel(fastmath=True, inline="always")
def _blend(left: Any, right: Any, table: Singles, c: int) -> tuple[Any, Any]:
    """The larger of two, rounded where they are within a cut's width; and the left one's share in it."""
    lead = left - right
    share = _smaller(_larger(lead * table[c, 14] + 0.5, 0.0), 1.0)
    return right + share * (lead + table[c, 13] - share * table[c, 13]), share


@kernel(fastmath=True, inline="always")
def _cut_point(planes: Singles, q: int, s: int, table: Singles, c: int, tile: Any) -> tuple[Any, Any, Any]:
    """A point's weighted term, its smoothed hinge, and the hinge's slope times 2τ."""
    (squares, xs, ys), width = tile, table[c, 4 * s + 1]
    term = planes[q, s, 0] + table[c, 4 * s] - squares + planes[q, s, 1] * xs + planes[q, s, 2] * ys
    bend = _smaller(_larger(term, 0.0), width)
    hinge = bend * table[c, 4 * s + 2] * (term - 0.5 * bend)
    return (term - np.float32(0.5) * width) * table[c, 4 * s + 3], hinge, bend


@kernel(fastmath=True, inline="always")
def _cut(planes: Singles, q: int, table: Singles, c: int, tile: Any) -> tuple[Any, Any, Any, Any, Any]:
    """What a cut changes in the gain, in 2τ times the share taken of each point, and the share that pays.

    A centre takes the best point alone, or all that gain and pays the price.
    """
    term0, hinge0, slope0 = _cut_point(planes, q, 0, table, c, tile)
    term1, hinge1, slope1 = _cut_point(planes, q, 1, table, c, tile)
    _, hinge2, slope2 = _cut_point(planes, q, 2, table, c, tile)
    plain = hinge0 + hinge1 + hinge2
    either, first = _blend(term0, term1, table, c)
    rest, third = _blend(hinge2, plain - table[c, 12], table, c)
    gain, early = _blend(either, rest, table, c)
    alone, only_first = early + third - early * third, early * first
    return (
        gain - plain,
        only_first * table[c, 1] - alone * slope0,
        (early - only_first) * table[c, 5] - alone * slope1,
        0.0 - early * slope2,
        1.0 - alone,
    )


@kernel(fastmath=True, error_model="numpy")
def softmax(
    tiles: tuple[Any, ...],
    cuts: tuple[Any, ...],
    room: tuple[Any, ...],
    prices: Floats,
    hinges: Singles,
    shifts: Floats,
    offsets: Floats,
    mu: float,
    cover: Floats,
    dimension: int | None,
) -> tuple[float, float, Floats]:
    """A gain near the top, the sum of exp((gain - top) / μ), and that sum's part for each kind of centre.

    The tuples are `Tiles`, `CutTiles` and `Room`. Since the tiles were built, λ has moved by δ. Rows of
    `hinges` are (δ + τ, 2τ, w / 2τ, 1 / 2τ), `shifts` is wδ, and `offsets` is what regions add to each kind.
    `cover` receives the weight that covers each point, and then the weight that pays each cut's price.
    """
    parents, inside_starts, inside, branches, rim_starts, rim, planes, lanes, bases, _ = tiles
    paid_starts, paid, cut_starts, cut_rim, cut_planes, triples = cuts
    gains, levels, shares, covered, leader = room
    d, kinds, n = 2 if dimension is None else dimension, len(offsets), len(shifts)
    planes, hinges = planes.reshape(-1), hinges.reshape(-1)
    table = _cut_table(triples, prices, hinges)
    sums, masses = np.empty(len(parents)), np.zeros(len(parents))
    for branch in range(len(parents)):
        total = offsets[branch] if branch < kinds else sums[parents[branch]]
        for q in range(np.uint64(inside_starts[branch]), np.uint64(inside_starts[branch + 1])):
            total += shifts[inside[q]]
        sums[branch] = total
    # Weights are taken relative to the last call's best tile, so that one pass will do.
    top, highest, first = -1e300, -1e300, leader[0]
    for turn in range(len(bases)):
        tile = first + turn - (len(bases) if first + turn >= len(bases) else 0)
        gain, slot = _load(lanes, tile, 0), 0
        for q in range(np.uint64(rim_starts[tile]), np.uint64(rim_starts[tile + 1])):
            row = 4 * np.int64(rim[q])
            term = _rim_terms(planes, q, hinges[np.uint64(row)], lanes, tile, d)
            bend = _smaller(term, hinges[np.uint64(row + 1)])
            gain = gain + bend * hinges[np.uint64(row + 2)] * (term - 0.5 * bend)
            _store(shares, 0, slot, bend)
            slot += 1
        level = bases[tile] + sums[branches[tile]]
        for q in range(paid_starts[tile], paid_starts[tile + 1]):
            level -= prices[paid[q]]
        centres = _load(lanes, tile, 1), _load(lanes, tile, 2), _load(lanes, tile, 3)
        for q in range(np.uint64(cut_starts[tile]), np.uint64(cut_starts[tile + 1])):
            change, bend0, bend1, bend2, pays = _cut(cut_planes, q, table, cut_rim[q], centres)
            gain = gain + change
            _store(shares, 0, slot, bend0)
            _store(shares, 0, slot + 1, bend1)
            _store(shares, 0, slot + 2, bend2)
            _store(shares, 0, slot + 3, pays)
            slot += 4
        _store(gains, tile, 0, gain)
        levels[tile], peak = level, level + _peak(gain)
        if peak > highest:
            highest, leader[0] = peak, tile
        if peak < highest - _NEGLIGIBLE * mu:
            continue
        if peak > top + _HEADROOM * mu:
            factor, top = np.exp(max((top - peak) / mu, -50.0)), peak
            for i in range(len(cover) if turn else 0):
                _store(covered, 0, i, _load(covered, 0, i) * factor)
            for branch in range(len(parents)):
                masses[branch] *= factor
        weights = _exp(_smaller((gain + (level - top)) * (1 / mu), 2 * _HEADROOM))
        masses[branches[tile]], slot = _total(weights), 0
        for q in range(np.uint64(rim_starts[tile]), np.uint64(rim_starts[tile + 1])):
            _add(covered, rim[q], weights * _load(shares, 0, slot))
            slot += 1
        for q in range(paid_starts[tile], paid_starts[tile + 1]):
            _add(covered, n + paid[q], weights)
        for q in range(np.uint64(cut_starts[tile]), np.uint64(cut_starts[tile + 1])):
            c = cut_rim[q]
            for s in range(3):
                _add(covered, triples[c, s], weights * _load(shares, 0, slot + s))
            _add(covered, n + c, weights * _load(shares, 0, slot + 3))
            slot += 4

    for i in range(len(cover)):
        lanes_of_i = _load(covered, 0, i)
        cover[i] = _total(lanes_of_i) * (hinges[4 * i + 3] if i < n else np.float32(1.0))
        _store(covered, 0, i, _where_positive(lanes_of_i, 0.0))
    mass = 0.0
    for branch in range(len(parents) - 1, kinds - 1, -1):
        if masses[branch] > 0:
            masses[parents[branch]] += masses[branch]
            for q in range(np.uint64(inside_starts[branch]), np.uint64(inside_starts[branch + 1])):
                cover[inside[q]] += masses[branch]
    for kind in range(kinds):
        mass += masses[kind]
    return top, mass, masses[:kinds]


# A cell this far above the threshold may be this coarse: its centre is wanted, its exact gain is not.
_COARSENESS = 0.3
_MAX_BLOCKS = 4096
# On a region's edge, points that change sides in a cell may add this share of their terms' range.
_EDGE = 0.25
_SHORT_LIST = 200
# A peak at depth D below the threshold is reported with the chance (_GRAINS grain + _CELLS slack) / D.
_GRAINS, _CELLS = 0.3, 0.05
# Columns of a block on the stack: its corners, and the points that it has settled, as a quadratic.
_X0, _Y0, _X1, _Y1, _ORIGIN_X, _ORIGIN_Y, _VALUE, _WEIGHT, _PULL_X, _PULL_Y = range(10)
# Its parent's list (plain points, then cuts), and the bit that marks the entries left to it.
_BEGIN, _MIDDLE, _END, _BIT = range(4)


@kernel(fastmath=True, inline="always")
def _meet(points: Floats, i: int, cells: Any) -> Any:
    """From each cell's middle to a point: the way, the term, and how far the term can change in the cell."""
    x, y, unit, xs, ys, radius = cells
    dx, dy = (points[i, 3] - x) * unit - xs, (points[i, 4] - y) * unit - ys
    return dx, dy, points[i, 0] - dx * dx - dy * dy, np.float32(radius * (2 * points[i, 2] + radius))


@kernel(fastmath=True, inline="always")
def _meet_cut(points: Floats, first: int, price: float, cells: Any) -> Any:
    """A cut's gain, weight and pull at each middle; its weight in reach; where it is undecided; a change."""
    i0, i1, i2 = np.uint64(first), np.uint64(first + 1), np.uint64(first + 2)
    dx0, dy0, term0, change0 = _meet(points, i0, cells)
    dx1, dy1, term1, change1 = _meet(points, i1, cells)
    dx2, dy2, term2, change2 = _meet(points, i2, cells)
    w0, w1, w2 = np.float32(points[i0, 1]), np.float32(points[i1, 1]), np.float32(points[i2, 1])
    gain0, gain1, gain2 = _larger(term0, 0.0) * w0, _larger(term1, 0.0) * w1, _larger(term2, 0.0) * w2
    best = _larger(_larger(gain0, gain1), gain2)
    rest = _smaller(gain0, gain1) + _smaller(_larger(gain0, gain1), gain2)
    near = _where_positive(term0 + change0, w0) + _where_positive(term1 + change1, w1)
    near = near + _where_positive(term2 + change2, w2)
    held = _where_positive(term0 - change0, w0) + _where_positive(term1 - change1, w1)
    held = held + _where_positive(term2 - change2, w2)
    doubt = price + w0 * change0 + w1 * change1 + w2 * change2 - rest
    undecided = _larger(near - held, _where_positive(rest, doubt))
    # Where the price is not worth paying, only the best point is taken.
    least = _where_positive(price - rest, best * 0.999999)
    took0, took1 = _where_positive(gain0 - least, w0), _where_positive(gain1 - least, w1)
    took2 = _where_positive(gain2 - least, w2)
    dx, dy = took0 * dx0 + took1 * dx1 + took2 * dx2, took0 * dy0 + took1 * dy1 + took2 * dy2
    return best + _larger(rest - price, 0.0), took0 + took1 + took2, dx, dy, near, undecided, change0


@kernel(fastmath=True, error_model="numpy")
def _chance(peak: bool, below: float, slack: float, spacing: float, depth: float, grain: float) -> float:
    """With what chance a cell is reported, whose best centre lies this far below the threshold."""
    if below < 0:
        # Of the cells without a peak, as many count as if each were as coarse as it may be.
        return 1.0 if peak else min(1.0, slack / spacing)
    return min(1.0, (_GRAINS * grain + _CELLS * slack) / (below + 1e-30)) if peak and below < depth else 0.0


@kernel
def _among_regions(regions: Floats, multipliers: Floats, block: Floats) -> tuple[float, bool, int, float]:
    """The most that regions add in a block, whether it touches an edge, and where one crosses it."""
    bonus, touches, axis, place = 0.0, False, -1, 0.0
    for r in range(len(multipliers)):
        meets = overlaps = whole = True
        for t in range(2):
            meets &= regions[r, 0, t] <= block[_X1 + t] and block[_X0 + t] <= regions[r, 1, t]
            overlaps &= regions[r, 0, t] < block[_X1 + t] and block[_X0 + t] < regions[r, 1, t]
        for t in range(2 * meets):
            for side in range(2):
                edge = regions[r, side, t]
                touches |= block[_X0 + t] <= edge <= block[_X1 + t]
                if overlaps and block[_X0 + t] < edge < block[_X1 + t]:
                    whole, axis, place = False, t, edge
        bonus += overlaps * (multipliers[r] if whole else max(multipliers[r], 0.0))
    return bonus, touches, axis, place


@kernel(fastmath=True, error_model="numpy")
def scout_box(
    points: Floats,
    prices: Floats,
    regions: Floats,
    multipliers: Floats,
    root: Floats,
    unit: float,
    threshold: float,
    spacing: float,
    tolerance: float,
    closing: float,
    depth: float,
    grain: float,
    found: Floats,
    halt: Ints,
) -> int:
    """Write rows (x, y, gain) for centres above the threshold, and for peaks up to `depth` below it.

    Rows of `points` are (λ, w, √λ, x, y), with the three points of each cut last. A block is 4 x 4 cells.
    A peak of weight W gains at most W r² more than a centre at distance r, so most cells hide none. The
    others become blocks, until W r² is within `spacing`, or within `tolerance` where they may pass `closing`.
    The best centre comes first. Returns the count.
    """
    plain = len(points) - 3 * len(prices)
    listed = plain + len(prices)
    blocks, spans = np.empty((_MAX_BLOCKS, 10)), np.empty((_MAX_BLOCKS, 4), np.int64)
    # An entry is a point or a cut, above 16 bits that mark the cells which leave it undecided.
    lists = np.empty(8 * listed + 1024, np.int64)
    # The first half takes each cell's results, and the second has its place in the block.
    table = np.empty((2, 10, _WIDTH), np.float32)
    for lane in range(_WIDTH):
        table[1, 0, lane], table[1, 1, lane] = 2 * (lane % 4) - 3, 2 * (lane // 4) - 3
    for i in range(listed):
        lists[i] = (i << _WIDTH) + 1
    for column in range(10):
        blocks[0, column] = root[column // 2 % 2, column % 2] if column < _VALUE else 0.0
    spans[0, _BEGIN], spans[0, _MIDDLE], spans[0, _END], spans[0, _BIT] = 0, plain, listed, 0
    found[0, 2] = -1e300
    top, count, rate, owed = 1, 1, 1.0, 0.0
    while top > 0 and not halt[0]:
        top -= 1
        x0, y0, x1, y1 = blocks[top, _X0], blocks[top, _Y0], blocks[top, _X1], blocks[top, _Y1]
        x, y = 0.5 * (x0 + x1), 0.5 * (y0 + y1)
        bonus, touches, axis, edge = 0.0, False, -1, 0.0
        if len(multipliers):
            bonus, touches, axis, edge = _among_regions(regions, multipliers, blocks[top])
        # Both parts of a split block read all of its list, so an edge waits until that is short.
        crossed = axis >= 0 and spans[top, _END] - spans[top, _BEGIN] > _SHORT_LIST and (x1 - x0) * unit > 0.1
        axis = -1 if crossed else axis
        # Cells are to be about square, unless the block is so thin that one row of them will do.
        if axis < 0 and max(x1 - x0, y1 - y0) > max(2 * min(x1 - x0, y1 - y0), 0.5 / unit):
            axis, edge = (0, x) if x1 - x0 > y1 - y0 else (1, y)
        if axis >= 0 and top + 2 < _MAX_BLOCKS:
            for column in range(10):
                blocks[top + 1, column] = blocks[top, column]
            for column in range(4):
                spans[top + 1, column] = spans[top, column]
            blocks[top, _X1 + axis] = blocks[top + 1, _X0 + axis] = edge
            top += 2
            continue

        begin, middle, start, bit = spans[top]
        if 2 * start - begin >= len(lists):
            longer = np.empty(2 * len(lists), np.int64)
            for q in range(start):
                longer[q] = lists[q]
            lists = longer
        end = first_cut = np.uint64(start)
        for part in range(2):
            first_cut = end
            for q in range(np.uint64(middle if part else begin), np.uint64(start if part else middle)):
                lists[end] = lists[q]
                end += np.uint64((lists[q] >> bit) & 1)

        hx, hy = (x1 - x0) * unit / 8, (y1 - y0) * unit / 8
        radius = np.sqrt(hx * hx + hy * hy)
        xs, ys = _load(table, 1, 0) * hx, _load(table, 1, 1) * hy
        ux, uy = xs + (x - blocks[top, _ORIGIN_X]) * unit, ys + (y - blocks[top, _ORIGIN_Y]) * unit
        settled, px, py = blocks[top, _WEIGHT], blocks[top, _PULL_X], blocks[top, _PULL_Y]
        # Sums over what each cell's middle takes, over what all of the cell takes, and the weight in reach.
        weight = in_weight = reach = xs * 0.0 + settled
        pull_x = in_x = px - ux * settled
        pull_y = in_y = py - uy * settled
        value = in_value = ux * (pull_x + px) + uy * (pull_y + py) + blocks[top, _VALUE]
        flips, cells = xs * 0.0, (x, y, unit, xs, ys, radius)
        for q in range(np.uint64(start), first_cut):
            point = lists[q] >> _WIDTH
            dx, dy, term, change = _meet(points, np.uint64(point), cells)
            w = points[np.uint64(point), 1]
            taken, held = _where_positive(term, w), _where_positive(term - change, w)
            near = _where_positive(term + change, w)
            weight, in_weight, reach = weight + taken, in_weight + held, reach + near
            value, in_value = value + taken * term, in_value + held * term
            pull_x, pull_y = pull_x + taken * dx, pull_y + taken * dy
            in_x, in_y = in_x + held * dx, in_y + held * dy
            flips = flips + (near - held) * change
            lists[q] = (point << _WIDTH) + _positive_bits(near - held)
        for q in range(first_cut, end):
            c = (lists[q] >> _WIDTH) - plain
            gain, taken, dx, dy, near, undecided, change = _meet_cut(points, plain + 3 * c, prices[c], cells)
            fixed = 1.0 - _where_positive(undecided, 1.0)
            weight, in_weight, reach = weight + taken, in_weight + fixed * taken, reach + near
            value, in_value = value + gain, in_value + fixed * gain
            pull_x, pull_y, in_x, in_y = pull_x + dx, pull_y + dy, in_x + fixed * dx, in_y + fixed * dy
            flips = flips + (1.0 - fixed) * near * change
            lists[q] = ((plain + c) << _WIDTH) + _positive_bits(undecided)

        slack = reach * (radius * radius)
        steep_x, steep_y = _larger(pull_x, 0.0 - pull_x), _larger(pull_y, 0.0 - pull_y)
        bound = value + slack + bonus
        if touches:
            # The best centre may lie on the region's edge, where the gain still slopes.
            slack = slack + flips * _EDGE
            bound = bound + flips * _EDGE + steep_x * (2 * hx) + steep_y * (2 * hy)
        results = value, weight, pull_x, pull_y, in_value, in_weight, in_x, in_y, slack, bound
        for row, lanes in enumerate(results):
            _store(table, 0, row, lanes)
        hopeful = _positive_bits(bound - threshold)
        centred = _smaller(weight * hx - steep_x, weight * hy - steep_y)
        wanted = hopeful | (_positive_bits(centred) & _positive_bits(bound - (threshold - depth)))
        for lane in range(_WIDTH if wanted else 0):
            if not (wanted >> lane) & 1:
                continue
            column, row = lane % 4, lane // 4
            left, low = x0 + (x1 - x0) * (0.25 * column), y0 + (y1 - y0) * (0.25 * row)
            right = x1 if column == 3 else x0 + (x1 - x0) * (0.25 * column + 0.25)
            high = y1 if row == 3 else y0 + (y1 - y0) * (0.25 * row + 0.25)
            mass, loose = table[0, 1, lane] + 1e-30, table[0, 8, lane]
            px, py = table[0, 2, lane], table[0, 3, lane]
            sx = min(max(px / mass, -0.999 * hx), 0.999 * hx)
            sy = min(max(py / mass, -0.999 * hy), 0.999 * hy)
            level = table[0, 0, lane] + sx * (2 * px - mass * sx) + sy * (2 * py - mass * sy) + bonus
            coarse = crossed or loose > max(spacing, _COARSENESS * (level - threshold))
            coarse |= loose > tolerance and max(found[0, 2], level) < closing < table[0, 9, lane]
            if (hopeful >> lane) & 1 and coarse and top < _MAX_BLOCKS and left < right and low < high:
                blocks[top, _X0], blocks[top, _X1] = left, right
                blocks[top, _Y0], blocks[top, _Y1] = low, high
                blocks[top, _ORIGIN_X], blocks[top, _ORIGIN_Y] = 0.5 * (left + right), 0.5 * (low + high)
                for column in range(4):
                    blocks[top, _VALUE + column] = table[0, 4 + column, lane]
                spans[top, _BEGIN], spans[top, _MIDDLE], spans[top, _END] = start, first_cut, end
                spans[top, _BIT] = lane
                top += 1
                continue
            if crossed:
                continue
            peak = abs(px) < mass * hx and abs(py) < mass * hy
            owed += rate * _chance(peak, threshold - level, loose, spacing, depth, grain)
            cx, cy = 0.5 * (left + right) + sx / unit, 0.5 * (low + high) + sy / unit
            if level > found[0, 2]:
                found[0, 0], found[0, 1], found[0, 2] = cx, cy, level
            if owed >= 1:
                found[count, 0], found[count, 1], found[count, 2] = cx, cy, level
                owed, count = owed - 1, count + 1
                if count == len(found):
                    rate, count = rate / 2, count // 2
                    for j in range(1, count):
                        for column in range(3):
                            found[j, column] = found[2 * j, column]
    return count if found[0, 2] > -1e300 else 0

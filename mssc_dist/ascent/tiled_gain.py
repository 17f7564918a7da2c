"""The softmax of the smoothed gain over tiles of 16 centres, in single precision. It is no bound."""

from typing import Any, NamedTuple

import numpy as np

from mssc_dist.support.arrays import Floats, Ints, Singles
from mssc_dist.support.kernels import inlined, kernel
from mssc_dist.support.lanes import (
    lanes_peak,
    lanes_total,
    larger,
    load,
    smaller,
    store,
    where_positive,
)

# Centres this many μ below the top have no weight to speak of.
_NEGLIGIBLE = 14.0
# A centre may pass the reference by this many μ before all weights are scaled down.
_HEADROOM = 8.0


class Scratch(NamedTuple):
    """What `softmax` writes to. A centre's gain is its entry of `gains` plus its tile's level."""

    gains: Singles  # (tiles, 1, LANES)
    levels: Floats
    shares: Singles  # (1, longest rim, LANES): what the tile in hand takes of each point
    covered: Singles  # (1, points + cuts, LANES), zero between calls
    leader: Ints  # (1,) the tile that gained the most


@kernel(inline="always")
def _exp(x: Any) -> Any:
    """exp(x) for x up to twice `_HEADROOM`, as the 32nd power of a Taylor polynomial."""
    x = larger(x, -20.0) * (1 / 32)
    y = 1.0 + x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    for _ in range(5):
        y = y * y
    return y


@kernel(inline="always")
def _add(table: Singles, row: int, vector: Any) -> None:
    store(table, 0, row, load(table, 0, row) + vector)


@kernel(fastmath=True, error_model="numpy")
def cut_table(triples: Ints, prices: Floats, hinges: Singles) -> Singles:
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
    share = smaller(larger(lead * table[c, 14] + 0.5, 0.0), 1.0)
    return right + share * (lead + table[c, 13] - share * table[c, 13]), share


@kernel(fastmath=True, inline="always")
def _cut_point(planes: Singles, q: int, s: int, table: Singles, c: int, tile: Any) -> tuple[Any, Any, Any]:
    """A point's weighted term, its smoothed hinge, and the hinge's slope times 2τ."""
    (lanes, number, d), width = tile, table[c, 4 * s + 1]
    term = planes[q, s, 0] + table[c, 4 * s] - load(lanes, number, 1)
    for t in range(d):
        term = term + planes[q, s, 1 + t] * load(lanes, number, 2 + t)
    bend = smaller(larger(term, 0.0), width)
    hinge = bend * table[c, 4 * s + 2] * (term - 0.5 * bend)
    return (term - np.float32(0.5) * width) * table[c, 4 * s + 3], hinge, bend


@kernel(fastmath=True, inline="always")
def cut_changes(planes: Singles, q: int, table: Singles, c: int, tile: Any) -> tuple[Any, Any, Any, Any, Any]:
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


@inlined
def _rim_gain(
    tiles: Any, cuts: Any, tile: int, hinges: Singles, table: Singles, shares: Singles, d: int
) -> Any:
    """What a tile's centres gain, but for its level. `shares` receives what they take of its rim and cuts."""
    rim_starts, rim, planes, lanes = tiles
    cut_starts, cut_rim, cut_planes = cuts[2:5]
    gain, slot = load(lanes, tile, 0), 0
    square, xs, ys = load(lanes, tile, 1), load(lanes, tile, 2), load(lanes, tile, 3)
    for q in range(np.uint64(rim_starts[tile]), np.uint64(rim_starts[tile + 1])):
        row, at = 4 * np.int64(rim[q]), q * np.uint64(1 + d)
        term = planes[at] - square + planes[at + np.uint64(1)] * xs + planes[at + np.uint64(2)] * ys
        for t in range(2, d):
            term = term + planes[at + np.uint64(1 + t)] * load(lanes, tile, 2 + t)
        term = larger(term + hinges[np.uint64(row)], 0.0)
        bend = smaller(term, hinges[np.uint64(row + 1)])
        gain = gain + bend * hinges[np.uint64(row + 2)] * (term - 0.5 * bend)
        store(shares, 0, slot, bend)
        slot += 1
    for q in range(np.uint64(cut_starts[tile]), np.uint64(cut_starts[tile + 1])):
        change, bend0, bend1, bend2, pays = cut_changes(cut_planes, q, table, cut_rim[q], (lanes, tile, d))
        gain = gain + change
        store(shares, 0, slot, bend0)
        store(shares, 0, slot + 1, bend1)
        store(shares, 0, slot + 2, bend2)
        store(shares, 0, slot + 3, pays)
        slot += 4
    return gain


@inlined
def _cover_rim(
    tiles: Any, cuts: Any, tile: int, weights: Any, shares: Singles, covered: Singles, n: int
) -> None:
    """Add a tile's `weights` to the points on its rim, and to the cuts that it pays."""
    (rim_starts, rim, _, _), (paid_starts, paid, cut_starts, cut_rim, _, triples), slot = tiles, cuts, 0
    for q in range(np.uint64(rim_starts[tile]), np.uint64(rim_starts[tile + 1])):
        _add(covered, rim[q], weights * load(shares, 0, slot))
        slot += 1
    for q in range(paid_starts[tile], paid_starts[tile + 1]):
        _add(covered, n + paid[q], weights)
    for q in range(np.uint64(cut_starts[tile]), np.uint64(cut_starts[tile + 1])):
        c = cut_rim[q]
        for s in range(3):
            _add(covered, triples[c, s], weights * load(shares, 0, slot + s))
        _add(covered, n + c, weights * load(shares, 0, slot + 3))
        slot += 4


@inlined
def _sum_downward(tree: Any, shifts: Floats, offsets: Floats, sums: Floats) -> None:
    """What the points inside each branch, and its kind's regions, have added since the tiles were built."""
    parents, inside_starts, inside = tree
    for branch in range(len(parents)):
        total = offsets[branch] if branch < len(offsets) else sums[parents[branch]]
        for q in range(np.uint64(inside_starts[branch]), np.uint64(inside_starts[branch + 1])):
            total += shifts[inside[q]]
        sums[branch] = total


@inlined
def _cover_upward(tree: Any, kinds: int, masses: Floats, cover: Floats) -> float:
    """Pass the tiles' `masses` up to the kinds, and to the points inside each branch. Returns their sum."""
    (parents, inside_starts, inside), total = tree, 0.0
    for branch in range(len(parents) - 1, kinds - 1, -1):
        if masses[branch] > 0:
            mass = masses[branch]
            masses[parents[branch]] += mass
            for q in range(np.uint64(inside_starts[branch]), np.uint64(inside_starts[branch + 1])):
                cover[inside[q]] += mass
    for kind in range(kinds):
        total += masses[kind]
    return total


@kernel(fastmath=True, error_model="numpy")
def softmax(
    tiles: tuple[Any, ...],
    cuts: tuple[Any, ...],
    scratch: tuple[Any, ...],
    moved: tuple[Singles, Floats, Floats, Floats],
    mu: float,
    cover: Floats,
    dimension: int | None,
) -> tuple[float, float, Floats]:
    """A gain near the top, the sum of exp((gain - top) / μ), and that sum's part for each kind of centre.

    The tuples are `Tiles`, `CutTiles`, `Scratch` and `strips.Moved`. `cover` receives the weight that covers
    each point, and then the weight that pays each cut's price.
    """
    parents, inside_starts, inside, branches, rim_starts, rim, planes, lanes, bases, _ = tiles
    (gains, levels, shares, covered, leader), (hinge_rows, shifts, prices, offsets) = scratch, moved
    tree, rims = (parents, inside_starts, inside), (rim_starts, rim, planes.reshape(-1), lanes)
    d, n, hinges = 2 if dimension is None else dimension, len(shifts), hinge_rows.reshape(-1)
    paid_starts, paid, table = cuts[0], cuts[1], cut_table(cuts[5], prices, hinges)
    sums, masses = np.empty(len(parents)), np.zeros(len(parents))
    _sum_downward(tree, shifts, offsets, sums)
    # Weights are taken relative to the last call's best tile, so that one pass will do.
    top, highest, first = -1e300, -1e300, leader[0]
    for turn in range(len(bases)):
        tile = first + turn - (len(bases) if first + turn >= len(bases) else 0)
        gain = _rim_gain(rims, cuts, tile, hinges, table, shares, d)
        level = bases[tile] + sums[branches[tile]]
        for q in range(paid_starts[tile], paid_starts[tile + 1]):
            level -= prices[paid[q]]
        store(gains, tile, 0, gain)
        levels[tile], peak = level, level + lanes_peak(gain)
        if peak > highest:
            highest, leader[0] = peak, tile
        if peak < highest - _NEGLIGIBLE * mu:
            continue
        if peak > top + _HEADROOM * mu:
            factor, top = np.exp(max((top - peak) / mu, -50.0)), peak
            for i in range(len(cover) if turn else 0):
                store(covered, 0, i, load(covered, 0, i) * factor)
            for branch in range(len(parents)):
                masses[branch] *= factor
        weights = _exp(smaller((gain + (level - top)) * (1 / mu), 2 * _HEADROOM))
        masses[branches[tile]] = lanes_total(weights)
        _cover_rim(rims, cuts, tile, weights, shares, covered, n)

    for i in range(len(cover)):
        lanes_of_i = load(covered, 0, i)
        cover[i] = lanes_total(lanes_of_i) * (hinges[4 * i + 3] if i < n else np.float32(1.0))
        store(covered, 0, i, where_positive(lanes_of_i, 0.0))
    return top, _cover_upward(tree, len(offsets), masses, cover), masses[: len(offsets)]

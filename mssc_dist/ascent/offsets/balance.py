"""The offsets at which the 16 centres of a tile take what their limits allow, by Newton's method."""

from typing import Any, NamedTuple

import numpy as np

from mssc_dist.ascent.tiled_gain import cut_changes, cut_table
from mssc_dist.support.arrays import Floats, Singles
from mssc_dist.support.kernels import inlined, inner, kernel
from mssc_dist.support.lanes import either, larger, load, positive_bits, smaller, store, where_positive

_STEPS = 16
# A tile's numbers: the θ from which its lanes count; how far they may move; the least and the most amount,
# less that of the points inside; and the error of the amount that is tolerated.
ORIGIN, DRIFT, LEAST, MOST, ERROR = range(5)


class Offsets(NamedTuple):
    """What tiles have beyond `Tiles`. θ is the last row of their lanes."""

    numbers: Floats
    firsts: Singles  # (tiles, 2, LANES): the inside gain and θ, as the tile was built
    terms: Singles  # (1, points, LANES), to work in
    scales: Singles  # (points, 4), to work in


@inlined
def _taken(work: Offsets, count: int, moved: Any) -> tuple[Any, Any]:
    """The amount that the rim takes once θ has `moved`, and how fast that falls."""
    held = rate = moved * 0.0
    for slot in range(np.uint64(count)):
        width, slope, ratio = work.scales[slot, 0], work.scales[slot, 1], work.scales[slot, 2]
        bend = smaller(larger(load(work.terms, 0, slot) - moved * ratio, 0.0), width)
        held, rate = held + bend * slope, rate + where_positive(bend * (width - bend), work.scales[slot, 3])
    return held, rate


@inner
def balance(tiles: tuple[Any, ...], cuts: tuple[Any, ...], work: Offsets, tile: int, hinges: Singles) -> Any:
    """Move a tile's θ to their best, and put what they add into its gains. Returns them.

    The tuples are the rim's starts, points and planes with the lanes, and the like for cuts with their table.
    """
    (starts, rim, planes, lanes), (cut_starts, cut_rim, cut_planes, table) = tiles, cuts
    axes, numbers, count = lanes.shape[1] - 2, work.numbers[tile], starts[tile + 1] - starts[tile]
    for slot in range(np.uint64(count)):
        q = np.uint64(starts[tile]) + slot
        i, ratio = rim[q], -planes[q, axes]
        term = planes[q, 0] + hinges[i, 0] - load(lanes, tile, 1)
        for t in range(axes):
            term = term + planes[q, 1 + t] * load(lanes, tile, 2 + t)
        store(work.terms, 0, slot, term)
        work.scales[slot, 0], work.scales[slot, 1] = hinges[i, 1], hinges[i, 2] * ratio
        work.scales[slot, 2], work.scales[slot, 3] = ratio, hinges[i, 2] * ratio * ratio
    origin, drift, least, most = numbers[ORIGIN], numbers[DRIFT], numbers[LEAST], numbers[MOST]
    theta = start = load(lanes, tile, 1 + axes)
    lowest, highest = load(work.firsts, tile, 1) - drift, load(work.firsts, tile, 1) + drift
    low, high, before, last = lowest - drift, highest + drift, theta, theta * 0.0
    for _ in range(_STEPS):
        held, rate = _taken(work, count, theta - start)
        for entry in range(cut_starts[tile], cut_starts[tile + 1]):
            c = cut_rim[entry]
            _, first, second, third, _ = cut_changes(cut_planes, entry, table, c, (lanes, tile, axes))
            for s, bend in enumerate((first, second, third)):
                held = held - bend * (table[c, 4 * s + 2] * cut_planes[entry, s, axes])
        if cut_starts[tile] < cut_starts[tile + 1]:
            # Cuts have bends of their own, and hide those of their points.
            step = theta - before
            rate = either(step * step, larger((last - held) * step / (step * step + 1e-30), 0.0), rate)
            before, last = theta, held
        whole = theta + origin
        excess = held - either(whole, most, either(0.0 - whole, least, smaller(larger(held, least), most)))
        low, high = either(excess, theta, low), either(excess, high, theta)
        aim = smaller(larger(theta + excess / (rate + 1e-12), lowest), highest)
        middle = (larger(low, lowest) + smaller(high, highest)) * 0.5
        aim = either(smaller(aim - low, high - aim), aim, middle)
        # The limit that counts changes at 0.
        aim = either((0.0 - whole) * (aim + origin), -origin, aim)
        moves = smaller(
            excess * excess - numbers[ERROR] ** 2, larger(aim - theta, theta - aim) - 1e-4 * drift
        )
        if not positive_bits(moves):
            break
        theta = either(moves, aim, theta)
        store(lanes, tile, 1 + axes, theta)
    crossed = larger((theta + origin) * (-1.0 if origin > 0 else 1.0), 0.0) * (most - least)
    store(lanes, tile, 0, load(work.firsts, tile, 0) + theta * (most if origin > 0 else least) + crossed)
    return theta


@kernel(fastmath=True, error_model="numpy")
def balance_all(
    tiles: tuple[Any, ...], cuts: tuple[Any, ...], offsets: tuple[Any, ...], prices: Floats, hinges: Singles
) -> None:
    """The tuples are `Tiles`, `CutTiles` and `Offsets`. The rest is as for `tiled_gain.softmax`."""
    _, _, _, _, starts, rim, planes, lanes, _, _ = tiles
    _, _, cut_starts, cut_rim, cut_planes, triples = cuts
    table, work = cut_table(triples, prices, hinges.reshape(-1)), Offsets(*offsets)
    for tile in range(len(lanes)):
        balance((starts, rim, planes, lanes), (cut_starts, cut_rim, cut_planes, table), work, tile, hinges)

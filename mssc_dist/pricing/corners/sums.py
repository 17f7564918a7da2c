"""Sums of hinges over the free points of a shortlist, eight points at a time."""

from mssc_dist.pricing.corners.tiles import DUAL, POSITION, WEIGHT, Tiles, square_from
from mssc_dist.support.arrays import Floats
from mssc_dist.support.kernels import inlined, inner
from mssc_dist.support.lanes import (
    Lanes,
    filled,
    lanes_total,
    larger,
    load,
    store,
    times_plus,
    where_positive,
)

# Rows of `terms`: w (λ - |q|²), and the weight where that is positive.
_TERM, _TAKEN = range(2)

Four = tuple[Lanes, Lanes, Lanes, Lanes]


@inner
def measure(tiles: Tiles, origin: Floats, terms: Floats) -> tuple[float, float, float, float]:
    """The gain at `origin`, the weight taken, all weight, and the magnitude. The other sums read `terms`."""
    gain = taken = listed = size = filled(0.0)
    table, start, count = tiles
    for tile in range(count):
        square = square_from(table, 0, start + tile, origin)
        w, dual = load(table, WEIGHT, start + tile), load(table, DUAL, start + tile)
        term = w * (dual - square)
        store(terms, tile, _TERM, term)
        store(terms, tile, _TAKEN, where_positive(term, w))
        gain, taken, listed = gain + larger(term, 0.0), taken + where_positive(term, w), listed + w
        size = times_plus(w, dual + square, size)
    return lanes_total(gain), lanes_total(taken), lanes_total(listed), lanes_total(size)


@inner
def moments(tiles: Tiles, terms: Floats, axis: int, at: float) -> tuple[float, float]:
    """The sums of wq and wq² along one axis, over the points that are taken."""
    first = second = filled(0.0)
    table, start, count = tiles
    for tile in range(count):
        way = load(table, POSITION + axis, start + tile) - at
        pull = load(terms, tile, _TAKEN) * way
        first, second = first + pull, times_plus(pull, way, second)
    return lanes_total(first), lanes_total(second)


@inner
def tilted(
    tiles: Tiles, terms: Floats, lift: float, axis: int, at: float, pivot: float, slope: float
) -> tuple[float, float]:
    """The gain with each term raised by lift + slope (q - pivot), and with the opposite slope."""
    up = down = filled(0.0)
    table, start, count = tiles
    for tile in range(count):
        w = load(table, WEIGHT, start + tile)
        term = times_plus(w, lift, load(terms, tile, _TERM))
        tilt = (load(table, POSITION + axis, start + tile) - at - pivot) * slope * w
        up, down = up + larger(term + tilt, 0.0), down + larger(term - tilt, 0.0)
    return lanes_total(up), lanes_total(down)


@inlined
def _four(start: Lanes, w: Lanes, x: Lanes, y: Lanes, plan: Floats) -> Four:
    return (
        times_plus(x, plan[0, 1], times_plus(y, plan[0, 2], times_plus(w, plan[0, 0], start))),
        times_plus(x, plan[1, 1], times_plus(y, plan[1, 2], times_plus(w, plan[1, 0], start))),
        times_plus(x, plan[2, 1], times_plus(y, plan[2, 2], times_plus(w, plan[2, 0], start))),
        times_plus(x, plan[3, 1], times_plus(y, plan[3, 2], times_plus(w, plan[3, 0], start))),
    )


@inlined
def _add_larger(sums: Four, a: Lanes, b: Four) -> Four:
    return (
        sums[0] + larger(a, b[0]),
        sums[1] + larger(a, b[1]),
        sums[2] + larger(a, b[2]),
        sums[3] + larger(a, b[3]),
    )


@inlined
def _add_totals(gains: Floats, sums: Four, less: Four) -> None:
    gains[0] += lanes_total(sums[0] - less[0])
    gains[1] += lanes_total(sums[1] - less[1])
    gains[2] += lanes_total(sums[2] - less[2])
    gains[3] += lanes_total(sums[3] - less[3])


@inner
def add_grid(
    tiles: Tiles, terms: Floats, origin: Floats, axes: tuple[int, int, int, int], plan: Floats, gains: Floats
) -> None:
    """Add to `gains[i, j]` the gain with each term raised by `plan[0, i]` and lowered by `plan[1, j]`.

    Those are a lift and two slopes, along the first two `axes` and the last two. Since max(a - b, 0) is
    max(a, b) - b, and b sums up by itself, each of the 16 costs two operations.
    """
    zero = weight = sum_x = sum_y = filled(0.0)
    first = second = third = fourth = zero, zero, zero, zero
    table, start, count = tiles
    for tile in range(count):
        w = load(table, WEIGHT, start + tile)
        x = w * (load(table, POSITION + axes[2], start + tile) - origin[axes[2]])
        y = w * (load(table, POSITION + axes[3], start + tile) - origin[axes[3]])
        b, weight, sum_x, sum_y = _four(zero, w, x, y, plan[1]), weight + w, sum_x + x, sum_y + y
        x = w * (load(table, POSITION + axes[0], start + tile) - origin[axes[0]])
        y = w * (load(table, POSITION + axes[1], start + tile) - origin[axes[1]])
        a = _four(load(terms, tile, _TERM), w, x, y, plan[0])
        first, second = _add_larger(first, a[0], b), _add_larger(second, a[1], b)
        third, fourth = _add_larger(third, a[2], b), _add_larger(fourth, a[3], b)
    b = _four(zero, weight, sum_x, sum_y, plan[1])
    _add_totals(gains[0], first, b)
    _add_totals(gains[1], second, b)
    _add_totals(gains[2], third, b)
    _add_totals(gains[3], fourth, b)

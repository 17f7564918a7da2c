"""The points that can matter in a box.

The best centre takes exactly the points whose terms are positive there. So a point that no centre in the box
reaches is dropped, and those that all of them reach are folded into one quadratic.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.pricing.corners.rules import DUAL, POSITION, WEIGHT, Rule
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inner
from mssc_dist.support.lanes import (
    DOUBLES,
    aligned,
    count_bits,
    filled,
    lanes_total,
    larger,
    load,
    positive_bits,
    store,
    store_marked,
    times_plus,
    where_positive,
)

# A list's span: its tiles, its entries, and the number of points that these stand for.
FIRST_TILE, END_TILE, FIRST_ENTRY, END_ENTRY, LENGTH = range(5)
# A fold: the sums of w, of w (λ - |q|²) and of wλ; then the origin of q; then the sum of wq.
MASS, VALUE, SIZE, ORIGIN = range(4)
# There is room for so many lists, and for so many times the points.
_DEPTH, _ROOM = 64, 7
# More than a distance can be off, so that no point is dropped or folded by rounding.
_CAUTION = 1 + 1e-12


class Shortlists(NamedTuple):
    """A stack of nested lists. `table` (2 + d, tiles, lanes) has a point in each lane, or no weight."""

    table: Floats
    entries: Ints
    spans: Ints
    folds: Floats
    sums: Floats  # scratch


def room_for(n: int, d: int) -> Shortlists:
    return Shortlists(
        aligned(POSITION + d, (_ROOM * n // DOUBLES + _DEPTH) | 1, np.float64),
        np.zeros(_ROOM * n, np.int64),
        np.zeros((_DEPTH, 5), np.int64),
        np.zeros((_DEPTH, ORIGIN + 2 * d)),
        aligned(1, d, np.float64),
    )


@inner
def list_all(lists: Shortlists, free: Floats, rule: Rule) -> None:
    """Make the first list."""
    for i in range(len(free)):
        _put(lists.table, i, free, i)
    count, span = len(rule.points) - 2 * len(rule.prices), lists.spans[0]
    for entry in range(count):
        lists.entries[entry] = entry
    span[END_TILE], span[END_ENTRY] = _pad(lists.table, len(free)), count
    span[LENGTH] = len(free) + len(rule.points)


@inner
def _put(table: Floats, place: int, points: Floats, i: int) -> None:
    for row in range(points.shape[1]):
        table[row, place >> 3, place & 7] = points[i, row]


@inner
def _pad(table: Floats, place: int) -> int:
    """Fill up the last tile. Returns the end of the tiles."""
    tile = place >> 3
    for lane in range(place & 7, DOUBLES if place & 7 else 0):
        for row in range(len(table)):
            table[row, tile, lane] = table[row, tile, 0] if row > WEIGHT else 0.0
    return (place + 7) >> 3


@inner
def fold_at(fold: Floats, origin: Floats, pull: Floats) -> float:
    """What the folded points gain at `origin`. `pull` is set to their moment about it."""
    d, value = len(origin), fold[VALUE]
    for t in range(d):
        step, moment = origin[t] - fold[ORIGIN + t], fold[ORIGIN + d + t]
        value += step * (2 * moment - fold[MASS] * step)
        pull[t] = moment - fold[MASS] * step
    return float(value)


@inner
def _range(points: Floats, i: int, middle: Floats, half: Floats) -> tuple[float, float]:
    """At most the least term in the box, and at least the greatest."""
    near = far = 0.0
    for t in range(len(middle)):
        way = abs(points[i, POSITION + t] - middle[t])
        near, far = near + max(way - half[t] * _CAUTION, 0.0) ** 2, far + (way + half[t]) ** 2
    w, dual = points[i, WEIGHT], points[i, DUAL]
    return w * (dual - far * _CAUTION), w * (dual * _CAUTION - near)


@inner
def _sift_free(lists: Shortlists, span: Ints, fold: Floats, middle: Floats, half: Floats) -> int:
    """Fold or copy the free points that are in reach. Returns the place after the last copy."""
    table, sums, d, place = lists.table, lists.sums, len(middle), span[END_TILE] << 3
    mass = value = size = filled(0.0)
    for t in range(d):
        store(sums, 0, t, mass)
    for tile in range(span[FIRST_TILE], span[END_TILE]):
        near = far = square = filled(0.0)
        for t in range(d):
            way = load(table, POSITION + t, tile) - middle[t]
            way, reach = larger(way, 0.0 - way), half[t] * _CAUTION
            least, most = larger(way - reach, 0.0), way + reach
            near, far, square = (
                times_plus(least, least, near),
                times_plus(most, most, far),
                times_plus(way, way, square),
            )
        w, dual = load(table, WEIGHT, tile), load(table, DUAL, tile)
        inside = where_positive(dual - far * _CAUTION, w)
        if positive_bits(inside):
            mass, value, size = (
                mass + inside,
                times_plus(inside, dual - square, value),
                times_plus(inside, dual, size),
            )
            for t in range(d):
                store(
                    sums,
                    0,
                    t,
                    times_plus(inside, load(table, POSITION + t, tile) - middle[t], load(sums, 0, t)),
                )
        undecided = positive_bits(where_positive(dual * _CAUTION - near, w - inside))
        for row in range(POSITION + d if undecided else 0):
            store_marked(table, row, place, load(table, row, tile), undecided)
        place += count_bits(undecided)
    fold[MASS], fold[VALUE], fold[SIZE] = (
        fold[MASS] + lanes_total(mass),
        fold[VALUE] + lanes_total(value),
        fold[SIZE] + lanes_total(size),
    )
    for t in range(d):
        fold[ORIGIN + d + t] += lanes_total(load(sums, 0, t))
    return int(place)


@inner
def shorten(lists: Shortlists, depth: int, rule: Rule, middle: Floats, half: Floats) -> int:
    """Make the list after `depth`, for the box `middle` ± `half`, if there is room. Returns its length."""
    length = lists.spans[depth, LENGTH]
    used = max(DOUBLES * (lists.spans[depth, END_TILE] + 2), lists.spans[depth, END_ENTRY])
    if depth + 1 == _DEPTH or used + length > len(lists.entries):
        return int(length)
    table, span, shorter, fold = (
        lists.table,
        lists.spans[depth],
        lists.spans[depth + 1],
        lists.folds[depth + 1],
    )
    d = len(middle)
    fold[VALUE] = fold_at(lists.folds[depth], middle, fold[ORIGIN + d :])
    fold[MASS], fold[SIZE] = lists.folds[depth, MASS], lists.folds[depth, SIZE]
    for t in range(d):
        fold[ORIGIN + t] = middle[t]
    place = _sift_free(lists, span, fold, middle, half)
    end, ruled, cuts = span[END_ENTRY], 0, len(rule.prices)
    for entry in lists.entries[span[FIRST_ENTRY] : span[END_ENTRY]]:
        first, count = (3 * entry, 3) if entry < cuts else (2 * cuts + entry, 1)
        reached = within = 0
        least = best = 0.0
        for member in range(count):
            low, high = _range(rule.points, first + member, middle, half)
            reached, within = reached | (high > 0) << member, within + (high > 0)
            least, best = least + max(low, 0.0), max(best, low)
        # The points of a cut are free where its price is never paid, or always.
        pays = entry < cuts and least > (best + rule.prices[entry]) * _CAUTION
        if pays or (entry < cuts and within < 2):
            fold[VALUE] -= rule.prices[entry] * pays
            fold[SIZE] += least * pays
            for member in range(3):
                if reached >> member & 1:
                    _put(table, place, rule.points, first + member)
                    place += 1
        elif reached:
            lists.entries[end], end, ruled = entry, end + 1, ruled + count
    shorter[FIRST_TILE], shorter[END_TILE] = span[END_TILE], _pad(table, place)
    shorter[FIRST_ENTRY], shorter[END_ENTRY] = span[END_ENTRY], end
    shorter[LENGTH] = place - (span[END_TILE] << 3) + ruled
    return int(shorter[LENGTH])

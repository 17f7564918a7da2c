"""The points that can matter in a box.

The best centre takes exactly the free points whose terms are positive there. So a point that no centre in the
box reaches is dropped, and those that all of them reach are folded into one quadratic. The points of a cut
are free where its price is never paid, or always.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.pricing.corners.cuts import lesser_two
from mssc_dist.pricing.corners.rivals import Rivals
from mssc_dist.pricing.corners.tiles import (
    CAUTION,
    DUAL,
    POSITION,
    WEIGHT,
    Tiles,
    fill_up,
    square_from,
    term_range,
)
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inlined, inner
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

# Where a list ends: among the tiles of free points, those of cuts, and the ends of conflicts. The next begins
# there.
_FREE, _CUTS, _ENDS = range(3)
# A fold: the sums of w, of w (λ - |q|²) and of wλ; then the origin of q; then the sum of wq.
MASS, VALUE, SIZE, ORIGIN = range(4)
# There is room for so many lists, and for so many times the points.
_DEPTH, _ROOM = 64, 7


class Shortlists(NamedTuple):
    """A stack of nested lists. List j lies between rows j and j + 1 of `stops`."""

    free: Floats
    cuts: Floats
    ends: Ints
    stops: Ints
    folds: Floats
    sums: Floats  # scratch


class Listed(NamedTuple):
    """One list. `length` is about the number of its points."""

    free: Tiles
    cuts: Tiles
    ends: Ints
    fold: Floats
    length: int


def room_for(n: int, d: int, ends: int) -> Shortlists:
    # An odd number of tiles keeps the rows apart in the cache.
    tiles = (_ROOM * n // DOUBLES + 2 * _DEPTH) | 1
    return Shortlists(
        aligned(POSITION + d, tiles, np.float64),
        aligned(3 * (POSITION + d) + 1, (tiles // 3 + _DEPTH) | 1, np.float64),
        np.zeros(_DEPTH * ends, np.int64),
        np.zeros((_DEPTH + 1, 3), np.int64),
        np.zeros((_DEPTH, ORIGIN + 2 * d)),
        aligned(1, d, np.float64),
    )


def list_all(lists: Shortlists, free: Floats, cuts: Floats, ends: int) -> None:
    """Make the first list, from two tables."""
    lists.free[:, : free.shape[1]], lists.cuts[:, : cuts.shape[1]], lists.ends[:ends] = (
        free,
        cuts,
        np.arange(ends),
    )
    lists.stops[1] = free.shape[1], cuts.shape[1], ends


@inlined
def listed_at(lists: Shortlists, depth: int) -> Listed:
    start, stop = lists.stops[depth], lists.stops[depth + 1]
    free, cuts = stop[_FREE] - start[_FREE], stop[_CUTS] - start[_CUTS]
    ends, length = (
        lists.ends[start[_ENDS] : stop[_ENDS]],
        DOUBLES * (free + 3 * cuts) + stop[_ENDS] - start[_ENDS],
    )
    return Listed(
        (lists.free, start[_FREE], free), (lists.cuts, start[_CUTS], cuts), ends, lists.folds[depth], length
    )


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
def shorten(lists: Shortlists, depth: int, rule: Rivals, middle: Floats, half: Floats) -> bool:
    """Make the list after `depth`, for the box `middle` ± `half`. Returns whether there was room."""
    old, start, d = listed_at(lists, depth), lists.stops[depth + 1], len(middle)
    room = min(
        lists.free.shape[1] - start[_FREE] - old.length // DOUBLES,
        lists.cuts.shape[1] - start[_CUTS] - old.cuts[2],
    )
    if depth + 1 == _DEPTH or room < 3:
        return False
    fold, stop = lists.folds[depth + 1], lists.stops[depth + 2]
    fold[VALUE], fold[MASS], fold[SIZE] = (
        fold_at(old.fold, middle, fold[ORIGIN + d :]),
        old.fold[MASS],
        old.fold[SIZE],
    )
    for t in range(d):
        fold[ORIGIN + t] = middle[t]
    place = _sift_free(old.free, start[_FREE] * DOUBLES, fold, lists.sums, middle, half)
    place, cut_place = _sift_cuts(old.cuts, start[_CUTS] * DOUBLES, lists.free, place, fold, middle, half)
    stop[_FREE], stop[_ENDS] = fill_up(lists.free, place, middle), start[_ENDS]
    stop[_CUTS] = fill_up(lists.cuts, cut_place, middle) if old.cuts[2] else start[_CUTS]
    for end in old.ends:
        near = 0.0
        for t in range(d):
            near += max(abs(rule.points[end, POSITION + t] - middle[t]) - half[t] * CAUTION, 0.0) ** 2
        lists.ends[stop[_ENDS]] = end
        stop[_ENDS] += near < rule.points[end, DUAL] * CAUTION
    return True


@inner
def _sift_free(free: Tiles, place: int, fold: Floats, sums: Floats, middle: Floats, half: Floats) -> int:
    """Fold the points that are in reach, or copy them to `place` and on. Returns the place after the last."""
    (table, start, count), d = free, len(middle)
    mass = value = size = filled(0.0)
    for t in range(d):
        store(sums, 0, t, mass)
    for tile in range(start, start + count):
        (low, high), w = term_range(table, 0, tile, middle, half), load(table, WEIGHT, tile)
        inside = where_positive(low, w)
        if positive_bits(inside):
            dual = load(table, DUAL, tile)
            value = times_plus(inside, dual - square_from(table, 0, tile, middle), value)
            mass, size = mass + inside, times_plus(inside, dual, size)
            for t in range(d):
                store(
                    sums,
                    0,
                    t,
                    times_plus(inside, load(table, POSITION + t, tile) - middle[t], load(sums, 0, t)),
                )
        undecided = positive_bits(where_positive(high, w - inside))
        for row in range(POSITION + d if undecided else 0):
            store_marked(table, row, place, load(table, row, tile), undecided)
        place += count_bits(undecided)
    fold[MASS] += lanes_total(mass)
    fold[VALUE] += lanes_total(value)
    fold[SIZE] += lanes_total(size)
    for t in range(d):
        fold[ORIGIN + d + t] += lanes_total(load(sums, 0, t))
    return int(place)


@inlined
def _member(table: Floats, row: int, tile: int, middle: Floats, half: Floats) -> tuple[Floats, int]:
    """Its least gain in the box, and the lanes where it is in reach."""
    (low, high), w = term_range(table, row, tile, middle, half), load(table, row + WEIGHT, tile)
    return w * larger(low, 0.0), positive_bits(where_positive(high, w))


@inner
def _sift_cuts(
    cuts: Tiles, cut_place: int, free: Floats, place: int, fold: Floats, middle: Floats, half: Floats
) -> tuple[int, int]:
    """Copy the cuts that stay in doubt to `cut_place`, and the others' points to `place` in `free`."""
    (table, start, count), width, paid = cuts, POSITION + len(middle), filled(0.0)
    for tile in range(start, start + count):
        a, b = _member(table, 0, tile, middle, half), _member(table, width, tile, middle, half)
        c, price = _member(table, 2 * width, tile, middle, half), load(table, 3 * width, tile)
        pays = lesser_two(a[0], b[0], c[0]) - price * CAUTION
        paid, doubtful = (
            paid + where_positive(pays, price),
            (a[1] & b[1] | (a[1] | b[1]) & c[1]) & ~positive_bits(pays),
        )
        for row in range(len(table) if doubtful else 0):
            store_marked(table, row, cut_place, load(table, row, tile), doubtful)
        cut_place += count_bits(doubtful)
        for member, reached in enumerate((a[1], b[1], c[1])):
            for row in range(width if reached & ~doubtful else 0):
                store_marked(free, row, place, load(table, member * width + row, tile), reached & ~doubtful)
            place += count_bits(reached & ~doubtful)
    fold[VALUE] -= lanes_total(paid)
    fold[SIZE] += lanes_total(paid)
    return place, cut_place

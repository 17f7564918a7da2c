"""Items in lanes, and the best set among them for any terms."""

from typing import NamedTuple

import numpy as np

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inner, kernel
from mssc_dist.support.lanes import (
    DOUBLES,
    count_bits,
    filled,
    lanes_total,
    larger,
    load,
    positive_bits,
    smaller,
    store,
    store_marked,
    times_plus,
    where_positive,
)

WEIGHT, DUAL, PRICE, PLACE = range(4)
# Items that every set of a box takes: their weight, their Σ wλ, and their gain and then their Σ w (p - y) at
# y = 0.
HELD_WEIGHT, HELD_SIZE, HELD_GAIN, HELD_PULL = range(4)
_SURE = 1 + 1e-11


class Table(NamedTuple):
    """`rows` (3 + d, tiles, lanes) has the tiles of the `ends` of conflicts, then `cuts` tiles for each of
    the three members of the cuts, and then those of the other items. An empty lane has no weight.

    `held` is about the point `origin`.
    """

    rows: Floats
    ends: int
    cuts: int
    tiles: int
    held: Floats
    origin: Floats


def table_of(items: Floats, ends: Ints, triples: Ints, prices: Floats) -> Table:
    """From rows (w, λ, 0, place)."""
    plain = items[:, DUAL] > 0
    plain[ends] = plain[triples.ravel()] = False
    parts = [items[ends], *(items[members] for members in triples.T), items[plain]]
    parts[1][:, PRICE] = prices
    empty = np.r_[np.zeros(PLACE), items[0, PLACE:]]
    parts = [np.r_[part, np.tile(empty, (-len(part) % DOUBLES, 1))] for part in parts]
    rows = np.ascontiguousarray(np.concatenate(parts).T).reshape(items.shape[1], -1, DOUBLES)
    held = np.zeros(HELD_PULL + items.shape[1] - PLACE)
    return Table(
        rows, len(parts[0]) // DOUBLES, len(parts[1]) // DOUBLES, rows.shape[1], held, items[0, PLACE:].copy()
    )


@inner
def move_held(table: Table, to: Floats, held: Floats) -> None:
    weight = held[HELD_WEIGHT] = table.held[HELD_WEIGHT]
    held[HELD_SIZE], held[HELD_GAIN] = table.held[HELD_SIZE], table.held[HELD_GAIN]
    for axis in range(len(to)):
        way, pull = to[axis] - table.origin[axis], table.held[HELD_PULL + axis]
        held[HELD_GAIN] += way * (2 * pull - weight * way)
        held[HELD_PULL + axis] = pull - weight * way


@kernel
def sifted(table: Table, middle: Floats, half: Floats) -> Table:
    """The table for centres within `half` of `middle`. The best takes just the items that it gains from."""
    rows, first, d = table.rows, table.ends + 3 * table.cuts, len(middle)
    held, marks = np.empty(len(table.held)), np.empty(table.tiles, np.int64)
    lows, sums = np.empty((1, first, DOUBLES)), np.zeros((1, len(held), DOUBLES))
    move_held(table, middle, held)
    for tile in range(table.tiles):
        least = central = most = filled(0.0)
        for axis in range(d):
            way = load(rows, PLACE + axis, tile) - middle[axis]
            way = larger(way, 0.0 - way)
            near, far = larger(way - half[axis] * _SURE, 0.0), way + half[axis]
            least, central, most = (
                times_plus(near, near, least),
                times_plus(way, way, central),
                times_plus(far, far, most),
            )
        w, dual = load(rows, WEIGHT, tile), load(rows, DUAL, tile)
        marks[tile], taken = (
            positive_bits(where_positive(dual * _SURE - least, w)),
            where_positive(dual - most * _SURE, w),
        )
        if tile < first:
            store(lows, 0, tile, taken * (dual - most * _SURE))
        elif positive_bits(taken):
            marks[tile] &= ~positive_bits(taken)
            for row in range(len(held)):
                amount = filled(1.0) if row == HELD_WEIGHT else dual if row == HELD_SIZE else dual - central
                amount = (
                    load(rows, PLACE + row - HELD_PULL, tile) - middle[row - HELD_PULL]
                    if row >= HELD_PULL
                    else amount
                )
                store(sums, 0, row, times_plus(taken, amount, load(sums, 0, row)))
    for row in range(len(held)):
        held[row] += lanes_total(load(sums, 0, row))

    # A cut stays one only where it is in doubt whether its price is paid.
    doubts, cuts, singles = np.empty(table.cuts, np.int64), 0, 0
    for cut in range(table.cuts):
        a, b, c = table.ends + cut, table.ends + table.cuts + cut, table.ends + 2 * table.cuts + cut
        x, y, z, price = load(lows, 0, a), load(lows, 0, b), load(lows, 0, c), load(rows, PRICE, a)
        sure = smaller(x, y) + smaller(larger(x, y), z) - price * _SURE
        held[HELD_GAIN] -= lanes_total(where_positive(sure, price))
        held[HELD_SIZE] += lanes_total(where_positive(sure, price))
        doubts[cut] = (marks[a] & marks[b] | (marks[a] | marks[b]) & marks[c]) & ~positive_bits(sure)
        cuts += count_bits(doubts[cut])
        for tile in (a, b, c):
            marks[tile] &= ~doubts[cut]
    for tile in range(table.ends, table.tiles):
        singles += count_bits(marks[tile])

    cuts = (cuts + DOUBLES - 1) // DOUBLES
    tiles = table.ends + 3 * cuts + (singles + DOUBLES - 1) // DOUBLES
    out = np.empty((len(rows), tiles + 2, DOUBLES))
    for tile in range(table.ends):
        for row in range(len(rows)):
            store(out, row, tile, load(rows, row, tile))
        for lane in range(DOUBLES):
            out[WEIGHT, tile, lane] *= marks[tile] >> lane & 1
    for member in range(3):
        _pack(rows, table.ends + member * table.cuts, doubts, out, table.ends + member * cuts, middle)
    _pack(rows, table.ends, marks[table.ends :], out, table.ends + 3 * cuts, middle)
    return Table(out, table.ends, cuts, tiles, held, middle)


@inner
def _pack(rows: Floats, first: int, marks: Ints, out: Floats, start: int, middle: Floats) -> None:
    """Copy the marked lanes of the tiles from `first` on to those from `start` on, and fill up the last."""
    place = start * DOUBLES
    for tile in range(len(marks)):
        for row in range(len(rows) if marks[tile] else 0):
            store_marked(out, row, place, load(rows, row, first + tile), marks[tile])
        place += count_bits(marks[tile])
    for row in range(len(rows)):
        store_marked(out, row, place, filled(middle[row - PLACE] if row >= PLACE else 0.0), 255)


@inner
def terms_at(table: Table, probe: Floats, terms: Floats) -> tuple[float, float]:
    """Set `terms` (1, tiles, lanes) to w (λ - |p - probe|²). Returns all weight, and the magnitude."""
    weight = size = filled(0.0)
    for tile in range(table.tiles):
        square = filled(0.0)
        for axis in range(len(probe)):
            way = load(table.rows, PLACE + axis, tile) - probe[axis]
            square = times_plus(way, way, square)
        w, dual = load(table.rows, WEIGHT, tile), load(table.rows, DUAL, tile)
        store(terms, 0, tile, w * (dual - square))
        weight, size = weight + w, times_plus(w, dual + square, size)
    return lanes_total(weight) + table.held[HELD_WEIGHT], lanes_total(size) + table.held[HELD_SIZE]


@inner
def spread_along(table: Table, terms: Floats, axis: int, at: float) -> tuple[float, float, float]:
    """The sums of w, of w (p - at) and of its square, over the listed items with positive terms."""
    weight = first = second = filled(0.0)
    for tile in range(table.tiles):
        w = where_positive(load(terms, 0, tile), load(table.rows, WEIGHT, tile))
        way = load(table.rows, PLACE + axis, tile) - at
        weight, first, second = weight + w, times_plus(w, way, first), times_plus(w * way, way, second)
    return lanes_total(weight), lanes_total(first), lanes_total(second)


@inner
def best_set(
    table: Table, conflicts: Ints, terms: Floats, change: tuple[float, float, int, float], out: Floats
) -> float:
    """For `change` (lift, slope, axis, at), write to `out` the terms plus w (lift + slope (p - at)).

    Returns the most that a set of the listed items then gains.
    """
    (lift, slope, axis, at), gain = change, filled(0.0)
    for tile in range(table.tiles):
        rise = times_plus(load(table.rows, PLACE + axis, tile) - at, slope, lift)
        term = times_plus(load(table.rows, WEIGHT, tile), rise, load(terms, 0, tile))
        store(out, 0, tile, term)
        gain = gain + larger(term, 0.0)
    for tile in range(table.ends, table.ends + table.cuts):
        x, y = larger(load(out, 0, tile), 0.0), larger(load(out, 0, tile + table.cuts), 0.0)
        lesser = smaller(x, y) + smaller(larger(x, y), larger(load(out, 0, tile + 2 * table.cuts), 0.0))
        gain = gain - smaller(lesser, load(table.rows, PRICE, tile))
    lost, first = 0.0, 0
    while first < len(conflicts):
        lost += _least_loss(conflicts[first : conflicts[first, 2]], out)
        first = conflicts[first, 2]
    return float(lanes_total(gain) - lost)


@inner
def _least_loss(conflicts: Ints, terms: Floats) -> float:
    """The least sum of terms whose items leave no conflict whole, by trying both ends of each that is.

    A row is its two ends, the end of its group of rows, and a bit for each end. `tried` holds the choices
    made.
    """
    least, tried = np.inf, 0
    while True:
        dropped, loss, depth = 0, 0.0, 0
        for row in range(len(conflicts)):
            a, b = conflicts[row, 0], conflicts[row, 1]
            values = terms[0, a >> 3, a & 7], terms[0, b >> 3, b & 7]
            if min(values) > 0 and not dropped & (conflicts[row, 3] | conflicts[row, 4]) and loss < least:
                side, depth = tried >> depth & 1, depth + 1
                dropped, loss = dropped | conflicts[row, 3 + side], loss + values[side]
        least = min(least, loss)
        while depth > 0 and tried >> (depth - 1) & 1:
            depth -= 1
        if depth == 0:
            return float(least)
        tried = tried & ((1 << (depth - 1)) - 1) | 1 << (depth - 1)

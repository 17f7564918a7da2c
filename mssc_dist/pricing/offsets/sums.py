"""Sums over the points and cuts that a box leaves undecided, with a lane for each of its cells."""

from typing import NamedTuple

from mssc_dist.pricing.offsets.cells import HELD_PULL, PROBE, PULL, REACH
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inlined, inner
from mssc_dist.support.lanes import (
    DOUBLES,
    Lanes,
    either,
    filled,
    larger,
    load,
    positive_bits,
    smaller,
    store,
    where_positive,
)

# Rows of the terms: the lifted term less its charges; the least and the most that it can be further down; and
# the term without charges. The middle two end as the weights that are in all over a cell, and at its probe.
TERM, LOW, HIGH, _UNCHARGED = range(4)
ROWS = 4
_SWEEPS = 3


class Items(NamedTuple):
    """The points. A term is `worths[i] - weights[i] |p_i - y|²`, and θ is paid on `amounts`.

    The `triples` are disjoint, and hold no end of a conflict. `plain` are the points in none of them.
    """

    anchors: Floats
    residuals: Floats
    weights: Floats
    worths: Floats
    amounts: Floats
    triples: Ints
    prices: Floats
    plain: Ints
    conflicts: Ints
    starts: Ints
    rivals: Ints


class Slots(NamedTuple):
    """The undecided points: `ends[0]` plain ones, and then the cuts' three each, up to `ends[1]`.

    A cut's price is at its first slot. `places` has the slot of each point that is in one, or else -1.
    """

    points: Ints
    amounts: Floats
    prices: Floats
    ends: Ints
    places: Ints
    terms: Floats
    charges: Floats


@inlined
def size_of(values: Lanes) -> Lanes:
    return larger(values, 0.0 - values)


@inlined
def _way(items: Items, cells: Floats, i: int, t: int) -> Lanes:
    return (items.anchors[i, t] - load(cells, PROBE, t)) + items.residuals[i, t]


@inner
def meet(items: Items, slots: Slots, cells: Floats, lift: Lanes) -> float:
    """Fill in the terms. Returns the sum of the amounts."""
    total = 0.0
    for q in range(slots.ends[1]):
        i, square, slope = slots.points[q], filled(0.0), lift
        for t in range(cells.shape[1]):
            way = _way(items, cells, i, t)
            square, slope = square + way * way, slope + size_of(way) * load(cells, REACH, t)
        term, change = (lift - square) * items.weights[i] + items.worths[i], slope * (2 * items.weights[i])
        store(slots.terms, TERM, q, term)
        store(slots.terms, HIGH, q, term + change)
        # A rival may keep a point out, whatever it would gain.
        store(slots.terms, LOW, q, filled(-1e300) if items.starts[i] < items.starts[i + 1] else term - change)
        slots.amounts[q] = items.amounts[i]
        total += items.amounts[i]
    return total


@inlined
def _left(slots: Slots, row: int, q: int, theta: Lanes) -> Lanes:
    return load(slots.terms, row, q) - theta * slots.amounts[q]


@inlined
def _cut(first: Lanes, second: Lanes, third: Lanes, price: float) -> tuple[Lanes, ...]:
    """A set takes a cut's best point alone, or all that gain and pays. Its gain, and 1 for each it takes."""
    a, b, c = larger(first, 0.0), larger(second, 0.0), larger(third, 0.0)
    rest = smaller(a, b) + smaller(larger(a, b), c) - price
    alone = 1.0 - where_positive(rest, 1.0)
    took_c = where_positive(c - alone * larger(a, b), 1.0)
    took_b = where_positive(b - alone * a, 1.0 - alone * took_c)
    took_a = where_positive(a, 1.0 - alone * (took_b + took_c))
    return larger(larger(a, b), c) + larger(rest, 0.0), took_a, took_b, took_c


@inlined
def _cut_at(slots: Slots, row: int, q: int, theta: Lanes) -> tuple[Lanes, ...]:
    first, second = _left(slots, row, q, theta), _left(slots, row, q + 1, theta)
    return _cut(first, second, _left(slots, row, q + 2, theta), slots.prices[q])


@inner
def hinges(slots: Slots, row: int, theta: Lanes) -> tuple[Lanes, Lanes]:
    """What the slots gain under an offset, and the amount that they take."""
    gain, held, amounts = filled(0.0), filled(0.0), slots.amounts
    for q in range(slots.ends[0]):
        left = _left(slots, row, q, theta)
        gain, held = gain + larger(left, 0.0), held + where_positive(left, amounts[q])
    for q in range(slots.ends[0], slots.ends[1], 3):
        best, a, b, c = _cut_at(slots, row, q, theta)
        gain, held = gain + best, held + (a * amounts[q] + b * amounts[q + 1] + c * amounts[q + 2])
    return gain, held


@inner
def drift(slots: Slots, theta: Lanes) -> Lanes:
    """About how far the best offset moves within a cell."""
    moves, amount = filled(0.0), filled(1e-300)
    for q in range(slots.ends[1]):
        change = load(slots.terms, HIGH, q) - load(slots.terms, TERM, q)
        near = change - size_of(_left(slots, TERM, q, theta))
        moves, amount = moves + where_positive(near, change), amount + where_positive(near, slots.amounts[q])
    return moves / amount


@inner
def charge(items: Items, slots: Slots, theta: Lanes, afresh: bool) -> Lanes:
    """Relax each conflict between two slots by charging both. Returns the refund."""
    terms, charges, refund = slots.terms, slots.charges, filled(0.0)
    for q in range(slots.ends[0]):
        slots.places[slots.points[q]] = q
        if afresh:
            store(terms, _UNCHARGED, q, load(terms, TERM, q))
    for sweep in range(_SWEEPS + 1):
        # The last sweep only takes the charges off anew, so that no rounding is left over.
        for q in range(slots.ends[0] if sweep == _SWEEPS else 0):
            store(terms, TERM, q, load(terms, _UNCHARGED, q))
        for c in range(len(items.conflicts)):
            a, b = slots.places[items.conflicts[c, 0]], slots.places[items.conflicts[c, 1]]
            if a < 0 or b < 0:
                continue
            change = price = filled(0.0) if afresh and sweep == 0 else load(charges, 0, c)
            if sweep < _SWEEPS:
                change = larger(
                    (_left(slots, TERM, a, theta) + _left(slots, TERM, b, theta)) * 0.5, 0.0 - price
                )
                store(charges, 0, c, price + change)
            else:
                refund = refund + price
            store(terms, TERM, a, load(terms, TERM, a) - change)
            store(terms, TERM, b, load(terms, TERM, b) - change)
    for q in range(slots.ends[0]):
        slots.places[slots.points[q]] = -1
    return refund


@inlined
def _hold(items: Items, slots: Slots, q: int, inside: Lanes, taken: Lanes, near: Lanes, sums: Lanes) -> Lanes:
    """Add a slot to the `sums` of `settle`. The three marks are 1 or 0."""
    (value, weight, amount, mass, taken_weight, reach), i, terms = sums, slots.points[q], slots.terms
    w, term = items.weights[i], load(terms, TERM, q)
    size = size_of(term) + (load(terms, HIGH, q) - term) + 2 * abs(items.worths[i])
    store(terms, LOW, q, inside * w)
    store(terms, HIGH, q, taken * w)
    held = value + inside * term, weight + inside * w, amount + inside * slots.amounts[q]
    return (*held, mass + inside * size, taken_weight + taken * w, reach + near * w)


@inner
def settle(
    items: Items, slots: Slots, cells: Floats, entries: Ints, theta: Lanes, least: Lanes, most: Lanes
) -> tuple[Lanes, ...]:
    """Mark each entry with the cells that leave it undecided, while θ stays from `least` to `most`.

    Returns the lifted gain, weight, amount and magnitude of what is in; and the weight that the probe takes,
    and that may be taken. The pulls are added to the cells'.
    """
    zero, plain = filled(0.0), slots.ends[0]
    sums = zero, zero, zero, zero, zero, zero
    for q in range(plain):
        inside = where_positive(_left(slots, LOW, q, most), 1.0)
        near = where_positive(_left(slots, HIGH, q, least), 1.0)
        entries[q] = (entries[q] >> DOUBLES << DOUBLES) + positive_bits(near - inside)
        sums = _hold(items, slots, q, inside, where_positive(_left(slots, TERM, q, theta), 1.0), near, sums)
    paid, doubt = zero, zero
    for entry in range(plain, plain + (slots.ends[1] - plain) // 3):
        q = plain + 3 * (entry - plain)
        _, a, b, c = _cut_at(slots, TERM, q, theta)
        # The choice holds all over a cell if it does with its points at their least, and the others' most.
        first = either(a, _left(slots, LOW, q, most), _left(slots, HIGH, q, least))
        second = either(b, _left(slots, LOW, q + 1, most), _left(slots, HIGH, q + 1, least))
        third = either(c, _left(slots, LOW, q + 2, most), _left(slots, HIGH, q + 2, least))
        best = _cut(first, second, third, slots.prices[q])[0]
        due = where_positive(a + b + c - 1.0, slots.prices[q])
        beaten = best - (a * first + b * second + c * third - due) - (best + due) * 1e-15
        entries[entry] = (entries[entry] >> DOUBLES << DOUBLES) + positive_bits(beaten)
        fixed = 1.0 - where_positive(beaten, 1.0)
        paid, doubt = paid + fixed * due, doubt + fixed * (best + due)
        for s, taken in enumerate((a, b, c)):
            near = larger(taken, where_positive(_left(slots, HIGH, q + s, least), 1.0 - fixed))
            sums = _hold(items, slots, q + s, fixed * taken, taken, near, sums)
    for t in range(cells.shape[1]):
        held_pull = pull = load(cells, HELD_PULL, t)
        for q in range(slots.ends[1]):
            way = _way(items, cells, slots.points[q], t)
            held_pull = held_pull + load(slots.terms, LOW, q) * way
            pull = pull + load(slots.terms, HIGH, q) * way
        store(cells, HELD_PULL, t, held_pull)
        store(cells, PULL, t, pull)
    return sums[0] - paid, sums[1], sums[2], sums[3] + doubt, sums[4], sums[5]

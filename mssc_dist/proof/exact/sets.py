"""Bounding `top` under limits, by a search on boxes and items. A set counts in the box of its centroid.

At its centroid, a set of weight V gains at most V r² more than in the middle of a box of radius r. So each
term is taken in the middle and lifted by W r², which leaves a knapsack.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mssc_dist.proof.core.gain import Gain, Limited
from mssc_dist.proof.exact.algebra import Tick, ceil
from mssc_dist.proof.exact.boxes import Box, Search, Units, halves, value

# With no more open items than this for each axis, the search branches on them and leaves the box whole.
_FEW = 2


class Goods(NamedTuple):
    """A leaf in whole units, for one kind of cluster. Gains are raised, prices lowered, and rooms widened."""

    terms: list[list[int]]
    amounts: list[list[int]]
    rooms: list[tuple[int, int]]
    odd_sets: list[tuple[set[int], int]]
    zones: list[tuple[set[int], int]]
    conflicts: set[tuple[int, int]]


def search_sets(limit: Fraction, gain: Gain, limited: Limited, tick: Tick) -> Search:
    """Whether top ≤ `limit`."""
    units = Units.of(limit, gain)
    terms = units.terms(gain)
    odd_sets = [(items, math.floor(price * units.per_gain)) for items, price in limited.odd_sets]
    zones = [(items, math.ceil(price * units.per_gain)) for items, price in limited.zones]
    scales = [math.lcm(*(amount.denominator for amount in column)) for column in limited.amounts.T]
    amounts = ceil(limited.amounts * np.array(scales, object)).T.tolist()
    for room, multiplier in limited.kinds:
        rooms = [(math.ceil(a * s), math.floor(b * s)) for (a, b), s in zip(room, scales, strict=True)]
        goods = Goods(terms, amounts, rooms, odd_sets, zones, gain.rivals)
        for cell, earned in units.cells(gain, tick):
            left = math.floor((limit - multiplier - earned) * units.per_gain)
            if not (yield from search_cell(left, cell, goods)):
                return False
    return True


def search_cell(limit: int, cell: Box, goods: Goods) -> Search:
    """A node is a box, the items that S holds, and the open ones."""
    stack = [(cell, list[int](), list(range(len(goods.terms))))]
    while stack:
        yield
        box, held, items = stack.pop()
        if any((one, other) in goods.conflicts for one in held for other in held):
            continue
        items = [item for item in items if not any((item, one) in goods.conflicts for one in held)]
        if not items:
            # Any set of the cell refutes the limit. One that is outside this box need not wait for its own.
            if counts_in(cell, held, goods) and best_gain(held, goods) > limit:
                return False
            continue
        middle = [(low + high) // 2 for low, high in box]
        reach = sum((high - y) ** 2 for (_, high), y in zip(box, middle, strict=True))
        terms = {
            item: value(goods.terms[item], middle) + goods.terms[item][1] * reach for item in held + items
        }
        constant = with_cuts(terms, set(held), set(items), goods) + sum(terms[item] for item in held)
        relaxed = [
            knapsack(terms, held, items, *pair) for pair in zip(goods.amounts, goods.rooms, strict=True)
        ]
        if None in relaxed:
            continue
        roof, surplus = min(filter(None, relaxed), key=lambda pair: pair[0])
        if (excess := constant + roof - limit) <= 0:
            continue
        # To go against the sign of an item's surplus takes that much off the roof.
        held = held + [item for item in items if surplus[item] >= excess]
        doubtful = [item for item in items if abs(surplus[item]) < excess]
        lift = reach * sum(goods.terms[item][1] for item in held + [i for i in doubtful if surplus[i] > 0])
        if len(doubtful) > _FEW * len(box) and 2 * lift > excess:
            stack += [(half, held, doubtful) for half in halves(box)]
        elif len(doubtful) < len(items):
            stack.append((box, held, doubtful))
        else:
            best = max(doubtful, key=surplus.__getitem__)
            doubtful.remove(best)
            stack += [(box, held, doubtful), (box, [*held, best], doubtful)]
    return True


def with_cuts(terms: dict[int, int], held: set[int], items: set[int], goods: Goods) -> int:
    """What the cuts add at most. If S holds an odd number so far, x more make x / 2 more pairs or over."""
    total = sum(price for zone, price in goods.zones if not zone.isdisjoint(held | items))
    for odd_set, price in goods.odd_sets:
        pairs, odd = divmod(len(odd_set & held), 2)
        total -= pairs * price
        for item in odd_set & items if odd else ():
            terms[item] -= price // 2
    return total


def knapsack(
    terms: dict[int, int], held: list[int], items: list[int], amounts: list[int], room: tuple[int, int]
) -> tuple[int, dict[int, int]] | None:
    """The most that open items add, and each one's surplus over θ times its amount. None if no set fits.

    For any θ, they add at most Σ max(0, surplus) + θ (most if θ > 0, else least).
    """
    least, most = (end - sum(amounts[item] for item in held) for end in room)
    if max(least, 0) > min(most, sum(amounts[item] for item in items)):
        return None
    theta, taken = 0, 0
    for rate, item in sorted(((terms[i] // amounts[i], i) for i in items if amounts[i]), reverse=True):
        if rate <= 0 and taken >= least:
            break
        taken += amounts[item]
        if taken > most if rate > 0 else taken >= least:
            theta = rate
            break
    surplus = {item: terms[item] - theta * amounts[item] for item in items}
    return sum(max(0, one) for one in surplus.values()) + theta * (most if theta > 0 else least), surplus


def counts_in(box: Box, members: list[int], goods: Goods) -> bool:
    """Whether a set fits its room and has its centroid in the box. One without weight counts everywhere."""
    sums = [sum(amounts[item] for item in members) for amounts in goods.amounts]
    weight, *pulls = (sum(goods.terms[item][place] for item in members) for place in range(1, len(box) + 2))
    inside = all(weight * low <= pull <= weight * high for pull, (low, high) in zip(pulls, box, strict=True))
    return inside and all(low <= total <= high for total, (low, high) in zip(sums, goods.rooms, strict=True))


def best_gain(members: list[int], goods: Goods) -> Fraction:
    """What a set gains at its centroid."""
    constant, weight, *pulls = map(
        sum, zip([0] * len(goods.terms[0]), *(goods.terms[i] for i in members), strict=True)
    )
    at_centroid = Fraction(sum(pull * pull for pull in pulls), weight or 1)
    return constant + at_centroid + with_cuts({}, set(members), set(), goods)


def search_runs(limit: Fraction, gain: Gain, limited: Limited) -> Search:
    """Whether no run of neighbours on the first axis gains over `limit`. All items weigh the same."""
    assert limited.runs
    [(_, multiplier)], (fewest, most), weight = limited.kinds, limited.runs, gain.weights[0]
    order = np.argsort(gain.centroids[:, 0], kind="stable")
    places = gain.centroids[order, 0]
    constants, pulls = (
        np.r_[0, terms].cumsum() for terms in (gain.worths[order] - weight * places**2, places)
    )
    for size in range(fewest, most + 1):
        yield
        gains = constants[size:] - constants[:-size] + weight * (pulls[size:] - pulls[:-size]) ** 2 / size
        if multiplier + gains.max() > limit:
            return False
    return True

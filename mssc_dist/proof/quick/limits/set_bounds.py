"""Linear bounds on the gain of the sets below a node of `sets.py`. See docs/certificates.md.

The rows of `terms` are, for each open item: what it adds at most, rounded up; how much of that is for not
knowing the centre; what the limits and groups charge it; whether it is open; and room to work in.
"""

import math
from typing import NamedTuple

import numpy as np

from mssc_dist.proof.core.gain import Limited
from mssc_dist.proof.quick.items import ROUNDOFF, Items
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import kernel


class Goods(NamedTuple):
    """Items with their sizes and loads (2, n). `zones` has each item's as bits, and each earns a bonus.

    A set pays a group's price for each pair of its `members`, whose row ends with n. A cannot-link's price is
    infinite. Item i is in the groups `groups[starts[i] : starts[i + 1]]`. `squares` has the items' squared
    distances, if no boxes are used. `error` bounds the relative rounding of a sum, and of a weight.
    """

    anchors: Floats
    residuals: Floats
    weights: Floats
    worths: Floats
    amounts: Floats
    members: Ints
    prices: Floats
    starts: Ints
    groups: Ints
    zones: Ints
    bonuses: Floats
    squares: Floats
    error: float

    @classmethod
    def of(cls, items: Items, limited: Limited, conflicts: Ints, boxes: bool) -> "Goods":
        """The `duals` of these items are their worths."""
        (n, d), pairs = items.anchors.shape, np.unique(np.sort(conflicts, axis=1), axis=0)
        odd, zones = [sorted(odd_set) for odd_set, _ in limited.odd_sets], np.zeros(n, np.int64)
        members = np.full((len(odd) + len(pairs), 1 + max(map(len, odd), default=3)), n)
        for row, odd_set in zip(members, odd, strict=False):
            row[: len(odd_set)] = odd_set
        members[len(odd) :, :2] = pairs
        for bit, (zone, _) in enumerate(limited.zones):
            zones[list(zone)] |= 1 << bit
        prices = np.array([price for _, price in limited.odd_sets] + [np.inf] * len(pairs), np.float64)
        bonuses = np.array([bonus for _, bonus in limited.zones], np.float64)
        amounts, order = np.ascontiguousarray(limited.amounts.T), np.argsort(members, axis=None)
        lists = np.searchsorted(members.ravel()[order], np.arange(n + 1)), order // members.shape[1]
        squares = np.zeros((0, 0) if boxes else (n, n))
        for anchor, residual in () if boxes else zip(items.anchors.T, items.residuals.T, strict=True):
            squares += (np.subtract.outer(anchor, anchor) + np.subtract.outer(residual, residual)) ** 2
        cut_rows = sum(len(odd_set) // 2 for odd_set in odd) + len(bonuses)
        error = 4 * ROUNDOFF * (2 * float(amounts[0].sum()) + cut_rows + d + 64)
        return cls(*items[:4], amounts, members, prices, *lists, zones, bonuses, squares, error)


class Held(NamedTuple):
    """`balance` is what the held items earn less what they pay, rounded up."""

    rows: float
    load: float
    balance: float
    zones: int


@kernel
def earned(goods: Goods, zones: int) -> float:
    """The bonuses of these zones, rounded up."""
    total = 0.0
    for zone in range(len(goods.bonuses) if zones else 0):
        total += goods.bonuses[zone] * (zones >> zone & 1)
    return total * (1 + goods.error)


@kernel(error_model="numpy")
def centre_of(goods: Goods, items: Ints) -> tuple[Floats, Floats, float, float]:
    """The centroid, as the heaviest anchor and a shift; the weight; and the gain there, rounded up."""
    leader, weight, gain = items[0], 0.0, 0.0
    for item in items:
        leader = item if goods.weights[item] > goods.weights[leader] else leader
        weight += goods.weights[item]
        gain += goods.worths[item] + goods.error * abs(goods.worths[item])
    origin, shift = goods.anchors[leader], np.zeros(goods.anchors.shape[1])
    for axis in range(len(shift) if weight > 0 else 0):
        for item in items:
            way = (goods.anchors[item, axis] - origin[axis]) + goods.residuals[item, axis]
            shift[axis] += goods.weights[item] / weight * way
        for item in items:
            way = (goods.anchors[item, axis] - origin[axis]) + goods.residuals[item, axis] - shift[axis]
            gain -= goods.weights[item] * (
                way**2 * (1 - goods.error) - goods.error * goods.residuals[item, axis] ** 2
            )
    return origin, shift, weight, gain


@kernel
def by_box(
    goods: Goods, held: Ints, among: Ints, lower: Floats, upper: Floats, terms: Floats
) -> tuple[float, float]:
    """A set gains W |centroid − middle|² more at its centroid than at the middle of a box that holds it.

    Returns the held items' terms, and their part that is for this.
    """
    reach = roof = slack = 0.0
    for axis in range(len(lower)):
        middle = (lower[axis] + upper[axis]) / 2
        reach += max(upper[axis] - middle, middle - lower[axis]) ** 2 * (1 + 16 * goods.error)
    for place in range(len(held) + len(among)):
        item, square = held[place] if place < len(held) else among[place - len(held)], 0.0
        for axis in range(len(lower)):
            middle = (lower[axis] + upper[axis]) / 2
            square += ((goods.anchors[item, axis] - middle) + goods.residuals[item, axis]) ** 2
        worth, weight = goods.worths[item], goods.weights[item]
        terms[0, item] = worth + goods.error * abs(worth) + weight * (reach - square * (1 - goods.error))
        terms[1, item] = weight * reach
        if place < len(held):
            roof, slack = roof + terms[0, item], slack + terms[1, item]
    return roof, slack


@kernel(error_model="numpy")
def by_products(goods: Goods, room: Floats, held: Held, items: Ints, among: Ints, terms: Floats) -> float:
    """From the held items' centroid, an open item lies at q. Each is repaid the most that a weighted mean of
    its products q · q' can be. Returns the held items' gain."""
    origin, shift, weight, gain = centre_of(goods, items if len(items) else among[:1])
    weight, gain = (weight, gain) if len(items) else (0.0, 0.0)
    lengths, halves, density = np.zeros(len(among)), np.empty(len(among)), math.inf
    for place, item in enumerate(among):
        for axis in range(len(shift)):
            lengths[place] += (
                (goods.anchors[item, axis] - origin[axis]) + goods.residuals[item, axis] - shift[axis]
            ) ** 2
        density = min(density, goods.weights[item] / goods.amounts[0, item])
    for place, item in enumerate(among):
        own, mean = goods.weights[item], 0.0
        if own > 0:
            for other in range(len(among)):
                both = (lengths[place] + lengths[other]) * (1 + goods.error)
                halves[other] = (both - goods.squares[item, among[other]]) / 2
            halves[place], mean = -1.0, math.inf
            lightest = max(weight + own, weight + (room[0, 0] - held.rows) * density)
            guess = own * lengths[place] / lightest
            # No mean passes a guess by more than the sum of what passes it, over the least weight.
            for _ in range(3):
                surplus, total = own * lengths[place] - (weight + own) * guess, weight + own
                for other in range(len(among)):
                    share = goods.weights[among[other]] * (halves[other] > guess)
                    surplus, total = surplus + share * (halves[other] - guess), total + share
                mean = min(mean, guess + max(surplus, 0.0) / lightest)
                guess = max(0.0, guess + surplus / max(total, lightest))
        worth, terms[1, item] = goods.worths[item], own * mean * (1 + 4 * goods.error)
        terms[0, item] = (
            worth + goods.error * abs(worth) - own * lengths[place] * (1 - 4 * goods.error) + terms[1, item]
        )
    return float(gain)


@kernel(error_model="numpy")
def best_offset(
    values: Floats, amounts: Floats, among: Ints, least: float, most: float, nudge: float
) -> float:
    """A θ that makes the relaxation least for these terms. `nudge` is added to the limits to break a tie."""
    held = 0.0
    for item in among:
        held += amounts[item] * (values[item] > 0)
    if least + nudge <= held <= most + nudge:
        return 0.0
    ratios, sizes, count = np.empty(len(among)), np.empty(len(among)), 0
    for item in among:
        if amounts[item] > 0:
            ratios[count], sizes[count], count = values[item] / amounts[item], amounts[item], count + 1
    wanted, pivot = (most if held > most + nudge else least) + nudge, 0.0
    # Keep the side of a pivot on which the largest ratios add up to what is wanted.
    while count > 0:
        pivot, above, level = ratios[count // 2], 0.0, 0.0
        for q in range(count):
            above += sizes[q] * (ratios[q] > pivot)
            level += sizes[q] * (ratios[q] == pivot)
        if above < wanted <= above + level:
            return pivot
        upward, kept = above >= wanted, 0
        for q in range(count):
            ratio, size = ratios[q], sizes[q]
            ratios[kept], sizes[kept] = ratio, size
            kept += ratio > pivot if upward else ratio < pivot
        count, wanted = kept, wanted if upward else wanted - above - level
    return math.inf if wanted <= 0 else -math.inf


@kernel(error_model="numpy")
def _offsets(goods: Goods, room: Floats, held: Held, among: Ints, terms: Floats) -> tuple[float, float]:
    """A θ for size and one for load. Where both bind, the second is bracketed, and the first follows it."""
    rows, loads, rest = goods.amounts[0], goods.amounts[1], terms[4]
    fewest, most = room[0, 0] - held.rows, room[0, 1] - held.rows
    lightest, heaviest = room[1, 0] - held.load, room[1, 1] - held.load
    per_load = best_offset(terms[0], loads, among, lightest, heaviest, 0.0)
    best, chosen, below, above, stride = math.inf, (0.0, 0.0), -math.inf, math.inf, 0.0
    for turn in range(6):
        usable = abs(per_load) < 1e200 and (heaviest < math.inf if per_load > 0 else lightest > 0)
        per_load = per_load if usable else 0.0
        for item in among:
            rest[item] = terms[0, item] - per_load * loads[item]
        per_row = best_offset(rest, rows, among, fewest, most, 0.0)
        per_row = per_row if abs(per_row) < 1e200 else 0.0
        if (turn == 0 and per_row == 0) or (lightest <= 0 and heaviest == math.inf):
            return per_row, per_load
        roof = per_row * (most if per_row > 0 else fewest) + per_load * (
            heaviest if per_load > 0 else lightest
        )
        taken = spread = total = 0.0
        for item in among:
            surplus = rest[item] - per_row * rows[item]
            roof, taken = roof + max(surplus, 0.0), taken + loads[item] * (surplus >= 0)
            spread, total = spread + abs(surplus), total + loads[item]
        if roof < best:
            best, chosen = roof, (per_row, per_load)
        if taken > (lightest if per_load < 0 else heaviest):
            below = per_load
        elif per_load > 0 or taken < lightest:
            above = per_load
        else:
            break
        stride = 3 * stride if turn else spread / total
        per_load = (below + above) / 2
        if above - below == math.inf:
            per_load = below + stride if above == math.inf else above - stride
    return chosen


@kernel
def _charge(terms: Floats, item: int, amount: float, error: float) -> None:
    terms[0, item] -= amount - error * abs(amount)
    terms[2, item] += abs(amount)


@kernel
def tolls(
    goods: Goods, room: Floats, held: Held, items: Ints, among: Ints, counts: Ints, terms: Floats
) -> float:
    """Charge the open items for the groups and the limits. Returns what a set is given back."""
    error, members = goods.error, goods.members
    given = held.balance
    for item in among:
        terms[2, item], terms[3, item] = 0.0, 1.0
    # A triple with one item held costs its price if either of the others joins, so they may share it.
    for item in items:
        for place in range(goods.starts[item], goods.starts[item + 1]):
            group = goods.groups[place]
            price = goods.prices[group]
            if members[group, 3] < len(goods.weights):
                # Of a larger group, any two more cost the price, and so does the first if one is to spare.
                for other in members[group, : members.shape[1] * (counts[group] % 2)]:
                    if terms[3, other]:
                        _charge(terms, other, price / (2 * counts[group]), error)
            elif counts[group] == 1 and price < math.inf:
                slot = (members[group, 1] == item) + 2 * (members[group, 2] == item)
                one, other = members[group, (slot + 1) % 3], members[group, (slot + 2) % 3]
                part = min(max((price + terms[0, one] - terms[0, other]) / 2, 0.0), price)
                part = part if terms[3, one] == terms[3, other] else price * terms[3, one]
                _charge(terms, one, part, error)
                _charge(terms, other, price - part, error)
    thetas = _offsets(goods, room, held, among, terms)
    for measure in range(2):
        has, theta = held.load if measure else held.rows, thetas[measure]
        amounts, least, most = goods.amounts[measure], room[measure, 0], room[measure, 1]
        limit = most if theta > 0 else least
        if 0 < abs(theta) < 1e200 and limit < math.inf:
            given += theta * (limit - has) + error * abs(theta) * (limit + has)
            for item in among:
                _charge(terms, item, theta * amounts[item], error)
    # Any other group may charge two of its items up to its price, and give that back once.
    for item in among:
        for place in range(goods.starts[item], goods.starts[item + 1] if terms[0, item] > 0 else 0):
            group = goods.groups[place]
            best = second = len(goods.weights)
            for slot in range(members.shape[1] if counts[group] == 0 else 0):
                other = members[group, slot]
                if other == len(goods.weights):
                    break
                if terms[3, other] and terms[0, other] > terms[0, second]:
                    best, second = (other, best) if terms[0, other] > terms[0, best] else (best, other)
            amount = min(goods.prices[group], terms[0, second])
            if amount > 0:
                _charge(terms, best, amount, error)
                _charge(terms, second, amount, error)
                given, counts[group] = given + amount * (1 + error), -1
    # A zone that is yet to be reached gives a part of its bonus to each of its items, and the rest anyway.
    for zone in range(len(goods.bonuses)):
        part, inside = goods.bonuses[zone], False
        for item in among[: len(among) * (~held.zones >> zone & 1)]:
            if goods.zones[item] >> zone & 1:
                part, inside = min(part, max(0.0, -terms[0, item])), True
        for item in among[: len(among) * (inside and part > 0)]:
            _charge(terms, item, -part * (goods.zones[item] >> zone & 1), error)
        given += inside * (goods.bonuses[zone] * (1 + error) - part)
    for item in among:
        terms[3, item] = 0.0
        for place in range(goods.starts[item], goods.starts[item + 1]):
            counts[goods.groups[place]] = max(counts[goods.groups[place]], 0)
    return float(given)

"""A bound on the gain of one large cluster under limits, by a search on boxes. See docs/certificates.md.

Here an item's term is `duals[i] − weights[i] |centroid − y|²`, since an item may have no weight.
"""

import math
from typing import NamedTuple

import numpy as np

from mssc_dist.proof.items import Items
from mssc_dist.proof.limits import sets
from mssc_dist.proof.limits.set_bounds import Goods, best_offset
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel

_ROUNDOFF = 2.0**-53
_FEW_OPEN, _TRIAL_STEPS = 3, 2000.0

# A box is a table of these rows. At y = CENTRE + z, the settled items gain VALUE + 2 MOMENT·z − WEIGHT |z|²,
# and hold AMOUNT. SIZE bounds the magnitude of each term. They are settled for every θ from LEAST to MOST.
_LOWER, _UPPER, _CENTRE, _MOMENT, _TOTALS = range(5)
_WEIGHT, _VALUE, _AMOUNT, _SIZE, _LEAST, _MOST, _LEVELS = range(7)
# The rows of the items' terms over a box, and of what cliques charge them.
_LOW, _CENTRAL, _HIGH, _CHARGE = range(4)


class _Roof(NamedTuple):
    """The relaxation's bound over a box, with its margin; its height at the box's centre; and its θ."""

    bound: float
    margin: float
    central: float
    theta: float
    undecided: int


@kernel(error_model="numpy")
def bound_gain(items: Items, goods: Goods, measure: int, claim: sets.Claim, stop: Bools) -> float:
    """The threshold if the claim holds, or else a larger bound. Infinite once stopped.

    An offset θ prices the one `measure`. Where that leaves a box in doubt, its sets are searched.
    """
    threshold, (n, d) = claim.threshold, items.anchors.shape
    amounts, room = goods.amounts[measure], claim.room[measure].copy()
    room[1] = min(room[1], amounts.sum() * (1 + goods.error))
    terms, everyone = np.zeros((4, n)), np.arange(n)
    stack = [(_new_box(claim.lower, claim.upper), everyone)]
    while stack:
        if stop[0]:
            return math.inf
        box, among = stack.pop()
        _measure(items, box, among, terms)
        among = _settle(items, amounts, room, box, among, terms)
        roof = _relax(items, amounts, room, box, among, terms)
        if math.isnan(roof.bound):
            return math.inf
        if roof.bound <= threshold:
            continue
        axis = 0
        for other in range(d):
            if box[_UPPER, other] - box[_LOWER, other] > box[_UPPER, axis] - box[_LOWER, axis]:
                axis = other
        middle, slack = box[_CENTRE, axis], roof.bound - roof.central
        spent = slack <= 4 * roof.margin or not box[_LOWER, axis] < middle < box[_UPPER, axis]
        # Halving is slow once few items are in doubt, and of no use where the relaxation itself is too high.
        final = spent or slack < 1e-3 * (roof.central - threshold)
        if final or roof.undecided <= _FEW_OPEN:
            part = sets.Claim(
                claim.room, box[_LOWER, :d].copy(), box[_UPPER, :d].copy(), threshold, claim.anywhere
            )
            found = sets.bound_gain(goods, part, math.inf if final else _TRIAL_STEPS, stop)
            if final or found < math.inf:
                threshold = found
                continue
        twin = box.copy()
        box[_UPPER, axis] = twin[_LOWER, axis] = middle
        stack.append((twin, among))
        stack.append((box, among))
    return threshold


@kernel
def _new_box(lower: Floats, upper: Floats) -> Floats:
    box = np.zeros((5, max(len(lower), 7)))
    for axis in range(len(lower)):
        box[_LOWER, axis], box[_UPPER, axis] = lower[axis], upper[axis]
    return box


@kernel(inline="always")
def _way(items: Items, box: Floats, item: int, axis: int) -> float:
    return (items.anchors[item, axis] - box[_CENTRE, axis]) + items.residuals[item, axis]


@kernel
def _measure(items: Items, box: Floats, among: Ints, terms: Floats) -> None:
    """Move the moments to the centre of the box, and find each item's least, central and greatest term."""
    d, totals = items.anchors.shape[1], box[_TOTALS]
    half = np.empty(d)
    for axis in range(d):
        centre = (box[_LOWER, axis] + box[_UPPER, axis]) / 2
        step = centre - box[_CENTRE, axis]
        if totals[_WEIGHT] > 0:
            totals[_VALUE] += (2 * box[_MOMENT, axis] - totals[_WEIGHT] * step) * step
            box[_MOMENT, axis] -= totals[_WEIGHT] * step
        box[_CENTRE, axis] = centre
        half[axis] = max(box[_UPPER, axis] - centre, centre - box[_LOWER, axis]) * (1 + 8 * _ROUNDOFF)
    totals[_LEVELS] += 1
    for item in among:
        near = central = far = 0.0
        for axis in range(d):
            offset = abs(_way(items, box, item, axis))
            near += max(0.0, offset - half[axis]) ** 2
            central += offset**2
            far += (offset + half[axis]) ** 2
        worth, weight = items.duals[item], items.weights[item]
        blur = (2 * d + 32) * _ROUNDOFF
        terms[_LOW, item] = worth - weight * far * (1 + blur) - blur * abs(worth)
        terms[_HIGH, item] = worth - weight * near * (1 - blur) + blur * abs(worth)
        terms[_CENTRAL, item], terms[_CHARGE, item] = worth - weight * central, 0.0


@kernel(error_model="numpy")
def _open_range(amounts: Floats, box: Floats, terms: Floats) -> None:
    """Let θ go as far as could change any item's side."""
    least = most = 0.0
    for item in range(len(amounts)):
        if amounts[item] > 0:
            least, most = (
                min(least, terms[_LOW, item] / amounts[item]),
                max(most, terms[_HIGH, item] / amounts[item]),
            )
    box[_TOTALS, _LEAST], box[_TOTALS, _MOST] = max(2 * least - most, -1e280), min(2 * most - least, 1e280)


@kernel
def _settle(items: Items, amounts: Floats, room: Floats, box: Floats, among: Ints, terms: Floats) -> Ints:
    """Narrow the range of θ, which no bound relies on, and settle the items that keep to one side in it."""
    totals, starts = box[_TOTALS], items.clique_starts
    if totals[_LEVELS] == 1:
        _open_range(amounts, box, terms)
    least, most, tie = room[0] - totals[_AMOUNT], room[1] - totals[_AMOUNT], 1e-13 * room[1]
    free = among[starts[among] == starts[among + 1]] if len(items.members) else among
    low = best_offset(terms[_LOW], amounts, free, least, most, -tie)
    high = best_offset(terms[_HIGH], amounts, among, least, most, tie)
    low, high = min(max(low, totals[_LEAST]), totals[_MOST]), min(max(high, totals[_LEAST]), totals[_MOST])
    if high < low:
        low = high = 0.0 if high <= 0 <= low else (low + high) / 2
    totals[_LEAST], totals[_MOST] = low, high
    rest, count = np.empty(len(among), np.int64), 0
    for item in among:
        blur = 2 * _ROUNDOFF * max(-low, high) * amounts[item]
        if terms[_HIGH, item] + blur <= low * amounts[item]:
            continue
        if terms[_LOW, item] - blur < high * amounts[item] or starts[item] < starts[item + 1]:
            rest[count], count = item, count + 1
            continue
        totals[_WEIGHT] += items.weights[item]
        totals[_VALUE] += terms[_CENTRAL, item]
        totals[_AMOUNT] += amounts[item]
        totals[_SIZE] += 2 * abs(items.duals[item]) + abs(terms[_LOW, item])
        for axis in range(items.anchors.shape[1]):
            box[_MOMENT, axis] += items.weights[item] * _way(items, box, item, axis)
    return rest[:count]


@kernel
def _charge(items: Items, amounts: Floats, among: Ints, terms: Floats, theta: float) -> float:
    """Each clique pays a price >= 0 once, and charges it to its members. Returns the sum of the prices."""
    starts, surplus = items.member_starts, np.full(len(amounts), -math.inf)
    prices = np.zeros(len(starts) - 1)
    for item in among:
        surplus[item], terms[_CHARGE, item] = terms[_CENTRAL, item] - theta * amounts[item], 0.0
    for _ in range(4):
        for clique in range(len(prices)):
            best = second = -math.inf
            for item in items.members[starts[clique] : starts[clique + 1]]:
                best, second = max(best, surplus[item]), max(second, min(best, surplus[item]))
            change = max(-prices[clique], (best + second) / 2)
            prices[clique] += change
            for item in items.members[starts[clique] : starts[clique + 1]]:
                surplus[item] -= change
    paid = 0.0
    for clique in range(len(prices)):
        paid += prices[clique]
        for item in items.members[starts[clique] : starts[clique + 1]]:
            terms[_CHARGE, item] += prices[clique]
    return paid


@kernel(error_model="numpy")
def _summit(box: Floats, weight: float, moment: Floats) -> float:
    """The maximum over the box of 2 moment·z − weight |z|²."""
    value = 0.0
    for axis in range(len(moment)):
        centre, ideal = box[_CENTRE, axis], moment[axis] / weight if weight > 0 else 0.0
        step = min(max(ideal, box[_LOWER, axis] - centre), box[_UPPER, axis] - centre)
        value += (2 * moment[axis] - weight * step) * step
    return value


@kernel(error_model="numpy")
def _relax(items: Items, amounts: Floats, room: Floats, box: Floats, among: Ints, terms: Floats) -> _Roof:
    """Price the first measure and the cliques, and put a chord above each hinge."""
    (n, d), totals = items.anchors.shape, box[_TOTALS]
    least, most, paid, theta = room[0] - totals[_AMOUNT], room[1] - totals[_AMOUNT], 0.0, 0.0
    for turn in range(3 if len(items.members) else 1):
        values = terms[_CENTRAL] - terms[_CHARGE] if turn else terms[_CENTRAL]
        theta = best_offset(values, amounts, among, least, most, -1e-13 * room[1])
        theta = min(max(theta, totals[_LEAST]), totals[_MOST])
        if len(items.members):
            paid = _charge(items, amounts, among, terms, theta)
    limit = room[1] if theta > 0 else room[0]
    value = central = totals[_VALUE] + paid + theta * (limit - totals[_AMOUNT])
    size = totals[_SIZE] + paid + abs(theta) * (limit + totals[_AMOUNT])
    weight, moment, undecided = totals[_WEIGHT], box[_MOMENT, :d].copy(), 0
    for item in among:
        cost = terms[_CHARGE, item] + theta * amounts[item]
        low, high = terms[_LOW, item] - cost, terms[_HIGH, item] - cost
        magnitude = terms[_CHARGE, item] + abs(theta) * amounts[item]
        if high <= -4 * _ROUNDOFF * magnitude:
            continue
        size += 2 * abs(items.duals[item]) + abs(terms[_LOW, item]) + magnitude
        share = 1.0 if low >= 0 else max(high, 0.0) / (max(high, 0.0) - low)
        value += share * (terms[_CENTRAL, item] - cost - min(low, 0.0))
        central, undecided = central + max(0.0, terms[_CENTRAL, item] - cost), undecided + (low < 0)
        weight += share * items.weights[item]
        for axis in range(d):
            moment[axis] += share * items.weights[item] * _way(items, box, item, axis)
    margin = 5 * _ROUNDOFF * (n + len(items.members) + (d + 8) * totals[_LEVELS] + 32) * size
    return _Roof(value + _summit(box, weight, moment) + margin, margin, central, theta, undecided)

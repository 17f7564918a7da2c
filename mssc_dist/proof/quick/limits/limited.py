"""A bound on the gain of one large cluster under limits, by a search on boxes. See docs/certificates.md.

Here an item's term is `duals[i] − weights[i] |centroid − y|²`, since an item may have no weight. A set gains
W r² more at its centroid than at a place within r of it, so the terms at a box's centre are lifted by w r².
"""

import math
from typing import NamedTuple

import numpy as np

from mssc_dist.proof.quick.items import ROUNDOFF, Items
from mssc_dist.proof.quick.limits import sets
from mssc_dist.proof.quick.limits.offsets import (
    CENTRAL,
    CHARGE,
    HIGH,
    LOW,
    Open,
    best_part,
    charge,
    lowest_gain,
    range_end,
)
from mssc_dist.proof.quick.limits.set_bounds import Goods
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel

_FEW_OPEN, _TRIAL_STEPS = 3, 2000.0

# A box is a table of these rows. At y = CENTRE + z, the settled items gain VALUE + 2 MOMENT·z − WEIGHT |z|²,
# and hold AMOUNT. SIZE bounds the magnitude of each term. They are settled for every θ from LEAST to MOST.
# REACH is r², and OPEN the weight of the other items.
_LOWER, _UPPER, _CENTRE, _MOMENT, _TOTALS = range(5)
_WEIGHT, _VALUE, _AMOUNT, _SIZE, _LEAST, _THETA, _MOST, _LEVELS, _REACH, _OPEN = range(10)


class _Roof(NamedTuple):
    """The relaxation's bound over a box, with its margin, and how much of it may be for the box's width."""

    bound: float
    margin: float
    slack: float


@kernel(error_model="numpy")
def bound_gain(
    items: Items, goods: Goods, measure: int, cuts: tuple[Ints, Ints, Floats], claim: sets.Claim, stop: Bools
) -> float:
    """The threshold if the claim holds, or else a larger bound. Infinite once stopped.

    An offset θ prices the one `measure`. Where that leaves a box in doubt, its sets are searched. `cuts` has
    the items in no cut, and disjoint triples with their prices. No triple meets a clique.
    """
    threshold, (n, d), (plain, triples, prices) = claim.threshold, items.anchors.shape, cuts
    amounts, terms, box = goods.amounts[measure], np.zeros((4, n)), np.zeros((5, max(d, _OPEN + 1)))
    least, most = claim.room[measure, 0], min(claim.room[measure, 1], amounts.sum() * (1 + goods.error))
    for axis in range(d):
        box[_LOWER, axis], box[_UPPER, axis] = claim.lower[axis], claim.upper[axis]
    stack, futile, turn = [(box, plain, np.arange(len(prices)))], 0.0, _TRIAL_STEPS
    while stack:
        if stop[0]:
            return math.inf
        box, plain, listed = stack.pop()
        totals = box[_TOTALS]
        among = Open(plain, listed, triples, prices, amounts, least - totals[_AMOUNT], most - totals[_AMOUNT])
        _measure(items, box, among, terms)
        roof = _relax(items, box, among, terms, threshold)
        if math.isnan(roof.bound):
            return math.inf
        if roof.bound <= threshold:
            continue
        plain, listed = _settle(items, box, among, terms)
        axis = 0
        for other in range(d):
            if box[_UPPER, other] - box[_LOWER, other] > box[_UPPER, axis] - box[_LOWER, axis]:
                axis = other
        middle = box[_CENTRE, axis]
        spent = roof.slack <= 4 * roof.margin or not box[_LOWER, axis] < middle < box[_UPPER, axis]
        # Halving is of no use where the relaxation itself is too high.
        loose = roof.slack < roof.bound - threshold
        futile += (len(plain) + 3 * len(listed)) / n if loose else 0.0
        if futile > turn:
            # Such boxes multiply with the axes, so the search on sets gets as much work for the whole claim.
            whole = sets.Claim(claim.room, claim.lower, claim.upper, threshold, claim.anywhere)
            found, turn = sets.bound_gain(goods, whole, turn, stop), 2 * turn
            if found < math.inf:
                return float(found)
        final = spent or roof.slack < 1e-3 * (roof.bound - threshold)
        if final or (loose and len(plain) + len(listed) <= _FEW_OPEN):
            part = sets.Claim(
                claim.room, box[_LOWER, :d].copy(), box[_UPPER, :d].copy(), threshold, claim.anywhere
            )
            found = sets.bound_gain(goods, part, math.inf if final else _TRIAL_STEPS, stop)
            if final or found < math.inf:
                threshold = found
                continue
        twin = box.copy()
        box[_UPPER, axis] = twin[_LOWER, axis] = middle
        stack.append((twin, plain, listed))
        stack.append((box, plain, listed))
    return threshold


@inlined
def _way(items: Items, box: Floats, item: int, axis: int) -> float:
    return float((items.anchors[item, axis] - box[_CENTRE, axis]) + items.residuals[item, axis])


@inlined
def _member(among: Open, place: int) -> int:
    """The open items are numbered with the plain ones first."""
    cut, slot = divmod(place - len(among.plain), 3)
    return int(among.plain[place] if cut < 0 else among.triples[among.cuts[cut], slot])


@kernel
def _measure(items: Items, box: Floats, among: Open, terms: Floats) -> None:
    """Move the moments to the centre of the box, and find the open items' terms, rounded outwards."""
    d, totals = items.anchors.shape[1], box[_TOTALS]
    half, blur, reach = np.empty(d), (2 * d + 32) * ROUNDOFF, 0.0
    for axis in range(d):
        centre = (box[_LOWER, axis] + box[_UPPER, axis]) / 2
        step = centre - box[_CENTRE, axis]
        if totals[_WEIGHT] > 0:
            totals[_VALUE] += (2 * box[_MOMENT, axis] - totals[_WEIGHT] * step) * step
            box[_MOMENT, axis] -= totals[_WEIGHT] * step
        box[_CENTRE, axis] = centre
        half[axis] = max(box[_UPPER, axis] - centre, centre - box[_LOWER, axis]) * (1 + 8 * ROUNDOFF)
        reach += half[axis] ** 2 * (1 + 2 * blur)
    totals[_LEVELS], totals[_REACH], totals[_OPEN] = totals[_LEVELS] + 1, reach, 0.0
    for place in range(len(among.plain) + 3 * len(among.cuts)):
        item, near, central, far = _member(among, place), 0.0, 0.0, 0.0
        for axis in range(d):
            offset = abs(_way(items, box, item, axis))
            near += max(0.0, offset - half[axis]) ** 2
            central += offset**2
            far += (offset + half[axis]) ** 2
        worth, weight = items.duals[item], items.weights[item]
        terms[LOW, item] = worth - blur * abs(worth) - weight * far * (1 + blur)
        terms[HIGH, item] = worth + 2 * blur * abs(worth) + weight * (reach - near * (1 - 2 * blur))
        terms[CENTRAL, item] = worth + blur * abs(worth) + weight * (reach - central * (1 - blur))
        totals[_OPEN] += weight
    if totals[_LEVELS] == 1:
        _open_range(among, totals, terms)


@inner
def _open_range(among: Open, totals: Floats, terms: Floats) -> None:
    """Let θ go as far as could change any item's side."""
    amounts, least, most, dearest, total = among.amounts, 0.0, 0.0, 0.0, 1.0
    for price in among.prices:
        dearest = max(dearest, price)
    for item in range(len(amounts)):
        if amounts[item] > 0:
            least = min(least, (terms[LOW, item] - dearest) / amounts[item])
            most, total = max(most, terms[HIGH, item] / amounts[item]), total + amounts[item]
    totals[_LEAST] = max(2 * least - most, -1e280 / total) if among.least > 0 else 0.0
    totals[_MOST] = min(2 * most - least, 1e280 / total)


@kernel(error_model="numpy")
def _relax(items: Items, box: Floats, among: Open, terms: Floats, threshold: float) -> _Roof:
    """Price the measure and the cliques."""
    (n, d), totals, linked = items.anchors.shape, box[_TOTALS], len(items.members) > 0
    error = 5 * ROUNDOFF * (n + len(items.members) + (d + 8) * totals[_LEVELS] + 32)
    base, width = totals[_VALUE] + totals[_WEIGHT] * totals[_REACH], totals[_WEIGHT] + totals[_OPEN]
    width, paid, gain, doubt = width * totals[_REACH], 0.0, 0.0, 0.0
    for _ in range(3 if linked else 1):
        paid = charge(items, among.amounts, among.plain, terms, totals[_THETA]) if linked else 0.0
        values = terms[CENTRAL] - terms[CHARGE] if linked else terms[CENTRAL]
        span, enough = (totals[_LEAST], totals[_THETA], totals[_MOST]), threshold - base - paid
        enough -= 2 * error * (totals[_SIZE] + abs(enough))
        totals[_THETA], gain, doubt = lowest_gain(among, values, *span, enough, 0.05 * width)
    theta = totals[_THETA]
    limit = (among.most if theta > 0 else among.least) + 2 * totals[_AMOUNT]
    # An item that gains, or nearly does, is off by a share of this.
    size = totals[_SIZE] + abs(gain) + abs(base) + 4 * paid + 2 * abs(theta) * limit
    for place in range(len(among.plain) + 3 * len(among.cuts)):
        item = _member(among, place)
        if terms[HIGH, item] + error * abs(terms[HIGH, item]) >= theta * among.amounts[item]:
            size += abs(terms[CENTRAL, item]) + terms[CHARGE, item] + abs(theta) * among.amounts[item]
    return _Roof(base + gain + paid + error * size, error * size, width + doubt)


@inlined
def _hold(items: Items, box: Floats, amounts: Floats, item: int, terms: Floats) -> None:
    totals, weight = box[_TOTALS], items.weights[item]
    totals[_WEIGHT] += weight
    totals[_VALUE] += terms[CENTRAL, item] - weight * totals[_REACH]
    totals[_AMOUNT] += amounts[item]
    totals[_SIZE] += 2 * abs(items.duals[item]) + abs(terms[LOW, item]) + abs(terms[HIGH, item])
    for axis in range(items.anchors.shape[1]):
        box[_MOMENT, axis] += weight * _way(items, box, item, axis)


@inlined
def _extremes(terms: Floats, amounts: Floats, item: int, totals: Floats) -> tuple[float, float]:
    """The least and the most that an item can gain in the box, for any θ in its range."""
    low, high = totals[_LEAST] * amounts[item], totals[_MOST] * amounts[item]
    blur = 4 * ROUNDOFF * max(-low, high)
    return terms[LOW, item] - high - blur, terms[HIGH, item] - low + blur


@kernel
def _settle(items: Items, box: Floats, among: Open, terms: Floats) -> tuple[Ints, Ints]:
    """Narrow the range of θ, which no bound relies on, and settle what keeps to one side in it."""
    totals, starts, amounts, theta = box[_TOTALS], items.clique_starts, among.amounts, box[_TOTALS, _THETA]
    for item in among.plain[: len(among.plain) if len(items.members) else 0]:
        # A rival may keep it out, whatever it would gain.
        terms[LOW, item] = -math.inf if starts[item] < starts[item + 1] else terms[LOW, item]
    totals[_LEAST] = range_end(among, terms[LOW], theta, totals[_LEAST])
    totals[_MOST] = range_end(among, terms[HIGH], theta, totals[_MOST])
    plain, cuts, count, kept = np.empty_like(among.plain), np.empty_like(among.cuts), 0, 0
    for item in among.plain:
        low, high = _extremes(terms, amounts, item, totals)
        if low >= 0:
            _hold(items, box, amounts, item, terms)
        elif high > 0:
            plain[count], count = item, count + 1
    lefts = np.empty(3)
    for cut in among.cuts:
        triple, price = among.triples[cut], among.prices[cut]
        for slot in range(3):
            lefts[slot] = terms[CENTRAL, triple[slot]] - theta * amounts[triple[slot]]
        bits = best_part(lefts[0], lefts[1], lefts[2], price)[1]
        # If the same part is best with its items at their least and the others at their most, it always is.
        for slot in range(3):
            low, high = _extremes(terms, amounts, triple[slot], totals)
            lefts[slot] = low if bits >> slot & 1 else high
        gain, still = best_part(lefts[0], lefts[1], lefts[2], price)
        if still != bits:
            cuts[kept], kept = cut, kept + 1
            continue
        due = price if bits & (bits - 1) else 0.0
        totals[_VALUE], totals[_SIZE] = totals[_VALUE] - due, totals[_SIZE] + gain + due
        for slot in range(3):
            if bits >> slot & 1:
                _hold(items, box, amounts, triple[slot], terms)
    return plain[:count], cuts[:kept]

"""Bounds on the gain of one cluster by a search on boxes of centres. See docs/certificates.md.

One search is for conflicts and one for cuts. They share a file with the code for a box, because Numba's cache
misses an edit to a callee in another file.
"""

import math

import numpy as np

from mssc_dist.proof.items import Items
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel

_ROUNDOFF = 2.0**-53
_SWEEPS = 6
_FEW = 16

# A box is one table of these rows, so that a split costs one allocation. At y = CENTRE + z, what is settled
# gains at most VALUE + 2 MOMENT·z − WEIGHT |z|², and SIZE bounds the magnitude of each term.
_LOWER, _UPPER, _CENTRE, _MOMENT, _TOTALS = range(5)
_WEIGHT, _VALUE, _SIZE, _ROUNDINGS = range(4)
# The columns of an item's term over a box. One reused table keeps the inner loop fast.
_LEAST, _CENTRAL, _GREATEST, _MAGNITUDE = range(4)


@kernel
def _new_box(lower: Floats, upper: Floats) -> Floats:
    box = np.zeros((5, max(len(lower), 4)))
    for axis in range(len(lower)):
        box[_LOWER, axis], box[_UPPER, axis] = lower[axis], upper[axis]
    return box


@kernel(inline="always")
def _recentre(box: Floats, d: int) -> None:
    """Move the moments to the centre of the box."""
    for axis in range(d):
        centre = (box[_LOWER, axis] + box[_UPPER, axis]) / 2
        step = centre - box[_CENTRE, axis]
        box[_TOTALS, _VALUE] += (2 * box[_MOMENT, axis] - box[_TOTALS, _WEIGHT] * step) * step
        box[_MOMENT, axis] -= box[_TOTALS, _WEIGHT] * step
        box[_CENTRE, axis] = centre
    box[_TOTALS, _ROUNDINGS] += d + 8


@kernel(inline="always")
def _half_width(lower: float, centre: float, upper: float) -> float:
    return max(upper - centre, centre - lower) * (1 + 8 * _ROUNDOFF)


@kernel(inline="always")
def _squares(offset: float, half: float) -> tuple[float, float, float]:
    """Along one axis, an item's squared distance to the box, to its centre, and to its far side."""
    return max(0.0, abs(offset) - half) ** 2, offset**2, (abs(offset) + half) ** 2


@kernel(inline="always")
def _peak(box: Floats, weight: float, value: float, moment: Floats) -> float:
    """The maximum over the box of value + 2 (moment + MOMENT)·z − weight |z|²."""
    for axis in range(len(moment) if weight > 0 else 0):
        pull, centre = moment[axis] + box[_MOMENT, axis], box[_CENTRE, axis]
        step = min(max(pull / weight, box[_LOWER, axis] - centre), box[_UPPER, axis] - centre)
        value += (2 * pull - weight * step) * step
    return value


@kernel(inline="always")
def _halving(box: Floats, d: int) -> tuple[int, float, bool]:
    """The longest axis, its middle, and whether both halves would be smaller than the box."""
    axis = 0
    for other in range(d):
        if box[_UPPER, other] - box[_LOWER, other] > box[_UPPER, axis] - box[_LOWER, axis]:
            axis = other
    middle = (box[_LOWER, axis] + box[_UPPER, axis]) / 2
    return axis, middle, box[_LOWER, axis] < middle < box[_UPPER, axis]


@kernel(inline="always")
def _overshoot(bound: float, wanted: float) -> float:
    """The threshold once the claim has failed. Overshooting spares a slow crawl up to the true maximum."""
    return bound + (bound - wanted) / 16


@kernel(error_model="numpy")
def bound_gain(items: Items, lower: Floats, upper: Floats, threshold: float, stop: Bools) -> float:
    """`threshold` (>= 0) if no gain in the box exceeds it, or else a larger bound. Infinite once stopped."""
    wanted, (n, d) = threshold, items.anchors.shape
    # A box's open items are order[:count]. It only permutes those, so its twin finds the same set.
    order, scratch, box = np.arange(n), np.empty((3, d)), _new_box(lower, upper)
    prices, charges = np.zeros(len(items.member_starts) - 1), np.full(n if len(items.members) else 0, -1.0)
    stack = [(box, n, -1)]
    while stack:
        if stop[0]:
            return math.inf
        box, count, taken = stack.pop()
        if taken >= 0:
            count = _admit(items, box, order, count, taken)
            if count < 0:
                continue
        _recentre(box, d)
        if taken >= 0:
            _take(items, box, taken)
        paid, contested, doubt = 0.0, -1, 0.0
        if len(prices):
            paid, contested, doubt = _charge(items, box, order[:count], prices, charges)
        count, bound, central = _relax(items, box, order[:count], charges, paid, scratch)
        if bound <= threshold:
            continue
        if math.isnan(bound):
            return math.inf
        if count == 0:
            threshold = _overshoot(bound, wanted)
            continue
        if box[_TOTALS, _WEIGHT] == 0:
            _shrink(items, box, order[:count])
        axis, middle, divisible = _halving(box, d)
        # Branch on an item where that is quicker, or where no smaller box would help.
        place = -1
        if count <= 2 * d - 4 or not divisible:
            place = count - 1
        if contested >= 0 and (count <= _FEW or bound - central < max(doubt, central - threshold)):
            for other in range(count):
                place = other if order[other] == contested else place
        twin = box.copy()
        if place < 0:
            box[_UPPER, axis] = twin[_LOWER, axis] = middle
        else:
            count -= 1
            order[place], order[count] = order[count], order[place]
        taken = -1 if place < 0 else int(order[count])
        stack.append((twin, count, -1))
        stack.append((box, count, taken))
    return threshold


@kernel(error_model="numpy")
def _relax(
    items: Items, box: Floats, among: Ints, charges: Floats, paid: float, scratch: Floats
) -> tuple[int, float, float]:
    """Settle the items that the box decides, and replace each other's hinge by its chord.

    Returns how many stay open at the front of `among`, a bound over the box, and one for its centre alone.
    """
    anchors, residuals, d = items.anchors, items.residuals, items.anchors.shape[1]
    half, offsets, moment = scratch[0], scratch[1], scratch[2]
    for axis in range(d):
        half[axis] = _half_width(box[_LOWER, axis], box[_CENTRE, axis], box[_UPPER, axis])
        moment[axis] = 0.0
    weight, value, size, at_centre, kept = 0.0, paid, paid, paid, 0
    for place, item in enumerate(among):
        near, central, far, share, dual = 0.0, 0.0, 0.0, items.weights[item], items.duals[item]
        for axis in range(d):
            offsets[axis] = offset = (anchors[item, axis] - box[_CENTRE, axis]) + residuals[item, axis]
            to_box, to_centre, to_side = _squares(offset, half[axis])
            near, central, far = near + to_box, central + to_centre, far + to_side
        if near >= dual:
            continue
        has_rival = len(charges) > 0 and charges[item] >= 0
        if far <= dual and not has_rival:
            for axis in range(d):
                box[_MOMENT, axis] += share * offsets[axis]
            box[_TOTALS, _WEIGHT] += share
            box[_TOTALS, _VALUE] += share * (dual - central)
            box[_TOTALS, _SIZE] += share * dual
            box[_TOTALS, _ROUNDINGS] += 1
            continue
        among[place], among[kept] = among[kept], item
        kept += 1
        size += share * dual
        if has_rival and (dual := dual - charges[item] / share) <= near:
            continue
        at_centre += share * max(0.0, dual - central)
        if far > dual:
            share *= (dual - near) / (far - near)
        weight += share
        value += share * (max(far, dual) - central)
        for axis in range(d):
            moment[axis] += share * offsets[axis]
    weight += box[_TOTALS, _WEIGHT]
    value += box[_TOTALS, _VALUE] - (0.0 if kept else paid)
    value = _peak(box, weight, value, moment)
    roundings = box[_TOTALS, _ROUNDINGS] + kept + (len(items.members) if paid else 0) + 4 * d + 32
    margin = 5 * _ROUNDOFF * roundings * (size + box[_TOTALS, _SIZE])
    return kept, value + margin, at_centre + box[_TOTALS, _VALUE]


@kernel
def _take(items: Items, box: Floats, item: int) -> None:
    """Add an item to S."""
    weight, dual, central, far = items.weights[item], items.duals[item], 0.0, 0.0
    for axis in range(items.anchors.shape[1]):
        offset = (items.anchors[item, axis] - box[_CENTRE, axis]) + items.residuals[item, axis]
        box[_MOMENT, axis] += weight * offset
        central += offset**2
        far += (abs(offset) + (box[_UPPER, axis] - box[_LOWER, axis])) ** 2
    box[_TOTALS, _WEIGHT] += weight
    box[_TOTALS, _VALUE] += weight * (dual - central)
    box[_TOTALS, _SIZE] += weight * max(dual, far)


@kernel
def _shrink(items: Items, box: Floats, among: Ints) -> None:
    """Cut the box down to the part that faces these items: moving y there brings it nearer to each."""
    for axis in range(items.anchors.shape[1]):
        least, most = math.inf, -math.inf
        for item in among:
            position = items.anchors[item, axis] + items.residuals[item, axis]
            blur = 4 * _ROUNDOFF * abs(position) if items.residuals[item, axis] else 0.0
            least, most = min(least, position - blur), max(most, position + blur)
        lower, upper = box[_LOWER, axis], box[_UPPER, axis]
        box[_LOWER, axis], box[_UPPER, axis] = min(max(least, lower), upper), min(max(most, lower), upper)


@kernel
def _admit(items: Items, box: Floats, order: Ints, count: int, taken: int) -> int:
    """Keep the items, and the part of the box, that go with `taken` being in S. Negative if no part does."""
    anchors, residuals, radius = items.anchors, items.residuals, math.sqrt(items.duals[taken])
    for axis in range(anchors.shape[1]):
        anchor, residual = anchors[taken, axis], residuals[taken, axis]
        box[_LOWER, axis] = max(box[_LOWER, axis], np.nextafter(anchor + (residual - radius), -math.inf))
        box[_UPPER, axis] = min(box[_UPPER, axis], np.nextafter(anchor + (residual + radius), math.inf))
        if box[_LOWER, axis] > box[_UPPER, axis]:
            return -1
    rival, kept = np.zeros(len(order) if len(items.members) else 0, np.bool_), 0
    for clique in items.cliques[items.clique_starts[taken] : items.clique_starts[taken + 1]]:
        for item in items.members[items.member_starts[clique] : items.member_starts[clique + 1]]:
            rival[item] = True
    for place, item in enumerate(order[:count]):
        apart = math.inf if len(rival) and rival[item] else 0.0
        for axis in range(anchors.shape[1]):
            way = anchors[item, axis] - anchors[taken, axis]
            apart += (way + (residuals[item, axis] - residuals[taken, axis])) ** 2
        if apart < (radius + math.sqrt(items.duals[item])) ** 2:
            order[place], order[kept] = order[kept], item
            kept += 1
    if box[_TOTALS, _WEIGHT] == 0:
        # `taken` waits at order[count], and goes back there.
        order[kept], order[count] = order[count], order[kept]
        _shrink(items, box, order[: kept + 1])
        order[kept], order[count] = order[count], order[kept]
    return kept


@kernel(error_model="numpy")
def _charge(
    items: Items, box: Floats, among: Ints, prices: Floats, charges: Floats
) -> tuple[float, int, float]:
    """Relax the conflicts: each clique pays a price >= 0 once, and charges it to each of its members in S.

    Any prices give a bound; these suit the box's centre. An item without an open rival gets the charge -1.
    Returns the sum of the prices, the item that they leave most in doubt, and how much.
    """
    surplus, opened = np.full(len(charges), -math.inf), np.zeros(len(prices), np.int64)
    active = []
    for item in among:
        value, charges[item] = items.duals[item], -1.0
        for axis in range(items.anchors.shape[1]):
            value -= ((items.anchors[item, axis] - box[_CENTRE, axis]) + items.residuals[item, axis]) ** 2
        surplus[item] = items.weights[item] * value
        for clique in items.cliques[items.clique_starts[item] : items.clique_starts[item + 1]]:
            opened[clique] += 1
            if opened[clique] == 2:
                active.append(clique)
    paid = 0.0
    for sweep in range(_SWEEPS):
        for clique in active:
            members = items.members[items.member_starts[clique] : items.member_starts[clique + 1]]
            change = prices[clique]
            if sweep:
                best = second = -math.inf
                for item in members:
                    best, second = max(best, surplus[item]), max(second, min(best, surplus[item]))
                change = max(-prices[clique], (best + second) / 2)
                prices[clique] += change
            for item in members:
                surplus[item] -= change
            if sweep == _SWEEPS - 1:
                paid += prices[clique]
                for item in members:
                    charges[item] = max(charges[item], 0.0) + prices[clique]
    contested, most = -1, 0.0
    for item in among:
        doubt = charges[item] / (1 + 30 * abs(surplus[item] / charges[item]))
        if doubt > most:
            contested, most = item, doubt
    return paid, contested, most


@kernel(error_model="numpy")
def bound_gain_under_cuts(
    items: Items, bundles: Ints, prices: Floats, lower: Floats, upper: Floats, threshold: float, stop: Bools
) -> float:
    """`threshold` (>= 0) if no gain in the box exceeds it, or else a larger bound. Conflicts are ignored."""
    wanted, d = threshold, len(lower)
    order, box = np.arange(len(bundles)), _new_box(lower, upper)
    terms, offsets, moment = np.empty((3, 4)), np.empty((3, d)), np.empty(d)
    stack = [(box, len(bundles))]
    while stack:
        if stop[0]:
            return math.inf
        box, count = stack.pop()
        _recentre(box, d)
        totals, moment[:] = box[_TOTALS], 0.0
        weight, value, size, kept = 0.0, 0.0, 0.0, 0
        for place in range(count):
            at = order[place]
            _measure(items, bundles[at], box, terms, offsets)
            chosen, central, regret, magnitude = _choose(terms, prices[at])
            settled = regret <= 16 * _ROUNDOFF * magnitude
            for member in range(3):
                if chosen >> member & 1:
                    share = items.weights[bundles[at, member]]
                    totals[_WEIGHT] += share * settled
                    weight += share * (not settled)
                    for axis in range(d):
                        box[_MOMENT, axis] += share * offsets[member, axis] * settled
                        moment[axis] += share * offsets[member, axis] * (not settled)
            if settled:
                totals[_VALUE] += central + regret
                totals[_SIZE] += magnitude
                totals[_ROUNDINGS] += 3 * (magnitude > 0)
            else:
                value, size = value + central + regret, size + magnitude
                order[place], order[kept] = order[kept], at
                kept += 1
        value = _peak(box, weight + totals[_WEIGHT], value + totals[_VALUE], moment)
        margin = 5 * _ROUNDOFF * (totals[_ROUNDINGS] + 3 * kept + 4 * d + 64) * (size + totals[_SIZE])
        bound = value + margin
        if bound <= threshold:
            continue
        if math.isnan(bound):
            return math.inf
        longest, middle, divisible = _halving(box, d)
        if kept == 0 or not divisible:
            threshold = _overshoot(bound, wanted)
            continue
        twin = box.copy()
        box[_UPPER, longest] = twin[_LOWER, longest] = middle
        stack.append((twin, kept))
        stack.append((box, kept))
    return threshold


@kernel(inline="always")
def _measure(items: Items, members: Ints, box: Floats, terms: Floats, offsets: Floats) -> None:
    """Each member's least, central and greatest term in the box, and the magnitude of those."""
    for member in range(3):
        item = members[member]
        if item < 0:
            terms[member, _LEAST] = terms[member, _CENTRAL] = 0.0
            terms[member, _GREATEST] = terms[member, _MAGNITUDE] = 0.0
            continue
        near, central, far, weight, dual = 0.0, 0.0, 0.0, items.weights[item], items.duals[item]
        for axis in range(offsets.shape[1]):
            centre = box[_CENTRE, axis]
            offset = (items.anchors[item, axis] - centre) + items.residuals[item, axis]
            offsets[member, axis] = offset
            half = _half_width(box[_LOWER, axis], centre, box[_UPPER, axis])
            to_box, to_centre, to_side = _squares(offset, half)
            near, central, far = near + to_box, central + to_centre, far + to_side
        terms[member, _LEAST], terms[member, _CENTRAL] = weight * (dual - far), weight * (dual - central)
        terms[member, _GREATEST] = weight * (dual - near)
        terms[member, _MAGNITUDE] = weight * (max(dual, far) if central < dual else dual * (near < dual))


@kernel(inline="always")
def _choose(terms: Floats, price: float) -> tuple[int, float, float, float]:
    """The best subset (as bits) at the centre, its value there, and the most that another beats it by.

    Also returns the magnitude of those sums.
    """
    chosen, central, regret = 0, 0.0, 0.0
    magnitude = terms[0, _MAGNITUDE] + terms[1, _MAGNITUDE] + terms[2, _MAGNITUDE]
    if magnitude == 0:
        return 0, 0.0, 0.0, 0.0
    # Subsets 1, 2 and 4 have one member, and pay nothing.
    subsets = 2 if terms[1, _MAGNITUDE] == terms[2, _MAGNITUDE] == 0 else 8
    for subset in range(1, subsets):
        value = -price * (subset & (subset - 1) > 0)
        for member in range(3):
            value += terms[member, _CENTRAL] * (subset >> member & 1)
        if value > central:
            chosen, central = subset, value
    for subset in range(subsets):
        lead = price * ((chosen & (chosen - 1) > 0) - (subset & (subset - 1) > 0))
        for member in range(3):
            lead += terms[member, _GREATEST] * ((subset & ~chosen) >> member & 1)
            lead -= terms[member, _LEAST] * ((chosen & ~subset) >> member & 1)
        regret = max(regret, lead)
    return chosen, central, regret, magnitude + min(price, 2 * magnitude)

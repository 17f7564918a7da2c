"""A bound on the gain of one cluster by a search on boxes of centres. See docs/certificates.md."""

import math

import numpy as np

from mssc_dist.proof.quick.items import ROUNDOFF, Items, reprice
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel

_SWEEPS = 5
_FEW = 16

# A box is one table of these rows, so that a split costs one allocation. At y = CENTRE + z, what is settled
# gains at most VALUE + 2 MOMENT·z − WEIGHT |z|², and SIZE bounds the magnitude of each term.
_LOWER, _UPPER, _CENTRE, _MOMENT, _TOTALS = range(5)
_WEIGHT, _VALUE, _SIZE, _ROUNDINGS = range(4)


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


@kernel(error_model="numpy")
def bound_gain(items: Items, lower: Floats, upper: Floats, threshold: float, stop: Bools) -> float:
    """`threshold` (>= 0) if no gain in the box exceeds it, or else a larger bound. Infinite once stopped."""
    wanted, (n, d) = threshold, items.anchors.shape
    # A box's open items are order[:count]. It only permutes those, so its twin finds the same set.
    order, scratch, box = np.arange(n), np.empty((3, d)), np.zeros((5, max(d, 4)))
    for axis in range(d):
        box[_LOWER, axis], box[_UPPER, axis] = lower[axis], upper[axis]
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
            # The claim fails. Overshooting spares a slow crawl up to the true maximum.
            threshold = bound + (bound - wanted) / 16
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
        centre = box[_CENTRE, axis]
        half[axis] = max(box[_UPPER, axis] - centre, centre - box[_LOWER, axis]) * (1 + 8 * ROUNDOFF)
        moment[axis] = 0.0
    weight, value, size, at_centre, kept = 0.0, paid, paid, paid, 0
    for place, item in enumerate(among):
        near, central, far, share, dual = 0.0, 0.0, 0.0, items.weights[item], items.duals[item]
        for axis in range(d):
            offsets[axis] = offset = (anchors[item, axis] - box[_CENTRE, axis]) + residuals[item, axis]
            near += max(0.0, abs(offset) - half[axis]) ** 2
            central += offset**2
            far += (abs(offset) + half[axis]) ** 2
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
    margin = 5 * ROUNDOFF * roundings * (size + box[_TOTALS, _SIZE])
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
            blur = 4 * ROUNDOFF * abs(position) if items.residuals[item, axis] else 0.0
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
    # Prices start where the last box left them.
    for clique in active:
        for item in items.members[items.member_starts[clique] : items.member_starts[clique + 1]]:
            surplus[item] -= prices[clique]
    for _ in range(_SWEEPS):
        for clique in active:
            reprice(items, clique, prices, surplus)
    paid = 0.0
    for clique in active:
        paid += prices[clique]
        for item in items.members[items.member_starts[clique] : items.member_starts[clique + 1]]:
            charges[item] = max(charges[item], 0.0) + prices[clique]
    contested, most = -1, 0.0
    for item in among:
        doubt = charges[item] / (1 + 30 * abs(surplus[item] / charges[item]))
        if doubt > most:
            contested, most = item, doubt
    return paid, contested, most

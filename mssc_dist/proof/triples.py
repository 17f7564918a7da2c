"""A bound on the gain of one cluster that pays for triple cuts. See docs/certificates.md."""

import math

import numpy as np
from numba import njit

from mssc_dist.proof.items import Items
from mssc_dist.support.arrays import Bools, Floats, Ints

_ROUNDOFF = 2.0**-53

# A box is a table of these rows. At y = CENTRE + z, the settled bundles gain at most
# VALUE + 2 MOMENT·z − WEIGHT |z|², and SIZE bounds the magnitude of each term.
_LOWER, _UPPER, _CENTRE, _MOMENT, _TOTALS = range(5)
_WEIGHT, _VALUE, _SIZE, _ROUNDINGS = range(4)


def bundle(n: int, triples: Ints, prices: Floats) -> tuple[Ints, Floats]:
    """Disjoint triples, and each other item alone in a bundle whose second and third place hold -1."""
    alone = np.setdiff1d(np.arange(n), triples)
    singles = np.column_stack([alone, np.full((len(alone), 2), -1)])
    return np.concatenate([triples, singles]), np.concatenate([prices, np.zeros(len(alone))])


@njit(cache=True, nogil=True, error_model="numpy")
def bound_gain(
    items: Items, bundles: Ints, prices: Floats, lower: Floats, upper: Floats, threshold: float, stop: Bools
) -> float:
    """`threshold` (>= 0) if no gain in the box exceeds it, or else a larger bound. Conflicts are ignored."""
    wanted, d = threshold, len(lower)
    order, box = np.arange(len(bundles)), np.zeros((5, max(d, 4)))
    terms, offsets, moment = np.empty((3, 4)), np.empty((3, d)), np.empty(d)
    for axis in range(d):
        box[_LOWER, axis], box[_UPPER, axis] = lower[axis], upper[axis]
    stack = [(box, len(bundles))]
    while stack:
        if stop[0]:
            return math.inf
        box, count = stack.pop()
        totals, longest = box[_TOTALS], 0
        for axis in range(d):
            centre = (box[_LOWER, axis] + box[_UPPER, axis]) / 2
            step = centre - box[_CENTRE, axis]
            totals[_VALUE] += (2 * box[_MOMENT, axis] - totals[_WEIGHT] * step) * step
            box[_MOMENT, axis] -= totals[_WEIGHT] * step
            box[_CENTRE, axis], moment[axis] = centre, 0.0
            if box[_UPPER, axis] - box[_LOWER, axis] > box[_UPPER, longest] - box[_LOWER, longest]:
                longest = axis
        totals[_ROUNDINGS] += d + 8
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
        weight, value = weight + totals[_WEIGHT], value + totals[_VALUE]
        for axis in range(d if weight > 0 else 0):
            pull, centre = moment[axis] + box[_MOMENT, axis], box[_CENTRE, axis]
            step = min(max(pull / weight, box[_LOWER, axis] - centre), box[_UPPER, axis] - centre)
            value += (2 * pull - weight * step) * step
        margin = 5 * _ROUNDOFF * (totals[_ROUNDINGS] + 3 * kept + 4 * d + 64) * (size + totals[_SIZE])
        bound, middle = value + margin, box[_CENTRE, longest]
        if bound <= threshold:
            continue
        if kept == 0 or not box[_LOWER, longest] < middle < box[_UPPER, longest]:
            # The claim fails. Overshooting spares a slow crawl up to the true maximum.
            threshold = bound + (bound - wanted) / 16
            continue
        twin = box.copy()
        box[_UPPER, longest] = twin[_LOWER, longest] = middle
        stack.append((twin, kept))
        stack.append((box, kept))
    return threshold


@njit(cache=True, inline="always")
def _measure(items: Items, members: Ints, box: Floats, terms: Floats, offsets: Floats) -> None:
    """Each member's least, central and greatest term in the box, and the magnitude of those."""
    for member in range(3):
        item = members[member]
        if item < 0:
            terms[member, 0] = terms[member, 1] = terms[member, 2] = terms[member, 3] = 0.0
            continue
        near, central, far, weight, dual = 0.0, 0.0, 0.0, items.weights[item], items.duals[item]
        for axis in range(offsets.shape[1]):
            centre = box[_CENTRE, axis]
            half = max(box[_UPPER, axis] - centre, centre - box[_LOWER, axis]) * (1 + 8 * _ROUNDOFF)
            offsets[member, axis] = offset = (items.anchors[item, axis] - centre) + items.residuals[
                item, axis
            ]
            near += max(0.0, abs(offset) - half) ** 2
            central += offset**2
            far += (abs(offset) + half) ** 2
        terms[member, 0], terms[member, 1] = weight * (dual - far), weight * (dual - central)
        terms[member, 2] = weight * (dual - near)
        terms[member, 3] = weight * max(dual, far) if central < dual else weight * dual * (near < dual)


@njit(cache=True, inline="always")
def _choose(terms: Floats, price: float) -> tuple[int, float, float, float]:
    """The best subset (as bits) at the centre, its value there, and the most that another beats it by.

    Also returns the magnitude of those sums.
    """
    chosen, central, regret, magnitude = 0, 0.0, 0.0, terms[0, 3] + terms[1, 3] + terms[2, 3]
    if magnitude == 0:
        return 0, 0.0, 0.0, 0.0
    # Subsets 1, 2 and 4 have one member, and pay nothing.
    subsets = 2 if terms[1, 3] == terms[2, 3] == 0 else 8
    for subset in range(1, subsets):
        value = -price * (subset & (subset - 1) > 0)
        for member in range(3):
            value += terms[member, 1] * (subset >> member & 1)
        if value > central:
            chosen, central = subset, value
    for subset in range(subsets):
        lead = price * ((chosen & (chosen - 1) > 0) - (subset & (subset - 1) > 0))
        for member in range(3):
            lead += terms[member, 2] * ((subset & ~chosen) >> member & 1)
            lead -= terms[member, 0] * ((chosen & ~subset) >> member & 1)
        regret = max(regret, lead)
    return chosen, central, regret, magnitude + min(price, 2 * magnitude)

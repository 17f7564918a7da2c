"""The pricing heuristic."""

from typing import NamedTuple

import numpy as np

from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel

_MAX_STEPS = 40


class Points(NamedTuple):
    """Point i may not join `rivals[starts[i] : starts[i + 1]]`. The `ends` are those that have a rival."""

    positions: Floats
    weights: Floats
    duals: Floats
    starts: Ints
    rivals: Ints
    ends: Ints


@kernel(fastmath={"reassoc", "contract"})
def _distance(positions: Floats, i: int, centre: Floats) -> float:
    """No bound depends on this, so the sum may be reordered."""
    total = 0.0
    for t in range(len(centre)):
        total += (positions[i, t] - centre[t]) ** 2
    return total


@kernel
def _choose(terms: Floats, starts: Ints, rivals: Ints, ends: Ints, members: Bools) -> None:
    """The points with a positive term; of those in conflict, greedily the largest."""
    for i in range(len(terms)):
        members[i] = terms[i] > 0
    contested = [i for i in ends if members[i]]
    while contested:
        top = 0
        for q in range(len(contested)):
            top = q if terms[contested[q]] > terms[contested[top]] else top
        winner = contested[top]
        for arc in range(starts[winner], starts[winner + 1]):
            members[rivals[arc]] = False
        contested = [i for i in contested if members[i] and i != winner]


@kernel
def _shift(positions: Floats, i: int, share: float, centre: Floats) -> None:
    for t in range(len(centre)):
        centre[t] += share * (positions[i, t] - centre[t])


@kernel
def _recentre(points: Points, members: Bools, centre: Floats, singly: bool) -> None:
    """Go to the centroid of the members. Then if `singly`, let each point join or leave where that pays."""
    (positions, weights, duals, starts, rivals, _), weight = points, 0.0
    for i in range(len(weights)):
        if members[i]:
            weight += weights[i]
            _shift(positions, i, weights[i] / weight, centre)
    for i in range(len(weights) if singly else 0):
        change = -weights[i] if members[i] else weights[i]
        if weight + change <= 1e-9 * weight:
            continue
        pays = change * (duals[i] - _distance(positions, i, centre) * weight / (weight + change)) > 0
        for arc in range(starts[i], starts[i + 1]):
            pays = pays and not members[rivals[arc]]
        if pays:
            members[i] = not members[i]
            weight += change
            _shift(positions, i, change / weight, centre)


@kernel
def climb(points: Points, centres: Floats, allowed: Bools, halt: Ints) -> Floats:
    """Move each centre (M, d) uphill, in place, and return the gains (M,).

    It alternates between the best points for a centre and the centroid of those points. Where that stalls it
    moves single points, which matters in high dimensions, where no ball holds another point.
    `allowed` (M, len(ends)) says which points in a conflict may join at the first step, and then which did.
    """
    positions, weights, duals, starts, rivals, ends = points
    n, gains = len(weights), np.zeros(len(centres))
    terms, members = np.empty(n), np.zeros(n, np.bool_)
    for row in range(len(centres)):
        centre, stalled = centres[row].copy(), False
        for step in range(_MAX_STEPS):
            if halt[0]:
                return gains
            for i in range(n):
                terms[i] = weights[i] * (duals[i] - _distance(positions, i, centre))
            for q in range(len(ends)):
                if (step == 0 or stalled) and not (members[ends[q]] if stalled else allowed[row, q]):
                    terms[ends[q]] = 0.0
            _choose(terms, starts, rivals, ends, members)
            gain = 0.0
            for i in range(n):
                gain += terms[i] if members[i] else 0.0
            improved = gain > gains[row] * (1 + 1e-14)
            if improved:
                gains[row] = gain
                for t in range(len(centre)):
                    centres[row, t] = centre[t]
                for q in range(len(ends)):
                    allowed[row, q] = members[ends[q]]
            elif stalled or gain == 0:
                break
            stalled = not improved
            _recentre(points, members, centre, stalled)
    return gains

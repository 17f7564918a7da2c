"""Points dealt into blocks that each resemble the whole.

No block could resemble a heavy tail, so a point that matters much goes to many blocks, with a share of its
weight.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel

# A point is halved for as long as it matters this many times more than the average one.
_HEAVY = 3.0


class Deal(NamedTuple):
    """For each piece of a point: the point, its share of the point's weight, and its block."""

    points: Ints
    shares: Floats
    places: Ints

    def block(self, first: int, count: int) -> tuple[Ints, Floats]:
        """The points of `count` blocks in a row, and their shares."""
        start, end = np.searchsorted(self.places, [first, first + count])
        points, pieces = np.unique(self.points[start:end], return_inverse=True)
        return points, np.bincount(pieces, self.shares[start:end]).astype(float)


def deal(instance: Instance, labels: Ints, depth: int) -> Deal:
    """Halve the points `depth` times. Neighbours in a cluster go to opposite halves."""
    offsets, weights = instance.centres(labels)[labels], instance.weights
    np.subtract(instance.positions, offsets, out=offsets)
    costs = weights * np.einsum("ij,ij->i", offsets, offsets)
    # Far from its centre, or a large part of its cluster.
    matter = costs / (costs.sum() or 1.0) + weights / (instance.k * np.bincount(labels, weights)[labels])
    halvings = np.floor(np.log2(np.maximum(matter * instance.n / _HEAVY, 1.0)))
    points, shares, places = np.arange(instance.n), np.ones(instance.n), np.zeros(instance.n, np.int64)
    for level in range(depth):
        order = np.lexsort((points, labels[points], places))
        heavy = halvings[points[order]] > level
        both, dealt = order[heavy], order[~heavy]
        whose = points[dealt]
        upper = _halve(offsets, whose, shares[dealt] * weights[whose], places[dealt], labels[whose])
        points, shares = (
            points[np.r_[dealt, both, both]],
            np.r_[shares[dealt], shares[both] / 2, shares[both] / 2],
        )
        places = np.r_[2 * places[dealt] + upper, 2 * places[both], 2 * places[both] + 1]
    order = np.argsort(places, kind="stable")
    return Deal(points[order], shares[order], places[order])


@kernel(fastmath=True)
def _halve(offsets: Floats, rows: Ints, weights: Floats, places: Ints, labels: Ints) -> Bools:
    """Part each pair in turn, the way that brings the two halves' sums in their cluster closer."""
    n, d = len(rows), offsets.shape[1]
    upper, lead, i = np.zeros(n, np.bool_), np.zeros(d), 0
    apart = np.empty(d)
    while i + 1 < n:
        if places[i] != places[i + 1]:
            i += 1
            continue
        if i == 0 or places[i - 1] != places[i] or labels[i - 1] != labels[i + 1]:
            lead[:] = 0.0
        along, first, second = 0.0, offsets[rows[i]], offsets[rows[i + 1]]
        for t in range(d):
            apart[t] = weights[i] * first[t] - weights[i + 1] * second[t]
            along += lead[t] * apart[t]
        upper[i], upper[i + 1] = along < 0, along >= 0
        for t in range(d):
            lead[t] += apart[t] * (1 if along < 0 else -1)
        i += 2
    return upper

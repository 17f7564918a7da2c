"""The nearest centre of each point."""

import numpy as np

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import kernel


def nearest(points: Floats, centres: Floats) -> Ints:
    return _nearest(np.ascontiguousarray(points), np.ascontiguousarray(centres.T))


@kernel(fastmath=True)
def _nearest(points: Floats, centres: Floats) -> Ints:
    """For points (n, d) in any order and centres (d, k)."""
    labels, distances = np.zeros(len(points), np.int64), np.empty(centres.shape[1])
    for i in range(len(points)):
        distances[:] = 0.0
        for t in range(len(centres)):
            for c in range(len(distances)):
                distances[c] += (points[i, t] - centres[t, c]) ** 2
        best = 0
        for c in range(len(distances)):
            best = c if distances[c] < distances[best] else best
        labels[i] = best
    return labels

"""Centroids and sums of squares of groups of points. No fastmath: merged points enter bounds."""

import numpy as np

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import kernel


@kernel
def moments(
    points: Floats, residuals: Floats, weights: Floats, groups: Ints, count: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each group's anchor, the way from there to its centroid, its weight and its scatter.

    The anchor is the heaviest member, because the scatter bounds its distance from the centroid.
    An empty group gets the first point.
    """
    n, d = points.shape
    anchors, means = np.empty((count, d)), np.zeros((count, d))
    masses, scatters, heaviest = np.zeros(count), np.zeros(count), np.zeros(count, np.int64)
    for i in range(n):
        group = groups[i]
        if masses[group] == 0 or weights[i] > weights[heaviest[group]]:
            heaviest[group] = i
        masses[group] += weights[i]
    for group in range(count):
        for t in range(d):
            anchors[group, t] = points[heaviest[group], t]
    for i in range(n):
        group = groups[i]
        share = weights[i] / masses[group] if weights[i] else 0.0
        for t in range(d):
            means[group, t] += share * (points[i, t] - anchors[group, t] + residuals[i, t])
    for i in range(n):
        group = groups[i]
        for t in range(d):
            scatters[group] += (
                weights[i] * (points[i, t] - anchors[group, t] + residuals[i, t] - means[group, t]) ** 2
            )
    return anchors, means, masses, scatters

"""Reading a fractional solution: weighted centres, of total weight k."""

import numpy as np

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import kernel


@kernel(fastmath=True, inline="always")
def _square(centres: Floats, a: int, b: int) -> float:
    total = 0.0
    for t in range(centres.shape[1]):
        total += (centres[a, t] - centres[b, t]) ** 2
    return total


@kernel(fastmath=True)
def gather(centres: Floats, weights: Floats, areas: Floats, order: Ints, closeness: float) -> Floats:
    """Move each centre's weight to the first centre in `order` within sqrt(closeness * area) of it."""
    gathered, leaders, count = np.zeros(len(weights)), np.empty(len(weights), np.int64), 0
    for j in order:
        place = 0
        while place < count and _square(centres, j, leaders[place]) > closeness * areas[j]:
            place += 1
        if place == count:
            leaders[count] = j
            count += 1
        gathered[leaders[place]] += weights[j]
    return gathered


@kernel(fastmath=True, error_model="numpy")
def pick_apart(centres: Floats, weights: Floats, areas: Floats, k: int) -> Ints:
    """Take the heaviest centre k times, discounting those that overlap it. `areas` are squared radii."""
    weights, chosen = weights.copy(), np.empty(k, np.int64)
    for c in range(k):
        best = 0
        for j in range(len(weights)):
            best = j if weights[j] > weights[best] else best
        chosen[c] = best
        for j in range(len(weights)):
            weights[j] *= min(1.0, _square(centres, j, best) / (1.25 * (areas[j] + areas[best]))) ** 2
    return chosen

"""Reading a fractional solution: weighted centres, of total weight k."""

import numpy as np
from numba import njit

from mssc_dist.support.arrays import Floats, Ints

# Sizes of a region in cluster radii, and the shifts of its edges over which its count must stay fractional.
_SIZES = (0.35, 0.55, 0.8)
_SHIFT = 0.12


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _square(centres: Floats, a: int, b: int) -> float:
    total = 0.0
    for t in range(centres.shape[1]):
        total += (centres[a, t] - centres[b, t]) ** 2
    return total


@njit(cache=True, nogil=True, fastmath=True)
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


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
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


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def score_regions(centres: Floats, weights: Floats, middles: Floats, radii: Floats) -> Floats:
    """For cubes around each middle: the best score, its half-width, and the whole part of the weight inside.

    The score is the weight that must leave times the weight that must enter, where weight near an edge
    counts for less, because it can cross cheaply.
    """
    out, masses = np.zeros((len(middles), 3)), np.empty((len(_SIZES), 5))
    for m in range(len(middles)):
        masses[:] = 0.0
        for j in range(len(weights)):
            distance = 0.0
            for t in range(centres.shape[1]):
                distance = max(distance, abs(centres[j, t] - middles[m, t]))
            if distance < (_SIZES[-1] + 2 * _SHIFT) * radii[m]:
                for s in range(len(_SIZES)):
                    for shift in range(5):
                        masses[s, shift] += weights[j] * (
                            distance < (_SIZES[s] + (shift - 2) * _SHIFT) * radii[m]
                        )
        for s in range(len(_SIZES)):
            count, leave, enter = np.floor(masses[s, 2]), 0.0, 0.0
            for shift in range(3):
                leave += max(0.0, masses[s, shift] - count) / 3
                enter += max(0.0, count + 1 - masses[s, 2 + shift]) / 3
            if leave * enter > out[m, 0]:
                out[m, 0], out[m, 1], out[m, 2] = leave * enter, _SIZES[s] * radii[m], count
    return out

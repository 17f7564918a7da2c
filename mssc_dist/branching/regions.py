"""Regions to branch on: cubes that hold a clearly fractional number of centres."""

import numpy as np
from numba import njit

from mssc_dist.incumbent.blobs import Blobs
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Region
from mssc_dist.support.arrays import Floats

# A score is at most 1/4, for half a centre well inside. Below this the fractional centres nearly coincide,
# and would just step across the region's edge.
_LEAST_SCORE = 0.03
# Sizes of a region in cluster radii, and the shifts of its edges over which its count must stay fractional.
_SIZES = (0.35, 0.55, 0.8)
_SHIFT = 0.12


def fractional_regions(blobs: Blobs, limit: int) -> list[tuple[Region, Region]]:
    """The at-most and the at-least side of up to `limit` regions, best first."""
    middles = blobs.gathered(0.02)
    scores = _score(blobs.centres, blobs.weights, middles.centres, np.sqrt(middles.areas))
    branches: list[tuple[Region, Region]] = []
    free = scores[:, 0] > max(_LEAST_SCORE, 0.4 * scores[:, 0].max(initial=0.0))
    while free.any() and len(branches) < limit:
        best = int(np.where(free, scores[:, 0], -1).argmax())
        middle, (_, half, count) = middles.centres[best], scores[best]
        free &= ((middles.centres - middle) ** 2).sum(axis=1) > 0.25 * middles.areas[best]
        lower, upper = tuple((middle - half).tolist()), tuple((middle + half).tolist())
        branches.append((Region(lower, upper, int(count), False), Region(lower, upper, int(count) + 1, True)))
    return branches


def regions_are_spent(subproblem: Subproblem) -> bool:
    """Centres can dodge regions for ever, but there are only so many pairs."""
    instance = subproblem.instance
    return len(subproblem.regions) >= min(instance.n // 2, 4 * instance.k + 20)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _score(centres: Floats, weights: Floats, middles: Floats, radii: Floats) -> Floats:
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

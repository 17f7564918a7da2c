"""Regions to branch on: boxes that hold a clearly fractional number of centres."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from mssc_dist.incumbent.blobs import Blobs
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Region
from mssc_dist.support.arrays import Floats
from mssc_dist.support.kernels import kernel

# A score is at most 1/4, for half a centre well inside. Below this the fractional centres nearly coincide,
# and would just step across the region's edge.
LEAST_SCORE = 0.015
# In cluster radii: the shifts of its edges over which a count must stay fractional, three to each side;
# the half-widths that a search starts from; and how far it moves an edge, at once and in all.
_SHIFT = 0.12
_SMALLEST, _SMALL, _LARGE = 0.3, 1.0, 3.0
_STRIDE, _ROAM = 0.25, 0.7
_MOST_STARTS, _MOVES_PER_EDGE = 150, 12
# The ascent leaves the weight of a whole cluster wrong by up to this much, and that of a dear one by less.
_NOISE, _LEAST_NOISE = 0.08, 0.015
# Two regions are one choice if less weight than this lies in only one of them.
_DISTINCT = 0.35
# A side is dropped if that keeps this share of the score. It then stands this far out, since fast-math knows
# no infinity.
_KEPT, _FAR = 0.97, 1e100


@dataclass(frozen=True, eq=False)
class Candidate:
    """A box (2, d), where clusters have this `radius` and `stake`, with the whole part of the weight in it.

    `moved` is the weight that must leave on the at-most side, and enter on the other. Weight near an edge
    counts for less, because it can cross cheaply.
    """

    box: Floats
    radius: float
    stake: float
    count: int
    moved: Floats

    @staticmethod
    def of(blobs: Blobs, box: Floats, radius: float, stake: float = 1.0) -> "Candidate":
        leave, enter, count = _measure(blobs.centres, blobs.weights, len(blobs.weights), box, radius, stake)
        return Candidate(box, radius, stake, int(count), np.array([leave, enter]))

    def opened(self, blobs: Blobs) -> "Candidate":
        """Without the sides that part no centres. Beyond the plane, each side makes pricing dearer."""
        best, d = self, self.box.shape[1]
        for axis, side in product(range(d if d > 2 else 0), range(2)):
            box = best.box.copy()
            box[side, axis] = _FAR if side else -_FAR
            wider = Candidate.of(blobs, box, self.radius, self.stake)
            if wider.count == self.count and wider.score > _KEPT * self.score:
                best = wider
        return best

    @property
    def score(self) -> float:
        return float(self.moved[0] * self.moved[1]) * self.stake**2

    @property
    def branch(self) -> tuple[Region, Region]:
        lower, upper = map(
            tuple, np.where(np.abs(self.box) < _FAR, self.box, np.copysign(np.inf, self.box)).tolist()
        )
        return Region(lower, upper, self.count, False), Region(lower, upper, self.count + 1, True)


def fractional_regions(
    blobs: Blobs, limit: int, rng: np.random.Generator, known: Sequence[Candidate] = ()
) -> list[Candidate]:
    """Up to `limit` regions, best first, that differ from each other and from the `known` ones."""
    middles = blobs.gathered(0.02)
    doubt = np.minimum(middles.weights, np.abs(1 - middles.weights)) * middles.stakes
    if not doubt.max(initial=0.0) > LEAST_SCORE:
        return []
    count, d = min(_MOST_STARTS, 8 + int(8 * doubt.sum())), blobs.centres.shape[1]
    starts = rng.choice(len(doubt), count, p=doubt / doubt.sum())
    radii, widest = np.sqrt(middles.areas[starts]), np.where(np.arange(count) % 3 == 2, _LARGE, _SMALL)
    halves = rng.uniform(_SMALLEST, widest[:, None, None], (count, 2, d)) * radii[:, None, None]
    boxes = middles.centres[starts][:, None] + halves * [[-1.0], [1.0]]
    strides = _STRIDE * rng.standard_normal((count, 2 * d * _MOVES_PER_EDGE))
    stakes = middles.stakes[starts]
    scores = _improve(blobs.centres, blobs.weights, boxes, radii, stakes, strides) * stakes**2

    chosen: list[Candidate] = []
    seen = np.empty((count + len(known), 2, d))
    seen[: len(known)], size = np.reshape([candidate.box for candidate in known], (-1, 2, d)), len(known)
    for best in np.argsort(-scores, kind="stable"):
        if len(chosen) == limit or scores[best] < max(LEAST_SCORE, 0.4 * scores.max()):
            break
        if _is_distinct(middles.centres, middles.weights, boxes[best], seen[:size]):
            candidate = Candidate.of(blobs, boxes[best].copy(), float(radii[best]), float(stakes[best]))
            chosen.append(candidate.opened(blobs))
        seen[size], size = boxes[best], size + 1
    return chosen


def regions_are_spent(subproblem: Subproblem) -> bool:
    """Centres can dodge regions for ever, but there are only so many pairs."""
    instance = subproblem.instance
    return len(subproblem.regions) >= min(instance.n // 2, 4 * instance.k + 20)


@kernel
def _is_distinct(centres: Floats, weights: Floats, box: Floats, others: Floats) -> bool:
    for other in others:
        apart, j = 0.0, 0
        while j < len(weights) and apart <= _DISTINCT:
            here = there = True
            for t in range(centres.shape[1]):
                here &= box[0, t] <= centres[j, t] < box[1, t]
                there &= other[0, t] <= centres[j, t] < other[1, t]
            apart, j = apart + weights[j] * (here != there), j + 1
        if apart <= _DISTINCT:
            return False
    return True


@kernel(fastmath=True, error_model="numpy")
def _measure(
    centres: Floats, weights: Floats, size: int, box: Floats, radius: float, stake: float
) -> tuple[float, float, float]:
    """The weight that must leave a box, the weight that must enter, and the whole part of what it holds."""
    m0 = m1 = m2 = m3 = m4 = m5 = m6 = 0.0
    scale = 1 / (_SHIFT * radius)
    for j in range(np.uint64(size)):
        beyond = -1e300
        for t in range(centres.shape[1]):
            beyond = max(beyond, box[0, t] - centres[j, t], centres[j, t] - box[1, t])
        beyond, w = beyond * scale, weights[j]
        m0, m1, m2 = m0 + w * (beyond < -3), m1 + w * (beyond < -2), m2 + w * (beyond < -1)
        m3, m4, m5, m6 = (
            m3 + w * (beyond < 0),
            m4 + w * (beyond < 1),
            m5 + w * (beyond < 2),
            m6 + w * (beyond < 3),
        )
    count = np.floor(m3)
    noise = max(_NOISE / stake, _LEAST_NOISE)
    whole, count = count, count + noise
    # To move a centre costs the square of the way.
    leave = (
        max(0.0, m3 - count) + 3 * max(0.0, m2 - count) + 5 * max(0.0, m1 - count) + 7 * max(0.0, m0 - count)
    )
    count = whole + 1 - noise
    enter = (
        max(0.0, count - m3) + 3 * max(0.0, count - m4) + 5 * max(0.0, count - m5) + 7 * max(0.0, count - m6)
    )
    return leave / 16, enter / 16, whole


@kernel(fastmath=True, error_model="numpy")
def _improve(
    centres: Floats, weights: Floats, boxes: Floats, radii: Floats, stakes: Floats, strides: Floats
) -> Floats:
    """Move the edges of each box by its `strides` in turn, where that raises the score. Returns those."""
    d = centres.shape[1]
    scores, near, masses = np.zeros(len(boxes)), np.empty_like(centres), np.empty(len(weights))
    for b in range(len(boxes)):
        box, radius, size, first = boxes[b], radii[b], 0, boxes[b].copy()
        for j in range(len(weights)):
            beyond = -1e300
            for t in range(d):
                near[size, t] = centres[j, t]
                beyond = max(beyond, box[0, t] - centres[j, t], centres[j, t] - box[1, t])
            masses[size] = weights[j]
            size += beyond < (_ROAM + 3 * _SHIFT) * radius
        for move in range(strides.shape[1]):
            side, t = move % 2, move // 2 % d
            before = box[side, t]
            box[side, t] += radius * strides[b, move] * (move > 0)
            score = 0.0
            if abs(box[side, t] - first[side, t]) < _ROAM * radius and box[0, t] < box[1, t]:
                leave, enter, _ = _measure(near, masses, size, box, radius, stakes[b])
                score = leave * enter
            if score > scores[b]:
                scores[b] = score
            else:
                box[side, t] = before
    return scores

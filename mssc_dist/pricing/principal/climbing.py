"""The pricing heuristic for large clusters: many centres climb at once, on BLAS. It proves nothing."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.pricing.points import PointSearch
from mssc_dist.pricing.pricer import Priced, distinct
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel
from mssc_dist.support.team import Team

_CENTRES_PER_JOB = 32
_POINTS_PER_TILE = 512
# Centres kept from one exploration, at most; and how many of their terms the ascent's table has room for.
_MOST_CENTRES, _MOST_TERMS = 300, 2e7
_STEPS = 1, 2, 8
# Products lose the digits of a λ that is this much smaller than the points' squares.
_WIDEST = 1e9


class _Points(NamedTuple):
    """`lifts` is λ - |p|², and `edges` are the conflicts."""

    offsets: Floats
    weights: Floats
    lifts: Floats
    edges: Ints


def _starts(instance: Instance) -> int:
    return int(max(4 * instance.k, min(_MOST_CENTRES + 10 * instance.k, _MOST_TERMS / instance.n))) // 3 + 1


def exploring_work(instance: Instance) -> float:
    """About the nanoseconds of one exploration."""
    return (
        0.12 * _starts(instance) * (sum(_STEPS) + len(_STEPS)) * instance.n * (4 + instance.points.shape[1])
    )


class Climber:
    """Each step moves a centre to the centroid of the points that it gains from."""

    def __init__(self, instance: Instance, team: Team, halt: Ints) -> None:
        self._team, self._halt, self._by_differences = team, halt, PointSearch(instance, team, halt)
        self._ends, edges = np.unique(instance.conflicts, return_inverse=True)
        self._edges = edges.reshape(-1, 2)
        # The ends of conflicts come first, so that they are settled together in the first tile.
        self._order = np.r_[self._ends, np.setdiff1d(np.arange(instance.n), self._ends)]
        self._weights, offsets = instance.weights[self._order], instance.positions[self._order]
        self._origin = self._weights @ offsets / self._weights.sum()
        self._offsets = offsets - self._origin
        self._squares = np.einsum("ij,ij->i", self._offsets, self._offsets)
        self._remembered, self._rng = offsets[:0], np.random.default_rng(0)
        self._starts, self.work = _starts(instance), exploring_work(instance)

    def explore(self, duals: Floats, threshold: float, pool: Floats) -> Priced:
        """Climb from known centres, each moved some of the way to a point or to another centre."""
        rng, count = self._rng, self._starts
        fresh, towards = self._origin + self._offsets[rng.integers(len(duals), size=(2, count))]
        known = np.r_[self._remembered, pool] if len(self._remembered) + len(pool) else fresh
        starts, others = known[rng.integers(len(known), size=(2, count))]
        starts += np.where(rng.random((count, 1)) < 0.3, rng.random((count, 1)), 0.0) * (others - starts)
        starts += rng.random((count, 1)) ** 2 * (towards - starts)
        # The best known peaks stay in sight, and small clusters are found from their points.
        kept, new = self._remembered[: count // 4], count // 4
        starts[: len(kept)], starts[count - new :] = kept, fresh[:new]
        parts = []
        for steps in _STEPS:
            parts.append(self.climb(duals, starts, steps))
            starts = parts[-1].centres
        peaks = distinct(0.0, 0.0, parts[-1])
        self._remembered = peaks.centres[np.diff(peaks.gains, prepend=np.inf) < -1e-9 * peaks.gains]
        return replace(distinct(np.inf, threshold, *parts), work=self.work)

    def climb(self, duals: Floats, starts: Floats, steps: int) -> Priced:
        """Where the `starts` (M, d) are after at most `steps` steps."""
        if duals.max() > 0 and self._squares.max() > _WIDEST * np.median(duals[duals > 0]):
            return self._by_differences.climb(duals, starts)
        centres, gains = starts - self._origin, np.zeros(len(starts))
        banned = np.zeros((len(starts), len(self._ends)), bool)
        points = _Points(self._offsets, self._weights, duals[self._order] - self._squares, self._edges)

        def run(first: int) -> None:
            rows = slice(first, first + _CENTRES_PER_JOB)
            _climb(points, steps, centres[rows], gains[rows], banned[rows], self._halt)

        jobs = range(0, len(starts), _CENTRES_PER_JOB)
        self._team.map(run, jobs, parallel=len(starts) * steps * self._offsets.size > 2_000_000)
        return Priced(np.inf, centres + self._origin, gains, banned)


@kernel
def _settle(terms: Floats, weights: Floats, edges: Ints, banned: Bools) -> None:
    """Of two rivals that both gain, ban the lesser. Ban any rival of a member too: its λ may yet rise."""
    banned[:] = False
    for c in range(len(edges)):
        a, b = edges[c, 0], edges[c, 1]
        if terms[a] > 0 and terms[b] > 0:
            loser = a if weights[a] * terms[a] < weights[b] * terms[b] else b
            terms[loser], banned[loser] = 0.0, True
    for c in range(len(edges)):
        a, b = edges[c, 0], edges[c, 1]
        banned[a] |= terms[b] > 0
        banned[b] |= terms[a] > 0


@kernel(fastmath=True, error_model="numpy")
def _climb(points: _Points, steps: int, centres: Floats, gains: Floats, banned: Bools, halt: Ints) -> None:
    """`centres` move in place, and `gains` and `banned` are for where they end."""
    offsets, weights, lifts, edges = points
    (n, d), side = offsets.shape, max(_POINTS_PER_TILE, banned.shape[1])
    moving, buffer = np.arange(len(centres)), np.empty(len(centres) * side)
    count = len(centres)
    for step in range(steps + 1):
        if count == 0 or halt[0]:
            return
        doubled, sums, totals = np.empty((count, d)), np.zeros((count, d)), np.zeros((count, 3))
        for j in range(count):
            for t in range(d):
                doubled[j, t] = 2 * centres[moving[j], t]
                totals[j, 2] += centres[moving[j], t] ** 2
        for start in range(0, n, side):
            size = min(side, n - start)
            tile, table = offsets[start : start + size], buffer[: count * size].reshape(count, size)
            lift, weight = lifts[start : start + size], weights[start : start + size]
            np.dot(doubled, tile.T, table)
            for j in range(count):
                row, square, gain, mass = table[j], totals[j, 2], 0.0, 0.0
                for i in range(size):
                    row[i] += lift[i] - square
                if start == 0:
                    _settle(row, weights, edges, banned[moving[j]])
                for i in range(size):
                    taken = weight[i] if row[i] > 0 else 0.0
                    gain += taken * row[i]
                    mass += taken
                    row[i] = taken
                totals[j, 0] += gain
                totals[j, 1] += mass
            part = np.dot(table, tile)
            for j in range(count):
                for t in range(d):
                    sums[j, t] += part[j, t]
        still = 0
        for j in range(count):
            place, rose = moving[j], totals[j, 0] > gains[moving[j]] * (1 + 1e-12)
            gains[place] = totals[j, 0]
            if rose and step < steps:
                for t in range(d):
                    centres[place, t] = sums[j, t] / totals[j, 1]
                moving[still] = place
                still += 1
        count = still

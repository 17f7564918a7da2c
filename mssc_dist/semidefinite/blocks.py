"""A ceiling for any number of points: the sum of the ceilings of disjoint blocks.

Splitting a set only lowers its scatter, so a cluster gains at most the sum of what its parts gain. Little is
lost if each block resembles the whole. Blocks grow in steps, and a large one replaces its parts once it
proves more than they do.
"""

import math
import threading
from dataclasses import dataclass, replace

import numpy as np

from mssc_dist.model.bench import Bench
from mssc_dist.model.instance import Instance
from mssc_dist.model.witness import Blocks
from mssc_dist.pricing.eigenvalues import most_points
from mssc_dist.pricing.pricer import Prices, rounding_margin
from mssc_dist.pricing.prover import Prover
from mssc_dist.semidefinite.relaxation import Ceiling, Relaxation
from mssc_dist.semidefinite.tightening import tighten
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.blas import serial_blas
from mssc_dist.support.kernels import kernel
from mssc_dist.support.team import Team

# All blocks together hold at most this many entries, of four bytes each.
MAX_ENTRIES = 40_000_000
_LEAST_POINTS, _LEAST_PER_CLUSTER = 100, 8
# A block stops at rises below this share of its part of the gap that is expected to remain.
_PRECISION = 0.01


@dataclass(frozen=True, eq=False)
class Job:
    """A block as an instance of its own, with its points' names and a clustering of them."""

    instance: Instance
    members: Ints
    labels: Ints
    precision: float
    seed: int


def solve_block(job: Job, halt: Ints) -> tuple[float, Ceiling] | None:
    """The best ceiling of a block, and about the bound that it proves."""
    instance, best = job.instance, None
    with serial_blas():
        relaxation = Relaxation(
            instance, job.members, job.labels, Team(1), halt, np.random.default_rng(job.seed)
        )
        target = instance.cost(job.labels) - job.precision
        for found in filter(None, tighten(relaxation, lambda: target, job.precision, halt)):
            bound = float(instance.weights @ found.duals) - instance.k * found.ceiling
            if bound > (best[0] if best else 0.0):
                best = bound, found
    return best


class BlockBound:
    """`depths` lists how many halvings give the blocks that are still to be solved, most first."""

    def __init__(self, prover: Prover, labels: Ints, bench: Bench) -> None:
        self._prover, self._labels, self._bench = prover, labels, bench
        instance = self._instance = prover.subproblem.instance
        largest = min(most_points(instance.points.shape[1]), 2 * MAX_ENTRIES / instance.n)
        fewest = max(1, math.ceil(math.log2(instance.n / largest)))
        most = math.log2(instance.n / max(_LEAST_POINTS, _LEAST_PER_CLUSTER * instance.k))
        # The largest blocks take minutes, so half their size comes first.
        depths = {fewest, *range(fewest + 1, math.floor(most) + 1, 2)}
        self.depths = sorted((depth for depth in depths if depth <= most), reverse=True)
        self._places = deal(instance, labels, self.depths[0]) if self.depths else labels[:0]
        self._finest = self.depths[0] if self.depths else 0
        # By the first of the finest blocks in it: a block's bound, its ceiling, and its points.
        self._solved: dict[int, tuple[float, Ceiling, Ints]] = {}
        self._lock = threading.Lock()

    def deepen(self, gap: float, allowance: float) -> None:
        """Solve the next size of blocks. `gap` is what is open, and `allowance` what may stay open."""
        depth, instance = self.depths.pop(0), self._instance
        span, names = 2 ** (self._finest - depth), self._prover.subproblem.representatives()
        order = np.lexsort((self._labels, self._places // span))
        blocks = np.split(order, np.cumsum(np.bincount(self._places // span))[:-1])
        precision = max(_PRECISION * min(gap, 0.2 * instance.cost(self._labels)), 0.1 * allowance) / len(
            blocks
        )
        seeds = self._bench.rng.integers(2**63, size=len(blocks)).tolist()
        jobs = [
            Job(_part(instance, points), names[points], self._labels[points], precision, seed)
            for points, seed in zip(blocks, seeds, strict=True)
        ]
        every = 1 + len(jobs) // 50

        def receive(index: int, answer: tuple[float, Ceiling] | None) -> None:
            with self._lock:
                parts = [first for first in range(index * span, (index + 1) * span) if first in self._solved]
                if answer and answer[0] > sum(self._solved[first][0] for first in parts):
                    for first in parts:
                        del self._solved[first]
                    self._solved[index * span] = *answer, blocks[index]
                    if index % every == 0:
                        self._prove()

        self._bench.farm(solve_block, jobs, self._bench.halt, receive)
        self._prove()

    def _prove(self) -> None:
        """Points in no block have no λ, and gain nothing."""
        solved, duals = [self._solved[first] for first in sorted(self._solved)], np.zeros(self._instance.n)
        for _, found, points in solved:
            duals[points] = found.duals
        ceiling = sum(found.ceiling for _, found, _ in solved) * (1 + rounding_margin(len(solved)))
        prices = Prices(duals, np.zeros(len(self._prover.subproblem.counts)))
        self._prover.prove(prices, ceiling, Blocks(tuple(found.block for _, found, _ in solved)))


def _part(instance: Instance, points: Ints) -> Instance:
    conflicts = instance.conflicts[np.isin(instance.conflicts, points).all(axis=1)]
    order = np.argsort(points)
    return replace(
        instance,
        points=instance.points[points],
        residuals=instance.residuals[points],
        weights=instance.weights[points],
        conflicts=order[np.searchsorted(points[order], conflicts)],
        scatter=0.0,
        limits=None,
    )


def deal(instance: Instance, labels: Ints, depth: int) -> Ints:
    """The block of each point after `depth` halvings. Neighbours in a cluster go to opposite halves."""
    offsets = (instance.positions - instance.centres(labels)[labels]) * instance.weights[:, None]
    places = np.zeros(instance.n, np.int64)
    for _ in range(depth):
        order = np.lexsort((labels, places))
        places[order] = 2 * places[order] + _halve(offsets[order], places[order], labels[order])
    return places


@kernel(fastmath=True)
def _halve(offsets: Floats, places: Ints, labels: Ints) -> Bools:
    """Part each pair in turn, the way that brings the two halves' sums in their cluster closer."""
    n, d = offsets.shape
    upper, lead, i = np.zeros(n, np.bool_), np.zeros(d), 0
    while i + 1 < n:
        if places[i] != places[i + 1]:
            i += 1
            continue
        if i == 0 or places[i - 1] != places[i] or labels[i - 1] != labels[i + 1]:
            lead[:] = 0.0
        along = 0.0
        for t in range(d):
            along += lead[t] * (offsets[i, t] - offsets[i + 1, t])
        upper[i], upper[i + 1] = along < 0, along >= 0
        for t in range(d):
            lead[t] += (offsets[i, t] - offsets[i + 1, t]) * (1 if along < 0 else -1)
        i += 2
    return upper

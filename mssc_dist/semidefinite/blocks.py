"""A ceiling for any number of points: the sum of the ceilings of blocks that share out the weight.

Splitting a set only lowers its scatter, so a cluster gains at most the sum of what its parts gain. Little is
lost if each block resembles the whole. Blocks grow in steps, and a large one replaces its parts once it
proves more than they do.
"""

import math
import threading
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mssc_dist.model.bench import Bench
from mssc_dist.model.instance import Instance
from mssc_dist.model.way import Slice, Way
from mssc_dist.model.witness import Blocks
from mssc_dist.pricing.eigenvalues import most_points
from mssc_dist.pricing.pricer import Prices, rounding_margin
from mssc_dist.pricing.prover import Prover
from mssc_dist.semidefinite.dealing import deal
from mssc_dist.semidefinite.relaxation import Ceiling, Relaxation, round_work
from mssc_dist.semidefinite.tightening import tighten
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.blas import serial_blas
from mssc_dist.support.team import Team

# All blocks together hold at most this many entries, of four bytes each.
MAX_ENTRIES = 40_000_000
_LEAST_POINTS, _LEAST_PER_CLUSTER = 100, 8
# A block stops at rises below this share of its part of the gap that is expected to remain.
_PRECISION = 0.02
# Forecasts: the rounds of a block; the share of the cost that the smallest lose; and how the next size
# compares.
_ROUNDS, _FIRST_LOSS, _NEXT_LOSS, _NEXT_WORK = 6, 0.2, 0.45, 3.0
# A batch is about this share of the work so far.
_BATCH_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class Job:
    """A block as an instance of its own, with its points' names and a clustering of them."""

    instance: Instance
    members: Ints
    labels: Ints
    precision: float
    seed: int


def solve_block(job: Job, halt: Ints) -> tuple[float, Ceiling | None, float]:
    """About the bound of a block's best ceiling, that ceiling, and the work."""
    instance, highest, best = job.instance, 0.0, None
    with serial_blas():
        relaxation = Relaxation(
            instance, job.members, job.labels, Team(1), halt, np.random.default_rng(job.seed)
        )
        target = instance.cost(job.labels) - job.precision
        for found in filter(None, tighten(relaxation, lambda: target, job.precision, halt)):
            bound = float(instance.weights @ found.duals) - instance.k * found.ceiling
            if bound > highest:
                highest, best = bound, found
    return highest, best, relaxation.work


def first_work(instance: Instance) -> float:
    """About the work of the smallest blocks; or infinity, if there would be only one."""
    depths = _depths(instance)
    return 2 ** depths[0] * _ROUNDS * round_work(instance.n >> depths[0], instance.k) if depths else math.inf


def _depths(instance: Instance) -> list[int]:
    """How many halvings give each size of blocks, most first."""
    largest = min(most_points(instance.points.shape[1]), 2 * MAX_ENTRIES / instance.n)
    fewest = max(1, math.ceil(math.log2(instance.n / largest)))
    most = math.floor(math.log2(instance.n / max(_LEAST_POINTS, _LEAST_PER_CLUSTER * instance.k)))
    return list(dict.fromkeys([*range(most, fewest, -2), fewest])) if most >= fewest else []


class _Solved(NamedTuple):
    bound: float
    found: Ceiling
    points: Ints


class BlockBound:
    def __init__(self, prover: Prover, labels: Ints, bench: Bench, only_first: bool) -> None:
        self._prover, self._labels, self._bench = prover, labels, bench
        self._instance = prover.subproblem.instance
        self._depths = _depths(self._instance)[: 1 if only_first else None]
        self._deal = deal(self._instance, labels, self._depths[0] if self._depths else 0)
        # By the first of the smallest blocks in each.
        self._solved: dict[int, _Solved] = {}
        self._lock = threading.Lock()

    def way(self, cost: float, allowance: float) -> Way[None]:
        """Each size in turn. `cost` is the incumbent's, and `allowance` what each cluster may leave open."""
        spent, loss = 0.0, _FIRST_LOSS * cost
        for depth in self._depths:
            count, done, work, rise, before = 2**depth, 0, 0.0, 0.0, self._total
            precision = max(_PRECISION * loss, 0.1 * allowance * self._instance.k) / count
            while done < count:
                # Batches grow, so that a cluster has enough to share.
                batch = max(self._bench.team.size, int(_BATCH_SHARE * spent * done / work) if work else 0)
                used = self._solve(depth, range(done, min(count, done + batch)), precision)
                done, work, spent, rise = (
                    min(count, done + batch),
                    work + used,
                    spent + used,
                    self._total - before,
                )
                prospect = self._instance.scatter + before + rise * count / done
                if done < count:
                    yield Slice(used, prospect, work * (count - done) / done)
                else:
                    loss = max(0.0, cost - prospect)
                    yield Slice(used, cost - _NEXT_LOSS * loss, _NEXT_WORK * work)

    @property
    def _total(self) -> float:
        return sum(solved.bound for solved in self._solved.values())

    def _solve(self, depth: int, indices: range, precision: float) -> float:
        span, names = 2 ** (self._depths[0] - depth), self._prover.subproblem.representatives()
        blocks, jobs, works = [], [], [0.0] * len(indices)
        for index in indices:
            points, shares = self._deal.block(index * span, span)
            order = np.argsort(self._labels[points], kind="stable")
            points, shares, seed = points[order], shares[order], int(self._bench.rng.integers(2**63))
            blocks.append((points, shares))
            jobs.append(
                Job(
                    _part(self._instance, points, shares),
                    names[points],
                    self._labels[points],
                    precision,
                    seed,
                )
            )

        def receive(place: int, answer: tuple[float, Ceiling | None, float]) -> None:
            (bound, found, works[place]), (points, shares), first = (
                answer,
                blocks[place],
                indices[place] * span,
            )
            with self._lock:
                parts = [part for part in range(first, first + span) if part in self._solved]
                if found and bound > sum(self._solved[part].bound for part in parts):
                    for part in parts:
                        del self._solved[part]
                    if (shares < 1).any():
                        found = replace(found, block=replace(found.block, shares=shares, duals=found.duals))
                    self._solved[first] = _Solved(bound, found, points)

        self._bench.farm(solve_block, jobs, self._bench.halt, receive)
        self._prove()
        return sum(works)

    def _prove(self) -> None:
        """A point's λ is the mean of its pieces'. A piece in no block has none, and gains nothing."""
        solved, n = [self._solved[first] for first in sorted(self._solved)], self._instance.n
        duals, sizes = np.zeros(n), np.zeros(n)
        for _, found, points in solved:
            pieces = found.duals * (found.block.shares if len(found.block.shares) else 1.0)
            duals[points] += pieces
            sizes[points] += np.abs(pieces)
        rounding = rounding_margin(len(solved))
        ceiling = sum(each.found.ceiling for each in solved) * (1 + rounding) + rounding * float(
            self._instance.weights @ sizes
        )
        prices = Prices(duals, np.zeros(len(self._prover.subproblem.counts)))
        self._prover.prove(prices, ceiling, Blocks(tuple(each.found.block for each in solved)))


def _part(instance: Instance, points: Ints, shares: Floats) -> Instance:
    conflicts = instance.conflicts[np.isin(instance.conflicts, points).all(axis=1)]
    order = np.argsort(points)
    return replace(
        instance,
        points=instance.points[points],
        residuals=instance.residuals[points],
        weights=instance.weights[points] * shares,
        conflicts=order[np.searchsorted(points[order], conflicts)],
        scatter=0.0,
        limits=None,
    )

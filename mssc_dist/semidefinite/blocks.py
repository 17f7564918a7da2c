"""A ceiling for any number of points: the sum of the ceilings of blocks that share out the weight.

Splitting a set only lowers its scatter, so a cluster gains at most the sum of what its parts gain. Little is
lost if each block resembles the whole. The first round of a relaxation gives most of its bound, so each pass
takes a few rounds on all blocks. The next goes on with them, or doubles their size.
"""

import math
import threading
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mssc_dist.model.context import Context
from mssc_dist.model.instance import Instance
from mssc_dist.model.task import Relaxed
from mssc_dist.model.way import Slice, Way
from mssc_dist.model.witness import Blocks
from mssc_dist.pricing.eigenvalues import most_points
from mssc_dist.pricing.pricer import Prices, rounding_margin
from mssc_dist.pricing.prover import Prover
from mssc_dist.semidefinite.dealing import deal
from mssc_dist.semidefinite.relaxation import Ceiling, Relaxation, round_work
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.blas import serial_blas
from mssc_dist.support.team import Team

# All blocks together hold at most this many entries, of four bytes each.
MAX_ENTRIES = 60_000_000
# Smaller blocks than the first are no cheaper, and smaller ones than the second prove too little.
_FIRST_POINTS, _LEAST_PER_CLUSTER = 450, 4
# The rounds of each pass but the first. Blocks grow once their bound lags behind their value by less than
# this share of what they lose.
_ROUNDS, _LAG = 2, 0.3
# Blocks get few rounds, and under a mild penalty the bound lags less.
_FIRST_PENALTY = 2.5
# A pass on larger blocks is thought to leave this share of the gap, for so many times the work of the last.
_NEXT_LOSS, _NEXT_WORK = 0.6, 4.0
# Going on with the same blocks ends when a pass closes less than this share of the gap.
_STALLED = 0.02
# A batch is about this share of the work so far.
_BATCH_SHARE = 0.15


class _Ending(NamedTuple):
    """Where a block's relaxation was left, and about what more rounds could prove."""

    relaxed: Relaxed
    tuning: tuple[float, int]
    value: float


@dataclass(frozen=True, eq=False)
class Job:
    """A block as an instance of its own, with its points' names and a clustering of them."""

    instance: Instance
    members: Ints
    labels: Ints
    earlier: _Ending | None
    rounds: int
    seed: int


class _Answer(NamedTuple):
    bound: float
    found: Ceiling
    ending: _Ending


def solve_block(job: Job, halt: Ints) -> tuple[_Answer | None, float]:
    """Also returns the work."""
    instance, cost, rng = job.instance, job.instance.cost(job.labels), np.random.default_rng(job.seed)
    with serial_blas():
        start = job.earlier.relaxed if job.earlier else job.labels
        relaxation = Relaxation(instance, job.members, start, Team(1), halt, rng)
        if job.earlier:
            relaxation.tuning = job.earlier.tuning
        else:
            relaxation.tuning = _FIRST_PENALTY, relaxation.tuning[1]
        for _ in range(job.rounds):
            if not relaxation.advance(0.1 * max(0.0, cost - relaxation.value)):
                return None, relaxation.work
            if relaxation.bound > cost * (1 - 1e-5):
                break
        found = relaxation.prove(0.002 * (cost - relaxation.bound) / instance.k)
    relaxed = relaxation.heritage(found)
    relaxed = replace(relaxed, block=replace(relaxed.block, members=np.arange(instance.n)))
    bound = float(instance.weights @ found.duals) - instance.k * found.ceiling
    return _Answer(bound, found, _Ending(relaxed, relaxation.tuning, relaxation.value)), relaxation.work


def first_work(instance: Instance) -> float:
    """About the work of the first pass; or infinity, if there is none."""
    depths = _depths(instance)
    return 2 ** depths[0] * round_work(instance.n >> depths[0], instance.k) if depths else math.inf


def _depths(instance: Instance) -> range:
    """How many halvings give each size of blocks, most first."""
    n, k = instance.n, instance.k
    largest = min(most_points(instance.points.shape[1]), 2 * MAX_ENTRIES / n)
    fewest = max(1, math.ceil(math.log2(n / largest)))
    most = max(fewest, math.floor(math.log2(n / max(_FIRST_POINTS, 4 * _LEAST_PER_CLUSTER * k))))
    return range(most, fewest - 1, -1) if n >> fewest >= _LEAST_PER_CLUSTER * k else range(0)


class BlockBound:
    """The blocks hold these `shares` of the points' weights, or all of them."""

    def __init__(self, prover: Prover, labels: Ints, context: Context, shares: Floats | None = None) -> None:
        self._prover, self._labels, self._context = prover, labels, context
        self._instance = prover.subproblem.instance
        shares = np.ones(len(labels)) if shares is None else shares
        held = np.flatnonzero(shares)
        whole = _part(self._instance, held, shares[held])
        self._depths = _depths(whole) if len(held) else range(0)
        if self._depths:
            dealt = deal(whole, labels[held], self._depths[0])
            points = held[dealt.points]
            self._deal = dealt._replace(points=points, shares=dealt.shares * shares[points])
        # By the first of the smallest blocks in each: the best ceilings with their points, and the last
        # pass's ends.
        self._solved: dict[int, tuple[float, Ceiling, Ints]] = {}
        self._endings: dict[int, _Ending] = {}
        self._lock = threading.Lock()

    def way(self, cost: float, only_first: bool) -> Way[None]:
        """`cost` is the incumbent's."""
        depths, rounds, spent = list(self._depths), 1, 0.0
        while depths:
            blocks, done, work, before, resumed = 2 ** depths[0], 0, 0.0, self._bound, bool(self._endings)
            while True:
                batch = max(self._context.farm.width, int(_BATCH_SHARE * spent * done / work) if work else 0)
                used = self._solve(depths[0], range(done, min(blocks, done + batch)), rounds)
                done, work, spent = min(blocks, done + batch), work + used, spent + used
                if done == blocks:
                    break
                rise = max(0.0, self._bound - before) * blocks / done
                whole = work * blocks / done
                yield self._farsighted(
                    Slice(used, before + rise, whole - work), cost, whole, only_first or len(depths) > 1
                )
            bound, value = (
                self._bound,
                self._instance.scatter + sum(ending.value for ending in self._endings.values()),
            )
            stalled = resumed and bound - before < _STALLED * (cost - bound)
            if only_first or (len(depths) == 1 and (stalled or not self._endings)):
                yield Slice(used)
                return
            if len(depths) > 1 and rounds > 1 and (stalled or value - bound < _LAG * (cost - value)):
                depths, self._endings = depths[1:], {}
                yield Slice(used, cost - _NEXT_LOSS * (cost - bound), _NEXT_WORK * work)
            else:
                prospect = max(bound + 0.5 * (value - bound), bound + 0.3 * (bound - before) * resumed)
                yield self._farsighted(Slice(used, prospect, work), cost, work, len(depths) > 1)
            rounds = _ROUNDS

    def _farsighted(self, done: Slice, cost: float, work: float, larger: bool) -> Slice:
        """A pass of this `work` that promises little may be a step on the way to `larger` blocks."""
        gap, left = cost - self._prover.bound, cost - (done.prospect or 0.0)
        if left < _NEXT_LOSS**0.25 * gap or not larger:
            return done
        return done._replace(prospect=cost - _NEXT_LOSS * left, wait=done.wait + _NEXT_WORK * work)

    @property
    def _bound(self) -> float:
        return self._instance.scatter + sum(bound for bound, _, _ in self._solved.values())

    def _solve(self, depth: int, indices: range, rounds: int) -> float:
        span, names = 2 ** (self._depths[0] - depth), self._prover.subproblem.representatives()
        blocks, jobs, works = [], [], [0.0] * len(indices)
        for index in indices:
            points, shares = self._deal.block(index * span, span)
            order = np.argsort(self._labels[points], kind="stable")
            points, shares, seed = points[order], shares[order], int(self._context.rng.integers(2**63))
            blocks.append((points, shares))
            part, earlier = _part(self._instance, points, shares), self._endings.pop(index, None)
            jobs.append(Job(part, names[points], self._labels[points], earlier, rounds, seed))

        def receive(place: int, answered: tuple[_Answer | None, float]) -> None:
            (answer, works[place]), (points, shares), first = answered, blocks[place], indices[place] * span
            if answer is None:
                return
            with self._lock:
                self._endings[indices[place]] = answer.ending
                parts, found = (
                    [part for part in range(first, first + span) if part in self._solved],
                    answer.found,
                )
                if answer.bound > sum(self._solved[part][0] for part in parts):
                    for part in parts:
                        del self._solved[part]
                    if (shares < 1).any():
                        found = replace(found, block=replace(found.block, shares=shares, duals=found.duals))
                    self._solved[first] = answer.bound, found, points

        self._context.farm(solve_block, jobs, self._context.halt, receive)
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
        ceiling = sum(found.ceiling for _, found, _ in solved)
        ceiling += rounding_margin(len(solved)) * (ceiling + float(self._instance.weights @ sizes))
        prices = Prices(duals, np.zeros(len(self._prover.subproblem.counts)))
        self._prover.prove(prices, ceiling, Blocks(tuple(found.block for _, found, _ in solved)))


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
        outlets=None,
    )

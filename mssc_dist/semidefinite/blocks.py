"""A ceiling for any number of points: the sum of the ceilings of blocks that share out the weight.

Splitting a set only lowers its scatter, so a cluster gains at most the sum of what its parts gain. Little is
lost if each block resembles the whole. The first round of a relaxation gives most of its bound, so each pass
takes a few rounds on all blocks. The next goes on with them, or doubles their size.
"""

import itertools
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
# The rounds in the first passes on the smallest blocks; on larger ones, which must catch up; and later.
_FIRST_ROUNDS, _GROWN_ROUNDS, _ROUNDS = (1, 1), (3,), 2
# Cuts, or larger blocks, are thought to leave this share of the gap, for so many times a pass's work.
_NEXT_LOSS, _NEXT_WORK = 0.6, 3.0
# A pass is thought to bring this share of the last one's rise, or of the gap if that is less.
_FADING = 0.5
# A size has stalled when a pass closes less than this share of the gap; or the largest, less than the second.
_LEAST_RISE, _LAST_RISE = 0.15, 0.02
# A batch is about this share of the work so far.
_BATCH_SHARE = 0.15


class _Ending(NamedTuple):
    """Where a block's relaxation was left, and what it proved."""

    relaxed: Relaxed
    tuning: tuple[float, int]
    bound: float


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
        for _ in range(job.rounds):
            if not relaxation.advance(0.1 * max(0.0, cost - relaxation.value)):
                return None, relaxation.work
            if relaxation.bound > cost * (1 - 1e-5):
                break
        found = relaxation.prove(0.002 * (cost - relaxation.bound) / instance.k)
    relaxed = relaxation.heritage(found)
    relaxed = replace(relaxed, block=replace(relaxed.block, members=np.arange(instance.n)))
    bound = float(instance.weights @ found.duals) - instance.k * found.ceiling
    return _Answer(found, _Ending(relaxed, relaxation.tuning, bound)), relaxation.work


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
        self._own_cost = whole.cost(labels[held]) if self._depths else 0.0
        if self._depths:
            dealt = deal(whole, labels[held], self._depths[0])
            points = held[dealt.points]
            self._deal = dealt._replace(points=points, shares=dealt.shares * shares[points])
        # By the first of the smallest blocks in each: the best ceilings with their points, and the last
        # pass's ends.
        self._solved: dict[int, tuple[float, Ceiling, Ints]] = {}
        self._endings: dict[int, _Ending] = {}
        self._lock, self._spent = threading.Lock(), 0.0

    def way(self, cost: float, grows: bool) -> Way[None]:
        """Passes on the smallest blocks until they stall, and if it `grows`, on each larger size in turn.

        `cost` is the incumbent's.
        """
        # What the node's bound has beside the blocks': the scatter of merged points, and the outlets' terms.
        # It is a guess until a pass has ended.
        self._beside = cost - self._own_cost
        for depth in self._depths if grows else self._depths[:1]:
            self._endings, before, total = {}, -math.inf, 0.0
            least = _LAST_RISE if grows and depth == self._depths[-1] else _LEAST_RISE
            first = _FIRST_ROUNDS if depth == self._depths[0] else _GROWN_ROUNDS
            for rounds in itertools.chain(first, itertools.repeat(_ROUNDS)):
                used, work = yield from self._pass(depth, rounds, cost)
                bound = self._beside + sum(ending.bound for ending in self._endings.values())
                if not (self._endings and bound - before > least * (cost - bound)):
                    break
                yield Slice(used, bound + _FADING * min(bound - before, cost - bound), work)
                before, total = bound, total + work
            yield Slice(used, cost - _NEXT_LOSS * (cost - self._bound), 2 * (total + work))

    def _pass(self, depth: int, rounds: int, cost: float) -> Way[tuple[float, float]]:
        """These rounds on each block. Returns the work that it has not reported, and all of its work."""
        blocks, done, work, before = 2**depth, 0, 0.0, self._bound
        while True:
            share = int(_BATCH_SHARE * self._spent * done / work) if work else 0
            end = min(blocks, done + max(self._context.farm.width, share))
            used = self._solve(depth, range(done, end), rounds)
            done, work, self._spent = end, work + used, self._spent + used
            if done == blocks:
                return used, work
            left, whole = cost - before - (self._bound - before) * blocks / done, work * blocks / done
            # A pass that promises little may be a step on the way to the next.
            if left < _NEXT_LOSS**0.25 * (cost - self._prover.bound):
                yield Slice(used, cost - left, whole - work)
            else:
                yield Slice(used, cost - _NEXT_LOSS * left, whole - work + _NEXT_WORK * whole)

    @property
    def _bound(self) -> float:
        return self._beside + sum(bound for bound, _, _ in self._solved.values())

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
                if answer.ending.bound > sum(self._solved[part][0] for part in parts):
                    for part in parts:
                        del self._solved[part]
                    if (shares < 1).any():
                        found = replace(found, block=replace(found.block, shares=shares, duals=found.duals))
                    self._solved[first] = answer.ending.bound, found, points

        self._context.farm(solve_block, jobs, self._context.halt, receive)
        if (proved := self._prove()) > 0 and indices.stop == 2**depth:
            self._beside += proved - self._bound
        return sum(works)

    def _prove(self) -> float:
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
        return self._prover.prove(prices, ceiling, Blocks(tuple(found.block for _, found, _ in solved)))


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

"""A small population of local optima, bred by swaps and crossover. Work is in nanoseconds."""

from functools import partial
from typing import NamedTuple

import numpy as np

from mssc_dist.incumbent.descent import LocalOptimum, LocalSearch
from mssc_dist.incumbent.strategy import Strategy
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.farm import Farm

SIZE = 16
# A newcomer varies alone for the work of so many descents, and a member for so many in each generation.
YOUTH, _GENERATION = 12, 4
_SAME_COST = 1e-7
# So many generations without a gain end a spell of breeding.
_PATIENCE = 5
# Cells give way to finer ones at once if a descent takes less than this, and else when the search stalls.
_QUICK_DESCENT = 5e6
# What the Python around a job costs, and the jobs that are worth another thread and another machine.
_CALL, _THREADED_JOB, _FARMED_JOB = 4e4, 3e5, 5e7


class _Job(NamedTuple):
    search: LocalSearch
    start: LocalOptimum
    donors: Floats
    work: float
    seed: int


def _evolved(job: _Job, halt: Ints) -> LocalOptimum:
    return job.search.evolved(job.start, job.donors, job.work, job.seed, halt)


class Population:
    """It knows no constraints: the `strategy` says how members descend, and makes clusterings of them."""

    def __init__(self, strategy: Strategy, farm: Farm | None = None) -> None:
        self._strategy, self._team, self._farm = strategy, strategy.team, farm
        self.members: list[LocalOptimum] = []
        self._stale = 0
        # The work of a descent from random centres is the unit of all others. It is a guess until the first.
        self.descent = 20.0 * strategy.search.n * strategy.instance.points.shape[1]

    @property
    def work(self) -> float:
        return self._strategy.work

    @property
    def least_breeding(self) -> float:
        """The work of one generation."""
        return self.descent * (2 * YOUTH * (len(self.members) < SIZE) + _GENERATION * len(self.members))

    def start(self) -> Ints:
        """A first search, cheap enough for an easy case. Returns its best labels, which may break rules."""
        strategy = self._strategy
        if (hasty := strategy.at_once()) is not None and strategy.halt[0]:
            return hasty
        newcomers = self._newcomers()
        self._admit(self._evolve(newcomers, [], strategy.first_work(self.descent)))
        return strategy.first(self.members[0])

    def seed(self, starts: list[Floats]) -> None:
        """Descend from each set of centres (k, d). The first is the most promising."""
        strategy, search, halt = self._strategy, self._strategy.search, self._strategy.halt
        found = self._team.map(
            lambda at: None if halt[0] and at is not starts[0] else search.from_centres(at, halt),
            starts,
        )
        self._admit(list(filter(None, found)))
        if not (strategy.is_exact or halt[0]):
            strategy.descend(starts[0])
        strategy.polish(self.members, 1)

    def breed(self, work: float) -> None:
        """Spend about so much work on generations, or less if they stop improving."""
        strategy = self._strategy
        strategy.improve(work)
        end = self.work + work
        while self.work < end and not strategy.halt[0]:
            best = self.members[0].rank
            if len(self.members) < SIZE:
                self._admit(self._evolve(self._newcomers(), [], min(YOUTH * self.descent, work / 4)))
            parents, self.members = self.members, []
            self._admit(self._evolve(parents, parents, min(_GENERATION * self.descent, work / len(parents))))
            self._stale = 0 if self.members[0].rank < best else self._stale + 1
            if self._stale == _PATIENCE:
                self._stale = 0
                strategy.polish(self.members, 3)
                self._refine()
                break
        strategy.polish(self.members, 3)

    def press(self, work: float) -> None:
        """Spend so much work on the best member. That pays first, and breeding later."""
        self._strategy.improve(work)
        while self.descent < _QUICK_DESCENT and self._refine():
            pass
        best = self.members[0]
        self._admit(self._evolve([best, best], self.members, work / 2))
        if self.members[0] is not best and best in self.members:
            self.members.remove(best)
        self._strategy.polish(self.members, 1)

    def _refine(self) -> bool:
        """Move the members to finer cells, if they need them."""
        strategy, before = self._strategy, self._strategy.search.n
        if not strategy.refine(self.members[0].cost):
            return False
        search, members, self.members = strategy.search, self.members, []
        self.descent *= search.n / before
        self._admit(self._team.map(lambda one: search.from_centres(one.centres, strategy.halt), members))
        return True

    def _newcomers(self) -> list[LocalOptimum]:
        strategy = self._strategy
        descend = partial(strategy.search.from_seed, halt=strategy.halt)
        found = self._team.map(descend, strategy.seeds(2), parallel=self.descent > _THREADED_JOB)
        self.descent = sum(member.work for member in found) / len(found)
        strategy.work += len(found) * (self.descent + _CALL)
        return found

    def _evolve(
        self, starts: list[LocalOptimum], donors: list[LocalOptimum], work: float
    ) -> list[LocalOptimum]:
        """Each tries variations of its own, so no answer depends on the thread or machine that finds it."""
        strategy, halt, farm, answers = (
            self._strategy,
            self._strategy.halt,
            self._farm,
            dict[int, LocalOptimum](),
        )
        centres = np.array([donor.centres for donor in donors]).reshape(len(donors), *starts[0].centres.shape)
        seeded = zip(starts, strategy.seeds(len(starts)), strict=True)
        jobs = [_Job(strategy.search, start, centres, work, seed) for start, seed in seeded]
        if not (farm and work > _FARMED_JOB and min(len(jobs), farm.width) > self._team.size):
            return self._team.map(partial(_evolved, halt=halt), jobs, parallel=work > _THREADED_JOB)
        farm(_evolved, jobs, halt, answers.__setitem__)
        # A stop leaves jobs unanswered, and those now end at once.
        return [answers.get(index) or _evolved(job, halt) for index, job in enumerate(jobs)]

    def _admit(self, newcomers: list[LocalOptimum]) -> None:
        """The best survive, and of those that cost the same only one."""
        self._strategy.work += sum(member.work + _CALL for member in newcomers)
        ranked = sorted(self.members + newcomers, key=lambda member: member.rank)
        self.members = ranked[:1]
        for member in ranked[1:]:
            last = self.members[-1]
            if member.rank > (last.breaches, last.cost * (1 + _SAME_COST)) and len(self.members) < SIZE:
                self.members.append(member)

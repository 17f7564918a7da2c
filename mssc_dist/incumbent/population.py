"""The incumbent search: a small population of local optima, bred for as long as the gap asks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mssc_dist.incumbent.best import Incumbent
from mssc_dist.incumbent.conflicts import descend_apart
from mssc_dist.incumbent.descent import LocalOptimum, LocalSearch
from mssc_dist.model.cells import Cells
from mssc_dist.model.instance import Instance
from mssc_dist.model.way import NANOSECONDS
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.farm import Farm
from mssc_dist.support.team import Team

SIZE = 16
# Large instances are searched on cells of points, this many to a cluster, and then polished.
_CELLS_PER_CLUSTER, _LEAST_CELLS = 128, 2800
# Cells that hide this share of the cost give way to so many times more.
_HIDDEN_SHARE, _FINER = 0.03, 3
# They do so at once if a trial on them takes under so many nanoseconds, and else when the search stalls.
_QUICK_TRIAL = 5e6
# In over so many dimensions a sweep meets every centre, and from so many terms on a descent takes seconds.
_THICK, _DEAR_SWEEP = 8, 5e7
_SAME_COST = 1e-7
_PATIENCE = 5
_FIRST_WORK, _MANY_POINTS = 50_000_000, 8000
# Under conflicts: the work of a descent for each coordinate and cluster, and the most swaps for each cluster.
_WORK_APART, _MOST_SWAPS = 5, 30
# A job of so many nanoseconds is worth the journey to another machine.
_FARMED_JOB = 5e7


class _Job(NamedTuple):
    """So many trials on `start`, or on a newcomer if there is none. `donors` is (m, d, k)."""

    search: LocalSearch
    start: LocalOptimum | None
    donors: Floats
    trials: int
    seed: int


def _evolved(job: _Job, halt: Ints) -> LocalOptimum:
    search, start, donors, trials, seed = job
    if start is None:
        start, seed = search.from_seed(donors.shape[2], seed, halt), seed + 1
    return search.evolved(start, donors, trials, seed, halt)


class Population:
    def __init__(
        self,
        instance: Instance,
        incumbent: Incumbent,
        team: Team,
        rng: np.random.Generator,
        farm: Farm | None = None,
    ) -> None:
        self._farm = farm
        self._instance, self._incumbent, self._team, self._rng = instance, incumbent, team, rng
        self._full = self._search_on(instance)
        self._members: list[LocalOptimum] = []
        self._polished: set[float] = set()
        self._coarsen(max(_LEAST_CELLS, _CELLS_PER_CLUSTER * instance.k))
        # About the nanoseconds so far.
        self.work, self._stale = 0.0, 0

    def _search_on(self, instance: Instance) -> LocalSearch:
        return LocalSearch(instance.positions, instance.weights)

    def _coarsen(self, count: int) -> None:
        """Cells of like scatter, so that a stray point is one by itself."""
        instance, self._search, self._hidden = self._instance, self._full, 0.0
        if instance.n > 1.5 * count and instance.weights.all():
            cells = replace(instance, conflicts=instance.conflicts[:0]).merged(self._cells.about(count))
            self._search, self._hidden = (
                self._search_on(cells),
                cells.scatter - instance.scatter,
            )
        n, d = self._search.weights.size, len(self._search.axes)
        self._trial_time = NANOSECONDS * (4 * n + 100 * n // instance.k) * max(1, d // 4)

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self._instance.positions, self._instance.weights)

    @property
    def trial_work(self) -> int:
        """About what one trial of `breed` costs, in the ascent's units."""
        return 1 + int(self._trial_time / NANOSECONDS)

    @property
    def least_breeding(self) -> float:
        """About the nanoseconds that `breed` takes at least."""
        k = self._instance.k
        return self._trial_time * (2 * k * (len(self._members) < SIZE) + (8 + k // 4) * len(self._members))

    def _refine(self) -> bool:
        """Cells that hide much of the cost rank clusterings badly. Returns whether it left such cells."""
        if not self._hidden > _HIDDEN_SHARE * max(self._members[0].cost, 0.0):
            return False
        members, self._members, halt = self._members, [], self._incumbent.channel.halt
        self._coarsen(_FINER * len(self._search.weights))
        self._admit(self._team.map(lambda member: self._search.from_centres(member.centres, halt), members))
        return True

    def start(self) -> LocalOptimum:
        """A first search, cheap enough for an easy case. Returns its best, conflicts aside."""
        # The first bound takes longer on more points, and a better clustering is worth a share of that.
        share = max(1.0, self._instance.n / _MANY_POINTS) ** 0.5
        self._grow(2, trials=int(min((self._instance.k + 4) * share, _FIRST_WORK // self.trial_work)))
        best, instance = self._members[0], self._instance
        plain = not (instance.outlets or instance.constrained or self._search is self._full)
        if plain and instance.points.shape[1] > _THICK and instance.k * instance.points.size > _DEAR_SWEEP:
            # A halted descent only assigns the points. Breeding polishes later, once there is a bound.
            best = self._full.from_centres(best.centres, np.ones(1, np.int64))
            self._offer(best, best.centres.T)
        else:
            best = self._polish(best)
        self._improve_apart(_FIRST_WORK / 10)
        return best

    def seed(self, starts: list[Floats]) -> None:
        """Descend from each set of centres (k, d)."""
        halt = self._incumbent.channel.halt
        self._admit(self._team.map(lambda centres: self._search.from_centres(centres.T, halt), starts))
        if self._search is not self._full or len(self._instance.conflicts):
            self._offer(self._full.from_centres(starts[0].T, halt), starts[0])
        self._polish_best(1)

    def breed(self, trials: int) -> None:
        """Spend about `trials` swaps and crossovers, or fewer if generations stop improving."""
        halt, k = self._incumbent.channel.halt, self._instance.k
        self._improve_apart(trials * self.trial_work)
        each = 8 + k // 4
        while trials > 0 and not halt[0]:
            best = self._members[0].cost
            if len(self._members) < SIZE:
                self._grow(2, trials=k)
                trials -= 2 * k
            trials -= each * len(self._members)
            self._generation(each)
            self._stale = 0 if self._members[0].cost < best else self._stale + 1
            if self._stale == _PATIENCE:
                self._stale = 0
                self._polish_best(3)
                self._refine()
                break
        self._polish_best(3)

    def press(self, trials: int) -> None:
        """Spend the work of so many on the best member. That pays first, and breeding later."""
        points = len(self._search.weights)
        while self._trial_time < _QUICK_TRIAL and self._refine():
            pass
        trials = trials * points // len(self._search.weights)
        donors = np.array([member.centres for member in self._members])
        best, each, before = self._members[0], max(4, trials // 2), self.work
        self._admit(self._evolve([best, best], donors, each))
        if self._members[0] is not best and best in self._members:
            self._members.remove(best)
        self._trial_time = (self.work - before) / (2 * each)
        self._polish_best(1)

    def _generation(self, trials: int) -> None:
        """Each member tries variations of its own, so the result does not depend on the threads."""
        donors = np.array([member.centres for member in self._members])
        members, self._members, before = self._members, [], self.work
        self._admit(self._evolve(members, donors, trials))
        self._trial_time = (self.work - before) / (trials * len(members))

    def _evolve(
        self, starts: Sequence[LocalOptimum | None], donors: Floats, trials: int, *, parallel: bool = True
    ) -> list[LocalOptimum]:
        """Long jobs also go to what a cluster has free. Where a job runs does not change its answer."""
        halt, answers = self._incumbent.channel.halt, dict[int, LocalOptimum]()
        seeds = self._seeds(len(starts))
        jobs = [
            _Job(self._search, start, donors, trials, seed) for start, seed in zip(starts, seeds, strict=True)
        ]
        if not (
            self._farm
            and trials * self._trial_time > _FARMED_JOB
            and len(jobs) > self._team.size
            and self._farm.width > self._team.size
        ):
            return self._team.map(partial(_evolved, halt=halt), jobs, parallel=parallel)
        self._farm(_evolved, jobs, halt, answers.__setitem__)
        # A stop leaves jobs unanswered, and those now end at once.
        return [answers.get(index) or _evolved(job, halt) for index, job in enumerate(jobs)]

    def _seeds(self, count: int) -> list[int]:
        return self._rng.integers(2**63, size=count).tolist()

    def _grow(self, count: int, trials: int) -> None:
        no_donors = np.empty((0, len(self._search.axes), self._instance.k))
        self._admit(
            self._evolve([None] * count, no_donors, trials, parallel=trials * self.trial_work > 200_000)
        )

    def _admit(self, newcomers: list[LocalOptimum]) -> None:
        self.work += sum(member.work for member in newcomers)
        ranked = sorted(self._members + newcomers, key=lambda member: member.cost)
        self._members = ranked[:1]
        for member in ranked[1:]:
            if member.cost > self._members[-1].cost * (1 + _SAME_COST) and len(self._members) < SIZE:
                self._members.append(member)

    def _polish_best(self, count: int) -> None:
        # Conflicts reorder the members, so all of them get their chance.
        for member in self._members[: SIZE if len(self._instance.conflicts) else count]:
            if member.cost not in self._polished:
                self._polish(member)

    def _polish(self, member: LocalOptimum) -> LocalOptimum:
        self._polished.add(member.cost)
        if self._search is not self._full:
            member = self._full.from_centres(member.centres, self._incumbent.channel.halt)
            self.work += member.work
        self._offer(member, member.centres.T)
        return member

    def _offer(self, member: LocalOptimum, centres: Floats) -> None:
        if len(self._instance.conflicts):
            self._search_apart([centres], 0)
        elif self._instance.scatter + member.cost < self._incumbent.cost * (1 - 1e-12):
            self._incumbent.offer(member.labels.astype(np.int64))

    def _search_apart(self, starts: list[Floats], swaps: int) -> None:
        instance, halt = self._instance, self._incumbent.channel.halt
        jobs = list(zip(starts, self._seeds(len(starts)), strict=True))
        for labels in self._team.map(lambda job: descend_apart(instance, job[0], swaps, job[1], halt), jobs):
            if labels is not None:
                self._incumbent.offer(labels)

    def _improve_apart(self, work: float) -> None:
        """The population knows no conflicts, so the incumbent is also improved under them."""
        instance, best = self._instance, self._incumbent.best
        if len(instance.conflicts) and best:
            swaps = int(work / (_WORK_APART * instance.k * instance.points.size))
            self._search_apart([instance.centres(best.labels)] * 2, min(swaps, _MOST_SWAPS * instance.k))

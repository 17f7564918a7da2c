"""The incumbent search: a small population of local optima, bred for as long as the gap asks."""

import numpy as np

from mssc_dist.incumbent.best import Incumbent
from mssc_dist.incumbent.conflicts import descend_apart
from mssc_dist.incumbent.descent import LocalOptimum, LocalSearch
from mssc_dist.model.instance import Instance
from mssc_dist.support.arrays import Floats
from mssc_dist.support.team import Team

SIZE = 16
# Large instances are searched on cells of points, this many to a cluster, and then polished.
_CELLS_PER_CLUSTER = 96
_SAME_COST = 1e-7
_PATIENCE = 5
_FIRST_WORK, _MANY_POINTS = 50_000_000, 8000
# Under conflicts: the work of a descent for each coordinate and cluster, and the most swaps for each cluster.
_WORK_APART, _MOST_SWAPS = 5, 30


class Population:
    def __init__(
        self, instance: Instance, incumbent: Incumbent, team: Team, rng: np.random.Generator
    ) -> None:
        self._instance, self._incumbent, self._team, self._rng = instance, incumbent, team, rng
        self._full = self._search = LocalSearch(instance.positions, instance.weights)
        if (cells := instance.coarsened(max(2048, _CELLS_PER_CLUSTER * instance.k))) is not instance:
            self._search = LocalSearch(cells.positions, cells.weights)
        self._members: list[LocalOptimum] = []
        self._polished: set[float] = set()

    @property
    def trial_work(self) -> int:
        """About what one trial of `breed` costs, in the ascent's units."""
        n = len(self._search.weights)
        return (4 * n + 100 * n // self._instance.k) * max(1, len(self._search.axes) // 4)

    def start(self) -> LocalOptimum:
        """A first search, cheap enough for an easy case. Returns its best, conflicts aside."""
        # The first bound takes longer on more points, and a better clustering is worth a share of that.
        share = max(1.0, self._instance.n / _MANY_POINTS)
        self._grow(2, trials=int(min((self._instance.k + 4) * share, _FIRST_WORK // self.trial_work)))
        best = self._polish(self._members[0])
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
        each, stale = 8 + k // 4, 0
        while trials > 0 and stale < _PATIENCE and not halt[0]:
            best = self._members[0].cost
            if len(self._members) < SIZE:
                self._grow(2, trials=k)
                trials -= 2 * k
            trials -= each * len(self._members)
            self._generation(each)
            stale = 0 if self._members[0].cost < best else stale + 1
        self._polish_best(3)

    def _generation(self, trials: int) -> None:
        """Each member tries variations of its own, so the result does not depend on the threads."""
        halt, donors = self._incumbent.channel.halt, np.array([member.centres for member in self._members])
        jobs = list(zip(self._members, self._seeds(len(donors)), strict=True))
        self._members = []
        self._admit(
            self._team.map(lambda job: self._search.evolved(job[0], donors, trials, job[1], halt), jobs)
        )

    def _seeds(self, count: int) -> list[int]:
        return self._rng.integers(2**63, size=count).tolist()

    def _grow(self, count: int, trials: int) -> None:
        halt, search, k = self._incumbent.channel.halt, self._search, self._instance.k
        no_donors = np.empty((0, len(search.axes), k))

        def newcomer(seed: int) -> LocalOptimum:
            return search.evolved(search.from_seed(k, seed, halt), no_donors, trials, seed + 1, halt)

        self._admit(self._team.map(newcomer, self._seeds(count), parallel=trials * self.trial_work > 200_000))

    def _admit(self, newcomers: list[LocalOptimum]) -> None:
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

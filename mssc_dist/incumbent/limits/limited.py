"""The incumbent search under limits on clusters. A failure to find a clustering proves nothing."""

from dataclasses import replace

import numpy as np

from mssc_dist.incumbent.best import Incumbent
from mssc_dist.incumbent.limits.limited_annealing import Annealer
from mssc_dist.incumbent.limits.limited_descent import Layout, LimitedSearch, in_order
from mssc_dist.incumbent.limits.limited_tiles import descend
from mssc_dist.incumbent.limits.limited_trials import OVERHEAD, REGION, evolved, spread
from mssc_dist.incumbent.limits.repacking import repacked
from mssc_dist.model.instance import Instance
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.farm import Farm
from mssc_dist.support.team import Team

_SIZE = 6
# Large instances are searched on a sample, with about this many points to a cluster, and then polished.
_SAMPLE_PER_CLUSTER, _LEAST_SAMPLE = 64, 1200
_FIRST_WORK_PER_POINT, _MOST_FIRST_WORK = 120_000, 1_500_000_000
_SAME_COST = 1e-7
# Clusters of more points are not annealed.
_ANNEALED_UP_TO = 48
# A first repacking meets so many subsets for each pair of points, up to so many points.
_FIRST_SUBSETS, _FULL_EFFORT, _SUBSET_OPERATIONS = 1000, 100, 200
# Generations without a gain before a fresh population, and before `breed` gives up.
_PATIENCE, _MOST_PATIENCE = 3, 40


class LimitedPopulation:
    """Has the methods of `Population`."""

    def __init__(
        self,
        instance: Instance,
        incumbent: Incumbent,
        team: Team,
        rng: np.random.Generator,
        farm: Farm | None,
    ) -> None:
        self._instance, self._incumbent, self._team, self._rng = instance, incumbent, team, rng
        self._full = LimitedSearch.of(instance)
        # From the coarsest sample to all points. Each gives the next its centres and prices.
        self._levels = [self._full]
        stride = instance.n // max(_LEAST_SAMPLE, _SAMPLE_PER_CLUSTER * instance.k)
        while stride >= 3:
            self._levels.insert(-1, self._full.sample(stride))
            stride //= 5
        self._search = self._levels[0]
        self._members: list[Layout] = []
        self._elders: list[Layout] = []
        self._stale = 0
        self._polished: set[float] = set()
        self._offered = np.inf
        self._annealer: Annealer | None = None
        # Operations that were spent unasked, and that `breed` makes up for.
        self._debt = 0.0

    @property
    def _halt(self) -> Ints:
        return self._incumbent.channel.halt

    @property
    def trial_work(self) -> int:
        """About what one trial of `breed` costs, in the ascent's units."""
        return self._trial_operations // 8

    @property
    def _trial_operations(self) -> int:
        (n, d), k = self._search.points.shape, self._instance.k
        region = min(k, REGION + 4)
        return OVERHEAD + 10 * (n * region // k) * (region + 8) * (d + 4)

    def start(self) -> Layout:
        """A first search. Returns its best, which may break limits."""
        dealt = self._full.dealt()
        self._offer(dealt)
        budget = min(_FIRST_WORK_PER_POINT * self._instance.n, _MOST_FIRST_WORK)
        if not self._halt[0]:
            self._grow(budget / 4)
            if self._search is self._full:
                self._polish_best(1)
            self._generation(self._members[:2], budget / 4)
        if self._halt[0] and (self._incumbent.best or not self._members):
            return self._full.polish(dealt, self._halt)
        best = self._polish(self._members[0])
        if self._incumbent.best is None:
            # Tight limits may take many tries, and the tree is slow to find a first clustering.
            best = evolved(self._full, best, [], 200 * OVERHEAD, self._seeds(1)[0], self._halt)
            self._offer(best.labels)
        self._anneal(best.labels)
        self._repack(best, _FIRST_SUBSETS * min(self._instance.n, _FULL_EFFORT) ** 2)
        return best

    def seed(self, starts: list[Floats]) -> None:
        """Descend from each set of centres (k, d)."""
        search, halt = self._search, self._halt
        if halt[0]:
            return
        found = self._team.map(lambda centres: descend(search, search.matched(centres), None, halt), starts)
        self._debt += self._admit(found)
        self._polish(found[0])
        self._polish_best(1)

    def breed(self, trials: int) -> None:
        """Spend about `trials` variations, or fewer if generations stop improving."""
        budget, stale = trials * self._trial_operations - self._debt, 0
        each = (8 + self._instance.k) * self._trial_operations
        self._adopt()
        while budget > 0 and stale < _MOST_PATIENCE and not self._halt[0]:
            if self._stale >= _PATIENCE:
                self._renew()
            cost = self._incumbent.cost
            for _ in range(1 if self._members else _SIZE // 2):
                budget -= self._grow(each / 4)
            best = self._members[0]
            budget -= self._generation(self._members, min(each, max(budget, 0) / len(self._members)))
            gained = self._members[0].rank < (best.breaches, best.cost * (1 - 1e-4))
            self._stale = 0 if gained else self._stale + 1
            self._polish_best(1)
            budget -= self._anneal() + self._repack(self._members[0], each / _SUBSET_OPERATIONS)
            stale = 0 if self._incumbent.cost < cost else stale + 1
        self._debt = max(-budget, 0.0)
        self._polish_best(2)

    def _anneal(self, start: Ints | None = None) -> float:
        """Where clusters are small, descents soon stick. Returns the work."""
        instance = self._instance
        if instance.n > _ANNEALED_UP_TO * instance.k or self._halt[0]:
            return 0.0
        self._annealer = self._annealer or Annealer(self._incumbent)
        self._annealer.improve(self._rng, start)
        if start is None:
            self._adopt()
        return self._annealer.work

    def _repack(self, layout: Layout, subsets: float) -> float:
        """The last resort for a first clustering. Returns the work."""
        search = self._full
        if self._incumbent.best or not search.on_loads or search.k < 2 or len(layout.labels) < search.n:
            return 0.0
        if (labels := repacked(search, layout, subsets, self._rng, self._halt)) is not None:
            self._offer(search.polish(labels, self._halt).labels)
        return subsets * _SUBSET_OPERATIONS

    def _renew(self) -> None:
        """Members grow alike. So set the best aside and start afresh; when that stalls too, cross the two."""
        if self._elders:
            self._members = self._members[: _SIZE // 2]
            self._admit(self._elders)
            self._elders = []
        else:
            self._elders, self._members = self._members[:2], []
        self._stale = 0

    def _adopt(self) -> None:
        """Take in an incumbent that was found elsewhere."""
        best = self._incumbent.best
        if best and best.cost < self._offered and self._search is self._full:
            self._offered = best.cost
            self._admit([self._full.polish(in_order(self._instance, best.labels), self._halt)])

    def _grow(self, budget: float) -> int:
        """Admit two newcomers, each the best of fresh starts for `budget` operations. Returns the work."""
        search, halt = self._search, self._halt

        def newcomer(seed: int) -> Layout:
            rng = np.random.default_rng(seed)
            best = descend(search, spread(search, rng), None, halt)
            work = best.work + OVERHEAD
            while work < budget and not halt[0]:
                other = descend(
                    search, spread(search, rng), None, halt, bar=np.inf if best.breaches else best.cost
                )
                best, work = min(best, other, key=lambda one: one.rank), work + other.work + OVERHEAD
            return replace(best, work=work)

        return self._admit(self._team.map(newcomer, self._seeds(2)))

    def _generation(self, parents: list[Layout], budget: float) -> int:
        """Each parent tries variations of its own, so the result does not depend on the threads."""
        search, halt, donors = self._search, self._halt, [member.centres for member in self._members]
        jobs = list(zip(parents, self._seeds(len(parents)), strict=True))
        self._members = self._members[len(parents) :]
        return self._admit(
            self._team.map(lambda job: evolved(search, job[0], donors, budget, job[1], halt), jobs)
        )

    def _seeds(self, count: int) -> list[int]:
        return self._rng.integers(2**63, size=count).tolist()

    def _admit(self, newcomers: list[Layout]) -> int:
        ranked = sorted(self._members + newcomers, key=lambda member: member.rank)
        self._members = ranked[:1]
        for member in ranked[1:]:
            last = self._members[-1]
            if member.rank > (last.breaches, last.cost * (1 + _SAME_COST)) and len(self._members) < _SIZE:
                self._members.append(member)
        return sum(member.work for member in newcomers)

    def _polish_best(self, count: int) -> None:
        for member in self._members[:count]:
            if member.cost not in self._polished and not (self._halt[0] and len(self._levels) > 1):
                self._polish(member)

    def _polish(self, member: Layout) -> Layout:
        self._polished.add(member.cost)
        for level in self._levels[1:]:
            member = descend(level, member.centres, member.prices, self._halt)
            self._debt += member.work
        self._offer(member.labels)
        return member

    def _offer(self, labels: Ints) -> None:
        before = self._incumbent.cost
        self._incumbent.offer(filled := _without_empty(labels, self._instance.k))
        if filled is not labels:
            # The empty cluster may have too little room for the point that it was given.
            self._incumbent.offer(labels)
        if self._incumbent.cost < before:
            self._offered = self._incumbent.cost


def _without_empty(labels: Ints, k: int) -> Ints:
    """Give each empty cluster a point. A split never costs more."""
    empty = np.flatnonzero(np.bincount(labels, minlength=k) == 0)
    if len(empty):
        spare = np.delete(np.arange(len(labels)), np.unique(labels, return_index=True)[1])[: len(empty)]
        labels = labels.copy()
        labels[spare] = empty[: len(spare)]
    return labels

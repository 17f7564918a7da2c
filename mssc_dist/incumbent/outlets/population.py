"""The incumbent search with outlets. Conflicts and limits are met for centres that it has bred."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mssc_dist.incumbent.descent import LocalOptimum, LocalSearch
from mssc_dist.incumbent.outlets.assignment import Relaxed, relax, round_off
from mssc_dist.incumbent.outlets.packing import Packing
from mssc_dist.incumbent.outlets.search import MOST_SEEDING, OutletSearch, spaced
from mssc_dist.incumbent.population import Population
from mssc_dist.model.instance import Instance
from mssc_dist.model.limits import SLACK
from mssc_dist.model.outlets.table import Table
from mssc_dist.model.way import NANOSECONDS
from mssc_dist.support.arrays import Floats

_MOST_STEPS, _MOST_COLUMNS = 60, 300_000
# A descent ends when a step gains less than this share, or this share of its way to the incumbent.
_SETTLED, _HOPELESS = 1e-6, 0.05
# So many starts are descended from at a time, since each takes LPs.
_MOST_STARTS = 2
_NEIGHBOURHOOD = 25
# In nanoseconds.
_ROUNDING_WORK = 2e7


class OutletPopulation(Population):
    def _search_on(self, instance: Instance) -> LocalSearch:
        return OutletSearch(instance)

    def _coarsen(self, count: int) -> None:
        super()._coarsen(count)
        # A trial here visits all clusters, and not just those near the one that it moved.
        self._trial_time *= max(1.0, self._instance.k / _NEIGHBOURHOOD)

    @cached_property
    def _is_large(self) -> bool:
        return self._instance.k * self._instance.points.size > MOST_SEEDING

    def start(self) -> LocalOptimum:
        """A large case does not wait for members to get its first clustering."""
        if self._is_large:
            first = self._assigned(spaced(self._full.axes, self._instance.k, self._rng).T)
            self._offer(first, first.centres.T)
            if self._incumbent.channel.halt[0]:
                self._admit([first])
                return first
        return super().start()

    def _assigned(self, centres: Floats) -> LocalOptimum:
        """With no step of descent."""
        return self._full.from_centres(centres.T, np.ones(1, np.int64))

    def _offer(self, member: LocalOptimum, centres: Floats) -> None:
        if member.cost < self._incumbent.cost * (1 - 1e-12):
            self._incumbent.offer(member.labels.astype(np.int64))


class RuledPopulation(OutletPopulation):
    """Under conflicts or limits, which its members ignore. An LP meets them, or a `Packing`."""

    _tolls: Floats | None = None
    _credit = 0.0

    @cached_property
    def _packing(self) -> Packing:
        return Packing(self._incumbent, self._rng)

    @cached_property
    def _is_large(self) -> bool:
        instance = self._instance
        torn = instance.n if instance.limits else len(np.unique(instance.conflicts))
        return (
            torn * (instance.label_count - 1) > _MOST_COLUMNS
            or instance.k * instance.points.size > MOST_SEEDING
        )

    def _polish(self, member: LocalOptimum) -> LocalOptimum:
        if not self._is_large:
            return super()._polish(member)
        self._polished.add(member.cost)
        self._descend(member.centres.T)
        return self._assigned(member.centres.T)

    def _polish_best(self, count: int) -> None:
        fresh = [member for member in self._members if member.cost not in self._polished]
        for member in fresh[: min(count, _MOST_STARTS)]:
            self._polish(member)

    def seed(self, starts: list[Floats]) -> None:
        for centres in starts[-_MOST_STARTS:]:
            self._descend(centres)
        if not self._members:
            super().seed(starts[:1])

    def press(self, trials: int) -> None:
        self.breed(trials)

    def breed(self, trials: int) -> None:
        """Move a centre of the incumbent to a point, or exchange the rooms of two."""
        instance, rng = self._instance, self._rng
        self._credit += trials * self.trial_work * NANOSECONDS
        while self._credit > 0 and not self._incumbent.channel.halt[0]:
            best, before = self._incumbent.best, self.work
            if best and self._is_large:
                self.work += self._packing.vary(best.labels, self._credit)
                self._credit -= max(self.work - before, 1e6)
                continue
            centres = instance.centres(best.labels) if best else self._members[0].centres.T.copy()
            first, second = rng.integers(instance.k, size=2)
            if first != second and instance.limits and len(instance.limits.kinds(instance.k)) > 1:
                centres[[first, second]] = centres[[second, first]]
            centres[rng.integers(instance.k)] = instance.positions[rng.integers(instance.n)]
            self._descend(centres, by_size=rng.random() < 0.7)
            self._credit -= max(self.work - before, 1e6)

    def _improve_apart(self, work: float) -> None:
        self.breed(int(work / self.trial_work))

    def _offer(self, member: LocalOptimum, centres: Floats) -> None:
        self._descend(centres)

    def _descend(self, centres: Floats, by_size: bool = True) -> None:
        """Lloyd's method on the LP's shares. Only its end is rounded to whole points."""
        instance, halt, incumbent = self._instance, self._incumbent.channel.halt, self._incumbent
        centres, last = self._by_size(centres) if by_size else centres, np.inf
        if self._is_large or incumbent.best is None:
            self.work += self._packing.descend(centres)
        for step in range(0 if self._is_large else _MOST_STEPS):
            all_fixed = self._all_fixed(centres)
            table = Table.of(all_fixed)
            tolls = table.first_tolls(np.full(instance.n, np.inf)) if self._tolls is None else self._tolls
            relaxed = relax(table, tolls, all_fixed.ceiling(), halt)
            self.work += relaxed.work
            if not relaxed.fit:
                return
            cost, self._tolls = float(table.costs @ relaxed.shares), relaxed.tolls
            if incumbent.best and last - cost < _HOPELESS * (cost - incumbent.cost):
                return
            ended = last - cost <= _SETTLED * cost or step == _MOST_STEPS - 1
            # A run may be stopped long before the end.
            if ended or (incumbent.best is None and step == 0):
                self._offer_rounded(table, relaxed)
            if ended:
                return
            centres, last = self._centroids(table, relaxed.shares, centres), cost

    def _offer_rounded(self, table: Table, relaxed: Relaxed) -> None:
        self.work += _ROUNDING_WORK
        if (chosen := round_off(table, relaxed, self._incumbent.channel.halt)) is not None:
            self._incumbent.offer(table.outlets[chosen])

    def _centroids(self, table: Table, shares: Floats, centres: Floats) -> Floats:
        instance, k = self._instance, self._instance.k
        used = (shares > 0) & (table.outlets < k)
        points, homes = table.points[used], table.outlets[used]
        weights = shares[used] * instance.weights[points]
        masses, ways = np.bincount(homes, weights, k), instance.positions[points] - centres[homes]
        sums = np.column_stack([np.bincount(homes, weights * axis, k) for axis in ways.T])
        return centres + sums / np.where(masses > 0, masses, 1.0)[:, None]

    def _by_size(self, centres: Floats) -> Floats:
        """In the order of `_all_fixed`: the more points lie near a centre, the more room it gets."""
        labels = self._assigned(centres).labels
        return centres[np.argsort(np.bincount(labels, minlength=len(centres))[: len(centres)], kind="stable")]

    def _all_fixed(self, centres: Floats) -> Instance:
        """The instance with these as fixed centres too, so that its outlets are the labels."""
        instance, outlets = self._instance, self._instance.outlets
        assert outlets is not None
        rooms = outlets.rooms
        if instance.limits and rooms is not None:
            own = np.array(sorted(instance.limits.by_label(instance.k)), float).reshape(-1, 2, 2)
            rooms = np.concatenate([own * [[1, 1], [1 - SLACK / 2, 1 + SLACK / 2]], rooms])
        fixed = np.concatenate([centres, outlets.fixed])
        return replace(instance, k=0, outlets=replace(outlets, fixed=fixed, rooms=rooms))

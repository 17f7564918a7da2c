"""The incumbent search under limits on clusters. A failure to find a clustering proves nothing."""

from functools import cached_property

import numpy as np

from mssc_dist.incumbent.descent import LocalOptimum
from mssc_dist.incumbent.limits.annealing import Annealer
from mssc_dist.incumbent.limits.descent import OVERHEAD, LimitedSearch
from mssc_dist.incumbent.limits.repacking import repacked
from mssc_dist.incumbent.limits.tiles import descend
from mssc_dist.incumbent.limits.trials import Trials
from mssc_dist.incumbent.strategy import Strategy
from mssc_dist.model.instance import Instance
from mssc_dist.support.arrays import Floats, Ints

# Clusters of more points are not annealed.
_ANNEALED_UP_TO = 48
# A first repacking meets so many subsets for each pair of points, up to so many points.
_FIRST_SUBSETS, _FULL_EFFORT, _SUBSET_WORK = 1000, 100, 100


class UnderLimits(Strategy):
    """Members keep the limits and the conflicts, or else rank by how many they break."""

    ignores_rules = False
    # No other search follows until the ascent has settled.
    _first_descents = 12
    _last: Ints

    def at_once(self) -> Ints:
        return self._offer(self._levels[-1].dealt())

    def first(self, member: LocalOptimum) -> Ints:
        labels = self._polish(member)
        if self.incumbent.best is None:
            # Tight limits may take many tries, and the tree is slow to find a first clustering.
            start, donors = self._levels[-1].polish(labels, self.halt), np.empty(0)
            labels = self.offer(self.full.evolved(start, donors, 200 * OVERHEAD, self.seeds(1)[0], self.halt))
        self._anneal(labels)
        self._repack(labels, _FIRST_SUBSETS * min(self.instance.n, _FULL_EFFORT) ** 2)
        return labels

    def descend(self, centres: Floats, prices: Floats | None = None) -> Ints:
        """Each sample gives the next its centres and prices."""
        levels = self._levels[prices is not None :]
        centres = levels[0].matched(centres) if prices is None else centres
        for level in levels:
            found = descend(level, centres, prices, self.halt)
            centres, prices, self.work = found.centres, found.prices, self.work + found.work
        return self.offer(found)

    def improve(self, work: float) -> None:
        if work >= Annealer.work_on(self.instance):
            self._anneal()
        self._repack(self._last, work / _SUBSET_WORK)

    def offer(self, found: LocalOptimum) -> Ints:
        return self._offer(found.labels)

    def _search_on(self, instance: Instance) -> Trials:
        return Trials(self._levels[-1])

    def _coarsen(self, count: int) -> None:
        """Cells would not fit the limits."""
        if len(self._levels) > 1:
            self.search = Trials(self._levels[0])

    @cached_property
    def _levels(self) -> list[LimitedSearch]:
        """From the coarsest sample to all points."""
        whole = LimitedSearch.of(self.instance)
        return [*whole.samples(), whole]

    @cached_property
    def _annealer(self) -> Annealer:
        return Annealer(self.incumbent)

    def _anneal(self, start: Ints | None = None) -> None:
        """Where clusters are small, descents soon stick."""
        if self.instance.n <= _ANNEALED_UP_TO * self.instance.k and not self.halt[0]:
            self._annealer.improve(self.rng, start)
            self.work += self._annealer.work

    def _repack(self, labels: Ints, subsets: float) -> None:
        """The last resort for a first clustering."""
        search = self._levels[-1]
        if self.incumbent.best is None and search.on_loads and search.k > 1:
            self.work += subsets * _SUBSET_WORK
            found = repacked(search, labels, self.instance.centres(labels), subsets, self.rng, self.halt)
            if found is not None:
                self.offer(search.polish(found, self.halt))

    def _offer(self, labels: Ints) -> Ints:
        self._last = labels
        self.incumbent.offer(filled := _without_empty(labels, self.instance.k))
        if filled is not labels:
            # The empty cluster may have too little room for the point that it was given.
            self.incumbent.offer(labels)
        return labels


def _without_empty(labels: Ints, k: int) -> Ints:
    """Give each empty cluster a point. A split never costs more."""
    empty = np.flatnonzero(np.bincount(labels, minlength=k) == 0)
    if len(empty):
        spare = np.delete(np.arange(len(labels)), np.unique(labels, return_index=True)[1])[: len(empty)]
        labels = labels.copy()
        labels[spare] = empty[: len(spare)]
    return labels

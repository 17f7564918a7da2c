"""The incumbent search with outlets. Conflicts and limits are met for centres that it has bred."""

from functools import cached_property

import numpy as np

from mssc_dist.incumbent.descent import LocalOptimum
from mssc_dist.incumbent.outlets.descent import MOST_SEEDING, TrimmedLloyd, spaced
from mssc_dist.incumbent.outlets.packing import Packing
from mssc_dist.incumbent.strategy import HALTED, Strategy
from mssc_dist.model.instance import Instance
from mssc_dist.support.arrays import Floats, Ints


class WithOutlets(Strategy):
    def at_once(self) -> Ints | None:
        """A large case does not wait for members to get its first clustering."""
        if self.instance.k * self.instance.points.size <= MOST_SEEDING:
            return None
        centres = spaced(self.instance.positions, self.instance.k, self.rng)
        return self.descend(centres) if self.ignores_rules else self.offer(self._assigned(centres))

    def descend(self, centres: Floats, prices: Floats | None = None) -> Ints:
        if not self.ignores_rules:
            return super().descend(centres)
        # The more points lie near a centre, the more room it gets.
        labels, k = self._assigned(centres).labels, len(centres)
        self.work += self._packing.descend(
            centres[np.argsort(np.bincount(labels, minlength=k)[:k], kind="stable")]
        )
        return labels

    def improve(self, work: float) -> None:
        if self.ignores_rules and (best := self.incumbent.best):
            self.work += self._packing.vary(best.labels, work)

    def offer(self, found: LocalOptimum) -> Ints:
        if found.cost < self.incumbent.cost * (1 - 1e-12):
            self.incumbent.offer(found.labels)
        return found.labels

    def _search_on(self, instance: Instance) -> TrimmedLloyd:
        return TrimmedLloyd(instance)

    def _assigned(self, centres: Floats) -> LocalOptimum:
        return self.full.from_centres(centres, HALTED)

    @cached_property
    def _packing(self) -> Packing:
        return Packing(self.incumbent, self.rng)

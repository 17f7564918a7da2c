"""The incumbent search with outlets. Conflicts and limits are met for centres that it has bred."""

from functools import cached_property

import numpy as np

from mssc_dist.incumbent.descent import LocalOptimum
from mssc_dist.incumbent.outlets.descent import MOST_SEEDING, TrimmedLloyd, spaced
from mssc_dist.incumbent.outlets.packing import Packing
from mssc_dist.incumbent.outlets.shares import descend_on_shares
from mssc_dist.incumbent.strategy import Strategy
from mssc_dist.model.instance import Instance
from mssc_dist.support.arrays import Floats, Ints

# An LP assigns points with cannot-links, up to so many pairs of a point and a label.
_MOST_COLUMNS = 300_000


class WithOutlets(Strategy):
    def at_once(self) -> Ints | None:
        """A large case does not wait for members to get its first clustering."""
        if not self._is_large:
            return None
        centres = spaced(self.instance.positions, self.instance.k, self.rng)
        return self.descend(centres) if self.ignores_rules else self.offer(self._assigned(centres))

    def descend(self, centres: Floats, prices: Floats | None = None) -> Ints:
        if not self.ignores_rules:
            return super().descend(centres)
        # The more points lie near a centre, the more room it gets.
        labels, k = self._assigned(centres).labels, len(centres)
        centres = centres[np.argsort(np.bincount(labels, minlength=k)[:k], kind="stable")]
        if self.incumbent.best is None or not self._by_shares:
            self.work += self._packing.descend(centres)
        if self._by_shares:
            self.work += descend_on_shares(self.incumbent, centres)
        return labels

    def improve(self, work: float) -> None:
        if not (self.ignores_rules and (best := self.incumbent.best)):
            return
        if not self._by_shares:
            self.work += self._packing.vary(best.labels, work)
        elif self.instance.k:
            centres = self.instance.centres(best.labels)
            centres[self.rng.integers(len(centres))] = self.rng.choice(self.instance.positions)
            self.descend(centres)

    def offer(self, found: LocalOptimum) -> Ints:
        if found.cost < self.incumbent.cost * (1 - 1e-12):
            self.incumbent.offer(found.labels)
        return found.labels

    def _search_on(self, instance: Instance) -> TrimmedLloyd:
        return TrimmedLloyd(instance)

    def _assigned(self, centres: Floats) -> LocalOptimum:
        """With no step of descent."""
        return self.full.from_centres(centres, np.ones(1, np.int64))

    @cached_property
    def _by_shares(self) -> bool:
        instance = self.instance
        torn = instance.n if instance.limits else len(np.unique(instance.conflicts))
        return (
            len(instance.conflicts) > 0
            and torn * (instance.label_count - 1) <= _MOST_COLUMNS
            and not self._is_large
        )

    @property
    def _is_large(self) -> bool:
        return self.instance.k * self.instance.points.size > MOST_SEEDING

    @cached_property
    def _packing(self) -> Packing:
        return Packing(self.incumbent, self.rng)

"""Where the master on exact sets gets its columns, and how its duals become a bound."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mssc_dist.master.sets import ZERO, Duals, Sets
from mssc_dist.model.context import Context
from mssc_dist.model.instance import Instance
from mssc_dist.model.limits import unlimited
from mssc_dist.model.set_cuts import stacked
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.pricing.pricer import Prices, rounding_margin
from mssc_dist.pricing.prover import Prover
from mssc_dist.pricing.sets.pricer import Best, SetPricer, items_of
from mssc_dist.support.arrays import Bools, Floats, Ints

_NANOSECONDS = 40.0


class Accuracy(NamedTuple):
    """How closely a search for sets looks. The numbers are those of its `Wanted`."""

    tolerance: float
    spacing: float
    patience: float


class SetSource:
    """There are `counts` clusters of each kind, and those that are `needed` may not stay empty.

    The master also takes the columns of `table`, and adds `constant` to its value.
    """

    def __init__(self, subproblem: Subproblem, context: Context) -> None:
        self._subproblem, self._context, limits = subproblem, context, subproblem.instance.cluster_limits
        self.instance = subproblem.instance
        kinds = limits.kinds(self.instance.k) if self.instance.k else []
        self.counts, self._free = np.array([count for _, count in kinds], float), len(kinds)
        self.needed = np.array([not own.allows_empty for own, _ in kinds], bool)
        self.table, self.constant = subproblem.table, self.instance.scatter
        # About its nanoseconds.
        self.work = 0.0

    @property
    def clusters(self) -> float:
        return max(float(self.counts.sum()), 1.0)

    def allowed(self, holds: Bools) -> Sets:
        """The rows of `holds` (sets, n) that break no rule, once for each kind that they fit."""
        first, second = self.instance.conflicts.T
        holds = holds[holds.any(axis=1) & ~(holds[:, first] & holds[:, second]).any(axis=1)]
        (owners, points), sizes = np.nonzero(holds), holds.sum(axis=1)
        members = np.full((len(holds), sizes.max(initial=1)), self.instance.n)
        members[owners, np.arange(len(owners)) - (sizes.cumsum() - sizes)[owners]] = points
        rows, kinds = np.nonzero(self._fitting(owners, points, len(holds)))
        return self._sets(members[rows], kinds)

    def price(
        self, duals: Duals, kinds: Ints, among: Ints, accuracy: Accuracy
    ) -> tuple[Sets, Floats, Floats]:
        """Sets of the points `among` that would enter; and for each kind, the best gain and a ceiling."""
        gains, ceilings, n = duals.sigmas.copy(), duals.sigmas.copy(), self.instance.n
        members, of_kinds = np.empty((0, 1), np.int64), np.empty(0, np.int64)
        for kind in kinds.tolist():
            best = self._best(duals, kind, among, accuracy)
            gains[kind], ceilings[kind] = best.gains.max(initial=gains[kind]), best.ceiling
            found = best.members[np.argsort(-best.gains, kind="stable")[: 30 + 2 * len(among)]]
            members, of_kinds = stacked(members, found, n), np.append(of_kinds, np.full(len(found), kind))
        return self._sets(members, of_kinds), gains, ceilings

    def prove(self, prover: Prover, duals: Duals, ceilings: Floats) -> None:
        """The multipliers of the free kinds lift all their ceilings to one level."""
        if ceilings.max(initial=0.0) < np.inf:
            top = float(ceilings[: self._free].max(initial=0.0))
            multipliers = (top - ceilings)[: self._subproblem.kinds]
            cuts = duals.cuts.chained(duals.prices, self._subproblem.representatives())
            # The rows of the centres that are kinds are empty here, and earn nothing.
            tolls = duals.tolls * (np.bincount(self.table.rows, minlength=len(duals.tolls)) > 0)
            prices = Prices(self.per_unit(duals), multipliers, cuts, tolls, ceilings[self._free :])
            prover.prove(prices, top + rounding_margin(0) * float(multipliers.max(initial=0.0)))

    def per_unit(self, duals: Duals) -> Floats:
        """The λ of each point."""
        return duals.worths / self.instance.units

    def labels(self, sets: Sets, shares: Floats) -> Ints | None:
        """The clustering with these disjoint sets, where other points take the outlet of their top share."""
        k, table, labels = self.instance.k, self.table, np.full(sets.n + 1, -1)
        used, free = np.flatnonzero(shares > ZERO), sets.kinds < self._free
        used = used[np.argsort(shares[used])]
        labels[table.points[used]] = k + table.outlets[used]
        labels[sets.members] = np.where(free, free.cumsum() - 1, k + sets.kinds - self._free)[:, None]
        return labels[:-1] if labels[:-1].min() >= 0 and free.sum() <= k else None

    @cached_property
    def _pricer(self) -> SetPricer:
        return SetPricer(self.instance, self._context.team, self._context.halt)

    def _fitting(self, owners: Ints, points: Ints, count: int) -> Bools:
        return self.instance.cluster_limits.fitting(owners, points, count, self.instance.k)[:, : self._free]

    def _sets(self, members: Ints, kinds: Ints) -> Sets:
        return Sets.of(self.instance, members, kinds)

    def _best(self, duals: Duals, kind: int, among: Ints, accuracy: Accuracy) -> Best:
        worths, before = self.instance.units * self.per_unit(duals), self._pricer.work
        items = items_of(self.instance, worths, duals.cuts, duals.prices)
        best = self._pricer(items, kind, among, duals.sigmas[kind], *accuracy)
        self.work += _NANOSECONDS * (self._pricer.work - before)
        return best


class OutletSource(SetSource):
    """Under limits, each fixed centre is one more kind, whose sets come from a knapsack.

    So the LP knows that points are whole. Costs and worths include the scatter of merged points.
    """

    def __init__(self, subproblem: Subproblem, context: Context) -> None:
        super().__init__(subproblem, context)
        table, ranges = subproblem.table, self.instance.fixed_ranges
        self.counts, self._ranges = np.append(self.counts, np.ones(len(ranges))), ranges
        self.needed = np.append(self.needed, ranges[..., 0].any(axis=1))
        self.table, self.constant = table.leaving if len(ranges) else table, 0.0
        # What each point pays at each fixed centre that is a kind, and the magnitude of that.
        packed = table.outlets < len(ranges)
        self._costs, self._sizes = np.full((2, len(ranges), self.instance.n), np.inf)
        places = table.outlets[packed], table.points[packed]
        self._costs[places], self._sizes[places] = table.costs[packed], table.sizes[packed]

    def per_unit(self, duals: Duals) -> Floats:
        # With this worth a point is in no set that gains. A larger scatter then cancels no digits.
        scatters, worths = self.table.scatters, duals.worths
        unwanted = -2 * (np.abs(worths).sum() + np.abs(duals.sigmas).sum()) - scatters / 2
        worths = np.where(self.table.seated, unwanted, np.maximum(worths - scatters, unwanted))
        return worths / self.instance.units

    @cached_property
    def _piled(self) -> Instance:
        """All points in one place, where the best set is the best knapsack."""
        origin, limits = np.zeros((self.instance.n, 2)), self.instance.cluster_limits
        return replace(
            self.instance, points=origin, residuals=origin, k=1, limits=unlimited(limits.counts, limits.loads)
        )

    @cached_property
    def _packer(self) -> SetPricer:
        packer = SetPricer(self._piled, self._context.team, self._context.halt)
        packer.ranges = self._ranges * (1 + np.outer([0, 1], [-1, 1]) * self.instance.load_blur)
        return packer

    def _fitting(self, owners: Ints, points: Ints, count: int) -> Bools:
        limits = self.instance.cluster_limits
        held = np.stack(
            [np.bincount(owners, each[points], count) for each in (limits.counts, limits.loads)], 1
        )
        fits = (self._ranges[..., 0] <= held[:, None]) & (held[:, None] <= self._ranges[..., 1])
        return np.column_stack([super()._fitting(owners, points, count), fits.all(axis=2)])

    def _sets(self, members: Ints, kinds: Ints) -> Sets:
        sets = super()._sets(members, kinds)
        holds, fixed = sets.holds(), kinds >= self._free
        costs = np.where(holds @ self.table.seated, np.inf, sets.costs + holds @ self.table.scatters)
        costs[fixed] = np.where(holds[fixed], self._costs[kinds[fixed] - self._free], 0.0).sum(axis=1)
        return replace(sets, costs=costs)[costs < np.inf]

    def _best(self, duals: Duals, kind: int, among: Ints, accuracy: Accuracy) -> Best:
        if (centre := kind - self._free) < 0:
            return super()._best(duals, kind, among, accuracy)
        table, among = self.table, among[self._costs[centre, among] < np.inf]
        worths, gains = self.instance.units * self.per_unit(duals) + table.scatters, np.zeros(self.instance.n)
        worths = np.minimum(np.where(table.seated, np.inf, worths), table.caps(duals.tolls))[among]
        margins = rounding_margin(self._subproblem.root.n) * (np.abs(worths) + self._sizes[centre, among])
        gains[among] = worths - self._costs[centre, among] + margins
        items = items_of(self._piled, gains, duals.cuts, duals.prices)
        return self._packer(items, centre, among, duals.sigmas[kind], *accuracy)

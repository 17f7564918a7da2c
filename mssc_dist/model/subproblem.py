"""The instance under a node's branching decisions."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mssc_dist.model.instance import Instance, components
from mssc_dist.model.outlets.table import Table
from mssc_dist.model.task import Cuts, Decision, Pair, Region, Seat
from mssc_dist.model.twins import Twins
from mssc_dist.model.witness import NO_TOLLS, Tolls
from mssc_dist.support.arrays import Bools, Floats, Ints


class Subproblem:
    """Must-links merge points, and `merged_into` maps each root point to its point here.

    `regions` (r, 2, d) holds corners. A region's multiplier has its `signs` entry's sign, or is zero.
    Under limits, `counts` and `signs` begin with the `kinds` of cluster: there are at least so many of each.
    """

    def __init__(self, root: Instance, decisions: tuple[Decision, ...]) -> None:
        self.root, self.decisions = root, decisions
        self.instance, self.merged_into = root, np.arange(root.n)
        if apart := _kept_apart(root, decisions):
            self.instance = replace(root, conflicts=np.r_[root.conflicts, apart])
        if together := _pairs(decisions, together=True):
            self.merged_into = components(root.n, np.array(together))
            self.instance = self.instance.merged(self.merged_into)
        regions = [decision for decision in decisions if isinstance(decision, Region)]
        d = root.points.shape[1]
        self.regions = np.array([(region.lower, region.upper) for region in regions]).reshape(-1, 2, d)
        kinds = root.counted_kinds
        self.kinds = len(kinds)
        self.counts = np.array([*kinds, *(region.count for region in regions)], float)
        self.signs = np.array([1.0] * self.kinds + [1.0 if region.at_least else -1.0 for region in regions])
        self.positions = self.instance.positions
        self.conflict_ends = np.unique(self.instance.conflicts)

    @cached_property
    def table(self) -> Table:
        """The columns and rows that outlets add to the LP. Without outlets it is empty."""
        seats = [seat for seat in self.decisions if isinstance(seat, Seat)]
        return Table.of(self.instance, [(self.merged_into[s.point], s.outlet, s.taken) for s in seats])

    def caps(self, tolls: Floats) -> Floats:
        """The λ beyond which each point would rather take an outlet."""
        return (self.table.caps(tolls) - self.table.scatters) / self.instance.units

    def worths(self, duals: Floats, tolls: Floats, fixed_ceilings: Floats, rounding: float) -> list[Floats]:
        """What points add to a bound, with their scatter. Outlets cap that, and rows repay their tolls."""
        worths = self.instance.units * duals
        if self.root.outlets is None:
            return [worths, np.array([self.instance.scatter])]
        table = self.table.leaving if len(fixed_ceilings) else self.table
        worths = worths + table.scatters - rounding * (np.abs(worths) + table.scatters)
        caps = table.caps(tolls, rounding)
        return [
            np.where(table.seated, caps, np.minimum(worths, caps)),
            -tolls * table.bounds,
            -fixed_ceilings,
        ]

    def named(self, tolls: Floats, fixed_ceilings: Floats | None = None) -> Tolls:
        """With `fixed_ceilings`, also those: the most that a set gains at each fixed centre."""
        named = self.table.named(tolls, self.representatives()) if self.root.outlets else NO_TOLLS
        if fixed_ceilings is None:
            return named
        homes = np.arange(len(fixed_ceilings))
        names = np.column_stack([homes, np.full_like(homes, -1), 4 + (fixed_ceilings < 0)])
        return Tolls(np.r_[named.names, names], np.r_[named.values, np.abs(fixed_ceilings)])

    def unnamed(self, tolls: Tolls) -> Floats:
        return self.table.unnamed(tolls, self.merged_into)

    def capped(self, duals: Floats, tolls: Floats) -> Floats:
        """The nearest useful λ under these tolls. A seated point gets one that no free cluster wants."""
        if self.root.outlets is None:
            return self.feasible(duals)
        duals, seated, units = np.minimum(duals, self.caps(tolls)), self.table.seated, self.instance.units
        if seated.any():
            duals[seated] = -2 * (np.abs(units * duals)[~seated].sum() + self.root.ceiling()) / units[seated]
        return self.feasible(duals)

    @property
    def after_region(self) -> bool:
        return bool(self.decisions) and isinstance(self.decisions[-1], Region)

    def signed(self, multipliers: Floats) -> Floats:
        """The nearest multipliers (..., r) that have their regions' signs."""
        return np.maximum(multipliers * self.signs, 0.0) * self.signs

    def allows_prices(self, cuts: Cuts) -> bool:
        """No price of a cut may be negative, except that under limits a zone's bonus stands as one."""
        return self.root.limits is not None or bool((cuts.prices >= 0).all())

    def inside(self, centres: Floats) -> Bools:
        """Which regions (columns) hold which centres (rows)."""
        held = np.ones((len(self.regions), len(centres)), bool)
        for axis, (lower, upper) in zip(centres.T, self.regions.T, strict=True):
            held &= (lower[:, None] <= axis) & (axis < upper[:, None])
        return held.T

    def held(self, centres: Floats, traits: Bools) -> Bools:
        """What each centre counts towards: its kind, from the last of its `traits`, and its regions."""
        inside = self.inside(centres)
        return np.column_stack([traits[:, -self.kinds :], inside]) if self.kinds else inside

    def fitting(self, owners: Ints, members: np.ndarray, count: int) -> Bools:
        """For each of `count` sets, given as pairs of owner and member: the kinds of cluster it can be."""
        if (limits := self.instance.limits) is None:
            return np.ones((count, 1), bool)
        return limits.fitting(owners, members, count, self.instance.k)

    @property
    def kinds_left_empty(self) -> list[int]:
        """The counted kinds whose clusters may stay empty."""
        kinds = self.root.cluster_limits.kinds(self.root.k) if self.kinds else []
        return [kind for kind, (limits, _) in enumerate(kinds) if limits.allows_empty]

    def feasible(self, duals: Floats) -> Floats:
        """The nearest useful λ. Only under limits can a point be worth less than nothing."""
        return duals if self.root.limits else np.maximum(duals, 0.0)

    def restrict(self, duals: Floats) -> Floats:
        """The root's λ as this subproblem's: a merged point keeps its members' total, less their scatter."""
        if self.instance.n == self.root.n:
            return duals
        spread = ((self.root.positions - self.positions[self.merged_into]) ** 2).sum(axis=1)
        totals = np.bincount(self.merged_into, self.root.units * (duals - spread * (self.root.weights > 0)))
        return self.feasible(totals / self.instance.units)

    def extend(self, duals: Floats) -> Floats:
        """The inverse of `restrict`, for warm starts."""
        spread = ((self.root.positions - self.positions[self.merged_into]) ** 2).sum(axis=1)
        shares = (
            (self.instance.units / np.bincount(self.merged_into, self.root.units)) if self.root.limits else 1
        )
        return (duals * shares)[self.merged_into] + spread * (self.root.weights > 0)

    def representatives(self) -> Ints:
        """A root point for each point here."""
        chosen = np.empty(self.instance.n, np.int64)
        chosen[self.merged_into] = np.arange(self.root.n)
        return chosen


def _kept_apart(root: Instance, decisions: tuple[Decision, ...]) -> list[tuple[int, int]]:
    """The pairs that the decisions keep apart, with their twins."""
    apart = _pairs(decisions, together=False)
    if not (apart and root.limits and root.copies.max() + 1 < root.n):
        return apart
    twins = Twins(root)
    for decision in decisions:
        if isinstance(decision, Pair):
            twins.follow(decision)
    return twins.apart


def _pairs(decisions: tuple[Decision, ...], together: bool) -> list[tuple[int, int]]:
    return [(d.first, d.second) for d in decisions if isinstance(d, Pair) and d.together == together]

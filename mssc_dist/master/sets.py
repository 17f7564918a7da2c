"""The master for small clusters under limits: exact sets as columns, and cuts as rows.

It has a row for each kind of cluster, one for each point, and one for each cut. Groups of points would fall
apart at once here, so nothing is aggregated. A point's row has two slack columns, which box its dual in.
"""

from dataclasses import dataclass

import numpy as np

from mssc_dist.master.set_kernels import costs_of, crossings
from mssc_dist.model.instance import Instance
from mssc_dist.model.set_cuts import SetCuts, stacked
from mssc_dist.pricing.sets.pricer import by_point, keys_of
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.lp import LinearProgram

ZERO = 1e-6


@dataclass(frozen=True, eq=False)
class Sets:
    """Each row of `members` has a set's points in order, and is filled up with n."""

    members: Ints
    kinds: Ints
    costs: Floats
    n: int

    @classmethod
    def of(cls, instance: Instance, members: Ints, kinds: Ints) -> "Sets":
        members = np.sort(members, axis=1)
        members = np.ascontiguousarray(members[:, : max(1, int((members < instance.n).any(axis=0).sum()))])
        return cls(
            members,
            kinds,
            costs_of(instance.points, instance.residuals, instance.weights, members),
            instance.n,
        )

    @classmethod
    def allowed(cls, instance: Instance, holds: Bools) -> "Sets":
        """The rows of `holds` (sets, n) that break no rule, once for each kind that they fit."""
        first, second = instance.conflicts.T
        holds = holds[holds.any(axis=1) & ~(holds[:, first] & holds[:, second]).any(axis=1)]
        (owners, points), sizes = np.nonzero(holds), holds.sum(axis=1)
        members = np.full((len(holds), sizes.max(initial=1)), instance.n)
        members[owners, np.arange(len(owners)) - (sizes.cumsum() - sizes)[owners]] = points
        rows, kinds = np.nonzero(instance.cluster_limits.fitting(owners, points, len(holds), instance.k))
        return cls.of(instance, members[rows], kinds)

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, chosen: Ints | Bools) -> "Sets":
        return Sets(self.members[chosen], self.kinds[chosen], self.costs[chosen], self.n)

    def __add__(self, other: "Sets") -> "Sets":
        kinds, costs = np.concatenate([self.kinds, other.kinds]), np.concatenate([self.costs, other.costs])
        return Sets(stacked(self.members, other.members, self.n), kinds, costs, self.n)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The sum over each set of a number for each point."""
        return np.asarray(np.append(values, 0)[self.members].sum(axis=1))

    def keys(self) -> Ints:
        return self.totals(keys_of(self.n)) + self.kinds

    def holds(self) -> Bools:
        holds = np.zeros((len(self), self.n + 1), bool)
        holds[np.arange(len(self))[:, None], self.members] = True
        return holds[:, :-1]

    def labels(self) -> Ints:
        """For each point, a set that holds it, or -1."""
        labels = np.full(self.n + 1, -1)
        labels[self.members] = np.arange(len(self))[:, None]
        return labels[:-1]

    def pairs(self, weights: Floats) -> tuple[Ints, Floats]:
        """The pairs of points that share a set, and the weight of those sets."""
        left, right = np.triu_indices(self.members.shape[1], 1)
        owners, places = np.nonzero(self.members[:, right] < self.n)
        codes = self.members[owners, left[places]] * self.n + self.members[owners, right[places]]
        codes, which = np.unique(codes, return_inverse=True)
        return np.column_stack(np.divmod(codes, self.n)), np.bincount(which, weights[owners]).astype(float)

    def dues(self, cuts: SetCuts) -> Ints:
        """Three rows: a set, a cut, and how often the set pays its price."""
        parts = [np.empty((3, 0), np.int64)]
        if len(cuts.odd):
            parts.append(crossings(self.members, *by_point(cuts.odd, self.n), len(cuts.odd)).T)
        if len(cuts.zones):
            bits = 1 << np.arange(len(cuts.zones))
            reached = np.bitwise_or.reduce(np.append(bits @ cuts.zones, 0)[self.members], axis=1)
            sets, zones = np.nonzero(reached[:, None] & bits)
            parts.append(np.array([sets, len(cuts.odd) + zones, np.full(len(sets), -1)]))
        return np.concatenate(parts, axis=1)


@dataclass(frozen=True, eq=False)
class Duals:
    """What each point is worth, the cuts with their prices, and what a cluster of each kind may gain."""

    worths: Floats
    cuts: SetCuts
    prices: Floats
    sigmas: Floats


@dataclass(frozen=True, eq=False)
class SetSolution:
    """`excess` is by how much each point is covered too often, and `lacking` counts missing clusters."""

    value: float
    weights: Floats
    duals: Duals
    reduced_costs: Floats
    excess: Floats
    lacking: float
    slack_cuts: Bools

    @property
    def covers(self) -> bool:
        return bool(np.abs(self.excess).max() < ZERO and self.lacking < ZERO)


class SetMaster:
    """`sigma` is the size of a typical cost. `counts` are the clusters of each kind that are not yet fixed.

    The slack columns come first: one for each kind, two for each point, and one that reaches every zone.
    """

    def __init__(self, instance: Instance, sigma: float, halt: Ints) -> None:
        kinds, n = instance.cluster_limits.kinds(instance.k), instance.n
        self._instance, self._scale, self._lp = instance, 100 / sigma, LinearProgram(halt)
        self._may_be_empty = np.array([limits.allows_empty for limits, _ in kinds])
        self.counts, self.uncovered = np.array([count for _, count in kinds], float), np.ones(n, bool)
        self.sets = Sets(np.empty((0, 1), np.int64), np.empty(0, np.int64), np.empty(0), n)
        self.cuts, self._cut_rows = SetCuts.of(instance), np.empty(0, np.int64)
        self._keys, self._costs = np.empty(0, np.int64), np.empty(0)
        self._rows, self._slacks = len(kinds) + n, len(kinds) + 2 * n + 1
        targets = np.r_[self.counts, np.ones(n)]
        self._lp.add_sparse_rows(targets, targets, np.zeros(self._rows, np.int64), self._keys, self._costs)
        rows = np.r_[np.arange(self._rows), len(kinds) + np.arange(n)]
        signs = np.r_[np.ones(self._rows), -np.ones(n)]
        self._lp.add_columns(np.zeros(self._slacks), np.arange(self._slacks), rows, signs)
        self._columns_entered = self.changed = False
        # About its nanoseconds.
        self.work = 0.0

    def add(self, sets: Sets) -> int:
        """Add those that are new, and say how many."""
        keys, first = np.unique(sets.keys(), return_index=True)
        new = ~np.isin(keys, self._keys) & (sets.members[first, 0] < sets.n)
        if not new.any():
            return 0
        sets, kinds = sets[first[new]], len(self.counts)
        owners, places = np.nonzero(sets.members < sets.n)
        payers, cuts, dues = sets.dues(self.cuts)
        rows = np.concatenate([sets.kinds, kinds + sets.members[owners, places], self._cut_rows[cuts]])
        owners = np.concatenate([np.arange(len(sets)), owners, payers])
        order = np.argsort(owners, kind="stable")
        starts = np.searchsorted(owners[order], np.arange(len(sets)))
        values = np.concatenate([np.ones(len(rows) - len(dues)), dues])
        self._lp.add_columns(sets.costs * self._scale, starts, rows[order], values[order])
        self.sets, self._keys = self.sets + sets, np.append(self._keys, keys[new])
        self._columns_entered = self.changed = True
        return len(sets)

    def drop(self, unwanted: Bools) -> None:
        self._lp.delete_columns(self._slacks + np.flatnonzero(unwanted))
        self.sets, self._keys, self.changed = self.sets[~unwanted], self._keys[~unwanted], True

    def cut(self, cuts: SetCuts) -> None:
        zones, old, new = np.arange(len(cuts.odd), len(cuts)), len(self.cuts.odd), len(cuts.odd)
        spare = np.full(len(zones), -1)
        sets, rows, dues = np.concatenate([self.sets.dues(cuts), [spare, zones, spare]], axis=1)
        order = np.argsort(rows, kind="stable")
        starts, columns = np.searchsorted(rows[order], np.arange(len(cuts))), self._slacks + sets[order]
        self._lp.add_sparse_rows(np.full(len(cuts), -np.inf), cuts.bounds, starts, columns, dues[order] * 1.0)
        added = self._rows + len(self.cuts) + np.arange(len(cuts))
        self._cut_rows = np.r_[self._cut_rows[:old], added[:new], self._cut_rows[old:], added[new:]]
        self.cuts += cuts

    def uncut(self, unwanted: Bools) -> None:
        gone, kept = np.sort(self._cut_rows[unwanted]), self._cut_rows[~unwanted]
        self._lp.delete_rows(gone)
        self.cuts, self._cut_rows = self.cuts[~unwanted], kept - np.searchsorted(gone, kept)

    def fix(self, sets: Sets) -> None:
        """Take these disjoint sets as clusters, and leave the rest to be covered."""
        taken, kinds = sets.holds().sum(axis=0) > 0, len(self.counts)
        self.uncovered &= ~taken
        self.counts -= np.bincount(sets.kinds, minlength=kinds)
        # A cut that has lost a point would have to be set up anew.
        self.uncut(np.r_[np.append(taken, False)[self.cuts.odd].any(axis=1), self.cuts.zones @ taken])
        rows = np.r_[np.arange(kinds), kinds + np.flatnonzero(taken)]
        self._lp.set_targets(rows, np.r_[self.counts, np.zeros(len(rows) - kinds)])
        self.drop((self.sets.totals(taken) > 0) | (self.counts[self.sets.kinds] == 0))

    def probe(self, choices: list[Bools]) -> Floats:
        """How the value would rise without each choice of sets, if no others entered."""
        return self._lp.probe([self._slacks + np.flatnonzero(unwanted) for unwanted in choices]) / self._scale

    def solve(self, lower: Floats, upper: Floats, missing: float) -> SetSolution:
        """With each point's worth between its two ends. A cluster that is lacking costs `missing`."""
        kinds, scale = len(self.counts), self._scale
        costs = np.concatenate([np.where(self._may_be_empty, 0.0, missing), upper, -lower, [missing]])
        if not np.array_equal(costs, self._costs):
            self._lp.set_costs(np.arange(self._slacks), costs * scale)
            self._costs = costs
        pivots = self._lp.pivots
        primal, dual = self._lp.solve(by_dual=not self._columns_entered)
        self.work += 1e6 + 1e3 * len(primal) + (self._lp.pivots - pivots) * (3e4 + 150 * len(self.cuts))
        self._columns_entered, self.changed, dual = False, False, dual / scale
        slacks, weights = primal[: self._slacks], primal[self._slacks :]
        reduced, activities = self._lp.last_activity()
        prices = np.maximum(-dual[self._cut_rows], 0.0)
        return SetSolution(
            value=self._instance.scatter + float((weights * self.sets.costs).sum() + (slacks * costs).sum()),
            weights=weights,
            duals=Duals(dual[kinds : self._rows], self.cuts, prices, -dual[:kinds]),
            reduced_costs=reduced[self._slacks :] / scale,
            excess=slacks[self._rows : -1] - slacks[kinds : self._rows],
            lacking=float(slacks[:kinds] @ ~self._may_be_empty + slacks[-1]),
            slack_cuts=activities[self._cut_rows] < self.cuts.bounds - ZERO,
        )

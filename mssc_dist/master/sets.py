"""The master for small clusters under limits: exact sets as columns, and cuts on odd sets as rows.

It has a row for each kind of cluster, one for each point, and one for each cut. Groups of points would fall
apart at once here, so nothing is aggregated. A point's row has two slack columns, which box its dual in.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mssc_dist.master.lp import LinearProgram
from mssc_dist.master.set_kernels import costs_of, crossings
from mssc_dist.model.instance import Instance
from mssc_dist.pricing.sets.pricer import by_point
from mssc_dist.support.arrays import Bools, Floats, Ints

ZERO = 1e-6


def padded(rows: Sequence[Sequence[int]], n: int, width: int) -> Ints:
    """A table of at least this width, filled up with n."""
    width = max([width, *map(len, rows)])
    return np.array([[*row, *[n] * (width - len(row))] for row in rows], np.int64).reshape(-1, width)


def _stacked(above: Ints, below: Ints, n: int) -> Ints:
    table = np.full((len(above) + len(below), max(above.shape[1], below.shape[1])), n)
    table[: len(above), : above.shape[1]], table[len(above) :, : below.shape[1]] = above, below
    return table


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
        assert instance.limits is not None
        first, second = instance.conflicts.T
        holds = holds[holds.any(axis=1) & ~(holds[:, first] & holds[:, second]).any(axis=1)]
        (owners, points), sizes = np.nonzero(holds), holds.sum(axis=1)
        members = np.full((len(holds), sizes.max(initial=1)), instance.n)
        members[owners, np.arange(len(owners)) - (sizes.cumsum() - sizes)[owners]] = points
        rows, kinds = np.nonzero(instance.limits.fitting(owners, points, len(holds), instance.k))
        return cls.of(instance, members[rows], kinds)

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, chosen: Ints | Bools) -> "Sets":
        return Sets(self.members[chosen], self.kinds[chosen], self.costs[chosen], self.n)

    def __add__(self, other: "Sets") -> "Sets":
        kinds, costs = np.concatenate([self.kinds, other.kinds]), np.concatenate([self.costs, other.costs])
        return Sets(_stacked(self.members, other.members, self.n), kinds, costs, self.n)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The sum over each set of a number for each point."""
        return np.asarray(np.append(values, 0)[self.members].sum(axis=1))

    def keys(self) -> Ints:
        scrambled = np.arange(1, self.n + 1) * 6364136223846793005
        return self.totals((scrambled ^ (scrambled >> 29)) * 1442695040888963407) + self.kinds

    def holds(self) -> Bools:
        holds = np.zeros((len(self), self.n + 1), bool)
        holds[np.arange(len(self))[:, None], self.members] = True
        return holds[:, :-1]

    def crossing(self, cuts: Ints) -> Ints:
        """Three rows: a set, a cut, and how many pairs of its points the set holds."""
        if not len(cuts):
            return np.empty((3, 0), np.int64)
        return np.asarray(crossings(self.members, *by_point(cuts, self.n), len(cuts)).T)


@dataclass(frozen=True, eq=False)
class Duals:
    """What each point is worth, the cuts with their prices, and what a cluster of each kind may gain."""

    worths: Floats
    cuts: Ints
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
    """`counts` are the clusters of each kind, and `sigma` the size of a typical cost."""

    def __init__(
        self, instance: Instance, counts: Floats, may_be_empty: Bools, sigma: float, halt: Ints
    ) -> None:
        self._instance, self._scale, self._may_be_empty = instance, 100 / sigma, may_be_empty
        self._lp, n, kinds = LinearProgram(halt), instance.n, len(counts)
        self.counts, self.uncovered = counts.copy(), np.ones(n, bool)
        self.sets = Sets(np.empty((0, 1), np.int64), np.empty(0, np.int64), np.empty(0), n)
        self.cuts, self._keys = np.empty((0, 3), np.int64), np.empty(0, np.int64)
        self._rows, self._slacks, self._costs = kinds + n, kinds + 2 * n, np.empty(0)
        targets = np.r_[counts, np.ones(n)]
        self._lp.add_sparse_rows(targets, targets, np.zeros(self._rows, np.int64), self._keys, self._costs)
        rows = np.r_[np.arange(self._rows), kinds + np.arange(n)]
        self._lp.add_columns(
            np.zeros(self._slacks), np.arange(self._slacks), rows, np.r_[np.ones(self._rows), -np.ones(n)]
        )
        self._columns_entered = self.changed = False

    @property
    def work(self) -> int:
        return self._lp.pivots * (self._rows + len(self.cuts) + len(self.sets) // 4)

    def add(self, sets: Sets) -> int:
        """Add those that are new, and say how many."""
        keys, first = np.unique(sets.keys(), return_index=True)
        new = ~np.isin(keys, self._keys) & (sets.members[first, 0] < sets.n)
        if not new.any():
            return 0
        sets, kinds = sets[first[new]], len(self.counts)
        owners, places = np.nonzero(sets.members < sets.n)
        crossers, cuts, pairs = sets.crossing(self.cuts)
        rows = np.concatenate([sets.kinds, kinds + sets.members[owners, places], self._rows + cuts])
        owners = np.concatenate([np.arange(len(sets)), owners, crossers])
        order = np.argsort(owners, kind="stable")
        starts = np.searchsorted(owners[order], np.arange(len(sets)))
        values = np.concatenate([np.ones(len(rows) - len(pairs)), pairs])
        self._lp.add_columns(sets.costs * self._scale, starts, rows[order], values[order])
        self.sets, self._keys, self._columns_entered = (
            self.sets + sets,
            np.append(self._keys, keys[new]),
            True,
        )
        self.changed = True
        return len(sets)

    def drop(self, unwanted: Bools) -> None:
        self._lp.delete_columns(self._slacks + np.flatnonzero(unwanted))
        self.sets, self._keys = self.sets[~unwanted], self._keys[~unwanted]
        self.changed = True

    def cut(self, cuts: Ints) -> None:
        (sets, rows, pairs), n = self.sets.crossing(cuts), self.sets.n
        order, most = np.argsort(rows, kind="stable"), (cuts < n).sum(axis=1) // 2 * 1.0
        starts = np.searchsorted(rows[order], np.arange(len(cuts)))
        self._lp.add_sparse_rows(-np.inf * most, most, starts, self._slacks + sets[order], pairs[order] * 1.0)
        self.cuts = _stacked(self.cuts, cuts, n)

    def uncut(self, unwanted: Bools) -> None:
        self._lp.delete_rows(self._rows + np.flatnonzero(unwanted))
        self.cuts = self.cuts[~unwanted]

    def fix(self, sets: Sets) -> None:
        """Take these disjoint sets as clusters, and leave the rest to be covered."""
        taken, kinds = sets.holds().sum(axis=0) > 0, len(self.counts)
        self.uncovered &= ~taken
        self.counts -= np.bincount(sets.kinds, minlength=kinds)
        rows = np.r_[np.arange(kinds), kinds + np.flatnonzero(taken)]
        # A cut that has lost a point says nothing of the rest, or would have to be set up anew.
        self.uncut(np.append(taken, False)[self.cuts].sum(axis=1) > 0)
        self._lp.set_targets(rows, np.r_[self.counts, np.zeros(len(rows) - kinds)])
        self.drop((self.sets.totals(taken) > 0) | (self.counts[self.sets.kinds] == 0))

    def solve(self, lower: Floats, upper: Floats, missing: float) -> SetSolution:
        """With each point's worth between its two ends. A cluster that is lacking costs `missing`."""
        kinds, scale = len(self.counts), self._scale
        costs = np.concatenate([np.where(self._may_be_empty, 0.0, missing), upper, -lower])
        if not np.array_equal(costs, self._costs):
            self._lp.set_costs(np.arange(self._slacks), costs * scale)
            self._costs = costs
        primal, dual = self._lp.solve(by_dual=not self._columns_entered)
        self._columns_entered, self.changed, dual = False, False, dual / scale
        slacks, weights = primal[: self._slacks], primal[self._slacks :]
        reduced, activities = self._lp.last_activity()
        prices = np.maximum(-dual[self._rows :], 0.0)
        return SetSolution(
            value=self._instance.scatter + float(weights @ self.sets.costs + slacks @ costs),
            weights=weights,
            duals=Duals(dual[kinds : self._rows], self.cuts, prices, -dual[:kinds]),
            reduced_costs=reduced[self._slacks :] / scale,
            excess=slacks[self._rows :] - slacks[kinds : self._rows],
            lacking=float(slacks[:kinds] @ ~self._may_be_empty),
            slack_cuts=activities[self._rows :] < (self.cuts < self.sets.n).sum(axis=1) // 2 - ZERO,
        )

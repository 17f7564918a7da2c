"""The stabilised, aggregated restricted master problem.

Row 0 allows k clusters. Then comes a row for each kind and region, for each room at an outlet, and one for
each group of the partition Q. Each of those has two slack columns, whose costs box its dual in.
"""

from dataclasses import dataclass

import numpy as np

from mssc_dist.master.columns import Batch
from mssc_dist.master.groups import count_incompatibilities, refine
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.pricing.members import Members
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.lp import LinearProgram

_ZERO = 1e-7


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """`binding` marks the rows (regions, rooms, groups) whose box is in the way. `value` has the scatter."""

    value: float
    weights: Floats
    sigma: float
    multipliers: Floats
    group_duals: Floats
    reduced_costs: Floats
    binding: Bools
    tolls: Floats

    @property
    def support(self) -> Ints:
        return np.flatnonzero(self.weights > _ZERO)


class Master:
    """`covers[j, g]` says whether column j holds group g. `sigma` is the size of a typical cost.

    `shares` has one for each column of the outlets' table, from the last solve.
    """

    def __init__(self, subproblem: Subproblem, partition: Ints, sigma: float, halt: Ints) -> None:
        self._subproblem, self._scale, rooms = subproblem, 100 / sigma, subproblem.table.rooms
        self._lp, self._rooms = LinearProgram(halt), len(rooms)
        self.shares = np.zeros(len(subproblem.table.costs))
        self.partition = partition.copy()
        self.covers = np.empty((0, partition.max() + 1), bool)
        self.centres = np.empty((0, subproblem.positions.shape[1]))
        self.costs, self._keys, self._columns = np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64)
        self._slacks = np.empty((0, 2), np.int64)
        self._held = np.empty((0, len(subproblem.counts)), bool)
        self._box = np.empty((0, 2))
        k = np.array([float(subproblem.instance.k)])
        self._lp.add_rows(-np.inf * k, k, np.empty((1, 0), bool), self._columns)
        targets = np.r_[subproblem.counts, rooms, np.ones(self.groups)]
        self._add_rows(targets, np.empty((len(targets), 0), bool))
        for kind in subproblem.kinds_left_empty:
            # A cluster that stays empty still counts for its kind.
            self._lp.add_columns(np.zeros(1), np.zeros(1, np.int64), np.array([0, 1 + kind]), np.ones(2))

    @property
    def groups(self) -> int:
        return self.covers.shape[1]

    @property
    def work(self) -> int:
        return self._lp.pivots * (self.groups + 100)

    def is_new(self, batch: Batch) -> Bools:
        return ~np.isin(batch.keys, self._keys)

    def incompatibilities(self, batch: Batch) -> Ints:
        return count_incompatibilities(
            self.partition, np.bincount(self.partition), batch.starts, batch.members
        )

    def add(self, batch: Batch) -> None:
        """Add columns, splitting every group that one of them cuts."""
        self.split(batch.starts, batch.members)
        covers = np.zeros((len(batch), self.groups), bool)
        covers[batch.owners, self.partition[batch.members]] = True
        entries = np.column_stack(
            [np.ones(len(batch), bool), batch.held, np.zeros((len(batch), self._rooms), bool), covers]
        )
        owners, rows = np.nonzero(entries)
        starts = np.searchsorted(owners, np.arange(len(batch)))
        added = self._lp.add_columns(batch.costs * self._scale, starts, rows, np.ones(len(rows)))
        self._columns = np.concatenate([self._columns, added])
        self.covers = np.concatenate([self.covers, covers])
        self.centres = np.concatenate([self.centres, batch.centres])
        self.costs = np.concatenate([self.costs, batch.costs])
        self._keys = np.concatenate([self._keys, batch.keys])
        self._held = np.concatenate([self._held, batch.held])

    def split(self, starts: Ints, members: Members) -> None:
        """Split every group that one of these sets cuts."""
        origins = refine(self.partition, self.groups, starts, members)[self.groups :]
        if len(origins):
            self._add_rows(np.ones(len(origins)), self.covers[:, origins].T)
            self.covers = np.column_stack([self.covers, self.covers[:, origins]])

    def drop(self, unwanted: Bools) -> None:
        """Delete columns that are not basic."""
        gone, kept = self._columns[unwanted], ~unwanted
        self._columns = self._columns[kept]
        self._delete(gone)
        self.covers, self.centres = self.covers[kept], self.centres[kept]
        self.costs, self._keys, self._held = self.costs[kept], self._keys[kept], self._held[kept]

    def _delete(self, gone: Ints) -> None:
        self._lp.delete_columns(gone)
        self._columns = self._columns - np.searchsorted(gone, self._columns)
        self._slacks -= np.searchsorted(gone, self._slacks)

    def _optimum(self) -> tuple[Floats, Floats, float]:
        """The primal and the dual solution, and the cost of what is neither a cluster nor a slack."""
        return *self._lp.solve(), 0.0

    def solve(self, box: Floats) -> MasterSolution:
        """Solve with each row's dual between the two ends of its row in `box`."""
        if not np.array_equal(box, self._box):
            self._lp.set_costs(self._slacks.ravel(), (box * [-self._scale, self._scale]).ravel())
            self._box = box
        primal, dual, others = self._optimum()
        dual = dual / self._scale
        weights, slacks, regions = primal[self._columns], primal[self._slacks], len(self._subproblem.counts)
        multipliers, group_duals = (
            self._subproblem.signed(dual[1 : 1 + regions]),
            dual[1 + regions + self._rooms :],
        )
        worth = np.einsum("jg,g->j", self.covers, group_duals) + self._held @ multipliers
        return MasterSolution(
            value=self._subproblem.instance.scatter
            + others
            + (weights * self.costs).sum()
            + (slacks * box * [-1, 1]).sum(),
            weights=weights,
            sigma=max(0.0, -dual[0]),
            multipliers=multipliers,
            group_duals=self._subproblem.feasible(group_duals),
            reduced_costs=self.costs - dual[0] - worth,
            # An end at zero is the dual's own sign constraint, not the box's.
            binding=((slacks > _ZERO) & (box != 0)).any(axis=1),
            tolls=np.maximum(-dual[1 + regions : 1 + regions + self._rooms], 0.0),
        )

    def _add_rows(self, targets: Floats, entries: Bools) -> None:
        rows = np.repeat(1 + len(self._slacks) + np.arange(len(targets)), 2)
        self._lp.add_rows(targets, targets, entries, self._columns)
        signs = np.tile([-1.0, 1.0], len(targets))
        slacks = self._lp.add_columns(np.zeros(len(rows)), np.arange(len(rows)), rows, signs)
        self._slacks = np.concatenate([self._slacks, slacks.reshape(-1, 2)])

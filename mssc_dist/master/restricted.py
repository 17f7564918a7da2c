"""The stabilised, aggregated restricted master problem.

One row allows k clusters. The others are for each kind and region, for each row of the outlets' table, and
for each group of the partition Q. Their duals are held in a box.
"""

from dataclasses import dataclass

import numpy as np

from mssc_dist.master.columns import Batch
from mssc_dist.master.groups import count_incompatibilities, refine
from mssc_dist.master.program import Entries, Optimum, Program
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.pricing.members import Members
from mssc_dist.support.arrays import Bools, Floats, Ints

_ZERO = 1e-7


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """`binding` marks the rows whose box is in the way. `value` has the scatter.

    `shares` are the weights of the columns of the outlets' table, and `tolls` the duals of its rows.
    """

    value: float
    weights: Floats
    sigma: float
    multipliers: Floats
    group_duals: Floats
    reduced_costs: Floats
    binding: Bools
    shares: Floats
    tolls: Floats

    @property
    def support(self) -> Ints:
        return np.flatnonzero(self.weights > _ZERO)


class Master:
    """`covers[j, g]` says whether column j holds group g. `sigma` is the size of a typical cost."""

    def __init__(self, subproblem: Subproblem, partition: Ints, sigma: float, halt: Ints) -> None:
        self._subproblem, self.partition = subproblem, partition.copy()
        self.covers = np.empty((0, partition.max() + 1), bool)
        self.centres = np.empty((0, subproblem.positions.shape[1]))
        self.costs, self._keys, self._columns = np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64)
        lp = self._lp = Program(sigma, halt)
        self._k_row = lp.add_rows(np.full(1, subproblem.instance.k, float), at_most=True)
        self._count_rows, self._table_rows = map(lp.add_rows, (subproblem.counts, subproblem.table.bounds))
        self._group_rows = lp.add_rows(np.ones(self.groups))
        self._slacks = lp.add_slacks(np.r_[self._count_rows, self._table_rows, self._group_rows])
        for row in self._count_rows[subproblem.kinds_left_empty]:
            # A cluster that stays empty still counts for its kind.
            lp.add_columns(np.zeros(1), Entries.of(np.r_[self._k_row, row], np.zeros(2, np.int64)))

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
        owners, places = np.nonzero(np.column_stack([np.ones(len(batch), bool), batch.held, covers]))
        rows = np.concatenate([self._k_row, self._count_rows, self._group_rows])
        added = self._lp.add_columns(batch.costs, Entries.of(rows[places], owners))
        self._columns = np.concatenate([self._columns, added])
        self.covers = np.concatenate([self.covers, covers])
        self.centres = np.concatenate([self.centres, batch.centres])
        self.costs = np.concatenate([self.costs, batch.costs])
        self._keys = np.concatenate([self._keys, batch.keys])

    def split(self, starts: Ints, members: Members) -> None:
        """Split every group that one of these sets cuts."""
        origins = refine(self.partition, self.groups, starts, members)[self.groups :]
        if len(origins):
            groups, owners = np.nonzero(self.covers[:, origins].T)
            rows = self._lp.add_rows(np.ones(len(origins)), Entries.of(groups, self._columns[owners]))
            self._group_rows = np.concatenate([self._group_rows, rows])
            self._slacks = np.concatenate([self._slacks, self._lp.add_slacks(rows)])
            self.covers = np.column_stack([self.covers, self.covers[:, origins]])

    def drop(self, unwanted: Bools) -> None:
        """Delete columns that are not basic."""
        self._lp.delete_columns(self._columns[unwanted])
        kept = ~unwanted
        self._columns, self.covers, self.centres = self._columns[kept], self.covers[kept], self.centres[kept]
        self.costs, self._keys = self.costs[kept], self._keys[kept]

    def solve(self, box: Floats) -> MasterSolution:
        """Solve with each row's dual between the two ends of its row in `box`."""
        self._lp.box(self._slacks, box)
        subproblem, optimum = self._subproblem, self._lp.solve()
        return MasterSolution(
            value=subproblem.instance.scatter + optimum.value,
            weights=optimum.weights[self._columns],
            sigma=max(0.0, -optimum.duals[self._k_row[0]]),
            multipliers=subproblem.signed(optimum.duals[self._count_rows]),
            group_duals=subproblem.feasible(optimum.duals[self._group_rows]),
            reduced_costs=optimum.reduced_costs[self._columns],
            # An end at zero is the dual's own sign constraint, not the box's.
            binding=((optimum.weights[self._slacks] > _ZERO) & (box != 0)).any(axis=1),
            shares=self._shares(optimum),
            tolls=np.maximum(-optimum.duals[self._table_rows], 0.0),
        )

    def _shares(self, optimum: Optimum) -> Floats:
        return np.empty(0)

"""CG+DCA with outlets. The master gains rows for their limits, and columns that send a group there."""

import numpy as np

from mssc_dist.master.column_generation import ColumnGeneration
from mssc_dist.master.columns import Batch
from mssc_dist.master.program import Entries, Optimum
from mssc_dist.master.restricted import Master, MasterSolution
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.support.arrays import Bools, Floats, Ints

# So few points are not aggregated.
_FEW = 80


class OutletMaster(Master):
    def __init__(self, subproblem: Subproblem, partition: Ints, sigma: float, halt: Ints) -> None:
        table, n = subproblem.table, len(partition)
        self._table, self._net = table, table.costs - table.scatters[table.points]
        # Only points with the same choices can go somewhere as a group.
        choices = np.bincount(table.points, np.sqrt(table.outlets + np.pi), n).round(9)
        counted = (subproblem.instance.cluster_limits.counts > 1) & table.counts_outliers
        alone = table.seated | counted | (n <= _FEW)
        alone[subproblem.conflict_ends] = True
        partition = _refined(partition, choices, np.where(alone, np.arange(n), -1))
        order = np.lexsort((table.outlets, table.points))
        self._slots = np.empty(len(order), np.int64)
        self._slots[order] = np.arange(len(order)) - np.searchsorted(table.points[order], table.points[order])
        self._own, self._owners, self._groups_served = np.empty(0, np.int64), np.empty(0, np.int64), 0
        super().__init__(subproblem, partition, sigma, halt)

    def is_new(self, batch: Batch) -> Bools:
        seats = np.bincount(batch.owners, self._table.seated[batch.members], len(batch))
        return super().is_new(batch) & (seats == 0)

    def split_by_outlet(self, paid: Floats, groups: Bools) -> bool:
        """Split these groups by each point's cheapest column. Returns whether any came apart."""
        slots = np.append(self._slots, 0)[self._table.cheapest(paid)] * groups[self.partition]
        before, lead = self.groups, np.zeros(self.groups, np.int64)
        lead[self.partition] = slots
        for slot in np.unique(slots[slots != lead[self.partition]]):
            members = np.flatnonzero(groups[self.partition] & (slots == slot)).astype(np.int32)
            self.split(np.array([0, len(members)]), members)
        return self.groups > before

    def solve(self, box: Floats) -> MasterSolution:
        if self._groups_served != self.groups:
            self._renew_columns()
        return super().solve(box)

    def _renew_columns(self) -> None:
        """Each sends a whole group to an outlet, and is the sum of the table's columns for its points."""
        table, rows = self._table, max(len(self._table.bounds), 1)
        keys = self.partition[table.points] * (self._slots.max(initial=0) + 1) + self._slots
        _, first, self._owners = np.unique(keys, return_index=True, return_inverse=True)
        cells, places = np.unique(self._owners[table.columns] * rows + table.rows, return_inverse=True)
        amounts, costs = np.bincount(places, table.amounts), np.bincount(self._owners, self._net)
        tolled = Entries(self._table_rows[cells % rows], cells // rows, amounts.astype(float))
        covering = Entries.of(self._group_rows[self.partition[table.points[first]]])
        self._lp.delete_columns(self._own)
        self._own = self._lp.add_columns(costs.astype(float), Entries.joined(tolled, covering))
        self._groups_served = self.groups

    def _shares(self, optimum: Optimum) -> Floats:
        return optimum.weights[self._own][self._owners]


class OutletGeneration(ColumnGeneration):
    master: OutletMaster
    _master_type = OutletMaster

    def _solve_master(self) -> tuple[MasterSolution, Floats]:
        subproblem, master, guess = self._subproblem, self.master, self.guess
        units, table = subproblem.instance.units, subproblem.table
        caps, untolled = subproblem.caps(guess.tolls), subproblem.caps(np.zeros_like(guess.tolls))
        anchor = np.where(table.seated, caps, np.minimum(guess.duals, caps))
        widths = self._region_widths[len(guess.multipliers) :, None] * subproblem.instance.k / len(units)
        tolled = np.minimum(-guess.tolls[:, None] + np.maximum(widths, 0.0) * [-1, 1], 0.0)
        with self._context.effort.phase("master"):
            while True:
                groups = self._box.around(master.partition, subproblem.feasible(anchor))
                # An outlet that saves a point's scatter would pay for covering it again and again.
                least = np.bincount(master.partition, units * untolled)
                groups[:, 0] = np.where(least < 0, np.minimum(groups[:, 0], 2 * least), groups[:, 0])
                solution = master.solve(np.concatenate([self._count_box(), tolled, groups]))
                new_caps = subproblem.caps(solution.tolls)
                most = np.bincount(master.partition, units * new_caps)
                over = solution.group_duals > most + 1e-9 * guess.sigma
                if not master.split_by_outlet(table.costs + table.tolled(solution.tolls), over):
                    break
            duals = self._disaggregation(solution, master.partition, subproblem.feasible(anchor))
            duals = subproblem.capped(_levelled(duals, new_caps, units, master.partition), solution.tolls)
        self._accept(solution)
        return solution, duals

    def _offer(self, solution: MasterSolution) -> None:
        subproblem, master, table = self._subproblem, self.master, self._subproblem.table
        covers = master.covers[solution.weights > 0.5][: subproblem.instance.k]
        labels = np.full(subproblem.instance.n, -1)
        for label, cover in enumerate(covers):
            labels[cover[master.partition]] = label
        taken = solution.shares > 0.5
        labels[table.points[taken]] = subproblem.instance.k + table.outlets[taken]
        if labels.min() >= 0:
            self._goal.incumbent.offer(labels[subproblem.merged_into])


def _refined(partition: Ints, *traits: np.ndarray) -> Ints:
    return np.unique(np.column_stack([partition, *traits]), axis=0, return_inverse=True)[1].ravel()


def _levelled(duals: Floats, caps: Floats, units: Floats, partition: Ints) -> Floats:
    """What lies above a cap goes to the other points of its group, by the room that they have."""
    excess = np.bincount(partition, units * np.maximum(duals - caps, 0.0))
    room = np.clip(caps - duals, 0.0, 10 * np.abs(duals).max())
    total = np.bincount(partition, units * room)
    return duals + room * np.minimum(excess / np.where(total > 0, total, np.inf), 1.0)[partition]

"""CG+DCA with outlets. The master gains rows for their rooms, and columns that send a group there."""

import numpy as np

from mssc_dist.master.column_generation import ColumnGeneration
from mssc_dist.master.columns import Batch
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
        self._own, self._owners, self._furnished = np.empty(0, np.int64), np.empty(0, np.int64), 0
        super().__init__(subproblem, partition, sigma, halt)

    def is_new(self, batch: Batch) -> Bools:
        seats = np.bincount(batch.owners, self._table.seated[batch.members], len(batch))
        return super().is_new(batch) & (seats == 0)

    def part(self, paid: Floats, groups: Bools) -> bool:
        """Split these groups by each point's cheapest column. Returns whether any came apart."""
        slots = np.append(self._slots, 0)[self._table.cheapest(paid)] * groups[self.partition]
        before, lead = self.groups, np.zeros(self.groups, np.int64)
        lead[self.partition] = slots
        for slot in np.unique(slots[slots != lead[self.partition]]):
            members = np.flatnonzero(groups[self.partition] & (slots == slot)).astype(np.int32)
            self.split(np.array([0, len(members)]), members)
        return self.groups > before

    def _delete(self, gone: Ints) -> None:
        super()._delete(gone)
        self._own = self._own - np.searchsorted(gone, self._own)

    def _furnish(self) -> None:
        """Replace the columns to outlets, as the groups have changed."""
        table, fronts = self._table, 1 + len(self._subproblem.counts)
        gone, self._own = self._own, self._own[:0]
        self._delete(gone)
        keys = self.partition[table.points] * (self._slots.max(initial=0) + 1) + self._slots
        _, first, self._owners = np.unique(keys, return_index=True, return_inverse=True)
        rows = len(table.rooms)
        cells, places = np.unique(self._owners[table.columns] * rows + table.rows, return_inverse=True)
        columns = np.r_[cells // max(rows, 1), np.arange(len(first))]
        targets = fronts + np.r_[cells % max(rows, 1), rows + self.partition[table.points[first]]]
        values, order = (
            np.r_[np.bincount(places, table.amounts), np.ones(len(first))],
            np.argsort(columns, kind="stable"),
        )
        costs = np.bincount(self._owners, self._net * self._scale).astype(float)
        starts = np.searchsorted(columns[order], np.arange(len(first)))
        self._own, self._furnished = (
            self._lp.add_columns(costs, starts, targets[order], values[order]),
            self.groups,
        )

    def _optimum(self) -> tuple[Floats, Floats, float]:
        if self._furnished != self.groups:
            self._furnish()
        primal, dual, _ = super()._optimum()
        self.shares = primal[self._own][self._owners]
        return primal, dual, float(self._net @ self.shares)


class OutletGeneration(ColumnGeneration):
    master: OutletMaster
    _master_type = OutletMaster

    def _solve_master(self) -> tuple[MasterSolution, Floats]:
        subproblem, master, effort, table = (
            self._subproblem,
            self.master,
            self._context.effort,
            self._subproblem.table,
        )
        units, guess = subproblem.instance.units, self.guess
        caps, untolled = subproblem.caps(guess.tolls), subproblem.caps(np.zeros_like(guess.tolls))
        anchor = np.where(table.seated, caps, np.minimum(guess.duals, caps))
        widths = self._region_widths[len(guess.multipliers) :, None] * subproblem.instance.k / len(units)
        tolled = np.minimum(-guess.tolls[:, None] + np.maximum(widths, 0.0) * [-1, 1], 0.0)
        with effort.phase("master"):
            while True:
                groups = self._box.around(master.partition, subproblem.feasible(anchor))
                # An outlet that saves a point's scatter would pay for covering it again and again.
                least = np.bincount(master.partition, units * untolled)
                groups[:, 0] = np.where(least < 0, np.minimum(groups[:, 0], 2 * least), groups[:, 0])
                solution = master.solve(np.concatenate([self._count_box(), tolled, groups]))
                new_caps = subproblem.caps(solution.tolls)
                most = np.bincount(master.partition, units * new_caps)
                over = solution.group_duals > most + 1e-9 * guess.sigma
                if not master.part(table.costs + table.tolled(solution.tolls), over):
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
        taken = master.shares > 0.5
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

"""A restricted master problem as HiGHS holds it, while its rows and columns come and go."""

from typing import NamedTuple

import numpy as np

from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.lp import LinearProgram


class Entries(NamedTuple):
    """Coefficients. Rows or columns that are being added count from 0, and the others go by their ids."""

    rows: Ints
    columns: Ints
    values: Floats

    @staticmethod
    def of(rows: Ints, columns: Ints | None = None, value: float = 1.0) -> "Entries":
        """All with one value. Without `columns`, each is in a new column of its own."""
        return Entries(rows, np.arange(len(rows)) if columns is None else columns, np.full(len(rows), value))

    @staticmethod
    def joined(*parts: "Entries") -> "Entries":
        return Entries(*map(np.concatenate, zip(*parts, strict=True)))


_NONE = Entries.of(np.empty(0, np.int64))


class Optimum(NamedTuple):
    """The first two arrays are indexed by the ids of columns, and the others by those of rows."""

    value: float
    weights: Floats
    reduced_costs: Floats
    duals: Floats
    activities: Floats


class Program:
    """Each row and column has an id for life. HiGHS's tolerances suit costs near the `typical` one."""

    def __init__(self, typical: float, halt: Ints) -> None:
        self._lp, self._scale = LinearProgram(halt), 100 / typical
        # The ids in HiGHS's order, which is ascending.
        self._rows, self._columns = np.empty(0, np.int64), np.empty(0, np.int64)
        self._costs, self._rows_made = np.empty(0), 0

    @property
    def pivots(self) -> int:
        return self._lp.pivots

    def add_rows(self, targets: Floats, entries: Entries = _NONE, *, at_most: bool = False) -> Ints:
        order = np.argsort(entries.rows, kind="stable")
        starts = np.searchsorted(entries.rows[order], np.arange(len(targets)))
        columns, lower = self._places(entries.columns[order]), targets - (np.inf if at_most else 0.0)
        self._lp.add_sparse_rows(lower, targets, starts, columns, entries.values[order])
        added = self._rows_made + np.arange(len(targets))
        self._rows, self._rows_made = np.concatenate([self._rows, added]), self._rows_made + len(added)
        return added

    def add_columns(self, costs: Floats, entries: Entries) -> Ints:
        order = np.argsort(entries.columns, kind="stable")
        starts = np.searchsorted(entries.columns[order], np.arange(len(costs)))
        rows = np.searchsorted(self._rows, entries.rows[order])
        self._lp.add_columns(costs * self._scale, starts, rows, entries.values[order])
        added = len(self._costs) + np.arange(len(costs))
        self._columns, self._costs = np.append(self._columns, added), np.append(self._costs, costs)
        return added

    def add_slacks(self, rows: Ints) -> Ints:
        """Two columns (m, 2) for each row, for a surplus and a shortfall. Their costs can box its dual in."""
        entries = Entries(np.repeat(rows, 2), np.arange(2 * len(rows)), np.tile([-1.0, 1.0], len(rows)))
        return self.add_columns(np.zeros(2 * len(rows)), entries).reshape(-1, 2)

    def box(self, slacks: Ints, ends: Floats) -> None:
        """Hold the dual of each row with these `slacks` between two ends (m, 2)."""
        self.set_costs(slacks.ravel(), (ends * [-1, 1]).ravel())

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        if not np.array_equal(costs, self._costs[columns]):
            self._lp.set_costs(self._places(columns), costs * self._scale)
            self._costs[columns] = costs

    def set_targets(self, rows: Ints, targets: Floats) -> None:
        self._lp.set_targets(np.searchsorted(self._rows, rows), targets)

    def delete_rows(self, rows: Ints) -> None:
        self._lp.delete_rows(places := np.searchsorted(self._rows, rows))
        self._rows = np.delete(self._rows, places)

    def delete_columns(self, columns: Ints) -> None:
        self._lp.delete_columns(places := self._places(columns))
        self._columns = np.delete(self._columns, places)

    def solve(self, by_dual: bool = False) -> Optimum:
        (primal, dual), (reduced, sums) = self._lp.solve(by_dual), self._lp.last_activity()
        of_columns, of_rows = np.zeros((2, len(self._costs))), np.zeros((2, self._rows_made))
        of_columns[:, self._columns] = primal, reduced / self._scale
        of_rows[:, self._rows] = dual / self._scale, sums
        return Optimum(float((primal * self._costs[self._columns]).sum()), *of_columns, *of_rows)

    def probe(self, choices: list[Ints]) -> Floats:
        """How the value would rise without each choice of columns, if no others entered."""
        return self._lp.probe(list(map(self._places, choices))) / self._scale

    def _places(self, columns: Ints) -> Ints:
        return np.searchsorted(self._columns, columns)


def dearest(reduced_costs: Floats, wanted: int, sigma: float) -> Bools:
    """The columns to drop once there are twice as many as `wanted`. None of them is basic."""
    if len(reduced_costs) <= 2 * wanted:
        return np.zeros(len(reduced_costs), bool)
    return np.asarray(reduced_costs > max(np.partition(reduced_costs, wanted)[wanted], 1e-6 * sigma))

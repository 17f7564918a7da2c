"""Disaggregation by the complementary problem (Bouarab et al. 2017).

Of all λ >= 0 that keep each group's total, it takes one that maximises the least reduced cost of the known
incompatible columns. HiGHS gets the primal, so that new columns keep the basis: the cheapest convex
combination of those columns that covers the points of each group alike.
"""

import numpy as np

from mssc_dist.master.columns import Batch
from mssc_dist.master.program import Entries, Program
from mssc_dist.master.restricted import MasterSolution
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.lp import LinearProgramError

_NEW_PER_ITERATION = 20
_MAX_COLUMNS = 1000


class ComplementaryProblem:
    """Row i < n has as its dual the change in w_i λ_i from the average. Row n has the least reduced cost."""

    def __init__(self, subproblem: Subproblem, rng: np.random.Generator, halt: Ints) -> None:
        self._subproblem, self._rng = subproblem, rng
        n = subproblem.instance.n
        # Costs are given in units of a typical w λ, and are not scaled again.
        self._lp, targets = Program(100.0, halt), np.r_[np.zeros(n), 1.0]
        rows = self._lp.add_rows(targets)
        # Slacks, which keep λ >= 0 and the last row feasible.
        self._slacks = self._lp.add_columns(targets, Entries(rows, np.arange(n + 1), 2 * targets - 1))
        self._groups = 0
        self._columns, self._costs = np.empty(0, np.int64), np.empty(0)
        self._covers, self._inside = np.empty((0, n), bool), np.empty((0, len(subproblem.counts)), bool)

    def add(self, batch: Batch) -> None:
        batch = batch[np.arange(min(len(batch), _NEW_PER_ITERATION))]
        covers = np.zeros((len(batch), self._covers.shape[1]), bool)
        covers[batch.owners, batch.members] = True
        self._columns = np.r_[self._columns, self._add_columns(covers, 1.0, convex=True)]
        self._covers, self._costs = np.r_[self._covers, covers], np.r_[self._costs, batch.costs]
        self._inside = np.r_[self._inside, batch.held]

    def solve(self, solution: MasterSolution, partition: Ints, average: Floats) -> Floats:
        """λ, given the `average` disaggregation of the master's duals."""
        self._follow(partition)
        weights = self._subproblem.instance.weights
        shares = weights * average
        if not len(self._costs) or not shares.any():
            return average
        reduced = self._costs + solution.sigma - self._covers @ shares - self._inside @ solution.multipliers
        unit = shares.mean()
        costs = np.r_[shares, shares.sum() + np.abs(reduced).max(), reduced] / unit
        self._lp.set_costs(np.r_[self._slacks, self._columns], costs)
        try:
            change = self._lp.solve().duals[:-1] * unit
        except LinearProgramError:
            return average

        # Points that no known column tells apart share alike, where the LP's vertex would favour one.
        signatures = np.column_stack([partition, self._rng.integers(2**48, size=len(reduced)) @ self._covers])
        alike = np.unique(signatures, axis=0, return_inverse=True)[1].ravel()
        duals = (np.bincount(alike, np.maximum(shares + change, 0)) / np.bincount(alike, weights))[alike]
        if len(reduced) > _MAX_COLUMNS:
            self._drop(np.argsort(np.argsort(reduced - self._covers @ change)) >= _MAX_COLUMNS * 3 // 4)
        totals = np.bincount(partition, weights * duals)[partition]
        wanted = solution.group_duals[partition]
        return np.divide(duals * wanted, totals, out=average.copy(), where=totals > 0)

    def _follow(self, partition: Ints) -> None:
        """Fix the total of each new group, and forget the columns that have become compatible."""
        fresh = partition == np.arange(self._groups, partition.max() + 1)[:, None]
        if len(fresh):
            self._groups += len(fresh)
            for sign in (1.0, -1.0):
                self._add_columns(fresh, sign, convex=False)
            leaders = np.unique(partition, return_index=True)[1][partition]
            self._drop((self._covers == self._covers[:, leaders]).all(axis=1))

    def _add_columns(self, covers: Bools, sign: float, *, convex: bool) -> Ints:
        owners, rows = np.nonzero(np.column_stack([covers, np.full(len(covers), convex)]))
        return self._lp.add_columns(np.zeros(len(covers)), Entries.of(rows, owners, sign))

    def _drop(self, unwanted: Bools) -> None:
        self._lp.delete_columns(self._columns[unwanted])
        kept = ~unwanted
        self._columns, self._covers = self._columns[kept], self._covers[kept]
        self._costs, self._inside = self._costs[kept], self._inside[kept]

"""The master on exact sets, for small clusters under limits and for few points with outlets.

It has a row for each kind of cluster, for each point, for each row of the outlets' table, and for each cut.
Groups of points would fall apart at once here, so nothing is aggregated. The points' duals are held in a box.
"""

from dataclasses import dataclass

import numpy as np

from mssc_dist.master.program import Entries, Program
from mssc_dist.master.set_sources import SetSource
from mssc_dist.master.sets import ZERO, Duals, Sets
from mssc_dist.model.set_cuts import SetCuts
from mssc_dist.support.arrays import Bools, Floats, Ints

# A column that costs more than so many clusterings is never taken, so its cost is cut short.
_TOO_DEAR = 1e4


@dataclass(frozen=True, eq=False)
class SetSolution:
    """`weights` are those of the sets, and `shares` those of the columns of the source's table.

    `excess` is by how much each point is covered too often, and `lacking` counts missing clusters.
    """

    value: float
    weights: Floats
    shares: Floats
    duals: Duals
    reduced_costs: Floats
    excess: Floats
    lacking: float
    slack_cuts: Bools

    @property
    def covers(self) -> bool:
        return bool(np.abs(self.excess).max() < ZERO and self.lacking < ZERO)


class SetMaster:
    """`cost` is about a clustering's. `counts` are the clusters of each kind that are not yet fixed."""

    def __init__(self, source: SetSource, cost: float, halt: Ints) -> None:
        self._source, self._most, table, n = source, _TOO_DEAR * cost, source.table, source.instance.n
        self.counts, self.uncovered = source.counts.copy(), np.ones(n, bool)
        self.sets = Sets(np.empty((0, 1), np.int64), np.empty(0, np.int64), np.empty(0), n)
        self.cuts, self._cut_rows = SetCuts.of(source.instance), np.empty(0, np.int64)
        self._keys, self._columns = np.empty(0, np.int64), np.empty(0, np.int64)
        lp = self._lp = Program(cost / source.clusters, halt)
        self._kind_rows, self._point_rows = lp.add_rows(self.counts), lp.add_rows(np.ones(n))
        # Only limits at fixed centres make a bound negative. Those centres are kinds, so the row is empty.
        self._table_rows = lp.add_rows(np.maximum(table.bounds, 0.0), at_most=True)
        # A column for a missing cluster of each kind, and one more that reaches into every zone.
        self._missing = lp.add_columns(np.zeros(len(self.counts) + 1), Entries.of(self._kind_rows))
        self._slacks = lp.add_slacks(self._point_rows)
        tolled = Entries(self._table_rows[table.rows], table.columns, table.amounts)
        entries = Entries.joined(Entries.of(self._point_rows[table.points]), tolled)
        self._table_columns = lp.add_columns(np.minimum(table.costs, self._most), entries)
        self._columns_entered = self.changed = False
        # About its nanoseconds.
        self.work = 0.0

    def add(self, sets: Sets) -> int:
        """Add those that are new, and say how many."""
        keys, first = np.unique(sets.keys(), return_index=True)
        new = ~np.isin(keys, self._keys) & (sets.members[first, 0] < sets.n)
        if not new.any():
            return 0
        sets = sets[first[new]]
        (owners, places), (payers, cuts, dues) = np.nonzero(sets.members < sets.n), sets.dues(self.cuts)
        entries = Entries.joined(
            Entries.of(self._kind_rows[sets.kinds]),
            Entries.of(self._point_rows[sets.members[owners, places]], owners),
            Entries(self._cut_rows[cuts], payers, dues),
        )
        self._columns = np.append(
            self._columns, self._lp.add_columns(sets.costs.clip(0, self._most), entries)
        )
        self.sets, self._keys = self.sets + sets, np.append(self._keys, keys[new])
        self._columns_entered = self.changed = True
        return len(sets)

    def drop(self, unwanted: Bools) -> None:
        self._lp.delete_columns(self._columns[unwanted])
        kept, self.changed = ~unwanted, True
        self.sets, self._keys, self._columns = self.sets[kept], self._keys[kept], self._columns[kept]

    def cut(self, cuts: SetCuts) -> None:
        (sets, rows, dues), old, new = self.sets.dues(cuts), len(self.cuts.odd), len(cuts.odd)
        spare = Entries.of(np.arange(new, len(cuts)), np.full(len(cuts.zones), self._missing[-1]), -1.0)
        entries = Entries.joined(Entries(rows, self._columns[sets], dues), spare)
        added = self._lp.add_rows(cuts.bounds, entries, at_most=True)
        self._cut_rows = np.r_[self._cut_rows[:old], added[:new], self._cut_rows[old:], added[new:]]
        self.cuts += cuts

    def uncut(self, unwanted: Bools) -> None:
        self._lp.delete_rows(self._cut_rows[unwanted])
        self.cuts, self._cut_rows = self.cuts[~unwanted], self._cut_rows[~unwanted]

    def fix(self, sets: Sets) -> None:
        """Take these disjoint sets as clusters, and leave the rest to be covered."""
        taken = sets.labels() >= 0
        self.uncovered &= ~taken
        self.counts -= np.bincount(sets.kinds, minlength=len(self.counts))
        # A cut that has lost a point would have to be set up anew.
        self.uncut(np.r_[np.append(taken, False)[self.cuts.odd].any(axis=1), self.cuts.zones @ taken])
        rows = np.r_[self._kind_rows, self._point_rows[taken]]
        self._lp.set_targets(rows, np.r_[self.counts, np.zeros(taken.sum())])
        self.drop((self.sets.totals(taken) > 0) | (self.counts[self.sets.kinds] == 0))

    def probe(self, choices: list[Bools]) -> Floats:
        """How the value would rise without each choice of sets, if no others entered."""
        return self._lp.probe([self._columns[unwanted] for unwanted in choices])

    def solve(self, box: Floats, missing: float) -> SetSolution:
        """With each point's worth between its two ends in `box`. A missing cluster costs `missing`."""
        needed, pivots = np.append(self._source.needed, True), self._lp.pivots
        self._lp.box(self._slacks, box)
        self._lp.set_costs(self._missing, missing * needed)
        optimum = self._lp.solve(by_dual=not self._columns_entered)
        self.work += 1e6 + 1e3 * (len(self.sets) + self._slacks.size)
        self.work += (self._lp.pivots - pivots) * (3e4 + 150 * len(self.cuts))
        self._columns_entered = self.changed = False
        paid, weights = np.maximum(-optimum.duals, 0.0), optimum.weights
        sigmas = np.where(needed[:-1], -optimum.duals[self._kind_rows], paid[self._kind_rows])
        worths, prices, tolls = optimum.duals[self._point_rows], paid[self._cut_rows], paid[self._table_rows]
        return SetSolution(
            value=self._source.constant + optimum.value,
            weights=weights[self._columns],
            shares=weights[self._table_columns],
            duals=Duals(worths, self.cuts, prices, sigmas, tolls),
            reduced_costs=optimum.reduced_costs[self._columns],
            excess=weights[self._slacks] @ [1.0, -1.0],
            lacking=float(weights[self._missing] @ needed),
            slack_cuts=optimum.activities[self._cut_rows] < self.cuts.bounds - ZERO,
        )

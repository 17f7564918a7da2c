"""A node's outlets as part of its LP: a column for each way that a point can take one, and rows for limits.

A row has a toll. What a point pays at its cheapest outlet, tolls included, caps what it is worth.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.model.outlets.choices import Unlisted, choices
from mssc_dist.model.witness import Tolls
from mssc_dist.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Table:
    """Column j sends `points[j]` to `outlets[j]` at `costs[j]`, which has the scatter if the point pays that.

    `sizes` bounds the terms of each cost. Entry e has `amounts[e]` in `rows[e]` and `columns[e]`, and a row
    adds up to its entry of `bounds` at most. Rows have `names` as in `Tolls`, and are divided by their
    `scales`. A point that is `seated` must take an outlet. If the table `counts_outliers`, it does so in row
    0. A point that takes the outlet `out` stays out, and does not pay its entry of `scatters`.
    """

    points: Ints
    outlets: Ints
    costs: Floats
    sizes: Floats
    rows: Ints
    columns: Ints
    amounts: Floats
    bounds: Floats
    names: Ints
    scales: Floats
    seated: Bools
    counts_outliers: bool
    unlisted: Unlisted
    scatters: Floats
    out: int

    @classmethod
    def of(cls, instance: Instance, seats: Sequence[tuple[int, int, bool]] = ()) -> "Table":
        """`seats` are decisions: a point, an outlet, and whether it is taken."""
        if (outlets := instance.outlets) is None:
            return cls._empty(instance)
        out = outlets.out
        seats = [*seats, *((point, out, True) for point in outlets.barred.tolist())]
        decided, seated, places, allowed = _seating(instance.n, out, seats)
        seated |= instance.k == 0
        points, homes, squares, unlisted = choices(instance, decided)
        kept = allowed[places[points], homes]
        points, homes, squares = points[kept], homes[kept], squares[kept]
        costs = outlets.scatters[points] + instance.weights[points] * squares
        sizes = 2 * (costs + instance.weights[points] * (instance.residuals**2).sum(axis=1)[points])
        ways = outlets.ways_out(instance.weights)
        leaving, free, payments = (part[allowed[places[ways[0]], out]] for part in ways)
        rows = _Rows()
        if outlets.outliers:
            rows.add((out, -1, 1), len(points) + np.arange(len(free)), free * 1.0, outlets.outliers)
        rows.add_limits(instance, points, homes)
        rows.add_conflicts(instance.conflicts, points, homes)
        return cls(
            np.concatenate([points, leaving]),
            np.concatenate([homes, np.full(len(free), out)]),
            np.concatenate([costs, payments]),
            np.concatenate([sizes, payments]),
            *rows.arrays(),
            seated,
            outlets.outliers > 0,
            unlisted,
            outlets.scatters,
            out,
        )

    @classmethod
    def _empty(cls, instance: Instance) -> "Table":
        none, nothing, seated = np.empty(0, np.int64), np.empty(0), np.zeros(instance.n, bool)
        rest = seated, False, Unlisted(instance, none, nothing), np.zeros(instance.n), 0
        return cls(none, none, nothing, nothing, *_Rows().arrays(), *rest)

    def __getitem__(self, kept: Bools) -> "Table":
        """With only these columns."""
        entries = kept[self.columns]
        return replace(
            self,
            **{name: getattr(self, name)[kept] for name in ("points", "outlets", "costs", "sizes")},
            rows=self.rows[entries],
            columns=(kept.cumsum() - 1)[self.columns[entries]],
            amounts=self.amounts[entries],
        )

    def tolled(self, tolls: Floats) -> Floats:
        """What each column pays in tolls."""
        return np.bincount(self.columns, self.amounts * tolls[self.rows], len(self.costs)).astype(float)

    def used(self, shares: Floats) -> Floats:
        """The sum of each row, for these shares of the columns."""
        return np.bincount(self.rows, self.amounts * shares[self.columns], len(self.bounds)).astype(float)

    def least(self, values: Floats) -> Floats:
        """For each point, the least of a value for each column; or infinity if it has none."""
        least = np.full(len(self.seated), np.inf)
        np.minimum.at(least, self.points, values)
        return least

    def cheapest(self, values: Floats) -> Ints:
        """For each point, a column with that value; or -1."""
        chosen, best = (
            np.full(len(self.seated), -1),
            np.flatnonzero(values == self.least(values)[self.points]),
        )
        chosen[self.points[best[::-1]]] = best[::-1]
        return chosen

    def caps(self, tolls: Floats, rounding: float = 0.0) -> Floats:
        """What each point pays at its cheapest outlet. Given the sums' `rounding`, a lower bound on it."""
        paid = self.costs + self.tolled(tolls)
        if rounding:
            paid -= rounding * (self.sizes + replace(self, amounts=np.abs(self.amounts)).tolled(tolls))
        if not len(self.unlisted.points):
            return self.least(paid)
        return self.unlisted.lowered(self.least(paid), self._prices(tolls, rounding), rounding)

    def _prices(self, tolls: Floats, rounding: float) -> Floats:
        """What a row and a unit of load pay (F, 2) at each fixed centre, rounded down."""
        prices = np.zeros((self.out, 2))
        rows = (self.names[:, 0] < self.out) & (self.names[:, 1] < 0)
        homes, _, limits = self.names[rows].T
        signs = 2 * (limits % 2) - 1 - rounding
        np.add.at(prices, (homes, limits // 2), signs * (tolls / self.scales)[rows])
        return prices

    @cached_property
    def leaving(self) -> "Table":
        """Without the fixed centres, for a bound that takes each of them as a cluster."""
        assert not len(self.unlisted.points)
        out = self.outlets == self.out
        seated = self.seated & (np.bincount(self.points[~out], minlength=len(self.seated)) == 0)
        return replace(self[out], seated=seated)

    def first_tolls(self, worths: Floats) -> Floats:
        """The toll at which the points that are worth most just use up the outliers. Other rows get none."""
        tolls = np.zeros(len(self.bounds))
        if self.counts_outliers and len(entries := np.flatnonzero((self.rows == 0) & (self.amounts > 0))):
            columns, amounts = self.columns[entries], self.amounts[entries]
            others = self.least(np.where(np.isin(np.arange(len(self.costs)), columns), np.inf, self.costs))
            bids = (np.minimum(worths, others)[self.points[columns]] - self.costs[columns]) / amounts
            order = np.argsort(-bids, kind="stable")
            lost = bids[order][(amounts[order].cumsum() > self.bounds[0]) & np.isfinite(bids[order])]
            tolls[0] = lost.max(initial=0.0)
        return tolls

    def named(self, tolls: Floats, names: Ints) -> Tolls:
        """Those above 0, for any node to read. `names` has a root point for each point."""
        rows = self.names[tolls > 0]
        rows[rows[:, 1] >= 0, 1:] = names[rows[rows[:, 1] >= 0, 1:]]
        return Tolls(rows, (tolls / self.scales)[tolls > 0])

    def unnamed(self, named: Tolls, merged_into: Ints) -> Floats:
        """The inverse, as far as this node has the rows."""
        rows = named.names.copy()
        rows[rows[:, 1] >= 0, 1:] = np.sort(merged_into[rows[rows[:, 1] >= 0, 1:]], axis=1)
        known = dict(zip(map(tuple, rows.tolist()), named.values.tolist(), strict=True))
        return np.array([known.get(tuple(name), 0.0) for name in self.names.tolist()]) * self.scales


def _seating(n: int, out: int, seats: Sequence[tuple[int, int, bool]]) -> tuple[Bools, Bools, Ints, Bools]:
    """Which points have a decision, and which must take an outlet; each one's row, and the rows' outlets."""
    decided, seated = np.zeros(n, bool), np.zeros(n, bool)
    decided[[point for point, _, _ in seats]] = True
    # The last row is for all points without a decision.
    places = np.where(decided, decided.cumsum() - 1, -1)
    allowed = np.ones((decided.sum() + 1, out + 1), bool)
    for point, outlet, taken in seats:
        allowed[places[point]] &= (np.arange(out + 1) == outlet) == taken
        seated[point] |= taken
    return decided, seated, places, allowed


class _Rows:
    def __init__(self) -> None:
        self._entries = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
        self._bounds: list[float] = []
        self._names: list[tuple[int, int, int]] = []
        self._scales: list[float] = []

    def add(self, name: tuple[int, int, int], columns: Ints, amounts: Floats, bound: float) -> None:
        """It is scaled by a power of two, which rounds nothing, so that a toll is about a point's cost."""
        columns, amounts = columns[amounts != 0], amounts[amounts != 0]
        scale = float(2 ** np.rint(np.log2(np.abs(amounts).mean()))) if len(amounts) else 1.0
        self._entries.append((np.full(len(columns), len(self._bounds)), columns, amounts / scale))
        self._bounds.append(bound / scale)
        self._names.append(name)
        self._scales.append(scale)

    def add_limits(self, instance: Instance, points: Ints, homes: Ints) -> None:
        limits, outlets = instance.limits, instance.outlets
        if limits is None or outlets is None or outlets.ranges is None:
            return
        order, measures = np.argsort(homes, kind="stable"), np.array([limits.counts, limits.loads], float)
        starts, totals = np.searchsorted(homes[order], np.arange(outlets.out + 1)), measures.sum(axis=1)
        for home, ranges in enumerate(outlets.ranges):
            columns = order[starts[home] : starts[home + 1]]
            for measure, (least, most) in enumerate(ranges):
                amounts = measures[measure, points[columns]]
                if least > 0:
                    self.add((home, -1, 2 * measure), columns, -amounts, -least)
                if most < totals[measure]:
                    self.add((home, -1, 2 * measure + 1), columns, amounts, most)

    def add_conflicts(self, conflicts: Ints, points: Ints, homes: Ints) -> None:
        """The columns are in the order of their `points`, and then of their `homes`."""
        pairs = np.unique(np.sort(conflicts, axis=1), axis=0)
        starts, ends = (np.searchsorted(points, pairs + step).tolist() for step in (0, 1))
        for pair, (a, b), (c, d) in zip(pairs.tolist(), starts, ends, strict=True):
            shared, ours, theirs = np.intersect1d(homes[a:c], homes[b:d], True, return_indices=True)
            first, count = len(self._bounds), len(shared)
            columns = np.column_stack([a + ours, b + theirs]).ravel()
            self._entries.append((first + np.arange(2 * count) // 2, columns, np.ones(2 * count)))
            self._names += [(home, *pair) for home in shared.tolist()]
            self._bounds += [1.0] * count
            self._scales += [1.0] * count

    def arrays(self) -> tuple[Ints, Ints, Floats, Floats, Ints, Floats]:
        rows, columns, amounts = map(np.concatenate, zip(*self._entries, strict=True))
        names = np.array(self._names, np.int64).reshape(-1, 3)
        return rows, columns, amounts, np.array(self._bounds, float), names, np.array(self._scales, float)

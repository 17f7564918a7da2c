"""Column generation on exact sets, for few points with outlets.

Under limits, each fixed centre is a kind of cluster whose sets come from a knapsack, so the LP knows that
points are whole. The other outlets keep their columns. One number, the `reach`, bounds the duals and scales
the LP. It follows the LP's value, so a far row blurs nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from mssc_dist.incumbent.goal import Goal
from mssc_dist.master.sets import ZERO, Sets
from mssc_dist.model.context import Context
from mssc_dist.model.limits import Limits
from mssc_dist.model.set_cuts import SetCuts
from mssc_dist.pricing.pricer import Prices, rounding_margin
from mssc_dist.pricing.prover import Prover
from mssc_dist.pricing.sets.pricer import SetPricer, stock_of
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.lp import LinearProgram

# The reach starts at so many points' shares of the cost, and grows up to so many times the cut-off.
_FIRST_REACH, _GROWTH, _DEAREST = 3.0, 4.0, 1e4
# It starts again once the LP's value has fallen to this share.
_FALL = 0.01
_MAX_ITERATIONS = 2000


@dataclass(frozen=True, eq=False)
class Cover:
    """A weight for each set, a share for each column of the subproblem's table, and each point's dual."""

    sets: Sets
    weights: Floats
    shares: Floats
    worths: Floats


class OutletSets:
    """Its rows are the points, the kinds (the free ones first), and the rows of the table."""

    def __init__(self, prover: Prover, goal: Goal, context: Context) -> None:
        self._prover, self._goal, self._context, self._subproblem = prover, goal, context, prover.subproblem
        instance, table = self._subproblem.instance, self._subproblem.table
        outlets, n = instance.outlets, instance.n
        assert outlets is not None
        counts, loads = outlets.counts, instance.limits.loads if instance.limits else np.zeros(n)
        unlimited = Limits(counts, loads, 0, int(counts.sum()), spare=(np.inf, np.inf))
        limits = instance.limits or unlimited
        self._instance, self._scatters = replace(instance, limits=limits), outlets.scatters
        self._rooms = np.empty((0, 2, 2)) if outlets.rooms is None else outlets.rooms
        self._table = table.leaving if len(self._rooms) else table
        self._listed = table.outlets >= len(self._rooms)
        # Only a table with limits at fixed centres has negative rooms, and those rows are left empty.
        self._spare = np.maximum(table.rooms, 0.0)
        # What each point pays at each fixed centre that is a kind, and the magnitude of that.
        self._fares, self._sizes = np.full((len(self._rooms), n), np.inf), np.zeros((len(self._rooms), n))
        places = table.outlets[~self._listed], table.points[~self._listed]
        self._fares[places], self._sizes[places] = table.costs[~self._listed], table.sizes[~self._listed]

        kinds = limits.kinds(instance.k) if instance.k else []
        self._free, self._counts = (
            len(kinds),
            np.array([count for _, count in kinds] + [1.0] * len(self._rooms)),
        )
        self._needed = (
            np.r_[[room.min_size or room.min_load for room, _ in kinds], self._rooms[..., 0].sum(axis=1)] > 0
        )
        self._pricer = SetPricer(self._instance, context.team, context.halt) if kinds else None
        origin = np.zeros((n, 2))
        self._stacked = replace(instance, points=origin, residuals=origin, k=1, limits=unlimited)
        self._packer = SetPricer(self._stacked, context.team, context.halt)
        self._packer.ranges = self._rooms * (1 + np.outer([0, 1], [-1, 1]) * instance.load_blur)
        self._sets = Sets(np.empty((0, 1), np.int64), np.empty(0, np.int64), np.empty(0), n)
        self._cuts = SetCuts.of(self._instance)
        self._first_scale = min(goal.incumbent.cost, self._subproblem.root.ceiling())
        self._restart(_FIRST_REACH * self._first_scale / n)

    def add(self, holds: Bools) -> None:
        """These sets (m, n), for each kind that they fit."""
        instance, limits = self._instance, self._instance.limits
        assert limits is not None
        first, second = instance.conflicts.T
        holds = holds[~(holds[:, first] & holds[:, second]).any(axis=1)]
        held = (holds @ np.column_stack([limits.counts, limits.loads]))[:, None]
        rooms = np.concatenate([self._pricer.ranges, self._rooms]) if self._pricer else self._rooms
        rows, kinds = np.nonzero(((rooms[..., 0] <= held) & (held <= rooms[..., 1])).all(axis=2))
        self._enter(np.where(holds[rows], np.arange(instance.n), instance.n), kinds)

    def run(self) -> Cover:
        """Iterate until the node closes or the LP is solved."""
        goal, effort, n = self._goal, self._context.effort, self._instance.n
        scale = self._first_scale
        for _ in range(_MAX_ITERATIONS):
            with effort.phase("master"):
                cover, value, duals = self._solve()
            effort.cg_iterations, effort.rows_total = effort.cg_iterations + 1, effort.rows_total + n
            effort.rows_start = effort.rows_end = n
            if value < np.inf:
                self._offer(cover)
            if 0 < value < _FALL * scale and not goal.done:
                scale = value
                self._restart(_FIRST_REACH * scale / n)
                continue
            with effort.phase("pricing"):
                added = not goal.done and self._price(
                    duals, 0.02 * goal.incumbent.tolerance * min(scale, value)
                )
            if goal.done or (not added and (value < np.inf or self._reach > _DEAREST * goal.cutoff)):
                break
            if not added:
                self._restart(_GROWTH * self._reach)
        return cover

    def _restart(self, reach: float) -> None:
        """Slacks come first: one for each row, and one more for each point. Then the table's columns."""
        table, n, sets = self._table, self._instance.n, self._sets
        self._reach, self._lp, self._sets = (
            reach,
            LinearProgram(self._context.halt),
            sets[np.zeros(0, np.int64)],
        )
        targets = np.r_[np.ones(n), self._counts, self._spare]
        self._lp.add_sparse_rows(
            targets, targets, np.zeros(len(targets), np.int64), table.rows[:0], targets[:0]
        )
        rows = np.r_[np.arange(len(targets)), np.arange(n)]
        self._slacks = np.r_[np.ones(n), n * self._needed, 0 * self._spare, np.ones(n)]
        signs = np.r_[np.ones(len(targets)), -np.ones(n)]
        self._add_columns(reach * self._slacks, np.arange(len(rows)), rows, signs)
        owners, rows = np.r_[np.arange(len(table.costs)), table.columns], np.r_[table.points, table.rows]
        rows[len(table.costs) :] += n + len(self._counts)
        self._add_columns(table.costs, owners, rows, np.r_[np.ones(len(table.costs)), table.amounts])
        self._enter(sets.members, sets.kinds)

    def _add_columns(self, costs: Floats, owners: Ints, rows: Ints, values: Floats) -> None:
        """A column that is dearer than its slacks is never taken, so its cost is cut short."""
        order, costs = (
            np.argsort(owners, kind="stable"),
            np.minimum(costs / self._reach, 3 * self._instance.n),
        )
        starts = np.searchsorted(owners[order], np.arange(len(costs)))
        self._lp.add_columns(100 * costs, starts, rows[order], values[order])

    def _enter(self, members: Ints, kinds: Ints) -> bool:
        """Add the sets that are new. Returns whether there were any."""
        sets = Sets.of(self._instance, members, kinds)
        keys, first = np.unique(sets.keys(), return_index=True)
        sets = sets[first[~np.isin(keys, self._sets.keys()) & (sets.members[first, 0] < sets.n)]]
        holds, fixed = sets.holds(), sets.kinds >= self._free
        costs = sets.costs + holds @ self._scatters
        costs[fixed] = np.where(holds[fixed], self._fares[sets.kinds[fixed] - self._free], 0.0).sum(axis=1)
        costs[~fixed & (holds @ self._table.seated)] = np.inf
        sets = replace(sets, costs=costs)[costs < np.inf]
        owners, points = np.nonzero(holds[costs < np.inf])
        rows = np.r_[points, sets.n + sets.kinds]
        self._add_columns(sets.costs, np.r_[owners, np.arange(len(sets))], rows, np.ones(len(rows)))
        self._sets += sets
        return len(sets) > 0

    def _solve(self) -> tuple[Cover, float, Floats]:
        """The solution; its cost, which is infinite while it takes slacks; and the duals."""
        primal, dual = self._lp.solve()
        primal[primal < ZERO] = 0.0
        slacks, listed, weights = np.split(primal, np.cumsum([len(self._slacks), len(self._table.costs)]))
        shares = np.zeros(len(self._listed))
        shares[self._listed] = listed
        value = np.inf if slacks @ self._slacks else listed @ self._table.costs + weights @ self._sets.costs
        dual *= self._reach / 100
        return Cover(self._sets, weights, shares, dual[: self._instance.n]), float(value), dual

    def _offer(self, cover: Cover) -> None:
        """A clustering, if the cover rounds to one. Ties in a point's ways to stay out are summed."""
        k, table, sets = self._instance.k, self._subproblem.table, cover.sets[cover.weights > 0.5]
        free, labels = sets.kinds < self._free, np.full(sets.n + 1, -1)
        used = np.flatnonzero(cover.shares)
        used = used[np.argsort(cover.shares[used])]
        labels[table.points[used]] = k + table.outlets[used]
        labels[sets.members] = np.where(free, free.cumsum() - 1, k + sets.kinds - self._free)[:, None]
        if labels[:-1].min() >= 0 and free.sum() <= k:
            self._goal.incumbent.offer(labels[self._subproblem.merged_into])

    def _price(self, dual: Floats, precision: float) -> bool:
        """Prove a bound, and enter the sets that gain. Returns whether there were any."""
        instance, table, free = self._instance, self._table, self._free
        worths, sigmas, tolls = np.split(dual, np.cumsum([instance.n, len(self._counts)]))
        sigmas, tolls = np.where(self._needed, -sigmas, np.maximum(-sigmas, 0.0)), np.maximum(-tolls, 0.0)
        tolls[np.bincount(table.rows, minlength=len(tolls)) == 0] = 0.0
        # With this worth a point is in no set that gains. A larger scatter then cancels no digits.
        unwanted = -2 * (np.abs(worths).sum() + np.abs(sigmas).sum()) - self._reach - self._scatters / 2
        duals = (
            np.where(table.seated, unwanted, np.maximum(worths - self._scatters, unwanted)) / instance.units
        )
        worths, rounding = instance.units * duals, rounding_margin(self._subproblem.root.n)
        capped = np.minimum(np.where(table.seated, np.inf, worths + self._scatters), table.caps(tolls))
        stock, found, ceilings = stock_of(instance, worths, self._cuts, np.empty(0)), [], sigmas.copy()
        piled = stock_of(self._stacked, worths, self._cuts, np.empty(0))
        rest = precision / max(self._counts.sum(), 1), self._reach, np.inf
        for kind, sigma in enumerate(sigmas.tolist()):
            if self._pricer and kind < free:
                best = self._pricer(stock, kind, np.arange(instance.n), sigma, *rest)
            else:
                among, gains = np.flatnonzero(self._fares[kind - free] < np.inf), np.zeros(instance.n)
                margins = rounding * (np.abs(capped) + self._sizes[kind - free])
                gains[among] = capped[among] - self._fares[kind - free, among] + margins[among]
                best = self._packer(piled._replace(worths=gains), kind - free, among, sigma, *rest)
            ceilings[kind], members = best.ceiling, np.full((len(best.gains), instance.n), instance.n)
            members[:, : best.members.shape[1]] = best.members
            found.append((members, np.full(len(members), kind)))
        if (top := float(ceilings[:free].max(initial=0.0))) < np.inf:
            multipliers = (top - ceilings)[: self._subproblem.kinds]
            top += rounding_margin(0) * float(multipliers.max(initial=0.0))
            self._prover.prove(Prices(duals, multipliers, tolls=tolls, takings=ceilings[free:]), top)
        return bool(found) and self._enter(*map(np.concatenate, zip(*found, strict=True)))

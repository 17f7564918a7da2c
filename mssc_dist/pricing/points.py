"""Pricing by a search on points, whose cost does not grow exponentially with the dimension."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from mssc_dist.model.instance import Instance, adjacency
from mssc_dist.pricing.paper.alternating import climb
from mssc_dist.pricing.point_search import search_anchor, squared_distances
from mssc_dist.pricing.pricer import Aim, Priced, Prices, joined
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.team import Team

_JOBS = 8
_MAX_TABLE = 4000
# Work is counted in pairs of candidates visited: the first budget of an anchor, and a job's share of a slice.
_NANOSECONDS = 4
_EASY, _SHARE = 1e5, 1e6


class PointSearch:
    """The alternating heuristic and the exact search of one subproblem."""

    def __init__(self, instance: Instance, team: Team, halt: Ints) -> None:
        self._instance, self._team, self._halt = instance, team, halt
        self._positions = instance.positions
        self._ends = np.unique(instance.conflicts)
        self._rivals = adjacency(instance.n, instance.conflicts)

    @cached_property
    def _order(self) -> Ints:
        # Each set is searched under its first point, its anchor. Outer points first leaves few candidates
        # for each; heavy ones first keeps rounding small, since it is relative to the anchor's weight.
        weights = self._instance.weights
        spread = ((self._positions - np.median(self._positions, axis=0)) ** 2).sum(axis=1)
        return np.lexsort((-spread, np.log2(weights.max() / weights) // 6))

    @cached_property
    def _table(self) -> Floats:
        points = self._instance.points
        if len(points) > _MAX_TABLE or points.shape[1] < 4:
            return np.empty((0, 0))
        return squared_distances(points, self._instance.residuals, self._halt)

    def climb(self, duals: Floats, starts: Floats, allowed: Bools | None = None) -> Priced:
        """Local maxima reached from `starts` (M, d), without a ceiling."""
        centres = starts.copy()
        taken = np.ones((len(starts), len(self._ends)), bool) if allowed is None else allowed.copy()
        arrays = self._positions, self._instance.weights, duals, *self._rivals, self._ends
        step = len(starts) // _JOBS + 1
        gains = self._team.map(
            lambda row: climb(*arrays, centres[row : row + step], taken[row : row + step], self._halt),
            range(0, len(starts) + 1, step),
            parallel=len(starts) * self._positions.size > 100_000,
        )
        return Priced(math.inf, centres, np.concatenate(gains), ~taken)

    def prove(self, duals: Floats, level: float, tolerance: float) -> Priced:
        """A sweep to its end."""
        slices = list(self.sweep(Prices(duals), Aim(level, math.inf, tolerance)))
        return joined(slices, slices[-1].ceiling)

    def sweep(self, prices: Prices, aim: Aim) -> Iterator[Priced]:
        """Dinkelbach's search for sets that gain more than the threshold.

        Each pass gives the anchors that are still open four times the work of the last.
        """
        instance, duals, slack = self._instance, prices.duals, aim.tolerance / 2
        order = self._order[duals[self._order] > 0]
        ceilings = np.full(len(order), (instance.weights[order] @ duals[order]) * (1 + 2.0**-50 * len(order)))
        arrays = instance.points, instance.residuals, instance.weights, duals, self._table, *self._rivals
        level, budgets = max(aim.threshold, 0.0), np.full(len(order), _EASY)

        def search(ranks: Ints) -> tuple[float, list[Ints], float]:
            best, spent, members = level, 0.0, np.empty(instance.n, bool)
            found: list[Ints] = []
            for rank in ranks:
                if self._halt[0] or spent > _SHARE:
                    break
                budget = budgets[rank]
                ceiling, gain, work = search_anchor(
                    *arrays, order[rank], order[rank + 1 :], best + slack, slack, budget, members, self._halt
                )
                ceilings[rank], spent = (
                    np.fmin(ceilings[rank], ceiling),
                    spent + work + instance.points.size / 16,
                )
                budgets[rank] = math.inf if ceiling < math.inf else 4 * budget if ceiling == math.inf else -1
                if gain > level:
                    best = max(best, gain)
                    found.append(np.flatnonzero(members))
            return best, found, spent

        while True:
            pending = np.flatnonzero((budgets < math.inf) & (ceilings > level + slack))
            pending = pending[budgets[pending] == budgets[pending].min(initial=math.inf)]
            jobs = [pending[job :: self._team.size] for job in range(self._team.size)]
            bests, found, spent = zip(*self._team.map(search, jobs, parallel=len(pending) > 1), strict=True)
            columns = self._columns(duals, list(itertools.chain(*found)), float(ceilings.max(initial=0.0)))
            level = max([*bests, *columns.gains])
            yield replace(columns, work=_NANOSECONDS * sum(spent))
            if (
                self._halt[0]
                or budgets.min(initial=0) < 0
                or not ((budgets < math.inf) & (ceilings > level + slack)).any()
            ):
                return

    def _columns(self, duals: Floats, sets: list[Ints], ceiling: float) -> Priced:
        centres = np.empty((len(sets), self._positions.shape[1]))
        allowed = np.empty((len(sets), len(self._ends)), bool)
        for row, members in enumerate(sets):
            centres[row] = np.average(self._positions[members], 0, self._instance.weights[members])
            allowed[row] = np.isin(self._ends, members)
        found = self.climb(duals, centres, allowed)
        return Priced(ceiling, found.centres, found.gains, found.banned)

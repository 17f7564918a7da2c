"""Pricing by a search on points, whose cost does not grow exponentially with the dimension."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from mssc_dist.model.instance import Instance, adjacency
from mssc_dist.pricing.paper.alternating import Points, climb
from mssc_dist.pricing.point_search import Terms, Wanted, search_anchor, squared_distances
from mssc_dist.pricing.pricer import Aim, Priced, Prices, drained
from mssc_dist.pricing.slices import BOUND, CEILING, FLOOR, TOLERANCE, WORK, Answer, Job, Search, new_state
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.team import Team

_JOBS = 8
_MAX_TABLE = 4000
# A node is all the sets with one first point, its anchor. After the bound: that point's rank, and its budget.
_RANK, _BUDGET = 1, 2
# A budget is counted in pairs of candidates visited. Each takes about this long.
_FIRST_BUDGET, _NANOSECONDS = 1e5, 4
# A job's first share of a slice, in nanoseconds.
_FIRST_SHARE = 4e6


class PointSearch(Search):
    """The alternating heuristic and the exact search of one subproblem."""

    def __init__(self, instance: Instance, team: Team, halt: Ints) -> None:
        super().__init__(instance, team, halt)
        self._positions = instance.positions
        self._ends = np.unique(instance.conflicts)
        self._rivals = adjacency(instance.n, instance.conflicts)
        self._table, self._spent = np.empty((0, 0)), 0.0

    @cached_property
    def _order(self) -> Ints:
        # Outer points first leaves few candidates for each anchor. Heavy ones first keeps rounding small,
        # since it is relative to the anchor's weight.
        weights = self._instance.weights
        spread = ((self._positions - np.median(self._positions, axis=0)) ** 2).sum(axis=1)
        return np.lexsort((-spread, np.log2(weights.max() / weights) // 6))

    def _tabulate(self, work: float) -> None:
        """Keep all distances, once the search has had as much work as that takes."""
        instance, self._spent = self._instance, self._spent + work
        if (
            not len(self._table)
            and instance.n <= _MAX_TABLE
            and self._spent > instance.n * instance.points.size
        ):
            self._table = squared_distances(instance.points, instance.residuals, self._halt)

    def climb(self, duals: Floats, starts: Floats, allowed: Bools | None = None) -> Priced:
        """Local maxima reached from `starts` (M, d), without a ceiling."""
        centres = starts.copy()
        taken = np.ones((len(starts), len(self._ends)), bool) if allowed is None else allowed.copy()
        points = Points(self._positions, self._instance.weights, duals, *self._rivals, self._ends)
        step = len(starts) // _JOBS + 1
        gains = self._team.map(
            lambda row: climb(points, centres[row : row + step], taken[row : row + step], self._halt),
            range(0, len(starts) + 1, step),
            parallel=len(starts) * self._positions.size > 100_000,
        )
        return Priced(math.inf, centres, np.concatenate(gains), ~taken)

    def prove(self, duals: Floats, level: float, tolerance: float) -> Priced:
        """A sweep to its end."""
        nothing = self.climb(duals, self._positions[:0])
        return drained(self.sweep(Prices(duals), Aim(level, math.inf, tolerance)), nothing)

    def sweep(self, prices: Prices, aim: Aim) -> Iterator[Priced]:
        """Dinkelbach's search for sets that gain more than the threshold."""
        instance, duals, d = self._instance, np.maximum(prices.duals, 0.0), self._positions.shape[1]
        order = self._order[duals[self._order] > 0] if duals.any() else self._order[:1]
        nodes = np.full((len(order), 3), _FIRST_BUDGET)
        nodes[:, BOUND] = (instance.weights @ duals) * (1 + 2.0**-50 * len(order))
        nodes[:, _RANK] = np.arange(len(order))
        slack = aim.tolerance / 2
        state = new_state(Aim(max(aim.threshold, 0.0) + slack, math.inf, slack))
        for ceiling, sets, work, _ in self._slices(Job((duals, order), state, nodes, _FIRST_SHARE)):
            self._tabulate(work)
            found = self.climb(prices.duals, np.ascontiguousarray(sets[:, :d]), sets[:, d:] > 0)
            state[FLOOR] = (found.gains + slack).max(initial=state[FLOOR])
            yield replace(found, ceiling=ceiling, work=work)

    def _run(self, job: Job) -> Answer:
        """Each better set is found as its centroid, and a mark for each point in a conflict."""
        instance, (duals, order), state = self._instance, job.terms, job.state.copy()
        terms = Terms(
            instance.points, instance.residuals, instance.weights, duals, self._table, *self._rivals
        )
        members = np.empty(instance.n, bool)
        found, settled, slack = [], np.zeros(len(job.nodes), bool), state[TOLERANCE]
        for row, (bound, rank, budget) in enumerate(job.nodes):
            if self._halt[0] or state[WORK] > job.budget:
                break
            later, wanted = order[int(rank) :], Wanted(state[FLOOR], slack, budget)
            ceiling, gain, work = search_anchor(terms, later[0], later[1:], wanted, members, self._halt)
            state[WORK] += _NANOSECONDS * (work + terms.points.size / 16)
            job.nodes[row, _BUDGET], settled[row] = 4 * budget, ceiling < math.inf
            if settled[row]:
                state[CEILING] = max(state[CEILING], min(bound, ceiling))
            elif math.isnan(ceiling):
                # This anchor is beyond the search, so no other can lower the ceiling.
                state[FLOOR] = max(state[FLOOR], bound)
            if gain + slack > state[FLOOR]:
                state[FLOOR], weights = gain + slack, terms.weights[members]
                found.append(np.r_[np.average(self._positions[members], 0, weights), members[self._ends]])
        width = self._positions.shape[1] + len(self._ends)
        return Answer(state, job.nodes[~settled], np.reshape(found, (-1, width)))

    def _in_turn(self, nodes: Floats) -> Floats:
        """So each pass gives the anchors that are still open four times the work of the last."""
        return nodes[np.lexsort((nodes[:, _RANK], nodes[:, _BUDGET]))]

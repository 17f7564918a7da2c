"""Pricing by a search on points, whose cost does not grow exponentially with the dimension."""

import itertools
import math
from functools import cached_property

import numpy as np

from mssc_dist.model.instance import Instance, adjacency
from mssc_dist.pricing.alternating import climb
from mssc_dist.pricing.point_search import search_anchor, squared_distances
from mssc_dist.pricing.pricer import Aim, Priced, Pricer, Prices, Supports, distinct, promising
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.team import Team

# A fixed number, so that the answer does not depend on the number of threads.
_JOBS = 8
_FRESH_STARTS = 256
_MAX_TABLE = 4000
# Work is counted in pairs of candidates visited.
_NANOSECONDS = 4
_EASY = 1e5
_INCOME = 30
# A step keeps this share of the ceiling's excess over the best gain, until little is left.
_STEP, _LAST_STEP = 0.6, 0.03


class PointSearch:
    """The alternating heuristic and the exact search of one subproblem."""

    def __init__(self, instance: Instance, team: Team, halt: Ints) -> None:
        self._instance, self._team, self._halt = instance, team, halt
        self._positions = instance.positions
        self._finishes = False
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

    def prove(self, duals: Floats, level: float, tolerance: float, allowance: float = math.inf) -> Priced:
        """Dinkelbach's search for sets that gain more than `level`, with about `allowance` work at most.

        The work grows steeply as the gain to be ruled out falls. So until a search has been seen to finish,
        that gain comes down in steps, and a search that is cut short keeps the ceiling of its last step.
        """
        instance, slack = self._instance, tolerance / 2
        order = self._order[duals[self._order] > 0]
        ceilings = np.full(len(order), (instance.weights[order] @ duals[order]) * (1 + 2.0**-50 * len(order)))
        arrays = instance.points, instance.residuals, instance.weights, duals, self._table, *self._rivals
        level = max(level, 0.0)
        settled = np.zeros(len(order), bool)
        sets: list[Ints] = []

        def search(ranks: Ints) -> tuple[float, list[Ints], float, bool]:
            best, spent, members = level, 0.0, np.empty(instance.n, bool)
            found: list[Ints] = []
            for rank in ranks:
                budget = min(each, allowance / min(_JOBS, len(pending)) - spent)
                if self._halt[0] or budget <= 0:
                    return best, found, spent, False
                aim = max(step, best + slack)
                ceiling, gain, work = search_anchor(
                    *arrays, order[rank], order[rank + 1 :], aim, slack, budget, members, self._halt
                )
                ceilings[rank], spent = min(ceilings[rank], ceiling), spent + work
                settled[rank] = ceiling < math.inf and step <= best + slack
                if gain > level:
                    best = max(best, gain)
                    found.append(np.flatnonzero(members))
                if ceiling == math.inf and each == math.inf:
                    return best, found, spent, False
            return best, found, spent, True

        # A first pass settles the easy anchors.
        step, each = 0.0, math.inf if self._finishes else _EASY
        while len(pending := np.flatnonzero(~settled & (ceilings > max(step, level + slack)))):
            bests, found, spent, complete = zip(
                *self._team.map(search, [pending[job::_JOBS] for job in range(_JOBS)]), strict=True
            )
            level, allowance, each = max(bests), allowance - sum(spent), math.inf
            sets += itertools.chain(*found)
            if not all(complete):
                break
            excess = _STEP * (ceilings.max() - level)
            step = level + excess if excess > _LAST_STEP * level > 0 else 0.0
        self._finishes = not len(pending)
        return self._columns(duals, sets, float(ceilings.max(initial=0.0)))

    def _columns(self, duals: Floats, sets: list[Ints], ceiling: float) -> Priced:
        centres = np.empty((len(sets), self._positions.shape[1]))
        allowed = np.empty((len(sets), len(self._ends)), bool)
        for row, members in enumerate(sets):
            centres[row] = np.average(self._positions[members], 0, self._instance.weights[members])
            allowed[row] = np.isin(self._ends, members)
        found = self.climb(duals, centres, allowed)
        return Priced(ceiling, found.centres, found.gains, found.banned)


class PointPricer(Pricer):
    """Climbs from points and from earlier centres, and insists on a proof only when that finds nothing.

    Every call also earns some work for the exact search, which is saved up until it may be enough. So easy
    instances get an exact ceiling from each call, and hard ones a loose one now and then.
    """

    supports = Supports(climbs=True)

    def __init__(self, instance: Instance, team: Team, halt: Ints, regions: Floats | None = None) -> None:
        super().__init__(instance, team, halt, regions)
        self._search = PointSearch(instance, team, halt)
        self._positions = instance.positions
        self._remembered = self._positions[:0]
        self._memory = 64 + 4 * instance.k
        self._rng = np.random.default_rng(0)
        self._income = (
            _INCOME * min(instance.n, _FRESH_STARTS) * instance.n * (1 + instance.points.shape[1] / 64)
        )
        self._saved, self._needed = 0.0, self._income
        self._ascending = False

    def __call__(self, prices: Prices, aim: Aim) -> Priced:
        duals, (threshold, spacing, tolerance) = prices.duals, aim
        fresh = self._positions[self._rng.permutation(len(duals))[:_FRESH_STARTS]]
        parts = [self._search.climb(duals, np.r_[self._remembered, fresh])]
        if not promising(parts[0].gains.max(), threshold, tolerance):
            parts.append(self._search.climb(duals, self._nudged(parts[0].centres)))
        best = max(float(part.gains.max()) for part in parts)
        self._saved += self._income
        # Duals fresh from the ascent are the best that a node may see before it branches.
        ripe, self._ascending = self._ascending and spacing == 0, spacing > 0
        if ripe or (spacing == 0 and not promising(best, threshold, tolerance)):
            parts.append(self._search.prove(duals, max(threshold, best), tolerance))
        elif self._saved >= self._needed:
            parts.append(self._search.prove(duals, max(threshold, best), tolerance, self._saved))
            exact = parts[-1].ceiling <= 1.001 * parts[-1].gains.max(initial=max(threshold, best)) + tolerance
            self._saved, self._needed = 0.0, self._needed * (1 if exact else 2)
        self._remembered = distinct(0.0, 0.0, *parts).centres[: self._memory]
        return distinct(parts[-1].ceiling, threshold, *parts)

    def attempt(self, prices: Prices, aim: Aim, work: float) -> Priced:
        climbed = self._search.climb(prices.duals, np.r_[self._remembered, self.pool, self._positions[:1]])
        level = max(aim.threshold, float(climbed.gains.max()))
        searched = self._search.prove(prices.duals, level, aim.tolerance, work / _NANOSECONDS)
        return distinct(searched.ceiling, aim.threshold, climbed, searched)

    def rehearse(self) -> None:
        self._search.prove(np.ones(self._instance.n), 0.0, 0.0)

    def _nudged(self, centres: Floats) -> Floats:
        """More starts: centres moved part of the way to the nearest of a few points."""
        count = 4 * min(len(self._positions), _FRESH_STARTS, 250_000 // centres.shape[1])
        starts = centres[self._rng.integers(len(centres), size=count)]
        ways = self._positions[self._rng.integers(len(self._positions), size=(count, 8))] - starts[:, None]
        nearest = ways[np.arange(count), (ways**2).sum(axis=2).argmin(axis=1)]
        return starts + self._rng.uniform(0.1, 0.6, (count, 1)) * nearest

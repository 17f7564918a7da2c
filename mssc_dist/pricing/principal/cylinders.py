"""Pricing for large clusters in many dimensions: climbing, and when it must, a search on cylinders."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.model.witness import Cylinders
from mssc_dist.pricing.pricer import (
    Aim,
    Priced,
    Pricer,
    Prices,
    Supports,
    distinct,
    promising,
    rounding_margin,
)
from mssc_dist.pricing.principal.axes import principal_axes
from mssc_dist.pricing.principal.climbing import Climber
from mssc_dist.pricing.principal.cylinder_search import BOUND, Cloud, search_cylinder, whole_space
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.team import Team

# Centres kept from one call, at most; and how many of their terms the ascent's table has room for.
_MOST_CENTRES, _MOST_TERMS = 300, 2e7
# A fixed number, so that the answer does not depend on the number of threads.
_JOBS = 8
# In nanoseconds: a job's first and largest share of work.
_FIRST_SHARE, _LARGEST_SHARE = 2e6, 1e8


class CylinderPricer(Pricer):
    supports = Supports(climbs=True)

    def __init__(self, instance: Instance, team: Team, halt: Ints, regions: Floats | None = None) -> None:
        super().__init__(instance, team, halt, regions)
        self._climber, self._positions = Climber(instance, team, halt), instance.positions
        self._remembered = self._positions[:0]
        self._room = int(max(4 * instance.k, min(_MOST_CENTRES + 10 * instance.k, _MOST_TERMS / instance.n)))
        self._rng = np.random.default_rng(0)

    def __call__(self, prices: Prices, aim: Aim) -> Priced:
        found = self._explore(prices.duals, aim.threshold)
        if aim.spacing > 0 or promising(found.gains.max(initial=0.0), aim.threshold, aim.tolerance):
            return found
        return self._search(prices.duals, aim, math.inf, found)

    def attempt(self, prices: Prices, aim: Aim, work: float) -> Priced:
        return self._search(prices.duals, aim, work, self._explore(prices.duals, aim.threshold))

    def rehearse(self) -> None:
        self.attempt(Prices(np.ones(self._instance.n)), Aim(0.0, 0.0, 1.0), _FIRST_SHARE)

    def _explore(self, duals: Floats, threshold: float) -> Priced:
        """Climb from known centres, each moved some of the way to a point or to another centre."""
        rng, count = self._rng, self._room // 3 + 1
        known = np.r_[self._remembered, self.pool]
        if not len(known):
            known = self._positions[rng.integers(len(duals), size=count)]
        starts, others = known[rng.integers(len(known), size=(2, count))]
        shares = rng.random((count, 1))
        starts += np.where(rng.random((count, 1)) < 0.3, shares, 0.0) * (others - starts)
        starts += rng.random((count, 1)) ** 2 * (
            self._positions[rng.integers(len(duals), size=count)] - starts
        )
        parts = []
        for steps in (1, 2, 8):
            parts.append(self._climber.climb(duals, starts, steps))
            starts = parts[-1].centres
        self._remembered = distinct(0.0, 0.0, parts[-1]).centres
        return distinct(math.inf, threshold, *parts)

    def _search(self, duals: Floats, aim: Aim, work: float, found: Priced) -> Priced:
        instance, axes = self._instance, principal_axes(self._instance, self._halt)
        if axes is None:
            return found
        in_conflict = np.isin(np.arange(instance.n), instance.conflicts)
        cloud = Cloud(axes.rotated, instance.weights, axes.cover(duals), instance.conflicts, in_conflict)
        rounding = rounding_margin(instance.n + 16 * axes.rotation.size)
        slack = float(aim.tolerance) / 2
        level = max(aim.threshold, found.gains.max(initial=0.0) + slack)
        pending, share, better = whole_space(cloud.points, cloud.weights)[None], _FIRST_SHARE, []

        def run(level: float, cylinders: Floats) -> tuple[float, float, Floats, Floats]:
            best, spent, left = np.full(len(axes.values), np.nan), 0.0, []
            for cylinder in cylinders:
                if spent < share:
                    level, used, cylinder = search_cylinder(
                        cloud, cylinder, level, slack, share - spent, rounding, best, self._halt
                    )
                    spent += used
                left.append(np.atleast_2d(cylinder))
            return level, spent, best, np.concatenate(left)

        while len(pending) and work > 0 and not self._halt[0]:
            jobs = [pending[job::_JOBS] for job in range(min(_JOBS, len(pending)))]
            levels, spent, bests, left = zip(*self._team.map(partial(run, float(level)), jobs), strict=True)
            level, work, pending = np.max(levels), work - sum(spent), np.concatenate(left)
            share = min(2 * share, _LARGEST_SHARE, max(work / _JOBS, _FIRST_SHARE))
            if starts := [best for best in bests if not np.isnan(best[0])]:
                better.append(
                    self._climber.climb(duals, axes.origin + np.array(starts) @ axes.rotation.T, 30)
                )
                level = max(level, better[-1].gains.max() + slack)
            pending = pending[pending[:, BOUND] > level]
        priced = distinct(float(pending[:, BOUND].max(initial=level)), aim.threshold, found, *better)
        self._remembered = np.r_[self._remembered, *(part.centres for part in better)]
        return replace(priced, witness=Cylinders())

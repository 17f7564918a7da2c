"""The search on cylinders for one subproblem, in slices that are shared among threads."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.model.witness import Cylinders
from mssc_dist.pricing.pricer import Aim, Priced, Prices, distinct, rounding_margin
from mssc_dist.pricing.principal.axes import Axes, grown
from mssc_dist.pricing.principal.climbing import Climber
from mssc_dist.pricing.principal.cylinder_search import BOUND, Cloud, search_cylinder, whole_space
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.team import Team

# In nanoseconds: a job's first and largest share of a slice.
_FIRST_SHARE, _LARGEST_SHARE = 2e6, 2e7


class CylinderSearch:
    def __init__(self, instance: Instance, team: Team, halt: Ints, axes: Axes, climber: Climber) -> None:
        self._instance, self._team, self._halt, self._axes, self._climber = (
            instance,
            team,
            halt,
            axes,
            climber,
        )

    def sweep(self, prices: Prices, aim: Aim) -> Iterator[Priced]:
        instance, axes, duals = self._instance, self._axes, prices.duals
        in_conflict = np.isin(np.arange(instance.n), instance.conflicts)
        cloud = Cloud(
            axes.rotated, instance.weights, grown(duals, axes.blur), instance.conflicts, in_conflict
        )
        rounding, slack = rounding_margin(instance.n + 16 * axes.rotation.size), float(aim.tolerance) / 2
        pending, share, level = whole_space(cloud.points, cloud.weights)[None], _FIRST_SHARE, aim.threshold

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

        while len(pending) and not self._halt[0]:
            count = min(len(pending), 2 * self._team.size)
            jobs = [pending[job::count] for job in range(count)]
            levels, spent, bests, left = zip(*self._team.map(partial(run, float(level)), jobs), strict=True)
            starts = np.array([best for best in bests if not np.isnan(best[0])]).reshape(-1, len(axes.values))
            found = self._climber.climb(duals, axes.origin + starts @ axes.rotation.T, 30)
            level, pending = np.max([*levels, *(found.gains + slack)]), np.concatenate(left)
            pending, share = pending[pending[:, BOUND] > level], min(2 * share, _LARGEST_SHARE)
            ceiling = float(pending[:, BOUND].max(initial=level))
            yield replace(distinct(ceiling, aim.threshold, found), witness=Cylinders(), work=sum(spent))

"""The search on cylinders for one subproblem."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.model.witness import Cylinders
from mssc_dist.pricing.pricer import Aim, Priced, Prices, distinct, rounding_margin
from mssc_dist.pricing.principal.axes import Axes, grown
from mssc_dist.pricing.principal.climbing import Climber
from mssc_dist.pricing.principal.cylinder_search import Terms, search_cylinders, whole_space
from mssc_dist.pricing.slices import FLOOR, Answer, Job, Search, new_state
from mssc_dist.support.arrays import Ints
from mssc_dist.support.team import Team

# A job's first share of a slice, in nanoseconds.
_FIRST_SHARE = 2e6


class CylinderSearch(Search):
    def __init__(self, instance: Instance, team: Team, halt: Ints, axes: Axes, climber: Climber) -> None:
        super().__init__(instance, team, halt)
        self._axes, self._climber = axes, climber

    def sweep(self, prices: Prices, aim: Aim) -> Iterator[Priced]:
        instance, axes, duals, slack = self._instance, self._axes, prices.duals, aim.tolerance / 2
        conflicts = instance.conflicts, np.isin(np.arange(instance.n), instance.conflicts)
        rounding = rounding_margin(instance.n + 16 * axes.rotation.size)
        terms = Terms(axes.rotated, instance.weights, grown(duals, axes.blur), *conflicts, rounding)
        state, first = new_state(aim._replace(tolerance=slack)), whole_space(terms.points, terms.weights)
        for ceiling, starts, work, _ in self._slices(Job(terms, state, first[None], _FIRST_SHARE)):
            found = self._climber.climb(duals, axes.origin + starts @ axes.rotation.T, 30)
            state[FLOOR] = (found.gains + slack).max(initial=state[FLOOR])
            yield replace(distinct(ceiling, aim.threshold, found), witness=Cylinders(), work=work)

    def _run(self, job: Job) -> Answer:
        state, best = job.state.copy(), np.full((1, len(self._axes.values)), np.nan)
        begun, left = search_cylinders(job.terms, job.nodes, state, job.budget, best[0], self._halt)
        return Answer(state, np.concatenate([left, job.nodes[begun:]]), best[~np.isnan(best[:, 0])])

"""From the warm start's fractional solution to the master's first columns."""

import numpy as np

from mssc_dist.ascent.warm_start import Ascended
from mssc_dist.master.columns import Batch
from mssc_dist.master.sources import Balls
from mssc_dist.model.instance import Instance
from mssc_dist.model.subproblem import Subproblem

# A solution that needs this many rows, and two more for each cluster, is too fractional for the master.
_MAX_ROWS = 120
_LEAST_WEIGHT = 2e-3
_MAX_ENTRIES = 20_000_000


def seed_columns(subproblem: Subproblem, ascended: Ascended, source: type[Balls]) -> Batch:
    """The columns that carry the solution."""
    instance, solution = subproblem.instance, ascended.solution
    count = min(20 * instance.k + 200, _MAX_ENTRIES * instance.k // instance.n)
    heaviest = np.argsort(-solution.weights, kind="stable")[:count]
    pool = solution.pool[heaviest[solution.weights[heaviest] > _LEAST_WEIGHT]]
    return source.at(subproblem, ascended.guess.duals, pool.centres, pool.banned)


def too_fractional(seeds: Batch, instance: Instance) -> bool:
    return seeds.groups(instance.n) > _MAX_ROWS + 2 * instance.k

"""The paper's incumbent: the best of many runs of k-means."""

import numpy as np

from mssc_dist.incumbent.descent import Hartigan, LocalOptimum
from mssc_dist.model.instance import Instance
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.team import Team

STARTS = 10_000
_STARTS_PER_JOB = 50


def multistart(instance: Instance, team: Team, rng: np.random.Generator, halt: Ints) -> Floats:
    """The centres (k, d) of the best run."""
    search = Hartigan(instance.positions, instance.weights, instance.k)

    def best_of(seeds: Ints) -> LocalOptimum:
        runs = (search.from_seed(seed, halt) for place, seed in enumerate(seeds) if not (place and halt[0]))
        return min(runs, key=lambda run: run.cost)

    jobs = list(rng.integers(2**63, size=(STARTS // _STARTS_PER_JOB, _STARTS_PER_JOB)))
    runs = team.map(lambda seeds: best_of(seeds) if seeds is jobs[0] or not halt[0] else None, jobs)
    return min(filter(None, runs), key=lambda run: run.cost).centres

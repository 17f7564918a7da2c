"""Clusterings from the master: take its surest sets as clusters, and price the rest again."""

import numpy as np

from mssc_dist.master.set_generation import Aims, SetGeneration
from mssc_dist.master.sets import ZERO, SetSolution
from mssc_dist.support.arrays import Ints

# A step takes this share of the clusters that are left.
_STEP = 0.08


def dive(generation: SetGeneration, aims: Aims, rng: np.random.Generator, noise: float) -> None:
    """It ends with an offer, or once the rest cannot be covered below the cut-off."""
    while True:
        solution = generation.converge(aims, 0.1)
        if not solution.covers or solution.value + generation.fixed_cost >= aims.cutoff():
            return
        if not len(chosen := _surest(generation, solution, rng, noise)):
            return
        generation.fix(generation.master.sets[chosen])


def _surest(generation: SetGeneration, solution: SetSolution, rng: np.random.Generator, noise: float) -> Ints:
    master, weights = generation.master, solution.weights
    fractional = np.flatnonzero((weights > ZERO) & (weights < 1 - ZERO))
    scores = weights[fractional] + noise * rng.random(len(fractional))
    taken, left, chosen = np.zeros(master.sets.n + 1, bool), master.counts.copy(), []
    for column in fractional[np.argsort(-scores, kind="stable")].tolist():
        members, kind = master.sets.members[column], master.sets.kinds[column]
        if left[kind] and not taken[members[members < master.sets.n]].any():
            taken[members], left[kind] = True, left[kind] - 1
            chosen.append(column)
            if len(chosen) >= _STEP * master.counts.sum():
                break
    return np.array(chosen, np.int64)

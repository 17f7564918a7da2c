"""Clusterings from the master: take its surest sets as clusters, and price the rest again."""

import numpy as np

from mssc_dist.master.set_generation import Aims, SetGeneration
from mssc_dist.master.set_master import SetSolution
from mssc_dist.master.sets import ZERO
from mssc_dist.support.arrays import Ints

# A step takes this share of the clusters that are left: in a dive, and in a plunge.
_STEP, _LEAP = 0.05, 0.2
_FIRST_CUT_ROUNDS, _PLUNGE_ITERATIONS = 4, 3


def dive(generation: SetGeneration, aims: Aims, rng: np.random.Generator) -> None:
    """It ends with an offer, or once the rest cannot be covered below the cut-off."""
    rounds, noise = _FIRST_CUT_ROUNDS, 0.4 * rng.random()
    while True:
        solution = generation.converge(aims, 0.2)
        if not solution.covers or solution.value + generation.fixed.costs.sum() >= aims.cutoff():
            return
        if rounds and generation.cut(solution):
            rounds -= 1
            continue
        fractional = np.flatnonzero((solution.weights > ZERO) & (solution.weights < 1 - ZERO))
        if not len(fractional):
            return
        rounds = 1
        _fix_surest(generation, solution, fractional, _STEP, noise * rng.random(len(fractional)))


def plunge(generation: SetGeneration, aims: Aims, rng: np.random.Generator) -> None:
    """Fix sets in haste. The dual box lets points go uncovered, so a stranded one bends nothing else."""
    while generation.master.uncovered.any() and generation.master.counts.any():
        solution = generation.converge(aims, 0.2, _PLUNGE_ITERATIONS)
        if not len(support := np.flatnonzero(solution.weights > ZERO)):
            return
        _fix_surest(generation, solution, support, _LEAP, 0.2 * rng.random(len(support)))


def _fix_surest(
    generation: SetGeneration, solution: SetSolution, among: Ints, share: float, noise: np.ndarray
) -> None:
    master = generation.master
    taken, left, chosen = np.zeros(master.sets.n + 1, bool), master.counts.copy(), []
    for column in among[np.argsort(-solution.weights[among] - noise, kind="stable")].tolist():
        members, kind = master.sets.members[column], master.sets.kinds[column]
        if left[kind] and not taken[members[members < master.sets.n]].any():
            taken[members], left[kind] = True, left[kind] - 1
            chosen.append(column)
            if len(chosen) >= share * master.counts.sum():
                break
    generation.fix(master.sets[np.array(chosen)])

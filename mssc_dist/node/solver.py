"""One node from start to end: shortcuts, warm start, cuts, CG+DCA, branching."""

from contextlib import suppress

import numpy as np

from mssc_dist.ascent.cuts import allows_cuts
from mssc_dist.ascent.guess import Guess, first_guess
from mssc_dist.ascent.warm_start import Ascended, ascend
from mssc_dist.branching.choice import Branch, from_ascent, from_master, regions_are_spent
from mssc_dist.branching.ryan_foster import any_pair
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.master.column_generation import ColumnGeneration
from mssc_dist.master.columns import Batch
from mssc_dist.master.inheritance import bequeath
from mssc_dist.master.lp import LinearProgramError
from mssc_dist.model.channel import Channel
from mssc_dist.model.instance import Instance
from mssc_dist.model.task import Child, Outcome, Task, WarmStart
from mssc_dist.node.direct import solve_directly
from mssc_dist.node.visit import Visit
from mssc_dist.settings import Settings
from mssc_dist.support.team import Team

# A solution that needs this many rows, and two more for each cluster, is too fractional for the master.
_MAX_ROWS = 120
# The master's share of the warm start's work, where branching is the alternative.
_MASTER_SHARE = 0.5
_SEED_WEIGHT = 2e-3
# Cuts begin where the cut-off is this share of a cluster's worth away. They are renewed this often there,
# and once in each node below.
_CUTS_FROM, _FIRST_SEPARATIONS = 0.03, 5
_FEW_POINTS = 16
_MAX_SEED_ENTRIES = 20_000_000


class NodeSolver:
    """A worker. Its threads and its population of clusterings outlive each task."""

    def __init__(self, instance: Instance, settings: Settings, threads: int) -> None:
        self._instance, self._settings = instance, settings
        self._team = Team(threads)
        self._heuristic = Heuristic(instance, settings, self._team)

    def solve(self, task: Task, channel: Channel) -> Outcome:
        visit = Visit(self._instance, self._settings, self._team, self._heuristic, task, channel)
        return visit.outcome(_explore(visit))

    def close(self) -> None:
        self._team.close()


def _explore(visit: Visit) -> tuple[Child, ...]:
    """Raise the bound as far as is worth while, and branch if that leaves the node open."""
    instance = visit.subproblem.instance
    solve_directly(visit.subproblem, visit.prover, visit.incumbent)
    if visit.closed or instance.n <= instance.k:
        return ()
    with visit.effort.phase("incumbent"):
        if visit.task.id == 0:
            visit.heuristic.start()
        guess = first_guess(visit)
    visit.publish()

    region, seeds, heritage, budget = None, None, None, np.inf
    if visit.settings.ascent and not visit.done:
        if guess.cuts:
            children = () if regions_are_spent(visit) else _with_cuts(visit, guess, 1)
            if children or visit.done:
                return children
            # The master knows no cuts, and duals that lean on them would mislead it.
            guess = first_guess(visit, inherit=False)
        ascended = ascend(visit, guess)
        if visit.done:
            return ()
        guess, heritage, budget = ascended.guess, ascended.blurred_guess, _MASTER_SHARE * ascended.work
        seeds = _seed_columns(visit, ascended)
        fractional = seeds.groups(instance.n) > _MAX_ROWS + 2 * instance.k and not regions_are_spent(visit)
        far = visit.incumbent.cutoff - ascended.solution.estimate > _CUTS_FROM * guess.sigma
        if fractional and far and allows_cuts(visit):
            children = _with_cuts(visit, heritage, _FIRST_SEPARATIONS)
            if children or visit.done:
                return children
        region = from_ascent(visit, ascended)
        if region and fractional:
            return _children(visit, region, heritage, None)

    generation = None
    # If HiGHS fails, the node keeps the bound it has, and branches on what is known.
    with suppress(LinearProgramError):
        if not visit.done:
            generation = ColumnGeneration(visit, guess, seeds)
            generation.run(budget, can_branch=region is not None)
    if generation is None or visit.done:
        return _children(visit, region, heritage or guess, None)
    return _children(visit, from_master(visit, generation, region), heritage or generation.guess, generation)


def _with_cuts(visit: Visit, guess: Guess, separations: int) -> tuple[Child, ...]:
    """Ascend under cuts, and branch on a region if there is one."""
    ascended = ascend(visit, guess, separations)
    region = None if visit.done else from_ascent(visit, ascended)
    return _children(visit, region, ascended.blurred_guess, None) if region else ()


def _seed_columns(visit: Visit, ascended: Ascended) -> Batch:
    """The columns that carry the warm start's solution."""
    instance, solution = visit.subproblem.instance, ascended.solution
    with visit.effort.phase("columns"):
        count = min(20 * instance.k + 200, _MAX_SEED_ENTRIES * instance.k // instance.n)
        heaviest = np.argsort(-solution.weights, kind="stable")[:count]
        pool = solution.pool[heaviest[solution.weights[heaviest] > _SEED_WEIGHT]]
        return Batch.at(visit.subproblem, ascended.guess.duals, pool.centres, pool.banned)


def _children(
    visit: Visit, branch: Branch | None, guess: Guess, generation: ColumnGeneration | None
) -> tuple[Child, ...]:
    # Rounding can leave a node open with nothing fractional. A few points can still be enumerated.
    if branch is None and visit.subproblem.instance.n <= _FEW_POINTS:
        branch = any_pair(visit.subproblem)
    if branch is None or visit.done:
        return ()
    duals, gap = visit.subproblem.extend(guess.duals), visit.incumbent.cost - visit.prover.bound
    children = []
    for decision in branch:
        columns = None
        if generation and generation.solution:
            columns = bequeath(visit.subproblem, generation.master, generation.solution, decision, gap)
        warm = WarmStart(
            duals, guess.multipliers, guess.centres, guess.smoothing, columns, guess.gain, guess.cuts
        )
        children.append(Child(decision, warm))
    return tuple(children)

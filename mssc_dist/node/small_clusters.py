"""A node with small clusters under limits: exact sets, cuts, dives for clusterings, and pairs."""

from contextlib import suppress

import numpy as np

from mssc_dist.branching.ryan_foster import any_pair, probed_pair
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.master.set_generation import NARROW, WIDE, Aims, SetGeneration
from mssc_dist.master.set_search import Lead, SetSearch
from mssc_dist.master.sets import ZERO, Duals, Sets, SetSolution
from mssc_dist.model.context import Context
from mssc_dist.model.set_cuts import SetCuts
from mssc_dist.model.task import Child, Columns, Task, WarmStart
from mssc_dist.node.node import Node
from mssc_dist.pricing.pricer import Prices, rounding_margin
from mssc_dist.pricing.prover import Prover
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.lp import LinearProgramError

# Cuts go on while a round closes this share of the gap, over k: at the root, and below it.
_ROOT_PROGRESS, _PROGRESS = 0.3, 1.0
# The search's work at the root, as a share of the master's. It falls while the search finds nothing.
_MOST_SHARE, _LEAST_SHARE, _FADING = 2.0, 0.2, 0.85
# The share of the other nodes that search.
_SEARCHING = 0.15


def solve_small_clusters(node: Node) -> tuple[Child, ...] | None:
    if len(node.subproblem.regions):
        return None
    return SmallClusters(node.task, node.prover, node.heuristic, node.goal, node.context).run()


class SmallClusters:
    def __init__(
        self, task: Task, prover: Prover, heuristic: Heuristic, goal: Goal, context: Context
    ) -> None:
        self._task, self._prover, self._heuristic = task, prover, heuristic
        self._subproblem, self._instance = prover.subproblem, prover.subproblem.instance
        self._goal, self._context, self._names = goal, context, self._subproblem.representatives()
        self._search = SetSearch(self._subproblem, goal, context)
        self._aims = Aims(lambda: goal.cutoff, self._precision, self._search.offer, self._prove)
        self._share, self._credit = _MOST_SHARE, 0.0

    def run(self) -> tuple[Child, ...]:
        goal = self._goal
        with self._context.effort.phase("incumbent"):
            if self._task.id == 0:
                self._heuristic.start()
            self._heuristic.guide()
        if goal.done:
            return ()
        # If HiGHS fails, the node keeps the bound it has, and branches on what is known.
        solved = None
        with suppress(LinearProgramError):
            solved = self._tighten(self._first_master())
        if goal.done:
            return ()
        with self._context.effort.phase("branching"):
            return self._children(*solved) if solved else self._blind_children(self._task.warm)

    def _precision(self) -> float:
        return 0.1 * self._goal.allowance * self._instance.k

    def _first_master(self) -> SetGeneration:
        instance, warm, guide = self._instance, self._task.warm, self._heuristic.guide()
        labels, sigma = guide.labels[self._names], self._goal.incumbent.cost / instance.k
        sets = Sets.allowed(instance, labels == np.arange(instance.k)[:, None])
        if warm is None or np.abs(warm.duals * self._subproblem.root.units).max() > 1e4 * sigma * instance.k:
            # Duals under which all clusters of the guide gain the same.
            squares = ((self._subproblem.positions - guide.centres[labels]) ** 2).sum(axis=1)
            gain = sigma * min(1.0, max(0.25, 3 / instance.points.shape[1]))
            worths = np.minimum(instance.weights * squares, sigma * instance.k)
            worths += gain / np.bincount(labels)[labels]
            return SetGeneration(instance, sets, worths, sigma, WIDE, self._context)
        worths = instance.units * self._subproblem.restrict(warm.duals)
        if columns := warm.columns:
            holds = np.unpackbits(columns.covers, axis=1).view(bool)[:, columns.partition]
            whole = (holds == holds[:, self._names[self._subproblem.merged_into]]).all(axis=1)
            sets += Sets.allowed(instance, holds[whole][:, self._names])
        generation = SetGeneration(instance, sets, worths, sigma, NARROW, self._context)
        generation.master.cut(SetCuts.unchained(instance, warm.cuts, self._subproblem.merged_into))
        return generation

    def _tighten(self, generation: SetGeneration) -> tuple[SetGeneration, SetSolution]:
        """Rounds of cuts, and a search for clusterings while the gap stays open."""
        goal, root, work = self._goal, not self._task.decisions, 0.0
        solution = generation.converge(self._aims, 0.05)
        values, least = [solution.value], (_ROOT_PROGRESS if root else _PROGRESS) / self._instance.k
        while not goal.done:
            if root:
                self._improve(generation, solution, generation.work - work)
            work, rounds = generation.work, 3 if root else 1
            risen = values[-1] - values[-1 - rounds] if len(values) > rounds else np.inf
            stalled = risen < rounds * least * (goal.cutoff - values[-1])
            if goal.done or stalled or not solution.covers or not generation.cut(solution):
                break
            solution = generation.converge(self._aims, 0.05)
            values.append(solution.value)
        if not (goal.done or root) and (
            goal.incumbent.best is None or self._context.rng.random() < _SEARCHING
        ):
            self._improve(generation, solution, generation.work)
        return generation, solution

    def _improve(self, generation: SetGeneration, solution: SetSolution, work: float) -> None:
        """Search in proportion to the master's `work`."""
        search, lead = self._search, Lead(solution.duals, self._kept(generation, solution))
        self._credit += work
        with self._context.effort.phase("incumbent"):
            while self._credit > 0 and not self._goal.done:
                before, improved = search.work, search.step(lead)
                self._credit -= (search.work - before) / self._share
                self._share = _MOST_SHARE if improved else max(_LEAST_SHARE, _FADING * self._share)

    def _prove(self, duals: Duals, ceilings: Floats) -> None:
        """The multipliers of the kinds lift all their ceilings to one level."""
        top = max(0.0, float(ceilings.max()))
        if top < np.inf:
            multipliers = (top - ceilings)[: self._subproblem.kinds]
            cuts = duals.cuts.chained(duals.prices, self._names)
            top += rounding_margin(0) * float(multipliers.max(initial=0.0))
            self._prover.prove(Prices(duals.worths / self._instance.units, multipliers, cuts), top)

    def _kept(self, generation: SetGeneration, solution: SetSolution) -> Sets:
        """The solution's sets, and those that come nearest to entering."""
        master = generation.master
        order: Ints = np.lexsort((solution.reduced_costs, solution.weights <= ZERO))
        return master.sets[order[: 50 + 3 * (self._instance.n + len(master.cuts))]]

    def _children(self, generation: SetGeneration, solution: SetSolution) -> tuple[Child, ...]:
        subproblem, instance, duals = self._subproblem, self._instance, solution.duals
        sets, centres = self._kept(generation, solution), instance.points[:0]
        warm = WarmStart(
            subproblem.extend(solution.duals.worths / instance.units),
            np.zeros(subproblem.kinds),
            centres,
            0.0,
            Columns(subproblem.merged_into, np.packbits(sets.holds(), axis=1), centres),
            cuts=duals.cuts.chained(duals.prices, self._names),
        )
        branch = probed_pair(
            subproblem, generation.master, solution.weights, self._goal.cutoff - solution.value
        )
        return tuple(Child(decision, warm) for decision in branch) if branch else self._blind_children(warm)

    def _blind_children(self, warm: WarmStart | None) -> tuple[Child, ...]:
        return tuple(Child(decision, warm) for decision in any_pair(self._subproblem) or ())

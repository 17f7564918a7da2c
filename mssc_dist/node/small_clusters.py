"""A node with small clusters under limits: exact sets, cuts, dives for clusterings, and pairs."""

from contextlib import suppress

import numpy as np

from mssc_dist.branching.ryan_foster import any_pair, fractional_pair
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.master.diving import dive
from mssc_dist.master.lp import LinearProgramError
from mssc_dist.master.set_generation import Aims, SetGeneration
from mssc_dist.master.sets import ZERO, Duals, Sets, SetSolution
from mssc_dist.model.bench import Bench
from mssc_dist.model.set_cuts import SetCuts
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Child, Columns, Task, WarmStart
from mssc_dist.pricing.pricer import Prices, rounding_margin
from mssc_dist.pricing.prover import Prover
from mssc_dist.settings import Settings
from mssc_dist.support.arrays import Floats, Ints

# Half-widths of the dual box, as shares of a typical dual: from a clustering, and from other duals.
_WIDE, _NARROW = 0.1, 0.03
# Cuts go on while a round closes this share of the gap: at the root, and below it.
_ROOT_PROGRESS, _PROGRESS = 0.02, 0.1
# The share of the nodes below the root that dive.
_DIVES = 0.1


def has_small_clusters(subproblem: Subproblem, settings: Settings) -> bool:
    root = subproblem.root
    if root.limits is None or len(subproblem.regions) or settings.pricing == "semidefinite":
        return False
    return root.limits.small(root.k, root.points.shape[1])


class SmallClusters:
    def __init__(self, task: Task, prover: Prover, heuristic: Heuristic, goal: Goal, bench: Bench) -> None:
        self._task, self._prover, self._heuristic, self._goal, self._bench = (
            task,
            prover,
            heuristic,
            goal,
            bench,
        )
        self._subproblem, self._instance = prover.subproblem, prover.subproblem.instance
        self._names = self._subproblem.representatives()
        self._aims = Aims(lambda: goal.cutoff, self._precision, self._offer, self._prove)

    def run(self) -> tuple[Child, ...]:
        goal = self._goal
        with self._bench.effort.phase("incumbent"):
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
        with self._bench.effort.phase("branching"):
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
            worths = (
                np.minimum(instance.weights * squares, sigma * instance.k)
                + gain / np.bincount(labels)[labels]
            )
            return SetGeneration(instance, sets, worths, sigma, _WIDE, self._bench)
        worths = instance.units * self._subproblem.restrict(warm.duals)
        if columns := warm.columns:
            holds = np.unpackbits(columns.covers, axis=1).view(bool)[:, columns.partition]
            whole = (holds == holds[:, self._names[self._subproblem.merged_into]]).all(axis=1)
            sets += Sets.allowed(instance, holds[whole][:, self._names])
        generation = SetGeneration(instance, sets, worths, sigma, _NARROW, self._bench)
        generation.master.cut(SetCuts.unchained(instance, warm.cuts, self._subproblem.merged_into))
        return generation

    def _tighten(self, generation: SetGeneration) -> tuple[SetGeneration, SetSolution]:
        """Rounds of cuts, and a search for clusterings while the gap stays open."""
        goal, root = self._goal, not self._task.decisions
        solution, rounds = generation.converge(self._aims, 0.05), 0
        while not goal.done:
            if (root and rounds % 4 == 0) or (rounds == 0 and self._bench.rng.random() < _DIVES):
                self._search(generation, solution)
            before = solution.value
            if goal.done or not solution.covers or not generation.cut(solution):
                break
            solution, rounds = generation.converge(self._aims, 0.05), rounds + 1
            if solution.value - before < (_ROOT_PROGRESS if root else _PROGRESS) * (goal.cutoff - before):
                break
        if root and not goal.done:
            self._search(generation, solution)
        return generation, solution

    def _search(self, generation: SetGeneration, solution: SetSolution) -> None:
        master, bench = generation.master, self._bench
        quiet = Bench(bench.team, bench.halt, bench.rng)
        with bench.effort.phase("incumbent"), suppress(LinearProgramError):
            below = SetGeneration(
                self._instance,
                self._kept(generation, solution),
                solution.duals.worths,
                generation.sigma,
                _NARROW,
                quiet,
            )
            below.master.cut(master.cuts[solution.duals.prices > 0])
            dive(below, Aims(lambda: self._goal.cutoff, self._precision, self._offer), bench.rng, 0.1)

    def _offer(self, sets: Sets) -> None:
        if 0 < len(sets) <= self._instance.k:
            self._goal.incumbent.offer(sets.holds().argmax(axis=0)[self._subproblem.merged_into])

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
        support = solution.weights > ZERO
        covers = generation.master.sets[support].holds()
        branch = support.any() and fractional_pair(
            subproblem, np.arange(instance.n), covers, solution.weights[support]
        )
        return tuple(Child(decision, warm) for decision in branch) if branch else self._blind_children(warm)

    def _blind_children(self, warm: WarmStart | None) -> tuple[Child, ...]:
        return tuple(Child(decision, warm) for decision in any_pair(self._subproblem) or ())

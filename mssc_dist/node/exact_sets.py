"""The LP on exact sets, for small clusters under limits and for few points with outlets."""

from contextlib import suppress
from typing import ClassVar

import numpy as np

from mssc_dist.branching.children import Children
from mssc_dist.branching.ryan_foster import any_pair, dearest_pair, probed_pair
from mssc_dist.branching.seats import any_seat, fractional_seat
from mssc_dist.master.set_generation import FALL, NARROW, WIDE, Aims, SetGeneration, SetStart
from mssc_dist.master.set_master import SetSolution
from mssc_dist.master.set_search import Hints, SetSearch
from mssc_dist.master.set_sources import OutletSource, SetSource
from mssc_dist.master.sets import ZERO, Sets
from mssc_dist.model.set_cuts import SetCuts
from mssc_dist.model.task import Branch, Child, Columns, WarmStart
from mssc_dist.model.way import Account, Slice, Way
from mssc_dist.node import schedule
from mssc_dist.node.node import Node
from mssc_dist.node.schedule import Entrant
from mssc_dist.support.arrays import Floats
from mssc_dist.support.lp import LinearProgramError

# Cuts go on while a round closes this share of the gap, over k: at the root, and below it.
_ROOT_PROGRESS, _PROGRESS = 0.3, 1.0
# Without a guess at the duals, the half-width of their box in points' shares of the cost.
_OPEN = 3.0


class ByExactSets:
    """The route. Its ways keep their accounts from node to node, since most nodes are short."""

    def __init__(self, program: type["SetProgram"]) -> None:
        self._program, self._accounts = program, dict[str, Account]()

    def __call__(self, node: Node) -> Children | None:
        if len(node.subproblem.regions):
            return None
        program = self._program(node)
        entrants = [
            Entrant(self._accounts.setdefault(name, Account(name)), way, bounds=name == "exact sets")
            for name, way in {"exact sets": program.way(), **program.searches()}.items()
        ]
        return schedule.run(entrants, node.goal)


class SetProgram:
    """Column generation with rounds of cuts, and then a seat or a pair."""

    _source_type: ClassVar[type[SetSource]] = SetSource
    # The bound may stay below the LP's value by this share of what that value is short of the cut-off.
    _near_enough: ClassVar[float] = 0.05

    def __init__(self, node: Node) -> None:
        self._node, self._subproblem, self._goal = node, node.subproblem, node.goal
        self._source = self._source_type(node.subproblem, node.context)
        self._names = node.subproblem.representatives()
        self._hints: Hints | None = None

    def searches(self) -> dict[str, Way[None]]:
        """The ways to better clusterings, by name."""
        return SetSearch(self._subproblem, self._goal, self._node.context, lambda: self._hints).ways()

    def way(self) -> Way[Children]:
        warm, branch = self._node.task.warm, None
        # If HiGHS fails, the node keeps the bound it has, and branches on what is known.
        with suppress(LinearProgramError):
            solution = yield from self._tighten()
            if not self._goal.done:
                with self._node.context.effort.phase("branching"):
                    warm, branch = self._warm_start(solution), self._branch(solution)
        branch = branch or any_seat(self._subproblem) or any_pair(self._subproblem)
        return tuple(Child(decision, warm) for decision in branch or ())

    def _tighten(self) -> Way[SetSolution]:
        """Rounds of cuts, while they pay."""
        goal, root, values, told = self._goal, not self._subproblem.decisions, [], 0.0
        rounds, least = (3, _ROOT_PROGRESS) if root else (1, _PROGRESS)
        self._generation = self._first_generation(min(goal.incumbent.cost, self._subproblem.root.ceiling()))
        while True:
            solution = self._solved()
            values.append(solution.value)
            self._hints, spent = Hints(solution.duals, self._best_sets(solution)), self._generation.work
            yield Slice(spent - told, goal.cutoff, spent)
            risen, told = values[-1] - values[-1 - rounds] if len(values) > rounds else np.inf, spent
            stalled = risen * self._source.clusters < rounds * least * (goal.cutoff - values[-1])
            if stalled or not (solution.covers and self._cut(solution)):
                return solution

    def _solved(self) -> SetSolution:
        """The master starts again on a smaller scale when the cost falls, so a far row blurs nothing."""
        incumbent, merged_into = self._goal.incumbent, self._subproblem.merged_into
        aims = Aims(
            lambda: self._goal.cutoff,
            lambda: 0.1 * incumbent.tolerance * min(incumbent.cost, self._generation.cost),
            lambda labels: incumbent.offer(labels[merged_into]),
            self._node.prover,
        )
        while True:
            solution = self._generation.converge(aims, self._near_enough)
            cost = min(incumbent.cost, solution.value if solution.covers else np.inf)
            if self._goal.done or not 0 < cost < FALL * self._generation.cost:
                return solution
            sets, self._generation = self._best_sets(solution), self._first_generation(cost)
            self._generation.master.add(sets)

    def _cut(self, solution: SetSolution) -> bool:
        return self._generation.cut(solution) > 0

    def _first_generation(self, cost: float) -> SetGeneration:
        subproblem, warm, best = self._subproblem, self._node.task.warm, self._goal.incumbent.best
        holds = [np.empty((0, subproblem.instance.n), bool)]
        if best:
            holds.append(best.labels[self._names] == np.unique(best.labels)[:, None])
        if warm and warm.columns:
            bits = np.unpackbits(warm.columns.covers, axis=1).view(bool)[:, warm.columns.partition]
            whole = (bits == bits[:, self._names[subproblem.merged_into]]).all(axis=1)
            holds.append(bits[whole][:, self._names])
        worths, width = self._first_worths(cost)
        start = SetStart(self._source.allowed(np.concatenate(holds)), worths, cost, width)
        generation = SetGeneration(self._source, start, self._node.context)
        if warm and warm.cuts:
            generation.master.cut(SetCuts.unchained(subproblem.instance, warm.cuts, subproblem.merged_into))
        return generation

    def _first_worths(self, cost: float) -> tuple[Floats, float]:
        """The parent's, or those under which all clusters of the guide gain the same; and the box's width."""
        subproblem, instance, warm = self._subproblem, self._subproblem.instance, self._node.task.warm
        if warm and np.abs(warm.duals * subproblem.root.units).max() <= 1e4 * cost:
            return instance.units * subproblem.restrict(warm.duals), NARROW
        guide = self._node.heuristic.guide()
        labels, gain = guide.labels[self._names], np.clip(3 / instance.points.shape[1], 0.25, 1.0)
        squares = ((subproblem.positions - guide.centres[labels]) ** 2).sum(axis=1)
        shares = gain * cost / instance.k / np.bincount(labels)[labels]
        return np.minimum(instance.weights * squares, cost) + shares, WIDE

    def _best_sets(self, solution: SetSolution) -> Sets:
        """The solution's sets, and those that come nearest to entering."""
        master, order = (
            self._generation.master,
            np.lexsort((solution.reduced_costs, solution.weights <= ZERO)),
        )
        return master.sets[order[: 50 + 3 * (master.sets.n + len(master.cuts))]]

    def _warm_start(self, solution: SetSolution) -> WarmStart:
        subproblem, duals, centres = self._subproblem, solution.duals, self._subproblem.positions[:0]
        bits = np.packbits(self._best_sets(solution).holds(), axis=1)
        return WarmStart(
            subproblem.extend(self._source.per_unit(duals)),
            np.zeros(subproblem.kinds),
            centres,
            0.0,
            Columns(subproblem.merged_into, bits, centres),
            cuts=duals.cuts.chained(duals.prices, self._names),
        )

    def _branch(self, solution: SetSolution) -> Branch | None:
        short = self._goal.cutoff - solution.value
        return probed_pair(self._subproblem, self._generation.master, solution.weights, short)


class OutletProgram(SetProgram):
    """The cuts, the searches and the guess at the duals know no outlets, and few points do without them."""

    # Clusterings come from the LP alone, so it is solved to the end.
    _source_type, _near_enough = OutletSource, 0.0

    def searches(self) -> dict[str, Way[None]]:
        return {}

    def _cut(self, solution: SetSolution) -> bool:
        return False

    def _first_worths(self, cost: float) -> tuple[Floats, float]:
        return np.zeros(self._subproblem.instance.n), _OPEN

    def _branch(self, solution: SetSolution) -> Branch | None:
        subproblem, shares = self._subproblem, np.zeros(len(self._subproblem.table.costs))
        # The source's table lacks the columns of the centres that are kinds.
        shares[subproblem.table.outlets >= len(subproblem.instance.fixed_ranges)] = solution.shares
        seat: Branch | None = fractional_seat(subproblem, shares, solution.duals.worths)
        return seat or dearest_pair(subproblem, self._generation.master.sets.holds(), solution.weights)

"""Column generation with dynamic constraint aggregation: the one loop, for every node and every preset."""

from dataclasses import dataclass, fields, replace
from typing import ClassVar

import numpy as np

from mssc_dist.ascent.guess import Guess
from mssc_dist.incumbent.goal import Goal
from mssc_dist.master.aggregation import initial_partition
from mssc_dist.master.columns import Batch
from mssc_dist.master.disaggregation import Disaggregation
from mssc_dist.master.dual_box import CentredBox, DualBox, EstimatedBox
from mssc_dist.master.inheritance import inherit
from mssc_dist.master.program import dearest
from mssc_dist.master.restricted import Master, MasterSolution
from mssc_dist.master.sources import Balls
from mssc_dist.model.context import Context
from mssc_dist.model.task import Columns
from mssc_dist.model.way import NANOSECONDS, Slice, Way
from mssc_dist.pricing.pricer import Aim, Prices
from mssc_dist.pricing.prover import Prover
from mssc_dist.settings import Settings
from mssc_dist.support.arrays import Floats, Ints

# Half-widths of the centred box, as shares of λ: after the warm start, and without one.
_NARROW, _WIDE = 0.002, 0.1
# A gain counts if it passes σ by this share of the allowance.
_NEGLIGIBLE = 0.005
# A node that must branch does so once its bound is this near the LP's value, as a share of what is missing.
_NEAR_ENOUGH = 0.02
_PATIENCE = 20
_MAX_WIDENINGS = 200


@dataclass(frozen=True, eq=False)
class Start:
    """The master's first columns: a parent's, or else a clustering of the root's points; and the ascent's."""

    labels: Ints
    columns: Columns | None
    seeds: Batch | None


@dataclass(frozen=True)
class Rules:
    """The settings of the same names as they apply to an instance, and the source of its columns."""

    aggregation: str
    dual_box: str
    disaggregation: str
    partition_update: str
    columns_per_iteration: int | None
    source: type[Balls] = Balls

    @classmethod
    def of(cls, settings: Settings) -> "Rules":
        return cls(*(getattr(settings, field.name) for field in fields(cls)[:-1]))


class ColumnGeneration:
    """`guess` holds the best duals so far, which anchor the box and the disaggregation.

    `solution` is the master's last, and None while the master has changed since.
    """

    _master_type: ClassVar[type[Master]] = Master

    def __init__(
        self, prover: Prover, guess: Guess, start: Start, rules: Rules, goal: Goal, context: Context
    ) -> None:
        self._prover, self._rules, self._goal, self._context = prover, rules, goal, context
        subproblem = self._subproblem = prover.subproblem
        self.guess, labels = guess, start.labels[subproblem.representatives()]
        with context.effort.phase("master"):
            self.master = self._first_master(start, labels)
        width = _WIDE if start.seeds is None else _NARROW
        self._box: DualBox = CentredBox(subproblem, guess.typical, width)
        if rules.dual_box == "estimated":
            self._box = EstimatedBox(subproblem.instance, labels, guess.typical)
        self._region_widths = np.full(len(guess.multipliers) + len(guess.tolls), width * guess.sigma)
        self._disaggregation = Disaggregation(rules.disaggregation, subproblem, context.rng, context.halt)
        self._source = rules.source(prover, goal, context, guess.sigma)
        self._anchor_bound = prover.bound if start.seeds is not None and prover.bound else -np.inf
        self.solution: MasterSolution | None = None

    def _first_master(self, start: Start, labels: Ints) -> Master:
        subproblem, rng, halt = self._subproblem, self._context.rng, self._context.halt
        if start.columns:
            partition, first = inherit(subproblem, start.columns)
        else:
            partition = initial_partition(self._rules.aggregation, subproblem.instance, labels, rng, halt)
            first = Batch.of_labels(subproblem, labels)
        master = self._master_type(subproblem, partition, self.guess.sigma, halt)
        for batch in (first, start.seeds) if start.seeds else (first,):
            master.add(batch[np.flatnonzero(master.is_new(batch))])
        return master

    def way(self, budget: float, can_branch: bool) -> Way[None]:
        """Iterate until the node closes, the LP is solved, or a branch is due. `budget` is master's work."""
        goal, widenings, told = self._goal, 0, 0.0
        while widenings < _MAX_WIDENINGS:
            solution, duals = self._solve_master()
            entering = self._choose(self._price(duals, solution), duals, solution)
            if goal.done or self._should_branch(solution, budget, can_branch):
                break
            if not (len(entering) or solution.binding.any()):
                break
            # After a warm start, columns that could gain little are not worth waiting for.
            left, missing = solution.value - self._prover.bound, goal.cutoff - solution.value
            if solution.binding.any() and (not len(entering) or (budget < np.inf and left < 0.5 * missing)):
                self._widen(solution)
                widenings += 1
            if len(entering):
                self._add(entering, solution)
            spent = NANOSECONDS * self.master.work + self._source.work
            yield Slice(spent - told, goal.cutoff, spent)
            told = spent

    def _solve_master(self) -> tuple[MasterSolution, Floats]:
        master = self.master
        with self._context.effort.phase("master"):
            groups = self._box.around(master.partition, self.guess.duals)
            solution = master.solve(np.concatenate([self._count_box(), groups]))
            duals = self._disaggregation(solution, master.partition, self.guess.duals)
        self._accept(solution)
        return solution, duals

    def _count_box(self) -> Floats:
        """For the multipliers of the kinds and the regions."""
        multipliers = self.guess.multipliers
        ends = multipliers + np.outer([-1, 1], self._region_widths[: len(multipliers)])
        return self._subproblem.signed(ends).T

    def _accept(self, solution: MasterSolution) -> None:
        self.solution = solution
        self._context.effort.count_iteration(self.master.groups)
        self._offer(solution)

    def _offer(self, solution: MasterSolution) -> None:
        subproblem, master, incumbent = self._subproblem, self.master, self._goal.incumbent
        chosen = solution.weights > 0.5
        covers = master.covers[chosen]
        cost = subproblem.instance.scatter + master.costs[chosen].sum()
        if cost < incumbent.cost * (1 - 1e-12) and covers.any(axis=0).all():
            incumbent.offer(covers.argmax(axis=0)[master.partition[subproblem.merged_into]])

    def _price(self, duals: Floats, solution: MasterSolution) -> Batch:
        """The best columns that pricing finds."""
        least, multipliers, tolls = _NEGLIGIBLE * self._goal.allowance, solution.multipliers, solution.tolls
        prices, aim = Prices(duals, multipliers, tolls=tolls), Aim(solution.sigma + least, 0.0, least)
        batch, bound = self._source.price(prices, aim, self.master.partition, self._anchor_bound)
        if bound > self._anchor_bound:
            self._anchor_bound = bound
            self.guess = replace(
                self.guess, duals=duals, multipliers=multipliers, gain=solution.sigma, tolls=tolls
            )
        return batch

    def _choose(self, batch: Batch, duals: Floats, solution: MasterSolution) -> Batch:
        """Compatible columns with negative reduced cost; or else incompatible ones, which will update Q."""
        subproblem, rules = self._subproblem, self._rules
        with self._context.effort.phase("columns"):
            reduced_costs = solution.sigma - batch.gains(subproblem, duals, solution.multipliers)
            order = np.argsort(reduced_costs, kind="stable")
            order = order[((reduced_costs < 0) & self.master.is_new(batch))[order]]
            cuts = self.master.incompatibilities(batch)[order]
            compatible, incompatible = order[cuts == 0], order[cuts > 0]
            if rules.partition_update == "min-inc":
                incompatible = incompatible[np.argsort(cuts[cuts > 0], kind="stable")]
            if rules.disaggregation == "complementary":
                self._disaggregation.remember(batch[incompatible])
            if (most := rules.columns_per_iteration) is not None:
                return batch[compatible[:most] if len(compatible) else incompatible[:1]]
            # Pricing costs more than a few rows, so by default Q is updated without waiting.
            most = 2 * subproblem.instance.k + 10
            return batch[np.r_[compatible[: 2 * most], incompatible[: max(0, most - len(compatible))]]]

    def _add(self, entering: Batch, solution: MasterSolution) -> None:
        master, self.solution = self.master, None
        with self._context.effort.phase("master"):
            before = master.groups
            if (dear := dearest(solution.reduced_costs, 4 * before + 200, self.guess.sigma)).any():
                master.drop(dear)
            master.add(entering)
        self._context.effort.q_updates += master.groups > before

    def _widen(self, solution: MasterSolution) -> None:
        regions = len(self._region_widths)
        self._region_widths[solution.binding[:regions]] *= 4
        self._box.widen(self.master.partition, solution.binding[regions:])

    def _should_branch(self, solution: MasterSolution, budget: float, can_branch: bool) -> bool:
        goal, spent = self._goal, self.master.work > budget
        spent |= budget < np.inf and self._context.effort.cg_iterations >= _PATIENCE
        if spent and can_branch:
            return True
        missing = goal.cutoff - solution.value
        premature = solution.binding.any() and self._context.effort.cg_iterations < 3 * _PATIENCE
        if budget == np.inf or missing <= 0 or premature:
            return False
        fractional = (solution.weights[solution.support] < 1 - 1e-6).any()
        return bool(fractional and (spent or solution.value - self._prover.bound <= _NEAR_ENOUGH * missing))

"""Column generation with dynamic constraint aggregation: the one loop, for every node and every preset."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mssc_dist.ascent.guess import Guess
from mssc_dist.incumbent.goal import Goal
from mssc_dist.master.aggregation import initial_partition
from mssc_dist.master.columns import Batch
from mssc_dist.master.disaggregation import Disaggregation
from mssc_dist.master.dual_box import CentredBox, DualBox, EstimatedBox
from mssc_dist.master.inheritance import inherit
from mssc_dist.master.restricted import Master, MasterSolution
from mssc_dist.model.context import Context
from mssc_dist.model.task import Columns
from mssc_dist.model.way import NANOSECONDS, Slice, Way
from mssc_dist.pricing.limited import LimitedPricer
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
_MAX_ENTRIES = 1_000_000
# Under limits: a cell's lift as a share of a cluster's worth, and the nodes that the search may spend on it.
_SET_SPACING, _SET_PATIENCE = 0.05, (100.0, 5000.0)


@dataclass(frozen=True, eq=False)
class Start:
    """The master's first columns: a parent's, or else a clustering of the root's points; and the ascent's."""

    labels: Ints
    columns: Columns | None
    seeds: Batch | None


class ColumnGeneration:
    """`guess` holds the best duals so far, which anchor the box and the disaggregation.

    `solution` is the master's last, and None while the master has changed since.
    """

    _master_type: ClassVar[type[Master]] = Master

    def __init__(
        self, prover: Prover, guess: Guess, start: Start, settings: Settings, goal: Goal, context: Context
    ) -> None:
        self._prover, self.guess, self._settings, self._goal, self._context = (
            prover,
            guess,
            settings,
            goal,
            context,
        )
        subproblem = self._subproblem = prover.subproblem
        with context.effort.phase("master"):
            labels = start.labels[subproblem.representatives()]
            if start.columns:
                partition, first = inherit(subproblem, start.columns)
            else:
                partition = initial_partition(
                    settings.aggregation, subproblem.instance, labels, context.rng, context.halt
                )
                first = Batch.of_labels(subproblem, labels)
            self.master = self._master_type(subproblem, partition, guess.sigma, context.halt)
            self.master.add(first[np.flatnonzero(self.master.is_new(first))])
            if seeds := start.seeds:
                self.master.add(seeds[np.flatnonzero(self.master.is_new(seeds))])
        width = _WIDE if start.seeds is None else _NARROW
        self._box: DualBox = CentredBox(subproblem, guess.typical, width)
        if settings.dual_box == "estimated" and not (subproblem.root.limits or subproblem.outlets):
            self._box = EstimatedBox(subproblem.instance, labels, guess.typical)
        self._region_widths = np.full(len(guess.multipliers) + len(guess.tolls), width * guess.sigma)
        self._disaggregation = Disaggregation(settings.disaggregation, subproblem, context.rng, context.halt)
        self._anchor_bound = prover.bound if start.seeds is not None and prover.bound else -np.inf
        self.solution: MasterSolution | None = None
        self._pricing_work = 0.0
        context.effort.rows_start = self.master.groups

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
            spent = NANOSECONDS * self.master.work + self._pricing_work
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
        self.solution, effort = solution, self._context.effort
        effort.cg_iterations += 1
        effort.rows_total += self.master.groups
        effort.rows_end = self.master.groups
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
        prover, instance, least = self._prover, self._subproblem.instance, _NEGLIGIBLE * self._goal.allowance
        prices, aim = (
            Prices(duals, solution.multipliers, tolls=solution.tolls),
            Aim(solution.sigma + least, 0.0, least),
        )
        count = max(4 * instance.k, _MAX_ENTRIES // instance.n)
        if isinstance(prover.pricer, LimitedPricer):
            batch, bound = self._price_sets(prover.pricer, prices, aim, count)
        else:
            prover.pricer.partition = self.master.partition
            priced, bound = prover.price(prices, aim)
            self._pricing_work += priced.work
            best = np.argsort(-priced.gains, kind="stable")[:count]
            with self._context.effort.phase("columns"):
                batch = Batch.at(self._subproblem, duals, priced.centres[best], priced.banned[best])
        if bound > self._anchor_bound:
            self._anchor_bound = bound
            self.guess = replace(
                self.guess,
                duals=duals,
                multipliers=solution.multipliers,
                gain=solution.sigma,
                tolls=solution.tolls,
            )
        return batch

    def _price_sets(self, pricer: LimitedPricer, prices: Prices, aim: Aim, count: int) -> tuple[Batch, float]:
        """Exact sets under limits, and about their bound. Haste serves while that is no better."""
        prover, k = self._prover, self._subproblem.instance.k
        aim = aim._replace(spacing=_SET_SPACING * self.guess.sigma, tolerance=0.1 * self._goal.allowance)
        for patience in _SET_PATIENCE:
            with self._context.effort.phase("pricing"):
                found = pricer.exact(prices, aim, patience, count)
            prover.prove(prices, found.ceiling)
            bound = k * (prover.level(prices, 0.0) - found.gain)
            if self._goal.done or (len(found.centres) and bound < max(self._anchor_bound, prover.bound)):
                break
        return Batch.of(self._subproblem, *found[2:]), bound

    def _choose(self, batch: Batch, duals: Floats, solution: MasterSolution) -> Batch:
        """Compatible columns with negative reduced cost; or else incompatible ones, which will update Q."""
        subproblem, settings, instance = self._subproblem, self._settings, self._subproblem.instance
        with self._context.effort.phase("columns"):
            reduced_costs = solution.sigma - batch.gains(subproblem, duals, solution.multipliers)
            order = np.argsort(reduced_costs, kind="stable")
            order = order[((reduced_costs < 0) & self.master.is_new(batch))[order]]
            cuts = self.master.incompatibilities(batch)[order]
            compatible, incompatible = order[cuts == 0], order[cuts > 0]
            if settings.partition_update == "min-inc":
                incompatible = incompatible[np.argsort(cuts[cuts > 0], kind="stable")]
            if settings.disaggregation == "complementary":
                self._disaggregation.remember(batch[incompatible])
            if settings.columns_per_iteration is not None:
                return batch[
                    compatible[: settings.columns_per_iteration] if len(compatible) else incompatible[:1]
                ]
            # Pricing costs more than a few rows, so by default Q is updated without waiting.
            room = 2 * instance.k + 10
            return batch[
                np.concatenate([compatible[: 2 * room], incompatible[: max(0, room - len(compatible))]])
            ]

    def _add(self, entering: Batch, solution: MasterSolution) -> None:
        master, self.solution = self.master, None
        with self._context.effort.phase("master"):
            wanted, before = 4 * master.groups + 200, master.groups
            if len(master.costs) > 2 * wanted:
                dear = max(np.partition(solution.reduced_costs, wanted)[wanted], 1e-6 * self.guess.sigma)
                master.drop(solution.reduced_costs > dear)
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

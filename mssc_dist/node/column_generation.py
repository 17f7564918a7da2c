"""Column generation with dynamic constraint aggregation: the one loop, for every node and every preset."""

import numpy as np

from mssc_dist.arrays import Floats, Ints
from mssc_dist.node.columns import Batch
from mssc_dist.node.disaggregation import Disaggregation
from mssc_dist.node.dual_box import DualBox
from mssc_dist.node.incumbent import Incumbent
from mssc_dist.node.master import Master, MasterSolution
from mssc_dist.node.pricers import focus
from mssc_dist.node.pricing import Priced
from mssc_dist.node.prover import Prover
from mssc_dist.node.subproblem import Subproblem
from mssc_dist.node.task import Effort
from mssc_dist.settings import Settings

# Shares of a typical cluster's cost.
_NEGLIGIBLE_GAIN = 1e-10
_REGION_BOX = 0.002
_MAX_WIDENINGS = 200
_MAX_ENTRIES = 20_000_000
T = dict(verbose=0, acc=0.02)


class ColumnGeneration:
    """`duals` and `multipliers` are the best so far: the anchor of the box and of disaggregation."""

    def __init__(
        self,
        subproblem: Subproblem,
        master: Master,
        box: DualBox,
        disaggregation: Disaggregation,
        prover: Prover,
        incumbent: Incumbent,
        settings: Settings,
        effort: Effort,
        duals: Floats,
        multipliers: Floats,
        sigma: float,
    ) -> None:
        self._subproblem, self.master, self._box, self._disaggregation = (
            subproblem,
            master,
            box,
            disaggregation,
        )
        self._prover, self._incumbent, self._settings, self._effort = prover, incumbent, settings, effort
        self.duals, self.multipliers, self._sigma = duals, multipliers, sigma
        self._region_widths = np.full(len(multipliers), _REGION_BOX * sigma)
        self._anchor_bound = prover.bound or -np.inf
        self._widenings = 0
        self.solution: MasterSolution | None = None
        effort.rows_start = master.groups

    def iterate(self) -> bool:
        """Solve the master, price, and add columns or widen the box. False once nothing is left to do."""
        master, effort = self.master, self._effort
        with effort.phase("master"):
            box = np.concatenate([self._region_box(), self._box.around(master.partition, self.duals)])
            solution = self.solution = master.solve(box)
            duals = self._disaggregation(solution, master.partition, self.duals)
        effort.cg_iterations += 1
        effort.rows_total += master.groups
        effort.rows_end = master.groups
        self._offer_if_integral(solution)

        focus(self._prover.pricer, master.partition)
        least = _NEGLIGIBLE_GAIN * self._sigma
        priced, bound = self._prover.price(
            duals, solution.multipliers, threshold=solution.sigma + least, spacing=0.0, tolerance=least
        )
        if bound > self._anchor_bound:
            self._anchor_bound, self.duals, self.multipliers = bound, duals, solution.multipliers
        if T["verbose"]:
            ub = self._incumbent.cost
            print(
                f"  cg m={master.groups} cols={len(master.costs)} new={len(priced.gains)} bind={solution.binding.sum()} lp={1 - solution.value / ub:.2e} lb={1 - bound / ub:.2e} best={1 - self._prover.bound / ub:.2e} piv={master._lp.pivots}",
                {k: round(v, 3) for k, v in effort.seconds.items()},
            )
        with effort.phase("columns"):
            self._entering = self._choose(priced, duals, solution)
        if len(self._entering):
            return True
        if not solution.binding.any() or self._widenings == _MAX_WIDENINGS:
            return False
        self._widenings += 1
        self._region_widths[solution.binding[: len(self.multipliers)]] *= 2
        self._box.widen(master.partition, solution.binding[len(self.multipliers) :])
        return True

    def advance(self) -> None:
        """Add the columns of the last iteration. Until then, `solution` matches the master."""
        master, solution = self.master, self.solution
        if solution is None or not len(self._entering):
            return
        with self._effort.phase("master"):
            wanted = 4 * master.groups + 200
            if len(master.costs) > 2 * wanted:
                dear = max(np.partition(solution.reduced_costs, wanted)[wanted], 1e-6 * self._sigma)
                master.drop(solution.reduced_costs > dear)
            before = master.groups
            master.add(self._entering)
            self._effort.q_updates += master.groups > before

    def _region_box(self) -> Floats:
        signs = self._subproblem.signs[:, None]
        ends = self.multipliers[:, None] + self._region_widths[:, None] * [-1, 1]
        return np.maximum(ends * signs, 0.0) * signs

    def _choose(self, priced: Priced, duals: Floats, solution: MasterSolution) -> Batch:
        """Compatible columns with negative reduced cost; or else incompatible ones, which will update Q."""
        subproblem, settings, instance = self._subproblem, self._settings, self._subproblem.instance
        best = np.argsort(-priced.gains, kind="stable")[: max(4 * instance.k, _MAX_ENTRIES // instance.n)]
        batch = Batch.at(subproblem, duals, priced.centres[best], priced.banned[best])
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
        return batch[np.concatenate([compatible[: 2 * room], incompatible[: max(0, room - len(compatible))]])]

    def _offer_if_integral(self, solution: MasterSolution) -> None:
        covers = self.master.covers[solution.weights > 0.5]
        if len(covers) and covers.any(axis=0).all() and solution.value < self._incumbent.cost * (1 - 1e-12):
            labels: Ints = covers.argmax(axis=0)
            self._incumbent.offer(labels[self.master.partition[self._subproblem.merged_into]])

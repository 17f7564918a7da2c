"""Column generation and cuts on the master for small clusters."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mssc_dist.master.separation import broken
from mssc_dist.master.sets import ZERO, Duals, SetMaster, Sets, SetSolution
from mssc_dist.model.context import Context
from mssc_dist.model.instance import Instance
from mssc_dist.model.limits import MOST_ZONES
from mssc_dist.pricing.sets.pricer import SetPricer, stock_of
from mssc_dist.support.arrays import Floats

# Half-widths of the dual box, as shares of a typical dual: around a first guess, and a better one.
WIDE, NARROW = 0.1, 0.03
# The nodes that pricing may spend on a cell. It goes on to the next number when it finds nothing.
_PATIENCE = (150.0, 3000.0, math.inf)
# A cell's lift, as a share of a cluster's cost.
_SPACING = 0.5
# No dual needs to pass this many times the cost that is to be proved.
_DEAREST = 100.0
_MAX_ITERATIONS, _NEW_ZONES = 2000, 12


@dataclass(frozen=True, eq=False)
class Aims:
    """`cutoff` gives the bound that is enough, and `precision` is the error in it that is harmless.

    `prove` hears of each kind's ceiling under some duals. Without it, pricing stays hasty.
    """

    cutoff: Callable[[], float]
    precision: Callable[[], float]
    offer: Callable[[Sets], None]
    prove: Callable[[Duals, Floats], None] | None = None


class SetGeneration:
    """`worths` are the best duals so far, and the box has a half-width of `width` times a typical one."""

    def __init__(
        self, instance: Instance, sets: Sets, worths: Floats, sigma: float, width: float, context: Context
    ) -> None:
        self.instance, self.sigma, self._context = instance, sigma, context
        self.pricer = SetPricer(instance, context.team, context.halt)
        self.master = SetMaster(instance, sigma, context.halt)
        self.master.add(sets)
        self.worths, self.fixed = worths, sets[np.zeros(0, np.int64)]
        self._narrow = width * (np.abs(worths) + sigma * instance.k / instance.n)
        self._widths = self._narrow.copy()

    @property
    def work(self) -> float:
        """About its nanoseconds."""
        return 40.0 * self.pricer.work + self.master.work

    def fix(self, sets: Sets) -> None:
        self.master.fix(sets)
        self.fixed += sets

    def converge(self, aims: Aims, share: float, iterations: int = _MAX_ITERATIONS) -> SetSolution:
        """Iterate until the bound passes the cut-off, or is within `share` of its way from the LP's value."""
        master, best, level = self.master, -math.inf, 0
        self._widths = np.maximum(self._narrow, self._widths / 4)
        left, last = 0.1 * self.sigma * self.instance.k, len(_PATIENCE) - 1 if aims.prove else 0
        for _ in range(iterations):
            solution, cutoff = self._solve(aims), aims.cutoff()
            value, clusters = solution.value + self.fixed.costs.sum(), max(master.counts.sum(), 1.0)
            missing = cutoff - value
            enough = max(share * missing, aims.precision(), -0.5 * missing)
            tolerance = max(0.3 * min(enough, -missing if missing < 0 else math.inf), 0.02 * left) / clusters
            sets, gains, ceilings = self._price(solution.duals, tolerance, _PATIENCE[level])
            left = float(master.counts @ (gains - solution.duals.sigmas))
            unproved = float(master.counts @ (ceilings - solution.duals.sigmas))
            if aims.prove:
                aims.prove(solution.duals, ceilings)
            if value - left > best:
                best, self.worths = value - left, solution.duals.worths
            known = left if level == last and not aims.prove else unproved
            if value - known >= cutoff + 0.01 * aims.precision() or self._context.halt[0]:
                break
            if solution.covers and missing > 0 and known <= enough:
                break
            added = self._enter(sets, solution)
            if not solution.covers and missing > 0 and (not added or left < max(0.3 * missing, enough)):
                if not self._widen(solution, cutoff) and not added:
                    break
                best = value - left
            elif added and (left > enough or missing < 0 or level == last):
                level = 0 if left > enough else level
            elif unproved > left + 2 * tolerance * clusters and level < last:
                level += 1
            elif (
                not added
                and tolerance * clusters <= 0.31 * enough
                and (solution.covers or not self._widen(solution, cutoff))
            ):
                # The value is at the cut-off, to within rounding.
                break
        return self._solve(aims) if master.changed else solution

    def cut(self, solution: SetSolution) -> int:
        """Drop the cuts that are slack, and add some that this solution breaks. Returns their number."""
        with self._context.effort.phase("cuts"):
            kept = len(self.master.cuts[~solution.slack_cuts].zones)
            cuts = broken(
                self.instance, self.master.sets, solution.weights, min(_NEW_ZONES, MOST_ZONES - kept)
            )
            if len(cuts):
                self.master.uncut(solution.slack_cuts)
                self.master.cut(cuts)
        return len(cuts)

    def _solve(self, aims: Aims) -> SetSolution:
        master, effort = self.master, self._context.effort
        with effort.phase("master"):
            ends = self.worths - self._widths, self.worths + self._widths
            solution = master.solve(*ends, float(np.abs(ends).max(axis=0).sum()) + _DEAREST * aims.cutoff())
        effort.cg_iterations += 1
        effort.rows_total += self.instance.n
        effort.rows_start = effort.rows_end = self.instance.n
        if solution.covers:
            # A set that is shared out among kinds is still a whole cluster.
            support = master.sets[solution.weights > ZERO]
            support = support[np.unique(support.keys() - support.kinds, return_index=True)[1]]
            if (support.members < support.n).sum() == master.uncovered.sum():
                aims.offer(self.fixed + support)
        return solution

    def _price(self, duals: Duals, tolerance: float, patience: float) -> tuple[Sets, Floats, Floats]:
        """Sets that would enter; and for each kind, the best gain that was seen, and a ceiling."""
        master, gains, ceilings = self.master, duals.sigmas.copy(), duals.sigmas.copy()
        among, members, kinds = np.flatnonzero(master.uncovered), [], []
        with self._context.effort.phase("pricing"):
            stock = stock_of(self.instance, duals.worths, duals.cuts, duals.prices)
            for kind in np.flatnonzero(master.counts).tolist():
                best = self.pricer(
                    stock, kind, among, gains[kind], tolerance, _SPACING * self.sigma, patience
                )
                gains[kind], ceilings[kind] = best.gains.max(initial=gains[kind]), best.ceiling
                members.append(best.members[np.argsort(-best.gains, kind="stable")[: 30 + 2 * len(among)]])
                kinds.append(np.full(len(members[-1]), kind))
        if not members:
            return self.fixed[np.zeros(0, np.int64)], gains, ceilings
        return Sets.of(self.instance, np.concatenate(members), np.concatenate(kinds)), gains, ceilings

    def _enter(self, sets: Sets, solution: SetSolution) -> int:
        master = self.master
        with self._context.effort.phase("master"):
            wanted = 100 + 3 * (int(master.uncovered.sum()) + len(master.cuts))
            if len(sets) and len(master.sets) > 2 * wanted:
                dear = max(np.partition(solution.reduced_costs, wanted)[wanted], 1e-6 * self.sigma)
                master.drop(solution.reduced_costs > dear)
            return master.add(sets)

    def _widen(self, solution: SetSolution, cutoff: float) -> bool:
        binding = (np.abs(solution.excess) >= ZERO) & (self._widths < _DEAREST * cutoff)
        self.worths = solution.duals.worths
        self._widths[binding] *= 2
        return bool(binding.any())

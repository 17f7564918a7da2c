"""Column generation and cuts on the master on exact sets."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mssc_dist.master.program import dearest
from mssc_dist.master.separation import broken
from mssc_dist.master.set_master import SetMaster, SetSolution
from mssc_dist.master.set_sources import Accuracy, SetSource
from mssc_dist.master.sets import ZERO, Duals, Sets
from mssc_dist.model.context import Context
from mssc_dist.model.limits import MOST_ZONES
from mssc_dist.pricing.prover import Prover
from mssc_dist.support.arrays import Floats, Ints

# Half-widths of the dual box, as shares of a typical dual: around a first guess, and a better one.
WIDE, NARROW = 0.1, 0.03
# The nodes that pricing may spend on a cell. It goes on to the next number when it finds nothing.
_PATIENCE = (150.0, 3000.0, math.inf)
# A cell's lift, as a share of a cluster's cost.
_SPACING = 0.5
# No dual needs to pass this many times the cost that is to be proved.
_DEAREST = 100.0
# Once the cost has fallen to this share of the master's scale, the master has too few digits for it.
FALL = 0.01
_MAX_ITERATIONS, _NEW_ZONES = 2000, 12


@dataclass(frozen=True, eq=False)
class Aims:
    """`cutoff` gives the bound that is enough, and `precision` is the error in it that is harmless.

    `offer` gets the labels of any solution that rounds to a clustering. Without a `prover`, pricing is hasty.
    """

    cutoff: Callable[[], float]
    precision: Callable[[], float]
    offer: Callable[[Ints], None]
    prover: Prover | None = None


@dataclass(frozen=True, eq=False)
class SetStart:
    """What a master starts from: sets, each point's worth, and about the cost of a clustering.

    The box around the worths has a half-width of `width` times a typical one.
    """

    sets: Sets
    worths: Floats
    cost: float
    width: float


class SetGeneration:
    """`worths` are the best duals so far. The `fixed` sets have been taken as clusters."""

    def __init__(self, source: SetSource, start: SetStart, context: Context) -> None:
        self.source, self.cost, self._context = source, start.cost, context
        self._sigma = start.cost / source.clusters
        self.master = SetMaster(source, start.cost, context.halt)
        self.master.add(start.sets)
        self.worths, self.fixed = start.worths, start.sets[np.zeros(0, np.int64)]
        self._narrow = start.width * (np.abs(start.worths) + start.cost / source.instance.n)
        self._widths, self._earlier_work = self._narrow.copy(), source.work

    @property
    def work(self) -> float:
        """About its nanoseconds."""
        return self.source.work - self._earlier_work + self.master.work

    def fix(self, sets: Sets) -> None:
        self.master.fix(sets)
        self.fixed += sets

    def converge(self, aims: Aims, share: float, iterations: int = _MAX_ITERATIONS) -> SetSolution:
        """Iterate until the bound passes the cut-off, or is within `share` of its way from the LP's value.

        With a share of 0, it goes on while any set enters.
        """
        master, best, level, first_cutoff = self.master, -math.inf, 0, aims.cutoff()
        self._widths = np.maximum(self._narrow, self._widths / 4)
        left, last = 0.1 * self.cost, len(_PATIENCE) - 1 if aims.prover else 0
        for _ in range(iterations):
            solution, cutoff = self._solve(aims), aims.cutoff()
            value, clusters = solution.value + self.fixed.costs.sum(), max(master.counts.sum(), 1.0)
            missing = cutoff - value
            enough = max(share * missing, aims.precision(), -0.5 * missing)
            tolerance = max(0.3 * min(enough, -missing if missing < 0 else math.inf), 0.02 * left) / clusters
            sets, left, unproved = self._price(aims, solution.duals, tolerance, _PATIENCE[level])
            if value - left > best:
                best, self.worths = value - left, solution.duals.worths
            known = unproved if aims.prover else left
            if value - known >= cutoff + 0.01 * aims.precision() or self._context.halt[0]:
                break
            if cutoff < FALL * first_cutoff or (
                share and solution.covers and missing > 0 and known <= enough
            ):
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
            room = min(_NEW_ZONES, MOST_ZONES - len(self.master.cuts[~solution.slack_cuts].zones))
            if len(cuts := broken(self.source.instance, self.master.sets, solution.weights, room)):
                self.master.uncut(solution.slack_cuts)
                self.master.cut(cuts)
        return len(cuts)

    def _solve(self, aims: Aims) -> SetSolution:
        with self._context.effort.phase("master"):
            box = self.worths[:, None] + self._widths[:, None] * [-1, 1]
            solution = self.master.solve(box, float(np.abs(box).max(axis=1).sum()) + _DEAREST * aims.cutoff())
        self._context.effort.count_iteration(len(box))
        if solution.covers and (labels := self._rounded(solution)) is not None:
            aims.offer(labels)
        return solution

    def _rounded(self, solution: SetSolution) -> Ints | None:
        """A set that is shared out among kinds is still a whole cluster."""
        order = np.argsort(-solution.weights, kind="stable")[: int((solution.weights > ZERO).sum())]
        sets = self.master.sets[order]
        _, first, which = np.unique(sets.keys() - sets.kinds, return_index=True, return_inverse=True)
        whole = first[np.bincount(which, solution.weights[order]) > 0.5 + ZERO]
        return self.source.labels(self.fixed + sets[whole], solution.shares)

    def _price(
        self, aims: Aims, duals: Duals, tolerance: float, patience: float
    ) -> tuple[Sets, float, float]:
        """Sets that would enter; and how far the value may yet fall, by the gains and by the ceilings."""
        counts, among = self.master.counts, np.flatnonzero(self.master.uncovered)
        with self._context.effort.phase("pricing"):
            accuracy = Accuracy(tolerance, _SPACING * self._sigma, patience)
            sets, gains, ceilings = self.source.price(duals, np.flatnonzero(counts), among, accuracy)
        if aims.prover:
            self.source.prove(aims.prover, duals, ceilings)
        return sets, float(counts @ (gains - duals.sigmas)), float(counts @ (ceilings - duals.sigmas))

    def _enter(self, sets: Sets, solution: SetSolution) -> int:
        master = self.master
        with self._context.effort.phase("master"):
            wanted = 100 + 3 * (int(master.uncovered.sum()) + len(master.cuts))
            if len(sets) and (dear := dearest(solution.reduced_costs, wanted, self._sigma)).any():
                master.drop(dear)
            return master.add(sets)

    def _widen(self, solution: SetSolution, cutoff: float) -> bool:
        binding = (np.abs(solution.excess) >= ZERO) & (self._widths < _DEAREST * cutoff)
        self.worths = solution.duals.worths
        self._widths[binding] *= 2
        return bool(binding.any())

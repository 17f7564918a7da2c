"""The ascent from coarse to fine: a blurred bound cannot tell a cell from the points in it."""

from copy import copy
from dataclasses import replace

import numpy as np

from mssc_dist.ascent.guess import Guess
from mssc_dist.ascent.rounds import Ascent, Fractional
from mssc_dist.ascent.variants import Variant
from mssc_dist.incumbent.goal import Goal
from mssc_dist.model.cells import Cells
from mssc_dist.model.context import Context
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Region
from mssc_dist.pricing.pricer import Priced
from mssc_dist.pricing.prover import Prover
from mssc_dist.support.arrays import Floats, Ints

_LEAST_POINTS_PER_CLUSTER = 100
# A rung is worth its set-up if it differs in size by this factor from the last, and from the instance.
_STEP = 2.75
# Cells hide about this much of the best gain, in μ.
_HIDDEN = 0.7


class Ladder:
    """Bounds on cells are never reported: duals are carried to all points, and priced there."""

    def __init__(
        self, prover: Prover, guess: Guess, goal: Goal, context: Context, variant: Variant, *, fine: bool
    ) -> None:
        self.variant = variant
        self._prover, self._base, self._goal, self._context = prover, guess, goal, context
        subproblem, instance = prover.subproblem, prover.subproblem.instance
        linked = len(instance.conflicts) or any(not isinstance(d, Region) for d in subproblem.decisions)
        self._cells: Cells | None = None
        if (
            instance.n > _LEAST_POINTS_PER_CLUSTER * instance.k
            and prover.pricer.supports.cells
            and instance.weights.all()
            and not (linked or fine)
        ):
            self._cells = Cells(subproblem.positions, instance.weights, guess.typical)
        self._earlier_work, self._earlier_time = 0, 0.0
        self._priced: Guess | None = None
        self._enter(self._cells_for(guess.smoothing))

    @property
    def rise(self) -> float:
        return self._ascent.rise

    @property
    def points(self) -> int:
        return self._prover.subproblem.instance.n if self._rung is None else int(self._rung[-1]) + 1

    @property
    def coarse(self) -> bool:
        return self._rung is not None

    @property
    def work(self) -> int:
        return self._earlier_work + self._ascent.work

    @property
    def nanoseconds(self) -> float:
        return self._earlier_time + self._ascent.nanoseconds

    @property
    def promise(self) -> float:
        """About the bound that exact pricing would prove."""
        return self._ascent.promise - _HIDDEN * self._ascent.guess.smoothing * self._goal.cutoff * self.coarse

    @property
    def guess(self) -> Guess:
        """The latest duals, for all points."""
        if self._rung is None:
            return self._ascent.guess
        moved = (self._ascent.guess.duals - self._entry_duals)[self._rung]
        subproblem, guess = self._prover.subproblem, self._ascent.guess
        tolls = subproblem.unnamed(self._coarse.named(guess.tolls))
        duals = subproblem.capped(self._base.duals + moved, tolls)
        return replace(guess, duals=duals, tolls=tolls, cluster_weights=self._base.cluster_weights)

    def round(self, smoothing: float) -> Fractional:
        if self._rung is not None:
            rung = self._cells_for(smoothing)
            if rung is None or rung[-1] >= _STEP * self._rung[-1]:
                self._base, self._earlier_work, self._earlier_time = self.guess, self.work, self.nanoseconds
                self._enter(rung)
        return self._ascent.round(smoothing)

    def separate(self, solution: Fractional) -> None:
        self._ascent.separate(solution)

    def go_back(self, snapshot: Ascent) -> None:
        """To an earlier round of this rung. The work since then still counts."""
        self._earlier_work, self._earlier_time = (
            self.work - snapshot.work,
            self.nanoseconds - snapshot.nanoseconds,
        )
        self._ascent = snapshot

    def snapshot(self) -> Ascent:
        """The current rung, unaffected by later rounds."""
        return copy(self._ascent)

    def unproved(self) -> tuple[Guess, float] | None:
        """Duals for all points that no exact pricing has seen, and about the best gain under them."""
        if self._rung is None:
            return self._ascent.unproved()
        return None if self._priced is self._ascent.guess else (self.guess, self._ascent.guess.gain)

    def admit(self, priced: Priced, proved: bool) -> None:
        if self._rung is None:
            self._ascent.admit(priced, proved)
        elif proved:
            self._priced, self._ascent.promise = self._ascent.guess, -np.inf

    def _cells_for(self, smoothing: float) -> Ints | None:
        if self._cells is None:
            return None
        cells = self._cells.up_to(smoothing)
        return cells if 2 * self._prover.subproblem.instance.k < cells[-1] < len(cells) / _STEP else None

    def _enter(self, rung: Ints | None) -> None:
        subproblem, base, self._rung = self._prover.subproblem, self._base, rung
        if rung is None:
            self._ascent = Ascent(self._prover, base, self._goal, self._context, self.variant)
            return
        fine = subproblem.instance
        cells = fine.merged(rung)
        coarse = replace(cells, points=cells.positions, residuals=np.zeros_like(cells.residuals))
        self._coarse = Subproblem(coarse, subproblem.decisions)
        prover = self._prover.unpublished(self._coarse)

        def mean(values: Floats) -> Floats:
            return np.bincount(rung, fine.weights * values) / coarse.weights

        tolls = prover.subproblem.unnamed(subproblem.named(base.tolls))
        spread = ((subproblem.positions - coarse.points[rung]) ** 2).sum(axis=1)
        self._entry_duals = prover.subproblem.capped(mean(base.duals - spread), tolls)
        guess = replace(
            base, duals=self._entry_duals, tolls=tolls, cluster_weights=mean(base.cluster_weights)
        )
        self._ascent = Ascent(prover, guess, self._goal, self._context, self.variant)

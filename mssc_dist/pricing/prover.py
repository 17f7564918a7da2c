"""The one place where a lower bound is made."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import NO_CUTS, Cuts, Effort, Proof
from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.pricer import Priced, Pricer, rounding_margin
from mssc_dist.support.arrays import Floats


class Prover:
    """Prices duals exactly, and keeps the best bound that any of them gave."""

    def __init__(
        self, subproblem: Subproblem, pricer: Pricer, effort: Effort, publish: Callable[[Proof], None] | None
    ) -> None:
        self._subproblem = subproblem
        self.pricer = pricer
        self._effort = effort
        self._publish = publish
        self.bound = 0.0

    def price(
        self,
        duals: Floats,
        multipliers: Floats,
        cuts: Cuts = NO_CUTS,
        *,
        threshold: float,
        spacing: float,
        tolerance: float,
    ) -> tuple[Priced, float]:
        """What pricing finds, and the bound that it proves."""
        pricer = self.pricer
        with self._effort.phase("pricing"):
            # Any other pricer ignores the cuts, which can only raise its ceiling.
            if isinstance(pricer, BoxPricer):
                pricer = partial(pricer, cuts=cuts)
            priced = pricer(duals, multipliers, threshold=threshold, spacing=spacing, tolerance=tolerance)
        return priced, self.prove(duals, multipliers, priced.ceiling, cuts)

    def prove_scatter(self) -> None:
        """Zero duals gain nothing anywhere, and leave what merged points cost."""
        self.prove(np.zeros(self._subproblem.instance.n), np.zeros(len(self._subproblem.counts)), 0.0)

    def prove(self, duals: Floats, multipliers: Floats, ceiling: float, cuts: Cuts = NO_CUTS) -> float:
        """The bound from duals under which no centre gains more than `ceiling`."""
        subproblem, instance = self._subproblem, self._subproblem.instance
        if not (multipliers * subproblem.signs >= 0).all() or not (cuts.prices >= 0).all():
            return -np.inf
        terms = np.concatenate(
            [
                instance.weights * duals,
                multipliers * subproblem.counts,
                -cuts.prices,
                [instance.scatter, -instance.k * ceiling],
            ]
        )
        magnitude = float(np.abs(terms).sum())
        if not np.isfinite(magnitude):
            return -np.inf
        bound = float(terms.sum()) - rounding_margin(subproblem.root.n) * magnitude
        if bound > self.bound:
            self.bound = bound
            if self._publish:
                self._publish(Proof(bound, duals[subproblem.merged_into], multipliers.copy(), cuts))
        return bound

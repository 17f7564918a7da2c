"""The one place where a lower bound is made."""

from collections.abc import Callable

import numpy as np

from mssc_dist.model.bench import Bench
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Proof
from mssc_dist.pricing.pricer import Aim, Priced, Pricer, Prices, rounding_margin


class Prover:
    """Prices duals exactly, and keeps the best bound that any of them gave."""

    def __init__(
        self,
        subproblem: Subproblem,
        method: type[Pricer],
        bench: Bench,
        publish: Callable[[Proof], None] = lambda proof: None,
    ) -> None:
        self.subproblem, self._bench, self._publish = subproblem, bench, publish
        self.pricer = method(subproblem.instance, bench.team, bench.halt, subproblem.regions)
        self.bound = 0.0
        self.proof: Proof | None = None

    def unpublished(self, subproblem: Subproblem) -> "Prover":
        """A prover by the same method for a stand-in of this subproblem, whose bounds nobody hears of."""
        return Prover(subproblem, type(self.pricer), self._bench)

    def price(self, prices: Prices, aim: Aim) -> tuple[Priced, float]:
        """What pricing finds, and the bound that it proves."""
        with self._bench.effort.phase("pricing"):
            priced = self.pricer(prices, aim)
        return priced, self.prove(prices, priced.ceiling)

    def prove_scatter(self) -> None:
        """Zero duals gain nothing anywhere, and leave what merged points cost."""
        self.prove(Prices(np.zeros(self.subproblem.instance.n), np.zeros(len(self.subproblem.counts))), 0.0)

    def prove(self, prices: Prices, ceiling: float) -> float:
        """The bound from duals under which no centre gains more than `ceiling`."""
        subproblem, instance = self.subproblem, self.subproblem.instance
        duals, multipliers, cuts = prices.duals, prices.multipliers, prices.cuts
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
            self.proof = Proof(bound, duals[subproblem.merged_into], multipliers.copy(), cuts)
            self._publish(self.proof)
        return bound

"""The one place where a lower bound is made."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mssc_dist.model.context import Context
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Proof
from mssc_dist.model.witness import Witness
from mssc_dist.pricing.pricer import Aim, Priced, Pricer, Prices, drained, rounding_margin
from mssc_dist.support.arrays import Floats

# Below this no sum in a pricer can overflow, so none can meet a NaN and drop it.
_LARGEST = 1e260
# Far more than underflow can lose, as a share of the least cost that an instance may have.
_UNDERFLOW = 1e-20


class Prover:
    """Prices duals exactly, and keeps the best bound that any of them gave.

    It fails closed: a number that is NaN, huge or of the wrong sign reaches no pricer, and proves nothing.
    """

    def __init__(
        self,
        subproblem: Subproblem,
        method: type[Pricer],
        context: Context,
        publish: Callable[[Proof], None] = lambda proof: None,
    ) -> None:
        self.subproblem, self._context, self._publish = subproblem, context, publish
        self.pricer = method(subproblem.instance, context.team, context.halt, subproblem.regions)
        self.pricer.farm = context.farm
        self.bound = 0.0
        self.proof: Proof | None = None

    def unpublished(self, subproblem: Subproblem) -> "Prover":
        """A prover by the same method for a stand-in of this subproblem, whose bounds nobody hears of."""
        return Prover(subproblem, type(self.pricer), self._context)

    def price(self, prices: Prices, aim: Aim, work: float | None = None) -> tuple[Priced, float]:
        """What pricing finds, and the bound that it proves. With `work`, it sweeps for so long at most."""
        if not self._can_price(prices, aim):
            return self.nothing, -math.inf
        with self._context.effort.phase("pricing"):
            priced = (
                self.pricer(prices, aim)
                if work is None
                else drained(self.pricer.sweep(prices, aim), self.nothing, work)
            )
        return priced, self.prove(prices, priced.ceiling, priced.witness)

    def sweep(self, prices: Prices, aim: Aim) -> Iterator[Priced]:
        """The pricer's slices, each with its bound proved."""
        if self._can_price(prices, aim):
            for priced in self._context.effort.timed("pricing", self.pricer.sweep(prices, aim)):
                self.prove(prices, priced.ceiling, priced.witness)
                yield priced

    @property
    def nothing(self) -> Priced:
        return self.pricer.nothing

    def _can_price(self, prices: Prices, aim: Aim) -> bool:
        return self._is_sound(prices, aim.threshold, aim.tolerance) and not math.isnan(aim.spacing)

    def level(self, prices: Prices, bound: float) -> float:
        """About the ceiling at which these prices would prove `bound`."""
        instance = self.subproblem.instance
        total = sum(part.sum() for part in self._worths(prices, 0.0)) - prices.cuts.prices.sum()
        return float(total + prices.multipliers @ self.subproblem.counts - bound) / instance.k

    def _worths(self, prices: Prices, rounding: float) -> list[Floats]:
        return self.subproblem.worths(prices.duals, prices.tolls, prices.fixed_ceilings, rounding)

    def prove_scatter(self) -> None:
        """Zero duals gain nothing anywhere, and leave what merged points cost."""
        self.prove(Prices(np.zeros(self.subproblem.instance.n), np.zeros(len(self.subproblem.counts))), 0.0)

    def prove(self, prices: Prices, ceiling: float, witness: Witness | None = None) -> float:
        """The bound from duals under which no centre gains more than `ceiling`."""
        subproblem, instance = self.subproblem, self.subproblem.instance
        duals, multipliers, cuts = prices.duals, prices.multipliers, prices.cuts
        if not (self._is_sound(prices, ceiling) and ceiling >= 0):
            return -math.inf
        table, rounding = subproblem.table, rounding_margin(subproblem.root.n)
        if len(prices.tolls) < len(table.bounds):
            prices = replace(prices, tolls=table.first_tolls(instance.units * duals))
        worths = self._worths(prices, rounding)
        terms = np.concatenate(
            [*worths, multipliers * subproblem.counts, -cuts.prices, [-instance.k * ceiling]]
        )
        bound = float(terms.sum()) - rounding * float(np.abs(terms).sum())
        bound -= _UNDERFLOW * subproblem.root.floor
        if bound > self.bound:
            self.bound = bound
            tolls = subproblem.named(prices.tolls, prices.fixed_ceilings)
            self.proof = Proof(bound, duals[subproblem.merged_into], multipliers.copy(), cuts, witness, tolls)
            self._publish(self.proof)
        return bound

    def _is_sound(self, prices: Prices, *numbers: float) -> bool:
        subproblem, cuts = self.subproblem, prices.cuts
        largest = float(np.abs(prices.duals).max()) * subproblem.root.total_weight
        sizes = np.concatenate(
            [[largest], prices.multipliers, cuts.prices, prices.tolls, prices.fixed_ceilings, numbers]
        )
        return bool(
            (np.abs(sizes) < _LARGEST).all()
            and (prices.multipliers * subproblem.signs >= 0).all()
            and (prices.tolls >= 0).all()
            and subproblem.allows_prices(cuts)
        )

"""Whether corners can be afforded between the rounds of an ascent: exactly, as a scout, or not at all."""

import math
from collections.abc import Callable

from mssc_dist.pricing.corners.sweep import CornerSearch
from mssc_dist.pricing.pricer import Aim, Priced, Prices
from mssc_dist.pricing.race import Runner
from mssc_dist.support.arrays import Floats

# An exact sweep takes about this many times the work of a scout.
_EXACT = 8
# One that seeks only the ceiling takes this many times, up to so many thick axes.
_SWEEP, _FEW_AXES = 2, 10
# It takes the scout's place if it is this short, or within this many times the work between two calls.
_CHEAP, _AFFORDABLE = 2e7, 4
# Until a scout has ended, each that fails after this much work leaves the next this share of its income.
_FAIR_TRY, _FADING = 8e7, 0.6
# A scout that takes this much is tried once on the other axes too.
_WORTH_COMPARING = 2.5e6
# Enough for a small instance, whose rounds earn less than a search takes to start.
_FIRST_SAVINGS = 4e6


class Scouting:
    """`runners` are searches on corners, with the quickest first.

    `expected` is about the work of an exact sweep, once a scout has ended.
    """

    def __init__(self, runners: list[Runner], thick_axes: Callable[[Floats], int]) -> None:
        self.runners, self._thick_axes = runners, thick_axes
        self.expected: float | None = None
        self.saved, self._needed, self._income = _FIRST_SAVINGS, 0.0, 0.0
        self._trust, self._compared, self._exact = 1.0, False, False

    def earn(self, work: float, *, between_calls: bool = True) -> None:
        self.saved += work * self._trust
        self._income = work if between_calls else self._income

    def spend(self, work: float) -> None:
        self.saved = max(0.0, self.saved - work)

    def __call__(self, prices: Prices, aim: Aim, insist: bool) -> tuple[list[Priced], bool]:
        """What was found, and whether the search came to its end, as it does if the caller `insist`s."""
        if not (self.runners and (insist or self.saved > self._needed)):
            return [], False
        budget = math.inf if insist else self.saved
        found = self._scout(prices, aim, budget)
        if found and found[0].work > budget and self._exact:
            self._exact = False
            found = self._scout(prices, aim, budget)
        work = found[0].work if found else math.inf
        if not (found and work <= budget):
            self._fail(work, prices)
            return found, False
        self.spend(work)
        self._needed, self.expected = work, work * (1 if self._exact else _EXACT)
        if len(self.runners) > 1 and not self._compared and work > _WORTH_COMPARING:
            self._compared = True
            self.runners.reverse()
            if not any(other.work < 0.8 * work for other in self._scout(prices, aim, work)):
                self.runners.reverse()
        self._exact = self.expected < max(_CHEAP, _AFFORDABLE * self._income)
        return found, True

    def _scout(self, prices: Prices, aim: Aim, budget: float) -> list[Priced]:
        search = self.runners[0].search
        return [search.scout(prices, aim, budget, self._exact)] if isinstance(search, CornerSearch) else []

    def _fail(self, work: float, prices: Prices) -> None:
        self.saved, self._needed = 0.0, 2 * work
        if self.expected is None:
            # A sweep for the ceiling would have failed too, and owes that.
            times = _SWEEP if self._thick_axes(prices.duals) <= _FEW_AXES else _EXACT
            for runner in self.runners if work < math.inf else ():
                runner.account.debt += times * work * (not runner.work)
            self.runners.reverse()
            self._trust *= _FADING if work > _FAIR_TRY else 1.0
        else:
            self.expected = max(self.expected, _EXACT * self._needed)

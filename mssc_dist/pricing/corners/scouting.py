"""The search on corners between the rounds of an ascent, which pay for it."""

import math
from dataclasses import replace

from mssc_dist.model.way import head_start
from mssc_dist.pricing.corners.sweep import CornerSearch
from mssc_dist.pricing.pricer import Aim, Priced, Prices
from mssc_dist.pricing.race import Race, Runner
from mssc_dist.pricing.slices import Step

# An exact sweep takes about this many times the work of a scout.
_EXACT = 8


class Scouting:
    """Scouts are races of the `runners`, and may take as much work as the ascent. What they leave is `saved`.

    A scout waits until its work is saved up, and is exact if that much is. One that owes more than was saved
    is broken off, and the next waits for that debt and for twice its work. `expected` is about the work of an
    exact sweep, once a scout has ended.
    """

    def __init__(self, runners: list[Runner[CornerSearch]]) -> None:
        self.runners = runners
        self.expected: float | None = None
        self.saved, self._needed = head_start(0.0), 0.0

    @property
    def _owed(self) -> float:
        """What the runners owe together. A head start does not count."""
        return len(self.runners) * min(runner.account.debt for runner in self.runners)

    def spend(self, work: float) -> None:
        self.saved = max(min(0.0, self.saved), self.saved - work)

    def __call__(self, prices: Prices, aim: Aim, insist: bool) -> tuple[list[Priced], bool]:
        """What was found, and whether a search came to its end, as one does if the caller `insist`s."""
        if not (self.runners and (insist or self.saved > self._needed)):
            return [], False
        exact = self.expected is not None and self.expected < self.saved
        race = Race(self.runners, head_start(self._needed if self.expected else 0.0), aim.threshold)
        steps: dict[Runner[CornerSearch], list[Step]] = {}
        work, ended, scale = 0.0, False, 1 if exact else _EXACT
        for runner, step in race.run(lambda search: search.scout(prices, aim, exact)):
            if step is not None:
                steps.setdefault(runner, []).append(step)
                work, ended = work + step.work, step.last
            if ended or (min(work, self._owed) > self.saved and not insist):
                break
        if ended:
            self.spend(work)
            runner.account.debt, self._needed = 0.0, race.spent[runner]
            self.expected = scale * self._needed
        else:
            self.saved, self._needed = -self._owed, 2 * work
            self.expected = self.expected and max(self.expected, scale * self._needed)
        self.runners.sort(key=lambda each: each.account.debt)
        if runner.search is None or runner not in steps:
            return [], False
        found = runner.search.gathered(prices, aim, steps[runner])
        return [replace(found, ceiling=race.ceilings[runner] if exact else math.inf, work=work)], ended

"""From duals to their bound, where exact pricing may take any time.

A high ceiling is quicker to prove than a low one. So if the search for the last is not soon over, easier ones
come first, each about four times the work of the one before.
"""

import math
from collections.abc import Iterator

from mssc_dist.ascent.guess import Guess
from mssc_dist.incumbent.goal import Goal
from mssc_dist.model.way import Slice, Way
from mssc_dist.pricing.pricer import Aim, Priced, joined
from mssc_dist.pricing.prover import Prover

_GROWTH = 4.0
# A step leaves a share of the way to the last ceiling: the first one, and at least and at most.
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.35, 0.1, 0.8


def prove(
    prover: Prover, guess: Guess, top: float, goal: Goal, patience: float, budget: float
) -> Way[tuple[Priced, bool]]:
    """Prove that no centre gains much more than `top`, or find those that do. Also returns whether it
    finished.

    The last search gets `patience` work at first, and all of them together get `budget`.
    """
    k, mu, prices = prover.subproblem.instance.k, guess.smoothing * guess.sigma, guess.prices
    room = prover.level(prices, goal.cutoff) - top
    # The higher the threshold, the shorter the search, so it aims no lower than closing the node takes.
    slack = 0.48 * room if room > 0 else max(0.1 * mu, -0.03 * room)
    searches = _Searches(goal, prover.nothing, budget)
    last = prover.sweep(prices, Aim(top + slack, math.inf, min(slack, max(0.3 * mu, -0.03 * room))))
    promise = k * (prover.level(prices, 0.0) - top - slack)
    if (
        yield from searches.follow(
            last, promise, prover.pricer.expected_work or 0.0, min(patience, budget / 3)
        )
    ):
        return searches.found, True
    share, work, excess = _FIRST_STEP, 0.0, math.inf
    while searches.budget > 0 and not goal.done:
        before, excess = excess, share * min(excess, promise - goal.bound)
        if excess < max(4 * k * slack, 0.2 * (goal.cutoff - promise)):
            break
        sweep = prover.sweep(prices, Aim(top + slack + excess / k, math.inf, 0.1 * excess / k))
        start, expected = searches.work, _GROWTH * work
        if not (yield from searches.follow(sweep, promise - excess, expected)):
            # Another way has passed this bound.
            work, share = max(work, searches.work - start), _SHORTEST_STEP
            continue
        if searches.found.gains.max(initial=top) > top + slack + 0.5 * excess / k:
            return searches.found, True
        if work:
            steepness = math.log(max(searches.work - start, 1.0) / work) / math.log(before / excess)
            if steepness < 0.7:
                break
            share = min(max(_GROWTH ** (-1 / steepness), _LONGEST_STEP), _SHORTEST_STEP)
        work = max(searches.work - start, 1.0)
    finished = yield from searches.follow(last, promise, _GROWTH * work, may_yield=False)
    return searches.found, finished


class _Searches:
    """What several searches have found, and what they have taken."""

    def __init__(self, goal: Goal, nothing: Priced, budget: float) -> None:
        self._goal, self._parts, self.budget, self.work = goal, [nothing], budget, 0.0

    @property
    def found(self) -> Priced:
        return joined(self._parts, math.inf)

    def follow(
        self,
        sweep: Iterator[Priced],
        prospect: float,
        expected: float,
        most: float = math.inf,
        may_yield: bool = True,
    ) -> Way[bool]:
        """Go on with a search for the bound `prospect`. Returns whether it came to its end."""
        spent, goal = 0.0, self._goal
        while (priced := next(sweep, None)) is not None:
            self._parts += [priced] * (len(priced.gains) > 0)
            spent, self.work, self.budget = (
                spent + priced.work,
                self.work + priced.work,
                self.budget - priced.work,
            )
            if not priced.work:
                continue
            passed = may_yield and goal.bound > prospect + 0.2 * (goal.cutoff - prospect)
            yield Slice(priced.work, prospect if expected else None, max(expected - spent, spent))
            if goal.done or passed or spent > most or self.budget <= 0:
                return False
        return True

"""From duals to their bound, where exact pricing may take any time.

A high ceiling is quicker to prove than a low one. So if the search for the last is not soon over, easier ones
come first, each about four times the work of the one before. They also show how fast that work grows.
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
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.5, 0.1, 0.8
# Where the work grows more slowly than this power of the way that is left, the last search is not much
# longer.
_GENTLE = 0.7
# That shows only within this share of the bound.
_NEAR = 0.1
# A search that is overdue is thought to need this many times what it has had.
_OVERDUE = 3.0


def prove(
    prover: Prover, guess: Guess, top: float, goal: Goal, patience: float, budget: float
) -> Way[tuple[Priced, bool]]:
    """Prove that no centre gains much more than `top`, or find some. Also returns whether it finished.

    The last search gets `patience` work at first, and all of them together get `budget`.
    """
    k, mu, prices = prover.subproblem.instance.k, guess.smoothing * guess.sigma, guess.prices
    room = prover.level(prices, goal.cutoff) - top
    # The higher the threshold, the shorter the search, so it aims no lower than closing the node takes.
    slack = 0.48 * room if room > 0 else max(0.1 * mu, -0.03 * room)
    last = prover.sweep(prices, Aim(top + slack, math.inf, min(slack, max(0.3 * mu, -0.03 * room))))
    searches = _Searches(goal, prover.nothing, k * (prover.level(prices, 0.0) - top - slack), budget)
    expected = prover.pricer.expected_work or patience
    hopeful = budget == math.inf or prover.pricer.expected_work or not prover.pricer.supports.climbs
    if hopeful and (yield from searches.follow(last, 0.0, expected, min(patience, budget / 2))):
        return searches.found, True
    share, work, excess = _FIRST_STEP, 0.0, searches.promise
    while searches.budget > 0 and not goal.done:
        # A step that another way has passed would prove nothing new.
        excess = min(share * excess, _FIRST_STEP * (searches.promise - goal.bound))
        if excess < max(4 * k * slack, 0.2 * (goal.cutoff - searches.promise)):
            break
        # Corners have steep steps. Where no scout on them has ended, a near ceiling is as dear as the last.
        if budget == math.inf and not prover.pricer.expected_work and 2 * excess < _NEAR * searches.promise:
            break
        sweep, start = (
            prover.sweep(prices, Aim(top + slack + excess / k, math.inf, 0.1 * excess / k)),
            searches.work,
        )
        ended = yield from searches.follow(sweep, excess, _GROWTH * work)
        if searches.found.gains.max(initial=top) > top + slack + 0.5 * excess / k:
            return searches.found, False
        # Another way may pass step after step, so the last search then gets as much as all before it.
        passed = not (ended or goal.done) and goal.bound > searches.promise - excess and budget == math.inf
        if passed and (yield from searches.follow(last, 0.0, 0.0, searches.work)):
            return searches.found, True
        if not ended:
            continue
        before, work = work, max(searches.work - start, 1.0)
        # Short searches are mostly overhead, and say nothing.
        if before > 0.02 * patience:
            searches.steepness = math.log(work / before) / -math.log(share)
            if searches.steepness < _GENTLE and excess < _NEAR * searches.promise:
                break
            searches.steepness = max(searches.steepness, _GENTLE)
            share = min(max(_GROWTH ** (-1 / searches.steepness), _LONGEST_STEP), _SHORTEST_STEP)
    finished = (
        searches.budget > 0 and not goal.done and (yield from searches.follow(last, 0.0, _GROWTH * work))
    )
    return searches.found, finished


class _Searches:
    """What the searches for the bound `promise` have found, and what they have taken."""

    def __init__(self, goal: Goal, nothing: Priced, promise: float, budget: float) -> None:
        self._goal, self._parts, self.promise, self.budget = goal, [nothing], promise, budget
        self.work, self.steepness = 0.0, 2.0

    @property
    def found(self) -> Priced:
        return joined(self._parts, math.inf)

    def follow(
        self, sweep: Iterator[Priced], excess: float, expected: float, most: float = math.inf
    ) -> Way[bool]:
        """Go on with a search for a bound that is `excess` short. Returns whether it came to its end."""
        spent, goal = 0.0, self._goal
        while (priced := next(sweep, None)) is not None:
            self._parts += [priced] * (len(priced.gains) > 0)
            spent, self.work, self.budget = (
                spent + priced.work,
                self.work + priced.work,
                self.budget - priced.work,
            )
            if priced.work:
                # If another way is ahead, the forecast is for the search that would pass it.
                useful = min(excess, max(0.4 * (self.promise - goal.bound), 1e-3 * excess))
                wait = expected - spent if spent < 0.75 * expected else _OVERDUE * spent
                yield Slice(
                    priced.work,
                    self.promise - useful,
                    wait * (excess / useful if useful else 1) ** min(self.steepness, 20),
                    searches=priced.searches,
                )
                passed = excess > 0 and goal.bound > self.promise - excess
                if goal.done or passed or spent > most or self.budget <= 0:
                    return False
        return True

"""When an ascent's duals are proved, and what the node's schedule hears of it."""

from math import inf

from mssc_dist.ascent.ceilings import prove
from mssc_dist.ascent.ladder import Ladder
from mssc_dist.incumbent.goal import Goal
from mssc_dist.model.way import Slice, Way, with_forecasts
from mssc_dist.pricing.principal.axes import thick_axes
from mssc_dist.pricing.prover import Prover
from mssc_dist.support.arrays import Ints

# Doubt grows by this factor with each thick axis, and with each proof that comes to nothing.
_MORE_DOUBT = 1.5
# A search's own forecast allows for the doubt of three thick axes.
_THIN_DOUBT = _MORE_DOUBT**4
# After so many nanoseconds, and again at each doubling, a root prices duals that promise this share of its
# gap.
_SILENCE, _NEWS = 2e8, 0.4
# Such a proof gets this share of the work so far.
_ON_THE_WAY = 0.3


def first_doubt(prover: Prover, worth: float, halt: Ints) -> float:
    """Without a sign that a proof is within reach, it is thought to take this many times the work so far."""
    if not prover.pricer.supports.climbs:
        return 1.0
    return float(_MORE_DOUBT ** min(1 + thick_axes(prover.subproblem.instance, worth, halt), 30))


class Proofs:
    """`missed` is by how much the last proof beat the best gain that was known, in clusters' worths.

    `estimate` is about the most that the LP's value can be.
    """

    def __init__(self, prover: Prover, ladder: Ladder, goal: Goal, doubt: float, in_reach: bool) -> None:
        self._prover, self._ladder, self._goal, self._in_reach = prover, ladder, goal, in_reach
        self._doubt, self._first_doubt, self._shown_at = doubt, doubt, 0.0
        self.missed, self.estimate = 0.0, inf

    def forecast(self, work: float) -> Slice:
        goal, pricing, spent = self._goal, self._prover.pricer.expected_work, self._ladder.nanoseconds
        wait = self._doubt * spent if pricing is None else spent + pricing
        return self._judged(Slice(work, min(self.estimate, goal.cutoff), wait))

    def _judged(self, done: Slice) -> Slice:
        """Where exact pricing is known to be within reach, the LP will end the node, one way or the other."""
        pricer, spent = self._prover.pricer, self._ladder.nanoseconds
        if self._in_reach or not pricer.supports.climbs or (pricer.expected_work or inf) < 3 * spent:
            # Under limits its value may lie far below, and a tree of regions has no relaxation.
            cutoff, tight = self._goal.cutoff, self._ladder.variant.tight
            return done._replace(prospect=cutoff if tight else min(self.estimate, cutoff), wait=spent)
        if self._ladder.promise > self._goal.incumbent.cost:
            # No bound is that high, so climbing misses centres, as it does under many cannot-links.
            return done._replace(prospect=0.0)
        if done.searches and pricer.expected_work is None:
            return done._replace(wait=done.wait * max(1.0, self._doubt / _THIN_DOUBT))
        return done

    def show_progress(self) -> Way[None]:
        """Prove a part, if a run that was stopped now would report far less than the ascent has seen."""
        goal, spent = self._goal, self._ladder.nanoseconds
        news = self._ladder.promise - goal.bound > _NEWS * (goal.cutoff - goal.bound)
        if news and spent > max(_SILENCE, 2 * self._shown_at) and not goal.done:
            self._shown_at = spent
            yield from self.prove(_ON_THE_WAY * spent)

    def prove(self, budget: float = inf) -> Way[None]:
        """Price exactly what the rounds have not."""
        ladder, goal = self._ladder, self._goal
        if goal.done or (unproved := ladder.unproved()) is None:
            return
        (guess, top), before = unproved, goal.bound
        patience = max(ladder.nanoseconds, 3 * (self._prover.pricer.expected_work or 0.0))

        def tell(done: Slice) -> Slice:
            # A proof on the way says little of what is to come.
            return (
                self._judged(done)
                if budget == inf
                else self.forecast(done.work)._replace(searches=done.searches)
            )

        found, finished = yield from with_forecasts(
            prove(self._prover, guess, top, goal, patience, budget), tell
        )
        ladder.admit(found, finished)
        self.missed = 0.0 if ladder.coarse else max(0.0, found.gains.max(initial=top) - top) / guess.sigma
        self._in_reach |= finished
        self._doubt = self._first_doubt if goal.bound > before else _MORE_DOUBT * self._doubt

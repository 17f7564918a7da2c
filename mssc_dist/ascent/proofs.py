"""When an ascent's duals are proved, and what the node's schedule hears of it."""

from math import inf

from mssc_dist.ascent.ceilings import prove
from mssc_dist.ascent.ladder import Ladder
from mssc_dist.incumbent.goal import Goal
from mssc_dist.model.way import Slice, Way, retold
from mssc_dist.model.witness import Blocks
from mssc_dist.pricing.prover import Prover

# Without a sign that a proof is within reach, an ascent is thought to halve the gap with this many times the
# work that it has had. That grows with each proof that comes to nothing.
_FIRST_DOUBT, _MORE_DOUBT = 2.0, 1.5
# Its least claim, and that while it may close the node. An exact search ends without warning, so forecasts
# are poor.
_CLAIM, _CLOSING_CLAIM = 0.25, 0.55
# It keeps the second for so many nanoseconds while no scout has ended, and a relaxation has the best bound.
_FAITH = 1e9
# After so many nanoseconds, and again at each doubling, a root prices duals that promise this share of its
# gap.
_SILENCE, _NEWS = 2e8, 0.4
# Such a proof gets this share of the work so far.
_ON_THE_WAY = 0.3


class Proofs:
    """`missed` is by how much the last proof beat the best gain that was known, in clusters' worths.

    `estimate` is about the LP's value, and `closing` whether that would close the node.
    """

    def __init__(self, prover: Prover, ladder: Ladder, goal: Goal, in_reach: bool) -> None:
        self._prover, self._ladder, self._goal, self._in_reach = prover, ladder, goal, in_reach
        self._doubt, self._shown_at, self._searched = _FIRST_DOUBT, 0.0, 0.0
        self.missed, self.estimate, self.closing = 0.0, 0.0, False

    def forecast(self, work: float) -> Slice:
        goal, pricing, spent = self._goal, self._prover.pricer.expected_work, self._ladder.nanoseconds
        if pricing is None:
            return self._claiming(Slice(work, (goal.bound + goal.incumbent.cost) / 2, self._doubt * spent))
        return self._claiming(Slice(work, self.estimate, spent + pricing))

    def _claiming(self, done: Slice) -> Slice:
        """No other way has a stronger bound than one that is known to be within reach."""
        if self._in_reach or (self._prover.pricer.expected_work or inf) < 3 * self._ladder.nanoseconds:
            return done._replace(claim=1.0)
        if self._ladder.promise > self._goal.incumbent.cost:
            # No bound is that high, so climbing misses centres, as it does under many cannot-links.
            return Slice(done.work, self._goal.bound)
        self._searched += done.work
        proof, pricing = self._prover.proof, self._prover.pricer.expected_work
        outdone = proof is not None and isinstance(proof.witness, Blocks)
        blind = outdone and pricing is None and self._searched > _FAITH
        return done._replace(claim=_CLOSING_CLAIM if self.closing and not blind else _CLAIM)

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
        # A proof on the way says little of what is to come.
        tell = self._claiming if budget == inf else lambda done: self.forecast(done.work)
        found, finished = yield from retold(prove(self._prover, guess, top, goal, patience, budget), tell)
        ladder.admit(found, finished)
        self.missed = 0.0 if ladder.coarse else max(0.0, found.gains.max(initial=top) - top) / guess.sigma
        self._in_reach |= finished
        self._doubt = _FIRST_DOUBT if goal.bound > before else _MORE_DOUBT * self._doubt

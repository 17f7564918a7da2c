"""The ascent's driver: when to sharpen, when to cut, when to seek a clustering, and when to prove."""

from dataclasses import dataclass
from math import inf

from mssc_dist.ascent.guess import Guess
from mssc_dist.ascent.ladder import Ladder
from mssc_dist.ascent.proving import prove
from mssc_dist.ascent.rounds import Ascent, Fractional, is_large
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.bench import Bench
from mssc_dist.model.way import NANOSECONDS, Slice, Way, retold
from mssc_dist.pricing.prover import Prover

# μ falls by this factor from one stage to the next. To close a node it aims at a share of the margin instead,
# but falls by a factor between the last two.
_SHARPEN, _AIM, _STEEPEST, _GENTLEST = 0.3, 0.15, 0.2, 0.7
# Smoothings, below which: a solution is worth rounding; it shows the LP's value; single precision has no more
# to give.
_ROUNDING, _SETTLED, _SHARPEST = 0.01, 2e-3, 5e-6
# The rest are in μ for each cluster. A stage ends when a round adds less than the first. Where that leaves
# the cut-off within the third share of the cost, the ascent is repeated to the second.
_RISE, _PATIENT_RISE, _NEAR = 1.2, 0.1, 1.2e-4
# How far the estimate lies above the LP's value, at least and at most, and how far the bound lies below it.
_BIAS, _MOST_BIAS, _LOSS = 0.15, 0.45, 2.2
# A change of the estimate that counts as none, or as none from new cuts; and a margin at which a node should
# close.
_STEADY, _SATURATED, _EASY = 0.15, 0.025, 0.5
# A node that must branch is priced exactly only if it inherited a gap above the first share of the cost.
# Smoothing may then add the second share to it, or the third share of its own gap.
_SHOWN_GAP, _LEAST_LOSS, _LOSS_SHARE = 7e-4, 2e-4, 0.05
_MOST_ROUNDS, _MOST_RETURNS = 12, 8
# Without a sign that a proof is within reach, an ascent is thought to halve the gap with this many times the
# work that it has had, and half as many more after each proof that came to nothing.
_FIRST_DOUBT = 2.0
# Its least claim, and that while it may close the node. An exact search ends without warning, so its
# forecasts are poor.
_CLAIM, _CLOSING_CLAIM = 0.25, 0.55
# After so many nanoseconds, and again at each doubling, a root prices duals that promise this share of its
# gap.
_SILENCE, _NEWS = 2e8, 0.4


@dataclass(frozen=True, eq=False)
class Ascended:
    """Where the ascent ended, and where it had settled, which is where children start and regions are probed.

    `settled` is the solution to find regions in, and `value` about the LP's. `near` says that it only just
    missed the cut-off. If it was not priced exactly, `unproved` is about what that would have shown.
    """

    guess: Guess
    solution: Fractional
    work: float
    blurred_guess: Guess
    blurred: Ascent
    settled: Fractional
    value: float
    near: bool
    unproved: float


def ascend(
    prover: Prover,
    guess: Guess,
    heuristic: Heuristic,
    goal: Goal,
    bench: Bench,
    warm: bool = False,
    separations: int = 0,
) -> Way[Ascended]:
    """Climb until the node closes or clearly must branch, with up to `separations` of new cuts.

    From `warm` duals one round is enough for each stage, and a node that must branch may skip its proof.
    """
    climb = _Climb(
        prover, guess, heuristic, goal, bench, warm, Ladder(prover, guess, goal, bench, fine=separations > 0)
    )
    blurred = yield from climb.settle(separations)
    settled, hopeful = climb.solution, climb.margin > _EASY * climb.smoothing
    yield from climb.sharpen(shown=False)
    shown = not warm or goal.cutoff - goal.bound > _SHOWN_GAP * goal.cutoff
    # One that hoped to close did not stay to settle.
    settled = climb.solution if hopeful else settled
    yield from climb.conclude(shown)
    near = (
        not (goal.done or climb.ladder.coarse) and goal.cutoff - climb.solution.estimate < _NEAR * goal.cutoff
    )
    if near and not warm and is_large(prover.subproblem.instance):
        yield from climb.insist()
    value = climb.solution.estimate - _MOST_BIAS * climb.smoothing * climb.scale
    unproved = 0.0 if shown else goal.cutoff + (climb.margin - _LEAST_LOSS) * climb.scale
    ladder, solution = climb.ladder, climb.solution
    return Ascended(
        ladder.guess, solution, ladder.work, *blurred, settled if warm else solution, value, near, unproved
    )


class _Climb:
    """Margins are in units of `scale`, which is what k clusters are worth."""

    def __init__(
        self,
        prover: Prover,
        guess: Guess,
        heuristic: Heuristic,
        goal: Goal,
        bench: Bench,
        warm: bool,
        ladder: Ladder,
    ) -> None:
        self._prover, self._heuristic, self._goal, self._bench, self._warm = (
            prover,
            heuristic,
            goal,
            bench,
            warm,
        )
        self.ladder, self.smoothing, self.scale = (
            ladder,
            guess.smoothing,
            guess.sigma * prover.subproblem.instance.k,
        )
        self._at_root, self._least_rise = not prover.subproblem.decisions, _RISE
        self._spent = self._proved_at = 0.0
        # By how much the last proof beat the best gain that was known, as a margin.
        self._missed, self._doubt, self._has_proved = 0.0, _FIRST_DOUBT, warm
        self.solution: Fractional

    @property
    def margin(self) -> float:
        """About how far the node's LP lies above the cut-off."""
        return (self.solution.estimate - self._goal.cutoff) / self.scale - _BIAS * self.smoothing

    def settle(self, separations: int) -> Way[tuple[Guess, Ascent]]:
        """Reach the smoothing that shows the LP's value. Returns where a child should start."""
        ladder, goal = self.ladder, self._goal
        yield from self._stage(1.0)
        blurred = ladder.guess, ladder.snapshot()
        while self.smoothing > _SETTLED and not goal.done:
            blurred = ladder.guess, ladder.snapshot()
            yield from self._stage(_SHARPEN)
        if not self._warm:
            # Without a preconditioner, sharper duals would take a child long to move.
            return blurred
        change = 1.0
        for _ in range(separations):
            if goal.done or self.margin > _EASY * self.smoothing:
                break
            ladder.separate(self.solution)
            change = yield from self._repeat()
            if change < _SATURATED:
                break
        for _ in range(_MOST_ROUNDS // 2):
            if goal.done or self.margin > _EASY * self.smoothing or ladder.rise < _RISE or change < _STEADY:
                break
            change = yield from self._repeat()
        return ladder.guess, ladder.snapshot()

    def sharpen(self, shown: bool) -> Way[None]:
        """Lower μ while the node may close; or if its gap is to be `shown`, until smoothing adds little to
        that."""
        before = self.smoothing
        while not self._goal.done and self.smoothing > _SHARPEST:
            if self.margin > 0:
                yield from self._stage(min(max(_AIM * self.margin / self.smoothing, _STEEPEST), _GENTLEST))
            elif shown and _LOSS * self.smoothing > max(_LEAST_LOSS, -_LOSS_SHARE * self.margin):
                yield from self._stage(_SHARPEN)
            else:
                break
        if shown and self._warm and self.smoothing < before and not self._goal.done:
            yield from self._round()

    def conclude(self, shown: bool) -> Way[None]:
        """Seek the clustering that would close the node, and prove. Centres that were missed send it back."""
        goal, heuristic, ladder = self._goal, self._heuristic, self.ladder
        yield from self.sharpen(shown)
        if not goal.done:
            with self._bench.effort.phase("incumbent"):
                heuristic.round(self.solution.pool.centres, self.solution.weights, tries=2)
        if shown and not goal.done and self.margin < 0:
            # Breeding takes a while, and a run may be stopped meanwhile.
            yield from self._prove(self._spent)
        if not goal.done and self.margin < 0:
            with self._bench.effort.phase("incumbent"):
                work = heuristic.improve(ladder.work)
            yield self._forecast(NANOSECONDS * work)
        for _ in range(_MOST_RETURNS):
            yield from self.sharpen(shown=False)
            if goal.done or not (shown or self.margin > 0):
                return
            yield from self._prove()
            missed, self._missed = self._missed, 0.0
            if missed < (
                self.smoothing if self.margin > 0 else max(0.5 * _LEAST_LOSS, -2 * _LOSS_SHARE * self.margin)
            ):
                if self.margin <= 0 or self.smoothing <= _SHARPEST:
                    return
                continue
            self.smoothing = max(self.smoothing, min(_SHARPEN * _SETTLED, missed / _LOSS))
            yield from self._stage(1.0)
            yield from self.sharpen(shown)

    def insist(self) -> Way[None]:
        """Slow, wide changes of λ are what an ascent leaves undone, and only a blurred one can make them."""
        self.smoothing, self._least_rise = 0.4 * _SETTLED, _PATIENT_RISE
        yield from self._stage(1.0)
        yield from self.sharpen(shown=True)
        if not self._goal.done:
            yield from self._prove()

    def _stage(self, factor: float) -> Way[None]:
        self.smoothing *= factor
        points = self.ladder.points
        for _ in range(_MOST_ROUNDS):
            yield from self._round()
            # Duals that come from coarser cells are rough, even if they are warm.
            if (
                self._goal.done
                or self.ladder.rise < self._least_rise
                or (self._warm and self.ladder.points == points)
            ):
                break
        if self._at_root and not self._warm and self.smoothing < _ROUNDING and not self._goal.done:
            with self._bench.effort.phase("incumbent"):
                self._heuristic.round(
                    self.solution.pool.centres, self.solution.weights, 1 + (self.margin < 0)
                )

    def _repeat(self) -> Way[float]:
        """Another round at this μ. Returns how far that moved the estimate."""
        before = self.margin
        yield from self._round()
        return abs(self.margin - before) / self.smoothing

    def _round(self) -> Way[None]:
        ladder, goal = self.ladder, self._goal
        self.solution, self._missed = ladder.round(self.smoothing), 0.0
        work, self._spent = ladder.nanoseconds - self._spent, ladder.nanoseconds
        yield self._forecast(work)
        news = ladder.promise - goal.bound > _NEWS * (goal.cutoff - goal.bound)
        if ladder.promise > goal.cutoff and not goal.done:
            self._heuristic.is_doubted = False
            yield from self._prove()
            self._heuristic.is_doubted = True
        elif self._at_root and news and self._spent > max(_SILENCE, 2 * self._proved_at) and not goal.done:
            self._proved_at = self._spent
            yield from self._prove(0.3 * self._spent)

    def _forecast(self, work: float) -> Slice:
        goal, pricing = self._goal, self._prover.pricer.expected_work
        if pricing is None:
            done = Slice(work, (goal.bound + goal.incumbent.cost) / 2, self._doubt * self._spent)
        else:
            done = Slice(work, self.solution.estimate, self._spent + pricing)
        return self._claiming(done)

    def _claiming(self, done: Slice) -> Slice:
        """No other way has a stronger bound than one that is known to be within reach."""
        in_reach = self._has_proved or (self._prover.pricer.expected_work or inf) < 3 * self._spent
        closing = self.margin > 0
        return done._replace(claim=1.0 if in_reach else _CLOSING_CLAIM if closing else _CLAIM)

    def _prove(self, budget: float = inf) -> Way[None]:
        """Price exactly what the rounds have not."""
        if (unproved := self.ladder.unproved()) is None:
            return
        before = self._goal.bound
        guess, top = unproved
        patience = max(self._spent, 3 * (self._prover.pricer.expected_work or 0.0))
        proving = prove(self._prover, guess, top, self._goal, patience, budget)
        # A proof on the way says little of what is to come.
        tell = self._claiming if budget == inf else lambda done: self._forecast(done.work)
        found, finished = yield from retold(proving, tell)
        self._has_proved |= finished
        self.ladder.admit(found, finished)
        self._missed = max(0.0, found.gains.max(initial=top) - top) / guess.sigma * (not self.ladder.coarse)
        self._doubt = _FIRST_DOUBT if self._goal.bound > before else 1.5 * self._doubt

"""The ascent's driver: when to sharpen, when to cut, and when to seek a clustering."""

from dataclasses import dataclass
from math import inf

from mssc_dist.ascent.guess import Guess
from mssc_dist.ascent.ladder import Ladder
from mssc_dist.ascent.proofs import Proofs, first_doubt
from mssc_dist.ascent.rounds import Ascent, Fractional
from mssc_dist.ascent.variants import Variant
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.context import Context
from mssc_dist.model.way import NANOSECONDS, Slice, Way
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
    context: Context,
    variant: Variant,
    warm: bool = False,
    separations: int = 0,
) -> Way[Ascended]:
    """Climb until the node closes or clearly must branch, with up to `separations` of new cuts.

    From `warm` duals one round is enough for each stage, and a node that must branch may skip its proof.
    """
    ladder = Ladder(prover, guess, goal, context, variant, fine=separations > 0)
    climb = _Climb(prover, ladder, heuristic, goal, context, warm)
    yield climb.report()
    blurred = yield from climb.settle(separations, variant.worthwhile)
    settled, hopeful = climb.solution, climb.margin > _EASY * climb.smoothing
    yield from climb.sharpen(shown=False)
    shown = not warm or goal.cutoff - goal.bound > _SHOWN_GAP * goal.cutoff
    # One that hoped to close did not stay to settle.
    settled = climb.solution if hopeful else settled
    yield from climb.conclude(shown)
    near = not (goal.done or ladder.coarse) and goal.cutoff - climb.solution.estimate < _NEAR * goal.cutoff
    if near and not warm and variant.is_large(prover.subproblem.instance):
        yield from climb.insist()
    value = climb.solution.estimate - _MOST_BIAS * climb.smoothing * climb.scale
    unproved = 0.0 if shown else goal.cutoff + (climb.margin - _LEAST_LOSS) * climb.scale
    settled = settled if warm else climb.solution
    return Ascended(ladder.guess, climb.solution, ladder.work, *blurred, settled, value, near, unproved)


class _Climb:
    """Margins are in units of `scale`, which is what k clusters are worth."""

    def __init__(
        self, prover: Prover, ladder: Ladder, heuristic: Heuristic, goal: Goal, context: Context, warm: bool
    ) -> None:
        self._ladder, self._heuristic, self._goal, self._context = ladder, heuristic, goal, context
        doubt = 1.0 if warm else first_doubt(prover, heuristic.guide().sigma, context.halt)
        self._proofs = Proofs(prover, ladder, goal, doubt, in_reach=warm)
        self._warm, self._at_root, self._least_rise = warm, not prover.subproblem.decisions, _RISE
        guess, self._told = ladder.guess, 0.0
        self.smoothing, self.scale = guess.smoothing, guess.sigma * prover.subproblem.instance.k
        self.solution: Fractional

    @property
    def margin(self) -> float:
        """About how far the node's LP lies above the cut-off."""
        return (self.solution.estimate - self._goal.cutoff) / self.scale - _BIAS * self.smoothing

    def report(self) -> Slice:
        """The work since the last report. The next round will take about as much."""
        work, self._told = self._ladder.nanoseconds - self._told, self._ladder.nanoseconds
        return self._proofs.forecast(work)._replace(fee=work)

    def settle(self, separations: int, least_share: float) -> Way[tuple[Guess, Ascent]]:
        """Reach the smoothing that shows the LP's value. Returns where a child should start.

        First cuts that close under `least_share` of the gap are taken back.
        """
        ladder, goal = self._ladder, self._goal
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
            uncut = None if ladder.guess.cuts else (ladder.snapshot(), self.solution)
            ladder.separate(self.solution)
            change = yield from self._repeat()
            if uncut and change * self.smoothing < -least_share * self.margin:
                ladder.go_back(uncut[0])
                self.solution = uncut[1]
                break
            if change < _SATURATED:
                break
        for _ in range(_MOST_ROUNDS // 2):
            steady = ladder.rise < _RISE or (change < _STEADY and ladder.rise < inf)
            if goal.done or self.margin > _EASY * self.smoothing or steady:
                break
            change = yield from self._repeat()
        return ladder.guess, ladder.snapshot()

    def sharpen(self, shown: bool) -> Way[None]:
        """Lower μ while the node may close; or if its gap is to be `shown`, until μ adds little."""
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
        goal, proofs = self._goal, self._proofs
        yield from self.sharpen(shown)
        self._seek_clustering(tries=2)
        if shown and self.margin < 0:
            # Breeding takes a while, and a run may be stopped meanwhile.
            yield from proofs.prove(self._ladder.nanoseconds)
        if self.margin < 0 and not goal.done:
            with self._context.effort.phase("incumbent"):
                work = self._heuristic.improve(self._ladder.work)
            yield proofs.forecast(NANOSECONDS * work)
        for _ in range(_MOST_RETURNS):
            yield from self.sharpen(shown=False)
            if goal.done or not (shown or self.margin > 0):
                return
            yield from proofs.prove()
            slight = (
                self.smoothing if self.margin > 0 else max(_LEAST_LOSS / 2, -2 * _LOSS_SHARE * self.margin)
            )
            if proofs.missed >= slight:
                self.smoothing = max(self.smoothing, min(_SHARPEN * _SETTLED, proofs.missed / _LOSS))
                yield from self._stage(1.0)
                yield from self.sharpen(shown)
            elif self.margin <= 0 or self.smoothing <= _SHARPEST:
                return

    def insist(self) -> Way[None]:
        """Slow, wide changes of λ are what an ascent leaves undone, and only a blurred one can make them."""
        self.smoothing, self._least_rise = 0.4 * _SETTLED, _PATIENT_RISE
        yield from self._stage(1.0)
        yield from self.sharpen(shown=True)
        yield from self._proofs.prove()

    def _stage(self, factor: float) -> Way[None]:
        self.smoothing *= factor
        ladder, points = self._ladder, self._ladder.points
        for _ in range(_MOST_ROUNDS):
            yield from self._round()
            # Duals that come from coarser cells are rough, even if they were warm.
            if self._goal.done or ladder.rise < self._least_rise or (self._warm and ladder.points == points):
                break
        if self._at_root and not self._warm and self.smoothing < _ROUNDING:
            self._seek_clustering(tries=1 + (self.margin < 0))

    def _seek_clustering(self, tries: int) -> None:
        if not self._goal.done:
            with self._context.effort.phase("incumbent"):
                self._heuristic.round(self.solution.pool.centres, self.solution.weights, tries)

    def _repeat(self) -> Way[float]:
        """Another round at this μ. Returns how far that moved the estimate."""
        before = self.margin
        yield from self._round()
        return abs(self.margin - before) / self.smoothing

    def _round(self) -> Way[None]:
        ladder, proofs = self._ladder, self._proofs
        self.solution = ladder.round(self.smoothing)
        # A blurred round may fall this far short of the LP's value, and below a bound that the LP will pass.
        proofs.missed, proofs.estimate = 0.0, self.solution.estimate + self.smoothing * self.scale
        yield self.report()
        if ladder.promise > self._goal.cutoff:
            self._heuristic.is_doubted = False
            yield from proofs.prove()
            self._heuristic.is_doubted = True
        elif self._at_root:
            yield from proofs.show_progress()

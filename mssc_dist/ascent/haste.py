"""The ascent in a tree of regions, where most nodes need only show that they cannot close."""

from mssc_dist.ascent.guess import Guess
from mssc_dist.ascent.ladder import Ladder
from mssc_dist.ascent.rounds import Fractional
from mssc_dist.ascent.warm_start import BLURRED, RISE, SHARPEN, Ascended
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.bench import Bench
from mssc_dist.pricing.prover import Prover

# In μ for each cluster: how far the estimate lies above the LP's value, at least and at most; how far the
# bound lies below it; a change of the estimate that counts as none; a margin at which a node should close.
_BIAS, _MOST_BIAS, _LOSS, _STEADY, _EASY = 0.15, 0.45, 2.2, 0.15, 0.5
# Separation ends when it gains less than this, in the same unit.
_SATURATED = 0.025
_MAX_ROUNDS = 6
# To close a node, μ aims at this share of the margin, and falls by a factor between these in each round.
_AIM, _STEEPEST, _GENTLEST = 0.15, 0.2, 0.7
_SHARPEST = 5e-6
# A node that must branch is priced exactly only if it inherited a gap above the first share of the cost.
# Smoothing may then add the second share to it, or the third share of its own gap.
_SHOWN_GAP, _LEAST_LOSS, _LOSS_SHARE = 7e-4, 2e-4, 0.05


def hasten(
    prover: Prover, guess: Guess, heuristic: Heuristic, goal: Goal, bench: Bench, separations: int
) -> Ascended:
    """Settle at a blurred μ, with up to `separations` of cuts. Sharpen only to close, or for a wide gap."""
    ladder = Ladder(prover, guess, goal, bench, fine=separations > 0)
    climb = _Climb(ladder, goal, guess.smoothing, guess.sigma * prover.subproblem.instance.k)
    climb.settle(separations)
    blurred, settled = (ladder.guess, ladder.snapshot()), climb.solution
    hurried = climb.margin > _EASY * ladder.guess.smoothing
    climb.close()
    if hurried:
        # It hoped to close, so it did not settle.
        settled = climb.solution
    wide = goal.cutoff - goal.bound > _SHOWN_GAP * goal.cutoff
    if wide:
        climb.sharpen_and_prove()
    if not goal.done:
        with bench.effort.phase("incumbent"):
            heuristic.round(climb.solution.pool.centres, climb.solution.weights, tries=2)
            heuristic.improve(ladder.work * (climb.margin < 0))
    # A better incumbent may have brought the cut-off within reach.
    climb.close()
    value = climb.solution.estimate - _MOST_BIAS * ladder.guess.smoothing * climb.scale
    unproved = 0.0 if wide else goal.cutoff + (climb.margin - _LEAST_LOSS) * climb.scale
    return Ascended(ladder.guess, climb.solution, ladder.work, *blurred, settled, value, unproved=unproved)


class _Climb:
    """Margins are in units of `scale`, which is what k clusters are worth."""

    def __init__(self, ladder: Ladder, goal: Goal, smoothing: float, scale: float) -> None:
        self._ladder, self._goal, self.scale, self._smoothing = ladder, goal, scale, smoothing
        self._change = 1.0
        self.solution: Fractional = ladder.round(smoothing)

    @property
    def margin(self) -> float:
        """About how far the node's LP lies above the cut-off."""
        return (self.solution.estimate - self._goal.cutoff) / self.scale - _BIAS * self._smoothing

    def settle(self, separations: int) -> None:
        while self._smoothing > BLURRED and not self._goal.done:
            self._round(SHARPEN)
        for _ in range(separations):
            if self._goal.done or self.margin > _EASY * self._smoothing:
                return
            self._ladder.separate(self.solution)
            if self._repeat() < _SATURATED:
                break
        for _ in range(_MAX_ROUNDS):
            if self._goal.done or self.margin > _EASY * self._smoothing or self._ladder.rise < RISE:
                return
            if self._change < _STEADY or self._repeat() < _STEADY:
                return

    def _repeat(self) -> float:
        """Another round at this μ. Returns how far that moved the estimate."""
        before = self.margin
        self._round(1.0)
        self._change = abs(self.margin - before) / self._smoothing
        return self._change

    def close(self) -> None:
        while not self._goal.done and self.margin > 0 and self._smoothing > _SHARPEST:
            self._round(min(max(_AIM * self.margin / self._smoothing, _STEEPEST), _GENTLEST))

    def sharpen_and_prove(self) -> None:
        before = self._smoothing
        while not self._goal.done and _LOSS * self._smoothing > max(_LEAST_LOSS, -_LOSS_SHARE * self.margin):
            self._round(SHARPEN)
        if not self._goal.done and self._smoothing < before:
            self._round(1.0)
        if not self._goal.done:
            self._ladder.prove()

    def _round(self, factor: float) -> None:
        self._smoothing *= factor
        points = self._ladder.points
        self.solution = self._ladder.round(self._smoothing)
        # Duals that come from coarser cells are rough, and so is their first estimate.
        for _ in range(_MAX_ROUNDS if self._ladder.points > points else 0):
            if self._goal.done or self._ladder.rise < RISE:
                break
            self.solution = self._ladder.round(self._smoothing)

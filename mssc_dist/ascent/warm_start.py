"""The warm start of a node: ever sharper ascent, and a search for clusterings while the gap stays open."""

from dataclasses import dataclass
from itertools import count

from mssc_dist.ascent.guess import Guess
from mssc_dist.ascent.ladder import Ladder
from mssc_dist.ascent.rounds import Ascent, Fractional
from mssc_dist.node.visit import Visit

_SHARPEN = 0.3
_MAX_ROUNDS = 12
# Smoothings, below which: a solution is worth rounding; duals are too sharp for a child to start from;
# a solution shows where to branch; single precision has no more to give.
_ROUNDING, _BLURRED, _BRANCHING, _SHARPEST = 0.01, 2e-3, 5e-4, 3e-5


@dataclass(frozen=True, eq=False)
class Ascended:
    """Where the ascent ended, and its last blurred stage, where children start and regions are probed."""

    guess: Guess
    solution: Fractional
    work: float
    blurred_guess: Guess
    blurred: Ascent


def ascend(visit: Visit, guess: Guess, separations: int = 0) -> Ascended:
    """Climb until the node closes, clearly must branch, or needs the master's precision.

    Cuts are renewed `separations` times, in the first stage that is sharp enough to show them.
    """
    ladder, tolerance = Ladder(visit, guess, fine=separations > 0), visit.allowance / guess.sigma
    incumbent, at_root, rewarded = visit.incumbent, visit.task.id == 0, 0

    def is_last(solution: Fractional, smoothing: float) -> bool:
        if solution.estimate < incumbent.cutoff and smoothing < _BRANCHING:
            return True
        return smoothing < max(_SHARPEST, 0.1 * tolerance) and not ladder.coarse

    for stage in count():
        smoothing = guess.smoothing * _SHARPEN**stage
        solution = _climb(visit, ladder, smoothing)
        cutting = separations > 0 and smoothing <= _BLURRED
        while cutting and separations > 0 and not visit.done:
            ladder.separate(solution)
            solution, separations = _climb(visit, ladder, smoothing), separations - 1
        if stage == 0 or smoothing > _BLURRED or cutting:
            blurred = ladder.guess, ladder.snapshot()
        if not visit.done and smoothing < _ROUNDING and (at_root or is_last(solution, smoothing)):
            with visit.effort.phase("incumbent"):
                tries = 2 if solution.estimate < incumbent.cutoff else 1
                visit.heuristic.round(solution.pool.centres, solution.weights, tries)
                if is_last(solution, smoothing) and not visit.done:
                    visit.heuristic.improve((ladder.work - rewarded) * (solution.estimate < incumbent.cutoff))
                    rewarded = ladder.work
            visit.publish()
        # Pricing all points is dear: do it when it could close the node, and now and then for the log.
        hopeful = smoothing < 0.6 * tolerance and solution.estimate > incumbent.cutoff
        if not visit.done and (hopeful or is_last(solution, smoothing) or (at_root and stage % 3 == 1)):
            ladder.prove()
        if visit.done or is_last(solution, smoothing):
            break
    return Ascended(ladder.guess, solution, ladder.work, *blurred)


def _climb(visit: Visit, ladder: Ladder, smoothing: float) -> Fractional:
    for _ in range(_MAX_ROUNDS):
        solution = ladder.round(smoothing)
        if visit.done or ladder.stalled:
            break
    return solution

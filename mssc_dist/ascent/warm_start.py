"""The warm start of a node: ever sharper ascent, and a search for clusterings while the gap stays open."""

from dataclasses import dataclass
from itertools import count

from mssc_dist.ascent.guess import Guess
from mssc_dist.ascent.ladder import Ladder
from mssc_dist.ascent.rounds import Ascent, Fractional
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.bench import Bench
from mssc_dist.pricing.prover import Prover

SHARPEN = 0.3
_MAX_ROUNDS = 12
# Smoothings, below which: a solution is worth rounding; duals are too sharp for a child to start from;
# a solution shows where to branch; single precision has no more to give.
_ROUNDING, BLURRED, _BRANCHING, _SHARPEST = 0.01, 2e-3, 5e-4, 3e-5
# A stage ends when a round lifts each cluster by less than this many μ.
RISE = 1.2
# An ascent that ends within this share of the cut-off goes through these smoothings again, to a smaller rise.
# On few points the master does better.
_NEAR, _PATIENT_SMOOTHINGS, _PATIENT_RISE, _FEW_POINTS = 1.2e-4, (8e-4, 2.4e-4, 7e-5, 2e-5, 7e-6), 0.1, 1000


@dataclass(frozen=True, eq=False)
class Ascended:
    """Where the ascent ended, and its last blurred stage, where children start and regions are probed.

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
    near: bool = False
    unproved: float = 0.0


def ascend(prover: Prover, guess: Guess, heuristic: Heuristic, goal: Goal, bench: Bench) -> Ascended:
    """Climb until the node closes, clearly must branch, or needs the master's precision."""
    ladder, tolerance = Ladder(prover, guess, goal, bench, fine=False), goal.allowance / guess.sigma
    patient = not prover.pricer.supports.climbs and prover.subproblem.instance.n > _FEW_POINTS
    at_root, rewarded = not prover.subproblem.decisions, 0

    def is_last(solution: Fractional, smoothing: float) -> bool:
        if solution.estimate < goal.cutoff and smoothing < _BRANCHING:
            return True
        return smoothing < max(_SHARPEST, 0.1 * tolerance) and not ladder.coarse

    for stage in count():
        smoothing = guess.smoothing * SHARPEN**stage
        solution = _climb(goal, ladder, smoothing)
        if stage == 0 or smoothing > BLURRED:
            blurred = ladder.guess, ladder.snapshot()
        if not goal.done and smoothing < _ROUNDING and (at_root or is_last(solution, smoothing)):
            with bench.effort.phase("incumbent"):
                tries = 2 if solution.estimate < goal.cutoff else 1
                heuristic.round(solution.pool.centres, solution.weights, tries)
            if is_last(solution, smoothing) and not goal.done:
                # Breeding takes a while, and a run may be stopped meanwhile.
                ladder.prove()
                with bench.effort.phase("incumbent"):
                    heuristic.improve(
                        (ladder.work - rewarded) * (solution.estimate < goal.cutoff and not goal.done)
                    )
                rewarded = ladder.work
        # Pricing all points is dear: do it when it could close the node, and now and then for the log.
        hopeful = smoothing < 0.6 * tolerance and solution.estimate > goal.cutoff
        if not goal.done and (hopeful or is_last(solution, smoothing) or (at_root and stage % 3 == 1)):
            ladder.prove()
        if goal.done or is_last(solution, smoothing):
            break
    near = not (goal.done or ladder.coarse) and goal.cutoff - solution.estimate < _NEAR * goal.cutoff
    if near and patient:
        solution = _insist(goal, ladder)
        if not goal.done:
            ladder.prove()
    return Ascended(ladder.guess, solution, ladder.work, *blurred, solution, solution.estimate, near)


def _insist(goal: Goal, ladder: Ladder) -> Fractional:
    """Slow, wide changes of λ are what a hasty ascent leaves undone, and only a blurred one can make them."""
    for smoothing in _PATIENT_SMOOTHINGS:
        solution = _climb(goal, ladder, smoothing, _PATIENT_RISE)
        if goal.done or (solution.estimate < goal.cutoff and smoothing < _BRANCHING / 5):
            break
    return solution


def _climb(goal: Goal, ladder: Ladder, smoothing: float, least_rise: float = RISE) -> Fractional:
    for _ in range(_MAX_ROUNDS):
        solution = ladder.round(smoothing)
        if goal.done or ladder.rise < least_rise:
            break
    return solution

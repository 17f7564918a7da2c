"""The warm start of a node: ever sharper ascent, and a search for clusterings while the gap stays open."""

from dataclasses import dataclass

from mssc_dist.node.ascent import Ascent, Fractional
from mssc_dist.node.guess import Guess
from mssc_dist.node.ladder import Ladder
from mssc_dist.node.visit import Visit

T = dict(snap=2e-3, shrink=0.3, branch=5e-4, floor=3e-5, rounds=12, rounding=0.01, rel=0.0)


@dataclass(frozen=True, eq=False)
class Ascended:
    guess: Guess
    blurred_guess: Guess
    blurred: Ascent
    solution: Fractional
    work: float


def ascend(visit: Visit, guess: Guess) -> Ascended:
    """Climb until the node closes, clearly must branch, or needs the master's precision."""
    ladder, smoothing, tolerance = Ladder(visit, guess), guess.smoothing, visit.settings.tolerance
    incumbent, heuristic, at_root = visit.incumbent, visit.heuristic, visit.task.id == 0
    floor, spent, levels = max(T["floor"], 0.1 * tolerance), 0, 0

    def is_last(solution: Fractional) -> bool:
        short = 1 - solution.estimate / incumbent.cutoff
        return (smoothing < floor and not ladder.coarse) or (
            short > 0 and smoothing < max(T["branch"], T["rel"] * short)
        )

    while True:
        for _ in range(T["rounds"]):
            solution = ladder.round(smoothing)
            if visit.done or ladder.stalled:
                break
        if levels == 0 or smoothing > T["snap"]:
            blurred = ladder.guess, ladder.snapshot()
        if not visit.done and smoothing < T["rounding"] and (at_root or is_last(solution)):
            with visit.effort.phase("incumbent"):
                short = solution.estimate < incumbent.cutoff
                heuristic.round(solution.pool.centres, solution.weights, tries=2 if short else 1)
                if is_last(solution) and solution.estimate < incumbent.cutoff:
                    heuristic.improve(ladder.work - spent)
                    spent = ladder.work
            visit.publish()
        # Pricing all points is dear: do it when it could close the node, and now and then for the log.
        hopeful = smoothing < 0.6 * tolerance and solution.estimate > incumbent.cutoff
        if not visit.done and (hopeful or is_last(solution) or (at_root and levels % 4 == 1)):
            ladder.prove()
        if visit.done or is_last(solution):
            return Ascended(ladder.guess, *blurred, solution, ladder.work)
        smoothing, levels = smoothing * T["shrink"], levels + 1

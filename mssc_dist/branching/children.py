"""The two sides of a branch, each with what it inherits."""

from mssc_dist.ascent.guess import Guess
from mssc_dist.master.column_generation import ColumnGeneration
from mssc_dist.master.inheritance import columns_for_child
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Branch, Child, Relaxed, WarmStart

Children = tuple[Child, ...]


def children(
    subproblem: Subproblem,
    branch: Branch | None,
    guess: Guess,
    generation: ColumnGeneration | None = None,
    gap: float = 0.0,
    relaxed: Relaxed | None = None,
    estimate: float = 0.0,
) -> Children:
    """None without a branch. A master passes on Q, and columns whose reduced cost is within `gap`."""
    if branch is None:
        return ()
    duals, sides = subproblem.extend(guess.duals), []
    for decision in branch:
        columns = None
        if generation and generation.solution:
            columns = columns_for_child(subproblem, generation.master, generation.solution, decision, gap)
        warm = WarmStart(
            duals,
            guess.multipliers,
            guess.centres,
            guess.smoothing,
            columns,
            guess.gain,
            guess.cuts,
            relaxed,
            estimate,
            subproblem.named(guess.tolls),
        )
        sides.append(Child(decision, warm))
    return tuple(sides)

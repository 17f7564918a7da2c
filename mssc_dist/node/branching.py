"""Which way to split a node: by a region if one holds a clearly fractional count, else by a pair."""

from mssc_dist.arrays import Floats
from mssc_dist.node.column_generation import ColumnGeneration
from mssc_dist.node.ryan_foster import fractional_pair
from mssc_dist.node.task import Decision
from mssc_dist.node.visit import Visit

T = dict(score=0.03, verbose=0)

Branch = tuple[Decision, Decision]


def by_region(visit: Visit, centres: Floats, weights: Floats) -> Branch | None:
    if visit.settings.branching != "auto" or visit.pricing != "boxes":
        return None
    with visit.effort.phase("branching"):
        choices = visit.heuristic.guide().blobs(centres, weights).regions(1)
    if T["verbose"]:
        print("region", choices and choices[0])
    return (choices[0].at_most, choices[0].at_least) if choices and choices[0].score > T["score"] else None


def from_master(visit: Visit, generation: ColumnGeneration, fallback: Branch | None) -> Branch | None:
    """A branch that cuts off the master's solution. `fallback` is the warm start's region."""
    master, solution = generation.master, generation.solution
    if solution is None or not len(support := solution.support):
        return fallback
    weights = solution.weights[support]
    # While the box binds, the master's solution is no cover, and the warm start's is the better guide.
    if region := fallback if solution.binding.any() else by_region(visit, master.centres[support], weights):
        return region
    with visit.effort.phase("branching"):
        return (
            fractional_pair(visit.subproblem, master.partition, master.covers[support], weights) or fallback
        )

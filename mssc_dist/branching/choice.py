"""Which way to split a node: by a region if one holds a clearly fractional count, else by a pair."""

from mssc_dist.ascent.warm_start import Ascended
from mssc_dist.branching.ryan_foster import fractional_pair
from mssc_dist.master.column_generation import ColumnGeneration
from mssc_dist.model.task import Decision, Region
from mssc_dist.node.visit import Visit
from mssc_dist.support.arrays import Floats

# Below this score the fractional centres nearly coincide, and would just step across the region's edge.
_LEAST_SCORE = 0.03
# Probing costs about a node. It pays where the cut-off is this many average clusters' costs away.
_FAR, _CANDIDATES = 0.05, 6

# Pairs are the stronger rule for clusters of fewer points, and after a region that closed less of the gap.
_SMALL_CLUSTER, _PROGRESS = 10, 0.05

Branch = tuple[Decision, Decision]


def _regions(visit: Visit, centres: Floats, weights: Floats, limit: int) -> list[tuple[Region, Region]]:
    # Without a clustering the links may allow none, and only pairs can show that.
    if visit.settings.branching != "auto" or visit.pricing != "boxes" or visit.incumbent.best is None:
        return []
    choices = visit.heuristic.guide().blobs(centres, weights).regions(limit)
    return [(c.at_most, c.at_least) for c in choices if c.score > max(_LEAST_SCORE, 0.4 * choices[0].score)]


def from_ascent(visit: Visit, ascended: Ascended) -> Branch | None:
    """The most fractional region. Above a large subtree, several are tried, and the strongest is taken."""
    solution = ascended.solution
    far = visit.incumbent.cutoff - solution.estimate > _FAR * ascended.guess.sigma
    with visit.effort.phase("branching"):
        branches = _regions(visit, solution.pool.centres, solution.weights, _CANDIDATES if far else 1)
        if len(branches) < 2:
            return branches[0] if branches else None
        rises = ascended.blurred.probe([side for branch in branches for side in branch])
        return branches[rises.reshape(-1, 2).prod(axis=1).argmax()]


def from_master(visit: Visit, generation: ColumnGeneration, fallback: Branch | None) -> Branch | None:
    """A branch that cuts off the master's solution. `fallback` is the warm start's region."""
    master, solution = generation.master, generation.solution
    if solution is None or not len(support := solution.support):
        return fallback
    weights = solution.weights[support]
    with visit.effort.phase("branching"):
        pair = fractional_pair(visit.subproblem, master.partition, master.covers[support], weights)
        if pair and _prefers_pairs(visit):
            return pair
        # While the box binds, the master's solution is no cover, and the warm start's is the better guide.
        if solution.binding.any():
            return fallback or pair
        regions = _regions(visit, master.centres[support], weights, 1)
        return regions[0] if regions else pair or fallback


def regions_are_spent(visit: Visit) -> bool:
    """Centres can dodge regions for ever, but there are only so many pairs."""
    instance = visit.subproblem.instance
    return len(visit.subproblem.counts) >= min(instance.n // 2, 4 * instance.k + 20)


def _prefers_pairs(visit: Visit) -> bool:
    task, instance = visit.task, visit.subproblem.instance
    if instance.n < _SMALL_CLUSTER * instance.k or regions_are_spent(visit):
        return True
    after_region = bool(task.decisions) and isinstance(task.decisions[-1], Region)
    return after_region and visit.prover.bound - task.bound < _PROGRESS * (
        visit.incumbent.cutoff - task.bound
    )

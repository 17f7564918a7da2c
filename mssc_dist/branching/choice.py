"""Which way to split a node: by a region if one holds a clearly fractional count, else by a pair."""

from dataclasses import dataclass, field

import numpy as np

from mssc_dist.ascent.warm_start import Ascended
from mssc_dist.branching.regions import fractional_regions, regions_are_spent
from mssc_dist.branching.ryan_foster import any_pair, fractional_pair
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.master.restricted import Master, MasterSolution
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Branch, Region
from mssc_dist.support.arrays import Floats

# Probing costs about a node. It pays where the cut-off is this many average clusters' costs away.
_FAR, _CANDIDATES = 0.05, 6
# Pairs are the stronger rule for clusters of fewer points, and after a region that closed less of the gap.
_SMALL_CLUSTER, _PROGRESS = 10, 0.05
_FEW_POINTS = 16


@dataclass(frozen=True, eq=False)
class Chooser:
    """`with_regions` says that both the settings and the pricer allow them.

    `runners_up` are the other regions of the last probing, strongest first.
    """

    subproblem: Subproblem
    heuristic: Heuristic
    goal: Goal
    with_regions: bool
    runners_up: list[Branch] = field(default_factory=list)

    def from_ascent(self, ascended: Ascended) -> Branch | None:
        """The most fractional region. Above a large subtree, several are tried, and the strongest wins."""
        solution = ascended.solution
        far = self.goal.cutoff - solution.estimate > _FAR * ascended.guess.sigma
        branches = self._regions(solution.pool.centres, solution.weights, _CANDIDATES if far else 1)
        if len(branches) < 2:
            return branches[0] if branches else None
        rises = ascended.blurred.probe([side for branch in branches for side in branch])
        best, *others = (
            branches[place] for place in np.argsort(-rises.reshape(-1, 2).prod(axis=1), kind="stable")
        )
        self.runners_up[:] = others
        return best

    def from_master(self, master: Master, solution: MasterSolution, fallback: Branch | None) -> Branch | None:
        """A branch that cuts off the master's solution. `fallback` is the warm start's region."""
        if not len(support := solution.support):
            return fallback
        weights = solution.weights[support]
        pair = fractional_pair(self.subproblem, master.partition, master.covers[support], weights)
        if pair and self.prefers_pairs():
            return pair
        # While the box binds, the master's solution is no cover, and the warm start's is the better guide.
        if solution.binding.any():
            return fallback or pair
        regions = self._regions(master.centres[support], weights, 1)
        return regions[0] if regions else pair or fallback

    def last_resort(self) -> Branch | None:
        """Rounding can leave a node open with nothing fractional. A few points can still be enumerated."""
        return any_pair(self.subproblem) if self.subproblem.instance.n <= _FEW_POINTS else None

    def _regions(self, centres: Floats, weights: Floats, limit: int) -> list[tuple[Region, Region]]:
        # Without a clustering the links may allow none, and only pairs can show that.
        if not self.with_regions or self.goal.incumbent.best is None:
            return []
        return fractional_regions(self.heuristic.guide().blobs(centres, weights), limit)

    def prefers_pairs(self) -> bool:
        instance = self.subproblem.instance
        small = instance.n < _SMALL_CLUSTER * instance.k
        return small or regions_are_spent(self.subproblem) or self.region_stalled()

    def region_stalled(self) -> bool:
        goal = self.goal
        risen, wanted = goal.proved() - goal.inherited, goal.cutoff - goal.inherited
        return self.subproblem.after_region and risen < _PROGRESS * wanted

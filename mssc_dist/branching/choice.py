"""Which way to split a node: by a region if one holds a clearly fractional count, else by a pair."""

from dataclasses import dataclass, field, replace

import numpy as np

from mssc_dist.ascent.warm_start import Ascended
from mssc_dist.branching.regions import Candidate, fractional_regions, regions_are_spent
from mssc_dist.branching.ryan_foster import any_pair, fractional_pair
from mssc_dist.branching.seats import any_seat, fractional_seat
from mssc_dist.branching.values import RegionValues, Valued, by_subtree
from mssc_dist.incumbent.blobs import Blobs
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.master.restricted import Master, MasterSolution
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Branch
from mssc_dist.support.arrays import Floats

# A node probes until it knows this many regions, and always a few new ones, unless a known one will close
# both children. A probe finds about this share of a rise.
_PROBES, _FEW_PROBES, _FOUND = 6, 2, 0.9
# Without a preconditioner, probing pays only where the cut-off is this many clusters' costs away.
_FAR = 0.05
# A side that gains under this share of a cluster's cost is weak.
_WEAK = 0.002
# If none gains this share on both sides, so many more are sought on a scale that is this much smaller.
_MODEST, _CLOSE_PROBES, _CLOSER = 0.006, 3, 0.35
# Pairs are the stronger rule for clusters of fewer points, and after a region that closed less of the gap.
_SMALL_CLUSTER, _PROGRESS = 10, 0.05


@dataclass(frozen=True, eq=False)
class Chooser:
    """`with_regions` says that both the settings and the pricer allow them. `prospect` is the task's.

    `runners_up` are the other regions of the last choice, strongest first.
    """

    subproblem: Subproblem
    heuristic: Heuristic
    goal: Goal
    with_regions: bool
    values: RegionValues
    prospect: float
    rng: np.random.Generator
    runners_up: list[Branch] = field(default_factory=list)

    def from_ascent(self, ascended: Ascended, probing: bool) -> Branch | None:
        """The region that promises the smallest subtree; or without `probing`, the most fractional."""
        if (blobs := self._blobs(ascended.settled.pool.centres, ascended.settled.weights)) is None:
            return None
        short, sigma = self.goal.cutoff - ascended.value, ascended.guess.sigma
        if not (probing and (ascended.blurred.preconditioned or short > _FAR * sigma)):
            return self._most_fractional(blobs)
        known = self.values.recall(blobs)
        if _surest(known) <= _FOUND * short:
            count, old = max(_FEW_PROBES, _PROBES - len(known)), [valued.candidate for valued in known]
            known += self._probed(ascended, fractional_regions(blobs, count, self.rng, old))
        if ascended.blurred.preconditioned and _surest(known) < min(_MODEST * sigma, 0.5 * short):
            # Centres that nearly coincide may still part along an edge that runs between them.
            closer = replace(blobs, areas=_CLOSER**2 * blobs.areas)
            known += self._probed(ascended, fractional_regions(closer, _CLOSE_PROBES, self.rng))
        weak = _surest(known) < min(_WEAK * sigma, _PROGRESS * short)
        if not known or (weak and self.region_stalled(ascended.unproved)):
            return None
        best, *others = (valued.candidate.branch for valued in by_subtree(known, short))
        self.runners_up[:] = others[:_PROBES]
        return best

    def _most_fractional(self, blobs: Blobs | None) -> Branch | None:
        regions = fractional_regions(blobs, 1, self.rng) if blobs else []
        return regions[0].branch if regions else None

    def _probed(self, ascended: Ascended, candidates: list[Candidate]) -> list[Valued]:
        if not candidates:
            return []
        rises = ascended.blurred.probe([candidate.branch for candidate in candidates])
        probed = [Valued(*pair) for pair in zip(candidates, rises, strict=True)]
        self.values.learn(probed)
        return probed

    def from_master(self, master: Master, solution: MasterSolution, fallback: Branch | None) -> Branch | None:
        """A branch that cuts off the master's solution. `fallback` is the warm start's region."""
        seat = fractional_seat(self.subproblem, solution.shares)
        if not len(support := solution.support):
            return fallback or seat
        weights = solution.weights[support]
        pair: Branch | None = (
            fractional_pair(self.subproblem, master.partition, master.covers[support], weights) or seat
        )
        if pair and self.prefers_pairs():
            return pair
        # While the box binds, the master's solution is no cover, and the warm start's is the better guide.
        if solution.binding.any():
            return fallback or pair
        return self._most_fractional(self._blobs(master.centres[support], weights)) or pair or fallback

    def last_resort(self) -> Branch | None:
        """Rounding can leave a node open with nothing fractional."""
        return any_seat(self.subproblem) or any_pair(self.subproblem)

    def _blobs(self, centres: Floats, weights: Floats) -> Blobs | None:
        # Without a clustering the links may allow none, and only pairs can show that.
        if not self.with_regions or self.goal.incumbent.best is None:
            return None
        return self.heuristic.guide().blobs(centres, weights).merged()

    def prefers_pairs(self) -> bool:
        instance = self.subproblem.instance
        small = instance.n < _SMALL_CLUSTER * instance.k
        return small or regions_are_spent(self.subproblem) or self.region_stalled()

    def region_stalled(self, unproved: float = 0.0) -> bool:
        """Whether the last region closed little of the gap. `unproved` stands in for a bound."""
        risen, wanted = max(self.goal.proved(), unproved) - self.prospect, self.goal.cutoff - self.prospect
        return self.subproblem.after_region and risen < _PROGRESS * wanted


def _surest(regions: list[Valued]) -> float:
    """The most that one of them adds on both sides."""
    return max((float(valued.rises.min()) for valued in regions), default=-np.inf)

"""The best guess at a node's duals, which each stage takes and improves."""

from dataclasses import dataclass, field, replace

import numpy as np

from mssc_dist.incumbent.heuristic import Guide
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import NO_CUTS, Cuts, WarmStart
from mssc_dist.pricing.pricer import Prices
from mssc_dist.support.arrays import Floats

# The smoothing is μ over what a cluster is worth. The bound falls short by about twice that share.
_FIRST_SMOOTHING = 0.03
_MAX_RATIO = 1e15
_KIND_LIFT = 10.0


@dataclass(frozen=True, eq=False)
class Guess:
    """Duals, centres that gain about the most under them, that gain, and the smoothing that they suit.

    `sigma` is about what a cluster is worth, and `cluster_weights` the weight of each point's cluster.
    `pooled` says that the centres need no first pricing to fill them out.
    """

    duals: Floats
    multipliers: Floats
    centres: Floats
    gain: float
    smoothing: float
    sigma: float
    cluster_weights: Floats
    cuts: Cuts = NO_CUTS
    pooled: bool = False
    tolls: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def prices(self) -> Prices:
        return Prices(self.duals, self.multipliers, self.cuts, self.tolls)

    @property
    def suits_ascent(self) -> bool:
        """Whether one scale for all λ fits into single precision."""
        typical = self.typical
        return bool(max(typical.max(), np.abs(self.duals).max()) < _MAX_RATIO * typical.min())

    @property
    def typical(self) -> Floats:
        """The size of λ near each point."""
        return self.sigma / self.cluster_weights


def first_guess(subproblem: Subproblem, guide: Guide, warm: WarmStart | None) -> Guess:
    """The parent's duals; or those under which every cluster of the incumbent gains the same."""
    guess = _uncapped(subproblem, guide, warm)
    if warm:
        tolls = subproblem.unnamed(warm.tolls)
    else:
        tolls = subproblem.table.first_tolls(subproblem.instance.units * guess.duals)
    return replace(guess, duals=subproblem.capped(guess.duals, tolls), tolls=tolls)


def _uncapped(subproblem: Subproblem, guide: Guide, warm: WarmStart | None) -> Guess:
    labels = guide.homes(guide.labels[subproblem.representatives()], subproblem.positions)
    weights = np.maximum(guide.masses[labels], subproblem.instance.units)
    multipliers = np.zeros(len(subproblem.counts))
    if warm is None:
        # In many dimensions another cluster saves little, and larger duals would reach across clusters.
        gain = guide.sigma * min(1.0, max(0.25, 6 / subproblem.positions.shape[1]))
        distances = ((subproblem.positions - guide.centres[labels]) ** 2).sum(axis=1)
        duals = distances * (subproblem.instance.weights > 0) + gain / weights
        # Under a least size a cluster's gain can be negative. This keeps every ceiling above 0, for free.
        multipliers[: subproblem.kinds] = lift = _KIND_LIFT * guide.sigma * (subproblem.kinds > 0)
        gain += lift
        return Guess(duals, multipliers, guide.centres, gain, _FIRST_SMOOTHING, guide.sigma, weights)
    multipliers[: len(warm.multipliers)] = warm.multipliers
    return Guess(
        subproblem.restrict(warm.duals),
        multipliers,
        warm.centres,
        warm.gain,
        warm.smoothing,
        guide.sigma,
        weights,
        warm.cuts,
        # A region changes no point, so its parent's pool will do as it is.
        pooled=subproblem.after_region and subproblem.kinds < 2,
    )

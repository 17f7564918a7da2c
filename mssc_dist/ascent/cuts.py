"""Triple cuts for the warm start. They lift the bound everywhere, and a branch only in one place."""

import numpy as np

from mssc_dist.ascent.guess import Guess
from mssc_dist.ascent.offsets.balls import drawn_from
from mssc_dist.ascent.triples import separate
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Cuts
from mssc_dist.pricing.pricer import Pricer
from mssc_dist.support.arrays import Floats

# Columns drawn for each unit of a solution's weight.
_DRAWS = 128
# Strong violations choose their points first. Once there are cuts, hardly any is left.
_VIOLATIONS = (0.2, 0.08)
_LARGEST_SITE = 64
# A cut starts at this share of a typical wλ, or of μ if that is less. Below it, it gives up its points.
_SLIGHT, _SLIGHT_MU = 0.05, 0.5
# Cuts need the ascent to run on all points, which larger clusters make dear.
_MAX_CLUSTER = 2500


def allows_cuts(subproblem: Subproblem, pricer: Pricer) -> bool:
    """Cuts are priced on the root's own points, and without conflicts."""
    instance = subproblem.instance
    plain = instance is subproblem.root and not len(instance.conflicts)
    return plain and pricer.takes_cuts and instance.n < _MAX_CLUSTER * instance.k


def renewed(
    subproblem: Subproblem,
    guess: Guess,
    balls: Floats,
    columns: Floats,
    weights: Floats,
    rng: np.random.Generator,
) -> Cuts:
    """The cuts of `guess` that have a price, and new ones that this fractional solution violates.

    A column is a centre and its offset, and `balls` are those of `Variant`.
    """
    instance, cuts = subproblem.instance, guess.cuts
    slight = np.minimum(
        _SLIGHT * instance.weights * guess.typical, _SLIGHT_MU * guess.smoothing * guess.sigma
    )
    busy = cuts.prices > slight[cuts.triples].min(axis=1)
    taken = np.asarray(instance.residuals.any(axis=1) | (instance.weights == 0))
    taken[cuts.triples[busy]] = True
    drawn = drawn_from(columns, weights, _DRAWS * instance.k)
    # Runs of 2^j points are cells of a k-d tree.
    length = min(_LARGEST_SITE, 2 ** int(np.log2(max(4, instance.n / instance.k))))
    found = []
    for violation in _VIOLATIONS[1:] if busy.any() else _VIOLATIONS:
        sites = rng.permutation(-(-instance.n // length))
        found.append(separate(instance.points, balls, drawn, length, sites, violation * _DRAWS, taken))
    triples = np.concatenate(found)
    prices = slight[triples].min(axis=1)
    return Cuts(np.r_[cuts.triples[busy], triples], np.r_[cuts.prices[busy], prices])

"""New centres for the ascent, found at a tenth of the cost of exact pricing. The scout proves nothing."""

import math

import numpy as np

from mssc_dist.ascent.guess import Guess
from mssc_dist.ascent.scout_search import Gain, Wanted, scout_box
from mssc_dist.model.context import Context
from mssc_dist.model.instance import extent
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.pricing.cells import cover
from mssc_dist.pricing.pricer import Aim, Priced, Supports
from mssc_dist.support.arrays import Floats

# The most cluster radii that the points may span, for single precision, and lie from the origin.
_WIDEST, _FARTHEST = 1e6, 1e9
_POINTS_FOR_THREADS = 3000


def can_scout(subproblem: Subproblem, guess: Guess, supports: Supports) -> bool:
    """It knows the plane with regions and cuts, and no conflicts."""
    instance = subproblem.instance
    if instance.points.shape[1] != 2 or len(instance.conflicts) or not supports.cuts:
        return False
    if supports.climbs:
        return False
    corners, radius = extent(subproblem.positions), math.sqrt(guess.typical.min())
    return bool(
        np.ptp(corners, axis=0).max() < _WIDEST * radius and np.abs(corners).max() < _FARTHEST * radius
    )


class Scout:
    """It works in the ascent's units, where an average cluster has weight 1 and cost 1."""

    def __init__(self, subproblem: Subproblem, sigma: float, context: Context) -> None:
        instance = subproblem.instance
        self._regions, self._sigma, self._context = subproblem.regions, sigma, context
        weight = float(instance.weights.sum()) / instance.k
        self._area = sigma / weight
        zeros = np.zeros(instance.n)
        self._points = np.column_stack([zeros, instance.weights / weight, zeros, subproblem.positions])
        threads = context.team.size if instance.n >= _POINTS_FOR_THREADS else 1
        self._boxes = cover(instance, subproblem.regions, 2 * threads if threads > 1 else 1)
        self._grain = 2 * (instance.k / instance.n) ** 2
        self._room = 20_000 + 600 * instance.k

    def __call__(self, guess: Guess, aim: Aim, closing: float, depth: float) -> Priced:
        """Centres as pricing would find them, and lesser peaks up to `depth` below its threshold.

        The best gain is found to the aim's tolerance only while it may stay below `closing`.
        """
        points, cuts, sigma, unit = self._points, guess.cuts, self._sigma, self._area**-0.5
        points[:, 0] = guess.duals / self._area
        points[:, 2] = np.sqrt(points[:, 0])
        paid, active = cuts.prices > 0, guess.multipliers != 0
        if paid.any():
            plain, cut = np.ones(len(points), bool), cuts.triples[paid].ravel()
            plain[cut] = False
            points = points.take(np.concatenate([np.flatnonzero(plain), cut]), axis=0)
        regions = self._regions[active], guess.multipliers[active] / sigma
        gain = Gain(points, cuts.prices[paid] / sigma, *regions, unit)
        levels = [float(level / sigma) for level in (*aim, closing, depth)]
        wanted = Wanted._make([*levels, self._grain])
        # Each call looks at another grid.
        margins = self._context.rng.random((2, 2)) * [[-1], [1]] * 0.1 / unit

        def search(box: Floats) -> Floats:
            found = np.empty((self._room, 3))
            count = scout_box(gain, wanted, box + margins, found, self._context.halt)
            return found[:count]

        with self._context.effort.phase("pricing"):
            found = np.concatenate(self._context.team.map(search, self._boxes))
        return Priced(math.inf, found[:, :2].copy(), found[:, 2] * sigma, np.empty((len(found), 0), bool))

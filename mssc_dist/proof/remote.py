"""Items whose balls meet no other. A centre gains from one of them, or else from the rest alone."""

import math

import numpy as np

from mssc_dist.proof.items import Items
from mssc_dist.support.arrays import Bools, Floats, Ints

_SURE = 1 + 1e-9


def bound_gain(
    items: Items, remote: Ints, lower: Floats, upper: Floats, multipliers: Floats, stop: Bools
) -> float:
    """The most that a centre gains in the ball of a `remote` item. Infinite unless each lies apart.

    `lower` and `upper` (r, d) are the corners of the regions.
    """
    radii, best = np.sqrt(items.duals) * _SURE, 0.0
    blurs = (_SURE - 1) * np.abs(items.residuals).sum(axis=1)
    for item in remote:
        ways = (items.anchors - items.anchors[item]) + (items.residuals - items.residuals[item])
        apart = np.sqrt((ways**2).sum(axis=1)) > (radii + radii[item] + blurs + blurs[item]) * _SURE
        apart[item] = True
        if stop[0] or not (apart | (radii == 0)).all():
            return math.inf
        anchor, reach = items.anchors[item], (radii[item] + np.abs(items.residuals[item])) * _SURE
        near = ((lower - anchor <= reach) & (anchor - upper <= reach)).all(axis=1)
        gain = items.weights[item] * items.duals[item] + np.maximum(multipliers, 0.0) @ near
        best = max(best, float(gain))
    return best

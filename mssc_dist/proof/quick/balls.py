"""Items whose balls meet no other. A centre gains from one of them, or else from the rest alone."""

import math

import numpy as np

from mssc_dist.proof.core.gain import Region
from mssc_dist.proof.quick.items import Items
from mssc_dist.support.arrays import Bools, Ints

_SURE = 1 + 1e-9


def bound_gain(items: Items, remote: Ints, regions: list[Region], stop: Bools) -> float:
    """The most that a centre gains in the ball of a `remote` item. Infinite unless each lies apart."""
    lower, upper = (
        np.reshape([one[side] for one in regions], (-1, items.anchors.shape[1])) for side in (0, 1)
    )
    multipliers = np.array([multiplier for *_, multiplier in regions])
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

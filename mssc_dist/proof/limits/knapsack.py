"""The best set at a fixed centre, by the search on sets with all items in one place."""

import math

import numpy as np

from mssc_dist.model.limits import Limits
from mssc_dist.proof.limits import sets
from mssc_dist.proof.limits.limited_gain import load_blur
from mssc_dist.proof.limits.set_bounds import Goods
from mssc_dist.proof.limits.set_cuts import LeafCuts
from mssc_dist.support.arrays import Bools, Floats, Ints


def best_set(
    gains: Floats, limits: Limits, room: Floats, conflicts: Ints, absent: Ints, claimed: float, stop: Bools
) -> float:
    """`claimed`, if no set within `room` (2, 2) has a larger sum of `gains`; or else a larger bound."""
    n, none, blur = len(gains), np.empty(0), load_blur(limits)
    if not np.abs(gains).sum() < 1e270:
        return math.inf
    amounts, room = np.array([limits.counts, limits.loads], float), room * [[1, 1], [1 - blur, 1 + blur]]
    room[0, 1] = min(room[0, 1], amounts[0].sum())
    amounts[0, absent] = room[0, 1] + 1
    places, cuts = (
        np.zeros((n, 2)),
        LeafCuts(np.empty((0, 4), np.int64), none, np.zeros(n, np.int64), none, none),
    )
    goods = Goods.of((places, places, np.ones(n), gains), amounts, conflicts, cuts, boxes=True)
    return float(
        sets.bound_gain(goods, sets.Claim(room, np.zeros(2), np.zeros(2), claimed, False), math.inf, stop)
    )

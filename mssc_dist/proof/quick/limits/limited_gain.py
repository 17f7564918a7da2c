"""A ceiling on the gain at a leaf under limits, by the search that suits its clusters."""

import math

import numpy as np

from mssc_dist.model.limits import BOX_AXES
from mssc_dist.proof.core.arithmetic import Arithmetic
from mssc_dist.proof.core.gain import Gain, Limited
from mssc_dist.proof.quick.items import Items, clique_cover
from mssc_dist.proof.quick.limits import limited as large
from mssc_dist.proof.quick.limits import sets
from mssc_dist.proof.quick.limits.set_bounds import Goods
from mssc_dist.proof.quick.searches import by_cells, slabs
from mssc_dist.support.arrays import Bools, Floats, Ints


def bound_gain(
    gain: Gain, limited: Limited, limit: float, small: bool, measure: int, arithmetic: Arithmetic
) -> float:
    """Unless clusters are `small`, boxes come first, with a price on one `measure`: size (0) or load (1)."""
    merged, worths, (n, d) = gain.merged, gain.worths, gain.merged.anchors.shape
    # A smaller weight and a larger worth pay for the rounding of a merged item's weight and centroid.
    blurs = 4 * gain.error * (limited.amounts[:, 0] > 1)
    worths += blurs * (np.abs(worths) + merged.weights * merged.spreads.sum(axis=1))
    items = Items(*merged[:2], merged.weights * (1 - blurs), worths, *clique_cover(n, gain.conflicts))
    goods = Goods.of(items, limited, gain.conflicts, boxes=not small or bool(gain.regions) or d <= BOX_AXES)
    triples, best = None if small else _as_triples(limited, gain.conflicts), -math.inf
    regions = gain.regions + slabs(items.anchors, arithmetic)
    for ends, bonus in limited.kinds:
        # The searches waste no price on an end that is infinite.
        room = np.column_stack([ends[:, 0], np.where(ends[:, 1] < goods.amounts.sum(1), ends[:, 1], np.inf)])

        def search(lower: Floats, upper: Floats, threshold: float, stop: Bools, room: Floats = room) -> float:
            claim = sets.Claim(room, lower, upper, threshold, not gain.regions)
            if triples is None:
                return float(sets.bound_gain(goods, claim, math.inf, stop))
            return float(large.bound_gain(items, goods, measure, triples, claim, stop))

        found = by_cells(search, gain.hull, regions, limit - bonus, arithmetic, -math.inf)
        best = float(np.maximum(best, bonus + found))
    return best


def _as_triples(limited: Limited, conflicts: Ints) -> tuple[Ints, Ints, Floats] | None:
    """The items in no cut, and the cuts with their prices, if all are triples that meet nothing else."""
    if limited.zones or any(len(items) > 3 for items, _ in limited.odd_sets):
        return None
    triples = np.array([sorted(items) for items, _ in limited.odd_sets], np.int64).reshape(-1, 3)
    uses = np.bincount(triples.ravel(), minlength=len(limited.amounts))
    if uses.max() > 1 or uses[conflicts].any():
        return None
    return np.flatnonzero(uses == 0), triples, np.array([price for _, price in limited.odd_sets], np.float64)

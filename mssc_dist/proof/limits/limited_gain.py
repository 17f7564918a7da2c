"""A ceiling on the gain at a leaf under limits, by the search that suits its clusters."""

import math

import numpy as np

from mssc_dist.model.limits import BOX_AXES, Limits
from mssc_dist.proof import runs
from mssc_dist.proof.ceilings import Gain, Map, by_cells
from mssc_dist.proof.limits import limited, sets
from mssc_dist.proof.limits.set_bounds import Goods
from mssc_dist.proof.limits.set_cuts import LeafCuts
from mssc_dist.proof.matrices import Room
from mssc_dist.support.arrays import Bools, Floats, Ints

_ROUNDOFF = 2.0**-53


def load_blur(limits: Limits) -> float:
    """The relative rounding of a sum of loads, and of one of limits."""
    return 4 * _ROUNDOFF * (int(limits.counts.sum()) + 8)


def room_of(limits: Limits, k: int, weights: Floats, error: float) -> Room:
    """What any cluster with items can hold and weigh."""
    least, most = float(weights.min()), float(weights.sum())
    measures, ends = np.array([limits.counts, limits.loads]), limits.span(k, load_blur(limits))
    for amounts, (low, high) in zip(measures, ends, strict=True):
        if len(ratios := weights[amounts > 0] / amounts[amounts > 0]):
            least = max(least, float(low * ratios.min()))
            most = min(most, float(high * ratios.max() + weights[amounts == 0].sum()))
    return Room(measures, ends, (least * (1 - 2 * error), most * (1 + 2 * error)))


def on_a_line(gain: Gain, limits: Limits, k: int, stop: Bools) -> float | None:
    """At the root, the most that a run gains, if some best clustering consists of runs."""
    places, weights = gain.merged.anchors, gain.merged.weights
    if len(gain.conflicts) or np.ptp(weights) or np.ptp(places[:, 1:], axis=0).any():
        return None
    if (sizes := limits.run_sizes(k)) is None:
        return None
    order = np.argsort(places[:, 0], kind="stable")
    best = runs.bound_gain(places[order, 0], weights[0], (weights * gain.duals)[order], *sizes, stop)
    return float(best if limits.counted_kinds(k) else max(best, 0.0))


def _as_triples(cuts: LeafCuts, conflicts: Ints, n: int) -> tuple[Ints, Ints, Floats] | None:
    """The items in no cut, and the cuts with their prices, if all are triples that meet nothing else."""
    triples = np.ascontiguousarray(cuts.odd[:, :3])
    uses = np.bincount(triples.ravel(), minlength=n)
    if len(cuts.bonuses) or (cuts.odd[:, 3] < n).any() or uses.max() > 1 or uses[conflicts].any():
        return None
    return np.flatnonzero(uses == 0), triples, cuts.prices


def ceiling(
    gain: Gain,
    cuts: LeafCuts,
    limits: Limits,
    k: int,
    small: bool,
    bonuses: Floats,
    affordable: float,
    stop: Bools,
    share: Map,
) -> float:
    """`limits` are on the items, and `bonuses` the kinds' multipliers. A search ends at `affordable`."""
    merged, error = gain.merged, gain.error
    # A smaller weight and a larger worth pay for the rounding of a merged item's weight and centroid.
    worths = np.where(merged.weights > 0, merged.weights, 1.0) * gain.duals
    blurs = 4 * error * (limits.counts > 1)
    worths += blurs * (np.abs(worths) + merged.weights * merged.spreads.sum(axis=1))
    items = gain.items._replace(weights=merged.weights * (1 - blurs), duals=worths)
    boxes = not small or bool(gain.regions) or items.anchors.shape[1] <= BOX_AXES
    goods = Goods.of(items[:4], np.array([limits.counts, limits.loads]), gain.conflicts, cuts, boxes)
    triples, best = None if small else _as_triples(cuts, gain.conflicts, len(worths)), -math.inf
    for room, bonus in zip(limits.ranges(k, load_blur(limits)), bonuses.tolist() or [0.0], strict=True):

        def search(lower: Floats, upper: Floats, threshold: float, stop: Bools, room: Floats = room) -> float:
            claim = sets.Claim(room, lower, upper, threshold, not gain.regions)
            if triples is None:
                return float(sets.bound_gain(goods, claim, math.inf, stop))
            return float(limited.bound_gain(items, goods, int(limits.prices_loads(k)), triples, claim, stop))

        found = by_cells(
            search, items.anchors, gain.hull, gain.regions, affordable - bonus, stop, share, -math.inf
        )
        best = float(np.maximum(best, bonus + found))
    return best

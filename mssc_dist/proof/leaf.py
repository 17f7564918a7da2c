"""The lower bound that a leaf's duals prove. docs/certificates.md derives it, with its rounding."""

import math
from dataclasses import dataclass

import numpy as np

from mssc_dist.model.limits import Limits
from mssc_dist.model.witness import Tolls
from mssc_dist.proof.ceilings import Gain, Map, Region, ceiling
from mssc_dist.proof.certificate import Leaf, PairSplit, RegionSplit, SeatSplit
from mssc_dist.proof.core.tree import Path
from mssc_dist.proof.items import Items, Merged, clique_cover, components, merge
from mssc_dist.proof.limits import limited_gain, set_cuts
from mssc_dist.proof.limits.twins import kept_apart
from mssc_dist.proof.outlets import Rows, Terms, capped
from mssc_dist.support.arrays import Bools, Floats, Ints

ROUNDOFF = 2.0**-53
# Below this no sum can overflow, so the searches should never meet NaN. If one does, it proves nothing.
_LARGEST = 1e270


@dataclass(frozen=True, eq=False)
class Root:
    """Rows with weight in working units, the point of each, and the cannot-links between points.

    `error` bounds the relative rounding of a sum over rows, and `underflow` all that underflow can lose.
    Under `limits`, every row is here, with weight or not. With `outlets`, k and the limits are the free
    clusters'.
    """

    rows: Floats
    weights: Floats
    points: Ints
    conflicts: Ints
    k: int
    error: float
    underflow: float
    limits: Limits | None = None
    outlets: Terms | None = None


def leaf_bound(root: Root, leaf: Leaf, path: Path, target: float, stop: Bools, share: Map) -> float:
    """A bound on every clustering at the leaf: `target`, if the duals prove that much, or else less."""
    pairs = [(split.first, split.second, first) for split, first in path if isinstance(split, PairSplit)]
    decided = np.array(pairs, np.int64).reshape(-1, 3)
    owners = components(len(leaf.duals), decided[decided[:, 2] == 1, :2])
    apart = decided[decided[:, 2] == 0, :2]
    # An outlet can tell twins apart.
    if root.limits and len(apart) and not root.outlets:
        apart = kept_apart(root.rows, root.weights, root.limits, root.points, root.conflicts, decided)
    conflicts = owners[np.concatenate([root.conflicts, apart])]
    clashing = conflicts[conflicts[:, 0] == conflicts[:, 1], 0]
    if len(clashing) and not root.outlets:
        return target
    conflicts = conflicts[conflicts[:, 0] != conflicts[:, 1]]
    merged = merge(root.rows, root.weights, owners[root.points])
    duals = np.full(len(merged.weights), -np.inf)
    np.maximum.at(duals, owners, leaf.duals)
    limits, kinds = root.limits, root.limits.counted_kinds(root.k) if root.limits else []
    bonuses, units = leaf.multipliers[: len(kinds)], np.where(merged.weights > 0, merged.weights, 1.0)
    regions, counted = _regions(path, leaf.multipliers[len(kinds) :])
    cuts, prices = owners[leaf.triples[leaf.prices > 0]], leaf.prices[leaf.prices > 0]
    if limits or len(np.unique(cuts)) < cuts.size:
        cuts, prices = cuts[:0], prices[:0]
    on_items, on_sets = limits.merged(owners[root.points]) if limits else None, None
    if on_items and (leaf.witness is None or not merged.weights.all()):
        blur = limited_gain.load_blur(on_items)
        # Zones count on every row to be in a free cluster.
        usable = leaf.prices > 0 if root.outlets else slice(None)
        on_sets = set_cuts.decode(leaf.triples[usable], leaf.prices[usable], owners, on_items, root.k, blur)
        prices = on_sets.dues
    with np.errstate(over="ignore", invalid="ignore"):
        worths = np.concatenate([[merged.scatter], units * duals])
        if root.outlets:
            rows = Rows(root.rows, root.weights, owners[root.points])
            seats = _seats(path, owners, clashing, len(root.outlets.fixed))
            tolls = _renamed(leaf.tolls, owners)
            if not (np.abs(worths).sum() + tolls.values.sum() * _heft(on_items, root) < _LARGEST):
                return 0.0
            error = root.error + 4 * len(tolls.values) * ROUNDOFF
            rules = on_items, conflicts, seats, tolls
            worths = capped(root.outlets, rows, merged, worths[1:], root.k, *rules, error, stop)
            if worths.max() == np.inf:
                return target
        terms = np.concatenate([worths, counted, bonuses * kinds, -prices])
        size = float(np.abs(terms).sum() + root.k * np.abs(leaf.multipliers).sum())
    if not (size < _LARGEST and duals.max() < _LARGEST):
        return 0.0
    error = root.error + 2 * (len(leaf.multipliers) + len(prices) + 2 * len(leaf.tolls.values)) * ROUNDOFF
    base = float(terms.sum()) - error * size - root.underflow
    if root.k == 0:
        return 0.0 if stop[0] else min(target, max(0.0, base))
    scale = root.k * (1 + error)
    affordable = (base - min(target, size) - 16 * ROUNDOFF * size) / scale

    # A larger λ pays for the rounding of distances, and of a merged item's centroid.
    spread, gaining = merged.spreads.sum(axis=1), np.maximum(duals, 0)
    blurred = np.where((spread > 0) & (gaining > 0), 2 * error * (gaining + spread), 0)
    gaining += (2 * root.rows.shape[1] + 32) * ROUNDOFF * gaining + blurred
    items = Items(*merged[:3], gaining, *clique_cover(len(duals), conflicts))

    hull = _whole_hull(merged, error)
    gain = Gain(items, merged, duals, owners, conflicts, hull, regions, (cuts, prices), error)
    in_runs = None
    if on_items and not (path or root.outlets):
        in_runs = limited_gain.on_a_line(gain, on_items, root.k, stop)
    if in_runs is not None and not len(prices):
        best = float(bonuses.sum()) + in_runs
    elif limits and on_items and on_sets:
        small = limits.merged(root.points).small(root.k, root.rows.shape[1])
        best = limited_gain.ceiling(gain, on_sets, on_items, root.k, small, bonuses, affordable, stop, share)
    else:
        room = limited_gain.room_of(on_items, root.k, merged.weights, error) if on_items else None
        bonus = float(bonuses.max(initial=0.0))
        best = bonus + ceiling(gain, leaf.witness, root.k, room, affordable - bonus, stop, share)
    return (
        0.0
        if stop[0] or math.isnan(base - scale * best)
        else min(target, max(0.0, base - scale * max(best, 0.0)))
    )


def _seats(path: Path, owners: Ints, clashing: Ints, out: int) -> Ints:
    """Rows of (item, outlet, taken). An item that is in conflict with itself can only stay out."""
    seats = [(owners[one.point], one.outlet, first) for one, first in path if isinstance(one, SeatSplit)]
    return np.array(seats + [(item, out, True) for item in clashing], np.int64).reshape(-1, 3)


def _renamed(tolls: Tolls, owners: Ints) -> Tolls:
    names = tolls.names.copy()
    names[names[:, 1] >= 0, 1:] = owners[names[names[:, 1] >= 0, 1:]]
    return Tolls(names, np.maximum(tolls.values, 0.0))


def _heft(limits: Limits | None, root: Root) -> float:
    """More than all the amounts that a toll is paid on."""
    return len(root.rows) + (float(limits.loads.sum()) if limits else 0.0)


def _regions(path: Path, multipliers: Floats) -> tuple[list[Region], list[float]]:
    """The regions with their multipliers π, and π × count for each. A π of the wrong sign counts as 0."""
    regions, counted = [], []
    splits = [(split, first) for split, first in path if isinstance(split, RegionSplit)]
    for (split, at_most), multiplier in zip(splits, multipliers.tolist(), strict=True):
        if multiplier < 0 if at_most else multiplier > 0:
            regions.append((split.lower, split.upper, multiplier))
            counted.append(multiplier * (split.count if at_most else split.count + 1))
    return regions, counted


def _whole_hull(merged: Merged, error: float) -> tuple[Floats, Floats]:
    """In pieces, so that no copy of a large table is made."""
    n, d = merged.anchors.shape
    pieces = [slice(start, start + 1 + 2**16 // d) for start in range(0, n, 1 + 2**16 // d)]
    boxes = np.array(
        [
            _hull(merged.anchors[at], merged.residuals[at], error * np.sqrt(merged.spreads[at]))
            for at in pieces
        ]
    )
    return boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)


def _hull(anchors: Floats, residuals: Floats, blur: Floats) -> tuple[Floats, Floats]:
    """A closed box round the true centroids of the items, and so round every centre."""
    lower, upper = anchors.T.copy(), anchors.T.copy()
    moved = np.nonzero(blur)
    lower.T[moved] = np.nextafter(anchors[moved] + (residuals[moved] - blur[moved]), -np.inf)
    upper.T[moved] = np.nextafter(anchors[moved] + (residuals[moved] + blur[moved]), np.inf)
    return lower.min(axis=1), upper.max(axis=1)

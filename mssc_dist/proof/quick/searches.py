"""The searches without limits: which to run, on which axes, and in which cells."""

import math
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from mssc_dist.model.witness import Projection
from mssc_dist.proof.core.arithmetic import Arithmetic
from mssc_dist.proof.core.gain import NO_CUTS, Gain, Hull, Region, cells
from mssc_dist.proof.core.items import Merged, squares
from mssc_dist.proof.exact.algebra import exact
from mssc_dist.proof.exact.arithmetic import Rational
from mssc_dist.proof.flaws import NotCovered
from mssc_dist.proof.quick import boxes, cylinders, rotation, spectrum, subsets
from mssc_dist.proof.quick.corners.prepare import searcher
from mssc_dist.proof.quick.items import ROUNDOFF, Items, clique_cover, items_of
from mssc_dist.support.arrays import Bools, Floats

_SHARED_FROM = 4000
_UNEVEN = 1e20
# A ball whose radius is below this share of its coordinates can be too small for corners.
_NARROW = 1e-5
# Nothing can stop the eigensolver.
_MAX_ROTATION = 2000
_NO_CONFLICTS = np.empty((0, 2), np.int64)

# Given a cell's corners and a threshold, it returns the threshold if no gain there exceeds it, or else more.
Search = Callable[[Floats, Floats, float, Bools], float]


def without_witness(gain: Gain, limit: float, arithmetic: Arithmetic) -> float:
    items, stop = items_of(gain), arithmetic.stop
    if not gain.regions and spectrum.suits(items, gain.k) and spectrum.bound_gain(items, gain.k) <= limit:
        return limit
    if len(gain.cuts[0]):
        return _under_cuts(replace(gain, conflicts=_NO_CONFLICTS), items, limit, arithmetic)
    by_subsets = not gain.regions and subsets.suits(items, limit)
    if by_subsets and items.anchors.shape[1] >= 4:
        best = _race(items, *gain.hull, max(0.0, limit), stop)
    else:
        regions = gain.regions + slabs(items.anchors, arithmetic)
        best = by_cells(partial(boxes.bound_gain, items), gain.hull, regions, limit, arithmetic)
    if by_subsets and best > limit > 0 and items.weights.max() > _UNEVEN * items.weights.min():
        # A heavy item's ball can be narrower than any box.
        best = min(best, subsets.bound_gain(items, limit, stop))
    return best


def _under_cuts(gain: Gain, items: Items, limit: float, arithmetic: Arithmetic) -> float:
    """Corners round each centroid to a float. If that may be why they fall short, exact boxes decide."""
    best = by_corners(gain, np.empty(0), limit, arithmetic)
    if best <= limit or not ((items.duals > 0) & (items.duals < _NARROW**2 * squares(items.anchors))).any():
        return best
    in_fractions = replace(
        gain,
        merged=Merged.single(exact(items.anchors) + exact(items.residuals), exact(items.weights)),
        duals=exact(items.duals),
        hull=(exact(gain.hull[0]), exact(gain.hull[1])),
        regions=[(lower, upper, Fraction(multiplier)) for lower, upper, multiplier in gain.regions],
        cuts=(gain.cuts[0], exact(gain.cuts[1])),
    )
    try:
        return min(best, float(Rational(arithmetic.stop).by_boxes(in_fractions, Fraction(limit))))
    except NotCovered:
        return best


def by_corners(gain: Gain, axes: Floats, limit: float, arithmetic: Arithmetic) -> float:
    """On these `axes`, or with none, on the items' own."""
    items, (lower, upper) = items_of(gain), gain.hull
    if axes.size:
        offsets, blur = rotation.centred(items)
        places = offsets @ rotation.contraction(axes)
        hull = places.min(axis=0), places.max(axis=0)
    else:
        places = items.anchors + items.residuals
        blur = ROUNDOFF * np.abs(places).sum(axis=1) * items.residuals.any(axis=1)
        hull = np.minimum(lower, places.min(axis=0)), np.maximum(upper, places.max(axis=0))
    edges = [side for region in gain.regions for side in region[:2]]
    moved = rotation.moved(items, places, items.duals, blur)
    search = searcher(moved, gain.conflicts, gain.cuts, edges, gain.error)
    return by_cells(search, hull, gain.regions or _halves(places, arithmetic), limit, arithmetic)


def by_cylinders(items: Items, threshold: float, stop: Bools) -> float:
    if items.anchors.shape[1] > _MAX_ROTATION:
        return math.inf
    offsets, blur = rotation.centred(items)
    places = offsets @ rotation.contraction(rotation.principal_axes(offsets, items.weights)[1])
    return cylinders.bound_gain(rotation.moved(items, places, items.duals, blur), threshold, stop)


def by_projection(gain: Gain, witness: Projection, arithmetic: Arithmetic) -> float:
    """Each λ is split into a part for the leading axes, and a part for the others."""
    items = items_of(gain)
    offsets, blur = rotation.centred(items)
    places, head = offsets @ rotation.contraction(witness.axes), witness.head
    duals, best = np.zeros(len(blur)), 0.0
    if head:
        np.maximum.at(duals, gain.owners, witness.duals)
        duals = np.minimum(duals, items.duals)
        leading = rotation.moved(items, places[:, :head], duals, blur)
        hull = leading.anchors.min(axis=0), leading.anchors.max(axis=0)
        leading = Items(*leading[:4], *clique_cover(len(duals), _NO_CONFLICTS))
        search: Search = partial(boxes.bound_gain, leading)
        if head > 2:
            search = searcher(leading, _NO_CONFLICTS, NO_CUTS, [], (4 * len(duals) + head + 64) * ROUNDOFF)
        best = by_cells(search, hull, slabs(leading.anchors, arithmetic), witness.level, arithmetic)
    return best + spectrum.bound_projected(places[:, head:], blur, items.weights, items.duals - duals)


def by_cells(
    search: Search,
    hull: Hull,
    regions: list[Region],
    limit: float,
    arithmetic: Arithmetic,
    floor: float = 0.0,
) -> float:
    """`floor` is what a cluster can always gain."""

    def best_in(cell: Region) -> float:
        lower, upper, earned = cell
        threshold = float(max(floor, limit - earned))
        return float(earned + search(np.array(lower), np.array(upper), threshold, arithmetic.stop))

    # Python's max would pass over a NaN.
    return float(np.max(list(arithmetic.share(best_in, cells(hull, regions, arithmetic.tick)))))


def slabs(places: Floats, arithmetic: Arithmetic) -> list[Region]:
    """Eighths of the widest axis, which cut a large search into pieces for the threads."""
    if arithmetic.share is map or len(places) < _SHARED_FROM:
        return []
    sample = places[:: len(places) // 500]
    axis, step = int(sample.std(axis=0).argmax()), len(sample) // 8
    return [_below(edge, axis, places.shape[1]) for edge in np.sort(sample[:, axis])[step::step][:7]]


def _halves(places: Floats, arithmetic: Arithmetic) -> list[Region]:
    """Likewise, halves of the four widest axes."""
    sample = places[:: 1 + len(places) // 500]
    widest = [] if arithmetic.share is map else np.argsort(-sample.std(axis=0))[:4].tolist()
    return [_below(sample[:, axis].mean(), axis, places.shape[1]) for axis in widest]


def _below(edge: float, axis: int, d: int) -> Region:
    """A half-space with no multiplier."""
    return [-math.inf] * d, [float(edge) if other == axis else math.inf for other in range(d)], 0.0


def _race(items: Items, lower: Floats, upper: Floats, threshold: float, stop: Bools) -> float:
    """Either search can be a million times slower than the other, so run both until one ends."""
    over = np.zeros(1, bool)
    with ThreadPoolExecutor(2) as pool:
        try:
            searches = [
                pool.submit(boxes.bound_gain, items, lower, upper, threshold, over),
                pool.submit(subsets.bound_gain, items, threshold, over),
            ]
            while not stop[0] and not wait(searches, 0.05, FIRST_COMPLETED).done:
                pass
        finally:
            over[0] = True
    return min(search.result() for search in searches)

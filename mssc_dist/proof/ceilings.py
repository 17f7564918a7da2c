"""A ceiling on the gain at a leaf, by the search or the argument that its witness names."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mssc_dist.model.witness import Blocks, Corners, Factored, Projection, Remote, Witness
from mssc_dist.proof import boxes, cylinders, factored, matrices, remote, rotation, spectrum, subsets, triples
from mssc_dist.proof.corners.prepare import searcher
from mssc_dist.proof.items import Items, Merged, clique_cover
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.blas import serial_blas

_SHARED_FROM = 4000
_UNEVEN = 1e20
# Nothing can stop the eigensolver.
_MAX_ROTATION = 2000

Region = tuple[tuple[float, ...], tuple[float, ...], float]
Map = Callable[[Callable[[Any], float], Iterable[Any]], Iterable[float]]


class Gain(NamedTuple):
    """A leaf's gain. `items` have λ that allow for rounding, and `duals` are as given for the `merged` rows.

    `owners` maps each point of the root to its item, and `hull` holds every centre.
    """

    items: Items
    merged: Merged
    duals: Floats
    owners: Ints
    conflicts: Ints
    hull: tuple[Floats, Floats]
    regions: list[Region]
    cuts: tuple[Ints, Floats]
    error: float


def ceiling(
    gain: Gain,
    witness: Witness | None,
    k: int,
    room: matrices.Room | None,
    affordable: float,
    stop: Bools,
    share: Map,
) -> float:
    """A search ends once it has shown `affordable`. Only blocks make use of the `room`."""
    items = gain.items
    if witness is None:
        return _by_search(items, gain.hull, gain.regions, gain.cuts, k, affordable, stop, share)
    if isinstance(witness, Remote):
        return _with_remote(gain, witness, k, affordable, stop, share)
    if isinstance(witness, Corners) and not witness.axes.size:
        return _by_corners(gain, None, affordable, stop, share)
    # The other witnesses know no regions, so a centre is given all that those could add.
    bonus = sum(max(0.0, multiplier) for *_, multiplier in gain.regions)
    with serial_blas():
        if isinstance(witness, Blocks):
            return bonus + matrices.bound_gain(
                gain.merged,
                gain.duals,
                gain.conflicts,
                gain.owners,
                witness,
                room,
                gain.error,
                stop,
                share,
            )
        if isinstance(witness, Corners):
            return bonus + _by_corners(
                gain._replace(regions=[]), witness.axes, affordable - bonus, stop, share
            )
        if isinstance(witness, Factored):
            return bonus + factored.bound_gain(items, gain.owners, witness, stop, share)
        if isinstance(witness, Projection):
            return bonus + _by_projection(items, gain.owners, witness, stop, share)
        return bonus + _by_cylinders(items, max(0.0, affordable - bonus), stop)


def _with_remote(gain: Gain, witness: Remote, k: int, affordable: float, stop: Bools, share: Map) -> float:
    kept, d = np.ones(len(gain.duals), bool), gain.items.anchors.shape[1]
    kept[gain.owners[witness.points]] = False
    lower, upper = (np.reshape([region[side] for region in gain.regions], (-1, d)) for side in (0, 1))
    multipliers = np.array([region[2] for region in gain.regions])
    alone = remote.bound_gain(gain.items, np.flatnonzero(~kept), lower, upper, multipliers, stop) * (
        1 + gain.error
    )
    if not kept.any():
        return math.inf
    # Leaving out a conflict or a cut only raises the gain.
    names, (cuts, prices) = np.maximum(np.cumsum(kept) - 1, 0), gain.cuts
    conflicts, whole = names[gain.conflicts[kept[gain.conflicts].all(axis=1)]], kept[cuts].all(axis=1)
    anchors, residuals, weights, spreads = (column[kept] for column in gain.merged[:4])
    items = Items(anchors, residuals, weights, gain.items.duals[kept], *clique_cover(len(weights), conflicts))
    merged = Merged(anchors, residuals, weights, spreads, gain.merged.scatter)
    # Without regions, no centre outside the hull of the rest does better than one inside.
    sides = gain.hull if gain.regions else _box_round(merged, gain.error)
    terms = (
        gain.duals[kept],
        names[gain.owners],
        conflicts,
        sides,
        gain.regions,
        (names[cuts[whole]], prices[whole]),
    )
    rest = ceiling(
        Gain(items, merged, *terms, gain.error),
        witness.rest,
        max(1, k - int((~kept).sum())),
        None,
        affordable,
        stop,
        share,
    )
    return float(np.maximum(alone, rest))


def _box_round(merged: Merged, error: float) -> tuple[Floats, Floats]:
    places, blur = merged.anchors + merged.residuals, 2 * error * np.sqrt(merged.spreads)
    pad = np.where(blur > 0, blur + 2 * np.abs(np.spacing(places)), 0.0)
    return (places - pad).min(axis=0), (places + pad).max(axis=0)


def _by_corners(gain: Gain, axes: Floats | None, affordable: float, stop: Bools, share: Map) -> float:
    items, (lower, upper) = gain.items, gain.hull
    if axes is None:
        places = items.anchors + items.residuals
        blur = 2.0**-53 * np.abs(places).sum(axis=1) * items.residuals.any(axis=1)
        lower, upper = np.minimum(lower, places.min(axis=0)), np.maximum(upper, places.max(axis=0))
    else:
        offsets, blur = rotation.centred(items)
        places = offsets @ rotation.contraction(axes)
        lower, upper = places.min(axis=0), places.max(axis=0)
    edges = [side for region in gain.regions for side in region[:2]]
    search = searcher(
        rotation.moved(items, places, items.duals, blur), gain.conflicts, gain.cuts, edges, gain.error
    )
    halves = [] if share is map or gain.regions else _halves(places)
    return by_cells(search, places[:0], (lower, upper), gain.regions + halves, affordable, stop, share)


def _halves(places: Floats) -> list[Region]:
    """Half-spaces with no multiplier on the widest axes, which give the threads enough pieces."""
    d, sample = places.shape[1], places[:: 1 + len(places) // 500]
    edges = [
        np.where(np.arange(d) == axis, sample[:, axis].mean(), np.inf)
        for axis in np.argsort(-sample.std(axis=0))[:4]
    ]
    return [((-np.inf,) * d, tuple(edge), 0.0) for edge in edges]


def _by_search(
    items: Items,
    hull: tuple[Floats, Floats],
    regions: list[Region],
    cuts: tuple[Ints, Floats],
    k: int,
    affordable: float,
    stop: Bools,
    share: Map,
) -> float:
    """A bound on the gain that needs no witness."""
    search = partial(boxes.bound_gain, items)
    if len(cuts[0]):
        search = partial(triples.bound_gain, items, *triples.bundle(len(items.duals), *cuts))
    by_sets = not regions and not len(cuts[0]) and subsets.suits(items, affordable)
    if not regions and spectrum.suits(items, k) and spectrum.bound_gain(items, k) <= affordable:
        return affordable
    if by_sets and items.anchors.shape[1] >= 4:
        best = _race(items, *hull, max(0.0, affordable), stop)
    else:
        best = by_cells(search, items.anchors, hull, regions, affordable, stop, share)
    if by_sets and best > affordable > 0 and items.weights.max() > _UNEVEN * items.weights.min():
        # A heavy item's ball can be narrower than any box.
        best = min(best, subsets.bound_gain(items, affordable, stop))
    return best


def by_cells(
    search: Callable[[Floats, Floats, float, Bools], float],
    anchors: Floats,
    hull: tuple[Floats, Floats],
    regions: list[Region],
    affordable: float,
    stop: Bools,
    share: Map,
    floor: float = 0.0,
) -> float:
    """`floor` is what a cluster can always gain."""

    def best_in(cell: Region) -> float:
        threshold = max(floor, affordable - cell[2])
        return cell[2] + search(np.array(cell[0]), np.array(cell[1]), threshold, stop)

    if share is not map and len(anchors) >= _SHARED_FROM:
        regions = regions + _slabs(anchors)
    # Python's max would pass over a NaN.
    return float(np.max(list(share(best_in, _cells(*hull, regions, stop))) or math.inf))


def _by_cylinders(items: Items, threshold: float, stop: Bools) -> float:
    if items.anchors.shape[1] > _MAX_ROTATION:
        return math.inf
    offsets, blur = rotation.centred(items)
    places = offsets @ rotation.contraction(rotation.principal_axes(offsets, items.weights)[1])
    return cylinders.bound_gain(rotation.moved(items, places, items.duals, blur), threshold, stop)


def _by_projection(items: Items, owners: Ints, witness: Projection, stop: Bools, share: Map) -> float:
    """Each λ is split into a part for the leading axes, and a part for the others."""
    offsets, blur = rotation.centred(items)
    places, head = offsets @ rotation.contraction(witness.axes), witness.head
    duals, best = np.zeros(len(blur)), 0.0
    if head:
        np.maximum.at(duals, owners, witness.duals)
        duals = np.minimum(duals, items.duals)
        leading = rotation.moved(items, places[:, :head], duals, blur)
        hull = leading.anchors.min(axis=0), leading.anchors.max(axis=0)
        free, no_cuts = np.empty((0, 2), np.int64), (np.empty((0, 3), np.int64), np.empty(0))
        leading = Items(*leading[:4], *clique_cover(len(duals), free))
        error = (4 * len(duals) + head + 64) * 2.0**-53
        search = (
            partial(boxes.bound_gain, leading) if head <= 2 else searcher(leading, free, no_cuts, [], error)
        )
        best = by_cells(search, leading.anchors, hull, [], witness.level, stop, share)
    return best + spectrum.bound_projected(places[:, head:], blur, items.weights, items.duals - duals)


def _slabs(anchors: Floats) -> list[Region]:
    """Half-spaces with no multiplier, which only cut the search into pieces for the threads."""
    sample, d = anchors[:: len(anchors) // 500], anchors.shape[1]
    axis = int(sample.std(axis=0).argmax())
    edges = np.sort(sample[:, axis])[len(sample) // 8 :: len(sample) // 8][:7].tolist()
    return [((-np.inf,) * d, tuple(np.where(np.arange(d) == axis, edge, np.inf)), 0.0) for edge in edges]


def _cells(lower: Floats, upper: Floats, regions: list[Region], stop: Bools) -> Iterator[Region]:
    """Cut a closed box into cells that no region's edge crosses, each with the sum of its regions' π.

    Cells are half-open like regions, and are yielded closed.
    """
    stack = [(lower.tolist(), np.nextafter(upper, np.inf).tolist(), 0, 0.0)]
    while stack and not stop[0]:
        low, high, index, bonus = stack.pop()
        if index == len(regions):
            yield tuple(low), tuple(np.minimum(high, upper)), bonus
            continue
        start, end, multiplier = regions[index]
        if any(max(a, c) >= min(b, e) for a, b, c, e in zip(low, high, start, end, strict=True)):
            stack.append((low, high, index + 1, bonus))
            continue
        low, high = low.copy(), high.copy()
        for axis in range(len(low)):
            if low[axis] < start[axis]:
                stack.append((low.copy(), [*high[:axis], start[axis], *high[axis + 1 :]], index + 1, bonus))
                low[axis] = start[axis]
            if end[axis] < high[axis]:
                stack.append(([*low[:axis], end[axis], *low[axis + 1 :]], high.copy(), index + 1, bonus))
                high[axis] = end[axis]
        stack.append((low, high, index + 1, bonus + multiplier))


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

"""The lower bound that a leaf's duals prove. docs/certificates.md derives it, with its rounding."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mssc_dist.model.limits import Limits
from mssc_dist.model.witness import Blocks, Projection
from mssc_dist.proof import boxes, cylinders, limited, matrices, rotation, spectrum, subsets, triples
from mssc_dist.proof.certificate import Leaf, PairSplit, RegionSplit
from mssc_dist.proof.items import Items, clique_cover, components, merge
from mssc_dist.proof.outline import Path
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.blas import serial_blas

ROUNDOFF = 2.0**-53
# Below this no sum can overflow, so the searches should never meet NaN. If one does, it proves nothing.
_LARGEST = 1e270
_SHARED_FROM = 4000
_UNEVEN = 1e20
# Nothing can stop the eigensolver.
_MAX_ROTATION = 2000

Region = tuple[tuple[float, ...], tuple[float, ...], float]
Map = Callable[[Callable[[Any], float], Iterable[Any]], Iterable[float]]


@dataclass(frozen=True, eq=False)
class Root:
    """Rows with weight in working units, the point of each, and the cannot-links between points.

    `error` bounds the relative rounding of a sum over rows, and `underflow` all that underflow can lose.
    Under `limits`, every row is here, with weight or not.
    """

    rows: Floats
    weights: Floats
    points: Ints
    conflicts: Ints
    k: int
    error: float
    underflow: float
    limits: Limits | None = None


def leaf_bound(root: Root, leaf: Leaf, path: Path, target: float, stop: Bools, share: Map) -> float:
    """A bound on every clustering at the leaf: `target`, if the duals prove that much, or else less."""
    pairs = [(split.first, split.second, first) for split, first in path if isinstance(split, PairSplit)]
    decided = np.array(pairs, np.int64).reshape(-1, 3)
    owners = components(len(leaf.duals), decided[decided[:, 2] == 1, :2])
    conflicts = owners[np.concatenate([root.conflicts, decided[decided[:, 2] == 0, :2]])]
    if (conflicts[:, 0] == conflicts[:, 1]).any():
        return target
    merged = merge(root.rows, root.weights, owners[root.points])
    duals = np.full(len(merged.weights), -np.inf)
    np.maximum.at(duals, owners, leaf.duals)
    limits, kinds = root.limits, root.limits.counted_kinds(root.k) if root.limits else []
    bonuses, units = leaf.multipliers[: len(kinds)], np.where(merged.weights > 0, merged.weights, 1.0)
    regions, counted = _regions(path, leaf.multipliers[len(kinds) :])
    cuts, prices = owners[leaf.triples[leaf.prices > 0]], leaf.prices[leaf.prices > 0]
    if len(np.unique(cuts)) < cuts.size:
        cuts, prices = cuts[:0], prices[:0]
    with np.errstate(over="ignore", invalid="ignore"):
        terms = np.concatenate([[merged.scatter], units * duals, counted, bonuses * kinds, -prices])
        size = float(np.abs(terms).sum() + root.k * np.abs(leaf.multipliers).sum())
    if not (size < _LARGEST and duals.max() < _LARGEST):
        return 0.0
    error = root.error + 2 * (len(leaf.multipliers) + len(prices)) * ROUNDOFF
    base = float(terms.sum()) - error * size - root.underflow
    scale = root.k * (1 + error)
    affordable = (base - min(target, size) - 16 * ROUNDOFF * size) / scale

    # A larger λ pays for the rounding of distances, and of a merged item's centroid.
    spread, gaining = merged.spreads.sum(axis=1), np.maximum(duals, 0)
    blurred = np.where((spread > 0) & (gaining > 0), 2 * error * (gaining + spread), 0)
    gaining += (2 * root.rows.shape[1] + 32) * ROUNDOFF * gaining + blurred
    items = Items(*merged[:3], gaining, *clique_cover(len(duals), conflicts))

    hull = _hull(merged.anchors, merged.residuals, error * np.sqrt(merged.spreads))
    load = limited.Load.of(limits, owners[root.points], root.k, error) if limits else None
    if load and (leaf.witness is None or not merged.weights.all()):
        # A smaller weight and a larger worth pay for the rounding of a merged item's weight and centroid.
        worths = units * duals + 4 * error * (units * np.abs(duals) + merged.weights * spread) * (spread > 0)
        items = items._replace(weights=merged.weights * (1 - 4 * error * (spread > 0)), duals=worths)
        best = -math.inf
        for room, bonus in zip(load.rooms, bonuses.tolist() or [0.0], strict=True):
            search = partial(limited.bound_gain, items, load.amounts, room)
            found = _by_boxes(
                search, items.anchors, hull, regions, affordable - bonus, stop, share, floor=-math.inf
            )
            best = float(np.maximum(best, bonus + found))
    elif leaf.witness is None:
        best = _by_search(items, hull, regions, (cuts, prices), root.k, affordable, stop, share)
    else:
        # A witness knows no regions and no cuts, so a centre is given all that those could add.
        bonus = sum(max(0.0, multiplier) for *_, multiplier in regions) + bonuses.max(initial=0.0)
        with serial_blas():
            if isinstance(leaf.witness, Blocks):
                best = matrices.bound_gain(
                    merged,
                    duals,
                    conflicts,
                    owners,
                    leaf.witness,
                    load.weight_range(merged.weights) if load else None,
                    error,
                    stop,
                    share,
                )
            elif isinstance(leaf.witness, Projection):
                best = _by_projection(items, owners, leaf.witness, stop, share)
            else:
                best = _by_cylinders(items, max(0.0, affordable - bonus), stop)
        best += bonus
    return (
        0.0
        if stop[0] or math.isnan(base - scale * best)
        else min(target, max(0.0, base - scale * max(best, 0.0)))
    )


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
        best = _by_boxes(search, items.anchors, hull, regions, affordable, stop, share)
    if by_sets and best > affordable > 0 and items.weights.max() > _UNEVEN * items.weights.min():
        # A heavy item's ball can be narrower than any box.
        best = min(best, subsets.bound_gain(items, affordable, stop))
    return best


def _by_boxes(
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
        search = partial(
            boxes.bound_gain, Items(*leading[:4], *clique_cover(len(duals), np.empty((0, 2), int)))
        )
        best = _by_boxes(search, leading.anchors, hull, [], witness.level, stop, share)
    return best + spectrum.bound_projected(places[:, head:], blur, items.weights, items.duals - duals)


def _regions(path: Path, multipliers: Floats) -> tuple[list[Region], list[float]]:
    """The regions with their multipliers π, and π × count for each. A π of the wrong sign counts as 0."""
    regions, counted = [], []
    splits = [(split, first) for split, first in path if isinstance(split, RegionSplit)]
    for (split, at_most), multiplier in zip(splits, multipliers.tolist(), strict=True):
        if multiplier < 0 if at_most else multiplier > 0:
            regions.append((split.lower, split.upper, multiplier))
            counted.append(multiplier * (split.count if at_most else split.count + 1))
    return regions, counted


def _hull(anchors: Floats, residuals: Floats, blur: Floats) -> tuple[Floats, Floats]:
    """A closed box round the true centroids of the items, and so round every centre."""
    lower, upper = anchors.T.copy(), anchors.T.copy()
    moved = np.nonzero(blur)
    lower.T[moved] = np.nextafter(anchors[moved] + (residuals[moved] - blur[moved]), -np.inf)
    upper.T[moved] = np.nextafter(anchors[moved] + (residuals[moved] + blur[moved]), np.inf)
    return lower.min(axis=1), upper.max(axis=1)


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

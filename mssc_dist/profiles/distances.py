"""Distances as people mean them: kilometres along the globe, or else the units that were clustered."""

from collections.abc import Iterator

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.io.names import axis
from mssc_dist.result import Result
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.earth import RADIUS_KM, to_degrees, to_kilometres

_BLOCK_VALUES = 2**17
_SCALED_UNITS = {"standard": "standard deviations", "minmax": "column ranges"}


def unit(dataset: Dataset) -> str:
    """Empty for the table's own units."""
    return "km" if dataset.geographic else _SCALED_UNITS[dataset.scaling.method] if dataset.scaling else ""


def is_spatial(dataset: Dataset) -> bool:
    """Whether the columns are the axes of a map or of space, which share a unit and mean little alone."""
    return bool(dataset.geographic or dataset.xy or all(map(axis, dataset.axes)))


def solved_centres(result: Result) -> Floats:
    """In the units of the dataset's points."""
    return result.centers if result.centers_scaled is None else result.centers_scaled


def sites(dataset: Dataset, result: Result) -> Floats:
    """What distances are measured to. A mean of places lies below the surface, and a depot on it."""
    return to_kilometres(to_degrees(result.centers)) if dataset.geographic else solved_centres(result)


def lengths(dataset: Dataset, squares: Floats) -> Floats:
    """Distances, from the squares of straight ones."""
    chords = np.sqrt(squares)
    return (
        2 * RADIUS_KM * np.arcsin(np.minimum(chords / (2 * RADIUS_KM), 1)) if dataset.geographic else chords
    )


def blocks(count: int, width: int) -> Iterator[slice]:
    step = max(1, _BLOCK_VALUES // width)
    return (slice(start, start + step) for start in range(0, count, step))


def squares_to(points: Floats, centres: Floats, labels: Ints) -> Floats:
    """The squared distance of each point to the centre that its label names."""
    squares = np.empty(len(points))
    for rows in blocks(*points.shape):
        apart = points[rows] - centres.take(labels[rows], axis=0)
        squares[rows] = np.einsum("ij,ij->i", apart, apart)
    return squares


def nearest_other(points: Floats, centres: Floats, labels: Ints) -> Ints:
    """For each point, the nearest centre but its own. A point with the label -1 has none of its own."""
    from scipy.spatial import KDTree

    k, d = centres.shape
    # A tree visits about 2^d leaves of 16 centres.
    if k > 32 * 2 ** min(d, 20):
        first, second = KDTree(centres).query(points, 2)[1].T
        return np.where(first == labels, second, first)
    middle = centres.mean(axis=0)
    centred, others = centres - middle, np.empty(len(points), np.int64)
    norms, across = (centred**2).sum(axis=1), -2 * centred.T
    for rows in blocks(len(points), min(max(k, d), 1024)):
        block = points[rows] - middle
        scores = block @ across
        scores += norms
        best, least = _least_other(scores, labels[rows])
        # Products are quick, but lose the digits of a distance that is small beside the data's extent.
        own = np.einsum("ij,ij->i", block, block)
        if len(blurred := np.flatnonzero(least + own < 1e-7 * (own + norms.max()))):
            best[blurred] = _least_other(pair_squares(points[rows][blurred], centres), labels[rows][blurred])[
                0
            ]
        others[rows] = best
    return others


def pair_squares(some: Floats, others: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(some, others, "sqeuclidean"))


def _least_other(scores: Floats, labels: Ints) -> tuple[Ints, Floats]:
    inside = np.flatnonzero(labels >= 0)
    scores[inside, labels[inside]] = np.inf
    best = scores.argmin(axis=1)
    return best, scores[np.arange(len(best)), best]

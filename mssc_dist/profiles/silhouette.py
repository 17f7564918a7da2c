"""Rousseeuw's silhouette, for choosing k."""

from collections.abc import Sequence

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.profiles.distances import lengths, pair_squares
from mssc_dist.result import Result
from mssc_dist.support.arrays import Floats, Ints

_MAX_ROWS, _MAX_TERMS = 3000, 10**9


def sample(dataset: Dataset) -> Ints:
    """The points that the silhouette goes by. It takes every pair of them, so a large table is sampled."""
    n, d = dataset.points.shape
    count = min(_MAX_ROWS, int((_MAX_TERMS / d) ** 0.5))
    return np.arange(n) if n <= count else np.sort(np.random.default_rng(0).choice(n, count, replace=False))


def silhouettes(dataset: Dataset, results: Sequence[Result]) -> list[float | None]:
    """The mean over the rows that are in a cluster, whatever their weights. None without two clusters."""
    rows = sample(dataset)
    distances = lengths(dataset, pair_squares(dataset.points[rows], dataset.points[rows]))
    return [_mean(distances, result.labels[rows]) if len(result.labels) else None for result in results]


def _mean(distances: Floats, labels: Ints) -> float | None:
    from scipy.sparse import csr_array

    inside = np.flatnonzero(labels >= 0)
    _, own, sizes = np.unique(labels[inside], return_inverse=True, return_counts=True)
    if len(sizes) < 2:
        return None
    members = csr_array((np.ones(len(inside)), (own, inside)), (len(sizes), len(labels)))
    sums, each = (members @ distances)[:, inside], np.arange(len(inside))
    within = sums[own, each] / np.maximum(sizes[own] - 1, 1)
    sums[own, each] = np.inf
    beside = (sums / sizes[:, None]).min(axis=0)
    larger = np.maximum(within, beside)
    counted = (sizes[own] > 1) & (larger > 0)
    return float(((beside - within)[counted] / larger[counted]).sum() / len(inside))

"""Rows merged into items."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mssc_dist.support.arrays import Ints

# Fractions in an exact check, and floats in a quick one.
Number = Any
Numbers = NDArray[Any]


class Merged(NamedTuple):
    """Item i has its centroid at anchors[i] + residuals[i]. The anchor is its heaviest row, exactly.

    `spreads` holds the mean square of its rows' offsets from the anchor, by axis.
    """

    anchors: Numbers
    residuals: Numbers
    weights: Numbers
    spreads: Numbers
    scatters: Numbers

    @classmethod
    def single(cls, places: Numbers, weights: Numbers) -> "Merged":
        """Items of one row each."""
        residuals, spreads = (np.zeros(places.shape, places.dtype) for _ in range(2))
        return cls(places, residuals, weights, spreads, np.zeros_like(weights))


def merge(rows: Numbers, weights: Numbers, owners: Ints, speck: Number) -> Merged:
    """One item for each owner. Owners are numbered from 0 without holes."""
    count = int(owners.max()) + 1
    heaviest, leaders = np.zeros(count, weights.dtype), np.zeros(count, np.int64)
    np.maximum.at(heaviest, owners, weights)
    candidates = np.flatnonzero(weights == heaviest[owners])
    leaders[owners[candidates]] = candidates
    items = Merged.single(rows.take(leaders, axis=0), sums(owners, weights, count))
    if count < len(rows):
        shares = weights / np.where(items.weights > 0, items.weights, 1)[owners]
        for axis in range(rows.shape[1]):
            offsets = rows[:, axis] - items.anchors[:, axis][owners]
            items.residuals[:, axis] = residuals = sums(owners, shares * offsets, count)
            # Even where it underflows, a spread must show that the centroid is not exact.
            items.spreads[:, axis] = sums(owners, shares * offsets**2 + speck * (offsets != 0), count)
            np.add.at(items.scatters, owners, weights * (offsets - residuals[owners]) ** 2)
    return items


def sums(owners: Ints, values: Numbers, count: int) -> Numbers:
    """For each of `count` owners, the sum of its rows of `values`."""
    if values.ndim > 1:
        return np.column_stack([sums(owners, column, count) for column in values.T])
    totals = np.zeros(count, values.dtype)
    np.add.at(totals, owners, values)
    return totals


def squares(vectors: Numbers) -> Any:
    return (vectors * vectors).sum(axis=-1)


def renumber(names: Ints) -> Ints:
    """The same partition, numbered from 0 without holes."""
    return (np.cumsum(np.bincount(names) > 0) - 1)[names]


def components(n: int, pairs: Ints) -> Ints:
    """Number the connected components of a graph."""
    roots = np.arange(n)
    while ((ends := roots[pairs])[:, 0] != ends[:, 1]).any():
        np.minimum.at(roots, ends.max(axis=1), ends.min(axis=1))
        while (roots[roots] != roots).any():
            roots = roots[roots]
    return renumber(roots)

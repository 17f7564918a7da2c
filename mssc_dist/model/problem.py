"""The problem as the user states it, checked once."""

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mssc_dist.errors import InputError
from mssc_dist.support.arrays import Floats, Ints

MAX_POINTS = 10_000_000
MAX_DIMENSION = 10_000
MAX_VALUES = 200_000_000
MAX_CLUSTERS = 100_000
# Keeps every weighted sum of squares finite.
MAX_MAGNITUDE = 1e100
MAX_WEIGHT = 1e50


@dataclass(frozen=True, eq=False)
class Problem:
    """Points (n, d), weights (n,), and links as (pairs, 2) arrays of row numbers from 0."""

    points: Floats
    k: int
    weights: Floats
    must_link: Ints
    cannot_link: Ints

    @classmethod
    def checked(
        cls,
        points: ArrayLike,
        k: int,
        weights: ArrayLike | None = None,
        must_link: ArrayLike | None = None,
        cannot_link: ArrayLike | None = None,
    ) -> "Problem":
        """Convert the arguments, or raise `InputError`."""
        table = _points(points)
        n = len(table)
        return cls(
            table,
            _clusters(k, n),
            _weights(weights, n),
            _pairs(must_link, n, "must_link"),
            _pairs(cannot_link, n, "cannot_link"),
        )


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"got {array.dtype}")
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None


def _points(values: ArrayLike) -> Floats:
    points = _numbers(values, "points")
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or points.size == 0:
        raise InputError(f"points must have shape (n, d) with n, d >= 1, got {points.shape}")
    for size, limit, what in (
        (len(points), MAX_POINTS, "points"),
        (points.shape[1], MAX_DIMENSION, "dimensions"),
        (points.size, MAX_VALUES, "coordinates"),
    ):
        if size > limit:
            raise InputError(f"{size:,} {what} are more than the limit of {limit:,}")
    bad = ~(np.abs(points) <= MAX_MAGNITUDE)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"points[{row}, {column}] is {points[row, column]}; "
            f"coordinates must be finite (no NaN) and at most {MAX_MAGNITUDE:g} in size"
        )
    return points


def _clusters(value: Any, n: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise InputError(f"k must be a whole number, got {value!r}")
    k = operator.index(value)
    if not 1 <= k <= n:
        raise InputError(f"k must be between 1 and the number of points ({n}), got {k}")
    if k > MAX_CLUSTERS:
        raise InputError(f"k = {k:,} is more than the limit of {MAX_CLUSTERS:,}")
    return k


def _weights(values: ArrayLike | None, n: int) -> Floats:
    if values is None:
        return np.ones(n)
    weights = _numbers(values, "weights")
    if weights.shape != (n,):
        raise InputError(f"weights must have shape ({n},), one for each point, got {weights.shape}")
    bad = np.flatnonzero(~((weights >= 0) & (weights <= MAX_WEIGHT)))
    if len(bad):
        raise InputError(
            f"weights[{bad[0]}] is {weights[bad[0]]}; "
            f"a weight cannot be negative, NaN or above {MAX_WEIGHT:g}"
        )
    if not weights.any():
        raise InputError("all weights are zero; at least one must be positive")
    return weights


def _pairs(values: ArrayLike | None, n: int, name: str) -> Ints:
    pairs = _numbers([] if values is None else values, name)
    if pairs.size == 0:
        return np.empty((0, 2), np.int64)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(f"{name} must be pairs of row numbers, got shape {pairs.shape}")
    bad = np.flatnonzero(~((pairs >= 0) & (pairs < n) & (pairs == np.floor(pairs))).all(axis=1))
    if len(bad):
        first, second = pairs[bad[0]]
        raise InputError(f"{name} pair ({first:g}, {second:g}) must name rows from 0 to {n - 1}")
    return pairs.astype(np.int64)

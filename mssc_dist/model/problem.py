"""The problem as the user states it, checked once."""

import math
import operator
from collections.abc import Iterable, Iterator, Set
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mssc_dist.errors import InputError
from mssc_dist.model.limits import Limits
from mssc_dist.model.outlets import Outlets, fixed_ranges
from mssc_dist.support.arrays import Floats, Ints

Pairs = ArrayLike | Iterable[Iterable[int]]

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
    limits: Limits | None = None
    outlets: Outlets | None = None

    @classmethod
    def checked(
        cls,
        points: ArrayLike,
        k: int,
        weights: ArrayLike | None = None,
        must_link: Pairs | None = None,
        cannot_link: Pairs | None = None,
        fixed_centers: ArrayLike | None = None,
        outliers: int | str | None = None,
        outlier_distance: float | None = None,
    ) -> "Problem":
        """Convert the arguments, or raise `InputError`."""
        table = checked_points(points)
        n, outlets = len(table), checked_outlets(table, fixed_centers, outliers, outlier_distance)
        return cls(
            table,
            _clusters(k, n, len(outlets.fixed) if outlets else 0),
            _weights(weights, n),
            _pairs(must_link, n, "must_link"),
            _pairs(cannot_link, n, "cannot_link"),
            outlets=outlets,
        )

    def defining_arrays(self) -> list[np.ndarray]:
        """Equal for equal problems, k aside. Checkpoints store a digest of them, so they must not change."""
        links = (np.unique(np.sort(pairs, axis=1), axis=0) for pairs in (self.must_link, self.cannot_link))
        arrays = [self.points, self.weights, *links]
        if limits := self.limits:
            ends = [limits.min_size, limits.max_size, limits.min_load, limits.max_load, *sorted(limits.sizes)]
            ends += [end for own in sorted(limits.each) for end in own]
            arrays += [np.array(ends, float), *([limits.loads] if limits.on_loads else [])]
        if outlets := self.outlets:
            arrays += [outlets.fixed, np.array([outlets.outliers, outlets.distance, self.k], float)]
            arrays += [fixed_ranges(limits, self.k, outlets)] if limits else []
        return arrays


def dense(values: Any, name: str) -> Any:
    """`values`, filled in if it is a sparse matrix. NumPy would drop a mask, so a masked value is refused."""
    if hasattr(values, "toarray"):
        _check_size(values.shape[0], math.prod(values.shape[1:]))
        return values.toarray()
    masked = np.ma.MaskedArray
    if isinstance(values, list | tuple) and any(issubclass(kind, masked) for kind in set(map(type, values))):
        with suppress(ValueError):  # rows of unequal length are refused later
            values = np.ma.stack(values)
    if isinstance(values, masked) and not values.dtype.names and np.ma.is_masked(values):
        place = _place(values, name, np.argwhere(np.ma.getmaskarray(values))[0])
        raise InputError(f"{place} is masked; leave out or fill what is masked")
    return values


def _place(values: Any, name: str, index: Iterable[int]) -> str:
    """An entry by its position, and by its labels in a data frame."""
    place = f"{name}[{', '.join(map(str, index))}]"
    if not hasattr(values, "iloc"):
        return place
    labels = zip(("row", "column"), values.axes, index, strict=False)
    return f"{place} ({', '.join(f'{what} {axis[at : at + 1].tolist()[0]!r}' for what, axis, at in labels)})"


def _numbers(values: ArrayLike, name: str) -> Floats:
    values, array = dense(values, name), np.empty(0)
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"got {array.dtype}")
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        cause = str(error)
    for index, value in np.ndenumerate(array if array.dtype == object and array.ndim else np.empty(0)):
        try:
            float(value)
        except (TypeError, ValueError, OverflowError):
            cause = f"{_place(values, name, index)} is {value!r:.40}"
            break
    raise InputError(f"{name} must be an array of real numbers: {cause}")


def _check_size(n: int, d: int) -> None:
    for size, limit, what in (
        (n, MAX_POINTS, "points"),
        (d, MAX_DIMENSION, "dimensions"),
        (n * d, MAX_VALUES, "coordinates"),
    ):
        if size > limit:
            raise InputError(f"{size:,} {what} are more than the limit of {limit:,}")


def checked_points(values: ArrayLike, name: str = "points") -> Floats:
    points = _numbers(values, name)
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or points.size == 0:
        raise InputError(f"{name} must have shape (n, d) with n, d >= 1, got {points.shape}")
    _check_size(*points.shape)
    bad = ~(np.abs(points) <= MAX_MAGNITUDE)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"{_place(values, name, (row, column))} is {points[row, column]}; "
            f"coordinates must be finite (no NaN) and at most {MAX_MAGNITUDE:g} in size"
        )
    return points


def checked_outlets(
    points: Floats, fixed_centers: Any = None, outliers: Any = None, outlier_distance: Any = None
) -> Outlets | None:
    return Outlets.checked(_fixed(fixed_centers, points.shape[1]), outliers, outlier_distance, len(points))


def _fixed(values: ArrayLike | None, d: int) -> Floats:
    if values is None or (given := _numbers(values, "fixed_centers")).shape in ((0,), (0, d)):
        return np.empty((0, d))
    fixed = checked_points(given[None] if given.shape == (d,) else values, "fixed_centers")
    if fixed.shape[1] != d:
        raise InputError(f"the fixed centres have {fixed.shape[1]} column(s), but the points have {d}")
    return fixed


def _clusters(value: Any, n: int, fixed: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise InputError(f"k must be a whole number, got {value!r}")
    k = operator.index(value)
    if 0 < k < fixed:
        raise InputError(f"there are {fixed} fixed centres, more than k = {k}; k counts them too")
    if not 1 <= k <= n + fixed:
        most = f"points and fixed centres ({n + fixed})" if fixed else f"points ({n})"
        raise InputError(f"k must be between 1 and the number of {most}, got {k}")
    if k > MAX_CLUSTERS:
        raise InputError(f"k = {k:,} is more than the limit of {MAX_CLUSTERS:,}")
    return k


def checked_amounts(values: ArrayLike, n: int, name: str, noun: str) -> Floats:
    """The argument `name`, which holds a weight or a load for each point."""
    amounts = _numbers(values, name)
    if amounts.shape != (n,):
        raise InputError(f"{name} must have shape ({n},), one for each point, got {amounts.shape}")
    bad = np.flatnonzero(~((amounts >= 0) & (amounts <= MAX_WEIGHT)))
    if len(bad):
        raise InputError(
            f"{_place(values, name, bad[:1])} is {amounts[bad[0]]}; "
            f"a {noun} cannot be negative, NaN or above {MAX_WEIGHT:g}"
        )
    return amounts


def _weights(values: ArrayLike | None, n: int) -> Floats:
    if values is None:
        return np.ones(n)
    weights = checked_amounts(values, n, "weights", "weight")
    if not weights.any():
        raise InputError("all weights are zero; at least one must be positive")
    return weights


def _pairs(values: Any, n: int, name: str) -> Ints:
    if (
        isinstance(values, Iterable)
        and not isinstance(values, str | bytes)
        and getattr(values, "ndim", 1) == 1
    ):
        values = [list(pair) if isinstance(pair, Set | Iterator) else pair for pair in values]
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

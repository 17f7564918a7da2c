"""Limits on clusters, from the keywords that state them."""

import math
import operator
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mssc_dist.errors import InputError
from mssc_dist.model.limits import SLACK, Limits
from mssc_dist.model.problem import Problem, checked_amounts
from mssc_dist.support.arrays import Floats

# The keywords that state a limit. `load` only says what the last two add up.
KEYWORDS = ("min_size", "max_size", "balanced", "sizes", "min_load", "max_load")


class ImpossibleLimits(InputError):
    """Limits that are well formed, but that no clustering with this k can meet."""


class HeavyRow(ImpossibleLimits):
    """One row's load is above the maximum. A caller that knows the file can name the row in its terms."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(row, cause)
        self.row, self.cause = row, cause

    def __str__(self) -> str:
        return f"row {self.row} (from 0) {self.cause}"


def with_limits(
    problem: Problem,
    *,
    min_size: int | None = None,
    max_size: int | None = None,
    balanced: bool = False,
    sizes: Iterable[int] | None = None,
    min_load: float | None = None,
    max_load: float | None = None,
    load: ArrayLike | None = None,
) -> Problem:
    """`problem` under all of these limits, or under none if none can bind. `load` defaults to the weights."""
    n, k = len(problem.points), problem.k
    least = 0 if min_size is None else _whole(min_size, "the minimum size", 0)
    most = max(n, least) if max_size is None else _whole(max_size, "the maximum size", 1)
    lightest = 0.0 if min_load is None else _amount(min_load, "the minimum load")
    heaviest = math.inf if max_load is None else _amount(max_load, "the maximum load")
    if not isinstance(balanced, bool | np.bool_ | None):
        raise InputError(f"balanced must be True or False, got {balanced!r}")
    for what, low, high in (("size", least, most), ("load", lightest, heaviest)):
        if low > high:
            raise InputError(f"the minimum {what}, {low:.12g}, is above the maximum, {high:.12g}")
    loads = problem.weights if load is None else checked_amounts(load, n, "load", "load")
    each = () if sizes is None else _sizes(sizes, n, k)

    _check_sizes(n, k, least, most)
    if balanced:
        least, most = max(least, n // k), min(most, -(-n // k))
    if each:
        for size in (size for size in each if not least <= size <= most):
            raise ImpossibleLimits(
                f"one of the sizes is {size}, but the other limits allow {least} to {most}"
            )
        least, most = min(each), max(each)
    total = math.fsum(loads) if lightest > 0 or heaviest < math.inf else 0.0
    _check_loads(loads, total, k, lightest, heaviest)

    heaviest = math.inf if heaviest >= total else heaviest
    limits = Limits(np.ones(n, np.int64), loads, least, min(most, n), each, lightest, heaviest)
    binds = k > 1 and (least > 0 or most < n or limits.on_loads)
    return replace(problem, limits=limits if binds else None)


def in_force(limits: Limits | None) -> dict[str, Any]:
    """The keywords that give these limits, as JSON data."""
    if limits is None:
        return {}
    sizes: dict[str, Any] = {"sizes": list(limits.sizes)}
    if not limits.sizes:
        sizes = {"min_size": limits.min_size, "max_size": limits.max_size}
        if limits.max_size >= limits.counts.sum():
            del sizes["max_size"]
    keywords = sizes | {"min_load": limits.min_load, "max_load": limits.max_load}
    return {name: value for name, value in keywords.items() if value not in (0, math.inf)}


def _whole(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value) or value < least:
        raise InputError(f"{name} must be a whole number of rows, at least {least}, got {value!r}")
    return operator.index(value)


def _amount(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
        raise InputError(f"{name} must be a number, at least 0, got {value!r}")
    return float(value)


def _sizes(values: Any, n: int, k: int) -> tuple[int, ...]:
    if isinstance(values, str | bytes | dict | set) or not np.iterable(values):
        raise InputError(f"sizes must be a list with one size for each cluster, got {values!r}")
    sizes = tuple(_whole(value, "each of the sizes", 1) for value in values)
    if sum(sizes) != n:
        raise InputError(f"the sizes add up to {sum(sizes)}, but there are {n} rows")
    if len(sizes) != k:
        raise ImpossibleLimits(f"there are {len(sizes)} sizes, but k is {k}; give one for each cluster")
    return sizes


def _check_sizes(n: int, k: int, least: int, most: int) -> None:
    if k * most < n:
        raise ImpossibleLimits(
            f"{k} clusters of at most {most} rows hold {k * most}, but there are {n} rows; "
            f"that takes k = {-(-n // most)} or a maximum size of {-(-n // k)}"
        )
    if k * least > n:
        raise ImpossibleLimits(
            f"{k} clusters of at least {least} rows need {k * least}, but there are {n} rows"
        )


def _check_loads(loads: Floats, total: float, k: int, lightest: float, heaviest: float) -> None:
    row = int(loads.argmax())
    if loads[row] > heaviest * (1 + SLACK):
        raise HeavyRow(row, f"has the load {loads[row]:.12g}, above the maximum load of {heaviest:.12g}")
    # Twice the slack, so that rounding here never refuses what the exact test allows.
    if total > k * heaviest * (1 + 2 * SLACK):
        raise ImpossibleLimits(
            f"{k} clusters with a load of at most {heaviest:.12g} hold {k * heaviest:.12g}, "
            f"but the total load is {total:.12g}"
        )
    if total < k * lightest * (1 - 2 * SLACK):
        raise ImpossibleLimits(
            f"{k} clusters with a load of at least {lightest:.12g} need {k * lightest:.12g}, "
            f"but the total load is {total:.12g}"
        )
    if total < 2**53 and (loads == np.floor(loads)).all():
        least, most = np.ceil(lightest * (1 - 2 * SLACK)), np.floor(heaviest * (1 + 2 * SLACK))
        if not k * least <= total <= k * most:
            need = f"at least {least:.0f}" if total < k * least else f"at most {most:.0f}"
            raise ImpossibleLimits(
                f"the loads are whole numbers, so each of {k} clusters holds {need}, "
                f"but the total load is {total:.0f}"
            )

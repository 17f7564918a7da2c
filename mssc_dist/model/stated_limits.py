"""Limits on clusters, from the keywords that state them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mssc_dist.errors import InputError
from mssc_dist.model.limits import SLACK, ClusterLimits, Limits, limits_by_label
from mssc_dist.model.problem import Problem, checked_amounts
from mssc_dist.support.arrays import Floats

# The keywords that state a limit. `load` only says what the last two add up.
KEYWORDS = ("min_size", "max_size", "balanced", "sizes", "min_load", "max_load")

# One limit for all clusters, or one for each label.
SizeLimit = int | Iterable[int] | None
LoadLimit = float | Iterable[float] | None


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
    min_size: SizeLimit = None,
    max_size: SizeLimit = None,
    balanced: bool = False,
    sizes: Iterable[int] | None = None,
    min_load: LoadLimit = None,
    max_load: LoadLimit = None,
    load: ArrayLike | None = None,
    capacities: Iterable[float | None] = (),
) -> Problem:
    """`problem` under all of these limits, or under none if none can bind. `load` defaults to the weights.

    `capacities` are the maximum loads of the fixed centres. They outrank one `max_load` for all, not a list.
    """
    n, k, outlets = len(problem.points), problem.k, problem.outlets
    staying = n - int(outlets.most_out(np.ones(n))) if outlets else n
    least = _by_label(min_size, "minimum size", k, 0, _whole)
    most = _by_label(max_size, "maximum size", k, max(n, *least), partial(_whole, least=1))
    lightest = _by_label(min_load, "minimum load", k, 0.0, _amount)
    heaviest = _by_label(max_load, "maximum load", k, math.inf, _amount)
    for label, capacity in zip(range(k), capacities, strict=False):
        if capacity is not None:
            heaviest[label] = min(capacity, heaviest[label]) if np.iterable(max_load) else capacity
    if not isinstance(balanced, bool | np.bool_ | None):
        raise InputError(f"balanced must be True or False, got {balanced!r}")
    _check_order("size", least, most)
    _check_order("load", lightest, heaviest)
    loads = problem.weights if load is None else checked_amounts(load, n, "load", "load")
    each = () if sizes is None else _sizes(sizes, staying, n, k)

    _check_sizes(staying, n, least, most)
    if balanced:
        least, most = _balanced(staying, n, least, most)
    if each:
        least = most = _exact_sizes(each, least, most)
    total = math.fsum(loads) if max(lightest) > 0 or min(heaviest) < math.inf else 0.0
    _check_loads(loads, total, lightest, [math.inf] * k if staying < n else heaviest)

    most = [min(high, n) for high in most]
    heaviest = [math.inf if high >= total else high for high in heaviest]
    limits = limits_by_label(loads, list(map(ClusterLimits, least, most, lightest, heaviest)), each)
    return replace(
        problem, limits=limits if (k > 1 or outlets) and (limits.on_sizes or limits.on_loads) else None
    )


def in_force(limits: Limits | None) -> dict[str, Any]:
    """The keywords that give these limits, as JSON data. In a list of maximum loads, None is no limit."""
    if limits is None:
        return {}
    keywords = limits.to_dict()
    if limits.sizes:
        del keywords["min_size"]
    if limits.sizes or keywords["max_size"] == int(limits.counts.sum()):
        del keywords["max_size"]
    return {name: value for name, value in keywords.items() if value not in (0, None, [])}


def _by_label(value: Any, name: str, k: int, default: Any, checked: Callable[[Any, str], Any]) -> list[Any]:
    """A limit for each label. In a list, None leaves one out."""
    if isinstance(value, str | bytes | dict | set) or not np.iterable(value):
        return [default if value is None else checked(value, f"the {name}")] * k
    values = [default if one is None else checked(one, f"each {name}") for one in value]
    if len(values) != k:
        raise ImpossibleLimits(
            f"the list of {name}s has {len(values)}, but k is {k}; give one for each cluster, or one number"
        )
    return values


def _whole(value: Any, name: str, least: int = 0) -> int:
    number = value[()] if isinstance(value, np.ndarray) else value
    real = isinstance(number, Real) and not isinstance(number, bool)
    if not (real and least <= number < math.inf and number == int(number)):
        raise InputError(f"{name} must be a whole number of rows, at least {least}, got {value!r}")
    # More rows than any input has, and still a float.
    return min(int(number), 10**18)


def _amount(value: Any, name: str) -> float:
    number = value[()] if isinstance(value, np.ndarray) else value
    if isinstance(number, bool) or not isinstance(number, Real) or number < 0 or number != number:
        raise InputError(f"{name} must be a number, at least 0, got {value!r}")
    try:
        return float(number)
    except OverflowError:
        return math.inf


def _sizes(values: Any, staying: int, n: int, k: int) -> tuple[int, ...]:
    if isinstance(values, str | bytes | dict | set) or not np.iterable(values):
        raise InputError(f"sizes must be a list with one size for each cluster, got {values!r}")
    sizes = tuple(_whole(value, "each of the sizes", 1) for value in values)
    if not staying <= sum(sizes) <= n:
        raise InputError(f"the sizes add up to {sum(sizes)}, but there are {_rows(staying, n)}")
    if len(sizes) != k:
        raise ImpossibleLimits(f"there are {len(sizes)} sizes, but k is {k}; give one for each cluster")
    return sizes


def _check_order(what: str, lows: list[Any], highs: list[Any]) -> None:
    for label, (low, high) in enumerate(zip(lows, highs, strict=True)):
        if low > high:
            whose = "" if len(set(lows)) == len(set(highs)) == 1 else f" of label {label}"
            raise InputError(f"the minimum {what}{whose}, {low:.12g}, is above the maximum, {high:.12g}")


def _span(limits: list[Any]) -> str:
    low, high = min(limits), max(limits)
    return f"{low:.12g}" if low == high else f"{low:.12g} to {high:.12g}"


def _rows(staying: int, n: int) -> str:
    return f"{n} rows" + f", and {n - staying} may stay out" * (0 < staying < n)


def _check_sizes(staying: int, n: int, least: list[int], most: list[int]) -> None:
    """At least `staying` of the n rows are in clusters."""
    k = len(least)
    if sum(most) < staying:
        cure = f"; that takes k = {-(-staying // most[0])} or a maximum size of {-(-staying // k)}"
        raise ImpossibleLimits(
            f"{k} clusters of at most {_span(most)} rows hold {sum(most)}, but there are {_rows(staying, n)}"
            + cure * (len(set(most)) == 1)
        )
    if sum(least) > n:
        raise ImpossibleLimits(
            f"{k} clusters of at least {_span(least)} rows need {sum(least)}, but there are {n} rows"
        )


def _balanced(staying: int, n: int, least: list[int], most: list[int]) -> tuple[list[int], list[int]]:
    if not staying:
        raise InputError(
            "with an outlier distance the number of rows in clusters is open, so balanced has no meaning; "
            "give a minimum and a maximum size"
        )
    low, high = staying // len(least), -(-staying // len(least))
    if max(least) > high or min(most) < low:
        raise ImpossibleLimits(
            f"balanced clusters have {_span([low, high])} rows, which the other limits rule out"
        )
    least, most = [max(one, low) for one in least], [min(one, high) for one in most]
    _check_sizes(staying, n, least, most)
    return least, most


def _exact_sizes(sizes: tuple[int, ...], least: list[int], most: list[int]) -> list[int]:
    for size, low, high in zip(sizes, least, most, strict=True):
        if not low <= size <= high:
            raise ImpossibleLimits(f"one of the sizes is {size}, but the other limits allow {low} to {high}")
    return list(sizes)


def _check_loads(loads: Floats, total: float, lightest: list[float], heaviest: list[float]) -> None:
    row, k, cap = int(loads.argmax()), len(lightest), max(heaviest)
    if loads[row] > cap * (1 + SLACK):
        raise HeavyRow(row, f"has the load {loads[row]:.12g}, above the maximum load of {cap:.12g}")
    with np.errstate(over="ignore"):
        need, room = float(np.sum(lightest)), float(np.sum(heaviest))
    # Twice the slack, so that rounding here never refuses what the exact test allows.
    if total > room * (1 + 2 * SLACK):
        raise ImpossibleLimits(
            f"{k} clusters with a load of at most {_span(heaviest)} hold {room:.12g}, "
            f"but the total load is {total:.12g}"
        )
    if total < need * (1 - 2 * SLACK):
        raise ImpossibleLimits(
            f"{k} clusters with a load of at least {_span(lightest)} need {need:.12g}, "
            f"but the total load is {total:.12g}"
        )
    if total < 2**53 and (loads == np.floor(loads)).all():
        least = np.ceil(np.multiply(lightest, 1 - 2 * SLACK))
        most = np.floor(np.minimum(heaviest, total) * (1 + 2 * SLACK))
        if not least.sum() <= total <= most.sum():
            held = f"least {_span(least.tolist())}" if total < least.sum() else f"most {_span(most.tolist())}"
            raise ImpossibleLimits(
                f"the loads are whole numbers, so each of {k} clusters holds at {held}, "
                f"but the total load is {total:.0f}"
            )

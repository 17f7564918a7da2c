"""Outlets, as the user states them: where a row can go if not to a cluster whose centre is free.

Each fixed centre is one, and staying out is the last.
"""

import math
import re
from dataclasses import dataclass, replace
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from mssc_dist.errors import InputError
from mssc_dist.model.limits import SLACK, ClusterLimits, Limits, limits_by_label
from mssc_dist.support.arrays import Floats

KEYWORDS = ("fixed_centers", "outliers", "outlier_distance")
MAX_DISTANCE = 1e100

_PERCENT = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE]-?\d{1,2})?)\s*%\s*", re.ASCII)


@dataclass(frozen=True, eq=False)
class Outlets:
    """Centres (F, d) that are `fixed`. So many `outliers` stay out for nothing, and more at w `distance`²."""

    fixed: Floats
    outliers: int = 0
    distance: float = math.inf

    @classmethod
    def checked(cls, fixed: Floats, outliers: Any, distance: Any, n: int) -> "Outlets | None":
        """None if they change nothing."""
        outlets = cls(fixed, _count(outliers, n), _distance(distance))
        return outlets if len(fixed) or outlets.leave_out else None

    @property
    def leave_out(self) -> bool:
        return self.outliers > 0 or self.distance < math.inf

    def to_dict(self) -> dict[str, Any]:
        """As JSON data, with only the number of the fixed centres."""
        distance = self.distance if self.distance < math.inf else None
        return dict(zip(KEYWORDS, (len(self.fixed), self.outliers, distance), strict=True))

    def most_out(self, amounts: Floats) -> float:
        """The most of an amount for each row that can stay out."""
        count = len(amounts) if self.distance < math.inf else self.outliers
        return math.fsum(np.sort(amounts)[len(amounts) - count :])


def fixed_ranges(limits: Limits, k: int, outlets: Outlets) -> Floats:
    """For each fixed centre, the least and most (2, 2) of its size and of its load."""
    ranges = np.array(limits.by_label(k)[: len(outlets.fixed)], float).reshape(-1, 2, 2)
    ranges *= [[1, 1], [1 - SLACK, 1 + SLACK]]
    if len(ranges) and limits.on_loads and limits.loads.any():
        # A limit on load also limits the rows. That counts where it says more for rows of average load.
        (sizes, loads), light = ranges.transpose(1, 2, 0), np.sort(limits.loads)
        blur, mean = 1 + 2.0**-50 * (len(light) + 8), light.mean()
        most = np.searchsorted(light.cumsum(), loads[1] * blur, "right")
        least = np.searchsorted(np.r_[0, light[::-1].cumsum()], loads[0] / blur)
        sizes[0] = np.maximum(sizes[0], np.where(least * mean > loads[0], least, 0))
        sizes[1] = np.minimum(sizes[1], np.where(most * mean < loads[1], most, np.inf))
    return ranges


def free_limits(limits: Limits | None, k: int, outlets: Outlets | None) -> Limits | None:
    """Of the limits on all k clusters, those on the ones whose centre is free."""
    if limits is None or outlets is None:
        return limits
    n, count = len(limits.counts), len(outlets.fixed)
    by_label = limits.by_label(k)[count:] or [ClusterLimits(0, n, 0.0, math.inf)]
    size, load = fixed_ranges(limits, k, outlets)[:, :, 1].sum(axis=0).tolist()
    spare = size + outlets.most_out(np.ones(n)), (load + outlets.most_out(limits.loads)) * (1 + 1e-9)
    return replace(limits_by_label(limits.loads, by_label, limits.sizes[count:]), spare=spare)


def _count(value: Any, n: int) -> int:
    number = value[()] if isinstance(value, np.ndarray) else 0 if value is None else value
    if isinstance(value, str) and (match := _PERCENT.fullmatch(value)):
        number = Fraction(match[1]) * n // 100
    real = isinstance(number, Real) and not isinstance(number, bool)
    if not (real and 0 <= number < math.inf and number == int(number)):
        raise InputError(
            f"outliers must be a whole number of rows, or a share such as '1%', got {value!r:.40}"
        )
    if number >= n:
        raise InputError(f"with {value!s:.40} outliers none of the {n} rows is left")
    return int(number)


def _distance(value: Any) -> float:
    number = value[()] if isinstance(value, np.ndarray) else math.inf if value is None else value
    if isinstance(number, bool) or not isinstance(number, Real) or number < 0 or number != number:
        raise InputError(f"the outlier distance must be a number, at least 0, got {value!r:.40}")
    if not (number <= MAX_DISTANCE or number == math.inf):
        raise InputError(f"the outlier distance must be at most {MAX_DISTANCE:g}, got {value!r:.40}")
    return float(number)

"""Columns of different units on one scale.

A certificate's fingerprint needs the same bits on every machine, so sums are exactly rounded: NumPy's depend
on its vector width.
"""

import math

import numpy as np

from mssc_dist.dataset import Scaling
from mssc_dist.support.arrays import Floats

SCALES = ("standard", "minmax")


def scaled(points: Floats, method: str) -> tuple[Floats, Scaling]:
    """A constant column becomes zero."""
    least, greatest = points.min(axis=0), points.max(axis=0)
    offsets, divisors = least.copy(), np.where(least < greatest, greatest - least, 1.0)
    if method == "standard":
        for j in np.flatnonzero(least < greatest):
            offsets[j], divisors[j] = _mean_and_deviation(points[:, j], divisors[j])
    return (points - offsets) / divisors, Scaling(method, offsets, divisors, points)


def _mean_and_deviation(values: Floats, extent: float) -> tuple[float, float]:
    mean = math.fsum(values.tolist()) / len(values)
    # In units of a power of two near the extent, no square underflows.
    exponent = math.frexp(extent)[1]
    apart = np.ldexp(values - mean, -exponent)
    deviation = math.ldexp(math.sqrt(math.fsum((apart * apart).tolist()) / len(values)), exponent)
    return mean, deviation or extent

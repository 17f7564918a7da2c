"""The gain of one cluster on a line, where only runs of points need count. See docs/certificates.md."""

import math

import numpy as np

from mssc_dist.proof.quick.items import ROUNDOFF
from mssc_dist.support.arrays import Bools, Floats
from mssc_dist.support.kernels import kernel


@kernel(error_model="numpy")
def bound_gain(places: Floats, weight: float, worths: Floats, least: int, most: int, stop: Bools) -> float:
    """The most that `least` to `most` neighbours among the sorted `places` gain. Infinite once stopped.

    Cutting a run in two never lowers the sum of the gains. So `before[i]`, which bounds the gain of every run
    that ends before item i and is not too long, tells when a run need not grow any further to the left.
    """
    best, before = -math.inf, np.zeros(len(places) + 1)
    for last in range(len(places)):
        if stop[0]:
            return math.inf
        total = size = linear = square = 0.0
        for count in range(1, min(most, last + 1) + 1):
            first = last + 1 - count
            offset = places[last] - places[first]
            linear, square = linear + offset, square + offset**2
            total, size = total + worths[first], size + abs(worths[first])
            gain = total - weight * (square - linear**2 / count)
            gain += 4 * ROUNDOFF * (count + 16) * (size + weight * square)
            if math.isnan(gain):
                return math.inf
            before[last + 1] = max(before[last + 1], gain)
            best = max(best, gain) if count >= least else best
            if gain + before[first] * (1 + 8 * ROUNDOFF) <= min(best, before[last + 1]):
                break
    return best

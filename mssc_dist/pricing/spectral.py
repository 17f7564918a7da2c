"""A first bound in any dimension, from the spectrum of the scatter matrix."""

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.pricing.pricer import rounding_margin
from mssc_dist.support.arrays import Floats

# Past this many multiplications the decomposition would hold up a time limit.
_MAX_WORK = 1e10


def spectral_duals(instance: Instance) -> tuple[Floats, float] | None:
    """Duals and a ceiling on their gain, or None where the bound would be too weak or too dear.

    Project the centred points onto all but the j leading principal axes, where they are q_i with largest
    eigenvalue e, and let λ_i = |q_i|² + e/W. Projection only lowers a set's scatter, so a set of weight V and
    mean m gains at most V |m|² + e V/W, which is at most e. The bound is Σ w |q|² - (k - 1) e; j is the best.
    """
    (n, d), weights, k = instance.points.shape, instance.weights, instance.k
    if k > d or n * d * d + 4 * d**3 > _MAX_WORK:
        return None
    offsets = instance.points - instance.points[weights.argmax()] + instance.residuals
    # The heaviest point may be far out, so the rounding of this sum is relative to the scatter about it.
    magnitude = float(weights @ (offsets**2).sum(axis=1))
    offsets -= np.average(offsets, 0, weights)
    values, axes = np.linalg.eigh((offsets.T * weights) @ offsets)
    bounds = np.cumsum(values) - (k - 1) * values
    last = int(bounds.argmax())
    margin = 4 * rounding_margin(n + d) * magnitude
    if bounds[last] <= k * margin:
        return None
    lengths = ((offsets @ axes[:, : last + 1]) ** 2).sum(axis=1)
    return lengths + values[last] / weights.sum(), float(values[last]) + margin

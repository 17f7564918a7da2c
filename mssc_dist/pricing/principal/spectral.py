"""A first bound in any dimension, from the spectrum of the scatter matrix."""

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.pricing.pricer import rounding_margin
from mssc_dist.pricing.principal.axes import Axes
from mssc_dist.support.arrays import Floats


def spectral_duals(instance: Instance, axes: Axes, skipped: int) -> tuple[Floats, float]:
    """Duals and a ceiling on their gain, for the points without their first `skipped` principal axes.

    There the centred points are q_i with largest eigenvalue e; let λ_i = |q_i|² + e/W. Projection only lowers
    a set's scatter, so a set of weight V and mean m gains at most V |m|² + e V/W, which is at most e.
    The bound is Σ w |q|² - (k - 1) e.
    """
    (n, d), weights, value = instance.points.shape, instance.weights, float(axes.values[skipped])
    total, blur = float(axes.values.sum()), float(weights @ axes.blur**2)
    margin = 4 * rounding_margin(n + d * d) * total + 8 * np.sqrt(total * blur) + 8 * blur
    rest = axes.rotated[:, skipped:]
    return np.einsum("ij,ij->i", rest, rest) + value / weights.sum(), value + margin


def spectral_bounds(axes: Axes, k: int) -> Floats:
    """About the bound for each number of skipped axes."""
    return np.cumsum(axes.values[::-1])[::-1] - (k - 1) * axes.values

"""A bound on the gain of one cluster without any search, for duals from data that no search could finish.

Project the centred items to q_i, and let e bound the eigenvalues of Σ w q qᵀ. A set with a share s of the
weight has a sum of squares of at least Σ_S w |q|² − e (1 − s). See docs/certificates.md.
"""

import numpy as np

from mssc_dist.proof.quick.items import ROUNDOFF, Items
from mssc_dist.proof.quick.rotation import centred, contraction, principal_axes, top_eigenvalue
from mssc_dist.support.arrays import Floats


def suits(items: Items, k: int) -> bool:
    """Whether the bound can be of use, and takes seconds at most: nothing can stop the eigensolver."""
    n, d = items.anchors.shape
    return d >= max(4, k) and n * d**2 + 4 * d**3 <= 1e11


def bound_gain(items: Items, k: int) -> float:
    """Any projection gives a bound, so the eigensolver is not trusted. `k` only guides its choice."""
    offsets, blur = centred(items)
    values, axes = principal_axes(offsets, items.weights)
    skipped = np.argmax(np.cumsum(values[::-1])[::-1] - (k - 1) * values)
    return bound_projected(offsets @ contraction(axes[:, skipped:]), blur, items.weights, items.duals)


def bound_projected(projected: Floats, blur: Floats, weights: Floats, duals: Floats) -> float:
    """The bound for items that are already projected, each to within its `blur`."""
    (n, d), total, squares = projected.shape, float(weights.sum()), (projected**2).sum(axis=1)
    top, trace = top_eigenvalue((projected.T * weights) @ projected), float(weights @ squares)
    surplus = np.maximum(0, weights * (duals - squares) - top * (weights / total))
    # What rounding leaves of the mean, and of each place.
    drift = np.sqrt(total * (((weights / total) @ projected) ** 2).sum()) + np.sqrt(weights @ blur**2)
    size = trace + float(weights @ np.abs(duals))
    margin = 8 * ROUNDOFF * (n + d**2 + 16) * size + drift * (4 * np.sqrt(trace) + 2 * drift)
    return float(top + surplus.sum() + margin)

"""A bound on the gain of one cluster without any search, for duals from data that no search could finish.

Project the centred items to q_i, and let e bound the eigenvalues of Σ w q qᵀ. A set with a share s of the
weight has a sum of squares of at least Σ_S w |q|² − e (1 − s). See docs/certificates.md.
"""

import numpy as np

from mssc_dist.proof.items import Items
from mssc_dist.support.arrays import Floats

_ROUNDOFF = 2.0**-53


def suits(items: Items, k: int) -> bool:
    """Whether the bound can be of use, and takes seconds at most: nothing can stop the eigensolver."""
    n, d = items.anchors.shape
    return d >= max(4, k) and n * d**2 + 4 * d**3 <= 1e11


def bound_gain(items: Items, k: int) -> float:
    """Any projection gives a bound, so the eigensolver is not trusted. `k` only guides its choice."""
    weights, (n, d) = items.weights, items.anchors.shape
    total = float(weights.sum())
    offsets = (items.anchors - items.anchors[weights.argmax()]) + items.residuals
    squares = float(weights @ (offsets**2).sum(axis=1))
    offsets -= (weights / total) @ offsets
    trace = float(weights @ (offsets**2).sum(axis=1))
    values, axes = np.linalg.eigh((offsets.T * weights) @ offsets)
    axes = axes[:, : np.argmax(np.cumsum(values) - (k - 1) * values) + 1]
    projected = offsets @ (axes / np.sqrt(_top_eigenvalue(axes.T @ axes)))
    top = _top_eigenvalue((projected.T * weights) @ projected)
    surplus = np.maximum(0, weights * (items.duals - (projected**2).sum(axis=1)) - top * (weights / total))
    # What rounding leaves of the mean, and of each offset.
    drift = np.sqrt(total * (((weights / total) @ projected) ** 2).sum()) + 4 * _ROUNDOFF * np.sqrt(squares)
    size = trace + float(weights @ items.duals)
    margin = 8 * _ROUNDOFF * (n + d**2 + 16) * size + drift * (4 * np.sqrt(trace) + 2 * drift)
    return float(top + surplus.sum() + margin)


def _top_eigenvalue(matrix: Floats) -> float:
    """Gershgorin's bound, which is tight for a matrix that is nearly diagonal."""
    return float(np.abs(matrix).sum(axis=1).max())

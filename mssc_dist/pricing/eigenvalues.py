"""A ceiling on the gain from the largest eigenvalue of a matrix. No fastmath: bounds come from here.

Mark a set of weight W by u, with u_i = √(w_i / W) for its members. Its gain is u'Γu, where
Γ_ij = √(w_i w_j) (λ_i + λ_j - |p_i - p_j|²) / 2. Since u >= 0, raising an entry only raises that, and the
entry of a conflict does not count. A triangle cut adds (x_i - x_j)(x_i - x_h) / W, which is never negative.
Nor is x_i (B - c·x) / W, if the set holds at most B of the measure c; or its opposite, if at least B.
"""

import math
from dataclasses import replace

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.model.witness import Block, Vertices
from mssc_dist.pricing.pricer import rounding_margin
from mssc_dist.support.arrays import Floats, Ints, Singles
from mssc_dist.support.kernels import kernel

MAX_POINTS = 4000
# The gains take n² d multiplications, which nothing can stop.
_MAX_PRODUCT = 4e10
_TRIES = 8
_OUTWARD = 2e-8
# A checker sums over the input's rows, of which there may be many more, and allows more for that.
_ROOM = 4e-9


def most_points(d: int) -> int:
    """The largest block. Its proof needs three float64 matrices of this order."""
    return min(MAX_POINTS, int((_MAX_PRODUCT / d) ** 0.5))


def limit_rows(instance: Instance) -> tuple[Floats, Floats, Floats]:
    """For the least and most size, and then load, of any cluster: amounts (4, n), limits and signs."""
    signs, limits = np.array([-1.0, 1.0, -1.0, 1.0]), instance.limits
    if limits is None:
        return np.zeros((4, instance.n)), np.zeros(4), signs
    ends = limits.span(instance.k, instance.load_blur).ravel() * (1 + signs * _OUTWARD)
    return np.repeat([limits.counts, limits.loads], 2, axis=0), ends, signs


def proved_level(instance: Instance, duals: Floats, block: Block, slack: float) -> tuple[Block, float]:
    """The block with a level that a Cholesky factorisation confirms, and the ceiling, which may be infinite.

    The instance holds the block's members alone, in their order. The first try is `slack` above its level.
    """
    (n, d), weights = instance.points.shape, instance.weights
    positions, roots = instance.positions, np.sqrt(weights)
    middle = ((positions - weights @ positions / weights.sum()) ** 2).sum(axis=1).argmin()
    anchors = instance.points - instance.points[middle]
    offsets = anchors + instance.residuals
    matrix = offsets @ offsets.T
    halves = (duals - matrix.diagonal()) / 2
    size = _negate(matrix, halves, roots, block.unit, block.dominant, instance.conflicts)
    crowd = int(np.bincount(block.corners.ravel(), minlength=1).max())
    size += _subtract_cuts(matrix, roots, block.corners, block.prices) * (1 + crowd / (4 * n + 8192))
    # What each entry of Γ is computed from.
    terms = np.abs(duals) + 4 * (anchors**2).sum(axis=1) + 4 * (instance.residuals**2).sum(axis=1)
    size += 2 * float(np.linalg.norm(roots) * np.linalg.norm(roots * terms))
    size += _subtract_limits(matrix, instance, block.limit_prices) if block.limit_prices.size else 0.0
    diagonal, level = matrix.diagonal().copy(), max(block.level, 0.0)
    if not (block.prices >= 0).all() or not math.isfinite(size + level) or np.isnan(matrix).any():
        return block, math.inf
    for _ in range(_TRIES):
        level, slack = level + slack, 4 * slack
        np.fill_diagonal(matrix, diagonal + level)
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            continue
        margin = rounding_margin(n + d) * (size + n * level + float(np.abs(diagonal).sum()))
        return replace(block, level=level + margin), level + 2 * margin + _ROOM * size
    return block, math.inf


def _subtract_limits(matrix: Floats, instance: Instance, prices: Floats) -> float:
    """Returns the terms' magnitude."""
    (amounts, ends, signs), roots, used = limit_rows(instance), np.sqrt(instance.weights), prices.any(axis=1)
    left, right = (signs[:, None] * prices / roots)[used], amounts[used] / roots
    matrix += np.vstack([left, right]).T @ np.vstack([right, left]) / 2
    matrix[np.diag_indices(len(roots))] -= ends[used] @ left / roots
    size = np.linalg.norm(ends[used] @ np.abs(left) / roots)
    size += np.linalg.norm(left, axis=1) @ np.linalg.norm(right, axis=1)
    return float(size) if (prices >= 0).all() else math.inf


@kernel
def _negate(
    matrix: Floats, halves: Floats, roots: Floats, unit: float, dominant: Singles, conflicts: Ints
) -> float:
    """Turn the products of offsets into minus the larger of Γ and `dominant`. Returns its norm."""
    squares, q = 0.0, 0
    for i in range(len(roots)):
        for j in range(i + 1):
            gain = roots[i] * roots[j] * (halves[i] + halves[j] + matrix[i, j])
            matrix[i, j] = -max(gain, unit * np.float64(dominant[q]))
            q += 1
    for c in range(len(conflicts)):
        i, j = max(conflicts[c, 0], conflicts[c, 1]), min(conflicts[c, 0], conflicts[c, 1])
        matrix[i, j] = -unit * np.float64(dominant[i * (i + 1) // 2 + j])
    for i in range(len(roots)):
        for j in range(i + 1):
            squares += 2 * (matrix[i, j] / unit) ** 2
    return unit * np.sqrt(squares)


@kernel
def _subtract_cuts(matrix: Floats, roots: Floats, corners: Vertices, prices: Floats) -> float:
    """From the lower triangle, which is all that the factorisation reads. Returns the terms' magnitude."""
    size = 0.0
    for c in range(len(prices)):
        i, j, h = corners[c, 0], corners[c, 1], corners[c, 2]
        for a, b, sign in ((i, i, 1.0), (i, j, -1.0), (i, h, -1.0), (j, h, 1.0)):
            term = prices[c] / (roots[a] * roots[b])
            matrix[max(a, b), min(a, b)] -= sign * (term if a == b else term / 2)
            size += term
    return size

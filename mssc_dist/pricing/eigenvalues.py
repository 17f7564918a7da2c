"""A ceiling on the gain from the largest eigenvalue of a matrix. No fastmath: bounds come from here.

Mark a set of weight W by u, with u_i = √(w_i / W) for its members. Its gain is u'Γu, where
Γ_ij = √(w_i w_j) (λ_i + λ_j - |p_i - p_j|²) / 2. Since u >= 0, raising an entry only raises that, and the
entry of a conflict does not count. A triangle cut adds (x_i - x_j)(x_i - x_h) / W, which is never negative.
Under limits W lies in a range, so a lift δ_i on the diagonal, which adds δ_i w_i / W, can be repaid from λ_i.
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


def weight_range(instance: Instance) -> tuple[float, float]:
    """What the limits imply for the weight of a cluster, rounded outward."""
    limits, least, most = instance.limits, 0.0, float(instance.weights.sum())
    if limits:
        measures = (
            (limits.counts, limits.min_size, limits.max_size),
            (limits.loads, limits.min_load, limits.max_load),
        )
        for amounts, low, high in measures:
            if amounts.any():
                ratios = instance.weights[amounts > 0] / amounts[amounts > 0]
                least = max(least, low * float(ratios.min()))
                most = min(most, high * float(ratios.max()) + float(instance.weights[amounts == 0].sum()))
    return max(least, float(instance.weights.min())) * (1 - _OUTWARD), most * (1 + _OUTWARD)


def proved_level(instance: Instance, duals: Floats, block: Block, slack: float) -> tuple[Block, float]:
    """The block with a level that a Cholesky factorisation confirms, and the ceiling, which may be infinite.

    The instance holds the block's members alone, in their order. The first try is `slack` above its level.
    """
    (n, d), weights = instance.points.shape, instance.weights
    positions, roots = instance.positions, np.sqrt(weights)
    middle = ((positions - weights @ positions / weights.sum()) ** 2).sum(axis=1).argmin()
    anchors = instance.points - instance.points[middle]
    offsets = anchors + instance.residuals
    matrix, lifts = offsets @ offsets.T, block.lifts if len(block.lifts) else np.zeros(n)
    least, most = weight_range(instance)
    repaid = lifts / np.where(lifts > 0, most, least)
    duals = duals - repaid
    halves = (duals - matrix.diagonal()) / 2
    size = _negate(matrix, halves, roots, block.unit, block.dominant, instance.conflicts)
    crowd = int(np.bincount(block.corners.ravel(), minlength=1).max())
    size += _subtract_cuts(matrix, roots, block.corners, block.prices) * (1 + crowd / (4 * n + 8192))
    # What each entry of Γ is computed from.
    terms = (
        np.abs(duals)
        + 2 * np.abs(repaid)
        + 4 * (anchors**2).sum(axis=1)
        + 4 * (instance.residuals**2).sum(axis=1)
    )
    size += 2 * float(np.linalg.norm(roots) * np.linalg.norm(roots * terms))
    diagonal, level = matrix.diagonal() - lifts, max(block.level, 0.0)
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

"""A look at a swap before it is tried, which in many dimensions is far cheaper than a descent."""

import numpy as np

from mssc_dist.support.arrays import Floats
from mssc_dist.support.kernels import kernel


@kernel(fastmath=True, no_cpython_wrapper=True)
def squares_from(axes: Floats, places: Floats, column: int, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for t in range(len(axes)):
        axis, at = axes[t], places[t, column]
        for i in range(len(out)):
            out[i] += (axis[i] - at) ** 2


@kernel(fastmath=True, no_cpython_wrapper=True)
def two_nearest(axes: Floats, centres: Floats, table: Floats) -> None:
    """Set the first two rows of `table` (3, n) to the squared distances to the two nearest centres."""
    first, second, squares = table[0], table[1], table[2]
    for i in range(len(first)):
        first[i] = second[i] = 1e300
    for c in range(centres.shape[1]):
        squares_from(axes, centres, c, squares)
        for i in range(len(first)):
            second[i] = min(second[i], max(first[i], squares[i]))
            first[i] = min(first[i], squares[i])


@kernel(fastmath=True, no_cpython_wrapper=True)
def best_swap(
    axes: Floats, weights: Floats, labels: np.ndarray, table: Floats, point: int, losses: Floats
) -> tuple[int, float]:
    """The centre that is best moved to this point, and what that saves before anything else moves."""
    first, second, squares = table[0], table[1], table[2]
    squares_from(axes, axes, point, squares)
    saved, best = 0.0, 0
    for c in range(len(losses)):
        losses[c] = 0.0
    for i in range(len(weights)):
        near = min(first[i], squares[i])
        saved += weights[i] * (first[i] - near)
        losses[np.uint32(labels[i])] += weights[i] * (min(second[i], squares[i]) - near)
    for c in range(len(losses)):
        best = c if losses[c] < losses[best] else best
    return best, saved - losses[best]

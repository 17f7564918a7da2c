"""The vector arithmetic around each evaluation of the smoothed dual: its proximal terms, and L-BFGS."""

import numpy as np
from numba import njit

from mssc_dist.support.arrays import Floats, Singles

# Past this share of its reach, λ meets a wall that balances a fully uncovered point at the reach itself.
_FREE = 0.8


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def move_hinges(steps: Floats, weights: Floats, widths: Floats, hinges: Singles, shifts: Floats) -> None:
    """Prepare `softmax` for λ moved by `steps`."""
    for i in range(len(weights)):
        hinges[i, 0] = steps[i] + widths[i]
        shifts[i] = weights[i] * steps[i]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def proximal_terms(
    steps: Floats,
    weights: Floats,
    reach: Floats,
    pull: float,
    covers: Floats,
    shares: Floats,
    gradient: Floats,
) -> tuple[float, float, float]:
    """Σ wδ, the penalty on δ, and the weight left unbalanced. `shares @ covers` is each point's cover."""
    n = len(weights)
    for i in range(n):
        gradient[i] = 1.0
    for part in range(len(shares)):
        for i in range(n):
            gradient[i] -= shares[part] * covers[part, i]
    linear = penalty = imbalance = 0.0
    for i in range(n):
        step, w = steps[i] / reach[i], weights[i]
        excess = step - min(max(step, -_FREE), _FREE)
        linear += w * steps[i]
        penalty += 0.5 * w * reach[i] * (pull * step * step + excess * excess / (1 - _FREE))
        gradient[i] = w * (gradient[i] - pull * step - excess / (1 - _FREE))
        imbalance += abs(gradient[i])
    return linear, penalty, imbalance


@njit(cache=True, nogil=True, fastmath=True)
def _dot(left: Singles, right: Singles) -> float:
    total = np.float32(0.0)
    for i in range(len(left)):
        total += left[i] * right[i]
    return float(total)


@njit(cache=True, nogil=True, fastmath=True)
def _add(target: Singles, factor: float, source: Singles) -> None:
    single = np.float32(factor)
    for i in range(len(target)):
        target[i] += single * source[i]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def next_direction(
    direction: Floats,
    length: float,
    before: Floats,
    gradient: Floats,
    scales: Floats,
    memory: Singles,
    curvatures: Floats,
    stored: int,
) -> tuple[int, float]:
    """Record the step `length * direction`, taken from gradient `before`, and overwrite `direction`.

    `memory` (2, m, n) holds steps and gradient changes in variables divided by `scales`; `curvatures` (2, m)
    holds their products. Returns the number of pairs stored so far, and the slope along the new direction.
    """
    size, n = memory.shape[1], len(gradient)
    steps, changes = memory[0], memory[1]
    q = np.empty(n, np.float32)
    slot = stored % size
    for i in range(n):
        steps[slot, i] = length * direction[i] / scales[i]
        changes[slot, i] = (before[i] - gradient[i]) * scales[i]
        q[i] = gradient[i] * scales[i]
    curvatures[0, slot], curvatures[1, slot] = (
        _dot(steps[slot], changes[slot]),
        _dot(changes[slot], changes[slot]),
    )
    stored += curvatures[0, slot] > 0 and curvatures[1, slot] > 0
    used = min(stored, size - 1)
    factors = np.empty(size)
    for age in range(used):
        j = (stored - 1 - age) % size
        factors[j] = _dot(steps[j], q) / curvatures[0, j]
        _add(q, -factors[j], changes[j])
    if used:
        j = (stored - 1) % size
        _add(q, curvatures[0, j] / curvatures[1, j] - 1, q)
    for age in range(used - 1, -1, -1):
        j = (stored - 1 - age) % size
        _add(q, factors[j] - _dot(changes[j], q) / curvatures[0, j], steps[j])
    slope = 0.0
    for i in range(n):
        direction[i] = q[i] * scales[i]
        slope += direction[i] * gradient[i]
    return stored, slope

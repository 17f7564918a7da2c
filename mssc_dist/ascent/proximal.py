"""The vector arithmetic around each evaluation of the smoothed dual: its proximal terms, and L-BFGS."""

import numpy as np

from mssc_dist.support.arrays import Floats, Singles
from mssc_dist.support.kernels import kernel

# Past this share of its reach, λ meets a wall that balances a fully uncovered point at the reach itself.
_FREE = 0.8
_REGION_PULL = 0.05


@kernel(fastmath=True, error_model="numpy")
def move_hinges(steps: Floats, weights: Floats, widths: Floats, hinges: Singles, shifts: Floats) -> None:
    """Prepare `softmax` for λ moved by `steps`."""
    for i in range(len(weights)):
        hinges[i, 0] = steps[i] + widths[i]
        shifts[i] = weights[i] * steps[i]


@kernel(fastmath=True, error_model="numpy")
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


@kernel(fastmath=True, error_model="numpy")
def price_terms(prices: Floats, weights: Floats, widths: Floats, gradient: Floats) -> float:
    """The penalty on cuts whose price is negative. Its slope is added to `gradient`."""
    penalty = 0.0
    for c in range(len(prices)):
        owed = min(prices[c], 0.0) / (weights[c] * widths[c])
        penalty += 0.5 * owed * prices[c]
        gradient[c] += weights[c] * owed
    return penalty


@kernel(fastmath=True, error_model="numpy")
def multiplier_terms(
    multipliers: Floats,
    steps: Floats,
    counts: Floats,
    signs: Floats,
    found: Floats,
    free: Floats,
    mu: float,
    gradient: Floats,
) -> tuple[float, float, float]:
    """As `proximal_terms`, for regions in which this weight is `found`. A wrong sign costs dearly."""
    linear = penalty = imbalance = 0.0
    for r in range(len(multipliers)):
        wrong = min(multipliers[r] * signs[r], 0.0) * signs[r]
        linear += multipliers[r] * counts[r] - 0.5 * wrong * wrong / mu
        penalty += 0.5 * _REGION_PULL * steps[r] * steps[r]
        gradient[r] = free[r] * (counts[r] - found[r] - wrong / mu - _REGION_PULL * steps[r])
        imbalance += abs(gradient[r])
    return linear, penalty, imbalance


@kernel(fastmath=True)
def _dot(left: Singles, right: Singles) -> float:
    total = np.float32(0.0)
    for i in range(len(left)):
        total += left[i] * right[i]
    return float(total)


@kernel(fastmath=True)
def _add(target: Singles, factor: float, source: Singles) -> None:
    single = np.float32(factor)
    for i in range(len(target)):
        target[i] += single * source[i]


@kernel(fastmath=True, error_model="numpy")
def next_direction(
    direction: Floats,
    length: float,
    before: Floats,
    gradient: Floats,
    eased_before: Singles,
    eased: Singles,
    scales: Floats,
    memory: Singles,
    curvatures: Floats,
    stored: int,
) -> tuple[int, float]:
    """Record the step `length * direction`, taken from gradient `before`, and overwrite `direction`.

    `eased` is the gradient after preconditioning. `memory` (3, m, n) holds steps, changes of the gradient,
    and those of `eased`, in variables divided by `scales`; `curvatures` (2, m) holds their products. Returns
    the number of pairs stored so far, and the slope along the new direction.
    """
    size, n = memory.shape[1], len(gradient)
    steps, changes, eased_changes = memory[0], memory[1], memory[2]
    plain, q = np.empty(n, np.float32), eased.copy()
    slot = stored % size
    for i in range(n):
        steps[slot, i] = length * direction[i] / scales[i]
        changes[slot, i] = (before[i] - gradient[i]) * scales[i]
        eased_changes[slot, i] = eased_before[i] - eased[i]
        plain[i] = gradient[i] * scales[i]
    curvatures[0, slot] = _dot(steps[slot], changes[slot])
    curvatures[1, slot] = _dot(changes[slot], eased_changes[slot])
    stored += curvatures[0, slot] > 0 and curvatures[1, slot] > 0
    used = min(stored, size - 1)
    factors = np.empty(size)
    for age in range(used):
        j = (stored - 1 - age) % size
        factors[j] = _dot(steps[j], plain) / curvatures[0, j]
        _add(plain, -factors[j], changes[j])
        _add(q, -factors[j], eased_changes[j])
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

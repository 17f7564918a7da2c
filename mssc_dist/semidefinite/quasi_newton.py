"""L-BFGS in single precision, where a value is too coarse to steer by and only guards a step."""

from collections.abc import Callable

import numpy as np

from mssc_dist.support.arrays import Ints, Singles
from mssc_dist.support.kernels import kernel

_MEMORY = 5


class QuasiNewton:
    """Maximises a series of like functions, so it keeps the length of its steps from one to the next."""

    def __init__(self, noise: float, halt: Ints) -> None:
        self._noise, self._halt, self._scale = noise, halt, 0.1

    def maximise(
        self, function: Callable[[Singles], tuple[float, Singles]], point: Singles, steps: int
    ) -> Singles:
        value, gradient = function(point)
        moves, changes = np.empty((2, _MEMORY, point.size), np.float32)
        inverses, stored = np.empty(_MEMORY, np.float32), 0
        for _ in range(steps):
            direction = _direction(gradient.ravel(), moves, changes, inverses, stored, self._scale)
            slope, length = float(direction @ gradient.ravel()), 1.0
            if not slope > 0 or self._halt[0]:
                break
            for _ in range(8):
                move = np.float32(length) * direction
                trial = point + move.reshape(point.shape)
                new_value, new_gradient = function(trial)
                new_slope = float(direction @ new_gradient.ravel())
                if (new_value >= value - self._noise and new_slope > -0.9 * slope) or self._halt[0]:
                    break
                length *= min(0.7, max(0.1, slope / (slope - new_slope))) if new_slope < 0 else 0.3
            else:
                self._scale *= 0.1
                break
            change = (gradient - new_gradient).ravel()
            if (curvature := length * (slope - new_slope)) > 1e-30 and (size := float(change @ change)) > 0:
                slot, stored = stored % _MEMORY, stored + 1
                moves[slot], changes[slot], inverses[slot] = move, change, 1 / curvature
                self._scale = curvature / size
            point, value, gradient = trial, new_value, new_gradient
        return point


@kernel(fastmath=True)
def _direction(
    gradient: Singles, moves: Singles, changes: Singles, inverses: Singles, stored: int, scale: float
) -> Singles:
    direction, factors = gradient.copy(), np.empty(_MEMORY, np.float32)
    used = min(stored, _MEMORY)
    for age in range(used):
        j = (stored - 1 - age) % _MEMORY
        factors[j] = np.dot(moves[j], direction) * inverses[j]
        for i in range(len(direction)):
            direction[i] -= factors[j] * changes[j, i]
    for i in range(len(direction)):
        direction[i] *= np.float32(scale)
    for age in range(used - 1, -1, -1):
        j = (stored - 1 - age) % _MEMORY
        factor = factors[j] - np.dot(changes[j], direction) * inverses[j]
        for i in range(len(direction)):
            direction[i] += factor * moves[j, i]
    return direction

"""Arrays that kernels fill without knowing how long they will be."""

import numpy as np

from mssc_dist.support.kernels import kernel


@kernel(no_cpython_wrapper=True)
def with_room(array: np.ndarray, used: int, more: int) -> np.ndarray:
    """The array, or else a longer one with its first `used` rows, so that `more` fit after those."""
    if used + more <= len(array):
        return array
    longer = np.empty((2 * (used + more), *array.shape[1:]), array.dtype)
    old, new = array.reshape(-1), longer.reshape(-1)
    for q in range(used * (new.size // len(longer))):
        new[q] = old[q]
    return longer

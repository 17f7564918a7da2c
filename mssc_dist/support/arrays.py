"""Names for the array types in signatures."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def dimension_argument(d: int) -> int | None:
    """None stands for the plane. Numba compiles a separate kernel for it, in which loops over axes unroll."""
    return None if d == 2 else d

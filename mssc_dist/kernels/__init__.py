"""Numba kernels: arrays in, arrays out."""


def dimension_argument(d: int) -> int | None:
    """None stands for the plane. Numba compiles a separate kernel for it, in which loops over axes unroll."""
    return None if d == 2 else d

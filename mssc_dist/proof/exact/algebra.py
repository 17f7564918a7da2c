"""Exact linear algebra. Floats only suggest a factor or some axes, and any suggestion gives a true bound."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mssc_dist.proof.flaws import Unsupported

# An array of Python's fractions or integers, which neither round nor overflow.
Exact = NDArray[Any]
# Called between steps of work. It raises once the time is up.
Tick = Callable[[], None]

ceil = np.frompyfunc(math.ceil, 1, 1)


def exact(values: Any) -> Exact:
    """Every finite float is a fraction."""
    given = np.asarray(values, object)
    try:
        # A fraction of NumPy's integers would overflow, so those too go by way of floats.
        flat = [value if isinstance(value, Fraction) else Fraction(float(value)) for value in given.ravel()]
    except (ValueError, OverflowError):
        raise Unsupported("it holds a number that is not finite") from None
    return np.array(flat, object).reshape(given.shape)


def root(number: Fraction) -> Fraction:
    """At most the square root, and within 2⁻⁶⁴ of it relatively."""
    return Fraction(math.isqrt(number.numerator * number.denominator << 128), number.denominator << 64)


def product(left: Exact, right: Exact, tick: Tick) -> Exact:
    """left @ right, over common denominators, which is much quicker."""
    units = [math.lcm(*{entry.denominator for entry in side.ravel()}) for side in (left, right)]
    rows, columns = ceil(left * units[0]), ceil(right * units[1])
    result = np.empty((len(left), right.shape[1]), object)
    for index, row in enumerate(rows):
        tick()
        result[index] = row @ columns * Fraction(1, units[0] * units[1])
    return result


def gershgorin(matrix: Exact) -> Fraction:
    """No eigenvalue of a symmetric matrix is above this."""
    diagonal = matrix.diagonal()
    return Fraction(max(np.abs(matrix).sum(axis=1) - np.abs(diagonal) + diagonal, default=0))


def top_eigenvalue(matrix: Exact, tick: Tick) -> Fraction:
    """At least the greatest eigenvalue of a symmetric matrix A, and close to it.

    A + L Lᵀ has no smaller eigenvalues for any L. With the right L, it is nearly a multiple of the identity.
    """
    if not matrix.any():
        return Fraction(0)
    unit = Fraction(np.abs(matrix).max()) / 2**120
    # This moves each entry by less than 1, and so each eigenvalue by less than the number of rows.
    whole = ceil(matrix / unit)
    values, vectors = np.linalg.eigh(whole.astype(float))
    factor = ceil(vectors * np.sqrt(values.max() - values))
    return (gershgorin(whole + product(factor, factor.T, tick)) + len(matrix)) * unit


def principal_axes(places: Exact, weights: Exact) -> tuple[Exact, Exact]:
    """Roughly, the relative scatter along each principal axis, largest first; and the axes as columns."""
    offsets, shares = places - places[weights.argmax()], (weights / weights.sum()).astype(float)
    offsets = (offsets / (np.abs(offsets).max() or 1)).astype(float)
    offsets -= shares @ offsets
    values, axes = np.linalg.eigh((offsets.T * shares) @ offsets)
    return exact(values[::-1]), exact(axes[:, ::-1])


def projected(places: Exact, axes: Exact, tick: Tick) -> Exact:
    """The places on `axes` that are scaled to lengthen no vector, so that no sum of squares grows."""
    stretch = gershgorin(product(axes.T, axes, tick))
    scale = Fraction(math.floor(root(1 / stretch) * 2**64), 2**64) if stretch else Fraction(0)
    return product(places, axes * scale, tick)

"""An instance's principal axes, with bounds on what rounding did to them."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.support.arrays import Floats, Ints

# The eigensolver cannot be stopped, and takes about half a second for this many dimensions.
MAX_DIMENSION = 1200
# Multiplications between two looks at the stop flag.
_SLICE = 2e9
_THICK, _ALWAYS_THIN = 0.2, 4
_ROUNDOFF = 2.0**-53


@dataclass(frozen=True, eq=False)
class Axes:
    """`offsets` are the points less their mean, which lies at `origin`. `values` is the scatter along each
    column of `rotation`, largest first. `rotation` lengthens no vector, so it raises no set's scatter.

    Each offset, rotated or not, is within its `blur` of the exact one from a point near the mean.
    """

    origin: Floats
    offsets: Floats
    values: Floats
    rotation: Floats
    blur: Floats

    @cached_property
    def rotated(self) -> Floats:
        return self.offsets @ self.rotation


def grown(duals: Floats, blur: Floats) -> Floats:
    """Duals under which a point that is off by its `blur` gains at least what the exact one does."""
    duals = np.maximum(duals, 0.0)
    return np.where((duals > 0) & (blur > 0), (np.sqrt(duals) + blur) ** 2 * (1 + 8 * _ROUNDOFF), duals)


_known: WeakKeyDictionary[Instance, Axes] = WeakKeyDictionary()


def principal_axes(instance: Instance, halt: Ints) -> Axes | None:
    """None after a halt, or in too many dimensions."""
    if instance not in _known and (axes := _decompose(instance, halt)):
        _known[instance] = axes
    return _known.get(instance)


def axes_work(instance: Instance) -> float:
    """About the nanoseconds that `principal_axes` takes."""
    n, d = instance.points.shape
    return n * d * (12 + 0.08 * d) + 0.3 * d**3 if d <= MAX_DIMENSION else 0.0


def thick_axes(instance: Instance, worth: float, halt: Ints) -> int:
    """Along how many axes the points spread by a fair part of a cluster's `worth`. Each slows pricing."""
    d = instance.points.shape[1]
    axes = principal_axes(instance, halt) if d > _ALWAYS_THIN else None
    return d if axes is None else int((axes.values > _THICK * worth).sum())


def _decompose(instance: Instance, halt: Ints) -> Axes | None:
    (n, d), weights = instance.points.shape, instance.weights
    if d > MAX_DIMENSION or halt[0]:
        return None
    anchor = instance.points[weights.argmax()]
    offsets = instance.points - anchor
    lengths = _lengths(offsets) + _lengths(instance.residuals)
    offsets += instance.residuals
    mean = weights @ offsets / weights.sum()
    offsets -= mean
    scatter, step = np.zeros((d, d)), 1 + int(_SLICE / d**2)
    for start in range(0, n, step):
        rows = offsets[start : start + step] * np.sqrt(weights[start : start + step, None])
        scatter += rows.T @ rows
        if halt[0]:
            return None
    values, rotation = np.linalg.eigh(scatter)
    # Gershgorin's bound on the norm, with room for its own rounding.
    stretch = np.abs(rotation.T @ rotation).sum(axis=1).max() + 4 * (d + 4) ** 2 * _ROUNDOFF
    rotation = np.ascontiguousarray(rotation[:, ::-1]) / np.sqrt(stretch)
    blur = 4 * _ROUNDOFF * (lengths + (d + 2) ** 1.5 * _lengths(offsets))
    return Axes(anchor + mean, offsets, np.maximum(values[::-1], 0.0), rotation, blur)


def _lengths(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))

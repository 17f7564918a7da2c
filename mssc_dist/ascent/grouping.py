"""The steps of a k-d tree on centres, whose leaves are tiles."""

import numpy as np

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inlined, inner
from mssc_dist.support.lanes import SINGLES

LANES = SINGLES


@inlined
def outline(centres: Floats, group: Ints, unit: float, box: Floats, d: int) -> tuple[int, float]:
    """`box` receives the group's middle, and its half-widths times `unit`.

    Returns its longest axis, and the square of its radius.
    """
    axis, square = 0, 0.0
    for t in range(d):
        low = high = centres[group[0], t]
        for q in range(1, len(group)):
            low, high = min(low, centres[group[q], t]), max(high, centres[group[q], t])
        box[0, t], box[1, t] = 0.5 * (low + high), 0.5 * (high - low) * unit
        square += box[1, t] ** 2
        axis = t if box[1, t] > box[1, axis] else axis
    return axis, square


@inner
def halve(centres: Floats, group: Ints, axis: int, middle: float, wide: bool) -> int:
    """Permute a group into two parts along an axis, and return the size of the first.

    A `wide` one is cut at its `middle`. Any other lies within a cluster, and is cut so that tiles are full.
    """
    size, split = len(group), 0
    for q in range(np.uint64(size if wide else 0)):
        if centres[group[q], axis] < middle:
            group[q], group[split] = group[split], group[q]
            split += 1
    if 0 < split < size:
        return split
    split = min(LANES * ((size + LANES) // (2 * LANES) or 1), size - 1)
    _select(centres, axis, group, split)
    return split


@inlined
def _select(centres: Floats, axis: int, group: Ints, rank: int) -> None:
    """Quickselect."""
    low, high = 0, len(group) - 1
    while low < high:
        pivot, below = centres[group[rank], axis], low
        group[rank], group[high] = group[high], group[rank]
        for q in range(low, high):
            key = centres[group[q], axis]
            group[q], group[below] = group[below], group[q]
            # Ties go to either side in turn, so that equal keys cannot make this quadratic.
            below += (key < pivot) | ((key == pivot) & (q % 2 == 0))
        group[below], group[high] = group[high], group[below]
        low, high = (below + 1 if below <= rank else low), (below - 1 if below >= rank else high)

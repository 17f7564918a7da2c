"""An order of the points in which neighbours in the list are neighbours in space."""

import numpy as np

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import kernel


def kd_order(points: Floats) -> Ints:
    """The order of these points (n, d) in which each aligned run of 2**j is a cell of a k-d tree."""
    # Points on a line come sorted, and that is their order.
    if points.shape[1] == 2 and not points[:, 1].any() and (points[1:, 0] > points[:-1, 0]).all():
        return np.arange(len(points))
    table = np.column_stack([points, np.arange(len(points))])
    _kd_sort(table)
    return table[:, -1].astype(np.int64)


@kernel
def _select(rows: Floats, axis: int, low: int, high: int, rank: int) -> None:
    """Quickselect: on this axis, no row before `rank` is above any row from `rank` on."""
    while low < high:
        pivot = rows[(low + high) // 2, axis]
        left, right = low, high
        while left <= right:
            while rows[left, axis] < pivot:
                left += 1
            while rows[right, axis] > pivot:
                right -= 1
            if left <= right:
                for t in range(rows.shape[1]):
                    rows[left, t], rows[right, t] = rows[right, t], rows[left, t]
                left += 1
                right -= 1
        if rank <= right:
            high = right
        elif rank >= left:
            low = left
        else:
            return


@kernel
def _kd_sort(rows: Floats) -> None:
    """Sort rows (position, tag) by their positions."""
    n, d = len(rows), rows.shape[1] - 1
    lows, highs, half = np.empty(d), np.empty(d), 1
    while 2 * half < n:
        half *= 2
    while half >= 2:
        for start in range(0, n - half, 2 * half):
            end = min(n, start + 2 * half)
            for t in range(d):
                lows[t] = highs[t] = rows[start, t]
            for q in range(start, end, 1 + half // 16):
                for t in range(d):
                    lows[t], highs[t] = min(lows[t], rows[q, t]), max(highs[t], rows[q, t])
            axis = 0
            for t in range(d):
                axis = t if highs[t] - lows[t] > highs[axis] - lows[axis] else axis
            _select(rows, axis, start, end - 1, start + half)
        half //= 2

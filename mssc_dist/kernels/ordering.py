"""An order of the points in which neighbours in the list are neighbours in space."""

import numpy as np
from numba import njit

from mssc_dist.arrays import Floats, Ints


@njit(cache=True, nogil=True)
def _select(keys: Floats, order: Ints, start: int, end: int, rank: int) -> None:
    """Quickselect: nothing before `rank` is larger than anything from `rank` on."""
    low, high = start, end - 1
    while low < high:
        pivot = keys[(low + high) // 2]
        left, right = low, high
        while left <= right:
            while keys[left] < pivot:
                left += 1
            while keys[right] > pivot:
                right -= 1
            if left <= right:
                keys[left], keys[right] = keys[right], keys[left]
                order[left], order[right] = order[right], order[left]
                left += 1
                right -= 1
        if rank <= right:
            high = right
        elif rank >= left:
            low = left
        else:
            return


@njit(cache=True, nogil=True)
def kd_order(points: Floats) -> Ints:
    """Permute points (n, d) so that each aligned run of 2**j of them is a cell of a k-d tree."""
    n, d = points.shape
    order = np.arange(n)
    keys = np.empty(n)
    half = 1
    while 2 * half < n:
        half *= 2
    while half >= 2:
        for start in range(0, n - half, 2 * half):
            end = min(n, start + 2 * half)
            widest, axis = -1.0, 0
            for t in range(d):
                low = high = points[order[start], t]
                for q in range(start, end, 1 + half // 64):
                    low = min(low, points[order[q], t])
                    high = max(high, points[order[q], t])
                if high - low > widest:
                    widest, axis = high - low, t
            for q in range(start, end):
                keys[q] = points[order[q], axis]
            _select(keys, order, start, end, start + half)
        half //= 2
    return order

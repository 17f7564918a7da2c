"""From centres to the columns that they stand for."""

import numpy as np
from numpy.typing import NDArray

from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel

_BLOCK = 32
Members = NDArray[np.int32]


@kernel(no_cpython_wrapper=True)
def doubled(entries: Members, count: int) -> Members:
    """An array twice as long that begins with the same `count` entries."""
    longer = np.empty(2 * len(entries), entries.dtype)
    for q in range(count):
        longer[q] = entries[q]
    return longer


@kernel
def members_of(
    points: Floats, residuals: Floats, duals: Floats, centres: Floats, ends: Ints, banned: Bools
) -> tuple[Ints, Members]:
    """The points of column j, `members[starts[j]:starts[j + 1]]`: those that gain at its centre."""
    n, d = points.shape
    blocks = (n + _BLOCK - 1) // _BLOCK
    lows, highs = np.full((blocks, d), np.inf), np.full((blocks, d), -np.inf)
    for i in range(n):
        radius = np.sqrt(max(duals[i], 0.0)) * (1 + 1e-9)
        for t in range(d):
            lows[i // _BLOCK, t] = min(lows[i // _BLOCK, t], points[i, t] + (residuals[i, t] - radius))
            highs[i // _BLOCK, t] = max(highs[i // _BLOCK, t], points[i, t] + (residuals[i, t] + radius))
    starts, members = np.zeros(len(centres) + 1, np.int64), np.empty(4 * n, np.int32)
    allowed, count = np.ones(n, np.bool_), 0
    for j in range(len(centres)):
        if count + n > len(members):
            members = doubled(members, count)
        for a in range(len(ends)):
            allowed[ends[a]] = not banned[j, a]
        for block in range(blocks):
            near = True
            for t in range(d):
                near &= lows[block, t] <= centres[j, t] <= highs[block, t]
            for i in range(block * _BLOCK, min(n, (block + 1) * _BLOCK) if near else 0):
                term = duals[i]
                for t in range(d):
                    term -= (points[i, t] - centres[j, t] + residuals[i, t]) ** 2
                members[count] = i
                count += (term > 0) & allowed[i]
        starts[j + 1] = count
    return starts, members[:count]


@kernel(error_model="numpy")
def describe(
    points: Floats, residuals: Floats, weights: Floats, starts: Ints, members: Members, centres: Floats
) -> tuple[Floats, Floats, Floats, Ints]:
    """Each column's sum of squares, its weight, the way from its centre to its centroid, and a hash."""
    size, d = centres.shape
    costs, masses, shifts, hashes = (
        np.zeros(size),
        np.zeros(size),
        np.zeros((size, d)),
        np.zeros(size, np.int64),
    )
    for j in range(size):
        for i in members[starts[j] : starts[j + 1]]:
            masses[j] += weights[i]
            hashes[j] = ((hashes[j] ^ (hashes[j] >> 29)) + i + 1) * 6364136223846793005
            for t in range(d):
                shifts[j, t] += weights[i] * (points[i, t] - centres[j, t] + residuals[i, t])
        for t in range(d):
            shifts[j, t] = shifts[j, t] / masses[j] if masses[j] > 0 else 0.0
        for i in members[starts[j] : starts[j + 1]]:
            for t in range(d):
                costs[j] += weights[i] * (points[i, t] - centres[j, t] + residuals[i, t] - shifts[j, t]) ** 2
    return costs, masses, shifts, hashes

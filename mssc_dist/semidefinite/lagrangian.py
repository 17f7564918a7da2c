"""The augmented Lagrangian of the relaxation at a low-rank factor, and its gradient. It is no bound.

Symmetric matrices are held as the square tiles on and below their diagonal, so that a tile's product,
its clipping and its two contributions to the gradient all happen in cache.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.model.witness import Vertices
from mssc_dist.support.arrays import Ints, Singles
from mssc_dist.support.kernels import kernel


class Tiled(NamedTuple):
    """`dominant` is at least `gains` in every entry. `places` has the row and the column of each tile."""

    gains: Singles
    dominant: Singles
    places: Ints


class Triangles(NamedTuple):
    """A cut (i, j, h) says that (v_i - v_j)·(v_i - v_h) >= 0, for rows v of the factor over √weight."""

    corners: Vertices
    prices: Singles
    stiffness: Singles  # times the penalty


@kernel(fastmath=True)
def _clip(gains: Singles, dominant: Singles, penalty: float, product: Singles) -> float:
    """Overwrite a tile of Y by the multipliers after one step, and return its part of the value."""
    beta, half, total = np.float32(penalty), np.float32(0.5 * penalty), np.float32(0.0)
    slack = np.float32(1 / penalty)
    for q in range(len(product)):
        y, low, high = product[q], gains[q], dominant[q]
        held = min(y, (high - low) * slack)
        total += low * (y - held) + held * (high - half * held)
        product[q] = max(low, high - beta * y)
    return float(total)


@kernel(fastmath=True)
def _accumulate(target: Singles, source: Singles) -> None:
    for q in range(len(target)):
        target[q] += source[q]


@kernel(fastmath=True)
def dense_part(
    tiled: Tiled, first: int, last: int, factor: Singles, penalty: float, commit: bool, out: Singles
) -> float:
    """The value of these tiles. `out` receives their multipliers times `factor`; `commit` stores those."""
    side = tiled.gains.shape[1]
    product, part = np.empty((side, side), np.float32), np.empty((side, factor.shape[1]), np.float32)
    out[:] = 0.0
    value = 0.0
    for tile in range(first, last):
        row, column = tiled.places[tile, 0] * side, tiled.places[tile, 1] * side
        left, right = factor[row : row + side], factor[column : column + side]
        np.dot(left, right.T, product)
        dominant = tiled.dominant[tile].reshape(-1)
        share = _clip(tiled.gains[tile].reshape(-1), dominant, penalty, product.reshape(-1))
        value += share if row == column else 2 * share
        np.dot(product, right, part)
        _accumulate(out[row : row + side].reshape(-1), part.reshape(-1))
        if row != column:
            np.dot(product.T, left, part)
            _accumulate(out[column : column + side].reshape(-1), part.reshape(-1))
        if commit:
            dominant[:] = 0.0
            _accumulate(dominant, product.reshape(-1))
    return value


@kernel(fastmath=True, error_model="numpy")
def cut_part(
    cuts: Triangles, factor: Singles, roots: Singles, penalty: float, commit: bool, out: Singles
) -> float:
    """The same for these cuts, added to `out`. `roots` holds 1 / √weight."""
    n, rank = len(roots), np.uint64(factor.shape[1])
    rows, pulls = np.empty(n * factor.shape[1], np.float32), np.zeros(n * factor.shape[1], np.float32)
    for i in range(n):
        for t in range(rank):
            rows[np.uint64(i) * rank + t] = factor[i, t] * roots[i]
    value = 0.0
    for c in range(len(cuts.prices)):
        a = np.uint64(cuts.corners[c, 0]) * rank
        b, e = np.uint64(cuts.corners[c, 1]) * rank, np.uint64(cuts.corners[c, 2]) * rank
        angle = np.float32(0.0)
        for t in range(rank):
            angle += (rows[a + t] - rows[b + t]) * (rows[a + t] - rows[e + t])
        before, stiffness = cuts.prices[c], cuts.stiffness[c] * np.float32(penalty)
        held = min(angle, before / stiffness)
        value += held * (before - np.float32(0.5) * stiffness * held)
        price = max(np.float32(0.0), before - stiffness * angle)
        if commit:
            cuts.prices[c] = price
        if price > 0:
            price *= np.float32(0.5)
            for t in range(rank):
                pulls[a + t] += price * (rows[a + t] + rows[a + t] - rows[b + t] - rows[e + t])
            for t in range(rank):
                pulls[b + t] += price * (rows[e + t] - rows[a + t])
            for t in range(rank):
                pulls[e + t] += price * (rows[b + t] - rows[a + t])
    for i in range(n):
        for t in range(rank):
            out[i, t] += pulls[np.uint64(i) * rank + t] * roots[i]
    return value


@kernel(fastmath=True)
def separate(products: Singles, draws: Ints, least: Singles) -> Vertices:
    """Cuts with apex i that are violated by more than `least[i]`. Row i of `draws` seeds their search."""
    n, each = draws.shape
    corners, count = np.empty((n * each, 3), np.int32), 0
    near = np.empty(n, np.int64)
    for i in range(n):
        own, size = products[i], 0
        for j in range(n):
            near[size] = j
            size += (own[j] > 0.1 * own[i]) & (j != i)
        for turn in range(each if size > 1 else 0):
            j = near[draws[i, turn] % size]
            other, start = products[j], (draws[i, turn] >> 20) % size
            best, at = np.float32(-1e30), j
            for q in range(start, start + min(size, 64)):
                h = near[q if q < size else q - size]
                if own[h] - other[h] > best:
                    best, at = own[h] - other[h], h
            depth = best + own[j] - own[i]
            if depth > least[i] and at != j:
                corners[count, 0], corners[count, 1], corners[count, 2] = i, min(j, at), max(j, at)
                count += 1
    return corners[:count]

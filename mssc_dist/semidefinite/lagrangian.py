"""The augmented Lagrangian of the relaxation at a low-rank factor, and its gradient. It is no bound.

Symmetric matrices are held as the square tiles on and below their diagonal, so that a tile's product,
its clipping and its two contributions to the gradient all happen in cache. A tile's side and a factor's width
are multiples of the vector lanes.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.model.witness import Vertices
from mssc_dist.support.arrays import Ints, Singles
from mssc_dist.support.kernel_processor import processor
from mssc_dist.support.kernels import inner, kernel
from mssc_dist.support.lanes import SINGLES, lanes_total, load, store

# The rows whose sums a product keeps in registers. Without AVX-512 eight would spill, at half the speed.
_ROWS = 8 if "+avx512f" in processor().features else 4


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


@inner
def _add_product(left: Singles, row_step: int, step: int, right: Singles, out: Singles) -> None:
    """Add L `right` to `out`, where L[i, t] is `left[i row_step + t step]`. BLAS is slow on so little."""
    s = np.uint64(row_step)
    for i in range(0, len(out), _ROWS):
        for q in range(out.shape[1]):
            a, b, c, d = load(out, i, q), load(out, i + 1, q), load(out, i + 2, q), load(out, i + 3, q)
            j = i + _ROWS - 4
            e, f, g, h = load(out, j, q), load(out, j + 1, q), load(out, j + 2, q), load(out, j + 3, q)
            for t in range(len(right)):
                lanes, low = load(right, t, q), np.uint64(i * row_step + t * step)
                a, b = a + lanes * left[low], b + lanes * left[low + s]
                c, d = c + lanes * left[low + s + s], d + lanes * left[low + s + s + s]
                if _ROWS == 8:
                    high = low + s + s + s + s
                    e, f = e + lanes * left[high], f + lanes * left[high + s]
                    g, h = g + lanes * left[high + s + s], h + lanes * left[high + s + s + s]
            for row, total in enumerate((a, b, c, d)):
                store(out, i + row, q, total)
            if _ROWS == 8:
                for row, total in enumerate((e, f, g, h)):
                    store(out, j + row, q, total)


@kernel(fastmath=True)
def dense_part(
    tiled: Tiled, first: int, last: int, factor: Singles, penalty: float, commit: bool, out: Singles
) -> float:
    """The value of these tiles. `out` receives their multipliers times `factor`; `commit` stores those."""
    side, rank = tiled.gains.shape[1], factor.shape[1]
    shape = (len(factor) // side, side, rank // SINGLES, SINGLES)
    rows, sums, flat = factor.reshape(shape), out.reshape(shape), factor.reshape(len(factor) // side, -1)
    turned, product = np.empty((len(flat), rank * side), np.float32), np.empty(side * side, np.float32)
    for band in range(len(flat)):
        for i in range(side):
            for t in range(rank):
                turned[band, t * side + i] = flat[band, i * rank + t]
    columns = turned.reshape(len(flat), rank, side // SINGLES, SINGLES)
    in_lanes = product.reshape(side, side // SINGLES, SINGLES)
    out[:] = 0.0
    value = 0.0
    for tile in range(first, last):
        row, column = tiled.places[tile, 0], tiled.places[tile, 1]
        product[:] = 0.0
        _add_product(flat[row], rank, 1, columns[column], in_lanes)
        dominant = tiled.dominant[tile].reshape(-1)
        share = _clip(tiled.gains[tile].reshape(-1), dominant, penalty, product)
        value += share if row == column else 2 * share
        _add_product(product, side, 1, rows[column], sums[row])
        if row != column:
            _add_product(product, 1, side, rows[row], sums[column])
        for q in range(len(product) if commit else 0):
            dominant[q] = product[q]
    return value


@kernel(fastmath=True, error_model="numpy")
def cut_part(
    cuts: Triangles, factor: Singles, roots: Singles, penalty: float, commit: bool, out: Singles
) -> float:
    """The same for these cuts, added to `out`. `roots` holds 1 / √weight."""
    n, width = len(roots), factor.shape[1] // SINGLES
    given, sums = factor.reshape(-1, width, SINGLES), out.reshape(-1, width, SINGLES)
    rows, pulls = np.empty((n, width, SINGLES), np.float32), np.zeros((n, width, SINGLES), np.float32)
    for i in range(n):
        for q in range(width):
            store(rows, i, q, load(given, i, q) * roots[i])
    value = 0.0
    for c in range(len(cuts.prices)):
        a, b, e = cuts.corners[c, 0], cuts.corners[c, 1], cuts.corners[c, 2]
        terms = (load(rows, a, 0) - load(rows, b, 0)) * (load(rows, a, 0) - load(rows, e, 0))
        for q in range(1, width):
            terms = terms + (load(rows, a, q) - load(rows, b, q)) * (load(rows, a, q) - load(rows, e, q))
        angle, before, stiffness = lanes_total(terms), cuts.prices[c], cuts.stiffness[c] * np.float32(penalty)
        held = min(angle, before / stiffness)
        value += held * (before - np.float32(0.5) * stiffness * held)
        price = max(np.float32(0.0), before - stiffness * angle)
        if commit:
            cuts.prices[c] = price
        for q in range(width):
            to_first = (load(rows, b, q) - load(rows, a, q)) * (np.float32(0.5) * price)
            to_second = (load(rows, e, q) - load(rows, a, q)) * (np.float32(0.5) * price)
            store(pulls, a, q, load(pulls, a, q) - to_first - to_second)
            store(pulls, b, q, load(pulls, b, q) + to_second)
            store(pulls, e, q, load(pulls, e, q) + to_first)
    for i in range(n):
        for q in range(width):
            store(sums, i, q, load(sums, i, q) + load(pulls, i, q) * roots[i])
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

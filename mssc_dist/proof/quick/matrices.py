"""A bound on the gain of one cluster from the eigenvalues of blocks. See docs/certificates.md."""

import math
import threading

import numpy as np

from mssc_dist.model.witness import Block, Blocks
from mssc_dist.proof.core.arithmetic import Map
from mssc_dist.proof.core.gain import Gain, Limited
from mssc_dist.proof.core.items import Merged
from mssc_dist.proof.quick.items import ROUNDOFF
from mssc_dist.support.arrays import Bools, Floats, Ints

MAX_BLOCK = 6000
_ROWS = 256
# A large block takes hundreds of megabytes, however many cores there are.
_LARGE, _ROOM = 1500, threading.Semaphore(2)


def bound_gain(gain: Gain, witness: Blocks, stop: Bools, share: Map) -> float:
    """The sum of the blocks' bounds, and of all that the other items could gain."""
    merged, duals, owners, limited, error = gain.merged, gain.duals, gain.owners, gain.limited, gain.error
    largest = max((len(block.members) for block in witness.blocks), default=0)
    if largest > MAX_BLOCK or not _share_out(witness, owners, len(duals)):
        return math.inf
    lifts = np.zeros(len(duals))
    for block in witness.blocks:
        whole = limited is not None and len(block.members) == len(duals) and not len(block.shares)
        if (len(block.lifts) or block.limit_prices.size) and not whole:
            return math.inf
        if limited and len(block.lifts):
            lifts[owners[block.members]] = block.lifts
            with np.errstate(all="ignore"):
                lightest, heaviest = limited.weight_range(merged.weights)
                repaid = lifts / np.where(lifts > 0, heaviest * (1 + 2 * error), lightest * (1 - 2 * error))
                duals = duals - repaid + 4 * ROUNDOFF * (np.abs(duals) + np.abs(repaid))

    def own_duals(block: Block) -> Floats:
        return block.duals if len(block.shares) else duals[owners[block.members]]

    def bound(block: Block) -> float:
        with _ROOM if len(block.members) > _LARGE else threading.Lock(), np.errstate(all="ignore"):
            if stop[0]:
                return math.inf
            matrix, size = _matrix(merged, own_duals(block), gain.conflicts, owners[block.members], block)
            matrix[np.diag_indices(len(matrix))] += lifts[owners[block.members]]
            if limited and block.limit_prices.size:
                size += _add_limits(
                    matrix, merged.weights, limited, owners[block.members], block.limit_prices
                )
            return top_eigenvalue(matrix, block.level, error * size)

    # What the blocks' own duals leave of an item's λ is gained at no distance.
    left, sizes = duals.copy(), np.zeros(len(duals))
    with np.errstate(all="ignore"):
        for block in witness.blocks:
            pieces = own_duals(block) * (block.shares if len(block.shares) else 1.0)
            left[owners[block.members]] -= pieces
            sizes[owners[block.members]] += np.abs(pieces) * (len(block.shares) > 0)
        rest = merged.weights @ (np.maximum(left, 0) + 2 * (len(witness.blocks) + 2) * ROUNDOFF * sizes)
    return float(sum(share(bound, witness.blocks)) + rest) * (1 + error)


def _share_out(witness: Blocks, owners: Ints, count: int) -> bool:
    """Whether no block has an item twice, and all hold at most all of it, in exact multiples of 2^-30."""
    held = np.zeros(count)
    for block in witness.blocks:
        items, shares = owners[block.members], block.shares if len(block.shares) else np.ones(1)
        if (
            len(np.unique(items)) < len(items)
            or not ((shares > 0) & (shares <= 1) & (shares * 2**30 % 1 == 0)).all()
        ):
            return False
        held[items] += shares
    return bool(held.max() <= 1)


def _matrix(
    merged: Merged, duals: Floats, conflicts: Ints, items: Ints, block: Block
) -> tuple[Floats, float]:
    """A lower triangle whose form at a set's unit vector is at least its gain; and its terms' magnitude."""
    n, weights, anchors = (
        len(items),
        merged.weights[items] * (block.shares if len(block.shares) else 1.0),
        merged.anchors[items],
    )
    middle = ((anchors - np.average(anchors, 0, weights)) ** 2).sum(axis=1).argmin()
    roots, anchors = np.sqrt(weights), anchors - anchors[middle]
    offsets = anchors + merged.residuals[items]
    halves = (duals - (offsets**2).sum(axis=1)) / 2
    place = np.full(len(merged.weights), -1)
    place[items] = np.arange(n)
    pairs = np.sort(place[conflicts], axis=1)
    earlier, later = pairs[pairs[:, 0] >= 0].T

    matrix = np.zeros((n, n))
    matrix[np.tri(n, dtype=bool)] = block.dominant
    matrix *= block.unit
    free = matrix[later, earlier]
    for start in range(0, n, _ROWS):
        rows, end = slice(start, start + _ROWS), start + _ROWS
        gains = (
            (offsets[rows] @ offsets[:end].T + halves[rows, None] + halves[:end])
            * roots[rows, None]
            * roots[:end]
        )
        matrix[rows, :end] = np.tril(np.maximum(matrix[rows, :end], gains), start)
    matrix[later, earlier] = free
    terms = np.abs(duals) + 4 * ((anchors**2).sum(axis=1) + merged.spreads[items].sum(axis=1))
    size = 2 * _norm(matrix) + 2 * _norm(roots) * _norm(roots * terms)

    apex, first, second = block.corners.T
    crowd = np.bincount(block.corners.ravel(), minlength=1).max()
    for a, b, sign in ((apex, apex, 1), (apex, first, -1), (apex, second, -1), (first, second, 1)):
        entries = np.maximum(block.prices, 0) / (roots[a] * roots[b])
        np.add.at(matrix, (np.maximum(a, b), np.minimum(a, b)), sign * np.where(a == b, entries, entries / 2))
        # An entry takes at most four terms for each time that its row is a corner.
        size += float(entries.sum()) * (1 + 4 * crowd / (4 * n + 64))
    return matrix, size


def _add_limits(matrix: Floats, weights: Floats, limited: Limited, items: Ints, prices: Floats) -> float:
    """Add what each member of a set earns for the room that is left to each limit. Returns the magnitude."""
    roots, size = np.sqrt(weights[items]), 0.0
    for row in np.flatnonzero((prices > 0).any(axis=1)):
        (measure, is_most), rates = divmod(row, 2), np.maximum(prices[row], 0) / roots
        amounts, own = limited.amounts[items, measure] / roots, limited.span[measure, is_most] * rates / roots
        sign, size = 1 if is_most else -1, size + _norm(own) + _norm(rates) * _norm(amounts)
        for start in range(0, len(items), _ROWS):
            rows = slice(start, start + _ROWS)
            products = np.outer(rates[rows], amounts) + np.outer(amounts[rows], rates)
            matrix[rows] -= sign * np.tril(products, start) / 2
        matrix[np.diag_indices(len(items))] += sign * own
    return size


def _norm(values: Floats) -> float:
    """Scaled first, so that no square underflows."""
    largest = max(float(values.max()), -float(values.min()))
    return largest * float(np.linalg.norm(values / largest)) if largest else 0.0


def top_eigenvalue(lower: Floats, level: float, margin: float) -> float:
    """`level` and a margin if a Cholesky factorisation shows that no eigenvalue is above it; or else more."""
    n, diagonal = len(lower), lower.diagonal().copy()
    if not (margin < 1e270 and level < 1e270 and np.isfinite(lower).all()):
        return math.inf
    lower *= -1
    for _ in range(2):
        np.fill_diagonal(lower, level - diagonal)
        try:
            if np.isfinite(np.linalg.cholesky(lower).diagonal()).all():
                return level + margin + 2 * (n + 8) * ROUNDOFF * float((level + np.abs(diagonal)).sum())
        except np.linalg.LinAlgError:
            # The claim fails. The eigensolver only suggests another.
            level += 1.01 * abs(float(np.linalg.eigvalsh(lower)[0])) + margin
    return math.inf

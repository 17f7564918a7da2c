"""A bound on the gain of one cluster from a thin factor of its matrix. See docs/certificates.md.

Item i lies at x_i from the centre of its part a. With λ_i = |x_i|² + lift_a, the entry of Γ for i and an item
j of part b is x_i·x_j − f_ib − f_ja, times the roots of their weights. Each may be raised. The result is
F S Fᵀ for a thin F, whose eigenvalues are bounded through the Gram matrix FᵀF.
"""

import math

import numpy as np

from mssc_dist.model.witness import Factored
from mssc_dist.proof.core.arithmetic import Map
from mssc_dist.proof.quick.items import ROUNDOFF, Items
from mssc_dist.proof.quick.matrices import top_eigenvalue
from mssc_dist.support.arrays import Bools, Floats, Ints

MAX_WIDTH = 4000
_ROWS = 4096
_AT_ONCE = 64


def bound_gain(items: Items, owners: Ints, witness: Factored, stop: Bools, share: Map) -> float:
    """Infinite unless each pair of parts is listed, or lies apart."""
    (count, d), (first, second) = witness.centres.shape, witness.pairs.T
    width, labels = d + 2 * count + 2 * len(first), np.full(len(items.weights), -1)
    np.maximum.at(labels, owners, witness.labels)
    # The column of F that part a has for its neighbour b, or 0.
    partner = np.zeros((count, count) if width <= MAX_WIDTH else 0, np.int64)
    if not (partner.size and labels.min() >= 0 and (witness.prices >= 0).all()):
        return math.inf
    partner[first, second], partner[second, first] = d + 2 * count + np.arange(2 * len(first)).reshape(2, -1)
    if np.count_nonzero(partner) < 2 * len(first):
        return math.inf

    def read(batch: tuple[int, Ints]) -> tuple[int, Ints, Floats, Floats, float]:
        with np.errstate(all="ignore"):
            return batch[0], *_read(items, witness, partner[batch[0]], *batch)

    parts = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    batches = [
        (a, rows[at : at + _ROWS]) for a, rows in enumerate(parts) for at in range(0, len(rows), _ROWS)
    ]
    gram, least, rest = np.zeros((width, width)), np.full((count, count), np.inf), 0.0
    with np.errstate(all="ignore"):
        for start in range(0, len(batches), _AT_ONCE):
            if stop[0]:
                return math.inf
            for part, columns, products, lowest, left in share(read, batches[start : start + _AT_ONCE]):
                gram[np.ix_(columns, columns)] += products
                least[part], rest = np.minimum(least[part], lowest), rest + left
        if not ((least + least.T >= 0) | (partner > 0) | np.eye(count, dtype=bool)).all():
            return math.inf
        error = (_ROWS + len(batches) + width + 16) * ROUNDOFF
        return (_top(gram, _signs(witness), witness, error) + rest) * (1 + error)


def _read(
    items: Items, witness: Factored, partner: Ints, part: int, rows: Ints
) -> tuple[Ints, Floats, Floats, float]:
    """For these items: their columns of F, the Gram matrix, the least f, and what their λ has in excess."""
    (count, d), lifts, weights = witness.centres.shape, witness.lifts, items.weights[rows]
    residuals, ways = items.residuals[rows], witness.centres[part] - witness.centres
    offsets = (items.anchors[rows] - witness.centres[part]) + residuals
    squares, apart = np.einsum("ij,ij->i", offsets, offsets), (ways**2).sum(axis=1)
    slip = (d + 16) * ROUNDOFF
    # Lowering f raises entries, so that covers its rounding.
    slack = offsets @ ways.T + (apart / 4 - lifts[part] / 2)
    slack -= slip * (apart + squares[:, None] + abs(lifts[part]))
    near = np.flatnonzero(partner)
    touched = np.r_[part, near]
    hinges = np.maximum(slack[:, near] + (apart / 4 - lifts / 2)[near], 0)
    factor = np.column_stack([offsets, np.ones(len(rows)), slack[:, touched], hinges])
    columns = np.r_[:d, d + part, d + count + touched, partner[near]]

    paid = ((factor @ witness.directions[columns]) ** 2).sum(axis=1)
    blur = 4 * ROUNDOFF * (np.sqrt(squares) + np.abs(residuals).sum(axis=1))
    duals = (np.sqrt(items.duals[rows]) + blur) ** 2
    left = duals + paid - squares - lifts[part]
    left += (slip + witness.directions.shape[1] * ROUNDOFF) * (duals + paid + squares + abs(lifts[part]))
    # An item without a positive λ is in no best set.
    excess = float(weights @ (np.maximum(left, 0) * (items.duals[rows] > 0)))
    factor *= np.sqrt(weights)[:, None]
    return columns, factor.T @ factor, slack.min(axis=0), excess


def _signs(witness: Factored) -> Floats:
    """S: x·x, less f against each part's mark, plus the priced product of each pair's hinges."""
    (count, d), pairs = witness.centres.shape, len(witness.pairs)
    upper, marks, hinges = np.zeros((len(witness.directions),) * 2), d + np.arange(count), np.arange(pairs)
    upper[marks, marks + count] = -1
    upper[d + 2 * count + hinges, d + 2 * count + pairs + hinges] = witness.prices
    signs = upper + upper.T
    signs[np.diag_indices(d)] = 1
    return signs


def _top(gram: Floats, signs: Floats, witness: Factored, error: float) -> float:
    """At least the top eigenvalue of F (S − C Cᵀ) Fᵀ, for the witness's directions C.

    If L Lᵀ is above FᵀF, then F = Q Lᵀ for a Q that lengthens no vector, so Lᵀ (S − C Cᵀ) L will do.
    """
    width, diagonal = len(gram), gram.diagonal().copy()
    # An entry errs by `error` times the lengths of its two columns. The last term is for underflow.
    np.fill_diagonal(gram, diagonal * (1 + 2 * width * error) + 2.0**-960)
    try:
        root = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return math.inf
    lengths, turned = np.sqrt(gram.diagonal()), root.T @ witness.directions
    size = lengths @ np.abs(signs) @ lengths + ((lengths @ np.abs(witness.directions)) ** 2).sum()
    margin = 8 * (width + witness.directions.shape[1] + 8) * ROUNDOFF * float(size)
    return top_eigenvalue(np.tril(root.T @ (signs @ root) - turned @ turned.T), witness.level, margin)

"""Bounding `top` by eigenvalues, with no search. Each bound ignores regions and cuts."""

from fractions import Fraction

import numpy as np

from mssc_dist.model.witness import Block, Blocks, Factored
from mssc_dist.proof.core.gain import Gain, Limited
from mssc_dist.proof.core.items import squares
from mssc_dist.proof.exact.algebra import (
    Exact,
    Tick,
    exact,
    principal_axes,
    product,
    projected,
    root,
    top_eigenvalue,
)
from mssc_dist.proof.exact.subsets import pair_gains
from mssc_dist.proof.flaws import NotCovered, Unsupported, require

MOST_ROWS = 1000


def by_spectrum(places: Exact, weights: Exact, duals: Exact, tick: Tick) -> Fraction:
    """If e bounds the eigenvalues of the scatter, gain ≤ e + Σ W max(0, λ − |q|² − e / Σ W) for centred q."""
    total = weights.sum()
    centred = places - weights @ places / total
    top = max(Fraction(0), top_eigenvalue(product(centred.T * weights, centred, tick), tick))
    return top + Fraction(weights @ np.maximum(duals - squares(centred) - top / total, 0))


def by_trailing_axes(gain: Gain, tick: Tick) -> Fraction:
    """The spectrum on the principal axes, without so many of the first as suits k."""
    values, axes = principal_axes(gain.centroids, gain.weights)
    skipped = np.argmax(np.cumsum(values[::-1])[::-1] - (gain.k - 1) * values)
    return by_spectrum(projected(gain.centroids, axes[:, skipped:], tick), gain.weights, gain.duals, tick)


def by_blocks(gain: Gain, witness: Blocks, tick: Tick) -> Fraction:
    """Splitting a set only lowers its sum of squares, so it gains at most the sum of what its parts do."""
    total, held, left = Fraction(0), np.zeros(len(gain.duals), object), gain.duals.copy()
    for block in witness.blocks:
        items = gain.owners[block.members].tolist()
        shares = exact(block.shares if len(block.shares) else np.ones(len(items)))
        duals = exact(block.duals) if len(block.shares) else gain.duals[items]
        require(
            len(set(items)) == len(items) and (shares > 0).all(), "a block holds an item twice or not at all"
        )
        held[items] += shares
        left[items] -= shares * duals
        weights, added = gain.weights[items] * shares, np.zeros((1, 1), object)
        if len(block.lifts) or block.limit_prices.size:
            whole = len(items) == len(gain.duals) and not len(block.shares)
            if gain.limited is None or not whole:
                raise Unsupported("a block prices limits, and there are none or it lacks items")
            added, duals = under_limits(gain, gain.limited, block, items)
        matrix = block_matrix(gain, block, items, weights, duals, added, tick)
        total += max(Fraction(0), top_eigenvalue(matrix, tick))
    require((held <= 1).all(), "its blocks hold more than all of an item")
    return total + sum(gain.weights * np.maximum(left, 0))


def block_matrix(
    gain: Gain, block: Block, items: list[int], weights: Exact, duals: Exact, added: Exact, tick: Tick
) -> Exact:
    """Let u_i be the root of W_i in a set of weight V, and 0 outside. Then V gain ≤ uᵀ A u, and |u|² ≤ V."""
    if len(items) > MOST_ROWS:
        raise NotCovered(f"a block of over {MOST_ROWS:,} items")
    roots = np.array([root(weight) for weight in weights], object)
    lower = np.zeros((len(items),) * 2)
    lower[np.tri(len(items), dtype=bool)] = block.dominant
    dominant = exact(lower + np.tril(lower, -1).T) * exact(block.unit)
    # As u ≥ 0, any entry may be raised. No set holds a conflict, so its entry may be anything.
    gains = pair_gains(weights, gain.centroids[items], duals, tick) / roots / roots[:, None]
    free = [[(item, other) in gain.rivals for other in items] for item in items]
    matrix = np.where(free, dominant, np.maximum(dominant, gains)) + added / roots / roots[:, None]
    # For x of 0 and 1, (x_i − x_j)(x_i − x_h) ≥ 0.
    for (i, j, h), price in zip(block.corners.tolist(), exact(block.prices), strict=True):
        tick()
        for a, b, sign in ((i, i, 1), (i, j, -1), (i, h, -1), (j, h, 1)):
            half = sign * max(price, 0) / (2 * roots[a] * roots[b])
            matrix[a, b] += half
            matrix[b, a] += half
    return matrix


def under_limits(gain: Gain, limited: Limited, block: Block, items: list[int]) -> tuple[Exact, Exact]:
    """A matrix and new λ. Its sum over a cluster, divided by the weight, makes up for the change in λ."""
    amounts, duals, added = limited.amounts[items].T, gain.duals[items], np.zeros((len(items),) * 2, object)
    # Each member adds its price times the room that is left to a limit.
    for row, prices in enumerate(np.maximum(exact(block.limit_prices), 0)):
        measure, is_most = divmod(row, 2)
        taken = np.outer(prices, amounts[measure]) * Fraction(1, 2)
        left = np.diag(prices * limited.span[measure, is_most]) - taken - taken.T
        added += left if is_most else -left
    if not len(block.lifts):
        return added, duals
    lifts, (lightest, heaviest) = exact(block.lifts), limited.weight_range(gain.weights)
    return added + np.diag(lifts * gain.weights[items]), duals - lifts / np.where(
        lifts > 0, heaviest, lightest
    )


def by_factor(gain: Gain, witness: Factored, tick: Tick) -> Fraction:
    """With λ = |x|² + lift, no entry of Γ is above that of F S Fᵀ, for the `factor` F and the `signs` S."""
    centres, lifts, prices = exact(witness.centres), exact(witness.lifts), exact(witness.prices)
    (count, d), pairs, directions = centres.shape, witness.pairs.tolist(), exact(witness.directions)
    if len(directions) > MOST_ROWS:
        raise NotCovered(f"a factor of over {MOST_ROWS:,} columns")
    parts = np.full(len(gain.duals), -1)
    np.maximum.at(parts, gain.owners, witness.labels)
    require(parts.min() >= 0 and (prices >= 0).all(), "its factor lacks an item, or has a price below 0")

    offsets = gain.centroids - centres[parts]
    quarters = np.array([squares(centres - centre) / 4 for centre in centres], object)
    along = product(offsets, centres.T, tick)
    marks = parts[:, None] == np.arange(count)
    slacks = along[marks][:, None] - along + quarters[parts] - lifts[parts, None] / 2
    listed = np.eye(count, dtype=bool)
    for a, b in pairs:
        listed[a, b] = listed[b, a] = True
    least = {a: slacks[parts == a].min(axis=0) for a in set(parts.tolist())}
    apart = all(listed[a, b] or least[a][b] + least[b][a] >= 0 for a in least for b in least)
    require(apart, "two parts of its factor are neither listed nor apart")

    sides = [*pairs, *(pair[::-1] for pair in pairs)]
    hinges = [np.maximum(slacks[:, b] + quarters[a, b] - lifts[b] / 2, 0) * (parts == a) for a, b in sides]
    factor = np.column_stack([offsets, exact(marks), slacks * listed[parts], *hinges])
    upper = np.zeros((len(directions),) * 2, object)
    upper[range(d, d + count), range(d + count, d + 2 * count)] = -1
    for column, price in enumerate(prices, d + 2 * count):
        upper[column, column + len(pairs)] = price
    signs = upper + upper.T
    signs[range(d), range(d)] = 1

    # Taking C Cᵀ off S costs each item its |z|². An item whose λ is not above 0 is in no best set.
    excess = gain.duals + squares(product(factor, directions, tick)) - squares(offsets) - lifts[parts]
    gram = product(factor.T * gain.weights, factor, tick)
    top = top_through_gram(gram, signs - product(directions, directions.T, tick), tick)
    return top + Fraction(gain.weights @ (np.maximum(excess, 0) * (gain.duals > 0)))


def top_through_gram(gram: Exact, middle: Exact, tick: Tick) -> Fraction:
    """At least 0 and the eigenvalues of F M Fᵀ. If L Lᵀ ⪰ FᵀF, no positive one is above those of Lᵀ M L."""
    # Columns of F are scaled to about unit length, so that floats can suggest L. A zero one drops out.
    lengths = np.array([root(Fraction(square)) for square in gram.diagonal()], object)
    divisors = np.where(lengths > 0, lengths, 1)
    near = (gram / divisors / divisors[:, None]).astype(float) + np.eye(len(gram)) * len(gram) * 2.0**-44
    lower = exact(np.linalg.cholesky(near))
    short = gram / divisors / divisors[:, None] - product(lower, lower.T, tick)
    if top_eigenvalue(short, tick) > 0:
        raise NotCovered("a factor for which floats suggest no root")
    lower *= lengths[:, None]
    return max(Fraction(0), top_eigenvalue(product(lower.T, product(middle, lower, tick), tick), tick))

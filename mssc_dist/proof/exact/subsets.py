"""Bounding `top` by a search on sets, for a leaf without regions or cuts."""

from fractions import Fraction

import numpy as np

from mssc_dist.proof.core.gain import Gain
from mssc_dist.proof.core.items import squares
from mssc_dist.proof.exact.algebra import Exact, Tick, ceil, product
from mssc_dist.proof.exact.boxes import Search


def pair_gains(weights: Exact, centroids: Exact, duals: Exact, tick: Tick) -> Exact:
    """W_i W_j (λ_i + λ_j − |m_i − m_j|²) / 2. Its sum over i and j in S is S's weight times its best gain."""
    halves = (duals - squares(centroids)) / 2
    return (product(centroids, centroids.T, tick) + halves + halves[:, None]) * weights * weights[:, None]


def search_subsets(limit: Fraction, gain: Gain, tick: Tick) -> Search:
    """Whether top ≤ `limit`, which is above 0: whether no set's sum of `pairs` is above 0."""
    pairs = pair_gains(gain.weights, gain.centroids, gain.duals, tick) - np.diag(gain.weights * limit)
    # Raised to whole numbers of a tiny unit.
    pairs = ceil(pairs * (2**96 / (limit * gain.weights.min())))
    alone = pairs.diagonal().copy()
    np.fill_diagonal(pairs, 0)
    helps = np.maximum(pairs, 0)

    # A node is the sum over the items in S, the open items, and what each of those would add alone.
    stack = [(0, np.arange(len(pairs)), alone)]
    while stack:
        yield
        total, items, adds = stack.pop()
        if total > 0:
            return False
        helped = helps[np.ix_(items, items)].sum(axis=1)
        # As x_i x_j ≤ (x_i + x_j) / 2, the sum grows by at most each item's share.
        if total + np.maximum(adds + helped, 0).sum() <= 0:
            continue
        if not (useful := adds + 2 * helped > 0).all():
            stack.append((total, items[useful], adds[useful]))
            continue
        best = int((adds + helped).argmax())
        item, others = int(items[best]), np.arange(len(items)) != best
        stack.append((total, items[others], adds[others]))
        others &= [(item, other) not in gain.rivals for other in items.tolist()]
        stack.append((total + adds[best], items[others], adds[others] + 2 * pairs[item, items[others]]))
    return True

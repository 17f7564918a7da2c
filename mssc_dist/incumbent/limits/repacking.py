"""Make loads fit where moves and swaps cannot: deal the points of two clusters anew, as a subset sum."""

import numpy as np

from mssc_dist.incumbent.limits.descent import LimitedSearch
from mssc_dist.support.arrays import Floats, Ints

# So many points may change sides at once, at first and at most. It is one more after each few steps.
_FEW, _MOST, _STEPS_PER_POINT = 12, 30, 20
# A step costs about as much as so many subsets.
_STEP_SUBSETS = 1000
# How readily a step is taken that fits worse, as a share of the misfit.
_HEAT = 0.1


def repacked(
    search: LimitedSearch, labels: Ints, centres: Floats, subsets: float, rng: np.random.Generator, halt: Ints
) -> Ints | None:
    """Labels near these that keep every size and load, if they turn up among so many `subsets`.

    A step that cannot mend a cluster may pass its misfit on to another, which then meets other points.
    """
    labels, step = labels.copy(), 0
    held = np.zeros((search.k, 2))
    np.add.at(held, labels, search.amounts)
    while (misfits := _misfits(held, search.low, search.high)).any():
        if subsets <= 0 or halt[0]:
            return None
        a = rng.choice(broken := np.flatnonzero(misfits))
        b = rng.choice(broken) if rng.random() < 0.3 else rng.integers(search.k)
        if a == b:
            b = (a + rng.integers(1, search.k)) % search.k
        pair, step = np.array([a, b]), step + 1
        others = np.where(labels == a, b, a)
        free = (labels == a) | (labels == b)
        for one, rival in (search.conflicts.T, search.conflicts.T[::-1]):
            free[one[labels[rival] == others[one]]] = False
        points = np.flatnonzero(free)
        there, here = (search.points[points] - centres[side[points]] for side in (others, labels))
        rises = search.weights[points] * (there**2 - here**2).sum(axis=1)
        kept = np.argsort(rises * rng.random(len(points)))[: min(_FEW + step // _STEPS_PER_POINT, _MOST)]
        points = points[kept]
        changes = np.where(labels[points, None] == a, -1, 1) * search.amounts[points]
        chosen, misfit = _best_subset(changes, rises[kept], held[pair], search.low[pair], search.high[pair])
        subsets -= _STEP_SUBSETS + search.n / 10 + 2 ** (len(points) / 2 + 1)
        if misfit <= misfits[pair].sum() + _HEAT * misfits.sum() * rng.exponential():
            moved = points[chosen >> np.arange(len(points)) & 1 > 0]
            labels[moved] = others[moved]
            held[pair] = [search.amounts[labels == c].sum(axis=0) for c in pair]
    return labels


def _misfits(held: Floats, low: Floats, high: Floats) -> Floats:
    """Roots, so that one large misfit is better than several small ones."""
    roots = np.sqrt(np.maximum(np.maximum(held - high, low - held), 0))
    misfits: Floats = roots[..., 0] + roots[..., 1]
    return misfits


def _best_subset(
    changes: Floats, rises: Floats, held: Floats, low: Floats, high: Floats
) -> tuple[int, float]:
    """The bits of some `changes` (m, 2) to the first of two clusters that fit best, and the misfit left.

    Each subset of one half meets the two of the other half that bring the load nearest to where it fits.
    """
    half, total = len(changes) // 2, held[:, 1].sum()
    left, right = (_subset_sums(rows) for rows in np.split(np.column_stack([changes, rises]), [half]))
    target = held[0, 1].clip(total - high[1, 1], total - low[1, 1]).clip(low[0, 1], high[0, 1])
    order = np.argsort(right[:, 1])
    places = np.searchsorted(right[order, 1], target - held[0, 1] - left[:, 1])
    firsts = np.tile(np.arange(len(left)), 2)
    seconds = order[np.concatenate([places - 1, places]).clip(0, len(order) - 1)]
    sums, bits = left[firsts] + right[seconds], firsts + (seconds << half)
    misfits = _misfits(held[0] + sums[:, :2], low[0], high[0])
    misfits += _misfits(held[1] - sums[:, :2], low[1], high[1])
    misfits[bits == 0] = np.inf
    best = np.where(misfits <= misfits.min(), sums[:, 2], np.inf).argmin()
    return int(bits[best]), float(misfits[best])


def _subset_sums(rows: Floats) -> Floats:
    sums = np.zeros((1 << len(rows), rows.shape[1]))
    for bit, row in enumerate(rows):
        sums[1 << bit : 2 << bit] = sums[: 1 << bit] + row
    return sums

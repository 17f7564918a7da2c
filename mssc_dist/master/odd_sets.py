"""Cuts on odd sets of points. Among 2m + 1 points, the clusters hold at most m disjoint pairs.

Most are triples. Larger ones are for odd cycles, which very small clusters form. They stand in the
rows of a table that is filled up with n, and a set pays a cut's price for each pair that it holds.
"""

import numpy as np

from mssc_dist.master.set_kernels import violated
from mssc_dist.master.sets import Sets, padded
from mssc_dist.model.task import Cuts
from mssc_dist.support.arrays import Floats, Ints

# The least violation, and how many triples of one round may share a point.
_VIOLATION, _CUTS_PER_POINT = 0.03, 2
_LARGEST = 61


def broken(sets: Sets, weights: Floats) -> Ints:
    """Cuts that these sets break."""
    return padded([*_triples(sets, weights), *_cycles(sets, weights)], sets.n, 3)


def chained(cuts: Ints, prices: Floats, names: Ints) -> Cuts:
    """Those with a price, on the `names` of their points. Each pair beyond a triple is a row (a, b, b)."""
    cuts, prices, n = cuts[prices > 0], prices[prices > 0], len(names)
    places = np.array([(0, 1, 2), *((a, a + 1, a + 1) for a in range(3, cuts.shape[1], 2))])
    rows = cuts[:, places]
    used = rows[:, :, 0] < n
    return Cuts(names[rows[used]], np.repeat(prices, used.sum(axis=1)))


def unchained(cuts: Cuts, merged_into: Ints, n: int) -> Ints:
    """The cuts on merged points. Two of a cut's points that have become one hold a pair, and leave it."""
    chains: list[set[int]] = []
    for row, named in zip(merged_into[cuts.triples].tolist(), cuts.triples.tolist(), strict=True):
        if named[1] != named[2] or not chains:
            chains.append(set())
        for point in row[: 2 + (named[1] != named[2])]:
            chains[-1] ^= {point}
    whole = dict.fromkeys(tuple(sorted(chain)) for chain in chains if len(chain) >= 3 and len(chain) % 2)
    return padded(list(whole), n, 3)


def _triples(sets: Sets, weights: Floats) -> list[tuple[int, ...]]:
    """The worst come first, and few overlap."""
    n, points = sets.n, sets.members.ravel()
    order = np.argsort(points, kind="stable")
    triples, excess = np.empty((6 * n, 3), np.int64), np.empty(6 * n)
    starts = np.searchsorted(points[order], np.arange(n + 1))
    count = violated(sets.members, weights, starts, order // sets.members.shape[1], triples, excess)
    worst = np.argsort(-excess[:count], kind="stable")[: int((excess[:count] > _VIOLATION).sum())]
    uses, chosen = [0] * n, []
    for triple in dict.fromkeys(map(tuple, np.sort(triples[worst], axis=1).tolist())):
        if all(uses[point] < _CUTS_PER_POINT for point in triple):
            chosen.append(triple)
            for point in triple:
                uses[point] += 1
    return chosen


def _cycles(sets: Sets, weights: Floats) -> list[tuple[int, ...]]:
    """Join points in the order of how much they share, and try each odd group on the way.

    Its cut is broken if the sets that hold an odd number of its points weigh less than 1.
    """
    n, (left, right), shares = sets.n, np.triu_indices(sets.members.shape[1], 1), weights.tolist()
    owners, places = np.nonzero(sets.members[:, right] < n)
    pairs, which = np.unique(
        sets.members[owners, left[places]] * n + sets.members[owners, right[places]], return_inverse=True
    )
    order = np.argsort(-np.bincount(which, weights[owners]), kind="stable")[: 3 * n]
    groups, found = [[point] for point in range(n)], []
    odd: list[set[int]] = [set() for _ in range(n + 1)]
    for owner, members in enumerate(sets.members.tolist()):
        for point in members:
            odd[point].add(owner)
    for first, second in zip(*map(np.ndarray.tolist, np.divmod(pairs[order], n)), strict=True):
        ours, theirs = groups[first], groups[second]
        if ours is theirs or len(ours) + len(theirs) > _LARGEST:
            continue
        odd[ours[0]] ^= odd[theirs[0]]
        ours += theirs
        for point in theirs:
            groups[point] = ours
        if len(ours) > 3 and len(ours) % 2 and sum(shares[owner] for owner in odd[ours[0]]) < 0.5:
            found.append(tuple(sorted(ours)))
    return found

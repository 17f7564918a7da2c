"""A descent under limits with many clusters: a few neighbouring ones at a time."""

from collections.abc import Iterator

import numpy as np

from mssc_dist.incumbent.descent import LocalOptimum
from mssc_dist.incumbent.limits.descent import LimitedSearch
from mssc_dist.support.arrays import Floats, Ints

# A whole descent takes time in k², so more clusters than this are taken in tiles.
_MOST_CLUSTERS, _TILE = 150, 40
# Where each pass cuts a group of clusters. They differ, so that one pass mends the seams of another.
_CUTS = (0.5, 0.35, 0.6, 0.42)


def descend(
    search: LimitedSearch,
    centres: Floats,
    prices: Floats | None,
    halt: Ints,
    strength: float = 8.0,
    bar: float = np.inf,
) -> LocalOptimum:
    """As `LimitedSearch.descend`, for any number of clusters. Even a halted one tries to keep the limits."""
    if search.k <= _MOST_CLUSTERS:
        return _unless_halted(search, search.descend(centres, prices, halt, strength, bar), halt)
    centres, labels, prices = search.pinned(centres), np.zeros(search.n, np.int64), np.zeros((search.k, 2))
    breaches, work = 0, 0.0
    for turn, cut in enumerate(_CUTS):
        if turn and halt[0]:
            break
        if turn:
            order = np.argsort(labels, kind="stable")
            groups = np.split(order, np.searchsorted(labels[order], np.arange(1, search.k)))
        everyone = np.arange(0 if turn else search.n)
        for clusters, members in list(_tiles(search, centres, np.arange(search.k), everyone, cut, _TILE)):
            members = np.sort(np.concatenate([groups[c] for c in clusters])) if turn else members
            if len(members) == 0 or (turn and halt[0]):
                continue
            part = search.part(members, clusters)
            cost = part.cost(centres[labels[members]]) if turn else np.inf
            found = part.descend(centres[clusters], None, halt, strength)
            found, work = found if turn else _unless_halted(part, found, halt), work + found.work
            if turn == 0 or found.rank < (0, cost):
                labels[members], centres[clusters] = clusters[found.labels], found.centres
                prices[clusters], breaches = found.prices, breaches + found.breaches
    if breaches:
        return search.polish(labels, halt)
    return LocalOptimum(search.cost(centres[labels]), centres, labels, work, 0, prices)


def dealt(search: LimitedSearch, centres: Floats) -> Ints:
    """Labels from tiles of one cluster. Where only sizes are limited and no point has two rows, they fit."""
    labels = np.zeros(search.n, np.int64)
    for cluster, members in _tiles(search, centres, np.arange(search.k), np.arange(search.n), 0.5, 1):
        labels[members] = cluster
    return labels


def _unless_halted(search: LimitedSearch, found: LocalOptimum, halt: Ints) -> LocalOptimum:
    return search.polish(dealt(search, found.centres), halt) if halt[0] and found.breaches else found


def _tiles(
    search: LimitedSearch, centres: Floats, clusters: Ints, members: Ints, cut: float, size: int
) -> Iterator[tuple[Ints, Ints]]:
    """Keep cutting the clusters across their widest axis, and give each side points that it can hold."""
    if len(clusters) <= size:
        yield np.sort(clusters), np.sort(members)
        return
    axis, count = np.ptp(centres[clusters], axis=0).argmax(), int(cut * len(clusters))
    left, right = np.split(clusters[np.argsort(centres[clusters, axis], kind="stable")], [count])
    members = members[np.argsort(search.points[members, axis], kind="stable")]
    place = np.searchsorted(search.points[members, axis], centres[[left[-1], right[0]], axis].mean())
    for column in (1, 0) if search.on_loads else (0,):
        held = np.r_[0, np.cumsum(search.amounts[members, column])]
        low, high = search.low[:, column], search.high[:, column]
        least = max(low[left].sum(), held[-1] - high[right].sum())
        most = min(high[left].sum(), held[-1] - low[right].sum())
        # Loads need room to be packed, so each side keeps most of its share of the slack.
        fair = np.clip(held[-1] * count / len(clusters), least, most)
        least, most = (fair + (end - fair) * (0.25 if column else 1) for end in (least, most))
        place = min(
            max(place, np.searchsorted(held, least - 1e-9)), np.searchsorted(held, most + 1e-9, "right") - 1
        )
    yield from _tiles(search, centres, left, members[: max(place, 0)], cut, size)
    yield from _tiles(search, centres, right, members[max(place, 0) :], cut, size)

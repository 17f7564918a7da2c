"""Rows merged into items, and the conflicts between items as cliques."""

from collections import defaultdict
from itertools import chain
from typing import NamedTuple

import numpy as np

from mssc_dist.support.arrays import Floats, Ints


class Merged(NamedTuple):
    """Item i has its centroid at anchors[i] + residuals[i]. The anchor is its heaviest row, exactly.

    `spreads` holds the mean square of its rows' offsets from the anchor, by axis. `scatter` is for all items.
    """

    anchors: Floats
    residuals: Floats
    weights: Floats
    spreads: Floats
    scatter: float


class Items(NamedTuple):
    """What a search needs. The gain of a set S at y is Σ_{i in S} weights[i] (duals[i] − |centroid − y|²).

    S may hold one member of each clique. Clique c is members[member_starts[c] : member_starts[c + 1]], and
    `cliques` lists each item's cliques likewise.
    """

    anchors: Floats
    residuals: Floats
    weights: Floats
    duals: Floats
    members: Ints
    member_starts: Ints
    cliques: Ints
    clique_starts: Ints


def merge(rows: Floats, weights: Floats, owners: Ints) -> Merged:
    """One item for each owner. Owners are numbered from 0 without holes."""
    count = int(owners.max()) + 1
    heaviest, leaders = np.zeros(count), np.zeros(count, np.int64)
    np.maximum.at(heaviest, owners, weights)
    candidates = np.flatnonzero(weights == heaviest[owners])
    leaders[owners[candidates]] = candidates
    anchors, totals = rows.take(leaders, axis=0), np.bincount(owners, weights).astype(np.float64)
    residuals, spreads, scatter = np.zeros(anchors.shape), np.zeros(anchors.shape), 0.0
    if count < len(rows):
        shares = weights / np.where(totals > 0, totals, 1)[owners]
        for axis in range(rows.shape[1]):
            offsets = rows[:, axis] - anchors[:, axis][owners]
            residuals[:, axis] = np.bincount(owners, shares * offsets)
            # Even where it underflows, a spread must show that the centroid is not exact.
            spreads[:, axis] = np.bincount(owners, shares * offsets**2 + 2.0**-1000 * (offsets != 0))
            scatter += float((weights * (offsets - residuals[:, axis][owners]) ** 2).sum())
    return Merged(anchors, residuals, totals, spreads, scatter)


def renumber(names: Ints) -> Ints:
    """The same partition, numbered from 0 without holes."""
    return (np.cumsum(np.bincount(names) > 0) - 1)[names]


def components(n: int, pairs: Ints) -> Ints:
    """Number the connected components of a graph."""
    roots = np.arange(n)
    while ((ends := roots[pairs])[:, 0] != ends[:, 1]).any():
        np.minimum.at(roots, ends.max(axis=1), ends.min(axis=1))
        while (roots[roots] != roots).any():
            roots = roots[roots]
    return renumber(roots)


def clique_cover(n: int, conflicts: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Cliques that cover every conflict, as the last four fields of `Items`."""
    rivals = defaultdict(set)
    for first, second in conflicts.tolist():
        rivals[first].add(second)
        rivals[second].add(first)
    uncovered = {item: set(others) for item, others in rivals.items()}
    cliques = []
    for item, others in uncovered.items():
        while others:
            clique, common = [item], rivals[item]
            while common:
                clique.append(min(common & uncovered[clique[-1]] or common))
                common = common & rivals[clique[-1]]
            for member in clique:
                uncovered[member].difference_update(clique)
            cliques.append(clique)
    sizes = np.array([len(clique) for clique in cliques], np.int64)
    members = np.fromiter(chain.from_iterable(cliques), np.int64)
    by_item = np.repeat(np.arange(len(cliques)), sizes)[np.argsort(members)]
    return members, _starts(sizes), by_item, _starts(np.bincount(members, minlength=n))


def _starts(sizes: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes)])

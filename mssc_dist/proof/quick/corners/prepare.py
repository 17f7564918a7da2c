"""From a leaf's items to the search's tables."""

from collections.abc import Callable, Sequence

import numpy as np

from mssc_dist.proof.core.items import components
from mssc_dist.proof.quick.corners.search import bound_gain
from mssc_dist.proof.quick.corners.table import table_of
from mssc_dist.proof.quick.items import ROUNDOFF, Items
from mssc_dist.support.arrays import Bools, Floats, Ints

# All sets of the items that conflicts join may be tried. Larger groups are relaxed.
_MOST_JOINED = 16


def searcher(
    items: Items, conflicts: Ints, cuts: tuple[Ints, Floats], edges: Sequence[Sequence[float]], error: float
) -> Callable[[Floats, Floats, float, Bools], float]:
    """The search for items without residuals. A cell's side is a wall if one of `edges` (m, d) has it."""
    n, d = items.anchors.shape
    ends, rows = _conflict_rows(conflicts)
    table = table_of(np.column_stack([items.weights, items.duals, np.zeros(n), items.anchors]), ends, *cuts)
    places = np.reshape(edges, (-1, 1, d))

    def search(lower: Floats, upper: Floats, threshold: float, stop: Bools) -> float:
        cell = np.array([lower, upper], np.float64)
        walls = np.where((places == cell).any(axis=0), cell, np.nan)
        return float(bound_gain(table, rows, cell, walls, float(threshold), error + 8192 * ROUNDOFF, stop))

    return search


def _conflict_rows(conflicts: Ints) -> tuple[Ints, Ints]:
    """The items in conflict; and for each pair its places among those, its group's end, and two bits."""
    ends, pairs = np.unique(np.unique(np.sort(conflicts, axis=1), axis=0), return_inverse=True)
    pairs = pairs.reshape(-1, 2)
    groups = components(len(ends), pairs)
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    ranks = np.empty(len(ends), np.int64)
    ranks[order] = np.arange(len(ends)) - (np.cumsum(sizes) - sizes)[groups[order]]
    pairs = pairs[sizes[groups[pairs[:, 0]]] <= _MOST_JOINED]
    pairs = pairs[np.argsort(groups[pairs[:, 0]], kind="stable")]
    stops = np.searchsorted(groups[pairs[:, 0]], groups[pairs[:, 0]], side="right")
    return ends, np.ascontiguousarray(np.column_stack([pairs, stops, 1 << ranks[pairs]]), np.int64)

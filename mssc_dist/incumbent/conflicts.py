"""Local search under cannot-links. A failure here proves nothing."""

import numpy as np

from mssc_dist.incumbent.conflict_moves import Graph, search_apart
from mssc_dist.model.instance import Instance, adjacency
from mssc_dist.support.arrays import Floats, Ints


def descend_apart(instance: Instance, centres: Floats, swaps: int, seed: int, halt: Ints) -> Ints | None:
    """Labels that keep every conflict apart, or None if none were found.

    It descends from `centres` (k, d), and then tries this many swaps of a centre for a point.
    """
    graph = Graph(instance.positions, instance.weights, *adjacency(instance.n, instance.conflicts))
    ends, state = np.unique(instance.conflicts), np.array([seed], np.uint64)
    cost, labels = search_apart(graph, ends, np.array(centres, order="C"), swaps, state, halt)
    return labels if cost < np.inf else None

"""Which rows changed cluster, between two clusterings whose labels need not agree."""

import numpy as np

from mssc_dist.support.arrays import Bools, Ints


def moved_rows(before: Ints, after: Ints, pinned: range) -> Bools:
    """Clusters are paired so that the fewest rows move. The `pinned` labels mean the same in both."""
    from scipy.sparse import csr_array, eye_array, hstack
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    free = ~(np.isin(before, pinned) | np.isin(after, pinned))
    moved = before != after
    if free.any():
        old, new = np.unique(before[free], return_inverse=True)[1], after[free]
        shared = csr_array((np.ones(len(old)), (old, new)))
        # Each old cluster may also go without a partner. The 1 keeps that choice an edge of the graph.
        shared.data += 1
        graph = hstack([shared, eye_array(shared.shape[0])], format="csr")
        moved[free] = min_weight_full_bipartite_matching(graph, maximize=True)[1][old] != new
    return moved

"""Cheap labels for points in conflicts. A failure here proves nothing."""

import numpy as np
from numba import njit

from mssc_dist.support.arrays import Floats, Ints


@njit(cache=True, nogil=True)
def separate(costs: Floats, starts: Ints, rivals: Ints, labels: Ints, noise: Floats) -> bool:
    """Change `labels` until no rivals share one, by least conflicts. Each step uses one number of `noise`."""
    n, k = costs.shape
    clashes = np.empty(k, np.int64)
    calm = step = v = 0
    while calm < n and step < len(noise):
        v = (v + 1) % n
        clashes[:] = 0
        for q in range(starts[v], starts[v + 1]):
            clashes[labels[rivals[q]]] += 1
        if clashes[labels[v]] == 0:
            calm += 1
            continue
        best = 0
        for c in range(k):
            if clashes[c] < clashes[best] or (clashes[c] == clashes[best] and costs[v, c] < costs[v, best]):
                best = c
        labels[v] = int(noise[step] / 0.3 * k) % k if clashes[best] and noise[step] < 0.3 else best
        calm, step = 0, step + 1
    return calm >= n


@njit(cache=True, nogil=True)
def exchange(costs: Floats, starts: Ints, rivals: Ints, labels: Ints) -> None:
    """Swap two labels along Kempe chains while that lowers the cost. Rivals stay apart."""
    n, k = costs.shape
    chain, seen = np.empty(n, np.int64), np.zeros(n, np.bool_)
    for _ in range(20):
        improved = False
        for v in range(n):
            for b in range(k):
                a = labels[v]
                if costs[v, b] >= costs[v, a]:
                    continue
                chain[0], seen[v], length, done, saving = v, True, 1, 0, 0.0
                while done < length:
                    u = chain[done]
                    done += 1
                    saving += costs[u, labels[u]] - costs[u, a + b - labels[u]]
                    for q in range(starts[u], starts[u + 1]):
                        if not seen[rivals[q]] and labels[rivals[q]] == a + b - labels[u]:
                            chain[length], seen[rivals[q]] = rivals[q], True
                            length += 1
                for u in chain[:length]:
                    seen[u] = False
                    if saving > 0:
                        labels[u], improved = a + b - labels[u], True
        if not improved:
            return

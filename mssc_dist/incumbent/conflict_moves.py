"""Hartigan's moves under cannot-links. A point that rivals keep out of a better cluster may displace them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import kernel

_MAX_SWEEPS = 100
_REPAIRS_PER_END = 200

Random = NDArray[np.uint64]


class Graph(NamedTuple):
    """Point i may not join `rivals[starts[i] : starts[i + 1]]`."""

    points: Floats
    weights: Floats
    starts: Ints
    rivals: Ints


class _Clusters(NamedTuple):
    labels: Ints
    centres: Floats
    masses: Floats
    sizes: Ints


@kernel
def _draw(count: int, state: Random) -> int:
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int(state[0] >> np.uint64(33)) % count


@kernel(fastmath=True, inline="always")
def _distance(points: Floats, i: int, centres: Floats, c: int) -> float:
    total = 0.0
    for t in range(points.shape[1]):
        total += (points[i, t] - centres[c, t]) ** 2
    return total


@kernel(error_model="numpy", inline="always")
def _worth(graph: Graph, clusters: _Clusters, i: int, c: int) -> float:
    """What point i adds to the cost of cluster c, whether or not it is in it."""
    w, mass = graph.weights[i], clusters.masses[c]
    others = mass - w if clusters.labels[i] == c else mass
    if others <= 1e-12 * w or clusters.sizes[c] == (clusters.labels[i] == c):
        return 0.0
    ratio = mass / others if clusters.labels[i] == c else mass / (mass + w)
    return w * ratio * _distance(graph.points, i, clusters.centres, c)


@kernel(error_model="numpy")
def _move(graph: Graph, clusters: _Clusters, i: int, target: int) -> float:
    """Returns the change in cost."""
    labels, centres, masses, sizes = clusters
    own, w = labels[i], graph.weights[i]
    change = _worth(graph, clusters, i, target) - _worth(graph, clusters, i, own)
    labels[i], sizes[own], sizes[target] = target, sizes[own] - 1, sizes[target] + 1
    masses[own], masses[target] = max(masses[own] - w, 1e-12 * w) if sizes[own] else 0.0, masses[target] + w
    leaving = w / masses[own] if sizes[own] else 0.0
    for t in range(centres.shape[1]):
        centres[own, t] -= leaving * (graph.points[i, t] - centres[own, t])
        centres[target, t] += w / masses[target] * (graph.points[i, t] - centres[target, t])
    return change


@kernel(inline="always")
def _clashes(graph: Graph, labels: Ints, i: int, c: int) -> int:
    count = 0
    for arc in range(graph.starts[i], graph.starts[i + 1]):
        count += labels[graph.rivals[arc]] == c
    return count


@kernel
def _repair(graph: Graph, ends: Ints, clusters: _Clusters, state: Random) -> bool:
    """Change labels until no rivals share one, by least conflicts and some noise."""
    labels, centres, k = clusters.labels, clusters.centres, len(clusters.centres)
    calm, place = 0, _draw(len(ends), state)
    for _ in range(_REPAIRS_PER_END * len(ends)):
        while calm < len(ends) and _clashes(graph, labels, ends[place], labels[ends[place]]) == 0:
            calm, place = calm + 1, (place + 1) % len(ends)
        if calm == len(ends):
            return True
        i, best, fewest, least = ends[place], 0, len(graph.rivals) + 1, 0.0
        for c in range(k):
            clashes, distance = _clashes(graph, labels, i, c), _distance(graph.points, i, centres, c)
            if clashes < fewest or (clashes == fewest and distance < least):
                best, fewest, least = c, clashes, distance
        labels[i] = _draw(k, state) if fewest and _draw(10, state) < 3 else best
        calm, place = 0, (place + 1) % len(ends)
    return False


@kernel
def _displace(graph: Graph, clusters: _Clusters, i: int, target: int, kempe: bool, trail: Ints) -> bool:
    """Move i, then each rival that it meets, and so on; and take it all back unless that pays.

    A rival goes to its best free cluster; or if there is none, or in a Kempe chain, to where i was.
    """
    labels, home = clusters.labels, clusters.labels[i]
    trail[0, 0], trail[0, 1] = i, home
    change, length, done = _move(graph, clusters, i, target), 1, 0
    while done < length and change < np.inf:
        mover, vacated = trail[done, 0], trail[done, 1]
        done += 1
        for arc in range(graph.starts[mover], graph.starts[mover + 1]):
            rival = graph.rivals[arc]
            if labels[rival] != labels[mover]:
                continue
            if length == len(trail) or vacated == labels[rival]:
                change = np.inf
                break
            best, least = vacated, np.inf
            for c in range(0 if kempe else len(clusters.sizes)):
                worth = _worth(graph, clusters, rival, c)
                if worth < least and _clashes(graph, labels, rival, c) == 0:
                    best, least = c, worth
            trail[length, 0], trail[length, 1] = rival, labels[rival]
            change, length = change + _move(graph, clusters, rival, best), length + 1
    if change < -1e-10 * _worth(graph, clusters, i, labels[i]):
        return True
    for step in range(length - 1, -1, -1):
        _move(graph, clusters, trail[step, 0], trail[step, 1])
    return False


@kernel(error_model="numpy")
def _recentre(graph: Graph, clusters: _Clusters) -> float:
    """Returns the cost."""
    labels, centres, masses, sizes = clusters
    masses[:], sizes[:] = 0.0, 0
    for i in range(len(labels)):
        c = labels[i]
        masses[c], sizes[c] = masses[c] + graph.weights[i], sizes[c] + 1
        share = graph.weights[i] / masses[c]
        for t in range(centres.shape[1]):
            at = graph.points[i, t]
            centres[c, t] = at if sizes[c] == 1 else centres[c, t] + share * (at - centres[c, t])
    cost = 0.0
    for i in range(len(labels)):
        cost += graph.weights[i] * _distance(graph.points, i, centres, labels[i])
    return cost


@kernel
def _descend(graph: Graph, ends: Ints, clusters: _Clusters, state: Random, halt: Ints) -> float:
    """From the centres alone. Returns the cost, which is infinite if the conflicts were not resolved."""
    labels, k = clusters.labels, len(clusters.sizes)
    for i in range(len(labels)):
        least = np.inf
        for c in range(k):
            distance = _distance(graph.points, i, clusters.centres, c)
            if distance < least:
                labels[i], least = c, distance
    if not _repair(graph, ends, clusters, state):
        return np.inf
    trail, cost = np.empty((len(ends) + 1, 2), np.int64), _recentre(graph, clusters)
    for _ in range(_MAX_SWEEPS):
        for i in range(0 if halt[0] else len(labels)):
            stay = _worth(graph, clusters, i, labels[i]) * (1 - 1e-10)
            for c in range(k):
                if c == labels[i] or not _worth(graph, clusters, i, c) < stay:
                    continue
                if _clashes(graph, labels, i, c) == 0:
                    _move(graph, clusters, i, c)
                elif not _displace(graph, clusters, i, c, False, trail) and k > 2:
                    _displace(graph, clusters, i, c, True, trail)
                stay = _worth(graph, clusters, i, labels[i]) * (1 - 1e-10)
        cost, before = _recentre(graph, clusters), cost
        if not cost < before * (1 - 1e-12):
            break
    return cost


@kernel
def search_apart(
    graph: Graph, ends: Ints, centres: Floats, swaps: int, state: Random, halt: Ints
) -> tuple[float, Ints]:
    """The best of a descent from `centres` (k, d), and of one after each of `swaps` changes to the best."""
    n, (k, d) = len(graph.weights), centres.shape
    least, best = np.inf, np.zeros(n, np.int64)
    for swap in range(1 + swaps):
        clusters = _Clusters(np.zeros(n, np.int64), centres.copy(), np.zeros(k), np.zeros(k, np.int64))
        # Half of the swaps shift two centres a little, which lets the repair settle a conflict another way.
        small = _draw(2, state) == 0
        for _ in range((1 + small) * (swap > 0)):
            c, i = _draw(k, state), _draw(n, state)
            for t in range(d):
                clusters.centres[c, t] += (0.3 if small else 1.0) * (graph.points[i, t] - centres[c, t])
        cost = _descend(graph, ends, clusters, state, halt)
        if cost < least:
            least, best, centres = cost, clusters.labels, clusters.centres
        if halt[0] or (least == np.inf and swap >= 3):
            break
    return least, best

"""Hartigan's moves under cannot-links. A point that rivals keep out of a better cluster may displace them."""

from typing import NamedTuple

import numpy as np

from mssc_dist.incumbent.descent import LocalOptimum
from mssc_dist.incumbent.moves import PATIENCE
from mssc_dist.incumbent.variation import Random, pick
from mssc_dist.model.instance import Instance, adjacency
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel

_MAX_SWEEPS = 100
_REPAIRS_PER_END, _SWAPS_PER_CLUSTER = 200, 30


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
    work: Floats


def descend_apart(instance: Instance, centres: Floats, work: float, seed: int, halt: Ints) -> LocalOptimum:
    """Descend from `centres` (k, d), and try swaps for so much work. A breach proves nothing."""
    graph = Graph(instance.positions, instance.weights, *adjacency(instance.n, instance.conflicts))
    ends, state = np.unique(instance.conflicts), np.array([seed], np.uint64)
    cost, best, work = _search(graph, ends, np.array(centres, order="C"), float(work), state, halt)
    return LocalOptimum(cost, best.centres, best.labels, work, int(cost == np.inf))


@kernel(fastmath=True, forceinline=True, _nrt=False)
def _distance(points: Floats, i: int, centres: Floats, c: int) -> float:
    total = 0.0
    for t in range(points.shape[1]):
        total += (points[i, t] - centres[c, t]) ** 2
    return total


@inlined
def _worth(graph: Graph, clusters: _Clusters, i: int, c: int) -> float:
    """What point i adds to the cost of cluster c, whether or not it is in it."""
    w, mass = graph.weights[i], clusters.masses[c]
    others = mass - w if clusters.labels[i] == c else mass
    if others <= 1e-12 * w or clusters.sizes[c] == (clusters.labels[i] == c):
        return 0.0
    ratio = mass / others if clusters.labels[i] == c else mass / (mass + w)
    return w * ratio * _distance(graph.points, i, clusters.centres, c)


@inner
def _move(graph: Graph, clusters: _Clusters, i: int, target: int) -> float:
    """Returns the change in cost."""
    labels, centres, masses, sizes, _ = clusters
    own, w = labels[i], graph.weights[i]
    clusters.work[0] += 15 + centres.shape[1] + len(sizes)
    change = _worth(graph, clusters, i, target) - _worth(graph, clusters, i, own)
    labels[i], sizes[own], sizes[target] = target, sizes[own] - 1, sizes[target] + 1
    masses[own], masses[target] = max(masses[own] - w, 1e-12 * w) if sizes[own] else 0.0, masses[target] + w
    leaving = w / masses[own] if sizes[own] else 0.0
    for t in range(centres.shape[1]):
        centres[own, t] -= leaving * (graph.points[i, t] - centres[own, t])
        centres[target, t] += w / masses[target] * (graph.points[i, t] - centres[target, t])
    return change


@inlined
def _clashes(graph: Graph, labels: Ints, i: int, c: int) -> int:
    count = 0
    for arc in range(graph.starts[i], graph.starts[i + 1]):
        count += labels[graph.rivals[arc]] == c
    return count


@inner
def _repair(graph: Graph, ends: Ints, clusters: _Clusters, state: Random) -> bool:
    """Change labels until no rivals share one, by least conflicts and some noise."""
    labels, centres, k = clusters.labels, clusters.centres, len(clusters.centres)
    calm, place = 0, pick(len(ends), state)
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
        labels[i] = pick(k, state) if fewest and pick(10, state) < 3 else best
        calm, place = 0, (place + 1) % len(ends)
        clusters.work[0] += 100 + 10 * k
    return False


@inner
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


@inner
def _recentre(graph: Graph, clusters: _Clusters) -> float:
    """Returns the cost."""
    labels, centres, masses, sizes, _ = clusters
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


@inlined
def _improve(graph: Graph, clusters: _Clusters, i: int, trail: Ints) -> None:
    """Take point i to each cluster where it costs less, if its rivals allow it or can be displaced."""
    labels, masses, w = clusters.labels, clusters.masses, graph.weights[i]
    stay = _worth(graph, clusters, i, labels[i]) * (1 - 1e-10)
    for c in range(len(masses)):
        # As `_worth`, but without a division.
        worth = w * masses[c] * _distance(graph.points, i, clusters.centres, c)
        if worth >= stay * (masses[c] + w) or c == labels[i]:
            continue
        if _clashes(graph, labels, i, c) == 0:
            _move(graph, clusters, i, c)
        elif not _displace(graph, clusters, i, c, False, trail) and len(masses) > 2:
            _displace(graph, clusters, i, c, True, trail)
        stay = _worth(graph, clusters, i, labels[i]) * (1 - 1e-10)


@kernel
def _descend(graph: Graph, ends: Ints, clusters: _Clusters, bar: float, state: Random, halt: Ints) -> float:
    """From the centres alone, while it may get below `bar`. Returns the cost, or infinity for a breach."""
    labels, (k, d) = clusters.labels, clusters.centres.shape
    sweeping = len(labels) * (7 + d + k * (1 + 0.1 * d))
    for i in range(len(labels)):
        least = np.inf
        for c in range(k):
            distance = _distance(graph.points, i, clusters.centres, c)
            if distance < least:
                labels[i], least = c, distance
    clusters.work[0] += sweeping
    if not _repair(graph, ends, clusters, state):
        return np.inf
    trail, cost = np.empty((len(ends) + 1, 2), np.int64), _recentre(graph, clusters)
    for _ in range(_MAX_SWEEPS):
        for i in range(0 if halt[0] else len(labels)):
            _improve(graph, clusters, i, trail)
        cost, before = _recentre(graph, clusters), cost
        clusters.work[0] += sweeping
        if not cost < before * (1 - 1e-12) or cost - bar > PATIENCE * (before - cost):
            break
    return cost


@kernel
def _search(
    graph: Graph, ends: Ints, centres: Floats, budget: float, state: Random, halt: Ints
) -> tuple[float, _Clusters, float]:
    """Returns the least cost, its clusters, and the work."""
    n, (k, d), work = len(graph.weights), centres.shape, np.zeros(1)
    least, best = np.inf, _Clusters(np.zeros(n, np.int64), centres, np.zeros(k), np.zeros(k, np.int64), work)
    for swap in range(1 + _SWAPS_PER_CLUSTER * k):
        trial = _Clusters(
            np.zeros(n, np.int64), best.centres.copy(), np.zeros(k), np.zeros(k, np.int64), work
        )
        # Half of the swaps shift two centres a little, which lets the repair settle a conflict another way.
        small = pick(2, state) == 0
        for _ in range((1 + small) * (swap > 0)):
            c, i = pick(k, state), pick(n, state)
            for t in range(d):
                trial.centres[c, t] += (0.3 if small else 1.0) * (graph.points[i, t] - best.centres[c, t])
        cost = _descend(graph, ends, trial, least, state, halt)
        if cost < least:
            least, best = cost, trial
        if halt[0] or work[0] > budget or (least == np.inf and swap >= 3):
            break
    return least, best, work[0]

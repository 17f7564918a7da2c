"""Lloyd's method under size limits.

For fixed centres, each point takes the centre with the least cost plus price. The prices that meet the
limits come from shortest paths among the k clusters, and change little from one step to the next.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from mssc_dist.support.arrays import Floats, Ints

_FAR = 1e300


class _Network(NamedTuple):
    """Point `movers[a, b]` is the cheapest to send from cluster a to b, for `tolls[a, b]`.

    A cluster's movable points are a list: `first` of the cluster, then `after` each. `own` is a point's cost.
    """

    tolls: Floats
    movers: Ints
    first: Ints
    after: Ints
    before: Ints
    own: Floats
    labels: Ints


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _costs(points: Floats, weights: Floats, i: int, axes: Floats, out: Floats) -> None:
    """What point i costs at each of the centres `axes` (d, k)."""
    weight, x, y = weights[i], points[i, 0], points[i, 1]
    for c in range(len(out)):
        out[c] = weight * ((x - axes[0, c]) ** 2 + (y - axes[1, c]) ** 2)
    for t in range(2, len(axes)):
        x = points[i, t]
        for c in range(len(out)):
            out[c] += weight * (x - axes[t, c]) ** 2


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _join(net: _Network, i: int, a: int, costs: Floats) -> None:
    tolls, movers, own, head = net.tolls, net.movers, costs[a], net.first[a]
    net.own[i], net.after[i], net.before[i], net.first[a] = own, head, -1, i
    if head >= 0:
        net.before[head] = i
    for b in range(len(costs)):
        if costs[b] - own < tolls[a, b]:
            tolls[a, b], movers[a, b] = costs[b] - own, i


@njit(cache=True, nogil=True, fastmath=True)
def _leave(net: _Network, i: int) -> None:
    """Take point i off its list. Its tolls stay as lower bounds, and `_refresh` renews them when needed."""
    a, before, after = net.labels[i], net.before[i], net.after[i]
    if before >= 0:
        net.after[before] = after
    else:
        net.first[a] = after
    if after >= 0:
        net.before[after] = before
    for b in range(len(net.first)):
        if net.movers[a, b] == i:
            net.movers[a, b] = -1


@njit(cache=True, nogil=True, fastmath=True)
def _refresh(net: _Network, a: int, b: int, points: Floats, weights: Floats, centres: Floats) -> int:
    """Find the cheapest point to send from a to b. Returns the number of points looked at."""
    least, mover, i, seen, own, after = _FAR, -1, net.first[a], 0, net.own, net.after
    while i >= 0:
        square = (points[i, 0] - centres[b, 0]) ** 2 + (points[i, 1] - centres[b, 1]) ** 2
        for t in range(2, points.shape[1]):
            square += (points[i, t] - centres[b, t]) ** 2
        toll = weights[i] * square - own[i]
        if toll < least:
            least, mover = toll, i
        i, seen = after[i], seen + 1
    net.tolls[a, b], net.movers[a, b] = least, mover
    return seen


@njit(cache=True, nogil=True, fastmath=True)
def _balance(
    net: _Network,
    points: Floats,
    weights: Floats,
    centres: Floats,
    axes: Floats,
    sizes: Ints,
    low: Ints,
    high: Ints,
    prices: Floats,
    halt: Ints,
) -> int:
    """Send points along shortest paths until every size fits, and return the work.

    Node k takes `taken[c]` rows from cluster c: the most if its price is positive, the least if negative.
    """
    (k, d), work, tolls = centres.shape, 0, net.tolls
    taken, excess, level = np.empty(k, np.int64), np.zeros(k + 1, np.int64), np.zeros(k + 1)
    for c in range(k):
        fitted = min(max(sizes[c], low[c]), high[c])
        taken[c] = high[c] if prices[c] > 0 else low[c] if prices[c] < 0 else fitted
        excess[c], level[c] = sizes[c] - taken[c], prices[c]
        excess[k] -= excess[c]
    reach, parent, done = np.empty(k + 1), np.empty(k + 1, np.int64), np.empty(k + 1, np.bool_)
    costs, source, idle = np.empty(k), 0, 0
    while idle <= k and not halt[0]:
        source, idle = (source + 1) % (k + 1), idle + 1
        if excess[source] <= 0:
            continue
        for c in range(k + 1):
            reach[c], done[c] = _FAR, False
        a, reach[source] = source, 0.0
        while a >= 0 and excess[a] >= 0:
            done[a], base, work = True, reach[a] - level[a], work + 3 * k
            if a < k and taken[a] < high[a] and not done[k] and base + level[k] < reach[k]:
                reach[k], parent[k] = base + level[k], a
            for b in range(k):
                toll = tolls[a, b] if a < k else 0.0 if taken[b] > low[b] else _FAR
                if base + toll + level[b] < reach[b] and not done[b] and toll < _FAR:
                    if a < k and net.movers[a, b] < 0:
                        work += (d + 4) * _refresh(net, a, b, points, weights, centres)
                        toll = tolls[a, b]
                    if base + toll + level[b] < reach[b] and toll < _FAR:
                        reach[b], parent[b] = base + toll + level[b], a
            a, least = -1, _FAR
            for b in range(k + 1):
                if reach[b] < least and not done[b]:
                    a, least = b, reach[b]
        if a < 0:
            continue
        for c in range(k + 1):
            level[c] += reach[a] - reach[c] if done[c] else 0.0
        excess[source], excess[a], idle = excess[source] - 1, excess[a] + 1, 0
        while a != source:
            b, a = a, parent[a]
            if b == k:
                taken[a] += 1
            elif a == k:
                taken[b] -= 1
            else:
                i = net.movers[a, b]
                _leave(net, i)
                _costs(points, weights, i, axes, costs)
                _join(net, i, b, costs)
                net.labels[i] = b
    for c in range(k):
        price = level[c] - level[k]
        prices[c] = price if abs(price) > 1e-12 * abs(level[k]) else 0.0
    return work


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def lloyd(
    points: Floats,
    weights: Floats,
    counts: Ints,
    low: Ints,
    high: Ints,
    centres: Floats,
    prices: Floats,
    labels: Ints,
    precision: float,
    budget: int,
    halt: Ints,
) -> tuple[float, int]:
    """Improve `centres` (k, d), `prices` and `labels` until a step gains under `precision` of the cost.

    Returns the cost and the work. Points of several rows follow the prices but are not sent along paths,
    so with them, or after a halt, the sizes may not fit.
    """
    (n, d), k = points.shape, len(centres)
    links = np.empty(k, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    net = _Network(np.empty((k, k)), np.empty((k, k), np.int64), *links, np.empty(n), labels)
    axes, sums, mass, costs = np.empty((d, k)), np.empty((k, d)), np.empty(k), np.empty(k)
    sizes, cost, work = np.empty(k, np.int64), _FAR, 0
    while True:
        for c in range(k):
            net.first[c], sizes[c], mass[c] = -1, 0, 0.0
            for b in range(k):
                net.tolls[c, b], net.movers[c, b] = _FAR, -1
            for t in range(d):
                axes[t, c], sums[c, t] = centres[c, t], 0.0
        for i in range(n):
            if halt[0]:
                return cost, work
            _costs(points, weights, i, axes, costs)
            a = labels[i]
            least = costs[a] + prices[a]
            for c in range(k):
                if costs[c] + prices[c] < least:
                    a, least = c, costs[c] + prices[c]
            labels[i], net.own[i] = a, costs[a]
            sizes[a] += counts[i]
            if counts[i] == 1:
                _join(net, i, a, costs)
        work += n * (k + 8) * (d + 4) // 2
        work += _balance(net, points, weights, centres, axes, sizes, low, high, prices, halt)
        last, cost = cost, 0.0
        for i in range(n):
            a = labels[i]
            cost += net.own[i]
            mass[a] += weights[i]
            for t in range(d):
                sums[a, t] += weights[i] * (points[i, t] - centres[a, t])
        for c in range(k):
            for t in range(d if mass[c] > 0 else 0):
                centres[c, t] += sums[c, t] / mass[c]
                cost -= sums[c, t] / mass[c] * sums[c, t]
        if last - cost <= precision * abs(cost) or work > budget:
            return cost, work

"""Lloyd's method under limits on one amount: the rows, or the load.

For fixed centres, each point takes the centre with the least cost plus price. The prices that meet the
limits come from shortest paths among the k clusters, and change little from one step to the next.
For rows the assignment is exact. Loads differ, so a cluster may end up to one unit above its limit.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import kernel

_FAR = 1e300


class _Network(NamedTuple):
    """Point `movers[a, b]` is the cheapest to send from cluster a to b, for `tolls[a, b]` a unit.

    A cluster's movable points are a list: `first` of the cluster, then `after` each. `own` is a point's cost.
    """

    tolls: Floats
    movers: Ints
    first: Ints
    after: Ints
    before: Ints
    own: Floats
    labels: Ints
    amounts: Floats


@kernel(fastmath=True, inline="always")
def _costs(points: Floats, weights: Floats, i: int, axes: Floats, out: Floats) -> None:
    """What point i costs at each of the centres `axes` (d, k)."""
    weight, x, y = weights[i], points[i, 0], points[i, 1]
    for c in range(len(out)):
        out[c] = weight * ((x - axes[0, c]) ** 2 + (y - axes[1, c]) ** 2)
    for t in range(2, len(axes)):
        x = points[i, t]
        for c in range(len(out)):
            out[c] += weight * (x - axes[t, c]) ** 2


@kernel(fastmath=True, inline="always")
def _join(net: _Network, i: int, a: int, costs: Floats) -> None:
    tolls, movers, own, head = net.tolls, net.movers, costs[a], net.first[a]
    net.own[i], net.after[i], net.before[i], net.first[a] = own, head, -1, i
    if head >= 0:
        net.before[head] = i
    share = 1 / net.amounts[i]
    for b in range(len(costs)):
        if (costs[b] - own) * share < tolls[a, b]:
            tolls[a, b], movers[a, b] = (costs[b] - own) * share, i


@kernel(fastmath=True)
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


@kernel(fastmath=True)
def _refresh(net: _Network, a: int, b: int, points: Floats, weights: Floats, centres: Floats) -> int:
    """Find the cheapest point to send from a to b. Returns the number of points looked at."""
    least, mover, i, seen, own, after = _FAR, -1, net.first[a], 0, net.own, net.after
    # A tie with the last mover cannot be beaten, and copies and weightless points tie in crowds.
    tie = net.tolls[a, b] + 1e-13 * abs(net.tolls[a, b])
    while i >= 0 and least > tie:
        square = (points[i, 0] - centres[b, 0]) ** 2 + (points[i, 1] - centres[b, 1]) ** 2
        for t in range(2, points.shape[1]):
            square += (points[i, t] - centres[b, t]) ** 2
        toll = weights[i] * square - own[i]
        if toll < least * net.amounts[i]:
            least, mover = toll / net.amounts[i], i
        i, seen = after[i], seen + 1
    net.tolls[a, b], net.movers[a, b] = least, mover
    return seen


@kernel(fastmath=True)
def _balance(
    net: _Network,
    points: Floats,
    weights: Floats,
    centres: Floats,
    axes: Floats,
    held: Floats,
    low: Floats,
    high: Floats,
    prices: Floats,
    halt: Ints,
) -> int:
    """Send points along shortest paths until every cluster fits, and return the work.

    Node k takes `taken[c]` from cluster c: the most if its price is positive, the least if negative.
    """
    (k, d), work, tolls = centres.shape, 0, net.tolls
    taken, excess, level = np.empty(k), np.zeros(k + 1), np.zeros(k + 1)
    for c in range(k):
        fitted = min(max(held[c], low[c]), high[c])
        taken[c] = high[c] if prices[c] > 0 else low[c] if prices[c] < 0 else fitted
        excess[c], level[c] = held[c] - taken[c], prices[c]
        excess[k] -= excess[c]
    reach, parent, done = np.empty(k + 1), np.empty(k + 1, np.int64), np.empty(k + 1, np.bool_)
    costs, source, idle = np.empty(k), 0, 0
    # Unequal amounts could be passed round for ever.
    paths = 100.0
    for c in range(k):
        paths += 20 * abs(excess[c])
    while idle <= k and paths > 0 and not halt[0]:
        source, idle = (source + 1) % (k + 1), idle + 1
        if excess[source] < 1:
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
        idle, paths = 0, paths - 1
        while a != source:
            b, a = a, parent[a]
            if b == k:
                sent = min(1.0, high[a] - taken[a])
                taken[a] = min(taken[a] + 1, high[a])
            elif a == k:
                sent = min(1.0, taken[b] - low[b])
                taken[b] = max(taken[b] - 1, low[b])
            else:
                i = net.movers[a, b]
                _leave(net, i)
                _costs(points, weights, i, axes, costs)
                _join(net, i, b, costs)
                net.labels[i], sent = b, net.amounts[i]
            excess[a], excess[b] = excess[a] - sent, excess[b] + sent
    for c in range(k):
        price = level[c] - level[k]
        prices[c] = price if abs(price) > 1e-12 * abs(level[k]) else 0.0
    return work


@kernel(fastmath=True, error_model="numpy")
def lloyd(
    points: Floats,
    weights: Floats,
    amounts: Floats,
    low: Floats,
    high: Floats,
    starts: Ints,
    rivals: Ints,
    free: int,
    centres: Floats,
    prices: Floats,
    labels: Ints,
    precision: float,
    budget: int,
    halt: Ints,
) -> tuple[float, int]:
    """Improve the first `free` `centres`, `prices` and `labels` until a step gains under `precision`.

    Returns the cost and the work. A point that has `rivals` (as in `Adjacency`) or an amount above 1 follows
    the prices, but is not sent along paths. With such points, or after a halt, limits may be broken.
    """
    (n, d), k = points.shape, len(centres)
    links = np.empty(k, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    net = _Network(np.empty((k, k)), np.empty((k, k), np.int64), *links, np.empty(n), labels, amounts)
    axes, sums, mass, costs = np.empty((d, k)), np.empty((k, d)), np.empty(k), np.empty(k)
    held, cost, work = np.empty(k), _FAR, 0
    while True:
        # Points that tie stay where they are, whatever rounding has done to the prices.
        inertia = 1e-11 * abs(cost) / n if cost < _FAR else 0.0
        for c in range(k):
            net.first[c], held[c], mass[c] = -1, 0.0, 0.0
            for b in range(k):
                net.tolls[c, b], net.movers[c, b] = _FAR, -1
            for t in range(d):
                axes[t, c], sums[c, t] = centres[c, t], 0.0
        for i in range(n):
            if halt[0]:
                return cost, work
            _costs(points, weights, i, axes, costs)
            for place in range(starts[i], starts[i + 1]):
                if rivals[place] < i:
                    costs[labels[rivals[place]]] = _FAR
            a, amount = labels[i], amounts[i]
            least = costs[a] + amount * prices[a] - inertia
            for c in range(k):
                if costs[c] + amount * prices[c] < least:
                    a, least = c, costs[c] + amount * prices[c]
            labels[i], net.own[i] = a, costs[a]
            held[a] += amount
            if 1e-6 < amount <= 1 and starts[i] == starts[i + 1]:
                _join(net, i, a, costs)
        work += n * (k + 8) * (d + 4) // 2
        work += _balance(net, points, weights, centres, axes, held, low, high, prices, halt)
        last, cost = cost, 0.0
        for i in range(n):
            a = labels[i]
            cost += net.own[i] if net.own[i] < _FAR else 0.0
            mass[a] += weights[i]
            for t in range(d):
                sums[a, t] += weights[i] * (points[i, t] - centres[a, t])
        for c in range(free):
            for t in range(d if mass[c] > 0 else 0):
                centres[c, t] += sums[c, t] / mass[c]
                cost -= sums[c, t] / mass[c] * sums[c, t]
        if last - cost <= precision * abs(cost) or work > budget:
            return cost, work

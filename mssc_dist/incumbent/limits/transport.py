"""Lloyd's method under limits on one amount: the rows, or the load.

For fixed centres, each point takes the centre with the least cost plus price. The prices that meet the
limits come from shortest paths among the k clusters, and change little from one step to the next.
For rows the assignment is exact. Loads differ, so a cluster may end up to one unit above its limit.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.incumbent.limits.exchanges import Rules
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel

_FAR = 1e300


class Freight(NamedTuple):
    """One `column` of the amounts and its ranges, divided by `unit`."""

    column: int
    unit: float
    amounts: Floats
    low: Floats
    high: Floats


class Assignment(NamedTuple):
    """Centres (k, d), each one's price for a unit, and the labels."""

    centres: Floats
    prices: Floats
    labels: Ints


class _Network(NamedTuple):
    """Point `movers[a, b]` is the cheapest to send from cluster a to b, for `tolls[a, b]` a unit.

    A cluster's movable points are a list: `first` of the cluster, then `after` each. `own` is a point's cost.
    `axes` (d, k) are the centres, and `costs` what the last point costs at each.
    """

    tolls: Floats
    movers: Ints
    first: Ints
    after: Ints
    before: Ints
    own: Floats
    labels: Ints
    amounts: Floats
    axes: Floats
    costs: Floats
    held: Floats


class _Flow(NamedTuple):
    """Node k takes `taken[c]` from cluster c. Each node has an `excess` to send, and a potential `level`.

    The rest is for Dijkstra's method.
    """

    taken: Floats
    excess: Floats
    level: Floats
    reach: Floats
    parent: Ints
    done: Bools


@kernel(fastmath=True, _nrt=False, forceinline=True)
def _costs(rules: Rules, net: _Network, i: int) -> None:
    points, axes, out = rules.points, net.axes, net.costs
    weight, x, y = rules.weights[i], points[i, 0], points[i, 1]
    for c in range(len(out)):
        out[c] = weight * ((x - axes[0, c]) ** 2 + (y - axes[1, c]) ** 2)
    for t in range(2, len(axes)):
        x = points[i, t]
        for c in range(len(out)):
            out[c] += weight * (x - axes[t, c]) ** 2


@kernel(fastmath=True, error_model="numpy", _nrt=False, forceinline=True)
def _join(net: _Network, i: int, a: int) -> None:
    tolls, movers, costs, own, head = net.tolls, net.movers, net.costs, net.costs[a], net.first[a]
    net.own[i], net.after[i], net.before[i], net.first[a] = own, head, -1, i
    if head >= 0:
        net.before[head] = i
    share = 1 / net.amounts[i]
    for b in range(len(costs)):
        if (costs[b] - own) * share < tolls[a, b]:
            tolls[a, b], movers[a, b] = (costs[b] - own) * share, i


@kernel(fastmath=True, error_model="numpy", _nrt=False)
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


@kernel(fastmath=True, error_model="numpy", _nrt=False)
def _refresh(rules: Rules, net: _Network, a: int, b: int) -> int:
    """Find the cheapest point to send from a to b. Returns the number of points looked at."""
    points, weights, axes = rules.points, rules.weights, net.axes
    least, mover, i, seen, own, after = _FAR, -1, net.first[a], 0, net.own, net.after
    # A tie with the last mover cannot be beaten, and copies and weightless points tie in crowds.
    tie = net.tolls[a, b] + 1e-13 * abs(net.tolls[a, b])
    while i >= 0 and least > tie:
        square = (points[i, 0] - axes[0, b]) ** 2 + (points[i, 1] - axes[1, b]) ** 2
        for t in range(2, points.shape[1]):
            square += (points[i, t] - axes[t, b]) ** 2
        toll = weights[i] * square - own[i]
        if toll < least * net.amounts[i]:
            least, mover = toll / net.amounts[i], i
        i, seen = after[i], seen + 1
    net.tolls[a, b], net.movers[a, b] = least, mover
    return seen


@kernel(fastmath=True, error_model="numpy", _nrt=False)
def _shortest_path(
    rules: Rules, freight: Freight, net: _Network, flow: _Flow, source: int
) -> tuple[int, int]:
    """Returns the nearest node that is short, or -1, and the work."""
    (taken, excess, level, reach, parent, done), (d, k), work = flow, net.axes.shape, 0
    for c in range(k + 1):
        reach[c], done[c] = _FAR, False
    a, reach[source] = source, 0.0
    while a >= 0 and excess[a] >= 0:
        done[a], base, work = True, reach[a] - level[a], work + 3 * k
        if a < k and taken[a] < freight.high[a] and not done[k] and base + level[k] < reach[k]:
            reach[k], parent[k] = base + level[k], a
        for b in range(k):
            toll = net.tolls[a, b] if a < k else 0.0 if taken[b] > freight.low[b] else _FAR
            if base + toll + level[b] < reach[b] and not done[b] and toll < _FAR:
                if a < k and net.movers[a, b] < 0:
                    work += (d + 4) * _refresh(rules, net, a, b)
                    toll = net.tolls[a, b]
                if base + toll + level[b] < reach[b] and toll < _FAR:
                    reach[b], parent[b] = base + toll + level[b], a
        a, least = -1, _FAR
        for b in range(k + 1):
            if reach[b] < least and not done[b]:
                a, least = b, reach[b]
    return a, work


@kernel(fastmath=True, error_model="numpy", _nrt=False)
def _send(rules: Rules, freight: Freight, net: _Network, flow: _Flow, a: int, b: int) -> None:
    """A point or a unit, along one arc."""
    taken, k = flow.taken, len(flow.taken)
    if b == k:
        sent, taken[a] = min(1.0, freight.high[a] - taken[a]), min(taken[a] + 1, freight.high[a])
    elif a == k:
        sent, taken[b] = min(1.0, taken[b] - freight.low[b]), max(taken[b] - 1, freight.low[b])
    else:
        i = net.movers[a, b]
        _leave(net, i)
        _costs(rules, net, i)
        _join(net, i, b)
        net.labels[i], sent = b, net.amounts[i]
    flow.excess[a], flow.excess[b] = flow.excess[a] - sent, flow.excess[b] + sent


@kernel(fastmath=True)
def _balance(rules: Rules, freight: Freight, net: _Network, prices: Floats, halt: Ints) -> int:
    """Send points along shortest paths until every cluster fits, and return the work."""
    k, low, high = len(prices), freight.low, freight.high
    taken, excess, level, reach = np.empty(k), np.zeros(k + 1), np.zeros(k + 1), np.empty(k + 1)
    flow = _Flow(taken, excess, level, reach, np.empty(k + 1, np.int64), np.empty(k + 1, np.bool_))
    # Unequal amounts could be passed round for ever.
    paths, source, idle, work = 100.0, 0, 0, 0
    for c in range(k):
        # A cluster with a positive price is to hold its most, and one with a negative price its least.
        fitted = min(max(net.held[c], low[c]), high[c])
        taken[c] = high[c] if prices[c] > 0 else low[c] if prices[c] < 0 else fitted
        excess[c], level[c] = net.held[c] - taken[c], prices[c]
        excess[k], paths = excess[k] - excess[c], paths + 20 * abs(excess[c])
    while idle <= k and paths > 0 and not halt[0]:
        source, idle = (source + 1) % (k + 1), idle + 1
        if excess[source] < 1:
            continue
        end, spent = _shortest_path(rules, freight, net, flow, source)
        work += spent
        if end < 0:
            continue
        for c in range(k + 1):
            level[c] += reach[end] - reach[c] if flow.done[c] else 0.0
        idle, paths = 0, paths - 1
        while end != source:
            _send(rules, freight, net, flow, flow.parent[end], end)
            end = flow.parent[end]
    for c in range(k):
        price = level[c] - level[k]
        prices[c] = price if abs(price) > 1e-12 * abs(level[k]) else 0.0
    return work


@kernel(fastmath=True, error_model="numpy", _nrt=False)
def _assign(rules: Rules, net: _Network, now: Assignment, inertia: float, halt: Ints) -> None:
    """Build the network anew. Each point takes the least cost plus price, if that gains over `inertia`."""
    (centres, prices, labels), starts, rivals, costs = now, rules.starts, rules.rivals, net.costs
    for c in range(len(prices)):
        net.first[c], net.held[c] = -1, 0.0
        for b in range(len(prices)):
            net.tolls[c, b], net.movers[c, b] = _FAR, -1
        for t in range(len(net.axes)):
            net.axes[t, c] = centres[c, t]
    for i in range(len(labels)):
        if halt[0]:
            return
        _costs(rules, net, i)
        for place in range(starts[i], starts[i + 1]):
            if rivals[place] < i:
                costs[labels[rivals[place]]] = _FAR
        a, amount = labels[i], net.amounts[i]
        least = costs[a] + amount * prices[a] - inertia
        for c in range(len(prices)):
            if costs[c] + amount * prices[c] < least:
                a, least = c, costs[c] + amount * prices[c]
        labels[i], net.own[i] = a, costs[a]
        net.held[a] += amount
        if 1e-6 < amount <= 1 and starts[i] == starts[i + 1]:
            _join(net, i, a)


@kernel(fastmath=True, error_model="numpy")
def _recentre(rules: Rules, net: _Network, centres: Floats) -> float:
    """Returns the cost."""
    (k, d), cost = centres.shape, 0.0
    sums, mass = np.zeros((k, d)), np.zeros(k)
    for i in range(len(net.labels)):
        a = net.labels[i]
        cost += net.own[i] if net.own[i] < _FAR else 0.0
        mass[a] += rules.weights[i]
        for t in range(d):
            sums[a, t] += rules.weights[i] * (rules.points[i, t] - centres[a, t])
    for c in range(rules.free):
        for t in range(d if mass[c] > 0 else 0):
            centres[c, t] += sums[c, t] / mass[c]
            cost -= sums[c, t] / mass[c] * sums[c, t]
    return cost


@kernel(fastmath=True, error_model="numpy")
def lloyd(
    rules: Rules, freight: Freight, now: Assignment, precision: float, budget: int, halt: Ints
) -> tuple[float, int]:
    """Improve an assignment until a step gains under `precision`. Returns the cost and the work.

    A point that has rivals or an amount above 1 follows the prices, but is not sent along paths. With such
    points, or after a halt, limits may be broken.
    """
    (n, d), k, cost, work = rules.points.shape, len(now.prices), _FAR, 0
    arcs, scratch = (
        (np.empty((k, k)), np.empty((k, k), np.int64)),
        (np.empty((d, k)), np.empty(k), np.empty(k)),
    )
    first, after, before = np.empty(k, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    net = _Network(*arcs, first, after, before, np.empty(n), now.labels, freight.amounts, *scratch)
    while True:
        # Points that tie stay where they are, whatever rounding has done to the prices.
        _assign(rules, net, now, 1e-11 * abs(cost) / n if cost < _FAR else 0.0, halt)
        if halt[0]:
            return cost, work
        work += n * (k + 8) * (d + 4) // 2 + _balance(rules, freight, net, now.prices, halt)
        last, cost = cost, _recentre(rules, net, now.centres)
        if last - cost <= precision * abs(cost) or work > budget:
            return cost, work

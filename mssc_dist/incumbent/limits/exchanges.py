"""Moves and swaps of points under any limits and conflicts.

Limits are first priced, by an augmented Lagrangian that stiffens until they hold, and then enforced.
A point has two amounts, its rows and its load, and a cluster has a range and a price for each.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel

_FAR = 1e300
_ROUNDS, _PATIENT_ROUNDS, _GROWTH = 100, 50, 1.3
_MAX_SWEEPS, _SWAP_WORK = 200, 20_000_000
# In clusters of at most this many points, swaps are tried even against the prices.
_SMALL = 48


class Rules(NamedTuple):
    """Points (n, d) with `amounts` (n, 2), and ranges (k, 2). Conflicts are as in `Adjacency`.

    Only the centres of the first `free` clusters move.
    """

    points: Floats
    weights: Floats
    amounts: Floats
    low: Floats
    high: Floats
    starts: Ints
    rivals: Ints
    free: int


class _State(NamedTuple):
    """Cluster c had the points `members[offsets[c] : offsets[c + 1]]` when the sweep began.

    A limit is enforced where its `stiffness` is 0. A conflict costs the `grudges` of both its ends.
    """

    labels: Ints
    centres: Floats
    axes: Floats
    mass: Floats
    held: Floats
    prices: Floats
    slopes: Floats
    stiffness: Floats
    grudges: Floats
    members: Ints
    offsets: Ints


@inlined
def _beyond(value: float, low: float, high: float) -> float:
    return max(value - high, 0.0) + min(value - low, 0.0)


@inner
def _reprice(rules: Rules, state: _State, c: int) -> None:
    for r in range(2):
        stiffness, slope = state.stiffness[r], state.prices[c, r]
        if stiffness > 0:
            slope = stiffness * _beyond(
                state.held[c, r] + slope / stiffness, rules.low[c, r], rules.high[c, r]
            )
        state.slopes[r, c] = slope


@kernel(error_model="numpy")
def _tally(rules: Rules, state: _State, recentre: bool) -> float:
    """Sum up the clusters afresh, and return their cost."""
    points, weights, labels, centres = rules.points, rules.weights, state.labels, state.centres
    (k, d), offsets, mass, held = centres.shape, state.offsets, state.mass, state.held
    sums, cost = np.zeros((k, d)), 0.0
    for c in range(k):
        mass[c] = held[c, 0] = held[c, 1] = offsets[c] = 0
    for i in range(len(labels)):
        c = labels[i]
        mass[c] += weights[i]
        offsets[c] += 1
        for r in range(2):
            held[c, r] += rules.amounts[i, r]
        for t in range(d):
            sums[c, t] += weights[i] * (points[i, t] - centres[c, t])
    offsets[k] = len(labels)
    for c in range(k):
        offsets[c] += offsets[c - 1] if c else 0
        _reprice(rules, state, c)
        moves = recentre and c < rules.free
        for t in range(d):
            centres[c, t] += sums[c, t] / mass[c] if moves and mass[c] > 0 else 0.0
            state.axes[t, c] = centres[c, t]
        # A centre of huge mass stays where it is.
        mass[c] = mass[c] if moves else 1e150
    for i in range(len(labels)):
        c = labels[i]
        offsets[c] -= 1
        state.members[offsets[c]] = i
        for t in range(d):
            cost += weights[i] * (points[i, t] - centres[c, t]) ** 2
    return cost


@inlined
def _penalty(held: float, change: float, price: float, stiffness: float, low: float, high: float) -> float:
    """What it costs to change one amount of one cluster."""
    if stiffness == 0:
        return _FAR if change != 0 and not low <= held + change <= high else 0.0
    old = _beyond(held + price / stiffness, low, high)
    new = _beyond(held + change + price / stiffness, low, high)
    return 0.5 * stiffness * (new - old) * (new + old)


@inner
def _clash(rules: Rules, state: _State, i: int, c: int, absent: int) -> float:
    """What the conflicts of point i cost in cluster c."""
    total = 0.0
    for place in range(rules.starts[i], rules.starts[i + 1]):
        j = rules.rivals[place]
        if state.labels[j] == c and j != absent:
            total += state.grudges[i] + state.grudges[j]
    return total


@kernel(fastmath=True, error_model="numpy", _nrt=False, forceinline=True, no_cpython_wrapper=True)
def exchange_cost(
    rules: Rules, centres: Floats, pair: tuple[int, int], homes: tuple[int, int], masses: tuple[float, float]
) -> float:
    """The change in cost if two points trade clusters. A point that is paired with itself just moves."""
    points, (i, j), (a, b) = rules.points, pair, homes
    w, v = rules.weights[i], 0.0 if i == j else rules.weights[j]
    at_a = at_b = pull_a = pull_b = 0.0
    for t in range(points.shape[1]):
        ia, ja = points[i, t] - centres[a, t], points[j, t] - centres[a, t]
        ib, jb = points[i, t] - centres[b, t], points[j, t] - centres[b, t]
        at_a, pull_a = at_a + v * ja * ja - w * ia * ia, pull_a + (v * ja - w * ia) ** 2
        at_b, pull_b = at_b + w * ib * ib - v * jb * jb, pull_b + (w * ib - v * jb) ** 2
    mass_a, mass_b = masses[0] - w + v, masses[1] + w - v
    change = at_a - pull_a / mass_a if mass_a > 1e-9 * w else 0.0
    return change + (at_b - pull_b / mass_b if mass_b > 1e-9 * v else 0.0)


@kernel(fastmath=True, error_model="numpy", _nrt=False)
def _best_exchange(
    rules: Rules, state: _State, i: int, b: int, swaps: bool, least: float
) -> tuple[float, int]:
    """The least change below `least` from sending i to cluster b, and the point that comes back, or -1."""
    amounts, low, high = rules.amounts, rules.low, rules.high
    labels, centres, held, prices, mass = state.labels, state.centres, state.held, state.prices, state.mass
    a, partner, start = labels[i], -1, state.offsets[b]
    for place in range(start - 1, state.offsets[b + 1] if swaps else start):
        alone = place < start
        j = i if alone else state.members[place]
        if not alone and labels[j] != b:
            continue
        change = 0.0
        for r in range(2):
            sent, stiffness = amounts[i, r] - (0.0 if alone else amounts[j, r]), state.stiffness[r]
            if sent != 0:
                change += _penalty(held[a, r], -sent, prices[a, r], stiffness, low[a, r], high[a, r])
                change += _penalty(held[b, r], sent, prices[b, r], stiffness, low[b, r], high[b, r])
        if change >= _FAR:
            continue
        change += exchange_cost(rules, centres, (i, j), (a, b), (mass[a], mass[b]))
        if len(rules.rivals):
            change += _clash(rules, state, i, b, j) - _clash(rules, state, i, a, -1)
            if not alone:
                change += _clash(rules, state, j, a, i) - _clash(rules, state, j, b, -1)
        if change < least:
            least, partner = change, -1 if alone else j
    return least, partner


@inner
def _move(rules: Rules, state: _State, i: int, b: int) -> None:
    for c, sign in ((state.labels[i], -1.0), (b, 1.0)):
        w = sign * rules.weights[i]
        state.mass[c] = max(state.mass[c] + w, 0.0)
        for t in range(len(state.axes) if state.mass[c] > 1e-9 * abs(w) else 0):
            state.centres[c, t] += w / state.mass[c] * (rules.points[i, t] - state.centres[c, t])
            state.axes[t, c] = state.centres[c, t]
        for r in range(2):
            state.held[c, r] += sign * rules.amounts[i, r]
        _reprice(rules, state, c)
    state.labels[i] = b


@kernel(fastmath=True, error_model="numpy")
def _sweep(
    rules: Rules, state: _State, swap_work: int, noise: float, budget: int, halt: Ints
) -> tuple[int, int]:
    """Give each point its best exchange that gains more than `noise`. Returns their number, and the work.

    A swap takes a scan of a cluster, so after `swap_work` operations only moves are tried.
    """
    points, axes, mass, slopes, offsets = rules.points, state.axes, state.mass, state.slopes, state.offsets
    (n, d), k = points.shape, len(mass)
    squares, bounds, moves, work = np.empty(k), np.empty(k), 0, 0
    enforced = state.stiffness[0] == 0
    for i in range(n):
        if halt[0] or work > budget:
            break
        a, w, rows, load = state.labels[i], rules.weights[i], rules.amounts[i, 0], rules.amounts[i, 1]
        for c in range(k):
            squares[c] = (points[i, 0] - axes[0, c]) ** 2 + (points[i, 1] - axes[1, c]) ** 2
        for t in range(2, d):
            for c in range(k):
                squares[c] += (points[i, t] - axes[t, c]) ** 2
        # Of the two points in a swap that gains, one does better than this where it goes.
        stay = w * squares[a] * (1 + 2 * w / max(mass[a] - w, w, 1e-300))
        stay += _clash(rules, state, i, a, -1) if len(rules.rivals) else 0.0
        for c in range(k):
            bounds[c] = w * squares[c] * (1 - 2 * w / max(mass[c], w, 1e-300)) - stay
        least, target, partner = -noise, -1, -1
        for b in range(k):
            priced = bounds[b] + rows * (slopes[0, b] - slopes[0, a]) + load * (slopes[1, b] - slopes[1, a])
            if b == a or not (priced < 0 or (enforced and bounds[b] < 0)):
                continue
            size = offsets[b + 1] - offsets[b]
            scan = swap_work > 0 and (priced < 0 or (size <= _SMALL and load > 0))
            change, j = _best_exchange(rules, state, i, b, scan, least)
            spent = (2 * d + 12) * (4 + size * scan)
            work, swap_work = work + spent, swap_work - spent
            if change < least:
                least, target, partner = change, b, j
        work += (k + 8) * (d + 4) // 2
        if target >= 0:
            _move(rules, state, i, target)
            if partner >= 0:
                _move(rules, state, partner, a)
            moves += 1
    return moves, work


@inner
def _breaches(rules: Rules, state: _State) -> int:
    count = 0
    for c in range(len(state.mass)):
        for r in range(2):
            count += not rules.low[c, r] <= state.held[c, r] <= rules.high[c, r]
    for i in range(len(state.labels)):
        for place in range(rules.starts[i], rules.starts[i + 1]):
            count += state.labels[rules.rivals[place]] == state.labels[i]
    return count


@kernel(error_model="numpy")
def _relax(rules: Rules, state: _State, scale: float, strength: float, budget: int, halt: Ints) -> int:
    """Stiffen the penalties until the clusters come to rest within their limits. Returns the work."""
    n, k, work = len(state.labels), len(state.mass), 0
    for r in range(2):
        mean = 0.0
        for c in range(k):
            mean += state.held[c, r] / k
        state.stiffness[r] = strength * scale / (mean * mean if mean > 0 else 1.0)
    for i in range(n):
        state.grudges[i] = strength * scale * k / n / 8
    for turn in range(_ROUNDS):
        moves = 0
        for sweep in range(2):
            # The prices are found first, so that the centres do not drift off as if there were no limits.
            _tally(rules, state, turn >= 2)
            swap_work = _SWAP_WORK if sweep == 1 and turn >= 4 else 0
            moves, spent = _sweep(rules, state, swap_work, 1e-10 * scale, budget - work, halt)
            work += spent
        allowed = _breaches(rules, state) == 0
        late = turn >= _PATIENT_ROUNDS or 2 * work > budget
        if halt[0] or work > budget or (allowed and (late or (turn >= 2 and moves <= n // 500))):
            break
        growth = 1.0 if allowed else 2.5 if late else _GROWTH
        for r in range(2):
            state.stiffness[r] *= growth
            for c in range(k):
                state.prices[c, r] = state.slopes[r, c]
        for i in range(n if len(rules.rivals) else 0):
            state.grudges[i] *= growth * (1.5 if _clash(rules, state, i, state.labels[i], -1) > 0 else 1.0)
    return work


@kernel(error_model="numpy")
def settle(
    rules: Rules, centres: Floats, prices: Floats, labels: Ints, strength: float, budget: int, halt: Ints
) -> tuple[int, float, int]:
    """Improve `labels`, `centres` (k, d) and `prices` (k, 2). Returns the breaches, cost and work.

    `strength` is the first stiffness, relative to a cluster's cost. With 0, the limits should hold already.
    """
    (n, d), k = rules.points.shape, len(centres)
    state = _State(
        *(labels, centres, np.empty((d, k)), np.empty(k), np.empty((k, 2)), prices, np.empty((2, k))),
        *(np.zeros(2), np.empty(n), np.empty(n, np.int64), np.empty(k + 1, np.int64)),
    )
    cost, work = _tally(rules, state, strength == 0), 0
    scale = cost / k if cost > 0 else 1e-9
    if strength > 0 or _breaches(rules, state):
        work = _relax(rules, state, scale, strength if strength > 0 else max(30.0, n / k), budget, halt)
        state.stiffness[0] = state.stiffness[1] = 0.0
        cost = _tally(rules, state, cost >= 0)
    for i in range(n):
        state.grudges[i] = 1e290
    for _ in range(0 if _breaches(rules, state) else _MAX_SWEEPS):
        moves, spent = _sweep(rules, state, budget, 1e-10 * scale, budget - work, halt)
        work += spent
        if moves == 0:
            break
        cost = _tally(rules, state, moves > 0)
    return _breaches(rules, state), cost, work

"""Simulated annealing for small clusters under limits, where every single move or swap runs into one.

A cluster may break its limits at a fine, which rises for as long as it does. So room can travel far.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.incumbent.best import Incumbent
from mssc_dist.incumbent.limits.descent import LimitedSearch, in_order
from mssc_dist.incumbent.limits.exchanges import Rules, exchange_cost
from mssc_dist.model.instance import Instance, components
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inlined, kernel

# The range of the first temperature, in costs of a typical point, and the share that is left at the end.
_HEAT, _COOLING = (0.4, 1.5), 0.04
_SWEEPS, _MOST_VISITS = 1500, 10_000_000
# After each sweep a fine rises by this share where a limit is broken, and elsewhere falls by a part of that.
_RISE, _FALL = 0.03, 0.25
_TRIES_PER_POINT, _LAST_SWEEPS = 8, 400


class _Schedule(NamedTuple):
    """The first temperature, the sweeps over which it falls, 4096 exponential numbers, and a seed."""

    heat: float
    sweeps: int
    noise: Floats
    seed: int


class _Clusters(NamedTuple):
    """`sums` (k, 5) has each one's two amounts, its weight, its breach and its fine."""

    labels: Ints
    centres: Floats
    sums: Floats


class Annealer:
    """Labels are those of `LimitedSearch`: the roomiest clusters come last. `work` is a run's nanoseconds."""

    def __init__(self, incumbent: Incumbent) -> None:
        instance = self._instance = incumbent.instance
        self._incumbent, self._rules = incumbent, LimitedSearch.of(instance).rules
        self._neighbours = _neighbours(instance.positions, min(instance.n, 7 + 2 * instance.n // instance.k))
        self._sweeps, self.work = _sweeps(instance), self.work_on(instance)

    @staticmethod
    def work_on(instance: Instance) -> float:
        return 20.0 * _TRIES_PER_POINT * _sweeps(instance) * instance.n

    def improve(self, rng: np.random.Generator, start: Ints | None = None) -> None:
        """Anneal a clustering that may break limits, or else the incumbent, and offer what comes of it."""
        instance, incumbent, halt = self._instance, self._incumbent, self._incumbent.channel.halt
        best = in_order(instance, incumbent.best.labels) if incumbent.best else None
        if (start := best if start is None else start) is None:
            return
        labels, noise = start.copy(), rng.exponential(size=4096)
        typical = float(np.median(instance.cluster_costs(labels))) or incumbent.cost / instance.k
        heat = float(np.exp(rng.uniform(*np.log(_HEAT)))) * typical * instance.k / instance.n
        clusters = _Clusters(labels, instance.centres(labels), np.zeros((instance.k, 5)))
        schedule = _Schedule(heat, self._sweeps, noise, int(rng.integers(2**62)))
        _anneal(self._rules, self._neighbours, clusters, schedule, halt)
        if best is not None:
            incumbent.offer(self._crossed(best, labels))
        incumbent.offer(labels)

    def _crossed(self, best: Ints, other: Ints) -> Ints:
        """`best`, with the clusters of `other` in each part where those hold the same points for less."""
        instance, rules, k = self._instance, self._rules, self._instance.k
        held = np.column_stack([np.bincount(other, amounts, k) for amounts in rules.amounts.T])
        faults = ((held < rules.low) | (held > rules.high)).sum(axis=1)
        first, second = other[instance.conflicts].T
        faults[first[first == second]] = 1
        parts = components(k, np.unique(np.column_stack([best, other])[best != other], axis=0))
        savings = np.bincount(parts, instance.cluster_costs(best) - instance.cluster_costs(other))
        return np.where(((savings > 0) & (np.bincount(parts, faults) == 0))[parts[best]], other, best)


def _sweeps(instance: Instance) -> int:
    return min(_SWEEPS, 100 + _MOST_VISITS // instance.n)


def _neighbours(points: Floats, count: int) -> Ints:
    """So many of the nearest points, each point itself among them."""
    if len(points) > 1000:
        # It is slow to import, and few solves get here.
        from scipy.spatial import KDTree

        return np.asarray(KDTree(points).query(points, count)[1], np.int64)
    squares = sum((axis[:, None] - axis) ** 2 for axis in points.T)
    return np.ascontiguousarray(np.argpartition(squares, count - 1, axis=1)[:, :count])


@inlined
def _breach(rules: Rules, c: int, rows: float, load: float) -> float:
    """A fine starts above 0, or the least excess would never be worth a move."""
    excess = max(rows - rules.high[c, 0], rules.low[c, 0] - rows, 0.0)
    beyond = max(load - rules.high[c, 1], rules.low[c, 1] - load)
    return excess + (beyond + 0.03 if beyond > 0 else 0.0)


@inlined
def _clashes(rules: Rules, labels: Ints, i: int, c: int, absent: int) -> int:
    count = 0
    for place in range(rules.starts[i], rules.starts[i + 1]):
        count += labels[rules.rivals[place]] == c and rules.rivals[place] != absent
    return count


@kernel(fastmath=True, error_model="numpy", _nrt=False, forceinline=True)
def _exchange(rules: Rules, clusters: _Clusters, i: int, j: int, b: int, bar: float, heat: float) -> None:
    """Send point i to cluster b, and j back unless it is i, if that costs less than `bar` with the fines."""
    (labels, centres, sums), points, amounts = clusters, rules.points, rules.amounts
    a, swap = labels[i], 0.0 if i == j else 1.0
    rows, load = amounts[i, 0] - swap * amounts[j, 0], amounts[i, 1] - swap * amounts[j, 1]
    left = _breach(rules, a, sums[a, 0] - rows, sums[a, 1] - load)
    joined = _breach(rules, b, sums[b, 0] + rows, sums[b, 1] + load)
    change = sums[a, 4] * (left - sums[a, 3]) + sums[b, 4] * (joined - sums[b, 3])
    change += exchange_cost(rules, centres, (i, j), (a, b), (sums[a, 2], sums[b, 2]))
    if len(rules.rivals):
        clashes = _clashes(rules, labels, i, b, j) - _clashes(rules, labels, i, a, i)
        if swap:
            clashes += _clashes(rules, labels, j, a, i) - _clashes(rules, labels, j, b, j)
        change += 1e3 * heat * clashes
    # A cluster that lost its last point could never get another.
    if change >= bar or sums[a, 0] == rows:
        return
    w, v = rules.weights[i], swap * rules.weights[j]
    for c, sign, breach in ((a, -1.0, left), (b, 1.0, joined)):
        mass = sums[c, 2] + sign * (w - v)
        for t in range(points.shape[1] if mass > 1e-9 * (w + v) else 0):
            pull = w * (points[i, t] - centres[c, t]) - v * (points[j, t] - centres[c, t])
            centres[c, t] += sign * pull / mass
        sums[c, 0], sums[c, 1] = sums[c, 0] + sign * rows, sums[c, 1] + sign * load
        sums[c, 2], sums[c, 3] = mass, breach
    labels[j] = a
    labels[i] = b


@kernel(fastmath=True, error_model="numpy", _nrt=False)
def _anneal(rules: Rules, neighbours: Ints, clusters: _Clusters, schedule: _Schedule, halt: Ints) -> None:
    """The last sweeps are cold, and only raise the fines."""
    (labels, _, sums), (heat, sweeps, noise, seed) = clusters, schedule
    state = np.uint64(seed)
    for i in range(len(labels)):
        sums[labels[i], 0] += rules.amounts[i, 0]
        sums[labels[i], 1] += rules.amounts[i, 1]
        sums[labels[i], 2] += rules.weights[i]
    for c in range(len(sums)):
        sums[c, 3], sums[c, 4] = _breach(rules, c, sums[c, 0], sums[c, 1]), 12 * heat
    for sweep in range(sweeps + _LAST_SWEEPS):
        temperature = heat * _COOLING ** (sweep / sweeps) if sweep < sweeps + _LAST_SWEEPS // 2 else 0.0
        for i in range(len(labels)):
            for _ in range(_TRIES_PER_POINT):
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                bits = np.int64(state >> np.uint64(24))
                j = neighbours[i, (bits >> 16) * neighbours.shape[1] >> 24]
                if labels[i] != labels[j]:
                    bar = temperature * noise[bits & 4095]
                    _exchange(rules, clusters, i, j if bits >> 12 & 3 else i, labels[j], bar, heat)
        broken = False
        for c in range(len(sums)):
            broken |= sums[c, 3] > 0
            sums[c, 4] *= 1 + _RISE if sums[c, 3] > 0 else 1 - _RISE * _FALL * (sweep < sweeps)
            sums[c, 4] = min(max(sums[c, 4], heat), 1e6 * heat)
        if halt[0] or (sweep > sweeps + 10 and not broken):
            break

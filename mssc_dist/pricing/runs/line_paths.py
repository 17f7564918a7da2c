"""Shortest paths through points on a line, where a step is a cluster and costs its scatter plus a price.

A run of points is (weight, centroid's distance from the left end, from the right end, scatter). Joining two
runs adds only positive numbers, so nothing cancels, whatever the offsets and weights.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inlined, kernel

Run = tuple[float, float, float, float]

_SHIFT = 4
_BLOCK = 1 << _SHIFT


class Runs(NamedTuple):
    """The sorted points, and the tables of `index_runs`."""

    weights: Floats
    gaps: Floats
    heads: Floats
    tails: Floats
    spans: Floats
    level_of: Ints


@kernel
def _join(left: Run, gap: float, right: Run) -> Run:
    weight = left[0] + right[0]
    apart = left[2] + gap + right[1]
    stretch = apart / weight
    pull = right[0] * stretch
    return weight, left[1] + pull, right[2] + left[0] * stretch, left[3] + right[3] + left[0] * pull * apart


@kernel
def _get(runs: Floats, row: int) -> Run:
    return runs[row, 0], runs[row, 1], runs[row, 2], runs[row, 3]


@kernel
def _put(runs: Floats, row: int, run: Run) -> None:
    runs[row, 0], runs[row, 1], runs[row, 2], runs[row, 3] = run


@kernel
def index_runs(weights: Floats, gaps: Floats) -> tuple[Floats, Floats, Floats, Ints]:
    """Tables from which any run takes three joins. `gaps[i]` lies between points i - 1 and i.

    They hold each point's run from the start of its block, its run to the end of the block, a disjoint
    sparse table over blocks, and that table's level for each XOR of two block numbers.
    """
    n = len(weights)
    heads, tails = np.empty((n, 4)), np.empty((n, 4))
    for i in range(n):
        run = (weights[i], 0.0, 0.0, 0.0)
        _put(heads, i, _join(_get(heads, i - 1), gaps[i], run) if i % _BLOCK else run)
    for i in range(n - 1, -1, -1):
        run = (weights[i], 0.0, 0.0, 0.0)
        _put(tails, i, _join(run, gaps[i + 1], _get(tails, i + 1)) if (i + 1) % _BLOCK and i + 1 < n else run)
    blocks, levels = (n + _BLOCK - 1) >> _SHIFT, 1
    while 1 << levels < blocks:
        levels += 1
    spans, level_of = np.empty((levels * blocks, 4)), np.zeros(1 << levels, np.int64)
    for level in range(levels):
        half, base = 1 << level, level * blocks
        level_of[half : 2 * half] = level
        for middle in range(half, blocks, 2 * half):
            for b in range(middle, min(middle + half, blocks)):
                run = _get(tails, b << _SHIFT)
                if b > middle:
                    run = _join(_get(spans, base + b - 1), gaps[b << _SHIFT], run)
                _put(spans, base + b, run)
            for b in range(middle - 1, middle - half - 1, -1):
                run = _get(tails, b << _SHIFT)
                if b < middle - 1:
                    run = _join(run, gaps[(b + 1) << _SHIFT], _get(spans, base + b + 1))
                _put(spans, base + b, run)
    return heads, tails, spans, level_of


@inlined
def _scatter(runs: Runs, start: int, end: int) -> float:
    (weights, gaps, heads, tails, spans, level_of), low, high = runs, start >> _SHIFT, (end - 1) >> _SHIFT
    if low == high:
        run = (weights[start], 0.0, 0.0, 0.0)
        for i in range(start + 1, end):
            run = _join(run, gaps[i], (weights[i], 0.0, 0.0, 0.0))
        return run[3]
    run = _get(tails, start)
    first, last = low + 1, high - 1
    if first == last:
        run = _join(run, gaps[first << _SHIFT], _get(tails, first << _SHIFT))
    elif first < last:
        level = level_of[first ^ last]
        base = level * ((len(weights) + _BLOCK - 1) >> _SHIFT)
        run = _join(run, gaps[first << _SHIFT], _get(spans, base + first))
        run = _join(run, gaps[last >> level << level << _SHIFT], _get(spans, base + last))
    return float(_join(run, gaps[high << _SHIFT], _get(heads, end - 1))[3])


@kernel
def shortest_path(runs: Runs, price: float, halt: Ints) -> tuple[Floats, Ints, float]:
    """The least priced cost of each prefix (n + 1,), the cuts 0 < ... < n of the whole, and their scatter.

    Scatter is a Monge cost, so a later start that overtakes an earlier one stays ahead: a queue holds the
    starts that will yet be best, each with the end from which it is. There are no cuts after a halt.
    """
    n = len(runs.weights)
    best, previous = np.zeros(n + 1), np.zeros(n + 1, np.int64)
    starts, since = np.zeros(n + 1, np.int64), np.ones(n + 1, np.int64)
    front = back = 0
    for i in range(1, n + 1):
        if halt[0]:
            return best, previous[:0], 0.0
        while front < back and since[front + 1] <= i:
            front += 1
        previous[i] = starts[front]
        best[i] = best[starts[front]] + _scatter(runs, starts[front], i) + price
        # Gallop, then bisect, for the first end at which a cluster from i beats the back of the queue.
        behind, ahead, step = i, i + 1, 0
        while i < n and back >= front:
            rival, entry = starts[back], max(since[back], i + 1)
            if step == 0:
                end = entry
            elif ahead - behind == 1:
                break
            else:
                end = min(behind + step, n) if ahead > n else (behind + ahead) // 2
            wins = best[i] - best[rival] < _scatter(runs, rival, end) - _scatter(runs, i, end)
            if step == 0 and wins:
                back, ahead = back - 1, entry
            elif step == 0:
                behind, ahead, step = end, n + 1, 1
            elif wins:
                ahead = end
            else:
                behind, step = end, min(4 * step, n)
        if ahead <= n:
            back += 1
            starts[back], since[back] = i, ahead

    position, total = n, 0.0
    starts[n] = n
    while starts[position] > 0:
        starts[position - 1] = previous[starts[position]]
        total += _scatter(runs, starts[position - 1], starts[position])
        position -= 1
    return best, starts[position:].copy(), total


@kernel
def greedy_duals(weights: Floats, gaps: Floats, prefix: Floats) -> Floats:
    """λ_i = (t_i - p_i)², with t rising from block to block, so that a block's Σ wλ is its prefix cost.

    Blocks come from pooling adjacent violators. `reach` is t less the block's last point.
    """
    n = len(weights)
    runs, reach, first = np.empty((n, 4)), np.empty(n), np.empty(n + 1, np.int64)
    count = 0
    for i in range(n):
        run, start = (weights[i], 0.0, 0.0, 0.0), i
        while True:
            beyond = np.sqrt(max(prefix[i + 1] - prefix[start] - run[3], 0.0) / run[0]) - run[2]
            if count == 0 or reach[count - 1] < gaps[start] + run[1] + run[2] + beyond:
                break
            count -= 1
            run, start = _join(_get(runs, count), gaps[start], run), first[count]
        _put(runs, count, run)
        reach[count], first[count] = beyond, start
        count += 1
    first[count] = n
    duals = np.empty(n)
    for block in range(count):
        radius = reach[block]
        for i in range(first[block + 1] - 1, first[block] - 1, -1):
            duals[i] = radius * radius
            radius += gaps[i]
    return duals

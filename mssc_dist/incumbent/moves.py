"""Clusterings by local search: k-means++, Lloyd's assignment, Hartigan's moves, swaps and crossover.

Points come in k-d order, so a block of them has a small box. A sweep visits only the blocks near a centre
that moved, and compares each with the few centres near it.
"""

import numpy as np
from numpy.typing import NDArray

from mssc_dist.incumbent.swaps import best_swap, squares_from, two_nearest
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import inner, kernel

BLOCK = 32
_MAX_SWEEPS = 300
# Looks at swaps get up to this share of the work of a trial, if that buys enough of them.
_LOOKING, _FEWEST_LOOKS, _MOST_LOOKS = 0.4, 8, 64
Labels = NDArray[np.int32]
Random = NDArray[np.uint64]


@kernel
def _uniform(state: Random) -> float:
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(state[0] >> np.uint64(11)) * 2.0**-53


@kernel
def _pick(count: int, state: Random) -> int:
    return int(_uniform(state) * count)


@kernel(fastmath=True, inline="always")
def _distance(axes: Floats, i: int, centres: Floats, c: int) -> float:
    total = (axes[0, i] - centres[0, c]) ** 2 + (axes[1, i] - centres[1, c]) ** 2
    for t in range(2, len(axes)):
        total += (axes[t, i] - centres[t, c]) ** 2
    return total


@kernel
def _copy(source: Floats, i: int, target: Floats, j: int) -> None:
    for t in range(len(source)):
        target[t, j] = source[t, i]


@kernel(fastmath=True)
def seed_centres(axes: Floats, weights: Floats, k: int, state: Random, halt: Ints) -> Floats:
    """Greedy k-means++. Points `axes` (d, n) and centres (d, k) are stored by axis throughout this file."""
    n = len(weights)
    centres, costs, running, squares = np.empty((len(axes), k)), np.empty(n), np.empty(n), np.empty(n)
    for c in range(k):
        total, least, chosen = 0.0, 1e300, 0
        for i in range(n):
            total += costs[i] if c else weights[i]
            running[i] = total
        # After a halt, the remaining centres are drawn from the costs as they stand.
        for _ in range(2 + int(np.log(k)) if c and not halt[0] else 0):
            i, total = _draw(running, state), 0.0
            squares_from(axes, axes, i, squares)
            for q in range(n):
                total += min(costs[q], weights[q] * squares[q])
            if total < least:
                least, chosen = total, i
        chosen = chosen if least < 1e300 else _draw(running, state)
        _copy(axes, chosen, centres, c)
        costs[chosen] = 0.0
        if c == 0 or not halt[0]:
            squares_from(axes, axes, chosen, squares)
            for q in range(n):
                costs[q] = min(costs[q], weights[q] * squares[q]) if c else weights[q] * squares[q]
    return centres


@kernel(fastmath=True, no_cpython_wrapper=True)
def gaps_from(boxes: Floats, block: int, centres: Floats, out: Floats) -> None:
    """Squared distances from a block's box to every centre."""
    out[:] = 0.0
    for t in range(len(centres)):
        low, high = boxes[0, t, block], boxes[1, t, block]
        for c in range(len(out)):
            out[c] += max(max(low - centres[t, c], centres[t, c] - high), 0.0) ** 2


@kernel(fastmath=True)
def _wake(boxes: Floats, reach: Floats, centres: Floats, c: int, gaps: Floats, awake: Bools) -> None:
    gaps[:] = 0.0
    for t in range(len(centres)):
        at = centres[t, c]
        for block in range(len(gaps)):
            gaps[block] += max(max(boxes[0, t, block] - at, at - boxes[1, t, block]), 0.0) ** 2
    for block in range(len(gaps)):
        awake[block] |= gaps[block] <= reach[block]


@kernel(fastmath=True, error_model="numpy")
def _recentre(
    axes: Floats, weights: Floats, labels: Labels, centres: Floats, mass: Floats, sizes: Ints
) -> None:
    """Move each centre to its centroid by a mean of differences, which keeps its digits."""
    d, k = centres.shape
    sums = np.zeros((k, d))
    mass[:] = 0.0
    sizes[:] = 0
    for i in range(len(weights)):
        own = np.uint32(labels[i])
        mass[own] += weights[i]
        sizes[own] += 1
        for t in range(d):
            sums[own, t] += weights[i] * (axes[t, i] - centres[t, own])
    for c in range(k):
        for t in range(d):
            centres[t, c] += sums[c, t] / mass[c] if sizes[c] else 0.0


@kernel(fastmath=True, error_model="numpy")
def descend(
    axes: Floats,
    weights: Floats,
    boxes: Floats,
    centres: Floats,
    labels: Labels,
    reach: Floats,
    awake: Bools,
    halt: Ints,
) -> tuple[float, float]:
    """Assign the `awake` blocks to `centres`, then move single points while that pays.

    Returns the cost, and about the nanoseconds. `reach` is, for each block, the squared distance within which
    a centre can take one of its points.
    """
    (d, k), n, blocks = centres.shape, len(weights), len(reach)
    mass, sizes, moved = np.zeros(k), np.zeros(k, np.int64), np.zeros(k, np.bool_)
    gaps, block_gaps = np.empty(k), np.empty(blocks)
    own, other, rival, trial = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK, np.int32), np.empty(BLOCK)
    work = 1.5 * n * d
    for sweep in range(_MAX_SWEEPS):
        work += 0.1 * blocks * k * d
        for block in range(blocks):
            if not awake[block] or (sweep and halt[0]):
                continue
            awake[block] = False
            start = np.uint64(block * BLOCK)
            count = np.uint64(min(BLOCK, n - block * BLOCK))
            gaps_from(boxes, block, centres, gaps)
            work += 100 + 0.2 * k * d + 1.2 * BLOCK * (d - 1)
            if sweep == 0:
                closest = 0
                for c in range(k):
                    closest = c if gaps[c] < gaps[closest] else closest
            limit, mixed = 0.0, False
            for q in range(count):
                i = start + q
                if sweep == 0 and _distance(axes, i, centres, closest) < _distance(
                    axes, i, centres, labels[i]
                ):
                    moved[labels[i]] = moved[closest] = True
                    labels[i] = closest
                own[q], other[q], rival[q] = _distance(axes, i, centres, np.uint32(labels[i])), 1e300, -1
                limit = max(limit, own[q])
                mixed |= labels[i] != labels[start]
            # Hartigan's rule reaches past the nearest centre, the more so the smaller the clusters.
            reach[block] = limit = limit * (1.05 + 4.0 * k / n)
            for c in range(k):
                if gaps[c] > limit or (c == labels[start] and not mixed):
                    continue
                trial[:], work = 0.0, work + 15 + 2 * d
                for t in range(d):
                    at = centres[t, c]
                    for q in range(count):
                        trial[q] += (axes[t, start + q] - at) ** 2
                for q in range(count):
                    better = (trial[q] < other[q]) & (labels[start + q] != c)
                    other[q] = trial[q] if better else other[q]
                    rival[q] = c if better else rival[q]
            for q in range(count):
                if other[q] > limit:
                    continue
                i = start + q
                a, b, w = np.uint32(labels[i]), np.uint32(rival[q]), weights[i]
                if sweep == 0:
                    if other[q] < own[q]:
                        labels[i], moved[a], moved[b] = b, True, True
                    continue
                stay, go = mass[a] * (mass[b] + w) * (1 - 1e-10), mass[b] * (mass[a] - w)
                if other[q] * go >= own[q] * stay or sizes[a] == 1 or mass[a] - w <= 1e-9 * w:
                    continue
                if _distance(axes, i, centres, b) * go < _distance(axes, i, centres, a) * stay:
                    mass[a], mass[b] = mass[a] - w, mass[b] + w
                    sizes[a], sizes[b] = sizes[a] - 1, sizes[b] + 1
                    for t in range(d):
                        centres[t, a] -= w / mass[a] * (axes[t, i] - centres[t, a])
                        centres[t, b] += w / mass[b] * (axes[t, i] - centres[t, b])
                    labels[i], moved[a], moved[b] = b, True, True
        if sweep == 0:
            _recentre(axes, weights, labels, centres, mass, sizes)
            for c in range(k):
                if sizes[c] == 0:
                    worst = _worst_point(axes, weights, labels, centres, sizes)
                    moved[labels[worst]] = moved[c] = True
                    labels[worst] = c
                    _copy(axes, worst, centres, c)
                    _recentre(axes, weights, labels, centres, mass, sizes)
        settled = True
        for c in range(k):
            if moved[c]:
                _wake(boxes, reach, centres, c, block_gaps, awake)
                moved[c] = settled = False
        if settled or halt[0]:
            break
    cost = 0.0
    for point in range(n):
        cost += weights[point] * _distance(axes, point, centres, np.uint32(labels[point]))
    return cost, work


@kernel(fastmath=True)
def _worst_point(axes: Floats, weights: Floats, labels: Labels, centres: Floats, sizes: Ints) -> int:
    worst, highest = 0, -1.0
    for i in range(len(weights)):
        cost = weights[i] * _distance(axes, i, centres, labels[i])
        if cost > highest and sizes[labels[i]] > 1:
            worst, highest = i, cost
    return worst


@kernel(fastmath=True)
def _neighbours(centres: Floats, around: Floats, c: int, count: int) -> Ints:
    """The `count` centres closest to centre c of `around`, nearest first."""
    chosen, distances = np.zeros(count, np.int64), np.full(count, 1e300)
    for j in range(centres.shape[1]):
        distance, place = _distance(centres, j, around, c), count - 1
        if distance < distances[place]:
            while place > 0 and distances[place - 1] > distance:
                chosen[place], distances[place] = chosen[place - 1], distances[place - 1]
                place -= 1
            chosen[place], distances[place] = j, distance
    return chosen


@kernel(fastmath=True)
def _add_up(axes: Floats, weights: Floats, labels: Labels, centres: Floats, running: Floats) -> None:
    """The running sum of the points' costs."""
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * _distance(axes, i, centres, labels[i])
        running[i] = total


@inner
def _draw(running: Floats, state: Random) -> int:
    """A point, with a chance in proportion to its cost."""
    goal, low, high = _uniform(state) * running[-1], 0, len(running) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if running[middle] <= goal else (low, middle)
    return low


@kernel(fastmath=True, no_cpython_wrapper=True)
def vary(axes: Floats, running: Floats, centres: Floats, donors: Floats, state: Random) -> None:
    """Change some centres: take a region from a donor, or swap one centre to a costly point."""
    k = centres.shape[1]
    if len(donors) and _uniform(state) < 0.6:
        donor, c = donors[_pick(len(donors), state)], _pick(k, state)
        count = min(k, 2 + int(_uniform(state) ** 2 * min(0.6 * k, 48)))
        ours, theirs = _neighbours(centres, donor, c, count), _neighbours(donor, donor, c, count)
        # Centres that both have keep their numbers, so that their blocks can sleep.
        for place in range(count):
            for q in range(count):
                if ours[q] >= 0 and _distance(centres, ours[q], donor, theirs[place]) == 0:
                    ours[q] = theirs[place] = -1
                    break
        place = changed = 0
        for j in ours:
            if j >= 0:
                while theirs[place] < 0:
                    place += 1
                _copy(donor, theirs[place], centres, j)
                place, changed = place + 1, changed + 1
        if changed:
            return
    i = _draw(running, state)
    if _uniform(state) < 0.5:
        c = _neighbours(centres, axes, i, min(k, 8))[_pick(min(k, 8), state)]
    else:
        # A centre with a close neighbour is missed least.
        c, least = 0, 1e300
        for _ in range(3):
            j = _pick(k, state)
            distance = _distance(centres, j, centres, _neighbours(centres, centres, j, 2)[1])
            if distance < least:
                c, least = j, distance
    _copy(axes, i, centres, c)


@kernel(fastmath=True)
def evolve(
    axes: Floats,
    weights: Floats,
    boxes: Floats,
    centres: Floats,
    labels: Labels,
    reach: Floats,
    cost: float,
    donors: Floats,
    trials: int,
    state: Random,
    halt: Ints,
) -> tuple[float, Floats, Labels, Floats, float]:
    """Try variations of a clustering, keeping each that lowers its cost. One cluster has none."""
    awake, gaps = np.zeros(len(reach), np.bool_), np.empty(len(reach))
    running, work = np.empty(len(weights)), 0.0
    _add_up(axes, weights, labels, centres, running)
    table, losses, known = np.empty((3, len(weights))), np.empty(centres.shape[1]), False
    look = len(weights) * (2 + 0.15 * len(axes))
    for trial in range(trials if centres.shape[1] > 1 else 0):
        if halt[0]:
            break
        new_centres, new_labels, new_reach = centres.copy(), labels.copy(), reach.copy()
        looks = min(_MOST_LOOKS, int(_LOOKING * work / max(1, trial) / look))
        if looks >= _FEWEST_LOOKS and _uniform(state) < 0.6:
            if not known:
                two_nearest(axes, centres, table)
            known, most, place, point = True, -1e300, 0, 0
            for _ in range(1 + _pick(looks, state)):
                i = _draw(running, state)
                c, saved = best_swap(axes, weights, labels, table, i, losses)
                if saved > most:
                    most, place, point = saved, c, i
                work += look
            _copy(axes, point, new_centres, place)
        else:
            vary(axes, running, new_centres, donors, state)
        for c in range(centres.shape[1]):
            if _distance(centres, c, new_centres, c) > 0:
                _wake(boxes, reach, centres, c, gaps, awake)
                _wake(boxes, reach, new_centres, c, gaps, awake)
        new_cost, used = descend(axes, weights, boxes, new_centres, new_labels, new_reach, awake, halt)
        work += used
        if new_cost < cost * (1 - 1e-11):
            cost, centres, labels, reach = new_cost, new_centres, new_labels, new_reach
            _add_up(axes, weights, labels, centres, running)
            known = False
    return cost, centres, labels, reach, work

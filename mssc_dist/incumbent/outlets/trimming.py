"""Lloyd's method where each point has a cheapest outlet, and the dearest ones stay out for nothing."""

from typing import NamedTuple

import numpy as np

from mssc_dist.incumbent.moves import BLOCK, Labels, Random, gaps_from, vary
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import kernel

_MAX_SWEEPS = 300
_NEVER = 1e300


class Ground(NamedTuple):
    """Points as `moves.py` has them. Point i can have the label `homes[i]` at the cost `fares[i]`.

    `outliers` rows may take the label `out`, which also saves their scatter.
    """

    axes: Floats
    weights: Floats
    boxes: Floats
    homes: Labels
    fares: Floats
    scatters: Floats
    counts: Ints
    outliers: int
    out: int


@kernel(fastmath=True, no_cpython_wrapper=True)
def _assign(ground: Ground, centres: Floats, near: Labels, labels: Labels, costs: Floats) -> float:
    """Give each point its nearest centre, which `near` guesses, or its outlet. Returns the work."""
    axes, (d, k), n = ground.axes, centres.shape, len(near)
    gaps, own, trial, work = np.empty(k), np.empty(BLOCK), np.empty(BLOCK), 3.0 * n * d
    for block in range(ground.boxes.shape[2] if k else 0):
        start, count, limit = np.uint64(block * BLOCK), np.uint64(min(BLOCK, n - block * BLOCK)), 0.0
        gaps_from(ground.boxes, block, centres, gaps)
        work += 0.5 * k * d
        for q in range(count):
            i, square = start + q, 0.0
            for t in range(d):
                square += (axes[t, i] - centres[t, np.uint32(near[i])]) ** 2
            own[q], limit = square, max(limit, square)
        for c in range(k):
            if gaps[c] > limit:
                continue
            trial[:], work = 0.0, work + 15 + 2 * d
            for t in range(d):
                at = centres[t, c]
                for q in range(count):
                    trial[q] += (axes[t, start + q] - at) ** 2
            for q in range(count):
                near[start + q] = c if trial[q] < own[q] else near[start + q]
                own[q] = min(own[q], trial[q])
        for q in range(count):
            costs[start + q] = ground.weights[start + q] * own[q] + ground.scatters[start + q]
    for point in range(n):
        stays = k > 0 and costs[point] <= ground.fares[point]
        labels[point] = near[point] if stays else ground.homes[point]
        costs[point] = costs[point] if stays else ground.fares[point]
    return work


@kernel(no_cpython_wrapper=True)
def _trim(ground: Ground, costs: Floats, labels: Labels, edge: float) -> tuple[float, float]:
    """Leave out those that save most for each row. Returns a credit, and the least such saving, as is `edge`.

    A point that does not fit gets credit in proportion, since it may be a cell that stands for many.
    """
    bids, listed = costs / ground.counts, np.empty(len(costs), np.int64)
    bar = 0.9 * edge
    while True:
        size = rows = 0
        highest = 0.0
        for i in range(len(bids)):
            if bids[i] > bar:
                listed[size], size, rows = i, size + 1, rows + ground.counts[i]
            else:
                highest = max(highest, bids[i])
        if rows > ground.outliers or highest == 0:
            break
        bar = 0.5 * highest
    left, credit = ground.outliers, 0.0
    for i in listed[:size][np.argsort(-bids[listed[:size]])]:
        if ground.counts[i] <= left:
            labels[i], left = ground.out, left - ground.counts[i]
            costs[i], edge = 0.0, bids[i]
        else:
            credit, edge = left * bids[i], bids[i]
            break
    return credit, edge


@kernel(fastmath=True, error_model="numpy", no_cpython_wrapper=True)
def _recentre(ground: Ground, labels: Labels, costs: Floats, centres: Floats) -> bool:
    """Returns whether an empty cluster has moved, which it does to the dearest point."""
    (d, k), axes, moved = centres.shape, ground.axes, False
    sums, mass = np.zeros((k, d)), np.zeros(k)
    for i in range(len(labels)):
        own = np.uint32(labels[i])
        if own < k:
            mass[own] += ground.weights[i]
            for t in range(d):
                sums[own, t] += ground.weights[i] * (axes[t, i] - centres[t, own])
    for c in range(k):
        worst = -1
        for i in range(0 if mass[c] > 0 else len(costs)):
            worst = i if worst < 0 or costs[i] > costs[worst] else worst
        for t in range(d):
            centres[t, c] = centres[t, c] + sums[c, t] / mass[c] if worst < 0 else axes[t, worst]
        if worst >= 0 and costs[worst] > 0:
            costs[worst], moved = 0.0, True
    return moved


@kernel
def descend(
    ground: Ground, centres: Floats, near: Labels, labels: Labels, costs: Floats, edge: float, halt: Ints
) -> tuple[float, float, float]:
    """Returns the cost, the `edge` of `_trim`, and about the nanoseconds."""
    cost, work, before = _NEVER, 0.0, np.full(len(labels), -1, np.int32)
    for _ in range(_MAX_SWEEPS):
        work += _assign(ground, centres, near, labels, costs)
        saved = 0.0
        if ground.outliers:
            saved, edge = _trim(ground, costs, labels, edge)
            work += 3.0 * len(labels) + 30.0 * min(ground.outliers, len(labels))
        last, cost = cost, costs.sum() - saved
        if halt[0] or (labels == before).all() or not cost < last:
            break
        refilled = _recentre(ground, labels, costs, centres)
        for i in range(len(labels)):
            before[i] = -1 if refilled else labels[i]
    return cost, edge, work


@kernel
def evolve(
    ground: Ground, centres: Floats, donors: Floats, trials: int, state: Random, halt: Ints
) -> tuple[Floats, float]:
    """The best centres after so many variations, each kept if it helps; and the work."""
    n, centres = len(ground.weights), centres.copy()
    near, labels, costs, running = np.zeros(n, np.int32), np.empty(n, np.int32), np.empty(n), np.empty(n)
    best, edge, work, varied, guess = _NEVER, _NEVER, 0.0, centres.copy(), near.copy()
    for trial in range(1 + trials * (centres.shape[1] > 0)):
        if trial:
            varied, guess = centres.copy(), near.copy()
            vary(ground.axes, running, varied, donors, state)
        cost, new_edge, used = descend(ground, varied, guess, labels, costs, edge, halt)
        work += used
        if cost < best - 1e-11 * abs(best):
            best, edge, centres, near, total = cost, new_edge, varied, guess, 0.0
            for i in range(n):
                # Rows that are out can draw a centre too, as a group of them may deserve.
                gone = ground.outliers > 0 and labels[i] == ground.out
                total += max(costs[i] - ground.scatters[i], edge * ground.counts[i] if gone else 0.0)
                running[i] = total
        if halt[0]:
            break
    return centres, work

"""Lloyd's method where each point has a cheapest outlet, and the dearest ones stay out for nothing."""

from typing import NamedTuple

import numpy as np

from mssc_dist.incumbent.blocks import BLOCK, FAR, Blocks, Clusters, copied, costs_for, meet, tally
from mssc_dist.incumbent.moves import MAX_SWEEPS, PATIENCE
from mssc_dist.incumbent.variation import Random, place_at, vary
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inner, kernel
from mssc_dist.support.lanes import either, smaller
from mssc_dist.support.wide_lanes import read, write, zeros


class Exits(NamedTuple):
    """Point i can have the label `homes[i]` at the cost `fares[i]`.

    `outliers` rows may take the label `out`, which also saves their scatter.
    """

    homes: Ints
    fares: Floats
    scatters: Floats
    counts: Ints
    outliers: int
    out: int


@inner
def _assign(blocks: Blocks, exits: Exits, clusters: Clusters, labels: Ints, costs: Floats) -> float:
    """Find each point's nearest centre, and label it with that or with its outlet. Returns the work."""
    work = 0.0
    for block in range(len(blocks.axes)):
        at, near, paid = (block * BLOCK,), zeros(), zeros() + FAR
        if len(clusters.masses):
            own, other, rival, _, used = meet(blocks, clusters, block, clusters.centres, 1.0)
            near, work = either(own - other, rival, read(clusters.labels, at)), work + used
            paid = read(blocks.weights, at) * smaller(own, other) + read(exits.scatters, at)
        write(clusters.labels, at, near)
        write(labels, at, either(paid - read(exits.fares, at), read(exits.homes, at), near))
        write(costs, at, smaller(paid, read(exits.fares, at)))
    return work


@kernel(no_cpython_wrapper=True)
def _trim(exits: Exits, costs: Floats, labels: Ints, edge: float) -> tuple[float, float]:
    """Leave out those that save most for each row. Returns a credit, and the least such saving, as is `edge`.

    A point that does not fit gets credit in proportion, since it may be a cell that stands for many.
    """
    bids, listed = costs / exits.counts, np.empty(len(costs), np.int64)
    bar = 0.9 * edge
    while True:
        size = rows = 0
        highest = 0.0
        for i in range(len(bids)):
            if bids[i] > bar:
                listed[size], size, rows = i, size + 1, rows + exits.counts[i]
            else:
                highest = max(highest, bids[i])
        if rows > exits.outliers or highest == 0:
            break
        bar = 0.5 * highest
    left, credit = exits.outliers, 0.0
    for i in listed[:size][np.argsort(-bids[listed[:size]])]:
        if exits.counts[i] <= left:
            labels[i], left = exits.out, left - exits.counts[i]
            costs[i], edge = 0.0, bids[i]
        else:
            credit, edge = left * bids[i], bids[i]
            break
    return credit, edge


@kernel(no_cpython_wrapper=True)
def _recentre(blocks: Blocks, clusters: Clusters, labels: Ints, costs: Floats) -> None:
    """On the points that have a free centre's label. An empty cluster moves to the dearest point."""
    k, weights = len(clusters.masses), np.empty(len(labels))
    for i in range(len(labels)):
        weights[i] = blocks.weights[i] if labels[i] < k else 0.0
    tally(Blocks(blocks.axes, weights, blocks.boxes), clusters, costs_for(blocks, k))
    for c in range(k):
        if not clusters.sizes[c]:
            worst = 0
            for i in range(len(costs)):
                worst = i if costs[i] > costs[worst] else worst
            place_at(blocks, worst, clusters.centres, c)
            costs[worst] = 0.0


@kernel(error_model="numpy")
def evolve(
    blocks: Blocks, exits: Exits, best: Clusters, donors: Floats, budget: float, state: Random, halt: Ints
) -> tuple[Floats, Ints, float, float]:
    """As `moves.evolve`. Returns the best centres, their labels and cost, and the work."""
    n, k, work, first = len(blocks.weights), len(best.masses), 0.0, -1.0
    odds, costs = costs_for(blocks, k), np.empty(n)
    least, edge, best_labels = np.inf, FAR, np.zeros(n, np.int64)
    while first < 0 or (work < first + budget and k > 0 and not halt[0]):
        trial, labels, cost, new_edge = copied(best), np.empty(n, np.int64), np.inf, edge
        if first >= 0:
            vary(blocks, odds, trial.centres, k, donors, state)
        for sweep in range(MAX_SWEEPS):
            if sweep:
                _recentre(blocks, trial, labels, costs)
            work += 500 + n * (4.0 + 0.6 * len(best.centres)) + _assign(blocks, exits, trial, labels, costs)
            saved = 0.0
            if exits.outliers:
                saved, new_edge = _trim(exits, costs, labels, new_edge)
                work += 2.0 * n + 30.0 * min(exits.outliers, n)
            last, cost = cost, costs.sum() - saved
            if halt[0] or k == 0 or not cost < last * (1 - 1e-12) or cost - least > PATIENCE * (last - cost):
                break
        if first < 0 or cost < least * (1 - 1e-11):
            best, best_labels, least, edge, total = trial, labels, cost, new_edge, 0.0
            for i in range(n):
                # Rows that are out can draw a centre too, as a group of them may deserve.
                gone = exits.outliers > 0 and labels[i] == exits.out
                odds.each[i] = max(costs[i] - exits.scatters[i], edge * exits.counts[i] if gone else 0.0)
                total += odds.each[i]
                odds.running[i // BLOCK] = total
        first = work if first < 0 else first
    return best.centres, best_labels, least, work

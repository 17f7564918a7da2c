"""Local search: after each variation of the centres, Lloyd's assignment and then Hartigan's moves.

A sweep visits only the blocks that are awake, which are those near a centre that moved. Every move updates
its two centroids and tells what it cost, so a trial that fails never looks at the other points.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.incumbent.blocks import (
    ALL,
    BLOCK,
    Blocks,
    Clusters,
    Costs,
    blocks_reached,
    copied,
    costs_for,
    meet,
    tally,
)
from mssc_dist.incumbent.variation import Random, pick, square_between, swap_best, two_nearest, uniform, vary
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel
from mssc_dist.support.lanes import positive_bits
from mssc_dist.support.wide_lanes import lowest_bit, read, write

MAX_SWEEPS = 300
# A trial is given up when it would need so many more sweeps like the last to catch up.
PATIENCE = 10
# Looks at swaps get up to this share of the work of a trial, if that buys enough of them.
_LOOKING, _FEWEST_LOOKS, _MOST_LOOKS = 0.5, 4, 64


class _Descent(NamedTuple):
    """A bit for each block that is `awake`, and the centres that have `moved` in this sweep.

    `meeting` (3, 32) holds what `meet` said of the last block.
    """

    awake: Ints
    moved: Bools
    meeting: Floats


@inlined
def _move(blocks: Blocks, clusters: Clusters, i: int, b: int) -> float:
    """Returns the change in cost."""
    labels, centres, masses, sizes, _ = clusters
    a, w = np.uint32(labels[i]), blocks.weights[i]
    left, joined = max(masses[a] - w, 0.0) if sizes[a] > 1 else 0.0, masses[b] + w
    leaving, joining, change = w / left if left > 1e-9 * w else 0.0, w / joined, 0.0
    for t in range(len(centres)):
        at = blocks.axes[i >> 5, t, i & 31]
        away, towards = at - centres[t, a], at - centres[t, b]
        centres[t, a], centres[t, b] = centres[t, a] - leaving * away, centres[t, b] + joining * towards
        change += masses[b] * joining * towards**2 - masses[a] * leaving * away**2
    labels[i], masses[a], masses[b], sizes[a], sizes[b] = b, left, joined, sizes[a] - 1, sizes[b] + 1
    return change


@inlined
def _pays(blocks: Blocks, clusters: Clusters, i: int, b: int, own: float, other: float) -> bool:
    """Hartigan's rule. The squares `own` and `other` may date from before the last few moves."""
    labels, centres, masses, sizes, _ = clusters
    a, w = np.uint32(labels[i]), blocks.weights[i]
    stay, go = masses[a] * (masses[b] + w) * (1 - 1e-10), masses[b] * (masses[a] - w)
    if other * go >= own * stay or sizes[a] == 1 or masses[a] - w <= 1e-9 * w:
        return False
    saving = 0.0
    for t in range(len(centres)):
        at = blocks.axes[i >> 5, t, i & 31]
        saving += stay * (at - centres[t, a]) ** 2 - go * (at - centres[t, b]) ** 2
    return saving > 0


@inner
def _sweep(
    blocks: Blocks, clusters: Clusters, descent: _Descent, targets: Floats, lloyd: bool, halt: Ints
) -> tuple[float, float]:
    """Move points of the blocks that are awake: to the nearest of the `targets`, or by Hartigan's rule.

    Returns the change in cost, and the work. While the clusters have no mass, only their labels are set.
    """
    awake, moved, meeting = descent
    labels, d, change, work = clusters.labels, len(targets), 0.0, 0.0
    counted = lloyd and clusters.masses[labels[0]] > 0
    # Hartigan's rule reaches past the nearest centre, the more so the smaller the clusters.
    slack = 1.05 + 4.0 * len(moved) / len(labels)
    for vector in range(len(awake)):
        while awake[vector] and (lloyd or not halt[0]):
            block = vector * BLOCK + lowest_bit(awake[vector])
            awake[vector] &= awake[vector] - 1
            start = block * BLOCK
            if lloyd and not counted and block:
                write(labels, (start,), 0 * read(labels, (start,)) + labels[start - 1])
            own, other, rival, lightest, used = meet(blocks, clusters, block, targets, slack)
            weights, work = read(blocks.weights, (start,)), work + used
            leeway = weights * (0.0 if lloyd else 1 / max(lightest, 1e-300))
            tempted = positive_bits(own - other + leeway * (own + other))
            if not tempted:
                continue
            write(meeting, (0, 0), own)
            write(meeting, (1, 0), other)
            write(meeting, (2, 0), rival)
            while tempted:
                q, tempted = lowest_bit(tempted), tempted & (tempted - 1)
                i, b, work = start + q, np.uint32(meeting[2, q]), work + 4
                if blocks.weights[i] == 0 or (lloyd and not counted):
                    labels[i] = b
                elif lloyd or _pays(blocks, clusters, i, b, meeting[0, q], meeting[1, q]):
                    moved[labels[i]] = moved[b] = True
                    change, work = change + _move(blocks, clusters, i, b), work + 10 + 2 * d
    return change, work


@inner
def _wake(boxes: Floats, reach: Floats, centres: Floats, c: int, awake: Ints) -> float:
    for vector in range(len(awake)):
        awake[vector] |= blocks_reached(boxes, reach, vector * BLOCK, centres, c)
    return 5 + 2.0 * len(awake) * len(centres)


@inner
def _settle(
    blocks: Blocks, clusters: Clusters, descent: _Descent, excess: float, least_gain: float, halt: Ints
) -> tuple[float, float]:
    """Sweep until that gains too little to go on, or to make up an `excess`. Returns that and the work."""
    work, moved = 0.0, descent.moved
    for _ in range(MAX_SWEEPS):
        before = work
        for c in range(len(moved)):
            if moved[c]:
                moved[c] = False
                work += _wake(blocks.boxes, clusters.reach, clusters.centres, c, descent.awake)
        if work == before or halt[0]:
            break
        gained, used = _sweep(blocks, clusters, descent, clusters.centres, False, halt)
        excess, work = excess + gained, work + used + 0.5 * len(moved)
        if excess > -PATIENCE * gained or -gained < least_gain:
            break
    return excess, work


@inner
def _fill_empty(blocks: Blocks, clusters: Clusters, costs: Costs) -> None:
    """Each empty cluster takes the dearest point that is not alone."""
    labels, sizes = clusters.labels, clusters.sizes
    for c in range(len(sizes)):
        worst, highest = -1, -1.0
        for i in range(0 if sizes[c] else len(labels)):
            if costs.each[i] > highest and sizes[labels[i]] > 1 and blocks.weights[i] > 0:
                worst, highest = i, costs.each[i]
        if worst >= 0:
            _move(blocks, clusters, worst, np.uint32(c))


@inlined
def _wake_changes(blocks: Blocks, clusters: Clusters, targets: Floats, descent: _Descent) -> None:
    """Wake the blocks around the old and the new place of each centre that is to move."""
    for c in range(len(clusters.masses)):
        descent.moved[c] = False
        if square_between(targets, c, clusters.centres, c) > 0:
            _wake(blocks.boxes, clusters.reach, clusters.centres, c, descent.awake)
            _wake(blocks.boxes, clusters.reach, targets, c, descent.awake)


@kernel(error_model="numpy")
def evolve(
    blocks: Blocks, best: Clusters, precision: float, donors: Floats, budget: float, state: Random, halt: Ints
) -> tuple[Clusters, float, float]:
    """Descend from new clusters, until a sweep gains under `precision` of their cost.

    Then try variations for a `budget` of work, and keep each that lowers the cost. Returns the best clusters,
    their cost, and the work.
    """
    k, (count, d, _), vectors = len(best.masses), blocks.axes.shape, len(best.reach) // BLOCK
    descent = _Descent(np.zeros(vectors, np.int64), np.zeros(k, np.bool_), np.empty((3, BLOCK)))
    costs, tallying = costs_for(blocks, k), count * BLOCK * (2.0 + 0.6 * d)
    for vector in range(vectors):
        descent.awake[vector] = ALL >> max((vector + 1) * BLOCK - count, 0)
    first = 2 * tallying + _sweep(blocks, best, descent, best.centres, True, halt)[1]
    least_gain = precision * tally(blocks, best, costs)
    _fill_empty(blocks, best, costs)
    for c in range(k):
        descent.moved[c] = True
    first += _settle(blocks, best, descent, -np.inf, least_gain, halt)[1]
    cost, work, trials = tally(blocks, best, costs), 0.0, 0
    nearest, look, known = np.empty((2, len(best.labels) if budget else 0)), count * (40.0 + d), False
    while work < budget and k > 1 and not halt[0]:
        targets, looks = best.centres.copy(), min(_MOST_LOOKS, int(_LOOKING * work / max(trials, 1) / look))
        if looks >= _FEWEST_LOOKS and uniform(state) < 0.6:
            if not known:
                two_nearest(blocks, best, nearest)
            looks = 1 + pick(looks, state)
            work, known = work + look * looks + count * k * (d + 4.0) * (not known), True
            swap_best(blocks, best, costs, nearest, looks, targets, state)
        else:
            vary(blocks, costs, targets, k, donors, state)
        trial = copied(best)
        _wake_changes(blocks, best, targets, descent)
        jump, assigning = _sweep(blocks, trial, descent, targets, True, halt)
        change, settling = _settle(blocks, trial, descent, jump, 0.0, halt)
        work, trials = work + 700 + 4 * k * d + 3 * count + assigning + settling, trials + 1
        if change < -1e-11 * cost:
            # The moves' own account may have lost its digits to a remote point.
            new, work = tally(blocks, trial, costs), work + tallying
            if new < cost * (1 - 1e-11):
                best, cost, known = trial, new, False
    return best, cost, first + work

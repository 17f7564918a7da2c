"""Points in blocks, and what every descent does with them: meet the centres, and sum up the clusters.

Points come in k-d order, so a block of them has a small box and meets only the few centres near it. A block
is one vector of lanes, and so are 32 centres or 32 boxes. Work is in nanoseconds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel
from mssc_dist.support.lanes import (
    Lanes,
    aligned,
    either,
    lanes_peak,
    larger,
    positive_bits,
    smaller,
    times_plus,
)
from mssc_dist.support.wide_lanes import WIDE, lowest_bit, read, zeros

BLOCK = WIDE
ALL = (1 << BLOCK) - 1
FAR = 1e300
Labels = NDArray[np.int32]


class Blocks(NamedTuple):
    """Coordinates (blocks, d, 32), weights, and the lowest and highest corner (2, d, blocks) of each box.

    Weightless copies of the last point fill the last block, and boxes at infinity the last vector.
    """

    axes: Floats
    weights: Floats
    boxes: Floats


class Clusters(NamedTuple):
    """Centres are stored by axis, (d, k), and centres at infinity fill their last vector.

    `reach` is, for each block, the squared distance within which a centre can take one of its points.
    """

    labels: Labels
    centres: Floats
    masses: Floats
    sizes: Ints
    reach: Floats


class Costs(NamedTuple):
    """What each point costs, the running sum of that over the blocks, and scratch space (k, d)."""

    each: Floats
    running: Floats
    sums: Floats


def padded(values: np.ndarray, filling: float) -> np.ndarray:
    """With a last axis of whole vectors."""
    *others, count = values.shape
    result = np.full((*others, count + -count % BLOCK), filling, values.dtype)
    result[..., :count] = values
    return result


def blocks_of(points: Floats, weights: Floats) -> Blocks:
    (n, d), whole = points.shape, len(points) // BLOCK
    axes = aligned(-(-n // BLOCK), d * BLOCK // 8, np.float64).reshape(-1, d, BLOCK)
    axes[:whole] = points[: whole * BLOCK].reshape(whole, BLOCK, d).transpose(0, 2, 1)
    axes[whole:] = points[np.minimum(whole * BLOCK + np.arange(BLOCK), n - 1)].T
    boxes = np.array([axes.min(axis=2).T, axes.max(axis=2).T])
    return Blocks(axes, padded(weights, 0.0), padded(boxes, np.inf))


def clusters_at(blocks: Blocks, centres: Floats) -> Clusters:
    """Around these centres (k, d), with no point assigned yet."""
    labels, reach, k = np.zeros(len(blocks.weights), np.int32), np.zeros(blocks.boxes.shape[2]), len(centres)
    return Clusters(labels, padded(centres.T, np.inf), np.zeros(k), np.zeros(k, np.int64), reach)


@kernel(no_cpython_wrapper=True)
def costs_for(blocks: Blocks, k: int) -> Costs:
    count, d, _ = blocks.axes.shape
    return Costs(np.empty(count * BLOCK), np.empty(count), np.empty((k, d)))


@kernel(no_cpython_wrapper=True)
def copied(clusters: Clusters) -> Clusters:
    labels, centres, masses, sizes, reach = clusters
    return Clusters(labels.copy(), centres.copy(), masses.copy(), sizes.copy(), reach.copy())


@inlined
def squares_to(axes: Floats, block: int, centres: Floats, c: int) -> Lanes:
    """The squared distances from a block's points to a centre."""
    x, y = read(axes, (block, 0, 0)) - centres[0, c], read(axes, (block, 1, 0)) - centres[1, c]
    squares = times_plus(x, x, y * y)
    for t in range(2, len(centres)):
        x = read(axes, (block, t, 0)) - centres[t, c]
        squares = times_plus(x, x, squares)
    return squares


@inlined
def _centres_within(limit: float, boxes: Floats, block: int, centres: Floats, first: int) -> int:
    """Bits for the centres from `first` on that lie within this squared distance of a block's box."""
    squares = zeros()
    for t in range(len(centres)):
        at = read(centres, (t, first))
        gaps = at - smaller(larger(at, boxes[0, t, block]), boxes[1, t, block])
        squares = times_plus(gaps, gaps, squares)
    return ALL ^ positive_bits(squares - limit)


@inlined
def blocks_reached(boxes: Floats, reach: Floats, first: int, centres: Floats, c: int) -> int:
    """Bits for the blocks from `first` on that have this centre within their reach."""
    squares = zeros()
    for t in range(len(centres)):
        at = centres[t, c]
        gaps = at - larger(smaller(at, read(boxes, (1, t, first))), read(boxes, (0, t, first)))
        squares = times_plus(gaps, gaps, squares)
    return ALL ^ positive_bits(squares - read(reach, (first,)))


@inlined
def meet(
    blocks: Blocks, clusters: Clusters, block: int, centres: Floats, slack: float
) -> tuple[Lanes, Lanes, Lanes, float, float]:
    """For each point of a block: the square to its own centre, that to the nearest other, and which that is.

    Also returns the least mass of a cluster that was met, and the work. The block's reach becomes `slack`
    times its largest square, and centres beyond that are not met.
    """
    axes, labels, (d, width) = blocks.axes, read(clusters.labels, (block * BLOCK,)), centres.shape
    own, other, rival, lightest, met = zeros(), zeros() + FAR, labels, FAR, 0
    unmet, near, first = ALL, 0, -BLOCK
    while True:
        # The block's own clusters come first, since they set its reach.
        if unmet:
            c = clusters.labels[block * BLOCK + lowest_bit(unmet)]
        else:
            if first < 0:
                clusters.reach[block] = slack * lanes_peak(own)
            while not near and first + BLOCK < width:
                first += BLOCK
                near = _centres_within(clusters.reach[block], blocks.boxes, block, centres, first)
            if not near:
                return own, other, rival, lightest, 12 + d * (0.08 * width + 1.0 * met) + 5 * met
            c, near = first + lowest_bit(near), near & (near - 1)
        strangers = (labels - c) * (labels - c)
        if not unmet and positive_bits(strangers) != ALL:
            continue
        unmet &= positive_bits(strangers)
        squares = squares_to(axes, block, centres, c)
        own, squares = either(strangers, own, squares), either(strangers, squares, FAR)
        other, rival = smaller(other, squares), either(other - squares, c, rival)
        lightest, met = min(lightest, clusters.masses[c]), met + 1


@inner
def tally(blocks: Blocks, clusters: Clusters, costs: Costs) -> float:
    """Move each centre to its centroid by a mean of differences, which keeps its digits. Returns the cost.

    `costs` are taken before the move.
    """
    labels, centres, masses, sizes, _ = clusters
    (k, d), axes, sums, total = costs.sums.shape, blocks.axes, costs.sums, 0.0
    for c in range(k):
        masses[c] = sizes[c] = 0
        for t in range(d):
            sums[c, t] = 0.0
    for block in range(len(axes)):
        for q in range(BLOCK):
            i = np.uint64(block * BLOCK + q)
            own, weight, square = np.uint32(labels[i]), blocks.weights[i], 0.0
            masses[own] += weight
            sizes[own] += weight > 0
            for t in range(d):
                way = axes[block, t, q] - centres[t, own]
                sums[own, t] += weight * way
                square += way * way
            costs.each[i] = weight * square
            total += weight * square
        costs.running[block] = total
    for c in range(k):
        for t in range(d if sizes[c] else 0):
            centres[t, c] += sums[c, t] / masses[c]
            total -= sums[c, t] / masses[c] * sums[c, t]
    return total

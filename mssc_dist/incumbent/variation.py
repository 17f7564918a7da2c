"""New places for centres: k-means++, swaps of a centre for a point, and crossover."""

import numpy as np
from numpy.typing import NDArray

from mssc_dist.incumbent.blocks import BLOCK, FAR, Blocks, Clusters, Costs, blocks_reached, squares_to
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel
from mssc_dist.support.lanes import lanes_peak, lanes_total, larger, smaller
from mssc_dist.support.wide_lanes import lowest_bit, read, write, zeros

Random = NDArray[np.uint64]
# The most centres that a crossover takes from a donor.
_REGION = 50


@inner
def uniform(state: Random) -> float:
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(state[0] >> np.uint64(11)) * 2.0**-53


@inner
def pick(count: int, state: Random) -> int:
    return int(uniform(state) * count)


@inner
def _draw(costs: Costs, state: Random) -> int:
    """A point, with a chance in proportion to its cost."""
    running = costs.running
    goal, low, high = uniform(state) * running[-1], 0, len(running) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if running[middle] <= goal else (low, middle)
    i, goal = low * BLOCK, goal - (running[low - 1] if low else 0.0)
    while goal >= costs.each[i] and (i + 1) % BLOCK:
        i, goal = i + 1, goal - costs.each[i]
    return i


@inner
def place_at(blocks: Blocks, i: int, centres: Floats, c: int) -> None:
    for t in range(len(centres)):
        centres[t, c] = blocks.axes[i // BLOCK, t, i % BLOCK]


@kernel(_nrt=False, error_model="numpy")
def seed_centres(
    blocks: Blocks, clusters: Clusters, costs: Costs, totals: Floats, state: Random, halt: Ints
) -> None:
    """Place the centres by greedy k-means++. `costs` start as the odds of the first, and `totals` are theirs.

    After a halt, the remaining centres are drawn from the costs as they stand.
    """
    centres, reach, k = clusters.centres, clusters.reach, len(clusters.masses)
    for c in range(k):
        total, most, best = 0.0, -1.0, 0
        for block in range(len(totals)):
            total += totals[block]
            costs.running[block] = total
        tries = 2 + int(np.log(k)) if c and not halt[0] else 1
        # The last turn repeats the best, and keeps its costs.
        for turn in range(tries + 1):
            i, saved = _draw(costs, state) if turn < tries else best, 0.0
            place_at(blocks, i, centres, c)
            for first in range(0, 0 if c and halt[0] else len(totals), BLOCK):
                near = blocks_reached(blocks.boxes, reach, first, centres, c)
                while near:
                    block, near = first + lowest_bit(near), near & (near - 1)
                    weights = read(blocks.weights, (block * BLOCK,))
                    paid = weights * squares_to(blocks.axes, block, centres, c)
                    paid = smaller(paid, read(costs.each, (block * BLOCK,))) if c else paid
                    total = lanes_total(paid)
                    saved += totals[block] - total
                    if turn == tries:
                        write(costs.each, (block * BLOCK,), paid)
                        totals[block], reach[block] = total, lanes_peak(paid / (weights + 1 / FAR))
            if saved > most or turn == 0:
                most, best = saved, i


@inlined
def square_between(ours: Floats, a: int, theirs: Floats, b: int) -> float:
    total = 0.0
    for t in range(len(ours)):
        total += (ours[t, a] - theirs[t, b]) ** 2
    return total


@kernel(no_cpython_wrapper=True)
def _neighbours(centres: Floats, k: int, around: Floats, c: int, count: int) -> Ints:
    """The `count` centres closest to column c of `around`, nearest first."""
    chosen, squares = np.zeros(count, np.int64), np.empty(count)
    for j in range(k):
        square, place = square_between(centres, j, around, c), min(j, count - 1)
        if j < count or square < squares[place]:
            while place > 0 and squares[place - 1] > square:
                chosen[place], squares[place] = chosen[place - 1], squares[place - 1]
                place -= 1
            chosen[place], squares[place] = j, square
    return chosen


@kernel(no_cpython_wrapper=True)
def _cross(centres: Floats, k: int, donor: Floats, state: Random) -> bool:
    """Take the donor's centres in a region. Returns whether that changed any."""
    c, count = pick(k, state), min(k, 2 + int(uniform(state) ** 2 * min(0.6 * k, _REGION - 2)))
    ours, theirs = _neighbours(centres, k, donor, c, count), _neighbours(donor, k, donor, c, count)
    rounding = 1e-16 * square_between(donor, c, donor, theirs[-1])
    # Centres that both have keep their numbers, so that their blocks can sleep.
    for place in range(count):
        for q in range(count):
            if ours[q] >= 0 and square_between(centres, ours[q], donor, theirs[place]) <= rounding:
                ours[q] = theirs[place] = -1
                break
    place = 0
    for q in range(count):
        if ours[q] >= 0:
            while theirs[place] < 0:
                place += 1
            for t in range(len(centres)):
                centres[t, ours[q]] = donor[t, theirs[place]]
            place += 1
    return place > 0


@kernel(no_cpython_wrapper=True)
def vary(blocks: Blocks, costs: Costs, centres: Floats, k: int, donors: Floats, state: Random) -> None:
    """Take a region's centres from one of the `donors` (m, d, k), or swap a centre for a costly point."""
    if len(donors) and uniform(state) < 0.6 and _cross(centres, k, donors[pick(len(donors), state)], state):
        return
    i = _draw(costs, state)
    if uniform(state) < 0.5:
        c = _neighbours(centres, k, blocks.axes[i // BLOCK], i % BLOCK, min(k, 8))[pick(min(k, 8), state)]
    else:
        # A centre with a close neighbour is missed least.
        c, least = 0, FAR
        for _ in range(3):
            j = pick(k, state)
            square = square_between(centres, j, centres, _neighbours(centres, k, centres, j, min(k, 2))[-1])
            if square < least:
                c, least = j, square
    place_at(blocks, i, centres, c)


@inner
def two_nearest(blocks: Blocks, clusters: Clusters, nearest: Floats) -> None:
    """Set `nearest` (2, n) to the squared distances to the two nearest centres."""
    for block in range(len(blocks.axes)):
        first = second = zeros() + FAR
        for c in range(len(clusters.masses)):
            squares = squares_to(blocks.axes, block, clusters.centres, c)
            first, second = smaller(first, squares), smaller(second, larger(first, squares))
        write(nearest, (0, block * BLOCK), first)
        write(nearest, (1, block * BLOCK), second)


@kernel(no_cpython_wrapper=True)
def swap_best(
    blocks: Blocks, clusters: Clusters, costs: Costs, nearest: Floats, looks: int, out: Floats, state: Random
) -> None:
    """Look at so many costly points, and make in `out` the swap that saves most before anything else moves.

    In many dimensions a look is far cheaper than a descent.
    """
    k, lost, most, centre, point = len(clusters.masses), np.empty(BLOCK), -FAR, 0, 0
    for _ in range(looks):
        i, saved, losses = _draw(costs, state), zeros(), np.zeros(k)
        for block in range(len(blocks.axes)):
            start, squares = block * BLOCK, squares_to(blocks.axes, block, blocks.axes[i // BLOCK], i % BLOCK)
            weights, first = read(blocks.weights, (start,)), read(nearest, (0, start))
            near = smaller(first, squares)
            saved = saved + weights * (first - near)
            write(lost, (0,), weights * (smaller(read(nearest, (1, start)), squares) - near))
            for q in range(BLOCK):
                losses[np.uint32(clusters.labels[np.uint64(start + q)])] += lost[q]
        for c in range(k):
            if lanes_total(saved) - losses[c] > most:
                most, centre, point = lanes_total(saved) - losses[c], c, i
    place_at(blocks, point, out, centre)

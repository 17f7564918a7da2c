"""Triple cuts in the plane: finding violated ones, and sorting them into tiles.

At most one cluster holds two or more of three given points.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from mssc_dist.support.arrays import Bools, Floats, Ints, Singles

# The columns of a point that a bit mask has room for, and the partners that it tries.
_BITS, _PARTNERS = 62, 40


class CutTiles(NamedTuple):
    """For each tile: the cuts whose price all of its centres pay, and those that some of them may."""

    paid_starts: Ints
    paid: NDArray[np.uint32]
    rim_starts: Ints
    rim: NDArray[np.uint32]
    planes: Singles  # (rim, 3, 3): λ - |r|² and 2r for each of the cut's points
    triples: Ints


@njit(cache=True, nogil=True, inline="always")
def _ones(bits: int) -> int:
    bits -= (bits >> 1) & 0x5555555555555555
    bits = (bits & 0x3333333333333333) + ((bits >> 2) & 0x3333333333333333)
    return (((bits + (bits >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101) >> 56


@njit(cache=True, nogil=True)
def separate(starts: Ints, members: NDArray[np.int32], unit: int, order: Ints, taken: Bools) -> Ints:
    """Disjoint triples of points not yet `taken` that violate their cut, where each column weighs 1 / `unit`.

    Points are tried in `order`, which must hold each once.
    """
    n, size = len(taken), len(starts) - 1
    columns, counts = np.empty((n, _BITS), np.int32), np.zeros(n, np.int64)
    for j in range(size):
        for q in range(starts[j], starts[j + 1]):
            if counts[members[q]] < _BITS:
                columns[members[q], counts[members[q]]] = j
                counts[members[q]] += 1
    # For the point in hand, columns get bits: its own in the first word, its partners' in the other two.
    place, owner, tried = np.empty(size, np.int64), np.full(size, -1), np.full(n, -1)
    partners, masks = np.empty(_PARTNERS, np.int64), np.empty((_PARTNERS, 3), np.int64)
    triples, found = np.empty((n // 3, 3), np.int64), 0
    for turn in range(2 * n):
        i = order[turn % n]
        if taken[i] or counts[i] == 0:
            continue
        for q in range(counts[i]):
            place[columns[i, q]], owner[columns[i, q]] = q, turn
        free, count = _BITS, 0
        for sample in range(4):
            j = columns[i, (sample * counts[i] // 4 + turn) % counts[i]]
            length, room = starts[j + 1] - starts[j], (sample + 1) * _PARTNERS // 4
            for step in range(length):
                a = members[starts[j] + (turn + step * 1009) % length]
                if count == room:
                    break
                if taken[a] or tried[a] == turn:
                    continue
                tried[a], shared = turn, 0
                for q in range(counts[a]):
                    shared += owner[columns[a, q]] == turn and place[columns[a, q]] < _BITS
                if not 0.25 * unit < shared < 0.8 * unit:
                    continue
                masks[count, 0] = masks[count, 1] = masks[count, 2] = 0
                for q in range(counts[a]):
                    c = columns[a, q]
                    if owner[c] != turn and free < 3 * _BITS:
                        place[c], owner[c] = free, turn
                        free += 1
                    if owner[c] == turn:
                        masks[count, place[c] // _BITS] |= 1 << (place[c] % _BITS)
                partners[count] = a
                count += 1
        # Strong violations choose their points first.
        most, second, third = (0.25 if turn < n else 0.1) * unit, -1, -1
        for p in range(count):
            for q in range(p):
                held = _ones(masks[p, 0] | masks[q, 0])
                held += _ones(masks[p, 1] & masks[q, 1]) + _ones(masks[p, 2] & masks[q, 2])
                excess = held - max(unit, (counts[i] + counts[partners[p]] + counts[partners[q]]) / 3)
                if excess > most:
                    most, second, third = excess, partners[p], partners[q]
        if second >= 0:
            triples[found, 0], triples[found, 1], triples[found, 2] = i, second, third
            taken[i] = taken[second] = taken[third] = True
            found += 1
    return triples[:found]


@njit(cache=True, nogil=True, fastmath=True)
def tile_cuts(
    points: Floats, centres: Floats, members: Ints, lanes: Singles, triples: Ints, limits: Floats, unit: float
) -> CutTiles:
    """Sort cuts into the tiles that `build_tiles` made. `limits` is the most that each price may reach."""
    tiles, size = len(members), len(triples)
    paid_starts, rim_starts = np.zeros(tiles + 1, np.int64), np.zeros(tiles + 1, np.int64)
    paid, rim, planes = np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty((0, 3, 3), np.float32)
    # The first pass counts, and the second writes.
    for writing in range(2 if size else 0):
        paid, rim = np.empty(paid_starts[-1], np.uint32), np.empty(rim_starts[-1], np.uint32)
        planes = np.empty((len(rim), 3, 3), np.float32)
        paying = crossing = 0
        for tile in range(tiles):
            x = centres[members[tile, 0], 0] - lanes[tile, 2, 0] / unit
            y = centres[members[tile, 0], 1] - lanes[tile, 3, 0] / unit
            hx = hy = 0.0
            for lane in range(lanes.shape[2]):
                hx, hy = max(hx, abs(lanes[tile, 2, lane])), max(hy, abs(lanes[tile, 3, lane]))
            for c in range(size):
                reached, total, largest = 0, 0.0, 0.0
                for s in range(3):
                    i = triples[c, s]
                    rx, ry = abs(points[i, 3] - x) * unit, abs(points[i, 4] - y) * unit
                    reached += points[i, 0] + points[i, 2] > max(rx - hx, 0.0) ** 2 + max(ry - hy, 0.0) ** 2
                    if reached < s:
                        break
                    least = points[i, 1] * max(
                        0.0, points[i, 0] - points[i, 2] - (rx + hx) ** 2 - (ry + hy) ** 2
                    )
                    total, largest = total + least, max(largest, least)
                if reached >= 2 and total - largest > limits[c]:
                    if writing:
                        paid[paying] = c
                    paying += 1
                elif reached >= 2:
                    for s in range(3 * writing):
                        i, rim[crossing] = triples[c, s], c
                        rx, ry = (points[i, 3] - x) * unit, (points[i, 4] - y) * unit
                        planes[crossing, s, 0] = points[i, 0] - rx * rx - ry * ry
                        planes[crossing, s, 1], planes[crossing, s, 2] = 2 * rx, 2 * ry
                    crossing += 1
            paid_starts[tile + 1], rim_starts[tile + 1] = paying, crossing
    return CutTiles(paid_starts, paid, rim_starts, rim, planes, triples)

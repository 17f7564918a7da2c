"""Triple cuts, sorted into the tiles whose centres may have to pay them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mssc_dist.support.arrays import Floats, Ints, Singles
from mssc_dist.support.kernels import kernel

# Tiles that follow each other are neighbours, so this many share a first sieve.
_RUN = 12


class CutTiles(NamedTuple):
    """For each tile: the cuts whose price all of its centres pay, and those that some of them may."""

    paid_starts: Ints
    paid: NDArray[np.uint32]
    rim_starts: Ints
    rim: NDArray[np.uint32]
    planes: Singles  # (rim, 3, 3): λ - |r|² and 2r for each of the cut's points
    triples: Ints


@kernel(fastmath=True, inline="always")
def _reaches(points: Floats, i: int, x: float, y: float, hx: float, hy: float, unit: float) -> bool:
    rx, ry = abs(points[i, 3] - x) * unit, abs(points[i, 4] - y) * unit
    return bool(points[i, 0] + points[i, 2] > max(rx - hx, 0.0) ** 2 + max(ry - hy, 0.0) ** 2)


@kernel(fastmath=True)
def tile_cuts(
    points: Floats, centres: Floats, members: Ints, lanes: Singles, triples: Ints, limits: Floats, unit: float
) -> CutTiles:
    """Sort cuts into the tiles that `build_tiles` made. `limits` is the most that each price may reach."""
    tiles, size = len(members), len(triples)
    paid_starts, rim_starts = np.zeros(tiles + 1, np.int64), np.zeros(tiles + 1, np.int64)
    boxes, near = np.zeros((tiles, 4)), np.empty(size, np.int64)
    paid, rim = np.empty(0, np.uint32), np.empty(0, np.uint32)
    paying = crossing = 0
    for run in range(0, tiles if size else 0, _RUN):
        left, low, right, high = np.inf, np.inf, -np.inf, -np.inf
        for tile in range(run, min(tiles, run + _RUN)):
            x = centres[members[tile, 0], 0] - lanes[tile, 2, 0] / unit
            y = centres[members[tile, 0], 1] - lanes[tile, 3, 0] / unit
            hx = hy = 0.0
            for lane in range(lanes.shape[2]):
                hx, hy = max(hx, abs(lanes[tile, 2, lane])), max(hy, abs(lanes[tile, 3, lane]))
            boxes[tile, 0], boxes[tile, 1], boxes[tile, 2], boxes[tile, 3] = x, y, hx, hy
            left, right = min(left, x - hx / unit), max(right, x + hx / unit)
            low, high = min(low, y - hy / unit), max(high, y + hy / unit)
        x, y, hx, hy = (
            (left + right) / 2,
            (low + high) / 2,
            (right - left) * unit / 2,
            (high - low) * unit / 2,
        )
        count = 0
        for c in range(size):
            reached = 0
            for s in range(3):
                reached += _reaches(points, triples[c, s], x, y, hx, hy, unit)
            near[count] = c
            count += reached >= 2
        paid, rim = _with_room(paid, paying, _RUN * count), _with_room(rim, crossing, _RUN * count)
        for tile in range(run, min(tiles, run + _RUN)):
            x, y, hx, hy = boxes[tile, 0], boxes[tile, 1], boxes[tile, 2], boxes[tile, 3]
            for c in near[:count]:
                reached, total, largest = 0, 0.0, 0.0
                for s in range(3):
                    i = triples[c, s]
                    reached += _reaches(points, i, x, y, hx, hy, unit)
                    far = (abs(points[i, 3] - x) * unit + hx) ** 2 + (abs(points[i, 4] - y) * unit + hy) ** 2
                    least = points[i, 1] * max(0.0, points[i, 0] - points[i, 2] - far)
                    total, largest = total + least, max(largest, least)
                paid[paying] = rim[crossing] = c
                paying += total - largest > limits[c]
                crossing += (reached >= 2) & (total - largest <= limits[c])
            paid_starts[tile + 1], rim_starts[tile + 1] = paying, crossing
    planes = np.empty((crossing, 3, 3), np.float32)
    for tile in range(tiles):
        for q in range(rim_starts[tile], rim_starts[tile + 1]):
            for s in range(3):
                i = triples[rim[q], s]
                rx, ry = (points[i, 3] - boxes[tile, 0]) * unit, (points[i, 4] - boxes[tile, 1]) * unit
                planes[q, s, 0] = points[i, 0] - rx * rx - ry * ry
                planes[q, s, 1], planes[q, s, 2] = 2 * rx, 2 * ry
    return CutTiles(paid_starts, paid[:paying], rim_starts, rim[:crossing], planes, triples)


@kernel
def _with_room(array: NDArray[np.uint32], used: int, more: int) -> NDArray[np.uint32]:
    if used + more <= len(array):
        return array
    longer = np.empty(2 * (used + more), np.uint32)
    for q in range(used):
        longer[q] = array[q]
    return longer

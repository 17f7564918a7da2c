"""Triple cuts, sorted into the tiles whose centres may have to pay them."""

from typing import NamedTuple

import numpy as np

from mssc_dist.ascent.tiles import Places, write_plane
from mssc_dist.support.arrays import Floats, Ints, Singles
from mssc_dist.support.buffers import with_room
from mssc_dist.support.kernels import inlined, inner, kernel

# Tiles that follow each other are neighbours, so this many share a first sieve.
_RUN = 12


class CutTiles(NamedTuple):
    """For each tile: the cuts whose price all of its centres pay, and those that some of them may."""

    paid_starts: Ints
    paid: Places
    rim_starts: Ints
    rim: Places
    planes: Singles  # (rim, 3, 1 + d): λ - |r|² and 2r for each of the cut's points
    triples: Ints


@inlined
def _terms(points: Floats, i: int, boxes: Floats, box: int, unit: float, d: int) -> tuple[float, float]:
    """The least and the greatest term that a point can have in a box, as its λ moves."""
    near = far = 0.0
    for t in range(d):
        way = abs(points[i, 3 + t] - boxes[box, 0, t]) * unit
        near, far = near + max(way - boxes[box, 1, t], 0.0) ** 2, far + (way + boxes[box, 1, t]) ** 2
    return points[i, 0] - points[i, 2] - far, points[i, 0] + points[i, 2] - near


@inner
def _outline(
    centres: Floats, members: Ints, lanes: Singles, start: int, end: int, unit: float, boxes: Floats
) -> None:
    """The middle and half-widths of each of these tiles, and in the last box, of them all."""
    for t in range(centres.shape[1]):
        low, high = np.inf, -np.inf
        for tile in range(start, end):
            middle, half = centres[members[tile, 0], t] - lanes[tile, 2 + t, 0] / unit, 0.0
            for lane in range(lanes.shape[2]):
                half = max(half, abs(lanes[tile, 2 + t, lane]))
            boxes[tile, 0, t], boxes[tile, 1, t] = middle, half
            low, high = min(low, middle - half / unit), max(high, middle + half / unit)
        boxes[-1, 0, t], boxes[-1, 1, t] = (low + high) / 2, (high - low) * unit / 2


@kernel(fastmath=True)
def tile_cuts(
    points: Floats,
    centres: Floats,
    members: Ints,
    lanes: Singles,
    triples: Ints,
    limits: Floats,
    unit: float,
    dimension: int | None,
) -> CutTiles:
    """Sort cuts into the tiles that `build_tiles` made. `limits` is the most that each price may reach."""
    tiles, size, d = len(members), len(triples), 2 if dimension is None else dimension
    paid_starts, rim_starts = np.zeros(tiles + 1, np.int64), np.zeros(tiles + 1, np.int64)
    boxes, near = np.empty((tiles + 1, 2, d)), np.empty(size, np.int64)
    paid, rim = np.empty(0, np.uint32), np.empty(0, np.uint32)
    paying = crossing = 0
    for run in range(0, tiles if size else 0, _RUN):
        _outline(centres, members, lanes, run, min(tiles, run + _RUN), unit, boxes)
        count = 0
        for c in range(size):
            reached = 0
            for s in range(3):
                reached += _terms(points, triples[c, s], boxes, tiles, unit, d)[1] > 0
            near[count] = c
            count += reached >= 2
        paid, rim = with_room(paid, paying, _RUN * count), with_room(rim, crossing, _RUN * count)
        for tile in range(run, min(tiles, run + _RUN)):
            for c in near[:count]:
                reached, total, largest = 0, 0.0, 0.0
                for s in range(3):
                    low, high = _terms(points, triples[c, s], boxes, tile, unit, d)
                    least = points[triples[c, s], 1] * max(0.0, low)
                    reached, total, largest = reached + (high > 0), total + least, max(largest, least)
                paid[paying] = rim[crossing] = c
                paying += total - largest > limits[c]
                crossing += (reached >= 2) & (total - largest <= limits[c])
            paid_starts[tile + 1], rim_starts[tile + 1] = paying, crossing
    planes = np.empty((crossing, 3, 1 + d), np.float32)
    for tile in range(tiles):
        for q in range(rim_starts[tile], rim_starts[tile + 1]):
            for s in range(3):
                write_plane(points, triples[rim[q], s], boxes[tile, 0], unit, planes[q, s], d)
    return CutTiles(paid_starts, paid[:paying], rim_starts, rim[:crossing], planes, triples)

"""A pool of centres, arranged so that the smoothed gain is cheap.

Nearby centres form tiles of `LANES`, the leaves of a k-d tree. While each λ stays near its present value,
most points are out of reach of a whole branch, or inside for all of it. A tile visits only its rim.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mssc_dist.ascent.grouping import LANES, halve, outline
from mssc_dist.support.arrays import Bools, Floats, Ints, Singles
from mssc_dist.support.buffers import with_room
from mssc_dist.support.kernels import inlined, kernel

Places = NDArray[np.uint32]


class Tiles(NamedTuple):
    """Branches are in preorder, and the first `kinds` slots stand for the kinds of centre above the roots."""

    parents: Ints  # (branches,)
    inside_starts: Ints  # (branches + 1,) into `inside`
    inside: Places  # points that are first inside at a branch
    branches: Ints  # (tiles,) the branch of each tile
    rim_starts: Ints  # (tiles + 1,) into `rim` and `planes`
    rim: Places
    planes: Singles  # (rim, 1 + d): λ - |r|² and 2r, with r from the tile's middle to the point
    lanes: Singles  # (tiles, 2 + d, LANES): inside gain less `bases`, |u|², and u from middle to centre
    bases: Floats  # (tiles,)
    members: Ints  # (tiles, LANES): places in the pool, or -1


# A branch has the moments of the points inside it: their weight, their gain at an origin, then their pull on
# that origin, then the origin itself.
_WEIGHT, _GAIN, _PULL = range(3)


@inlined
def _move_origin(moments: Floats, middle: Floats, unit: float, d: int) -> None:
    for t in range(d):
        shift = (middle[t] - moments[_PULL + d + t]) * unit
        moments[_GAIN] += shift * (2 * moments[_PULL + t] - moments[_WEIGHT] * shift)
        moments[_PULL + t] -= moments[_WEIGHT] * shift
        moments[_PULL + d + t] = middle[t]


@inlined
def _sieve(
    points: Floats,
    listed: Places,
    box: Floats,
    unit: float,
    moments: Floats,
    out: tuple[Places, Places],
    d: int,
) -> tuple[int, int, float]:
    """Part the `listed` points into those inside all of a box, which join its moments, and those on its rim.

    Returns the counts of both, and the sum of λ on the rim.
    """
    (inside, rim), held, count, total = out, 0, 0, 0.0
    for q in range(np.uint64(len(listed))):
        i = listed[q]
        near = far = 0.0
        for t in range(d):
            r = abs(points[i, 3 + t] - box[0, t]) * unit
            near += max(r - box[1, t], 0.0) ** 2
            far += (r + box[1, t]) ** 2
        whole = far < points[i, 0] - points[i, 2]
        reached = (near < points[i, 0] + points[i, 2]) ^ whole
        inside[np.uint64(held)] = rim[np.uint64(count)] = i
        held, count, total = held + whole, count + reached, total + reached * points[i, 0]
    for q in range(np.uint64(held)):
        i = inside[q]
        term = points[i, 0]
        for t in range(d):
            r = (points[i, 3 + t] - box[0, t]) * unit
            term -= r * r
            moments[_PULL + t] += points[i, 1] * r
        moments[_WEIGHT] += points[i, 1]
        moments[_GAIN] += points[i, 1] * term
    return held, count, total


@inlined
def _fill(
    centres: Floats, group: Ints, moments: Floats, unit: float, lanes: Singles, members: Ints, d: int
) -> None:
    """A tile's lanes. Those without a centre can never gain."""
    for lane in range(LANES):
        j, used, square, gain = group[min(lane, len(group) - 1)], lane < len(group), 0.0, 0.0
        for t in range(d):
            u = (centres[j, t] - moments[_PULL + d + t]) * unit
            lanes[2 + t, lane], square = u, square + u * u
            gain += u * (2 * moments[_PULL + t] - moments[_WEIGHT] * u)
        lanes[0, lane], lanes[1, lane], members[lane] = gain if used else -1e30, square, j if used else -1


@inlined
def write_plane(points: Floats, i: int, middle: Floats, unit: float, plane: Singles, d: int) -> None:
    """λ - |r|² and 2r, with r from a tile's middle to the point."""
    term = points[i, 0]
    for t in range(d):
        r = (points[i, 3 + t] - middle[t]) * unit
        plane[1 + t], term = 2 * r, term - r * r
    plane[0] = term


@inlined
def allow(ends: Ints, banned: Bools, allowed: Bools) -> None:
    """Mark the points that one kind of centre may take. Those that are no `ends` stay as they are."""
    for a in range(len(ends)):
        allowed[ends[a]] = not banned[a]


@kernel(fastmath=True, error_model="numpy")
def build_tiles(
    points: Floats,
    centres: Floats,
    order: Ints,
    kinds: Ints,
    ends: Ints,
    banned: Bools,
    unit: float,
    dimension: int | None,
) -> Tiles:
    """Tile the centres listed in `order`, which is sorted by kind and gets permuted.

    Rows of `points` are (λ, w, reach of λ, position). `unit` scales a difference of positions.
    `banned[kind]` marks which of the points `ends` that kind of centre may not take.
    """
    n, d, size, roots = len(points), 2 if dimension is None else dimension, len(order), len(banned)
    parents, branches, bases = np.full(roots + 2 * size, -1), np.empty(size, np.int64), np.empty(size)
    inside_starts, rim_starts = np.zeros(roots + 2 * size + 1, np.int64), np.zeros(size + 1, np.int64)
    lanes, members = np.empty((size, 2 + d, LANES), np.float32), np.empty((size, LANES), np.int64)
    inside, rim = np.empty(4 * n + 8 * size, np.uint32), np.empty(4 * n + 8 * size, np.uint32)
    lists, allowed = np.empty(4 * n, np.uint32), np.ones(n, np.bool_)
    # The stack has each branch's centres in `order`, its parent's rim in `lists`, its parent, and moments.
    spans, moments = np.empty((size + 1, 5), np.int64), np.empty((size + 1, _PULL + 2 * d))
    box, middles = np.empty((2, d)), np.empty((size, d))
    branch, tile, done, top = roots, 0, 0, 0
    while top > 0 or done < size:
        if top == 0:
            kind, begin, count, top = kinds[order[done]], done, 0, 1
            while done < size and kinds[order[done]] == kind:
                done += 1
            allow(ends, banned[kind], allowed)
            for i in range(n):
                lists[count] = i
                count += allowed[i]
            spans[0, 0], spans[0, 1], spans[0, 2], spans[0, 3], spans[0, 4] = begin, done, 0, count, kind
            for column in range(_PULL + 2 * d):
                moments[0, column] = 0.0
        top -= 1
        left, right, start, stop = spans[top, 0], spans[top, 1], spans[top, 2], spans[top, 3]
        group, first = order[left:right], inside_starts[branch]
        axis, square = outline(centres, group, unit, box, d)
        _move_origin(moments[top], box[0], unit, d)
        lists, inside = with_room(lists, stop, stop - start), with_room(inside, first, stop - start)
        out = inside[first:], lists[stop:]
        held, count, total = _sieve(points, lists[start:stop], box, unit, moments[top], out, d)
        parents[branch], inside_starts[branch + 1] = spans[top, 4], first + held
        # A wide tile would have a long rim, and would lose digits in single precision.
        wide = len(group) > 1 and square * count > 0.25 * total
        if wide or len(group) > LANES:
            split = left + halve(centres, group, axis, box[0, axis], wide)
            for side in range(2):
                spans[top, 0], spans[top, 1] = (left, split) if side else (split, right)
                spans[top, 2], spans[top, 3], spans[top, 4] = stop, stop + count, branch
                for column in range(_PULL + 2 * d):
                    moments[top, column] = moments[top - side, column]
                top += 1
        else:
            rim = with_room(rim, rim_starts[tile], count)
            for q in range(np.uint64(count)):
                rim[np.uint64(rim_starts[tile]) + q] = lists[np.uint64(stop) + q]
            _fill(centres, group, moments[top], unit, lanes[tile], members[tile], d)
            for t in range(d):
                middles[tile, t] = box[0, t]
            branches[tile], bases[tile] = branch, moments[top, _GAIN]
            rim_starts[tile + 1], tile = rim_starts[tile] + count, tile + 1
        branch += 1

    planes = np.empty((rim_starts[tile], 1 + d), np.float32)
    for j in range(tile):
        for q in range(np.uint64(rim_starts[j]), np.uint64(rim_starts[j + 1])):
            write_plane(points, rim[q], middles[j], unit, planes[q], d)
    tree = parents[:branch], inside_starts[: branch + 1], inside[: inside_starts[branch]], branches[:tile]
    rims = rim_starts[: tile + 1], rim[: len(planes)], planes
    return Tiles(*tree, *rims, lanes[:tile], bases[:tile], members[:tile])

"""A pool of centres, arranged so that the smoothed gain is cheap.

Nearby centres form tiles of `LANES`, the leaves of a k-d tree. While each λ stays near its present value,
most points are out of reach of a whole branch, or inside for all of it. A tile visits only its rim.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mssc_dist.support.arrays import Bools, Floats, Ints, Singles
from mssc_dist.support.kernels import inner, kernel
from mssc_dist.support.lanes import SINGLES

LANES = SINGLES


class Tiles(NamedTuple):
    """Branches are in preorder, and the first `kinds` slots stand for the kinds of centre above the roots."""

    parents: Ints  # (branches,)
    inside_starts: Ints  # (branches + 1,) into `inside`
    inside: NDArray[np.uint32]  # points that are first inside at a branch
    branches: Ints  # (tiles,) the branch of each tile
    rim_starts: Ints  # (tiles + 1,) into `rim` and `planes`
    rim: NDArray[np.uint32]
    planes: Singles  # (rim, 1 + d): λ - |r|² and 2r, with r from the tile's middle to the point
    lanes: (
        Singles  # (tiles, 2 + d, LANES): inside gain less `bases`, |u|², and u from the middle to the centre
    )
    bases: Floats  # (tiles,)
    members: Ints  # (tiles, LANES): places in the pool, or -1


@kernel
def _doubled(array: NDArray[np.uint32], used: int, needed: int) -> NDArray[np.uint32]:
    longer = np.empty(2 * needed, np.uint32)
    for q in range(used):
        longer[q] = array[q]
    return longer


@inner
def select(keys: Floats, order: Ints, low: int, high: int, rank: int) -> None:
    """Quickselect on `order[low:high + 1]`."""
    while low < high:
        pivot, below = keys[order[rank]], low
        order[rank], order[high] = order[high], order[rank]
        for q in range(low, high):
            # Ties go to either side in turn, so that equal keys cannot make this quadratic.
            less = keys[order[q]] < pivot or (keys[order[q]] == pivot and q % 2 == 0)
            order[q], order[below] = order[below], order[q]
            below += less
        order[below], order[high] = order[high], order[below]
        low, high = (below + 1 if below <= rank else low), (below - 1 if below >= rank else high)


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
    parents = np.full(roots + 2 * size, -1)
    inside_starts, rim_starts = np.zeros(roots + 2 * size + 1, np.int64), np.zeros(size + 1, np.int64)
    branches, bases = np.empty(size, np.int64), np.empty(size)
    lanes, members = np.empty((size, 2 + d, LANES), np.float32), np.empty((size, LANES), np.int64)
    middles = np.empty((size, d))
    inside, rim = np.empty(4 * n + 8 * size, np.uint32), np.empty(4 * n + 8 * size, np.uint32)
    lists = np.empty(4 * n, np.uint32)
    spans, moments = np.empty((size + 1, 5), np.int64), np.empty((size + 1, 2 + 2 * d))
    middle, half, first, gains = np.empty(d), np.empty(d), np.empty(d), np.empty(LANES)
    allowed = np.ones(n, np.bool_)
    branch, tile, inside_end, rim_end, done = roots, 0, 0, 0, 0
    while done < size:
        kind, begin, count = kinds[order[done]], done, 0
        while done < size and kinds[order[done]] == kind:
            done += 1
        for a in range(len(ends)):
            allowed[ends[a]] = not banned[kind, a]
        for i in range(n):
            lists[count] = i
            count += allowed[i]
        spans[0, 0], spans[0, 1], spans[0, 2], spans[0, 3], spans[0, 4] = begin, done, 0, count, kind
        moments[0, 0] = moments[0, 1] = 0.0
        for t in range(d):
            moments[0, 2 + t], moments[0, 2 + d + t] = 0.0, centres[order[begin], t]
        top = 1
        while top > 0:
            top -= 1
            left, right, start, stop = spans[top, 0], spans[top, 1], spans[top, 2], spans[top, 3]
            weight, constant = moments[top, 0], moments[top, 1]
            axis, radius = 0, 0.0
            for t in range(d):
                low = high = centres[order[left], t]
                for q in range(left + 1, right):
                    low, high = min(low, centres[order[q], t]), max(high, centres[order[q], t])
                middle[t], half[t] = 0.5 * (low + high), 0.5 * (high - low) * unit
                shift = (middle[t] - moments[top, 2 + d + t]) * unit
                constant += shift * (2 * moments[top, 2 + t] - weight * shift)
                first[t] = moments[top, 2 + t] - weight * shift
                radius += half[t] ** 2
                axis = t if half[t] > half[axis] else axis
            if 2 * stop - start > len(lists):
                lists = _doubled(lists, stop, 2 * stop - start)
            if inside_end + stop - start > len(inside):
                inside = _doubled(inside, inside_end, inside_end + stop - start)
            end, typical = stop, 0.0
            for q in range(np.uint64(start), np.uint64(stop)):
                i = lists[q]
                near = far = 0.0
                for t in range(d):
                    r = abs(points[i, 3 + t] - middle[t]) * unit
                    near += max(r - half[t], 0.0) ** 2
                    far += (r + half[t]) ** 2
                if far < points[i, 0] - points[i, 2]:
                    w = points[i, 1]
                    weight += w
                    constant += w * points[i, 0]
                    for t in range(d):
                        r = (points[i, 3 + t] - middle[t]) * unit
                        constant -= w * r * r
                        first[t] += w * r
                    inside[inside_end] = i
                    inside_end += 1
                else:
                    reached = near < points[i, 0] + points[i, 2]
                    lists[np.uint64(end)] = i
                    end += reached
                    typical += reached * points[i, 0]
            parents[branch], inside_starts[branch + 1] = spans[top, 4], inside_end
            branch += 1

            # A wide tile would have a long rim, and would lose digits in single precision.
            wide = right - left > 1 and radius * (end - stop) > 0.25 * typical
            if wide or right - left > LANES:
                split = left
                for q in range(left, right if wide else left):
                    if centres[order[q], axis] < middle[axis]:
                        order[q], order[split] = order[split], order[q]
                        split += 1
                if split in (left, right):
                    # Within a cluster, cut so that the tiles are full.
                    split = left + min(LANES * ((right - left + LANES) // (2 * LANES) or 1), right - left - 1)
                    select(centres[:, axis], order, left, right - 1, split)
                for side in range(2):
                    spans[top, 0], spans[top, 1] = (left, split) if side else (split, right)
                    spans[top, 2], spans[top, 3], spans[top, 4] = stop, end, branch - 1
                    moments[top, 0], moments[top, 1] = weight, constant
                    for t in range(d):
                        moments[top, 2 + t], moments[top, 2 + d + t] = first[t], middle[t]
                    top += 1
                continue

            if rim_end + end - stop > len(rim):
                rim = _doubled(rim, rim_end, rim_end + end - stop)
            for q in range(stop, end):
                rim[rim_end] = lists[q]
                rim_end += 1
            for lane in range(LANES):
                j = order[min(left + lane, right - 1)]
                square, gains[lane] = 0.0, 0.0
                for t in range(d):
                    u = (centres[j, t] - middle[t]) * unit
                    lanes[tile, 2 + t, lane] = u
                    square += u * u
                    gains[lane] += u * (2 * first[t] - weight * u)
                used = left + lane < right
                lanes[tile, 0, lane], lanes[tile, 1, lane] = gains[lane] if used else -1e30, square
                members[tile, lane] = j if used else -1
            for t in range(d):
                middles[tile, t] = middle[t]
            branches[tile], bases[tile], rim_starts[tile + 1] = branch - 1, constant, rim_end
            tile += 1

    planes = np.empty((rim_end, 1 + d), np.float32)
    for j in range(tile):
        for q in range(np.uint64(rim_starts[j]), np.uint64(rim_starts[j + 1])):
            i = rim[q]
            term = points[i, 0]
            for t in range(d):
                r = (points[i, 3 + t] - middles[j, t]) * unit
                planes[q, 1 + t] = 2 * r
                term -= r * r
            planes[q, 0] = term
    return Tiles(
        parents[:branch],
        inside_starts[: branch + 1],
        inside[:inside_end],
        branches[:tile],
        rim_starts[: tile + 1],
        rim[:rim_end],
        planes,
        lanes[:tile],
        bases[:tile],
        members[:tile],
    )

"""The search for violated triple cuts: at most one cluster holds two or more of three given points."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from mssc_dist.support.arrays import Bools, Floats, Ints, Singles
from mssc_dist.support.kernels import inlined, inner, kernel

Masks = NDArray[np.uint32]
Counts = NDArray[np.int32]

# The partners that the points of a site choose from, and how far away they lie, in radii.
_PARTNERS, _FARTHEST = 192, 1.3
# A point starts from so many partners, and exchanges each up to so often.
_STARTS, _TURNS = 2, 3


@intrinsic
def _ones(typing: Any, bits: Any) -> Any:
    return types.int32(types.uint32), lambda context, builder, signature, values: builder.ctpop(values[0])


@kernel
def _best_third(
    masks: Masks, covers: Counts, a: int, b: int, count: int, scores: Counts
) -> tuple[int, float]:
    """The point that makes the most columns hold two of the three, less the mean of their covers."""
    both = 0
    for c in range(np.uint64(count)):
        scores[c] = 0
    for word in range(len(masks)):
        row = masks[word]
        both += _ones(row[a] & row[b])
        one = row[a] ^ row[b]
        for c in range(np.uint64(count if one else 0)):
            scores[c] += _ones(np.uint32(row[c] & one))
    scores[a] = scores[b] = -(1 << 16)
    best = np.int32(-(1 << 30))
    for c in range(np.uint64(count)):
        best = max(best, np.int32(((3 * scores[c] - covers[c]) << 10) + np.int32(c)))
    third = int(best & 1023)
    return third, both + scores[third] - (covers[a] + covers[b] + covers[third]) / 3


@kernel(fastmath=True)
def _masks(balls: Singles, count: int, columns: Singles, size: int) -> Masks:
    """For each word of 32 columns and each point, the columns that hold the point."""
    masks, terms, d = (
        np.zeros(((size + 31) // 32, count), np.uint32),
        np.empty(count, np.float32),
        len(balls) - 2,
    )
    xs, ys, duals, ratios = balls[0], balls[1], balls[d], balls[d + 1]
    for j in range(size):
        row, bit, x, y = masks[j // 32], np.uint32(1 << (j % 32)), columns[j, 0], columns[j, 1]
        offset = columns[j, d]
        for c in range(np.uint64(count)):
            terms[c] = duals[c] - (xs[c] - x) * (xs[c] - x) - (ys[c] - y) * (ys[c] - y)
        for c in range(np.uint64(count if offset else 0)):
            terms[c] -= offset * ratios[c]
        for t in range(2, d):
            zs, z = balls[t], columns[j, t]
            for c in range(np.uint64(count)):
                terms[c] -= (zs[c] - z) * (zs[c] - z)
        for c in range(np.uint64(count)):
            row[c] |= bit if terms[c] > 0 else np.uint32(0)
    return masks


@inlined
def _square(left: Floats, a: int, right: Floats, b: int) -> float:
    """The squared distance between two rows."""
    total = (left[a, 0] - right[b, 0]) ** 2 + (left[a, 1] - right[b, 1]) ** 2
    for t in range(2, right.shape[1]):
        total += (left[a, t] - right[b, t]) ** 2
    return total


@kernel(fastmath=True)
def _outlines(points: Floats, reach: Floats, length: int) -> tuple[Floats, Floats, Floats]:
    """For each site: its middle, how far its points lie from there, and their mean radius."""
    sites = (len(points) + length - 1) // length
    middles, extents, radii = np.zeros((sites, points.shape[1])), np.zeros(sites), np.zeros(sites)
    for site in range(sites):
        begin, end = site * length, min(len(points), (site + 1) * length)
        for i in range(begin, end):
            for t in range(points.shape[1]):
                middles[site, t] += points[i, t] / (end - begin)
            radii[site] += np.sqrt(reach[i]) / (end - begin)
        for i in range(begin, end):
            extents[site] = max(extents[site], np.sqrt(_square(points, i, middles, site)))
    return middles, extents, radii


@inner
def _around(
    points: Floats, outlines: tuple[Floats, ...], length: int, site: int, taken: Bools, out: Ints
) -> int:
    """List the free points of other sites that lie near this one. Returns their number."""
    (middles, extents, radii), count = outlines, 0
    farthest = _FARTHEST * radii[site] + 0.5 * extents[site]
    for other in range(len(middles)):
        if other != site and _square(middles, other, middles, site) < (farthest + extents[other]) ** 2:
            for i in range(other * length, min(len(points), (other + 1) * length)):
                out[count] = i
                count += (_square(points, i, middles, site) < farthest**2) & (not taken[i])
    return count


@inner
def _columns_near(
    drawn: Floats, middles: Floats, site: int, reach: float, radius: float, out: Singles
) -> int:
    """Write the centres within `reach` of a site's middle, as ways in radii. Returns their number."""
    size, low, high, x = 0, 0, len(drawn), middles[site, 0]
    while low < high:
        half = (low + high) // 2
        low, high = (half + 1, high) if drawn[half, 0] < x - reach else (low, half)
    while low < len(drawn) and drawn[low, 0] < x + reach:
        if _square(drawn, low, middles, site) < reach * reach:
            for t in range(middles.shape[1]):
                out[size, t] = (drawn[low, t] - middles[site, t]) / radius
            out[size, -1], size = drawn[low, -1] / radius**2, size + 1
        low += 1
    return size


@kernel
def separate(
    points: Floats, duals: Floats, drawn: Floats, length: int, sites: Ints, least: float, taken: Bools
) -> Ints:
    """Disjoint triples of points not yet `taken`, whose cuts are violated by over `least` columns.

    The columns are those of the centres `drawn`, sorted by x, each with its offset last. Rows of `duals` are
    λ, what it falls by for a unit of offset, and about what is left of it. A site is a run of `length`
    points, which lie together. Each point of each of the `sites` in turn seeks two partners.
    """
    outlines, triples, found = (
        _outlines(points, duals[:, 2], length),
        np.empty((len(points) // 3, 3), np.int64),
        0,
    )
    local, around = np.empty(_PARTNERS, np.int64), np.empty(len(points), np.int64)
    (middles, _, radii), d = outlines, points.shape[1]
    balls, columns = np.empty((d + 2, _PARTNERS), np.float32), np.empty(drawn.shape, np.float32)
    covers, scores = np.empty(_PARTNERS, np.int32), np.empty(_PARTNERS, np.int32)
    for turn, site in enumerate(sites):
        radius, anchors = radii[site], 0
        for i in range(site * length, min(len(points), (site + 1) * length)):
            local[anchors] = i
            anchors += not taken[i]
        if anchors == 0 or radius == 0:
            continue
        others = _around(points, outlines, length, site, taken, around)
        count, reach = min(_PARTNERS, anchors + others), 0.0
        for c in range(count):
            if c >= anchors:
                local[c] = around[((c - anchors) * others // (count - anchors) + turn) % others]
            for t in range(d):
                balls[t, c] = (points[local[c], t] - middles[site, t]) / radius
            balls[d, c], balls[d + 1, c] = duals[local[c], 0] / radius**2, duals[local[c], 1]
            reach = max(
                reach, np.sqrt(_square(points, local[c], middles, site)) + np.sqrt(duals[local[c], 2])
            )
        masks = _masks(balls, count, columns, _columns_near(drawn, middles, site, reach, radius, columns))
        for c in range(count):
            covers[c] = 0
            for word in range(len(masks)):
                covers[c] += _ones(masks[word, c])

        for a in range(anchors if count > 2 else 0):
            most, second, third = least, -1, -1
            for start in range(0 if taken[local[a]] else _STARTS):
                b, before = (a + 1 + (7 * a + 31 * start + 13 * turn) % (count - 1)) % count, -np.inf
                for _ in range(_TURNS):
                    c, excess = _best_third(masks, covers, a, b, count, scores)
                    if excess > most:
                        most, second, third = excess, b, c
                    if excess <= before:
                        break
                    b, before = c, excess
            if second >= 0:
                for s, c in enumerate((a, second, third)):
                    triples[found, s], taken[local[c]] = local[c], True
                    # No triple that holds it can look violated again.
                    covers[c] = 1 << 18
                found += 1
    return triples[:found]

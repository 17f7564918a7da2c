"""The search for violated triple cuts: at most one cluster holds two or more of three given points."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mssc_dist.support.arrays import Bools, Floats, Ints, Singles
from mssc_dist.support.kernels import inlined, inner, kernel
from mssc_dist.support.lanes import (
    SINGLES,
    count_bits,
    either,
    lanes_peak,
    larger,
    load,
    positive_bits,
    shared_bits,
    store,
    where_positive,
)

# The partners that the points of a site choose from, and how far away they lie, in radii.
_PARTNERS, _FARTHEST = 12 * SINGLES, 1.3
# A point starts from so many partners, and exchanges each up to so often.
_STARTS, _TURNS = 2, 3
# With this cover, no triple that holds a point can look violated.
_BARRED = 1e9


class _Incidence(NamedTuple):
    """Which columns hold which of a site's points. Point c is lane c % 16 of row c // 16."""

    masks: NDArray[np.uint32]  # (words of 32 columns, rows, lanes)
    covers: Singles  # (2, rows, lanes): how many columns hold a point, and c itself
    differences: Ints  # (words, 2), to work in


@inlined
def _best_third(table: _Incidence, words: int, a: int, b: int) -> tuple[int, float]:
    """The point that makes the most columns hold two of the three, less the mean of their covers."""
    (masks, covers, differences), both, count = table, 0, 0
    first, second = (a >> 4, a & 15), (b >> 4, b & 15)
    for word in range(words):
        left, right = np.int64(masks[word][first]), np.int64(masks[word][second])
        differences[count, 0], differences[count, 1] = word, left ^ right
        both, count = both + count_bits(left & right), count + (left != right)
    own = covers[0][first], covers[0][second]
    covers[0][first] = covers[0][second] = _BARRED
    third = load(covers, 1, 0) * 0.0
    best = third - 2 * _BARRED
    for row in range(0, _PARTNERS // SINGLES, 4):
        p = q = r = s = third * 0.0
        for at in range(np.uint64(count)):
            word, one = differences[at, 0], differences[at, 1]
            p, q = p + shared_bits(masks, word, row, one), q + shared_bits(masks, word, row + 1, one)
            r, s = r + shared_bits(masks, word, row + 2, one), s + shared_bits(masks, word, row + 3, one)
        for step, shared in enumerate((p, q, r, s)):
            score = shared * 3.0 - load(covers, 0, row + step)
            third, best = either(best - score, third, load(covers, 1, row + step)), larger(best, score)
    covers[0][first], covers[0][second] = own
    peak = lanes_peak(best)
    return int(lanes_peak(where_positive(best - peak + 0.5, third))), both + (peak - own[0] - own[1]) / 3


@inner
def _find_incidence(balls: Singles, count: int, columns: Singles, words: int, table: _Incidence) -> None:
    """A column holds a point if the product of their rows is positive."""
    for word in range(words):
        low, high = 2 * word, 2 * word + 1
        for c in range(np.uint64(count)):
            left, right = load(columns, low, 0) + balls[c, 0], load(columns, high, 0) + balls[c, 0]
            for t in range(1, 4):
                left, right = (
                    left + load(columns, low, t) * balls[c, t],
                    right + load(columns, high, t) * balls[c, t],
                )
            for t in range(4, balls.shape[1]):
                left, right = (
                    left + load(columns, low, t) * balls[c, t],
                    right + load(columns, high, t) * balls[c, t],
                )
            table.masks[word, c >> 4, c & 15] = positive_bits(left) | positive_bits(right) << SINGLES
    for row in range(_PARTNERS // SINGLES):
        cover = where_positive(load(table.covers, 1, row) - (count - 1), _BARRED)
        for word in range(words):
            cover = cover + shared_bits(table.masks, word, row, 0xFFFFFFFF)
        store(table.covers, 0, row, cover)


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
def _columns_near(axes: Floats, middle: Floats, reach: float, squares: Floats, out: Ints) -> int:
    """List the centres within `reach` of a site's middle. Returns their number."""
    low, high = np.searchsorted(axes[0], middle[0] - reach), np.searchsorted(axes[0], middle[0] + reach)
    strip, count = range(np.uint64(low), np.uint64(high)), 0
    for t, place in enumerate(middle):
        for j in strip:
            squares[j] = (squares[j] if t else 0.0) + (axes[t, j] - place) ** 2
    for j in strip:
        out[np.uint64(count)] = j
        count += squares[j] < reach * reach
    return count


@inner
def _place_columns(
    axes: Floats, near: Ints, middle: Floats, scale: float, squares: Floats, out: Singles
) -> int:
    """Write (-|y|², -offset, y) for each centre, in radii. Returns how many words they fill."""
    for at in range(np.uint64(len(near))):
        j, row, lane = np.uint64(near[at]), at >> np.uint64(4), at & np.uint64(15)
        out[row, 0, lane], out[row, 1, lane] = -squares[j] * scale**2, -axes[len(middle), j] * scale**2
        for t in range(len(middle)):
            out[row, 2 + t, lane] = (axes[t, j] - middle[t]) * scale
    for unused in range(len(near), len(near) + -len(near) % 32):
        for t in range(out.shape[1]):
            out[unused >> 4, t, unused & 15] = 0.0 if t else -_BARRED
    return (len(near) + 31) // 32


@inner
def _place_balls(
    points: Floats, duals: Floats, local: Ints, middle: Floats, radius: float, out: Singles
) -> float:
    """Write (λ - |p|², its fall for an offset, 2p) for each point, in radii. Returns how far they reach."""
    reach = 0.0
    for c, i in enumerate(local):
        square = 0.0
        for t in range(len(middle)):
            way = points[i, t] - middle[t]
            out[c, 2 + t], square = 2 * way / radius, square + way * way
        out[c, 0], out[c, 1] = (duals[i, 0] - square) / radius**2, duals[i, 1]
        reach = max(reach, np.sqrt(square) + np.sqrt(duals[i, 2]))
    return reach


@inner
def _partners(table: _Incidence, words: int, a: int, count: int, turn: int, least: float) -> tuple[int, int]:
    """Two points whose cut with `a` is violated by over `least` columns, or -1."""
    most, second, third = least, -1, -1
    for start in range(_STARTS):
        b, before = (a + 1 + (7 * a + 31 * start + 13 * turn) % (count - 1)) % count, -np.inf
        for _ in range(_TURNS):
            c, excess = _best_third(table, words, a, b)
            if excess > most:
                most, second, third = excess, b, c
            if excess <= before:
                break
            b, before = c, excess
    return second, third


@kernel
def separate(
    points: Floats, duals: Floats, drawn: Floats, length: int, sites: Ints, least: float, taken: Bools
) -> Ints:
    """Disjoint triples of points not yet `taken`, whose cuts are violated by over `least` columns.

    The columns are those of the centres `drawn`, sorted by x, each with its offset last. Rows of `duals` are
    λ, what it falls by for a unit of offset, and about what is left of it. A site is a run of `length`
    points, which lie together. Each point of each of the `sites` in turn seeks two partners.
    """
    (n, d), outlines, found = points.shape, _outlines(points, duals[:, 2], length), 0
    (middles, _, radii), rows, words = outlines, _PARTNERS // SINGLES, len(drawn) // 32 + 1
    triples, local, around = (
        np.empty((n // 3, 3), np.int64),
        np.empty(_PARTNERS, np.int64),
        np.empty(n, np.int64),
    )
    balls, columns = (
        np.empty((_PARTNERS, d + 2), np.float32),
        np.empty((2 * words, d + 2, SINGLES), np.float32),
    )
    masks, covers = np.zeros((words, rows, SINGLES), np.uint32), np.empty((2, rows, SINGLES), np.float32)
    axes, squares, near = drawn.T.copy(), np.empty(len(drawn)), np.empty(len(drawn), np.int64)
    table = _Incidence(masks, covers, np.empty((words, 2), np.int64))
    for c in range(_PARTNERS):
        covers[1, c >> 4, c & 15] = c
    for turn, site in enumerate(sites):
        radius, anchors = radii[site], 0
        for i in range(site * length, min(n, (site + 1) * length)):
            local[anchors] = i
            anchors += not taken[i]
        if anchors == 0 or radius == 0:
            continue
        others = _around(points, outlines, length, site, taken, around)
        count = min(_PARTNERS, anchors + others)
        for c in range(anchors, count):
            local[c] = around[((c - anchors) * others // (count - anchors) + turn) % others]
        reach = _place_balls(points, duals, local[:count], middles[site], radius, balls)
        size = _columns_near(axes, middles[site], reach, squares, near)
        words = _place_columns(axes, near[:size], middles[site], 1 / radius, squares, columns)
        _find_incidence(balls, count, columns, words, table)
        for a in range(anchors if count > 2 else 0):
            second, third = (-1, -1) if taken[local[a]] else _partners(table, words, a, count, turn, least)
            if second >= 0:
                for s, c in enumerate((a, second, third)):
                    triples[found, s], taken[local[c]], covers[0, c >> 4, c & 15] = local[c], True, _BARRED
                found += 1
    return triples[:found]

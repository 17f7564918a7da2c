"""A preconditioner for the smoothed dual in few dimensions.

Moving the gain of a heavy centre by μ changes its weight by a factor e, so the dual is stiff in a few
directions for each cluster, and soft in all others. With those directions as the rows of A, in variables
scaled so that a whole cluster's row has length 1, the Hessian is about κI + AᵀA. Woodbury's identity inverts
that through κI + AAᵀ, which is a band when the rows are sorted along the map.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mssc_dist.model.nearest import nearest
from mssc_dist.support.arrays import Bools, Floats, Ints, Singles
from mssc_dist.support.buffers import with_room
from mssc_dist.support.kernels import kernel

_BLOCK = 32
# Centres within this share of a typical λ, as a squared distance, share a row. Lighter rows are left out.
_CLOSENESS, _LIGHTEST = 0.12, 0.01
KAPPA, _REGION_KAPPA = 0.02, 0.01
# Lifting all gains alike is this many times softer still.
_LIFT = 4.0
# Past this many operations for each variable, the factor would cost more than a round.
_MOST_WORK = 30_000


class Stiffness(NamedTuple):
    """The rows of A, and the Cholesky factor of κI + AAᵀ, whose row j begins at column `firsts[j]`."""

    starts: Ints
    variables: NDArray[np.uint32]
    entries: Singles
    firsts: Ints
    factor: Floats  # (rows, width), with each diagonal entry inverted
    softer: Singles  # (directions, variables): the inverse also holds v vᵀ for each
    blobs: Floats  # (weight, variance, middle) of each row's centres
    size: int  # the columns of A


NO_STIFFNESS = Stiffness(
    np.zeros(1, np.int64),
    np.empty(0, np.uint32),
    np.empty(0, np.float32),
    np.empty(0, np.int64),
    np.empty((0, 1)),
    np.empty((0, 0), np.float32),
    np.empty((0, 4)),
    0,
)


def stiffness_of(
    points: Floats,
    sizes: Floats,
    triples: Ints,
    prices: Floats,
    centres: Floats,
    weights: Floats,
    offsets: tuple[Floats, Floats] | None = None,
) -> Stiffness:
    """For `weights` on `centres`. Rows of `points` are (λ, w, entry of A inside a cluster, position).

    `sizes` is the typical λ at each point. The variables are each λ, and then each cut. Under limits,
    `offsets` has the ratio of each point and the θ of each centre.
    """
    heavy = np.flatnonzero(weights > 0.01 * _LIGHTEST)
    axis = int(np.ptp(points[:: 1 + len(points) // 256, 3:], axis=0).argmax())
    order = heavy[np.argsort(centres[heavy, axis])]
    blocks, size = _blocks(points, sizes), len(points) + len(prices)
    blobs = _gather(centres[order], weights[order], axis, blocks)
    if not len(blobs):
        return NO_STIFFNESS
    ratios, thetas = np.zeros(len(points)), np.zeros(len(blobs))
    if offsets:
        ratios, thetas = offsets[0], offsets[1][order][nearest(blobs[:, 2:].copy(), centres[order])]
    starts, variables, entries, radii = _rows(points, ratios, triples, prices, blobs, thetas, blocks)
    firsts = _firsts(blobs, radii, axis)
    widths = np.arange(1, len(blobs) + 1) - firsts
    if (widths**2).sum() > _MOST_WORK * size:
        return NO_STIFFNESS
    factor = _factorise(starts, variables, entries, blobs, radii, firsts, int(widths.max()), size)
    if not np.isfinite(factor).all():
        return NO_STIFFNESS
    stiffness = Stiffness(starts, variables, entries, firsts, factor, NO_STIFFNESS.softer, blobs, size)
    # Lifting all gains alike changes no weight. Sherman and Morrison's formula takes that direction out of A.
    steps, left = _lift(stiffness, np.sqrt(blobs[:, 0] / blobs[:, 0].sum()))
    return stiffness._replace(softer=steps[None] * np.float32((_LIFT / max(left, 0.1 * KAPPA)) ** 0.5))


def with_region(stiffness: Stiffness, inside: Bools, place: int) -> Stiffness:
    """A multiplier is soft when λ falls to make up for it. It is variable `place`, for the blobs `inside`."""
    steps, left = _lift(stiffness, np.sqrt(stiffness.blobs[:, 0]) * inside)
    known, size = stiffness.softer.shape
    softer = np.zeros((known + 1, max(size, place + 1)), np.float32)
    softer[:known, :size], softer[known, : len(steps)], softer[known, place] = stiffness.softer, -steps, 1
    softer[known] /= (max(left, 0.0) + _REGION_KAPPA) ** 0.5
    return stiffness._replace(softer=softer)


def _lift(stiffness: Stiffness, rises: Floats) -> tuple[Singles, float]:
    """The steps that raise the rows of A by about `rises`, and the curvature of the part that they miss."""
    entries = stiffness.entries * np.repeat(rises, np.diff(stiffness.starts))
    pull = np.bincount(stiffness.variables, entries, stiffness.size).astype(float)
    steps = ease(stiffness._replace(softer=NO_STIFFNESS.softer), pull, np.ones(len(pull)))
    return steps, float((rises * rises).sum() - (steps * pull).sum())


@kernel(fastmath=True, inline="always")
def _square(left: Floats, a: int, at: int, right: Floats, b: int) -> float:
    """The squared distance between two rows. The left one's position begins at `at`, the right one's at 2."""
    total = (left[a, at] - right[b, 2]) ** 2 + (left[a, at + 1] - right[b, 3]) ** 2
    for t in range(2, right.shape[1] - 2):
        total += (left[a, at + t] - right[b, 2 + t]) ** 2
    return float(total)


@kernel(fastmath=True)
def _blocks(points: Floats, sizes: Floats) -> Floats:
    """A row (typical λ, radius within which a centre may take a point, middle) for each run of points."""
    blocks = np.zeros(((len(points) + _BLOCK - 1) // _BLOCK, points.shape[1] - 1))
    for block in range(len(blocks)):
        begin, end = block * _BLOCK, min(len(points), (block + 1) * _BLOCK)
        for i in range(begin, end):
            blocks[block, 0] += sizes[i] / (end - begin)
            for t in range(points.shape[1] - 3):
                blocks[block, 2 + t] += points[i, 3 + t] / (end - begin)
        for i in range(begin, end):
            reach = np.sqrt(_square(points, i, 3, blocks, block)) + 1.15 * np.sqrt(max(points[i, 0], 0.0))
            blocks[block, 1] = max(blocks[block, 1], reach)
    return blocks


@kernel(fastmath=True, error_model="numpy")
def _gather(centres: Floats, weights: Floats, axis: int, blocks: Floats) -> Floats:
    """A row (weight, variance, middle) for each group of the centres, which come sorted on `axis`."""
    d, count, first, kept = centres.shape[1], 0, 0, 0
    # Until the end, a group's row has its greatest squared radius and its first centre.
    blobs, moments = np.zeros((len(weights), 2 + d)), np.zeros((len(weights), 1 + d))
    for j in range(len(weights)):
        while first < count and (centres[j, axis] - blobs[first, 2 + axis]) ** 2 > blobs[first, 1]:
            first += 1
        place = count - 1
        while place >= first and _square(centres, j, 0, blobs, place) >= blobs[place, 1]:
            place -= 1
        if place < first:
            place, count, least = count, count + 1, 1e300
            for block in range(len(blocks)):
                way = _square(centres, j, 0, blocks, block)
                if way < least:
                    blobs[place, 1], least = _CLOSENESS * blocks[block, 0], way
            for t in range(d):
                blobs[place, 2 + t] = centres[j, t]
        blobs[place, 0] += weights[j]
        for t in range(d):
            step = centres[j, t] - blobs[place, 2 + t]
            moments[place, 0] += weights[j] * step * step
            moments[place, 1 + t] += weights[j] * step
    for place in range(count):
        weight, variance = blobs[place, 0], moments[place, 0] / blobs[place, 0]
        for t in range(d):
            blobs[kept, 2 + t] = blobs[place, 2 + t] + moments[place, 1 + t] / weight
            variance -= (moments[place, 1 + t] / weight) ** 2
        blobs[kept, 0], blobs[kept, 1] = weight, max(variance, 1e-4 * blobs[place, 1])
        kept += weight > _LIGHTEST
    return blobs[:kept]


@kernel(fastmath=True, error_model="numpy")
def _rows(
    points: Floats,
    ratios: Floats,
    triples: Ints,
    prices: Floats,
    blobs: Floats,
    thetas: Floats,
    blocks: Floats,
) -> tuple[Ints, NDArray[np.uint32], Singles, Floats]:
    """How each blob's gain depends on each variable; and how far away its points lie."""
    n, count, steepest = len(points), 0, ratios.max()
    cut_of, radii, starts = np.full(n, -1), np.empty(len(blobs)), np.zeros(len(blobs) + 1, np.int64)
    for c in range(len(triples)):
        cut_of[triples[c, 0]] = cut_of[triples[c, 1]] = cut_of[triples[c, 2]] = c
    variables, entries = np.empty(12 * n, np.uint32), np.empty(12 * n, np.float32)
    for b in range(len(blobs)):
        variables, entries = with_room(variables, count, 2 * n), with_room(entries, count, 2 * n)
        root, farthest, theta = np.sqrt(blobs[b, 0]), 0.0, thetas[b]
        further = 1.15 * np.sqrt(max(-theta * steepest, 0.0))
        for block in range(len(blocks)):
            if _square(blocks, block, 2, blobs, b) > (blocks[block, 1] + further) ** 2:
                continue
            # The blob's centres are spread out, and so is the edge of what they take.
            slope = 1 / (4.5 * np.sqrt(blobs[b, 1] * blocks[block, 0]))
            for i in range(block * _BLOCK, min(n, (block + 1) * _BLOCK)):
                square, dual = _square(points, i, 3, blobs, b), points[i, 0] - theta * ratios[i]
                share, c = min(0.5 + slope * (dual - square), 1.0), cut_of[i]
                if share <= 0:
                    continue
                if c >= 0:
                    best = total = 0.0
                    for s in range(3):
                        j = triples[c, s]
                        left = points[j, 0] - theta * ratios[j] - _square(points, j, 3, blobs, b)
                        gain = points[j, 1] * max(left, 0.0)
                        best, total = max(best, gain), total + gain
                    pays = min(max(0.5 + slope * (total - best - prices[c]) / points[i, 1], 0.0), 1.0)
                    if points[i, 1] * (dual - square) < best * (1 - 1e-9):
                        share = min(share, pays)
                    elif total > best:
                        variables[count], entries[count] = n + c, root * pays * points[triples[c, 0], 2]
                        count += 1
                variables[count], entries[count] = i, root * share * points[i, 2]
                count, farthest = count + 1, max(farthest, square)
        # On a lattice two blobs may just touch at a point, which rounding must not hide.
        starts[b + 1], radii[b] = count, 1.001 * np.sqrt(farthest)
    return starts, variables[:count], entries[:count], radii


@kernel(fastmath=True)
def _inner(left: Floats, a: int, right: Floats, b: int, count: int) -> float:
    total = 0.0
    for q in range(np.uint64(count)):
        total += left[np.uint64(a) + q] * right[np.uint64(b) + q]
    return total


@kernel(fastmath=True, error_model="numpy")
def _firsts(blobs: Floats, radii: Floats, axis: int) -> Ints:
    """For each blob, the first that may share a point with it."""
    firsts, widest = np.arange(len(blobs)), 0.0
    for b in range(len(blobs)):
        widest, a = max(widest, radii[b]), b - 1
        # The blobs are only about in order, by less than a radius.
        while a >= 0 and blobs[b, 2 + axis] - blobs[a, 2 + axis] <= 2 * widest + radii[b]:
            if _square(blobs, a, 2, blobs, b) <= (radii[a] + radii[b]) ** 2:
                firsts[b] = a
            a -= 1
    return firsts


@kernel(fastmath=True, error_model="numpy")
def _factorise(
    starts: Ints,
    variables: NDArray[np.uint32],
    entries: Singles,
    blobs: Floats,
    radii: Floats,
    firsts: Ints,
    width: int,
    size: int,
) -> Floats:
    factor, dense = np.zeros((len(blobs), width)), np.zeros(size, np.float32)
    flat = factor.reshape(-1)
    for b in range(len(blobs)):
        for q in range(starts[b], starts[b + 1]):
            dense[variables[q]] += entries[q]
        for a in range(firsts[b], b + 1):
            product, first = np.float32(0.0), max(firsts[a], firsts[b])
            if _square(blobs, a, 2, blobs, b) <= (radii[a] + radii[b]) ** 2:
                for q in range(np.uint64(starts[a]), np.uint64(starts[a + 1])):
                    product += dense[variables[q]] * entries[q]
            above, here = a * width + first - firsts[a], b * width + first - firsts[b]
            rest = product - _inner(flat, above, flat, here, a - first)
            if a < b:
                factor[b, a - firsts[b]] = rest * factor[a, a - firsts[a]]
            else:
                factor[b, b - firsts[b]] = 1 / np.sqrt(KAPPA + max(rest, 0.0))
        for q in range(starts[b], starts[b + 1]):
            dense[variables[q]] = 0.0
    return factor


@kernel(fastmath=True, error_model="numpy")
def ease(stiffness: Stiffness, gradient: Floats, scales: Floats) -> Singles:
    """The inverse of the Hessian times the gradient, in scaled variables."""
    starts, variables, entries, firsts, factor, softer, _, size = stiffness
    eased, pulls, flat = np.empty(len(gradient), np.float32), np.empty(len(firsts)), factor.reshape(-1)
    for i in range(len(gradient)):
        eased[i] = gradient[i] * scales[i]
    along = np.empty(len(softer), np.float32)
    for v in range(len(softer)):
        product = np.float32(0.0)
        for i in range(softer.shape[1]):
            product += softer[v, i] * eased[i]
        along[v] = product
    for b in range(len(firsts)):
        product = np.float32(0.0)
        for q in range(np.uint64(starts[b]), np.uint64(starts[b + 1])):
            product += eased[variables[q]] * entries[q]
        earlier = _inner(flat, b * factor.shape[1], pulls, firsts[b], b - firsts[b])
        pulls[b] = (product - earlier) * factor[b, b - firsts[b]]
    for b in range(len(firsts) - 1, -1, -1):
        pull, first = pulls[b] * factor[b, b - firsts[b]], np.uint64(firsts[b])
        for a in range(np.uint64(b - firsts[b])):
            pulls[first + a] -= pull * factor[b, a]
        for q in range(np.uint64(starts[b]), np.uint64(starts[b + 1])):
            eased[variables[q]] -= np.float32(pull) * entries[q]
    for i in range(size):
        eased[i] *= np.float32(1 / KAPPA)
    for v in range(len(softer)):
        for i in range(softer.shape[1]):
            eased[i] += along[v] * softer[v, i]
    return eased

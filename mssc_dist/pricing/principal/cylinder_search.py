"""Exact pricing by branch and bound on cylinders of centres. No fastmath: this is where bounds come from.

A cylinder is a box on the first m principal axes times a ball on the rest. Move the centre by z within the
ball, and a point's term is τ + e, where τ lies in [low, high] and e = 2 g·z. For any a > 0 and share α,

    max(0, τ + e) <= α (τ + e) + max(α (α a - low), (1 - α) (high + (1 - α) a)) + e² / 4a

The last terms sum to z'Cz, of which only the largest eigenvalue counts: no direction moves every point.
Whatever can beat the threshold under the resulting quadratic lies in a smaller cylinder. Where the ball
stops shrinking, the box is halved, or takes over the ball's first axis. The chord in τ is poor across a wide
ball, so that is first peeled: its outer shell is bounded alone.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import kernel

# A cylinder is a row: these numbers, then its centre, and the lower and upper corner of its box.
_HEAD, _RADIUS, _SPREAD, _PEELING, BOUND, _SHAPE = range(6)
# What it inherits of the points that are in: their sums about `origin`, and how far that has moved since.
_WEIGHT, _CONSTANT, _MASS, _TRAVEL = range(4)

_MAX_DEPTH = 2000
_CHUNK = 256
_SWEEPS = 4
# A ball that keeps less than this share of its radius is bounded again. Peeling leaves the second share.
_SHRINKS, _CORE = 0.85, 0.8
# The least a, as a share of a typical e. The box takes over an axis once it is this narrow beside the ball.
_BEND, _PROMOTE = 0.9, 0.3


class Cloud(NamedTuple):
    """Points on their principal axes, and the pairs that may not share a cluster."""

    points: Floats
    weights: Floats
    duals: Floats
    conflicts: Ints
    in_conflict: np.ndarray


def whole_space(points: Floats, weights: Floats) -> Floats:
    """A cylinder that holds every centroid."""
    d, squares = points.shape[1], points**2
    radius = np.sqrt(squares.sum(axis=1).max()) * (1 + 1e-9)
    cylinder = np.r_[
        0.0, radius, np.sqrt(weights @ squares[:, 0] / weights.sum()), 0.0, np.inf, np.zeros(3 * d)
    ]
    cylinder[_SHAPE + d :] = np.r_[points.min(axis=0), points.max(axis=0)]
    return cylinder


@kernel
def _top_eigenvalue(matrix: Floats, negligible: float) -> float:
    """At least the norm of a symmetric matrix: the Frobenius norm of a high power, which rounds little."""
    bound, root = 1.0, 1.0
    for turn in range(5):
        squares = 0.0
        for entry in matrix.ravel():
            squares += entry * entry
        if squares == 0:
            return 0.0
        norm = np.sqrt(squares)
        bound *= norm**root
        if bound <= negligible or turn == 4:
            break
        matrix = matrix / norm
        matrix, root = np.dot(matrix, matrix), root / 2
    return bound * (1 + 1e-6)


@kernel
def _charge(cloud: Cloud, centre: Floats, charges: Floats, values: Floats) -> float:
    """Relax each conflict by charging both ends and refunding once. Any charges >= 0 keep a bound valid.

    Returns the refund.
    """
    conflicts, prices = cloud.conflicts, np.zeros(len(cloud.conflicts))
    for i in conflicts.ravel():
        term = cloud.duals[i]
        for t in range(len(centre)):
            term -= (cloud.points[i, t] - centre[t]) ** 2
        values[i], charges[i] = cloud.weights[i] * term, 0.0
    for _ in range(_SWEEPS):
        for c in range(len(prices)):
            a, b = conflicts[c, 0], conflicts[c, 1]
            change = max(-prices[c], 0.5 * (values[a] - charges[a] + values[b] - charges[b]))
            prices[c] += change
            charges[a] += change
            charges[b] += change
    for i in conflicts.ravel():
        charges[i] = 0.0
    refund = 0.0
    for c in range(len(prices)):
        a, b, price = conflicts[c, 0], conflicts[c, 1], max(prices[c], 0.0)
        charges[a] += price
        charges[b] += price
        refund += price
    return refund


@kernel(error_model="numpy")
def search_cylinder(
    cloud: Cloud,
    start: Floats,
    threshold: float,
    tolerance: float,
    budget: float,
    rounding: float,
    best: Floats,
    halt: Ints,
) -> tuple[float, float, Floats]:
    """Search one cylinder for centres above the threshold, which rises past each that is found.

    `best` (d,) receives the last of those. Returns the threshold, the work done in about nanoseconds, and the
    cylinders that were still open when it passed `budget`. Outside those, no gain exceeds the threshold.
    """
    points, weights, duals = cloud.points, cloud.weights, cloud.duals
    n, d = points.shape
    stack, sums = np.empty((_MAX_DEPTH, len(start))), np.empty((_MAX_DEPTH, 4))
    origins, moments = np.empty((_MAX_DEPTH, d)), np.empty((_MAX_DEPTH, d))
    spans, lists = np.empty((_MAX_DEPTH, 2), np.int64), np.empty(4 * n, np.uint32)
    half, offset, pull, spreads = np.empty(d), np.empty(d), np.empty(d), np.empty(d)
    buffer = np.empty(_CHUNK * d)
    charges, values = np.empty(n), np.empty(n)
    for i in range(n):
        lists[i] = i
    for t in range(len(start)):
        stack[0, t] = start[t]
    sums[0], origins[0], moments[0] = 0.0, 0.0, 0.0
    spans[0, 0], spans[0, 1] = 0, n
    top, work = 1, 0.0
    while top > 0 and work < budget and not halt[0]:
        top -= 1
        here = stack[top]
        if here[BOUND] <= threshold:
            continue
        centre, lower, upper = here[_SHAPE : _SHAPE + d], here[_SHAPE + d : -d], here[-d:]
        m, radius, inside = int(here[_HEAD]), here[_RADIUS] * (1 + rounding), moments[top]
        weight, constant, mass = sums[top, _WEIGHT], sums[top, _CONSTANT], sums[top, _MASS]
        # Points that are flat beyond the box have no spread, and the ball would be peeled for ever.
        peeling = here[_PEELING] > 0 and radius > max(here[_SPREAD], 1e-3 * (upper[0] - lower[0]), 1e-100)
        moved, width, inner = 0.0, radius * radius, _CORE * radius if peeling else 0.0
        for t in range(d):
            if t < m:
                centre[t] = 0.5 * (lower[t] + upper[t])
                half[t] = max(upper[t] - centre[t], centre[t] - lower[t]) * (1 + rounding)
                width += half[t] ** 2
            shift = centre[t] - origins[top, t]
            constant += shift * (2 * inside[t] - weight * shift)
            inside[t] -= weight * shift
            origins[top, t], pull[t], spreads[t] = centre[t], 0.0, 0.0
            moved += shift * shift
        travel = sums[top, _TRAVEL] + np.sqrt(moved) if weight > 0 else 0.0
        begin, stop = spans[top, 0], spans[top, 1]
        if 2 * stop - begin > len(lists):
            longer = np.empty(2 * len(lists), np.uint32)
            for q in range(stop):
                longer[q] = lists[q]
            lists = longer

        refund = _charge(cloud, centre, charges, values) if len(cloud.conflicts) else 0.0
        tail, bent, end = d - m, 0, stop
        rows, curvature = buffer[: _CHUNK * tail].reshape(_CHUNK, tail), np.zeros((tail, tail))
        least_bend = 2 * _BEND * radius * here[_SPREAD]
        shares = doubt = 0.0
        level = relaxed = size = refund
        for q in range(begin, stop):
            i = lists[q]
            near = far = mid = square = 0.0
            for t in range(d):
                offset[t] = points[i, t] - centre[t]
            for t in range(m):
                near += max(abs(offset[t]) - half[t], 0.0) ** 2
                far += (abs(offset[t]) + half[t]) ** 2
                mid += offset[t] ** 2
            for t in range(m, d):
                square += offset[t] ** 2
            length, dual, w = np.sqrt(square), duals[i], weights[i]
            if near + max(length - radius, 0.0) ** 2 >= dual:
                continue
            farthest = far + (length + radius) ** 2
            if farthest <= dual and not cloud.in_conflict[i]:
                weight += w
                constant += w * (dual - mid - square)
                mass += w * dual
                for t in range(d):
                    inside[t] += w * offset[t]
                continue
            lists[end] = i
            end += 1
            size += w * (dual + farthest)
            if cloud.in_conflict[i]:
                dual -= charges[i] / w
                size += charges[i]
            central, reach = dual - mid - square, 2 * length * radius
            relaxed += w * max(central, 0.0)
            high, low = dual - square - near - inner * inner, dual - square - far - radius * radius
            if length < inner and dual < near + (inner - length) ** 2:
                continue
            a = max(least_bend, low, -high)
            if 0 < a < reach:
                share = min(max((high + a) / (high - low + 2 * a), 0.0), 1.0)
                level += w * max(share * (share * a - low), (1 - share) * (high + (1 - share) * a))
                scale = np.sqrt(w / a)
                for t in range(tail):
                    rows[bent % _CHUNK, t] = scale * offset[m + t]
                bent += 1
                if bent % _CHUNK == 0:
                    curvature += np.dot(rows.T, rows)
            else:
                high, low = high + reach, low - reach
                share = 0.0 if high <= 0 else 1.0 if low >= 0 else high / (high - low)
                level += w * max(-share * low, (1 - share) * high)
            undecided = w * (share * (1 - share) + 0.01)
            share *= w
            shares, level, doubt = shares + share, level + share * central, doubt + undecided
            for t in range(d):
                pull[t] += share * offset[t]
                spreads[t] += undecided * offset[t] ** 2
        total, eigenvalue = weight + shares, 0.0
        if bent:
            if bent % _CHUNK:
                curvature += np.dot(rows[: bent % _CHUNK].T, rows[: bent % _CHUNK])
            eigenvalue = _top_eigenvalue(curvature, 0.05 * total)
        work += 3000 + (stop - begin) * (8 + d) + (end - stop) * (15 + d) + 40 * d * len(cloud.conflicts)
        work += 0.06 * tail * tail * (bent + 4 * tail)

        peak, norm = constant + level, 0.0
        for t in range(d):
            pull[t] += inside[t]
            if t >= m:
                norm += pull[t] ** 2
            elif total > 0:
                offset[t] = min(max(pull[t] / total, -half[t]), half[t])
                peak += offset[t] * (2 * pull[t] - total * offset[t])
        norm, curve = np.sqrt(norm), total - eigenvalue
        margin = rounding * (size + mass + weight * (travel**2 + width) + eigenvalue * radius**2)
        peak += margin
        step = max(inner, min(radius, norm / curve)) if curve > 0 else radius
        bound = peak + step * (2 * norm - curve * step)
        if np.isnan(bound):
            return np.inf, work, stack[:0].copy()
        # Where charges leave a gap, no bound around this centre will fall below its relaxed gain.
        if constant + relaxed > threshold:
            threshold = constant + relaxed + tolerance
            for t in range(d):
                best[t] = centre[t]
        sums[top, _WEIGHT], sums[top, _CONSTANT], sums[top, _MASS] = weight, constant, mass
        sums[top, _TRAVEL], spans[top, 0], spans[top, 1] = travel, stop, end
        if peeling:
            if bound <= threshold:
                here[_RADIUS] = inner
            else:
                here[_PEELING] = 0.0
            top += 1
            continue
        if bound <= threshold:
            continue
        if bound - constant - relaxed <= max(tolerance, 4 * margin) or top + 2 > _MAX_DEPTH:
            threshold = bound
            continue

        # Keep only what can beat the threshold under the quadratic.
        shrunk = False
        for t in range(m if total > 0 else 0):
            ideal = pull[t] / total
            room = np.sqrt((bound + margin - threshold) / total + (ideal - offset[t]) ** 2)
            room += 1e-15 * (abs(centre[t]) + 8 * abs(ideal) + 8 * room)
            lower[t] = min(max(lower[t], centre[t] + ideal - room), upper[t])
            upper[t] = max(min(upper[t], centre[t] + ideal + room), lower[t])
        # Adding a multiple of radius² - |z|², which is >= 0, gives the least ball around the lens.
        excess = peak + margin - threshold - curve * radius * radius
        steepness = max(curve, 2 * norm * norm / -excess, 1e-3 * total) if excess < 0 else 0.0
        if steepness > 0:
            smaller = radius * radius * (1 + 1e-9) + excess / steepness + (norm / steepness) ** 2
            if smaller < radius * radius * 0.96:
                shrunk, here[_RADIUS] = smaller < (_SHRINKS * radius) ** 2, np.sqrt(max(smaller, 0.0))
                for t in range(m, d):
                    centre[t] += pull[t] / steepness
                    here[_RADIUS] += 2e-16 * abs(centre[t])

        axis, widest, strongest = -1, 0.0, 0.0
        for t in range(d):
            spread = np.sqrt(spreads[t] / doubt) if doubt > 0 else 1.0
            if t >= m:
                strongest = max(strongest, spread)
            elif (spread + half[t]) * (upper[t] - lower[t]) > widest:
                axis, widest = t, (spread + half[t]) * (upper[t] - lower[t])
        here[_SPREAD], here[_PEELING], here[BOUND] = strongest, not shrunk, min(bound, here[BOUND])
        if not shrunk and m < d and widest <= _PROMOTE * here[_RADIUS] * strongest:
            axis, here[_HEAD] = m, m + 1
            lower[m] = min(max(lower[m], np.nextafter(centre[m] - here[_RADIUS], -np.inf)), upper[m])
            upper[m] = max(min(upper[m], np.nextafter(centre[m] + here[_RADIUS], np.inf)), lower[m])
            if m + 1 == d:
                here[_RADIUS] = 0.0
        top += 1
        if not shrunk:
            edge = 0.5 * (lower[axis] + upper[axis])
            if axis < 0 or not lower[axis] < edge < upper[axis]:
                if int(here[_HEAD]) == m:
                    threshold = bound
                continue
            for t in range(len(here)):
                stack[top, t] = here[t]
            for t in range(d):
                origins[top, t], moments[top, t] = origins[top - 1, t], inside[t]
            for t in range(4):
                sums[top, t] = sums[top - 1, t]
            spans[top, 0], spans[top, 1] = stop, end
            upper[axis] = stack[top, _SHAPE + d + axis] = edge
            top += 1
    return threshold, work, stack[:top].copy()

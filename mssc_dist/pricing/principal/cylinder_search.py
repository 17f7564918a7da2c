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

from mssc_dist.pricing.members import doubled
from mssc_dist.pricing.slices import BOUND, FLOOR, TOLERANCE, WORK
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel

# A cylinder is a row. After the bound come the number of its box's axes, its ball's radius, the points'
# spread in the ball, and whether that is being peeled; then its centre, and the two corners of its box.
_HEAD, _RADIUS, _SPREAD, _PEELING, _SHAPE = range(BOUND + 1, 6)
# What it inherits of the points that are in: their sums about `origin`, and how far that has moved since.
_WEIGHT, _CONSTANT, _MASS, _TRAVEL = range(4)

_MAX_DEPTH = 2000
_CHUNK = 256
_SWEEPS = 4
# A ball that keeps less than this share of its radius is bounded again. Peeling leaves the second share.
_SHRINKS, _CORE = 0.85, 0.8
# The least a, as a share of a typical e. The box takes over an axis once it is this narrow beside the ball.
_BEND, _PROMOTE = 0.9, 0.3


class Terms(NamedTuple):
    """Points on their principal axes, the pairs that may not share a cluster, and a sum's relative error."""

    points: Floats
    weights: Floats
    duals: Floats
    conflicts: Ints
    in_conflict: Bools
    rounding: float


class _Stack(NamedTuple):
    """The cylinders that wait. Each has its sums, their origin and moment, and its span of the lists."""

    cylinders: Floats
    sums: Floats
    origins: Floats
    moments: Floats
    spans: Ints


class _Scratch(NamedTuple):
    """By axis: a box's half width, one point's offset, and the undecided points' moment and spread."""

    half: Floats
    offset: Floats
    pull: Floats
    spreads: Floats
    rows: Floats
    charges: Floats
    values: Floats


class _Quadratic(NamedTuple):
    """Above the undecided points' gain: its weight, its `level` at the centre, and the eigenvalue against it.

    They gain `relaxed` at the centre. `size` is their magnitude, and `doubt` the weight of their spreads.
    """

    weight: float
    level: float
    eigenvalue: float
    relaxed: float
    size: float
    doubt: float


def whole_space(points: Floats, weights: Floats) -> Floats:
    """A cylinder that holds every centroid."""
    d, squares = points.shape[1], points**2
    radius = np.sqrt(squares.sum(axis=1).max()) * (1 + 1e-9)
    spread = np.sqrt(weights @ squares[:, 0] / weights.sum())
    return np.concatenate(
        [[np.inf, 0.0, radius, spread, 0.0], np.zeros(d), points.min(axis=0), points.max(axis=0)]
    )


@kernel(inline="always")
def _shape(cylinder: Floats) -> tuple[int, Floats, Floats, Floats]:
    """The number of its box's axes, its centre, and its box's corners."""
    d = (len(cylinder) - _SHAPE) // 3
    return int(cylinder[_HEAD]), cylinder[_SHAPE : _SHAPE + d], cylinder[_SHAPE + d : -d], cylinder[-d:]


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
def _charge(terms: Terms, centre: Floats, charges: Floats, values: Floats) -> float:
    """Relax each conflict by charging both ends and refunding once. Any charges >= 0 keep a bound valid.

    Returns the refund.
    """
    conflicts, prices = terms.conflicts, np.zeros(len(terms.conflicts))
    for i in conflicts.ravel():
        term = terms.duals[i]
        for t in range(len(centre)):
            term -= (terms.points[i, t] - centre[t]) ** 2
        values[i], charges[i] = terms.weights[i] * term, 0.0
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


@inner
def _recentre(stack: _Stack, top: int, half: Floats, rounding: float) -> float:
    """Move the sums of the points that are in to the cylinder's centre. Returns its box's squared reach."""
    (m, centre, lower, upper), sums, inside = (
        _shape(stack.cylinders[top]),
        stack.sums[top],
        stack.moments[top],
    )
    moved = square = 0.0
    for t in range(len(centre)):
        if t < m:
            centre[t] = 0.5 * (lower[t] + upper[t])
            half[t] = max(upper[t] - centre[t], centre[t] - lower[t]) * (1 + rounding)
            square += half[t] ** 2
        shift, stack.origins[top, t] = centre[t] - stack.origins[top, t], centre[t]
        sums[_CONSTANT] += shift * (2 * inside[t] - sums[_WEIGHT] * shift)
        inside[t] -= sums[_WEIGHT] * shift
        moved += shift * shift
    sums[_TRAVEL] = sums[_TRAVEL] + np.sqrt(moved) if sums[_WEIGHT] > 0 else 0.0
    return square


@inlined
def _distances(point: Floats, centre: Floats, m: int, scratch: _Scratch) -> tuple[float, float, float, float]:
    """The least, central and greatest squared distance from the box, and that from the ball's centre."""
    offset, half = scratch.offset, scratch.half
    near = mid = far = square = 0.0
    for t in range(len(centre)):
        offset[t] = point[t] - centre[t]
    for t in range(m):
        near += max(abs(offset[t]) - half[t], 0.0) ** 2
        far += (abs(offset[t]) + half[t]) ** 2
        mid += offset[t] ** 2
    for t in range(m, len(centre)):
        square += offset[t] ** 2
    return near, mid, far, square


@inlined
def _over_hinge(low: float, high: float, reach: float, least_bend: float) -> tuple[float, float, float]:
    """The share α, the constant and a. Where |e| <= `reach` is small, a is 0 and a plain chord serves."""
    a = max(least_bend, low, -high)
    if 0 < a < reach:
        share = min(max((high + a) / (high - low + 2 * a), 0.0), 1.0)
        return share, max(share * (share * a - low), (1 - share) * (high + (1 - share) * a)), a
    high, low = high + reach, low - reach
    share = 0.0 if high <= 0 else 1.0 if low >= 0 else high / (high - low)
    return share, max(-share * low, (1 - share) * high), 0.0


@kernel(error_model="numpy")
def _sift(
    terms: Terms, stack: _Stack, top: int, lists: Ints, scratch: _Scratch, radius: float, core: float
) -> tuple[_Quadratic, float]:
    """Fold the points that are in, and list and bound the others outside the `core`. Returns the work too."""
    (m, centre, _, _), sums, inside = _shape(stack.cylinders[top]), stack.sums[top], stack.moments[top]
    (begin, stop), (_, offset, pull, spreads, _, charges, _), d = stack.spans[top], scratch, len(centre)
    tail, bent, end, least_bend = d - m, 0, stop, 2 * _BEND * radius * stack.cylinders[top, _SPREAD]
    rows, curvature = scratch.rows[: _CHUNK * tail].reshape(_CHUNK, tail), np.zeros((tail, tail))
    pull[:] = spreads[:] = shares = doubt = 0.0
    level = relaxed = size = _charge(terms, centre, charges, scratch.values) if len(terms.conflicts) else 0.0
    for i in lists[begin:stop]:
        near, mid, far, square = _distances(terms.points[i], centre, m, scratch)
        length, dual, w = np.sqrt(square), terms.duals[i], terms.weights[i]
        if near + max(length - radius, 0.0) ** 2 >= dual:
            continue
        farthest = far + (length + radius) ** 2
        if farthest <= dual and not terms.in_conflict[i]:
            sums[_WEIGHT], sums[_MASS] = sums[_WEIGHT] + w, sums[_MASS] + w * dual
            sums[_CONSTANT] += w * (dual - mid - square)
            for t in range(d):
                inside[t] += w * offset[t]
            continue
        lists[end], end, size = i, end + 1, size + w * (dual + farthest)
        if terms.in_conflict[i]:
            dual, size = dual - charges[i] / w, size + charges[i]
        central = dual - mid - square
        relaxed += w * max(central, 0.0)
        if length < core and dual < near + (core - length) ** 2:
            continue
        low, high = dual - square - far - radius * radius, dual - square - near - core * core
        share, constant, a = _over_hinge(low, high, 2 * length * radius, least_bend)
        if a > 0:
            scale, row, bent = np.sqrt(w / a), bent % _CHUNK, bent + 1
            for t in range(tail):
                rows[row, t] = scale * offset[m + t]
            if bent % _CHUNK == 0:
                curvature += np.dot(rows.T, rows)
        share, undecided = w * share, w * (share * (1 - share) + 0.01)
        shares, level, doubt = shares + share, level + w * constant + share * central, doubt + undecided
        for t in range(d):
            pull[t] += share * offset[t]
            spreads[t] += undecided * offset[t] ** 2
    if bent % _CHUNK:
        curvature += np.dot(rows[: bent % _CHUNK].T, rows[: bent % _CHUNK])
    eigenvalue = _top_eigenvalue(curvature, 0.05 * (sums[_WEIGHT] + shares)) if bent else 0.0
    stack.spans[top, 0], stack.spans[top, 1] = stop, end
    work = 3000.0 + (stop - begin) * (8 + d) + (end - stop) * (15 + d) + 40 * d * len(terms.conflicts)
    work += 0.06 * tail**2 * (bent + 4 * tail)
    return _Quadratic(shares, level, eigenvalue, relaxed, size, doubt), work


@inner
def _shrink_box(cylinder: Floats, scratch: _Scratch, weight: float, excess: float) -> None:
    """Keep only where the quadratic is within `excess` of its peak."""
    m, centre, lower, upper = _shape(cylinder)
    for t in range(m if weight > 0 else 0):
        ideal = scratch.pull[t] / weight
        room = np.sqrt(excess / weight + (ideal - scratch.offset[t]) ** 2)
        room += 1e-15 * (abs(centre[t]) + 8 * abs(ideal) + 8 * room)
        lower[t] = min(max(lower[t], centre[t] + ideal - room), upper[t])
        upper[t] = max(min(upper[t], centre[t] + ideal + room), lower[t])


@inner
def _shrink_ball(
    cylinder: Floats, pull: Floats, radius: float, excess: float, norm: float, least: float
) -> bool:
    """Keep only where excess + 2 pull·z + curve (radius² - |z|²) is positive. True if that is much less.

    Adding a multiple of radius² - |z|², which is >= 0, gives the least ball around that lens. So the
    steepness may be any number from the curve on, and is at `least` that.
    """
    steepness = max(least, 2 * norm * norm / -excess) if excess < 0 else 0.0
    smaller = radius * radius * (1 + 1e-9) + excess / steepness + (norm / steepness) ** 2
    if not (steepness > 0 and smaller < radius * radius * 0.96):
        return False
    (m, centre, _, _), cylinder[_RADIUS] = _shape(cylinder), np.sqrt(max(smaller, 0.0))
    for t in range(m, len(centre)):
        centre[t] += pull[t] / steepness
        cylinder[_RADIUS] += 2e-16 * abs(centre[t])
    return bool(smaller < (_SHRINKS * radius) ** 2)


@inner
def _widest(cylinder: Floats, scratch: _Scratch, doubt: float) -> tuple[int, float]:
    """The axis of the box that is most to blame, or -1; and by how much. Also sets the ball's spread."""
    (m, centre, lower, upper), axis, widest, cylinder[_SPREAD] = _shape(cylinder), -1, 0.0, 0.0
    for t in range(len(centre)):
        spread = np.sqrt(scratch.spreads[t] / doubt) if doubt > 0 else 1.0
        if t >= m:
            cylinder[_SPREAD] = max(cylinder[_SPREAD], spread)
        elif (spread + scratch.half[t]) * (upper[t] - lower[t]) > widest:
            axis, widest = t, (spread + scratch.half[t]) * (upper[t] - lower[t])
    return axis, widest


@kernel
def _divide(stack: _Stack, top: int, axis: int, widest: float) -> int:
    """Halve the box, which may first take over an axis. Returns the number of parts, or 0 if it cannot."""
    here = stack.cylinders[top]
    m, centre, lower, upper = _shape(here)
    promoted = m < len(centre) and widest <= _PROMOTE * here[_RADIUS] * here[_SPREAD]
    if promoted:
        axis, here[_HEAD] = m, m + 1
        lower[m] = min(max(lower[m], np.nextafter(centre[m] - here[_RADIUS], -np.inf)), upper[m])
        upper[m] = max(min(upper[m], np.nextafter(centre[m] + here[_RADIUS], np.inf)), lower[m])
        here[_RADIUS] *= m + 1 < len(centre)
    edge = 0.5 * (lower[axis] + upper[axis])
    if axis < 0 or not lower[axis] < edge < upper[axis]:
        return int(promoted)
    for table in (stack.cylinders, stack.sums, stack.origins, stack.moments):
        for column in range(table.shape[1]):
            table[top + 1, column] = table[top, column]
    stack.spans[top + 1, 0], stack.spans[top + 1, 1] = stack.spans[top, 0], stack.spans[top, 1]
    upper[axis] = stack.cylinders[top + 1, _SHAPE + len(centre) + axis] = edge
    return 2


@kernel(error_model="numpy")
def _visit(
    terms: Terms, stack: _Stack, top: int, lists: Ints, scratch: _Scratch, state: Floats, best: Floats
) -> int:
    """Drop, peel, shrink or halve the cylinder at `top`. Returns how many take its place."""
    here, sums, pull, offset = stack.cylinders[top], stack.sums[top], scratch.pull, scratch.offset
    (m, centre, lower, upper), radius = _shape(here), here[_RADIUS] * (1 + terms.rounding)
    # Points that are flat beyond the box have no spread, and the ball would be peeled for ever.
    peeling = here[_PEELING] > 0 and radius > max(here[_SPREAD], 1e-3 * (upper[0] - lower[0]), 1e-100)
    width, core = radius**2 + _recentre(stack, top, scratch.half, terms.rounding), _CORE * radius * peeling
    quadratic, work = _sift(terms, stack, top, lists, scratch, radius, core)
    weight, peak, norm = sums[_WEIGHT] + quadratic.weight, sums[_CONSTANT] + quadratic.level, 0.0
    for t in range(len(centre)):
        pull[t] += stack.moments[top, t]
        if t >= m:
            norm += pull[t] ** 2
        elif weight > 0:
            offset[t] = min(max(pull[t] / weight, -scratch.half[t]), scratch.half[t])
            peak += offset[t] * (2 * pull[t] - weight * offset[t])
    norm, curve = np.sqrt(norm), weight - quadratic.eigenvalue
    held = sums[_WEIGHT] * (sums[_TRAVEL] ** 2 + width)
    margin = terms.rounding * (quadratic.size + sums[_MASS] + held + quadratic.eigenvalue * radius**2)
    step = max(core, min(radius, norm / curve)) if curve > 0 else radius
    bound, gain = peak + margin + step * (2 * norm - curve * step), sums[_CONSTANT] + quadratic.relaxed
    state[WORK], state[FLOOR] = state[WORK] + work, np.inf if np.isnan(bound) else state[FLOOR]
    # Where charges leave a gap, no bound around this centre will fall below its relaxed gain.
    if gain > state[FLOOR]:
        state[FLOOR] = gain + state[TOLERANCE]
        for t in range(len(centre)):
            best[t] = centre[t]
    if peeling:
        here[_RADIUS], here[_PEELING] = (core, 1.0) if bound <= state[FLOOR] else (here[_RADIUS], 0.0)
        return 1
    if not bound > state[FLOOR]:
        return 0
    parts = 0
    if bound - gain > max(state[TOLERANCE], 4 * margin) and top + 2 <= _MAX_DEPTH:
        _shrink_box(here, scratch, weight, bound + margin - state[FLOOR])
        excess = peak + 2 * margin - state[FLOOR] - curve * radius * radius
        shrunk = _shrink_ball(here, pull, radius, excess, norm, max(curve, 1e-3 * weight))
        axis, widest = _widest(here, scratch, quadratic.doubt)
        here[_PEELING], here[BOUND] = not shrunk, min(bound, here[BOUND])
        parts = 1 if shrunk else _divide(stack, top, axis, widest)
    state[FLOOR] = state[FLOOR] if parts else bound
    return parts


@kernel
def search_cylinders(
    terms: Terms, cylinders: Floats, state: Floats, budget: float, best: Floats, halt: Ints
) -> tuple[int, Floats]:
    """Search in turn for centres above the floor, which rises past each, until the work passes `budget`.

    `best` (d,) receives the last of those. Returns how many cylinders were begun, and what is open of them.
    Outside what is open, no gain exceeds the floor.
    """
    (n, d), depth, width = terms.points.shape, _MAX_DEPTH, cylinders.shape[1]
    origins, moments, spans = np.empty((depth, d)), np.empty((depth, d)), np.empty((depth, 2), np.int64)
    stack = _Stack(np.empty((depth, width)), np.empty((depth, 4)), origins, moments, spans)
    by_axis, lists = np.empty((4, d)), np.empty(4 * n, np.uint32)
    scratch = _Scratch(
        by_axis[0], by_axis[1], by_axis[2], by_axis[3], np.empty(_CHUNK * d), np.empty(n), np.empty(n)
    )
    for i in range(n):
        lists[i] = i
    begun = top = 0
    while (top or begun < len(cylinders)) and state[WORK] < budget and not halt[0]:
        if top == 0:
            for column in range(width):
                stack.cylinders[0, column] = cylinders[begun, column]
            stack.sums[0] = origins[0] = moments[0] = 0.0
            spans[0, 0], spans[0, 1], begun, top = 0, n, begun + 1, 1
        top -= 1
        if not stack.cylinders[top, BOUND] <= state[FLOOR]:
            if 2 * spans[top, 1] - spans[top, 0] > len(lists):
                lists = doubled(lists, spans[top, 1])
            top += _visit(terms, stack, top, lists, scratch, state, best)
    return begun, stack.cylinders[:top].copy()

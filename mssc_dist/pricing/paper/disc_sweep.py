"""The cells of an arrangement of discs, by one sweep round each circle.

Disc i has its centre at p_i and radius √λ_i. The best column is the set of discs over some cell, and each
cell has an arc on its edge. So each arc gives two sets: the discs over it, with and without its own.

Coincident circles are nested by index. Where circles touch or meet in one point, rounding can only misplace
events by a tiny angle. The best cell has room round its centroid, so it keeps arcs that are longer.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.pricing.pricer import Aim
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel

# The fields of a cell: its column's gain and incompatibilities, a point inside it, and the centroid.
GAIN, BROKEN, INSIDE, CENTROID, FIELDS = 0, 1, 2, 4, 6

# Over some discs: their weight, their moment, their gain at a circle's centre, their number, and the groups
# that they break.
Sums = tuple[float, float, float, float, int, int]


class Discs(NamedTuple):
    """The points and their λ, the group of each in Q, and those that are in no conflict."""

    points: Floats
    residuals: Floats
    weights: Floats
    duals: Floats
    groups: Ints
    group_sizes: Ints
    unlinked: Bools


class _Circle(NamedTuple):
    """The discs `near` one circle, each with its moments, and whether it is `covering` the current arc.

    At each of the `angles`, one of them enters or leaves. `taken` counts those that cover, by group.
    """

    near: Ints
    moments: Floats
    covering: Bools
    angles: Floats
    events: Ints
    taken: Ints
    members: Ints  # scratch


@kernel
def _angle(x: float, y: float) -> float:
    """A number in [0, 4] that grows with the angle of (x, y)."""
    slope = x / (abs(x) + abs(y))
    return 1 - slope if y >= 0 else 3 + slope


@inlined
def _offset(discs: Discs, i: int, j: int) -> tuple[float, float]:
    points, residuals = discs.points, discs.residuals
    return (
        (points[j, 0] - points[i, 0]) + (residuals[j, 0] - residuals[i, 0]),
        (points[j, 1] - points[i, 1]) + (residuals[j, 1] - residuals[i, 1]),
    )


@kernel
def _sorted(angles: Floats, events: Ints, count: int) -> tuple[Floats, Ints]:
    """The first `count` angles and events, by buckets, then Shell's method for crowds.

    The last angle is the first again, one turn on.
    """
    keys, order, buckets = (
        np.zeros(max(count, 1) + 1),
        np.empty(count, np.int64),
        np.zeros(count + 2, np.int64),
    )
    crowd, scale = 0, count / 4
    for e in range(count):
        buckets[int(angles[e] * scale) + 1] += 1
    for b in range(count + 1):
        crowd = max(crowd, buckets[b + 1])
        buckets[b + 1] += buckets[b]
    for e in range(count):
        b = int(angles[e] * scale)
        keys[buckets[b]], order[buckets[b]] = angles[e], events[e]
        buckets[b] += 1
    stride = 1
    while 24 * stride < crowd:
        stride = 5 * stride + 1
    while stride:
        for e in range(stride, count):
            key, event, at = keys[e], order[e], e
            while at >= stride and keys[at - stride] > key:
                keys[at], order[at] = keys[at - stride], order[at - stride]
                at -= stride
            keys[at], order[at] = key, event
        stride //= 5
    keys[-1] = keys[0] + 4
    return keys, order


@kernel
def _peak(weight: float, x: float, y: float, value: float, reach: float) -> tuple[float, float, float]:
    """The gain and centroid from moments. The clamp keeps a weight that is all rounding from doing harm."""
    inverse = 1 / max(weight, 1e-200)
    cx, cy = min(max(x * inverse, -reach), reach), min(max(y * inverse, -reach), reach)
    return value + cx * (2 * x - weight * cx) + cy * (2 * y - weight * cy), cx, cy


@inner
def _afresh(discs: Discs, members: Ints) -> tuple[int, float, float, float, float]:
    """A set's heaviest member, and summed about it: the gain, the weight and the way to the centroid."""
    weights, anchor = discs.weights, members[0]
    for j in members:
        anchor = j if weights[j] > weights[anchor] else anchor
    weight = sum_x = sum_y = value = 0.0
    for j in members:
        x, y = _offset(discs, anchor, j)
        weight, value = weight + weights[j], value + weights[j] * (discs.duals[j] - x * x - y * y)
        sum_x, sum_y = sum_x + weights[j] * x, sum_y + weights[j] * y
    gain, x, y = _peak(weight, sum_x, sum_y, value, np.inf)
    return anchor, gain, weight, x, y


@inner
def _meet(discs: Discs, radii: Floats, i: int, circle: _Circle) -> tuple[int, int, float, float, float]:
    """List the discs that meet circle i. Returns their number, that of events, Σ wλ, Σ w, and the reach."""
    duals, moments, radius = discs.duals, circle.moments, radii[i]
    m, count, total, mass, reach = 0, 0, discs.weights[i] * duals[i], discs.weights[i], 0.0
    for j in range(len(duals)):
        x, y = _offset(discs, i, j)
        square = x * x + y * y
        if square > 1.000001 * (radius + radii[j]) ** 2 or duals[j] <= 0 or j == i:
            continue
        apart, w = np.sqrt(square), discs.weights[j]
        along, span = square + (duals[i] - duals[j]), 2 * apart * radius
        if along >= span and not (along == 0 and j < i):
            continue
        circle.near[m], circle.covering[m] = j, True
        if along > -span:
            cosine = along / span
            sine = max(np.sqrt((1 - cosine) * (1 + cosine)), 1e-12)
            enter = circle.angles[count] = _angle(cosine * x + sine * y, cosine * y - sine * x)
            leave = circle.angles[count + 1] = _angle(cosine * x - sine * y, cosine * y + sine * x)
            circle.events[count] = circle.events[count + 1] = m
            circle.covering[m], count = enter > leave, count + 2
        moments[m, 0], moments[m, 1], moments[m, 2], moments[m, 3] = w, w * x, w * y, w * (duals[j] - square)
        m, total, mass, reach = m + 1, total + w * duals[j], mass + w, max(reach, apart)
    return m, count, total, mass, reach


@inlined
def _counted(discs: Discs, circle: _Circle, a: int, sums: Sums) -> Sums:
    """With disc a, which has begun to cover; or without it, if it has ceased to."""
    step, moments, group = 1 if circle.covering[a] else -1, circle.moments, discs.groups[circle.near[a]]
    larger = circle.taken[group] + circle.covering[a]
    circle.taken[group] += step
    x, y = sums[1] + step * moments[a, 1], sums[2] + step * moments[a, 2]
    broken = sums[5] + step * ((larger == 1) - (larger == discs.group_sizes[group]))
    return sums[0] + step * moments[a, 0], x, y, sums[3] + step * moments[a, 3], sums[4] + step, broken


@inlined
def _members(discs: Discs, circle: _Circle, m: int, own: int, core: bool) -> int:
    """List the covering discs and the circle's `own`, unless that is -1; or only the unlinked among them."""
    circle.members[0], size = own, int(own >= 0 and (discs.unlinked[own] or not core))
    for a in range(m):
        circle.members[size] = circle.near[a]
        size += circle.covering[a] and (discs.unlinked[circle.near[a]] or not core)
    return size


@inlined
def _keep(found: Floats, weakest: int, cell: tuple[float, ...]) -> int:
    """Enter a cell in the rows of `found` that it wins. Returns the weakest of the compatible ones."""
    for slot in (0, 1 if cell[BROKEN] else weakest):
        fewer = slot == 1 and (found[1, GAIN] == -np.inf or cell[BROKEN] < found[1, BROKEN])
        if fewer or (cell[GAIN] > found[slot, GAIN] and (slot != 1 or cell[BROKEN] == found[1, BROKEN])):
            for field in range(FIELDS):
                found[slot, field] = cell[field]
            for other in range(2, len(found) if slot > 1 else 0):
                weakest = other if found[other, GAIN] < found[weakest, GAIN] else weakest
    return weakest


@inner
def _locate(discs: Discs, i: int, found: Floats) -> None:
    """Turn the angle and the side of each cell on circle i into a point, and its centroid into a place."""
    for cell in found:
        if cell[GAIN] > -np.inf:
            angle = cell[INSIDE] % 4
            x = abs(angle - 2) - 1
            y = 1 - abs(x) if angle < 2 else abs(x) - 1
            scale = np.sqrt(discs.duals[i]) * (1 + (1e-9 - 2e-9 * cell[INSIDE + 1])) / np.hypot(x, y)
            cell[INSIDE], cell[INSIDE + 1] = scale * x, scale * y
            for t in range(INSIDE, FIELDS):
                cell[t] = discs.points[i, t % 2] + (discs.residuals[i, t % 2] + cell[t])


@kernel(error_model="numpy")
def _sweep(
    discs: Discs, radii: Floats, i: int, circle: _Circle, aim: Aim, found: Floats, cores: Floats
) -> tuple[float, int]:
    """Go round circle i. Returns the ceiling and the count of `sweep_circles`."""
    m, count, total, mass, reach = _meet(discs, radii, i, circle)
    rounding, w, mine = 2.0**-53 * (16 * m + 32768), discs.weights[i], discs.groups[i]
    if total * (1 + rounding) <= aim.threshold:
        return aim.threshold, 0
    # Running sums keep the rounding of every disc that has passed. When weights or radii differ so much
    # that this shows, the sums that matter are taken afresh, about their own centroid.
    drift = 2.0**-53 * (4 * m + 64) * (total + 8 * mass * reach * reach)
    careful, own = drift > max(16 * rounding * total, aim.tolerance), w * discs.duals[i]
    keys, order = _sorted(circle.angles, circle.events, count)
    sums, top, weakest, listed = (0.0, 0.0, 0.0, 0.0, 0, 0), -np.inf, 2, 0
    for a in range(m):
        sums = _counted(discs, circle, a, sums) if circle.covering[a] else sums
    for e in range(max(count, 1)):
        if count:
            circle.covering[order[e]] = not circle.covering[order[e]]
            sums = _counted(discs, circle, order[e], sums)
        weight, sum_x, sum_y, value, inside, broken = sums
        for side in range(0 if inside else 1, 2):
            gain, x, y = _peak(weight + side * w, sum_x, sum_y, value + side * own, reach)
            if gain + drift <= aim.threshold:
                continue
            if careful:
                size = _members(discs, circle, m, i if side else -1, False)
                anchor, gain, _, x, y = _afresh(discs, circle.members[:size])
                away = _offset(discs, i, anchor)
                x, y = x + away[0], y + away[1]
            size = _members(discs, circle, m, i if side else -1, True) if len(cores) else 0
            if size:
                core, listed = cores[min(listed, len(cores) - 1)], listed + 1
                anchor, core[2], core[3], core[4], core[5] = _afresh(discs, circle.members[:size])
                core[0], core[1] = gain + (rounding * total if careful else drift), anchor
            top = max(top, gain)
            if gain > aim.threshold and keys[e + 1] - keys[e] >= 1e-9:
                taken, angle = circle.taken[mine], 0.5 * (keys[e] + keys[e + 1])
                breaks = broken + side * ((taken == 0) - (taken + 1 == discs.group_sizes[mine]))
                weakest = _keep(found, weakest, (gain, float(breaks), angle, float(side), x, y))
    for j in circle.near[:m]:
        circle.taken[discs.groups[j]] = 0
    _locate(discs, i, found)
    return top + rounding * total + (0.0 if careful else drift), listed


@kernel
def sweep_circles(
    discs: Discs, circles: Ints, aim: Aim, cells: Floats, cores: Floats, halt: Ints
) -> tuple[float, int]:
    """A ceiling on the gain of the sets along `circles`, or the threshold if higher; and a count of cores.

    `cells` (len(circles), 2 + c, FIELDS) comes filled with -inf. Of each circle's sets above the threshold it
    gets the best, the best of those that break the fewest groups but some, and the c best that break none.

    The core of a set is its unlinked points. Unless `cores` (r, 6) is empty, it gets a row for each set above
    the threshold: the set's gain, then what `_afresh` gives for its core. A count above r spoils the rows.
    """
    n, radii = len(discs.weights), np.sqrt(np.maximum(discs.duals, 0.0))
    near, events, members = np.empty(n, np.int64), np.empty(2 * n, np.int64), np.empty(n + 1, np.int64)
    taken = np.zeros(len(discs.group_sizes), np.int64)
    circle = _Circle(near, np.empty((n, 4)), np.empty(n, np.bool_), np.empty(2 * n), events, taken, members)
    ceiling, listed = aim.threshold, 0
    for row, i in enumerate(circles):
        if halt[0]:
            return np.inf, 0
        if discs.duals[i] > 0:
            top, more = _sweep(discs, radii, i, circle, aim, cells[row], cores[min(listed, len(cores) - 1) :])
            ceiling, listed = max(ceiling, top), listed + more
    return ceiling, listed

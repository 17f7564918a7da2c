"""The cells of an arrangement of discs, by one sweep round each circle.

Disc i has its centre at p_i and radius √λ_i. The best column is the set of discs over some cell, and each
cell has an arc on its edge. So each arc gives two sets: the discs over it, with and without its own.

Coincident circles are nested by index. Where circles touch or meet in one point, rounding can only misplace
events by a tiny angle. The best cell has room round its centroid, so it keeps arcs that are longer.
"""

import numpy as np

from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel

# The fields of a cell: its column's gain and incompatibilities, a point inside it, and the centroid.
GAIN, BROKEN, INSIDE, CENTROID, FIELDS = 0, 1, 2, 4, 6


@kernel
def _angle(x: float, y: float) -> float:
    """A number in [0, 4] that grows with the angle of (x, y)."""
    slope = x / (abs(x) + abs(y))
    return 1 - slope if y >= 0 else 3 + slope


@kernel(inline="always")
def _offset(points: Floats, residuals: Floats, i: int, j: int) -> tuple[float, float]:
    return (
        (points[j, 0] - points[i, 0]) + (residuals[j, 0] - residuals[i, 0]),
        (points[j, 1] - points[i, 1]) + (residuals[j, 1] - residuals[i, 1]),
    )


@kernel
def _sort(angles: Floats, events: Ints, count: int, keys: Floats, order: Ints, buckets: Ints) -> None:
    """Sort `count` events by angle into `keys` and `order`: by buckets, then Shell's method for crowds."""
    buckets[: count + 2] = 0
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


@kernel
def _peak(weight: float, x: float, y: float, value: float, reach: float) -> tuple[float, float, float]:
    """The gain and centroid from moments. The clamp keeps a weight that is all rounding from doing harm."""
    inverse = 1 / max(weight, 1e-200)
    cx, cy = min(max(x * inverse, -reach), reach), min(max(y * inverse, -reach), reach)
    return value + cx * (2 * x - weight * cx) + cy * (2 * y - weight * cy), cx, cy


@kernel
def _afresh(
    points: Floats, residuals: Floats, weights: Floats, duals: Floats, members: Ints
) -> tuple[int, float, float, float, float]:
    """A set's heaviest member, and summed about it: the gain, the weight and the way to the centroid."""
    anchor = members[0]
    for j in members:
        anchor = j if weights[j] > weights[anchor] else anchor
    weight = sum_x = sum_y = value = 0.0
    for j in members:
        x, y = _offset(points, residuals, anchor, j)
        weight, value = weight + weights[j], value + weights[j] * (duals[j] - x * x - y * y)
        sum_x, sum_y = sum_x + weights[j] * x, sum_y + weights[j] * y
    gain, x, y = _peak(weight, sum_x, sum_y, value, np.inf)
    return anchor, gain, weight, x, y


@kernel
def sweep_circles(
    points: Floats,
    residuals: Floats,
    weights: Floats,
    duals: Floats,
    groups: Ints,
    group_sizes: Ints,
    circles: Ints,
    threshold: float,
    tolerance: float,
    cells: Floats,
    unlinked: Bools,
    cores: Floats,
    halt: Ints,
) -> tuple[float, int]:
    """A ceiling on the gain of the sets along `circles`, or the threshold if higher; and a count of cores.

    `cells` (len(circles), 2 + c, FIELDS) comes filled with -inf. Of each circle's sets above the threshold it
    gets the best, the best of those that break the fewest groups but some, and the c best that break none.

    The core of a set is its `unlinked` points. Unless `cores` (r, 6) is empty, it gets a row for each set
    above the threshold, while there is room: the set's gain, then what `_afresh` gives for its core.
    """
    n, slots = len(weights), cells.shape[1]
    moments, owner = np.empty((n, 4)), np.empty(n, np.int64)
    covering, taken = np.zeros(n, np.bool_), np.zeros(len(group_sizes), np.int64)
    angles, keys = np.empty(2 * n), np.empty(2 * n + 1)
    events, order, buckets = (
        np.empty(2 * n, np.int64),
        np.empty(2 * n, np.int64),
        np.empty(2 * n + 2, np.int64),
    )
    near, members = np.empty(n, np.int64), np.empty(n, np.int64)
    radii = np.sqrt(np.maximum(duals, 0.0))
    ceiling, listed = threshold, 0
    for row, i in enumerate(circles):
        if halt[0]:
            return np.inf, 0
        if duals[i] <= 0:
            continue
        radius, own = radii[i], weights[i] * duals[i]
        m, count, total, mass, reach = 0, 0, own, weights[i], 0.0
        for j in range(n):
            x, y = _offset(points, residuals, i, j)
            square = x * x + y * y
            if square > 1.000001 * (radius + radii[j]) ** 2 or duals[j] <= 0 or j == i:
                continue
            apart = np.sqrt(square)
            along, span = square + (duals[i] - duals[j]), 2 * apart * radius
            if along >= span and not (along == 0 and j < i):
                continue
            covering[m] = True
            if along > -span:
                cosine = along / span
                sine = max(np.sqrt((1 - cosine) * (1 + cosine)), 1e-12)
                enter = _angle(cosine * x + sine * y, cosine * y - sine * x)
                leave = _angle(cosine * x - sine * y, cosine * y + sine * x)
                angles[count], angles[count + 1], events[count], events[count + 1] = enter, leave, m, m
                covering[m] = enter > leave
                count += 2
            w = weights[j]
            moments[m, 0], moments[m, 1], moments[m, 2], moments[m, 3] = (
                w,
                w * x,
                w * y,
                w * (duals[j] - square),
            )
            owner[m], near[m] = groups[j], j
            total, mass, reach = total + w * duals[j], mass + w, max(reach, apart)
            m += 1
        rounding = 2.0**-53 * (16 * m + 32768)
        if total * (1 + rounding) <= threshold:
            continue
        # Running sums keep the rounding of every disc that has passed. When weights or radii differ so much
        # that this shows, the sums that matter are taken afresh, about their own centroid.
        drift = 2.0**-53 * (4 * m + 64) * (total + 8 * mass * reach * reach)
        careful = drift > max(16 * rounding * total, tolerance)
        _sort(angles, events, count, keys, order, buckets)

        weight = sum_x = sum_y = value = 0.0
        inside = broken = 0
        for a in range(m):
            if covering[a]:
                weight, value, inside = weight + moments[a, 0], value + moments[a, 3], inside + 1
                sum_x, sum_y = sum_x + moments[a, 1], sum_y + moments[a, 2]
                taken[owner[a]] += 1
                broken += (taken[owner[a]] == 1) - (taken[owner[a]] == group_sizes[owner[a]])
        keys[count] = keys[0] + 4 if count else 4.0
        found, top, weakest, mine = cells[row], -np.inf, 2, groups[i]
        for e in range(max(count, 1)):
            if count:
                a = order[e]
                covering[a] = not covering[a]
                step = 1 if covering[a] else -1
                weight, value, inside = (
                    weight + step * moments[a, 0],
                    value + step * moments[a, 3],
                    inside + step,
                )
                sum_x, sum_y = sum_x + step * moments[a, 1], sum_y + step * moments[a, 2]
                larger = taken[owner[a]] + covering[a]
                broken += step * ((larger == 1) - (larger == group_sizes[owner[a]]))
                taken[owner[a]] += step
            for side in range(0 if inside else 1, 2):
                gain, x, y = _peak(weight + side * weights[i], sum_x, sum_y, value + side * own, reach)
                if gain + drift <= threshold:
                    continue
                if careful:
                    members[0], size = i, side
                    for a in range(m):
                        if covering[a]:
                            members[size], size = near[a], size + 1
                    anchor, gain, _, x, y = _afresh(points, residuals, weights, duals, members[:size])
                    away = _offset(points, residuals, i, anchor)
                    x, y = x + away[0], y + away[1]
                if len(cores):
                    members[0], size = i, side * unlinked[i]
                    for a in range(m):
                        if covering[a] and unlinked[near[a]]:
                            members[size], size = near[a], size + 1
                    if size and listed < len(cores):
                        core = cores[listed]
                        core[0] = gain + (rounding * total if careful else drift)
                        anchor, core[2], core[3], core[4], core[5] = _afresh(
                            points, residuals, weights, duals, members[:size]
                        )
                        core[1] = anchor
                    listed += size > 0
                top = max(top, gain)
                start, end = keys[e] if count else 0.0, keys[e + 1] if count else 4.0
                if gain <= threshold or end - start < 1e-9:
                    continue
                breaks = broken + side * ((taken[mine] == 0) - (taken[mine] + 1 == group_sizes[mine]))
                for slot in (np.int64(0), 1 if breaks else weakest):
                    fewer = slot == 1 and (found[1, GAIN] == -np.inf or breaks < found[1, BROKEN])
                    if fewer or (gain > found[slot, GAIN] and (slot != 1 or breaks == found[1, BROKEN])):
                        found[slot, GAIN], found[slot, BROKEN] = gain, breaks
                        found[slot, INSIDE], found[slot, INSIDE + 1] = 0.5 * (start + end), side
                        found[slot, CENTROID], found[slot, CENTROID + 1] = x, y
                        for other in range(2, slots if slot > 1 else 0):
                            weakest = other if found[other, GAIN] < found[weakest, GAIN] else weakest
        for a in range(m):
            taken[owner[a]] = 0
        ceiling = max(ceiling, top + rounding * total + (0.0 if careful else drift))

        for cell in found:
            if cell[GAIN] > -np.inf:
                angle = cell[INSIDE] % 4
                x = abs(angle - 2) - 1
                y = 1 - abs(x) if angle < 2 else abs(x) - 1
                scale = radius * (1 + (1e-9 - 2e-9 * cell[INSIDE + 1])) / np.hypot(x, y)
                cell[INSIDE], cell[INSIDE + 1] = scale * x, scale * y
                for t in range(INSIDE, FIELDS):
                    cell[t] = points[i, t % 2] + (residuals[i, t % 2] + cell[t])
    return ceiling, listed

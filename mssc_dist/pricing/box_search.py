"""Exact pricing by branch and bound on boxes of centres. No fastmath: this is where bounds come from.

In a box a point is out, in, or undecided. Those that are in are folded into moments about the box's centre.
The hinge of an undecided one lies under its chord, so the gain lies under a concave quadratic.

Linked points (merged, or in a conflict) are never folded. A conflict is relaxed by charging both of its ends
and refunding the charge once, which never lowers the value of a conflict-free set.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel

# A box this far above the threshold may be this coarse: its centre is wanted, its exact gain is not.
_COARSENESS = 0.3
_MAX_DEPTH = 4096
# Rows of a box on the stack. Its moments are about its parent's centre.
_LOWER, _UPPER, _ORIGIN, _FIRST = range(4)
# Columns of the scratch table of linked points.
_VALUE, _CHARGE, _DEGREE, _SEEN, _CHOSEN = range(5)
# A box's sums over the points that are in, and its parent's bound.
_WEIGHT, _CONSTANT, _MASS, _INHERITED = range(4)
# A box's list (plain points, then the others), and the linked point that it drops, or keeps without rivals.
_BEGIN, _MIDDLE, _END, _DROPPED, _KEPT = range(5)


class Terms(NamedTuple):
    """All that a centre can gain. Each point is in one of the first three tables."""

    plain: Floats  # rows (λ, w, position)
    links: Floats  # rows (λ, w, anchor, residual), conflict ends first
    triples: Floats  # for each cut, three rows (λ, w, x, y, price)
    starts: Ints  # the rivals of links[i] are rivals[starts[i] : starts[i + 1]]
    rivals: Ints
    regions: Floats
    multipliers: Floats


class Findings(NamedTuple):
    """Room for the search's output."""

    centres: Floats
    gains: Floats
    banned: Bools
    stuck: Floats  # boxes too narrow to halve; the ceiling leaves them out while there is room here


@kernel
def _reach(links: Floats, i: int, centre: Floats, half: Floats) -> tuple[float, float, float]:
    """Least, central and greatest squared distance from linked point i to a box."""
    d = len(centre)
    near = mid = far = 0.0
    for t in range(d):
        r = abs(links[i, 2 + t] - centre[t] + links[i, 2 + d + t])
        near += max(r - half[t], 0.0) ** 2
        mid += r * r
        far += (r + half[t]) ** 2
    return near, mid, far


@kernel
def _bound_linked(
    links: Floats,
    starts: Ints,
    rivals: Ints,
    alive: Ints,
    centre: Floats,
    half: Floats,
    first: Floats,
    work: Floats,
    stamp: int,
) -> tuple[float, float, float, float, int]:
    """Bound the `alive` linked points by a quadratic, adding its linear term to `first`.

    Also returns their magnitude, the slack that a smaller box would remove, and the point to branch on.
    """
    d = len(centre)
    weight = constant = mass = slack = 0.0
    for a in alive:
        near, mid, far = _reach(links, a, centre, half)
        dual, w = links[a, 0], links[a, 1]
        work[a, _VALUE], work[a, _CHARGE], work[a, _SEEN] = w * (dual - mid), 0.0, stamp
        mass += w * dual
        if far > dual:
            slack += w * (dual - near) * (far - dual) / (far - near)
    for a in alive:
        work[a, _DEGREE] = 0
        for q in range(starts[a], starts[a + 1]):
            work[a, _DEGREE] += work[rivals[q], _SEEN] == stamp
    for a in alive:
        for q in range(starts[a], starts[a + 1]):
            b = rivals[q]
            left, right = work[a, _VALUE] - work[a, _CHARGE], work[b, _VALUE] - work[b, _CHARGE]
            if b > a and work[b, _SEEN] == stamp and left > 0 and right > 0:
                # Halfway, a lone pair has one end in and one out; the lesser value leaves a kink.
                lone = work[a, _DEGREE] == 1 and work[b, _DEGREE] == 1
                charge = (left + right) / 2 if lone else min(left, right)
                work[a, _CHARGE] += charge
                work[b, _CHARGE] += charge
                constant += charge
                mass += charge
    pivot, strongest = -1, 0.0
    for a in alive:
        near, mid, far = _reach(links, a, centre, half)
        w, charge = links[a, 1], work[a, _CHARGE]
        dual = links[a, 0] - charge / w
        if charge > strongest and (work[a, _DEGREE] > 1 or near < dual < far):
            pivot, strongest = a, charge
        if near < dual:
            share = w if far <= dual else w * (dual - near) / (far - near)
            weight += share
            constant += share * (max(far, dual) - mid)
            for t in range(d):
                first[t] += share * (links[a, 2 + t] - centre[t] + links[a, 2 + d + t])
    return weight, constant, mass, slack, pivot


@kernel
def _linked_term(links: Floats, i: int, centre: Floats, step: Floats) -> float:
    d = len(centre)
    term = links[i, 0]
    for t in range(d):
        term -= (links[i, 2 + t] - centre[t] + links[i, 2 + d + t] - step[t]) ** 2
    return term


@kernel
def _choose_linked(
    links: Floats,
    starts: Ints,
    rivals: Ints,
    alive: Ints,
    centre: Floats,
    step: Floats,
    work: Floats,
    stamp: int,
) -> float:
    """The gain of a greedy conflict-free set at centre + step. Its members get the stamp."""
    for a in alive:
        work[a, _VALUE] = links[a, 1] * _linked_term(links, a, centre, step)
    gain, waiting = 0.0, True
    while waiting:
        waiting = False
        for a in alive:
            value = work[a, _VALUE]
            if value <= 0:
                continue
            beaten = False
            for q in range(starts[a], starts[a + 1]):
                beaten |= work[rivals[q], _SEEN] == stamp and work[rivals[q], _VALUE] > value
            waiting |= beaten
            if not beaten:
                gain += value
                work[a, _VALUE], work[a, _CHOSEN] = 0.0, stamp
                for q in range(starts[a], starts[a + 1]):
                    work[rivals[q], _VALUE] = 0.0
    return gain


@kernel
def _ban(
    links: Floats,
    starts: Ints,
    rivals: Ints,
    centre: Floats,
    step: Floats,
    work: Floats,
    stamp: int,
    out: Bools,
) -> None:
    """Mark the conflict ends that lost, and nearby ones that must not come in when the duals move."""
    for a in range(len(out)):
        blocked = False
        for q in range(starts[a], starts[a + 1]):
            blocked |= work[rivals[q], _CHOSEN] == stamp
        term = _linked_term(links, a, centre, step)
        out[a] = work[a, _CHOSEN] != stamp and term > (-0.5 * links[a, 0] if blocked else 0.0)


@kernel
def _bound_regions(
    regions: Floats, multipliers: Floats, lower: Floats, upper: Floats, y: Floats
) -> tuple[float, float, int, float]:
    """The most that regions add in a half-open box, what they add at y, and the edge that parts the two."""
    most = here = worst = edge = 0.0
    axis = -1
    for r in range(len(multipliers)):
        apart, holds, cut, at = False, True, -1, 0.0
        for t in range(len(y)):
            low, high = regions[r, 0, t], regions[r, 1, t]
            apart |= low >= upper[t] or high <= lower[t]
            holds &= low <= y[t] < high
            if lower[t] < low:
                cut, at = t, low
            elif high < upper[t]:
                cut, at = t, high
        if not apart:
            bound = multipliers[r] if cut < 0 else max(multipliers[r], 0.0)
            value = multipliers[r] if holds else 0.0
            most += bound
            here += value
            if bound - value > worst:
                worst, axis, edge = bound - value, cut, at
    return most, here, axis, edge


@kernel
def _cut_gain(u0: float, u1: float, u2: float, price: float) -> float:
    """The most that a cluster gains from three points with these terms."""
    return max(0.0, u0, u1, u2, max(u0, 0.0) + max(u1, 0.0) + max(u2, 0.0) - price)


@kernel(inline="always")
def _cut_term(triples: Floats, c: int, s: int, cx: float, cy: float, dx: float, dy: float) -> float:
    distance = (triples[c, s, 2] - cx - dx) ** 2 + (triples[c, s, 3] - cy - dy) ** 2
    return triples[c, s, 1] * (triples[c, s, 0] - distance)


@kernel
def _cut_range(dual: float, w: float, x: float, y: float, hx: float, hy: float) -> tuple[float, float, float]:
    near = max(abs(x) - hx, 0.0) ** 2 + max(abs(y) - hy, 0.0) ** 2
    return w * (dual - (abs(x) + hx) ** 2 - (abs(y) + hy) ** 2), w * (dual - x * x - y * y), w * (dual - near)


@kernel(error_model="numpy")
def _cut_chord(
    low: float, mid: float, high: float, u1: float, u2: float, price: float
) -> tuple[float, float]:
    """The slope of the gain's chord in one point's term, and its height at the box's centre."""
    bottom = _cut_gain(low, u1, u2, price)
    slope = min(1.0, (_cut_gain(high, u1, u2, price) - bottom) / (high - low)) if high > low else 0.0
    return slope, bottom + slope * (mid - low)


@kernel(inline="always", error_model="numpy")
def _bound_cut(
    triples: Floats, c: int, cx: float, cy: float, hx: float, hy: float
) -> tuple[bool, float, float, float, float, float]:
    """Whether the box settles a cut, and a quadratic above its gain: weight, constant, moment, magnitude.

    The gain is convex, and grows by at most what a term does. Put the points taken at the centre at their
    least and the others at their greatest: it lies below its value there, plus what the taken ones add.
    One point may follow a chord instead.
    """
    price, w0, w1, w2 = triples[c, 0, 4], triples[c, 0, 1], triples[c, 1, 1], triples[c, 2, 1]
    x0, x1, x2 = triples[c, 0, 2] - cx, triples[c, 1, 2] - cx, triples[c, 2, 2] - cx
    y0, y1, y2 = triples[c, 0, 3] - cy, triples[c, 1, 3] - cy, triples[c, 2, 3] - cy
    low0, mid0, high0 = _cut_range(triples[c, 0, 0], w0, x0, y0, hx, hy)
    low1, mid1, high1 = _cut_range(triples[c, 1, 0], w1, x1, y1, hx, hy)
    low2, mid2, high2 = _cut_range(triples[c, 2, 0], w2, x2, y2, hx, hy)
    settled, level, size, a0, a1, a2 = True, 0.0, 0.0, 0.0, 0.0, 0.0
    if max(high0, high1, high2) > 0:
        central, best = _cut_gain(mid0, mid1, mid2, price), max(mid0, mid1, mid2)
        least = 0.0 if central > best else best
        a0, a1, a2 = 1.0 * (0 < mid0 >= least), 1.0 * (0 < mid1 >= least), 1.0 * (0 < mid2 >= least)
        u0, u1, u2 = low0 if a0 else high0, low1 if a1 else high1, low2 if a2 else high2
        rise0, rise1, rise2 = a0 * (mid0 - low0), a1 * (mid1 - low1), a2 * (mid2 - low2)
        level = _cut_gain(u0, u1, u2, price) + rise0 + rise1 + rise2
        size = w0 * triples[c, 0, 0] + w1 * triples[c, 1, 0] + w2 * triples[c, 2, 0] + rise0 + rise1 + rise2
        settled = level - central <= 1e-15 * size
        if not settled:
            slope0, level0 = _cut_chord(low0, mid0, high0, u1, u2, price)
            slope1, level1 = _cut_chord(low1, mid1, high1, u0, u2, price)
            slope2, level2 = _cut_chord(low2, mid2, high2, u0, u1, price)
            level0, level1, level2 = level0 + rise1 + rise2, level1 + rise0 + rise2, level2 + rise0 + rise1
            level = min(level0, level1, level2)
            if level == level0:
                a0 = slope0
            elif level == level1:
                a1 = slope1
            else:
                a2 = slope2
    a0, a1, a2 = a0 * w0, a1 * w1, a2 * w2
    return settled, a0 + a1 + a2, level, a0 * x0 + a1 * x1 + a2 * x2, a0 * y0 + a1 * y1 + a2 * y2, size


@kernel(error_model="numpy")
def search_box(
    terms: Terms,
    root: Floats,
    threshold: float,
    spacing: float,
    tolerance: float,
    rounding: float,
    out: Findings,
    halt: Ints,
    dimension: int | None,
) -> tuple[float, int, int]:
    """Bound the gain in the half-open box `root` (2, d), and write centres that pass the threshold.

    Returns the ceiling, and the numbers of centres and of stuck boxes.
    """
    plain, links, triples, starts, rivals, regions, multipliers = terms
    centres, gains, banned, stuck = out
    d, n = 2 if dimension is None else dimension, len(plain)
    depth = _MAX_DEPTH + len(links)
    boxes, sums = np.empty((depth, 4, d)), np.empty((depth, 4))
    spans = np.empty((depth, 5), np.int64)
    listed = n + len(links) + len(triples)
    lists = np.empty(3 * listed + 1024, np.uint32)
    linked = np.empty(len(links), np.int64)
    work = np.zeros((len(links), 5))
    lower, upper, centre, half = np.empty(d), np.empty(d), np.empty(d), np.empty(d)
    inside, first, step, y = np.empty(d), np.empty(d), np.empty(d), np.empty(d)
    for i in range(listed):
        lists[i] = i if i < n else i - n
    for t in range(d):
        boxes[0, _LOWER, t] = boxes[0, _ORIGIN, t] = root[0, t]
        boxes[0, _UPPER, t], boxes[0, _FIRST, t] = root[1, t], 0.0
    sums[0, _WEIGHT], sums[0, _CONSTANT], sums[0, _MASS], sums[0, _INHERITED] = 0.0, 0.0, 0.0, np.inf
    spans[0, _BEGIN], spans[0, _MIDDLE], spans[0, _END] = 0, n, listed
    spans[0, _DROPPED] = spans[0, _KEPT] = -1
    ceiling = best = threshold
    top, found, narrow, stamp = 1, 0, 0, 0
    while top > 0:
        top -= 1
        stamp += 1
        weight, constant, mass = sums[top, _WEIGHT], sums[top, _CONSTANT], sums[top, _MASS]
        if halt[0]:
            ceiling = max(ceiling, sums[top, _INHERITED])
            continue
        for t in range(d):
            lower[t], upper[t] = boxes[top, _LOWER, t], boxes[top, _UPPER, t]
            centre[t] = 0.5 * (lower[t] + upper[t])
            half[t] = max(upper[t] - centre[t], centre[t] - lower[t])
            shift = centre[t] - boxes[top, _ORIGIN, t]
            constant += shift * (2 * boxes[top, _FIRST, t] - weight * shift)
            inside[t] = boxes[top, _FIRST, t] - weight * shift
            first[t] = 0.0
        begin, middle, start = spans[top, _BEGIN], spans[top, _MIDDLE], spans[top, _END]
        if 2 * start - begin > len(lists):
            longer = np.empty(2 * len(lists), np.uint32)
            for q in range(start):
                longer[q] = lists[q]
            lists = longer

        # The first two axes stay in registers; in the plane the loops over the others are empty.
        cx, cy, hx, hy = centre[0], centre[1], half[0], half[1]
        in_x, in_y = inside[0], inside[1]
        open_weight = open_constant = open_mass = open_x = open_y = 0.0
        end = np.uint64(start)
        for q in range(np.uint64(begin), np.uint64(middle)):
            i = lists[q]
            dual, w, rx, ry = plain[i, 0], plain[i, 1], plain[i, 2] - cx, plain[i, 3] - cy
            near = max(abs(rx) - hx, 0.0) ** 2 + max(abs(ry) - hy, 0.0) ** 2
            far = (abs(rx) + hx) ** 2 + (abs(ry) + hy) ** 2
            mid = rx * rx + ry * ry
            for t in range(2, d):
                r = abs(plain[i, 2 + t] - centre[t])
                near += max(r - half[t], 0.0) ** 2
                far += (r + half[t]) ** 2
                mid += r * r
            if near >= dual:
                continue
            if far <= dual:
                weight += w
                constant += w * (dual - mid)
                mass += w * dual
                in_x += w * rx
                in_y += w * ry
                for t in range(2, d):
                    inside[t] += w * (plain[i, 2 + t] - centre[t])
            else:
                share = w * (dual - near) / (far - near)
                open_weight += share
                open_constant += share * (far - mid)
                open_mass += w * dual
                open_x += share * rx
                open_y += share * ry
                for t in range(2, d):
                    first[t] += share * (plain[i, 2 + t] - centre[t])
                lists[end] = i
                end += np.uint64(1)
        inside[0], inside[1], first[0], first[1] = in_x, in_y, open_x, open_y
        undecided = np.int64(end)

        # After the plain points, a list has linked points, and then cuts, which are numbered on from those.
        alive = cuts = 0
        for q in range(middle, start):
            a = np.int64(lists[q])
            if a >= len(links):
                fixed, share, level, pull_x, pull_y, size = _bound_cut(
                    triples, a - len(links), cx, cy, hx, hy
                )
                if fixed:
                    weight, constant, mass = weight + share, constant + level, mass + size
                    inside[0], inside[1] = inside[0] + pull_x, inside[1] + pull_y
                else:
                    open_weight, open_constant = open_weight + share, open_constant + level
                    first[0], first[1], open_mass = first[0] + pull_x, first[1] + pull_y, open_mass + size
                    lists[undecided + alive + cuts] = a
                    cuts += 1
                continue
            dropped = a == spans[top, _DROPPED]
            if spans[top, _KEPT] >= 0:
                for e in range(starts[a], starts[a + 1]):
                    dropped |= rivals[e] == spans[top, _KEPT]
            if not dropped and _reach(links, a, centre, half)[0] < links[a, 0]:
                lists[undecided + alive] = linked[alive] = a
                alive += 1
        link_weight = link_constant = link_mass = link_slack = 0.0
        pivot = -1
        for t in range(d):
            step[t] = first[t]
        if alive:
            link_weight, link_constant, link_mass, link_slack, pivot = _bound_linked(
                links, starts, rivals, linked[:alive], centre, half, step, work, stamp
            )

        total = weight + open_weight + link_weight
        bound = constant + open_constant + link_constant
        value, chords = constant, open_constant
        for t in range(d):
            pull = inside[t] + step[t]
            u = min(max(pull / total, lower[t] - centre[t]), upper[t] - centre[t]) if total > 0 else 0.0
            bound += u * (2 * pull - total * u)
            value += u * (2 * inside[t] - weight * u)
            chords += u * (2 * first[t] - open_weight * u)
            step[t] = u
        margin = rounding * (mass + open_mass + link_mass)
        most = here = edge = 0.0
        axis = -1
        if len(multipliers):
            _place(centre, step, lower, upper, y)
            most, here, axis, edge = _bound_regions(regions, multipliers, lower, upper, y)
        bound += most
        if bound + margin <= threshold:
            continue

        hinges = 0.0
        for q in range(np.uint64(start), end):
            i = lists[q]
            term = plain[i, 0] - (plain[i, 2] - cx - step[0]) ** 2 - (plain[i, 3] - cy - step[1]) ** 2
            for t in range(2, d):
                term -= (plain[i, 2 + t] - centre[t] - step[t]) ** 2
            hinges += plain[i, 1] * max(term, 0.0)
        for q in range(undecided + alive, undecided + alive + cuts):
            c, dx, dy = lists[q] - len(links), step[0], step[1]
            u0, u1 = _cut_term(triples, c, 0, cx, cy, dx, dy), _cut_term(triples, c, 1, cx, cy, dx, dy)
            hinges += _cut_gain(u0, u1, _cut_term(triples, c, 2, cx, cy, dx, dy), triples[c, 0, 4])
        value += hinges + here
        if alive:
            value += _choose_linked(links, starts, rivals, linked[:alive], centre, step, work, stamp)
        best = max(best, value)
        slack = bound - value
        settled = (
            slack <= max(spacing, tolerance, _COARSENESS * (value - threshold)) and bound <= best + tolerance
        )

        if most - here < 0.5 * slack:
            axis = -1
        # Each conflict that is branched on may double the work, so many of them wait for smaller boxes.
        if slack <= min(3.0, 0.1 * alive) * (chords - hinges + link_slack + most - here):
            pivot = -1
        if axis < 0 and pivot < 0:
            for t in range(d):
                if lower[t] < centre[t] < upper[t] and (axis < 0 or half[t] > half[axis]):
                    axis, edge = t, centre[t]
            # Halving a short side cannot make up for a long one that has run out of digits.
            for t in range(d):
                if axis >= 0 and half[t] > 4 * half[axis]:
                    axis = -1
        settled |= slack <= margin
        if settled or (axis < 0 and pivot < 0) or top + 2 > depth:
            if settled or narrow == len(stuck):
                ceiling = max(ceiling, bound + margin)
            else:
                for t in range(d):
                    stuck[narrow, 0, t], stuck[narrow, 1, t] = lower[t], upper[t]
                narrow += 1
            if value > threshold:
                _place(centre, step, lower, upper, y)
                for t in range(d):
                    centres[found, t] = y[t]
                gains[found] = value
                if banned.shape[1]:
                    _ban(links, starts, rivals, centre, step, work, stamp, banned[found])
                found += 1
                if found == len(gains):
                    threshold, found = _keep_better_half(centres, gains, banned)
            continue

        # The half that holds the maximiser goes on top.
        upper_first = axis >= 0 and centre[axis] + step[axis] >= edge
        for side in range(2):
            for t in range(d):
                boxes[top, _LOWER, t], boxes[top, _UPPER, t] = lower[t], upper[t]
                boxes[top, _ORIGIN, t], boxes[top, _FIRST, t] = centre[t], inside[t]
            sums[top, _WEIGHT], sums[top, _CONSTANT], sums[top, _MASS] = weight, constant, mass
            sums[top, _INHERITED] = bound + margin
            spans[top, _BEGIN], spans[top, _MIDDLE], spans[top, _END] = (
                start,
                undecided,
                undecided + alive + cuts,
            )
            spans[top, _DROPPED] = spans[top, _KEPT] = -1
            if axis >= 0:
                boxes[top, _LOWER if upper_first == (side == 1) else _UPPER, axis] = edge
            else:
                spans[top, _KEPT if side else _DROPPED] = pivot  # Drop the pivot, or else its rivals.
            top += 1
    return max(ceiling, threshold), found, narrow


@kernel
def _place(centre: Floats, step: Floats, lower: Floats, upper: Floats, y: Floats) -> None:
    for t in range(len(y)):
        y[t] = max(centre[t] + step[t], lower[t])
        if y[t] >= upper[t]:
            y[t] = np.nextafter(upper[t], -np.inf)


@kernel
def _keep_better_half(centres: Floats, gains: Floats, banned: Bools) -> tuple[float, int]:
    """Make room in full output arrays. Returns the new threshold, a gain that was attained, and the count."""
    low, high = np.inf, -np.inf
    for gain in gains:
        low, high = min(low, gain), max(high, gain)
    cut, kept = low + 0.5 * (high - low), 0
    for j in range(len(gains)):
        if gains[j] >= cut and (2 * kept < len(gains) or (gains[j] == high and kept + 1 < len(gains))):
            gains[kept] = gains[j]
            for t in range(centres.shape[1]):
                centres[kept, t] = centres[j, t]
            for a in range(banned.shape[1]):
                banned[kept, a] = banned[j, a]
            kept += 1
    return cut, kept

"""Exact pricing by branch and bound on boxes of centres. No fastmath: this is where bounds come from.

In a box a point is out, in, or undecided. Those that are in are folded into moments about the box's centre.
The hinge of an undecided one lies under its chord, so the gain lies under a concave quadratic.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.pricing.box_links import Links, ban, bound_linked, choose_linked, reach
from mssc_dist.pricing.members import doubled
from mssc_dist.pricing.slices import BEST, CEILING, SPACING, THRESHOLD, TOLERANCE
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel

# A box this far above the threshold may be this coarse: its centre is wanted, its exact gain is not.
_COARSENESS = 0.3
_MAX_DEPTH = 4096
# Rows of a box. The moment of the points that are in is about the centre, which at first is its parent's.
_LOWER, _UPPER, _CENTRE, _MOMENT = range(4)
# A box's sums over the points that are in, and its parent's bound.
_WEIGHT, _CONSTANT, _MASS, _INHERITED = range(4)
# A box's list (plain points, then linked ones), and the linked point that it drops, or keeps without rivals.
_BEGIN, _MIDDLE, _END, _DROPPED, _KEPT = range(5)
# For the current box: its half width, the undecided plain points' moment, the way from the centre to the
# quadratic's peak, and that peak.
_HALF, _PULL, _STEP, _PEAK = range(4)


class Terms(NamedTuple):
    """All that a centre can gain, and the relative error of a sum. `plain` has rows (λ, w, position)."""

    plain: Floats
    links: Links
    regions: Floats
    multipliers: Floats
    rounding: float


class Findings(NamedTuple):
    """Room for the search's output. `counts` are those of the centres and of the stuck boxes."""

    centres: Floats
    gains: Floats
    banned: Bools
    stuck: Floats  # boxes too narrow to halve; the ceiling leaves them out while there is room here
    counts: Ints


class _Stack(NamedTuple):
    boxes: Floats
    sums: Floats
    spans: Ints
    vectors: Floats


@inlined
def _recentre(box: Floats, sums: Floats, half: Floats, d: int) -> None:
    for t in range(d):
        centre = 0.5 * (box[_LOWER, t] + box[_UPPER, t])
        half[t] = max(box[_UPPER, t] - centre, centre - box[_LOWER, t])
        shift, box[_CENTRE, t] = centre - box[_CENTRE, t], centre
        sums[_CONSTANT] += shift * (2 * box[_MOMENT, t] - sums[_WEIGHT] * shift)
        box[_MOMENT, t] -= sums[_WEIGHT] * shift


@inlined
def _sift(plain: Floats, lists: Ints, stack: _Stack, top: int, d: int) -> tuple[int, float, float, float]:
    """Fold the plain points that are in, and list the undecided ones after the parent's list.

    Returns the end of those, and the weight, constant and magnitude of their chords.
    """
    box, sums, span, vectors = stack.boxes[top], stack.sums[top], stack.spans[top], stack.vectors
    # The first two axes stay in registers; in the plane the loops over the others are empty.
    cx, cy, hx, hy = box[_CENTRE, 0], box[_CENTRE, 1], vectors[_HALF, 0], vectors[_HALF, 1]
    weight, constant, mass = sums[_WEIGHT], sums[_CONSTANT], sums[_MASS]
    in_x, in_y, end = box[_MOMENT, 0], box[_MOMENT, 1], np.uint64(span[_END])
    open_weight = open_constant = open_mass = open_x = open_y = 0.0
    for t in range(2, d):
        vectors[_PULL, t] = 0.0
    for q in range(np.uint64(span[_BEGIN]), np.uint64(span[_MIDDLE])):
        i = lists[q]
        dual, w, rx, ry = plain[i, 0], plain[i, 1], plain[i, 2] - cx, plain[i, 3] - cy
        near = max(abs(rx) - hx, 0.0) ** 2 + max(abs(ry) - hy, 0.0) ** 2
        mid, far = rx * rx + ry * ry, (abs(rx) + hx) ** 2 + (abs(ry) + hy) ** 2
        for t in range(2, d):
            r, half = abs(plain[i, 2 + t] - box[_CENTRE, t]), vectors[_HALF, t]
            near, mid, far = near + max(r - half, 0.0) ** 2, mid + r * r, far + (r + half) ** 2
        if near >= dual:
            continue
        if far <= dual:
            weight, constant, mass = weight + w, constant + w * (dual - mid), mass + w * dual
            in_x, in_y = in_x + w * rx, in_y + w * ry
            for t in range(2, d):
                box[_MOMENT, t] += w * (plain[i, 2 + t] - box[_CENTRE, t])
        else:
            share = w * (dual - near) / (far - near)
            open_weight, open_constant = open_weight + share, open_constant + share * (far - mid)
            open_mass, open_x, open_y = open_mass + w * dual, open_x + share * rx, open_y + share * ry
            for t in range(2, d):
                vectors[_PULL, t] += share * (plain[i, 2 + t] - box[_CENTRE, t])
            lists[end], end = i, end + np.uint64(1)
    sums[_WEIGHT], sums[_CONSTANT], sums[_MASS] = weight, constant, mass
    box[_MOMENT, 0], box[_MOMENT, 1], vectors[_PULL, 0], vectors[_PULL, 1] = in_x, in_y, open_x, open_y
    return int(np.int64(end)), open_weight, open_constant, open_mass


@inlined
def _list_linked(links: Links, lists: Ints, stack: _Stack, top: int, middle: int) -> None:
    """List from `middle` on the linked points that may join, and let the box's span name its own list."""
    span, centre, half, end = stack.spans[top], stack.boxes[top, _CENTRE], stack.vectors[_HALF], middle
    for a in lists[span[_MIDDLE] : span[_END]]:
        dropped = a == span[_DROPPED]
        for e in range(links.starts[a], links.starts[a + 1] if span[_KEPT] >= 0 else 0):
            dropped |= links.rivals[e] == span[_KEPT]
        if not dropped and reach(links.table, a, centre, half)[0] < links.table[a, 0]:
            lists[end], end = a, end + 1
    span[_BEGIN], span[_MIDDLE], span[_END] = span[_END], middle, end
    span[_DROPPED] = span[_KEPT] = -1


@inlined
def _rises(stack: _Stack, top: int, open_weight: float, total: float, d: int) -> tuple[float, float, float]:
    """Turn the step from the moment of all that is not folded into the way to the peak, and set the peak.

    Returns what that way adds to the whole quadratic, to the folded points, and to the plain points' chords.
    """
    box, vectors, weight = stack.boxes[top], stack.vectors, stack.sums[top, _WEIGHT]
    whole = folded = chords = 0.0
    for t in range(d):
        lower, upper, centre = box[_LOWER, t], box[_UPPER, t], box[_CENTRE, t]
        pull = box[_MOMENT, t] + vectors[_STEP, t]
        u = min(max(pull / total, lower - centre), upper - centre) if total > 0 else 0.0
        whole += u * (2 * pull - total * u)
        folded += u * (2 * box[_MOMENT, t] - weight * u)
        chords += u * (2 * vectors[_PULL, t] - open_weight * u)
        peak = max(centre + u, lower)
        vectors[_STEP, t], vectors[_PEAK, t] = u, peak if peak < upper else np.nextafter(upper, -np.inf)
    return whole, folded, chords


@inlined
def _hinges(plain: Floats, listed: Ints, centre: Floats, step: Floats, d: int) -> float:
    gain = 0.0
    for i in listed:
        term = plain[i, 0]
        for t in range(d):
            term -= (plain[i, 2 + t] - centre[t] - step[t]) ** 2
        gain += plain[i, 1] * max(term, 0.0)
    return gain


@inlined
def _bound_regions(terms: Terms, box: Floats, y: Floats) -> tuple[float, float, int, float]:
    """The most that regions add in a half-open box, what they add at y, and the edge that parts the two."""
    regions, multipliers, lower, upper = terms.regions, terms.multipliers, box[_LOWER], box[_UPPER]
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


@inlined
def _longest(box: Floats, half: Floats, d: int) -> tuple[int, float]:
    """The axis to halve, or -1; and its middle."""
    axis = -1
    for t in range(d):
        if box[_LOWER, t] < box[_CENTRE, t] < box[_UPPER, t] and (axis < 0 or half[t] > half[axis]):
            axis = t
    # Halving a short side cannot make up for a long one that has run out of digits.
    for t in range(d):
        if axis >= 0 and half[t] > 4 * half[axis]:
            axis = -1
    return axis, box[_CENTRE, axis]


@inlined
def _branch(stack: _Stack, top: int, axis: int, edge: float, pivot: int, d: int) -> None:
    """Part the box at an edge, with the peak's side on top. Or else drop the pivot, or its rivals."""
    boxes, sums, spans, vectors = stack
    for row in range(4):
        sums[top + 1, row] = sums[top, row]
        for t in range(d):
            boxes[top + 1, row, t] = boxes[top, row, t]
    for column in range(5):
        spans[top + 1, column] = spans[top, column]
    if axis < 0:
        spans[top, _DROPPED] = spans[top + 1, _KEPT] = pivot
    else:
        above = int(boxes[top, _CENTRE, axis] + vectors[_STEP, axis] >= edge)
        boxes[top + above, _LOWER, axis] = boxes[top + 1 - above, _UPPER, axis] = edge


@inlined
def _report(out: Findings, peak: Floats, gain: float, state: Floats) -> None:
    """Its row of `banned` has been filled."""
    found = out.counts[0]
    for t in range(len(peak)):
        out.centres[found, t] = peak[t]
    out.gains[found], out.counts[0] = gain, found + 1
    if found + 1 == len(out.gains):
        state[THRESHOLD], out.counts[0] = _keep_better_half(out.centres, out.gains, out.banned)


@inner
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


@inlined
def _visit(
    terms: Terms, lists: Ints, stack: _Stack, top: int, state: Floats, out: Findings, stamp: int, d: int
) -> int:
    """Drop, settle or divide the box at `top`. Returns how many take its place."""
    box, sums, span, vectors = stack.boxes[top], stack.sums[top], stack.spans[top], stack.vectors
    centre, half, step, links = box[_CENTRE], vectors[_HALF], vectors[_STEP], terms.links
    _recentre(box, sums, half, d)
    middle, open_weight, chords, open_mass = _sift(terms.plain, lists, stack, top, d)
    _list_linked(links, lists, stack, top, middle)
    for t in range(d):
        step[t] = vectors[_PULL, t]
    alive = lists[middle : span[_END]]
    weight, constant, mass, loose, pivot = bound_linked(links, alive, centre, half, step, stamp)
    rise, folded_rise, chords_rise = _rises(stack, top, open_weight, sums[_WEIGHT] + open_weight + weight, d)
    most, here, axis, edge = _bound_regions(terms, box, vectors[_PEAK])
    bound = sums[_CONSTANT] + chords + constant + rise + most
    margin = terms.rounding * (sums[_MASS] + open_mass + mass)
    if bound + margin <= state[THRESHOLD]:
        return 0

    hinges = _hinges(terms.plain, lists[span[_BEGIN] : middle], centre, step, d)
    gain = sums[_CONSTANT] + folded_rise + hinges + here + choose_linked(links, alive, centre, step, stamp)
    state[BEST], slack = max(state[BEST], gain), bound - gain
    fine = slack <= max(state[SPACING], state[TOLERANCE], _COARSENESS * (gain - state[THRESHOLD]))
    settled = slack <= margin or (fine and bound <= state[BEST] + state[TOLERANCE])
    axis = -1 if most - here < 0.5 * slack else axis
    # Each conflict that is branched on may double the work, so many of them wait for smaller boxes.
    if slack <= min(3.0, 0.1 * len(alive)) * (chords + chords_rise - hinges + loose + most - here):
        pivot = -1
    if axis < 0 and pivot < 0:
        axis, edge = _longest(box, half, d)
    if not settled and max(axis, pivot) >= 0 and top + 2 <= len(stack.sums):
        sums[_INHERITED] = bound + margin
        _branch(stack, top, axis, edge, pivot, d)
        return 2
    if settled or out.counts[1] == len(out.stuck):
        state[CEILING] = max(state[CEILING], bound + margin)
    else:
        for t in range(d):
            out.stuck[out.counts[1], 0, t], out.stuck[out.counts[1], 1, t] = box[_LOWER, t], box[_UPPER, t]
        out.counts[1] += 1
    if gain > state[THRESHOLD]:
        ban(links, centre, step, stamp, out.banned[out.counts[0]])
        _report(out, vectors[_PEAK], gain, state)
    return 0


@kernel(error_model="numpy")
def search_box(
    terms: Terms, root: Floats, state: Floats, out: Findings, halt: Ints, dimension: int | None
) -> float:
    """A ceiling on the gain in the half-open box `root` (2, d). Centres that pass the threshold go `out`."""
    d, n, linked = 2 if dimension is None else dimension, len(terms.plain), len(terms.links.table)
    depth, lists = _MAX_DEPTH + linked, np.empty(3 * (n + linked) + 1024, np.uint32)
    boxes, sums, spans = np.empty((depth, 4, d)), np.empty((depth, 4)), np.empty((depth, 5), np.int64)
    stack = _Stack(boxes, sums, spans, np.empty((4, d)))
    for i in range(n + linked):
        lists[i] = i if i < n else i - n
    for t in range(d):
        boxes[0, _LOWER, t] = boxes[0, _CENTRE, t] = root[0, t]
        boxes[0, _UPPER, t], boxes[0, _MOMENT, t] = root[1, t], 0.0
    sums[0, _WEIGHT], sums[0, _CONSTANT], sums[0, _MASS], sums[0, _INHERITED] = 0.0, 0.0, 0.0, np.inf
    spans[0, _BEGIN], spans[0, _MIDDLE], spans[0, _END] = 0, n, n + linked
    spans[0, _DROPPED] = spans[0, _KEPT] = -1
    state[BEST], top, stamp = state[THRESHOLD], 1, 0
    while top > 0:
        top, stamp = top - 1, stamp + 1
        if halt[0]:
            state[CEILING] = max(state[CEILING], sums[top, _INHERITED])
            continue
        if 2 * spans[top, _END] - spans[top, _BEGIN] > len(lists):
            lists = doubled(lists, spans[top, _END])
        top += _visit(terms, lists, stack, top, state, out, stamp, d)
    return float(max(state[CEILING], state[THRESHOLD]))

"""Pricing for large clusters under limits, by a search on boxes. No fastmath: bounds come from here.

A cluster's measure (its size, or its load) lies between L and U. So for any offset θ, with terms t_i(y),

    gain(y) <= Σ max(0, t_i(y) - θ c_i) + θ (U if θ > 0, else L)

A box has its own θ, and a range of θ to which its descendants keep. Points that are in or out for the whole
range leave the list. The others get a chord, as in `box_search.py`. The ascent climbs on this relaxation.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.pricing.sets.rules import offset
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel

_COARSENESS = 0.3
_MAX_DEPTH = 4096
_SWEEPS = 3
# A ridge of ties takes boxes without end, so the tolerance grows fourfold after so many for each point.
_PATIENCE = 300
# Columns of the scratch table: a point's least, central and greatest term, and its charge.
_LOW, _MID, _HIGH, _CHARGE = range(4)
# Rows of a box on the stack, and its numbers. The sums are over the points that are in, about `_ORIGIN`.
_LOWER, _UPPER, _ORIGIN, _FIRST = range(4)
_WEIGHT, _CONSTANT, _MEASURE, _MASS, _LEAST, _MOST, _INHERITED = range(7)


class Stock(NamedTuple):
    """The points. A term is `worths[i] - weights[i] |p_i - y|²`.

    `amounts` (2, n) has the measure that θ prices, and then the other one.
    """

    anchors: Floats
    residuals: Floats
    weights: Floats
    worths: Floats
    amounts: Floats
    conflicts: Ints
    starts: Ints
    rivals: Ints


class Findings(NamedTuple):
    """Room for the search's output. `banned` has a column for each of `ends`."""

    centres: Floats
    gains: Floats
    banned: Bools
    ends: Ints


@kernel(inline="always")
def _terms(stock: Stock, i: int, centre: Floats, half: Floats) -> tuple[float, float, float]:
    near = mid = far = 0.0
    for t in range(len(centre)):
        r = abs(stock.anchors[i, t] - centre[t] + stock.residuals[i, t])
        near += max(r - half[t], 0.0) ** 2
        mid += r * r
        far += (r + half[t]) ** 2
    w, worth = stock.weights[i], stock.worths[i]
    return worth - w * far, worth - w * mid, worth - w * near


@kernel
def _charge(stock: Stock, table: Floats, listed: Bools, theta: float, prices: Floats) -> float:
    """Relax each conflict among the listed points by charging both ends. Returns the refund."""
    conflicts, amounts = stock.conflicts, stock.amounts[0]
    for c in range(len(prices)):
        prices[c] = table[conflicts[c, 0], _CHARGE] = table[conflicts[c, 1], _CHARGE] = 0.0
    for _ in range(_SWEEPS):
        for c in range(len(prices)):
            a, b = conflicts[c, 0], conflicts[c, 1]
            if listed[a] and listed[b]:
                left = table[a, _MID] - table[a, _CHARGE] - theta * amounts[a]
                right = table[b, _MID] - table[b, _CHARGE] - theta * amounts[b]
                change = max(-prices[c], 0.5 * (left + right))
                prices[c] += change
                table[a, _CHARGE] += change
                table[b, _CHARGE] += change
    for c in range(len(prices)):
        table[conflicts[c, 0], _CHARGE] = table[conflicts[c, 1], _CHARGE] = 0.0
    refund = 0.0
    for c in range(len(prices)):
        table[conflicts[c, 0], _CHARGE] += prices[c]
        table[conflicts[c, 1], _CHARGE] += prices[c]
        refund += prices[c]
    return refund


@kernel
def _balance(
    stock: Stock,
    among: Ints,
    table: Floats,
    listed: Bools,
    room: tuple[float, float],
    span: tuple[float, float],
    scratch: Floats,
) -> tuple[float, float]:
    """A θ within `span` and charges that suit the central terms. Returns θ and the refund."""
    theta = refund = 0.0
    for turn in range(3 if len(stock.conflicts) else 1):
        for q in range(len(among)):
            i = among[q]
            scratch[0, q] = table[i, _MID] - (table[i, _CHARGE] if turn else 0.0)
            scratch[1, q] = stock.amounts[0, i]
        theta = min(
            max(offset(scratch[0], scratch[1], len(among), room[0], room[1], np.bool_(False)), span[0]),
            span[1],
        )
        if len(stock.conflicts) and turn < 2:
            refund = _charge(stock, table, listed, theta, scratch[2, : len(stock.conflicts)])
    return theta, refund


@kernel(error_model="numpy")
def _chords(
    stock: Stock, among: Ints, table: Floats, theta: float, centre: Floats, pull: Floats
) -> tuple[float, float, float]:
    """A quadratic above the hinges: its weight, its constant, and its terms' magnitude. Adds to `pull`."""
    weight = constant = mass = 0.0
    for i in among:
        cost = table[i, _CHARGE] + theta * stock.amounts[0, i]
        low, high = table[i, _LOW] - cost, table[i, _HIGH] - cost
        if high > -1e-9 * (abs(stock.worths[i]) + abs(cost)):
            mass += 2 * abs(stock.worths[i]) + abs(table[i, _LOW]) + abs(cost) + 2 * table[i, _CHARGE]
        if high > 0:
            share = 1.0 if low >= 0 else high / (high - low)
            constant += share * (table[i, _MID] - cost - min(low, 0.0))
            share *= stock.weights[i]
            weight += share
            for t in range(len(centre)):
                pull[t] += share * (stock.anchors[i, t] - centre[t] + stock.residuals[i, t])
    return weight, constant, mass


@kernel(error_model="numpy", inline="always")
def _summit(weight: float, pull: Floats, box: Floats, centre: Floats, step: Floats) -> float:
    """The maximum of 2 pull·z - weight |z|² over the box. `step` receives its place."""
    value = 0.0
    for t in range(len(centre)):
        ideal = pull[t] / weight if weight > 0 else 0.0
        step[t] = min(max(ideal, box[_LOWER, t] - centre[t]), box[_UPPER, t] - centre[t])
        value += step[t] * (2 * pull[t] - weight * step[t])
    return value


@kernel(inline="always")
def _middle(box: Floats, centre: Floats, half: Floats) -> None:
    for t in range(len(centre)):
        centre[t] = 0.5 * (box[_LOWER, t] + box[_UPPER, t])
        half[t] = max(box[_UPPER, t] - centre[t], centre[t] - box[_LOWER, t]) * (1 + 1e-15)


@kernel(error_model="numpy")
def _span(stock: Stock, table: Floats) -> tuple[float, float]:
    """A range of θ beyond which no point changes sides."""
    least = most = 0.0
    for i in range(len(stock.weights)):
        if stock.amounts[0, i] > 0:
            least = min(least, table[i, _LOW] / stock.amounts[0, i])
            most = max(most, table[i, _HIGH] / stock.amounts[0, i])
    return max(2 * least - most, -1e280), min(2 * most - least, 1e280)


@kernel(error_model="numpy")
def search_box(
    stock: Stock,
    rooms: Floats,
    root: Floats,
    threshold: float,
    spacing: float,
    tolerance: float,
    rounding: float,
    out: Findings,
    halt: Ints,
) -> tuple[float, int]:
    """Bound the relaxed gain in the box `root` (2, d), and write centres that pass the threshold.

    Returns the ceiling, and the number of centres.
    """
    (n, d), amounts = stock.anchors.shape, stock.amounts[0]
    boxes, sums = np.zeros((_MAX_DEPTH, 4, d)), np.zeros((_MAX_DEPTH, 7))
    spans, lists = np.zeros((_MAX_DEPTH, 2), np.int64), np.empty(4 * n, np.int64)
    centre, half, pull, step, y = np.empty(d), np.empty(d), np.empty(d), np.empty(d), np.empty(d)
    table, scratch = np.zeros((n, 4)), np.empty((3, max(n, len(stock.conflicts))))
    listed = np.zeros(n, np.bool_)
    for i in range(n):
        lists[i] = i
    for t in range(d):
        boxes[0, _LOWER, t], boxes[0, _UPPER, t] = root[0, t], root[1, t]
    spans[0, 1], sums[0, _INHERITED] = n, np.inf
    ceiling = best = threshold
    top, found, boxes_kept = 1, 0, 0
    patience = _PATIENCE * n * 4 ** min(max(d - 2, 0), 8)
    while top > 0:
        top -= 1
        box, here = boxes[top], sums[top]
        if halt[0]:
            ceiling = max(ceiling, here[_INHERITED])
            continue
        _middle(box, centre, half)
        for t in range(d):
            shift = centre[t] - box[_ORIGIN, t]
            here[_CONSTANT] += shift * (2 * box[_FIRST, t] - here[_WEIGHT] * shift)
            box[_FIRST, t] -= here[_WEIGHT] * shift
            box[_ORIGIN, t] = centre[t]
        begin, stop = spans[top, 0], spans[top, 1]
        if 2 * stop - begin > len(lists):
            longer = np.empty(2 * len(lists), np.int64)
            for q in range(stop):
                longer[q] = lists[q]
            lists = longer

        # The range of θ. An end of a conflict may be left out, so it does not count towards the least.
        room, count = (rooms[0, 0] - here[_MEASURE], rooms[0, 1] - here[_MEASURE]), stop - begin
        for q in range(count):
            i = lists[begin + q]
            table[i, _LOW], table[i, _MID], table[i, _HIGH] = _terms(stock, i, centre, half)
            scratch[0, q], scratch[1, q] = (
                table[i, _LOW],
                amounts[i] * (stock.starts[i] == stock.starts[i + 1]),
            )
        if here[_INHERITED] == np.inf:
            here[_LEAST], here[_MOST] = _span(stock, table)
        least = offset(scratch[0], scratch[1], count, room[0], room[1], np.bool_(False))
        for q in range(count):
            scratch[0, q], scratch[1, q] = table[lists[begin + q], _HIGH], amounts[lists[begin + q]]
        most = offset(scratch[0], scratch[1], count, room[0], room[1], np.bool_(True))
        least, most = min(max(least, here[_LEAST]), here[_MOST]), min(max(most, here[_LEAST]), here[_MOST])
        if most < least:
            least = most = 0.0 if most <= 0 <= least else 0.5 * (least + most)
        here[_LEAST], here[_MOST] = least, most

        end = stop
        for q in range(begin, stop):
            i = lists[q]
            size = 2 * abs(stock.worths[i]) + max(-least, most) * amounts[i]
            if table[i, _HIGH] + 1e-14 * d * (size + abs(table[i, _HIGH])) <= least * amounts[i]:
                continue
            if table[i, _LOW] >= most * amounts[i] and stock.starts[i] == stock.starts[i + 1]:
                here[_WEIGHT] += stock.weights[i]
                here[_CONSTANT] += table[i, _MID]
                here[_MEASURE] += amounts[i]
                here[_MASS] += 2 * abs(stock.worths[i]) + abs(table[i, _LOW])
                for t in range(d):
                    box[_FIRST, t] += stock.weights[i] * (
                        stock.anchors[i, t] - centre[t] + stock.residuals[i, t]
                    )
            else:
                lists[end], listed[i] = i, True
                end += 1
        among, room = lists[stop:end], (rooms[0, 0] - here[_MEASURE], rooms[0, 1] - here[_MEASURE])
        theta, refund = _balance(stock, among, table, listed, room, (least, most), scratch)
        for i in among:
            listed[i] = False
        for t in range(d):
            pull[t] = box[_FIRST, t]
        weight, bound, mass = _chords(stock, among, table, theta, centre, pull)
        limit = rooms[0, 1] if theta > 0 else rooms[0, 0]
        bound += here[_CONSTANT] + refund + theta * (limit - here[_MEASURE])
        bound += _summit(here[_WEIGHT] + weight, pull, box, centre, step)
        margin = rounding * (here[_MASS] + mass + abs(theta) * (limit + here[_MEASURE]))
        if np.isnan(bound + margin):
            return np.inf, found
        if bound + margin <= threshold:
            continue
        boxes_kept += 1
        if boxes_kept % patience == 0:
            tolerance = 4 * max(tolerance, margin)

        value = (
            here[_CONSTANT]
            + refund
            + _relaxed(stock, among, table, room, (least, most), centre, step, scratch)
        )
        for t in range(d):
            value += step[t] * (2 * box[_FIRST, t] - here[_WEIGHT] * step[t])
            y[t] = centre[t] + step[t]
        axis, slack = -1, bound - value
        for t in range(d):
            if box[_LOWER, t] < centre[t] < box[_UPPER, t] and (axis < 0 or half[t] > half[axis]):
                axis = t
        coarse = slack <= max(spacing, tolerance, _COARSENESS * (value - threshold))
        settled = slack <= margin or axis < 0 or top + 2 > _MAX_DEPTH
        for t in range(d):
            settled |= axis >= 0 and half[t] > 4 * half[axis]
        bound += margin
        best = max(best, value)
        settled |= coarse and bound <= best + tolerance + margin
        if settled:
            ceiling = max(ceiling, bound)
            if value > threshold and found == len(out.gains):
                # The output is full. The ceiling is above any threshold that this sets.
                worst = np.argmin(out.gains)
                threshold = max(threshold, min(out.gains[worst], value))
                if value > out.gains[worst]:
                    _record(stock, theta, root, y, value, out, worst)
            elif value > threshold:
                _record(stock, theta, root, y, value, out, found)
                found += 1
            continue

        here[_INHERITED], spans[top, 0], spans[top, 1] = min(bound, 1e300), stop, end
        for row in range(4):
            for t in range(d):
                boxes[top + 1, row, t] = box[row, t]
        for column in range(7):
            sums[top + 1, column] = here[column]
        spans[top + 1, 0], spans[top + 1, 1] = stop, end
        # The half that holds the maximiser goes on top.
        boxes[top, _UPPER if step[axis] >= 0 else _LOWER, axis] = centre[axis]
        boxes[top + 1, _LOWER if step[axis] >= 0 else _UPPER, axis] = centre[axis]
        top += 2
    return max(ceiling, threshold), found


@kernel
def _relaxed(
    stock: Stock,
    among: Ints,
    table: Floats,
    room: tuple[float, float],
    span: tuple[float, float],
    centre: Floats,
    step: Floats,
    scratch: Floats,
) -> float:
    """What these points and the offset add to the relaxed gain at centre + step."""
    for q in range(len(among)):
        i, square = among[q], 0.0
        for t in range(len(centre)):
            square += (stock.anchors[i, t] - centre[t] + stock.residuals[i, t] - step[t]) ** 2
        scratch[0, q] = scratch[2, q] = stock.worths[i] - stock.weights[i] * square - table[i, _CHARGE]
        scratch[1, q] = stock.amounts[0, i]
    theta = min(
        max(offset(scratch[0], scratch[1], len(among), room[0], room[1], np.bool_(False)), span[0]), span[1]
    )
    value = theta * (room[1] if theta > 0 else room[0])
    for q in range(len(among)):
        value += max(scratch[2, q] - theta * stock.amounts[0, among[q]], 0.0)
    return value


@kernel
def _record(
    stock: Stock, theta: float, root: Floats, y: Floats, gain: float, out: Findings, row: int
) -> None:
    """Of two rivals that come near to gaining at y, the lesser is banned."""
    out.gains[row] = gain
    for t in range(len(y)):
        out.centres[row, t] = max(min(y[t], np.nextafter(root[1, t], -np.inf)), root[0, t])
    still = np.zeros(len(y) if len(out.ends) else 0)
    for q in range(len(out.ends)):
        a, beaten = out.ends[q], False
        own = _terms(stock, a, y, still)[1] - theta * stock.amounts[0, a]
        for arc in range(stock.starts[a], stock.starts[a + 1]):
            b = stock.rivals[arc]
            other = _terms(stock, b, y, still)[1] - theta * stock.amounts[0, b]
            beaten |= other > 0 and (other > own or (other == own and b < a))
        out.banned[row, q] = beaten

"""The search on boxes, depth first.

A box has a range of θ, to which the boxes inside it keep. What is in or out for the whole range leaves its
list, and what is in joins a quadratic.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.pricing.members import doubled
from mssc_dist.pricing.offsets.balance import Ranges, best_offset, narrowed
from mssc_dist.pricing.offsets.cells import (
    HELD_PULL,
    LOWER,
    PROBE,
    PULL,
    REACH,
    UNBOUNDED,
    UPPER,
    place_probe,
    split,
    widest,
)
from mssc_dist.pricing.offsets.sums import Items, Slots, charge, meet, settle, size_of
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel
from mssc_dist.support.lanes import DOUBLES, either, filled, larger, load, positive_bits, store

# A cell this far above the threshold may be this coarse: its centre is wanted, its exact gain is not.
_COARSENESS = 0.3
_MAX_BOXES = 8192
# A ridge of ties takes boxes without end, so the tolerance grows fourfold after so many for each point.
_PATIENCE = 40
# The numbers of a box, and of a cell: the settled points' gain at the probe, weight, amount and magnitude; θ
# and its range; the weight that may be taken; the regions' bonus, and whether an edge is near; the bound.
_VALUE, _WEIGHT, _AMOUNT, _MASS, _THETA, _LOW, _HIGH, _IN_REACH, _BONUS, _EDGED, _BOUND = range(11)
# A cell also has the bound's margin, how much of the rest may be slack, and the weight that its probe takes.
_MARGIN, _SLACK, _TAKEN = range(11, 14)
# A box's place in the lists: its parent's plain points, and then cuts; and the bit that marks its own.
_BEGIN, _MIDDLE, _END, _BIT = range(4)

# Their corners (r, 2, d), and their multipliers.
Regions = tuple[Floats, Floats]


class Wanted(NamedTuple):
    """An `Aim`, the least and most amount of a cluster, the relative error of a sum, and the most work."""

    threshold: float
    spacing: float
    tolerance: float
    least: float
    most: float
    rounding: float
    work: float


class Findings(NamedTuple):
    """Room for the search's output, with the best centre first. `banned` has a column for each of `ends`."""

    centres: Floats
    gains: Floats
    banned: Bools
    ends: Ints


class _Stack(NamedTuple):
    """The boxes that wait: their rows as in a cell, their numbers, and their places in the lists."""

    boxes: Floats
    numbers: Floats
    spans: Ints


@inlined
def _term(items: Items, i: int, y: Floats) -> float:
    square = 0.0
    for t in range(len(y)):
        square += (items.anchors[i, t] - y[t] + items.residuals[i, t]) ** 2
    return float(items.worths[i] - items.weights[i] * square)


@inner
def _first_range(items: Items, root: Floats, wanted: Wanted) -> tuple[float, float]:
    """A range of θ beyond which no point changes sides, or no limit binds."""
    across, dearest, total, low, high = 0.0, 0.0, 0.0, 0.0, 0.0
    for t in range(root.shape[1]):
        across += (root[UPPER, t] - root[LOWER, t]) ** 2
    for price in items.prices:
        dearest = max(dearest, price)
    for i in range(len(items.amounts)):
        if items.amounts[i] > 0:
            change, total = items.weights[i] * across, total + items.amounts[i]
            low = min(low, (items.worths[i] - change - dearest) / items.amounts[i])
            high = max(high, (items.worths[i] + change) / items.amounts[i])
    widest_range = 1e280 / max(total, 1.0)
    low, high = max(2 * low - high, -widest_range), min(2 * high - low, widest_range)
    return low if wanted.least > 0 else 0.0, high if wanted.most < total else 0.0


@inlined
def _fill(items: Items, slots: Slots, lists: Ints, span: Ints) -> tuple[int, int]:
    """Copy a box's entries to the end of its parent's, and into the slots. Returns its middle and end."""
    middle = end = start = span[_END]
    for part in range(2):
        middle = end
        for q in range(span[_BEGIN + part], span[_MIDDLE + part]):
            lists[end] = lists[q]
            end += (lists[q] >> span[_BIT]) & 1
    for q in range(start, middle):
        slots.points[q - start] = lists[q] >> DOUBLES
    count = slots.ends[0] = middle - start
    for q in range(middle, end):
        slots.prices[count] = items.prices[lists[q] >> DOUBLES]
        for s in range(3):
            slots.points[count + s] = items.triples[lists[q] >> DOUBLES, s]
        count += 3
    slots.ends[1] = count
    return middle, end


@inner
def _bound_cells(
    items: Items,
    slots: Slots,
    stack: _Stack,
    top: int,
    wanted: Wanted,
    cells: Floats,
    sums: Floats,
    entries: Ints,
) -> int:
    """Fill in the `sums` of the cells whose bound passes the threshold. Returns those cells as bits."""
    box, here = stack.boxes[top], stack.numbers[top]
    lift, value, weight = filled(0.0), filled(here[_VALUE]), here[_WEIGHT]
    for t in range(cells.shape[1]):
        step, reach = load(cells, PROBE, t) - box[PROBE, t], load(cells, REACH, t)
        lift, value = lift + reach * reach, value + step * (2 * box[HELD_PULL, t] - step * weight)
        store(cells, HELD_PULL, t, box[HELD_PULL, t] - step * weight)
    total, bonus = meet(items, slots, cells, lift), load(sums, 0, _BONUS)
    ranges = Ranges(wanted.least - here[_AMOUNT], wanted.most - here[_AMOUNT], here[_LOW], here[_HIGH])
    base, theta, refund = value + lift * weight, filled(here[_THETA]), filled(0.0)
    precision = lift * (0.1 * here[_IN_REACH]) + wanted.rounding * (here[_MASS] + abs(wanted.threshold))
    gain = gap = refund
    for turn in range(2 if len(items.conflicts) else 1):
        refund = charge(items, slots, theta, turn == 0) if len(items.conflicts) else refund
        enough = wanted.threshold - (base + refund + bonus)
        theta, gain, gap = best_offset(slots, ranges, total, theta, enough, precision)
    offset = size_of(theta) * (either(theta, wanted.most, wanted.least) + here[_AMOUNT])
    margin = (size_of(gain) + offset * 2.0 + refund * 4.0 + here[_MASS]) * wanted.rounding
    bound = base + gain + refund + margin + bonus
    store(sums, 0, _BOUND, bound)
    hopeful = positive_bits(bound - wanted.threshold)
    if hopeful:
        low, high = narrowed(slots, ranges, theta, hopeful)
        lifted, held, amount, mass, taken, near = settle(items, slots, cells, entries, theta, low, high)
        settled = value + (lifted - held * lift), held + weight, amount + here[_AMOUNT], mass + here[_MASS]
        for row, lanes in enumerate((*settled, theta, low, high, near + weight)):
            store(sums, 0, row, lanes)
        store(sums, 0, _MARGIN, margin)
        store(sums, 0, _SLACK, larger((near + weight) * lift + gap, 0.0))
        store(sums, 0, _TAKEN, taken + weight)
    return hopeful


@inlined
def _centre(cells: Floats, lane: int, weight: float, y: Floats) -> bool:
    """Put y at the cell's place nearest to the centroid of what its probe takes. True if that is in it."""
    inside = True
    for t in range(len(y)):
        lower, upper = cells[LOWER, t, lane], cells[UPPER, t, lane]
        ideal = cells[PROBE, t, lane] + (cells[PULL, t, lane] / weight if weight > 0 else 0.0)
        y[t] = max(min(ideal, upper - 0.01 * (upper - lower)), lower + 0.01 * (upper - lower))
        inside &= lower <= ideal <= upper
    return inside


@inner
def _record(items: Items, theta: float, y: Floats, gain: float, out: Findings, row: int) -> None:
    """Of two rivals that come near to gaining at y, the lesser is banned."""
    out.gains[row] = gain
    for t in range(len(y)):
        out.centres[row, t] = y[t]
    for q in range(len(out.ends)):
        a, beaten = out.ends[q], False
        own = _term(items, a, y) - theta * items.amounts[a]
        for b in items.rivals[items.starts[a] : items.starts[a + 1]]:
            other = _term(items, b, y) - theta * items.amounts[b]
            beaten |= other > 0 and (other > own or (other == own and b < a))
        out.banned[row, q] = beaten


@inner
def _halve(out: Findings) -> int:
    """Keep every other centre, and so the best. Returns their number."""
    for row in range(1, len(out.gains) // 2):
        out.gains[row] = out.gains[2 * row]
        for t in range(out.centres.shape[1]):
            out.centres[row, t] = out.centres[2 * row, t]
        for q in range(len(out.ends)):
            out.banned[row, q] = out.banned[2 * row, q]
    return len(out.gains) // 2


@kernel(error_model="numpy")
def _first_stack(items: Items, root: Floats, wanted: Wanted) -> tuple[_Stack, Ints]:
    """With the root on it, and the lists with all points and cuts."""
    plain = items.plain
    d, listed = root.shape[1], len(plain) + len(items.prices)
    boxes, numbers = np.empty((_MAX_BOXES, PULL, d)), np.empty((_MAX_BOXES, _MARGIN))
    spans, lists = np.empty((_MAX_BOXES, 4), np.int64), np.empty(4 * listed + 16, np.int64)
    for q in range(listed):
        lists[q] = ((plain[q] if q < len(plain) else q - len(plain)) << DOUBLES) + 1
    for t in range(d):
        boxes[0, LOWER, t], boxes[0, UPPER, t] = root[0, t], root[1, t]
        boxes[0, PROBE, t], boxes[0, HELD_PULL, t] = root[0, t], 0.0
    numbers[0] = 0.0
    numbers[0, _LOW], numbers[0, _HIGH] = _first_range(items, root, wanted)
    numbers[0, _EDGED], numbers[0, _BOUND], numbers[0, _IN_REACH] = 1.0, np.inf, items.weights.sum() / DOUBLES
    spans[0, _BEGIN], spans[0, _MIDDLE], spans[0, _END], spans[0, _BIT] = 0, len(plain), listed, 0
    return _Stack(boxes, numbers, spans), lists


@inlined
def _lowest(sums: Floats, lanes: int) -> int:
    """Of the cells that these bits mark. So the most hopeful one comes last, and goes on top."""
    lowest = -1
    for lane in range(DOUBLES):
        if lanes >> lane & 1 and (lowest < 0 or sums[0, _BOUND, lane] < sums[0, _BOUND, lowest]):
            lowest = lane
    return lowest


@inlined
def _push(stack: _Stack, top: int, cells: Floats, sums: Floats, span: tuple[int, ...]) -> None:
    for row in range(PULL):
        for t in range(cells.shape[1]):
            stack.boxes[top, row, t] = cells[row, t, span[_BIT]]
    for column in range(_MARGIN):
        stack.numbers[top, column] = sums[0, column, span[_BIT]]
    for column in range(4):
        stack.spans[top, column] = span[column]


@inlined
def _divide(stack: _Stack, top: int, regions: Regions, rounding: float, cells: Floats, sums: Floats) -> None:
    """Lay out the cells of the box at `top`, with their probes and bonuses."""
    here = stack.numbers[top]
    near = regions[0][: len(regions[0]) if here[_EDGED] else 0]
    split(stack.boxes[top], near, cells)
    for lane in range(DOUBLES):
        bonus, edged = place_probe(near, regions[1], cells, lane, rounding)
        sums[0, _BONUS, lane], sums[0, _EDGED, lane] = bonus if len(near) else here[_BONUS], edged


@inlined
def _any_nan(sums: Floats) -> bool:
    spoilt = False
    for lane in range(DOUBLES):
        spoilt |= np.isnan(sums[0, _BOUND, lane])
    return spoilt


@kernel(error_model="numpy")
def search_box(
    items: Items, regions: Regions, root: Floats, wanted: Wanted, slots: Slots, out: Findings, halt: Ints
) -> tuple[float, int, int]:
    """Bound the relaxed gain in the box `root` (2, d), and write centres that pass the threshold.

    Returns the ceiling, the number of centres, and the slots that were met.
    """
    (n, d), (stack, lists) = items.anchors.shape, _first_stack(items, root, wanted)
    cells, sums, y = np.empty((PULL + 1, d, DOUBLES)), np.empty((1, _TAKEN + 1, DOUBLES)), np.empty(d)
    ceiling = best = threshold = wanted.threshold
    tolerance, patience = wanted.tolerance, _PATIENCE * (n + 100) * 4 ** min(max(d - 2, 0), 8)
    top, found, opened, work, rate, owed = 1, 0, 0, 0, 1.0, 0.0
    while top > 0:
        top -= 1
        here, span, start = stack.numbers[top], stack.spans[top], stack.spans[top, _END]
        if halt[0] or work > wanted.work:
            ceiling = max(ceiling, here[_BOUND] if here[_BOUND] < 0.5 * UNBOUNDED else np.inf)
            continue
        if 2 * start - span[_BEGIN] >= len(lists):
            lists = doubled(lists, start)
        middle, end = _fill(items, slots, lists, span)
        _divide(stack, top, regions, wanted.rounding, cells, sums)
        hopeful = _bound_cells(items, slots, stack, top, wanted, cells, sums, lists[start:end])
        opened, work = opened + 1, work + slots.ends[1] + 20
        tolerance *= 4 if opened % patience == 0 else 1
        if _any_nan(sums):
            return np.inf, found, work
        while hopeful:
            lane = _lowest(sums, hopeful)
            hopeful -= 1 << lane
            bound, margin, slack = sums[0, _BOUND, lane], sums[0, _MARGIN, lane], sums[0, _SLACK, lane]
            bounded = sums[0, _BONUS, lane] < UNBOUNDED
            value, (axis, edge) = bound - margin - slack if bounded else -np.inf, widest(cells, lane)
            if value > best:
                best, found = value, max(found, 1)
                _centre(cells, lane, sums[0, _TAKEN, lane], y)
                _record(items, sums[0, _THETA, lane], y, value, out, 0)
            coarse = slack <= max(wanted.spacing, tolerance, _COARSENESS * (value - threshold))
            ends = bounded and (slack <= 2 * margin or (coarse and bound <= best + tolerance + margin))
            if ends or not cells[LOWER, axis, lane] < edge < cells[UPPER, axis, lane] or top == _MAX_BOXES:
                ceiling = max(ceiling, bound if bounded else np.inf)
                # Of the cells without a peak, as many count as if each were as coarse as it may be.
                peak = _centre(cells, lane, sums[0, _TAKEN, lane], y)
                share = 1.0 if peak or slack >= wanted.spacing else slack / wanted.spacing
                owed += rate * share * (value + 0.5 * slack > threshold)
                if owed >= 1:
                    _record(items, sums[0, _THETA, lane], y, value, out, found)
                    owed, found = owed - 1, found + 1
                    rate, found = (0.5 * rate, _halve(out)) if found == len(out.gains) else (rate, found)
            else:
                _push(stack, top, cells, sums, (start, middle, end, lane))
                top += 1
    return ceiling, found, work

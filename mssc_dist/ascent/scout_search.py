"""The scout's search for peaks of the gain, on 16 cells at a time in single precision. It is no bound."""

from typing import Any, NamedTuple

import numpy as np

from mssc_dist.support.arrays import Floats, Ints, Singles
from mssc_dist.support.buffers import with_room
from mssc_dist.support.kernels import inlined, kernel
from mssc_dist.support.lanes import SINGLES, larger, load, positive_bits, smaller, store, where_positive

# A cell this far above the threshold may be this coarse: its centre is wanted, its exact gain is not.
_COARSENESS = 0.3
_MAX_BLOCKS = 4096
# On a region's edge, points that change sides in a cell may add this share of their terms' range.
_EDGE = 0.25
_SHORT_LIST = 200
# A peak at depth D below the threshold is reported with the chance (_GRAINS grain + _CELLS slack) / D.
_GRAINS, _CELLS = 0.3, 0.05
# Columns of a block on the stack: its corners, and the points that it has settled, as a quadratic.
_X0, _Y0, _X1, _Y1, _ORIGIN_X, _ORIGIN_Y, _VALUE, _WEIGHT, _PULL_X, _PULL_Y = range(10)
# Its parent's list (plain points, then cuts), and the bit that marks the entries left to it.
_BEGIN, _MIDDLE, _END, _BIT = range(4)
# Rows of a block's results, with a lane for each cell. The gain, weight and pull at its middle; the same four
# of the points that all of the cell takes; what a peak in it may add; and the most that it can gain.
_GAIN, _MASS, _SLOPE_X, _SLOPE_Y, _SETTLED, _SLACK, _BOUND = 0, 1, 2, 3, 4, 8, 9


class Gain(NamedTuple):
    """Rows of `points` are (λ, w, √λ, x, y), with the three points of each cut last."""

    points: Floats
    prices: Floats
    regions: Floats
    multipliers: Floats
    unit: float  # scales a length


class Wanted(NamedTuple):
    """Centres above the `threshold`, and peaks up to `depth` below it.

    Their gains are right to within `spacing`, or within `tolerance` where they may pass `closing`. `grain` is
    what a column gains by moving its centre after it takes one more point.
    """

    threshold: float
    spacing: float
    tolerance: float
    closing: float
    depth: float
    grain: float


@kernel(fastmath=True, inline="always")
def _meet(points: Floats, i: int, cells: Any) -> Any:
    """From each cell's middle to a point: the way, the term, and how far the term can change in the cell."""
    x, y, unit, xs, ys, radius = cells
    dx, dy = (points[i, 3] - x) * unit - xs, (points[i, 4] - y) * unit - ys
    return dx, dy, points[i, 0] - dx * dx - dy * dy, np.float32(radius * (2 * points[i, 2] + radius))


@kernel(fastmath=True, inline="always")
def _meet_cut(points: Floats, first: int, price: float, cells: Any) -> Any:
    """A cut's gain, weight and pull at each middle; its weight in reach; where it is undecided; a change."""
    i0, i1, i2 = np.uint64(first), np.uint64(first + 1), np.uint64(first + 2)
    dx0, dy0, term0, change0 = _meet(points, i0, cells)
    dx1, dy1, term1, change1 = _meet(points, i1, cells)
    dx2, dy2, term2, change2 = _meet(points, i2, cells)
    w0, w1, w2 = np.float32(points[i0, 1]), np.float32(points[i1, 1]), np.float32(points[i2, 1])
    gain0, gain1, gain2 = larger(term0, 0.0) * w0, larger(term1, 0.0) * w1, larger(term2, 0.0) * w2
    best = larger(larger(gain0, gain1), gain2)
    rest = smaller(gain0, gain1) + smaller(larger(gain0, gain1), gain2)
    near = where_positive(term0 + change0, w0) + where_positive(term1 + change1, w1)
    near = near + where_positive(term2 + change2, w2)
    held = where_positive(term0 - change0, w0) + where_positive(term1 - change1, w1)
    held = held + where_positive(term2 - change2, w2)
    doubt = price + w0 * change0 + w1 * change1 + w2 * change2 - rest
    undecided = larger(near - held, where_positive(rest, doubt))
    # Where the price is not worth paying, only the best point is taken.
    least = where_positive(price - rest, best * 0.999999)
    took0, took1 = where_positive(gain0 - least, w0), where_positive(gain1 - least, w1)
    took2 = where_positive(gain2 - least, w2)
    dx, dy = took0 * dx0 + took1 * dx1 + took2 * dx2, took0 * dy0 + took1 * dy1 + took2 * dy2
    return best + larger(rest - price, 0.0), took0 + took1 + took2, dx, dy, near, undecided, change0


@inlined
def _chance(peak: bool, level: float, slack: float, wanted: Wanted) -> float:
    """With what chance a cell is reported, whose best centre gains `level`."""
    below = wanted.threshold - level
    if below < 0:
        # Of the cells without a peak, as many count as if each were as coarse as it may be.
        return 1.0 if peak else min(1.0, slack / wanted.spacing)
    if peak and below < wanted.depth:
        return min(1.0, (_GRAINS * wanted.grain + _CELLS * slack) / (below + 1e-30))
    return 0.0


@inlined
def _among_regions(regions: Floats, multipliers: Floats, block: Floats) -> tuple[float, bool, int, float]:
    """The most that regions add in a block, whether it touches an edge, and where one crosses it."""
    bonus, touches, axis, place = 0.0, False, -1, 0.0
    for r in range(len(multipliers)):
        meets = overlaps = whole = True
        for t in range(2):
            meets &= regions[r, 0, t] <= block[_X1 + t] and block[_X0 + t] <= regions[r, 1, t]
            overlaps &= regions[r, 0, t] < block[_X1 + t] and block[_X0 + t] < regions[r, 1, t]
        for t in range(2 * meets):
            for side in range(2):
                edge = regions[r, side, t]
                touches |= block[_X0 + t] <= edge <= block[_X1 + t]
                if overlaps and block[_X0 + t] < edge < block[_X1 + t]:
                    whole, axis, place = False, t, edge
        bonus += overlaps * (multipliers[r] if whole else max(multipliers[r], 0.0))
    return bonus, touches, axis, place


@inlined
def _split_if_needed(gain: Gain, blocks: Floats, spans: Ints, top: int) -> tuple[bool, bool, bool, float]:
    """Halve the top block along a region's edge, or if it is long.

    Returns whether it did; whether an edge still crosses the block, or touches it; and what regions add.
    """
    block = blocks[top]
    wide, high = block[_X1] - block[_X0], block[_Y1] - block[_Y0]
    bonus, touches, axis, edge = _among_regions(gain.regions, gain.multipliers, block)
    # Both parts of a split block read all of its list, so an edge waits until that is short.
    crossed = axis >= 0 and spans[top, _END] - spans[top, _BEGIN] > _SHORT_LIST and wide * gain.unit > 0.1
    axis = -1 if crossed else axis
    # Cells are to be about square, unless the block is so thin that one row of them will do.
    if axis < 0 and max(wide, high) > max(2 * min(wide, high), 0.5 / gain.unit):
        axis = 0 if wide > high else 1
        edge = 0.5 * (block[_X0 + axis] + block[_X1 + axis])
    splits = axis >= 0 and top + 2 < _MAX_BLOCKS
    if splits:
        for column in range(10):
            blocks[top + 1, column] = block[column]
        for column in range(4):
            spans[top + 1, column] = spans[top, column]
        block[_X1 + axis] = blocks[top + 1, _X0 + axis] = edge
    return splits, crossed, touches, bonus


@inlined
def _inherit(lists: Ints, begin: int, middle: int, start: int, bit: int) -> tuple[int, Any, Any]:
    """Append the entries that a parent left to one cell. Returns where they start, their cuts do, and end."""
    end = first_cut = np.uint64(start)
    for part in range(2):
        first_cut = end
        for q in range(np.uint64(middle if part else begin), np.uint64(start if part else middle)):
            lists[end] = lists[q]
            end += np.uint64((lists[q] >> bit) & 1)
    return start, np.int64(first_cut), np.int64(end)


@inlined
def _survey(gain: Gain, block: Floats, lists: Ints, listed: Any, touches: bool, table: Singles) -> None:
    """Write a block's results, but for what regions add. Each entry learns where it is undecided."""
    points, unit, (start, first_cut, end) = gain.points, gain.unit, listed
    x, y = 0.5 * (block[_X0] + block[_X1]), 0.5 * (block[_Y0] + block[_Y1])
    hx, hy = (block[_X1] - block[_X0]) * unit / 8, (block[_Y1] - block[_Y0]) * unit / 8
    radius, plain = np.sqrt(hx * hx + hy * hy), len(points) - 3 * len(gain.prices)
    xs, ys = load(table, 1, 0) * hx, load(table, 1, 1) * hy
    ux, uy = xs + (x - block[_ORIGIN_X]) * unit, ys + (y - block[_ORIGIN_Y]) * unit
    settled, px, py = block[_WEIGHT], block[_PULL_X], block[_PULL_Y]
    # Sums over what each cell's middle takes, over what all of the cell takes, and the weight in reach.
    weight = in_weight = reach = xs * 0.0 + settled
    pull_x = in_x = px - ux * settled
    pull_y = in_y = py - uy * settled
    value = in_value = ux * (pull_x + px) + uy * (pull_y + py) + block[_VALUE]
    flips, cells = xs * 0.0, (x, y, unit, xs, ys, radius)
    for q in range(np.uint64(start), np.uint64(first_cut)):
        point = lists[q] >> SINGLES
        dx, dy, term, change = _meet(points, np.uint64(point), cells)
        w = points[np.uint64(point), 1]
        taken, held = where_positive(term, w), where_positive(term - change, w)
        near = where_positive(term + change, w)
        weight, in_weight, reach = weight + taken, in_weight + held, reach + near
        value, in_value = value + taken * term, in_value + held * term
        pull_x, pull_y = pull_x + taken * dx, pull_y + taken * dy
        in_x, in_y = in_x + held * dx, in_y + held * dy
        flips = flips + (near - held) * change
        lists[q] = (point << SINGLES) + positive_bits(near - held)
    for q in range(np.uint64(first_cut), np.uint64(end)):
        c = (lists[q] >> SINGLES) - plain
        first, price = plain + 3 * c, gain.prices[c]
        worth, taken, dx, dy, near, undecided, change = _meet_cut(points, first, price, cells)
        fixed = 1.0 - where_positive(undecided, 1.0)
        weight, in_weight, reach = weight + taken, in_weight + fixed * taken, reach + near
        value, in_value = value + worth, in_value + fixed * worth
        pull_x, pull_y, in_x, in_y = pull_x + dx, pull_y + dy, in_x + fixed * dx, in_y + fixed * dy
        flips = flips + (1.0 - fixed) * near * change
        lists[q] = ((plain + c) << SINGLES) + positive_bits(undecided)

    slack, lean = reach * (radius * radius), xs * 0.0
    if touches:
        # The best centre may lie on the region's edge, where the gain still slopes.
        slack = slack + flips * _EDGE
        lean = larger(pull_x, 0.0 - pull_x) * (2 * hx) + larger(pull_y, 0.0 - pull_y) * (2 * hy)
    results = value, weight, pull_x, pull_y, in_value, in_weight, in_x, in_y, slack, value + slack + lean
    for row, lanes in enumerate(results):
        store(table, 0, row, lanes)


@inlined
def _cell(corners: Any, lane: int) -> tuple[float, float, float, float]:
    """The corners of one of a block's cells. The last ones end exactly where it does."""
    (x0, y0, x1, y1), column, row = corners, lane % 4, lane // 4
    right = x1 if column == 3 else x0 + (x1 - x0) * (0.25 * column + 0.25)
    high = y1 if row == 3 else y0 + (y1 - y0) * (0.25 * row + 0.25)
    return x0 + (x1 - x0) * (0.25 * column), y0 + (y1 - y0) * (0.25 * row), right, high


@inlined
def _push(cell: Any, listed: Any, table: Singles, lane: int, block: Floats, span: Ints) -> None:
    """Make a cell a block."""
    block[_X0], block[_Y0], block[_X1], block[_Y1] = cell
    block[_ORIGIN_X], block[_ORIGIN_Y] = 0.5 * (cell[0] + cell[2]), 0.5 * (cell[1] + cell[3])
    for column in range(4):
        block[_VALUE + column] = table[0, _SETTLED + column, lane]
    (span[_BEGIN], span[_MIDDLE], span[_END]), span[_BIT] = listed, lane


@inlined
def _report(centre: Any, chance: float, found: Floats, tally: Any) -> tuple[int, float, float]:
    """The `tally` is the count in `found`, the share of centres that it still takes, and how much it is owed.

    When it is full, every other centre goes.
    """
    count, rate, owed = tally[0], tally[1], tally[2] + tally[1] * chance
    if centre[2] > found[0, 2]:
        found[0, 0], found[0, 1], found[0, 2] = centre
    if owed < 1:
        return count, rate, owed
    found[count, 0], found[count, 1], found[count, 2] = centre
    if count + 1 < len(found):
        return count + 1, rate, owed - 1
    for j in range(1, len(found) // 2):
        for column in range(3):
            found[j, column] = found[2 * j, column]
    return len(found) // 2, rate / 2, owed - 1


@kernel(fastmath=True, error_model="numpy")
def scout_box(gain: Gain, wanted: Wanted, root: Floats, found: Floats, halt: Ints) -> int:
    """Write rows (x, y, gain) for the wanted centres in the box `root`, the best first. Returns their count.

    A block is 4 x 4 cells. A peak of weight W gains at most W r² more than a centre at distance r, so most
    cells hide none. The others become blocks, until W r² is as small as is wanted.
    """
    plain, entries = len(gain.points) - 3 * len(gain.prices), len(gain.points) - 2 * len(gain.prices)
    blocks, spans = np.empty((_MAX_BLOCKS, 10)), np.empty((_MAX_BLOCKS, 4), np.int64)
    # An entry is a point or a cut, above 16 bits that mark the cells which leave it undecided.
    lists = np.empty(8 * entries + 1024, np.int64)
    # The first half takes each cell's results, and the second has its place in the block.
    table = np.empty((2, 10, SINGLES), np.float32)
    for lane in range(SINGLES):
        table[1, 0, lane], table[1, 1, lane] = 2 * (lane % 4) - 3, 2 * (lane // 4) - 3
    for i in range(entries):
        lists[i] = (i << SINGLES) + 1
    for column in range(10):
        blocks[0, column] = root[column // 2 % 2, column % 2] if column < _VALUE else 0.0
    spans[0, _BEGIN], spans[0, _MIDDLE], spans[0, _END], spans[0, _BIT] = 0, plain, entries, 0
    found[0, 2], top, tally, unit = -1e300, 1, (1, 1.0, 0.0), gain.unit
    while top > 0 and not halt[0]:
        splits, crossed, touches, bonus = _split_if_needed(gain, blocks, spans, top - 1)
        top += 1 if splits else -1
        if splits:
            continue
        begin, middle, start, bit = spans[top]
        lists = with_room(lists, start, start - begin + 1)
        listed = _inherit(lists, begin, middle, start, bit)
        _survey(gain, blocks[top], lists, listed, touches, table)
        corners = blocks[top, _X0], blocks[top, _Y0], blocks[top, _X1], blocks[top, _Y1]
        hx, hy = (corners[2] - corners[0]) * unit / 8, (corners[3] - corners[1]) * unit / 8
        above, masses = load(table, 0, _BOUND) + bonus - wanted.threshold, load(table, 0, _MASS)
        xs, ys = load(table, 0, _SLOPE_X), load(table, 0, _SLOPE_Y)
        peaks = positive_bits(smaller(masses * hx - larger(xs, 0.0 - xs), masses * hy - larger(ys, 0.0 - ys)))
        hopeful = positive_bits(above)
        looked_at = hopeful | (peaks & positive_bits(above + wanted.depth))
        for lane in range(SINGLES if looked_at else 0):
            if not (looked_at >> lane) & 1:
                continue
            left, low, right, high = cell = _cell(corners, lane)
            mass, slack = table[0, _MASS, lane] + 1e-30, table[0, _SLACK, lane]
            px, py = table[0, _SLOPE_X, lane], table[0, _SLOPE_Y, lane]
            sx = min(max(px / mass, -0.999 * hx), 0.999 * hx)
            sy = min(max(py / mass, -0.999 * hy), 0.999 * hy)
            level = table[0, _GAIN, lane] + sx * (2 * px - mass * sx) + sy * (2 * py - mass * sy) + bonus
            decides = max(found[0, 2], level) < wanted.closing < table[0, _BOUND, lane] + bonus
            coarse = crossed or slack > max(wanted.spacing, _COARSENESS * (level - wanted.threshold))
            coarse |= decides and slack > wanted.tolerance
            if (hopeful >> lane) & 1 and coarse and top < _MAX_BLOCKS and left < right and low < high:
                _push(cell, listed, table, lane, blocks[top], spans[top])
                top += 1
            elif not crossed:
                centre = 0.5 * (left + right) + sx / unit, 0.5 * (low + high) + sy / unit, level
                tally = _report(centre, _chance((peaks >> lane) & 1 == 1, level, slack, wanted), found, tally)
    return tally[0] if found[0, 2] > -1e300 else 0

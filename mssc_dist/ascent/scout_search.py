"""The scout's search for peaks of the gain, on 16 cells at a time in single precision. It is no bound."""

from typing import Any

import numpy as np

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import kernel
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


@kernel(fastmath=True, error_model="numpy")
def _chance(peak: bool, below: float, slack: float, spacing: float, depth: float, grain: float) -> float:
    """With what chance a cell is reported, whose best centre lies this far below the threshold."""
    if below < 0:
        # Of the cells without a peak, as many count as if each were as coarse as it may be.
        return 1.0 if peak else min(1.0, slack / spacing)
    return min(1.0, (_GRAINS * grain + _CELLS * slack) / (below + 1e-30)) if peak and below < depth else 0.0


@kernel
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


@kernel(fastmath=True, error_model="numpy")
def scout_box(
    points: Floats,
    prices: Floats,
    regions: Floats,
    multipliers: Floats,
    root: Floats,
    unit: float,
    threshold: float,
    spacing: float,
    tolerance: float,
    closing: float,
    depth: float,
    grain: float,
    found: Floats,
    halt: Ints,
) -> int:
    """Write rows (x, y, gain) for centres above the threshold, and for peaks up to `depth` below it.

    Rows of `points` are (λ, w, √λ, x, y), with the three points of each cut last. A block is 4 x 4 cells.
    A peak of weight W gains at most W r² more than a centre at distance r, so most cells hide none. The
    others become blocks, until W r² is within `spacing`, or within `tolerance` where they may pass `closing`.
    The best centre comes first. Returns the count.
    """
    plain = len(points) - 3 * len(prices)
    listed = plain + len(prices)
    blocks, spans = np.empty((_MAX_BLOCKS, 10)), np.empty((_MAX_BLOCKS, 4), np.int64)
    # An entry is a point or a cut, above 16 bits that mark the cells which leave it undecided.
    lists = np.empty(8 * listed + 1024, np.int64)
    # The first half takes each cell's results, and the second has its place in the block.
    table = np.empty((2, 10, SINGLES), np.float32)
    for lane in range(SINGLES):
        table[1, 0, lane], table[1, 1, lane] = 2 * (lane % 4) - 3, 2 * (lane // 4) - 3
    for i in range(listed):
        lists[i] = (i << SINGLES) + 1
    for column in range(10):
        blocks[0, column] = root[column // 2 % 2, column % 2] if column < _VALUE else 0.0
    spans[0, _BEGIN], spans[0, _MIDDLE], spans[0, _END], spans[0, _BIT] = 0, plain, listed, 0
    found[0, 2] = -1e300
    top, count, rate, owed = 1, 1, 1.0, 0.0
    while top > 0 and not halt[0]:
        top -= 1
        x0, y0, x1, y1 = blocks[top, _X0], blocks[top, _Y0], blocks[top, _X1], blocks[top, _Y1]
        x, y = 0.5 * (x0 + x1), 0.5 * (y0 + y1)
        bonus, touches, axis, edge = 0.0, False, -1, 0.0
        if len(multipliers):
            bonus, touches, axis, edge = _among_regions(regions, multipliers, blocks[top])
        # Both parts of a split block read all of its list, so an edge waits until that is short.
        crossed = axis >= 0 and spans[top, _END] - spans[top, _BEGIN] > _SHORT_LIST and (x1 - x0) * unit > 0.1
        axis = -1 if crossed else axis
        # Cells are to be about square, unless the block is so thin that one row of them will do.
        if axis < 0 and max(x1 - x0, y1 - y0) > max(2 * min(x1 - x0, y1 - y0), 0.5 / unit):
            axis, edge = (0, x) if x1 - x0 > y1 - y0 else (1, y)
        if axis >= 0 and top + 2 < _MAX_BLOCKS:
            for column in range(10):
                blocks[top + 1, column] = blocks[top, column]
            for column in range(4):
                spans[top + 1, column] = spans[top, column]
            blocks[top, _X1 + axis] = blocks[top + 1, _X0 + axis] = edge
            top += 2
            continue

        begin, middle, start, bit = spans[top]
        if 2 * start - begin >= len(lists):
            longer = np.empty(2 * len(lists), np.int64)
            for q in range(start):
                longer[q] = lists[q]
            lists = longer
        end = first_cut = np.uint64(start)
        for part in range(2):
            first_cut = end
            for q in range(np.uint64(middle if part else begin), np.uint64(start if part else middle)):
                lists[end] = lists[q]
                end += np.uint64((lists[q] >> bit) & 1)

        hx, hy = (x1 - x0) * unit / 8, (y1 - y0) * unit / 8
        radius = np.sqrt(hx * hx + hy * hy)
        xs, ys = load(table, 1, 0) * hx, load(table, 1, 1) * hy
        ux, uy = xs + (x - blocks[top, _ORIGIN_X]) * unit, ys + (y - blocks[top, _ORIGIN_Y]) * unit
        settled, px, py = blocks[top, _WEIGHT], blocks[top, _PULL_X], blocks[top, _PULL_Y]
        # Sums over what each cell's middle takes, over what all of the cell takes, and the weight in reach.
        weight = in_weight = reach = xs * 0.0 + settled
        pull_x = in_x = px - ux * settled
        pull_y = in_y = py - uy * settled
        value = in_value = ux * (pull_x + px) + uy * (pull_y + py) + blocks[top, _VALUE]
        flips, cells = xs * 0.0, (x, y, unit, xs, ys, radius)
        for q in range(np.uint64(start), first_cut):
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
        for q in range(first_cut, end):
            c = (lists[q] >> SINGLES) - plain
            gain, taken, dx, dy, near, undecided, change = _meet_cut(points, plain + 3 * c, prices[c], cells)
            fixed = 1.0 - where_positive(undecided, 1.0)
            weight, in_weight, reach = weight + taken, in_weight + fixed * taken, reach + near
            value, in_value = value + gain, in_value + fixed * gain
            pull_x, pull_y, in_x, in_y = pull_x + dx, pull_y + dy, in_x + fixed * dx, in_y + fixed * dy
            flips = flips + (1.0 - fixed) * near * change
            lists[q] = ((plain + c) << SINGLES) + positive_bits(undecided)

        slack = reach * (radius * radius)
        steep_x, steep_y = larger(pull_x, 0.0 - pull_x), larger(pull_y, 0.0 - pull_y)
        bound = value + slack + bonus
        if touches:
            # The best centre may lie on the region's edge, where the gain still slopes.
            slack = slack + flips * _EDGE
            bound = bound + flips * _EDGE + steep_x * (2 * hx) + steep_y * (2 * hy)
        results = value, weight, pull_x, pull_y, in_value, in_weight, in_x, in_y, slack, bound
        for row, lanes in enumerate(results):
            store(table, 0, row, lanes)
        hopeful = positive_bits(bound - threshold)
        centred = smaller(weight * hx - steep_x, weight * hy - steep_y)
        wanted = hopeful | (positive_bits(centred) & positive_bits(bound - (threshold - depth)))
        for lane in range(SINGLES if wanted else 0):
            if not (wanted >> lane) & 1:
                continue
            column, row = lane % 4, lane // 4
            left, low = x0 + (x1 - x0) * (0.25 * column), y0 + (y1 - y0) * (0.25 * row)
            right = x1 if column == 3 else x0 + (x1 - x0) * (0.25 * column + 0.25)
            high = y1 if row == 3 else y0 + (y1 - y0) * (0.25 * row + 0.25)
            mass, loose = table[0, 1, lane] + 1e-30, table[0, 8, lane]
            px, py = table[0, 2, lane], table[0, 3, lane]
            sx = min(max(px / mass, -0.999 * hx), 0.999 * hx)
            sy = min(max(py / mass, -0.999 * hy), 0.999 * hy)
            level = table[0, 0, lane] + sx * (2 * px - mass * sx) + sy * (2 * py - mass * sy) + bonus
            coarse = crossed or loose > max(spacing, _COARSENESS * (level - threshold))
            coarse |= loose > tolerance and max(found[0, 2], level) < closing < table[0, 9, lane]
            if (hopeful >> lane) & 1 and coarse and top < _MAX_BLOCKS and left < right and low < high:
                blocks[top, _X0], blocks[top, _X1] = left, right
                blocks[top, _Y0], blocks[top, _Y1] = low, high
                blocks[top, _ORIGIN_X], blocks[top, _ORIGIN_Y] = 0.5 * (left + right), 0.5 * (low + high)
                for column in range(4):
                    blocks[top, _VALUE + column] = table[0, 4 + column, lane]
                spans[top, _BEGIN], spans[top, _MIDDLE], spans[top, _END] = start, first_cut, end
                spans[top, _BIT] = lane
                top += 1
                continue
            if crossed:
                continue
            peak = abs(px) < mass * hx and abs(py) < mass * hy
            owed += rate * _chance(peak, threshold - level, loose, spacing, depth, grain)
            cx, cy = 0.5 * (left + right) + sx / unit, 0.5 * (low + high) + sy / unit
            if level > found[0, 2]:
                found[0, 0], found[0, 1], found[0, 2] = cx, cy, level
            if owed >= 1:
                found[count, 0], found[count, 1], found[count, 2] = cx, cy, level
                owed, count = owed - 1, count + 1
                if count == len(found):
                    rate, count = rate / 2, count // 2
                    for j in range(1, count):
                        for column in range(3):
                            found[j, column] = found[2 * j, column]
    return count if found[0, 2] > -1e300 else 0

"""Boxes that hold the best centre, until none is left. docs/certificates.md has the inequalities."""

import math

import numpy as np

from mssc_dist.proof.quick.corners.table import (
    HELD_GAIN,
    HELD_PULL,
    HELD_WEIGHT,
    Table,
    best_set,
    move_held,
    sifted,
    spread_along,
    terms_at,
)
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import inner, kernel
from mssc_dist.support.lanes import DOUBLES

# A box is halved so often before its items are sifted again.
_HALVINGS = 4
_ULP = 2.0**-52


@inner
def _probe(box: Floats, walls: Floats, axis: int) -> tuple[float, float]:
    """Where a box is probed on this axis, and its reach from there: infinite between two walls."""
    low, high = box[0, axis], box[1, axis]
    below, above = low == walls[0, axis], high == walls[1, axis]
    at = low if below else high if above else 0.5 * (low + high)
    return at, math.inf if below and above and low < high else max(high - at, at - low) * (1 + 4 * _ULP)


@inner
def _widest(box: Floats, walls: Floats) -> tuple[int, float]:
    """The axis that reaches farthest and where to halve it, or -1 if it has run out of digits."""
    axis, farthest = 0, 0.0
    for other in range(box.shape[1]):
        if _probe(box, walls, other)[1] > farthest:
            axis, farthest = other, _probe(box, walls, other)[1]
    edge = 0.5 * (box[0, axis] + box[1, axis])
    return axis if box[0, axis] < edge < box[1, axis] else -1, edge


@inner
def _held_gain(held: Floats, lift: float, slope: float, axis: int) -> float:
    return float(held[HELD_GAIN] + lift * held[HELD_WEIGHT] + slope * held[HELD_PULL + axis])


@kernel(error_model="numpy")
def bound_gain(
    table: Table, conflicts: Ints, cell: Floats, walls: Floats, threshold: float, error: float, stop: Bools
) -> float:
    """`threshold` if no gain in `cell` (2, d) exceeds it, or else a larger bound. Infinite once stopped.

    `walls` (2, d) holds those sides of the cell that the best centre may lean on, and NaN for the others.
    """
    wanted, d, stack = threshold, cell.shape[1], [(table, cell.copy(), math.inf)]
    terms = np.empty((2 + _HALVINGS, 1, table.tiles + 4, DOUBLES))
    boxes, helds = np.empty((1 + _HALVINGS, 2, d)), np.empty((1 + _HALVINGS, len(table.held)))
    probe, reach = np.empty(d), np.empty(d)
    while stack and not stop[0]:
        table, box, listed_at = stack.pop()
        square = 0.0
        for axis in range(d):
            probe[axis], reach[axis] = _probe(box, walls, axis)
            square += reach[axis] ** 2
        axis, edge = _widest(box, walls)
        if square == math.inf and axis >= 0:
            for side in range(2):
                stack.append((table, box.copy(), listed_at))
                stack[-1][1][side, axis] = edge
            continue
        if square < 0.25 * listed_at:
            middle, half = np.empty(d), np.empty(d)
            for t in range(d):
                middle[t] = 0.5 * (box[0, t] + box[1, t])
                half[t] = max(box[1, t] - middle[t], middle[t] - box[0, t]) * (1 + 4 * _ULP)
            table, listed_at = sifted(table, middle, half), square
        if table.tiles > terms.shape[2]:
            terms = np.empty((2 + _HALVINGS, 1, table.tiles, DOUBLES))
        weight, size = terms_at(table, probe, terms[-1])
        move_held(table, probe, helds[0])
        margin = error * (size + 4 * weight * square)
        gain = best_set(table, conflicts, terms[-1], (0.0, 0.0, 0, probe[0]), terms[0]) + helds[0, HELD_GAIN]
        bound = best_set(table, conflicts, terms[-1], (square, 0.0, 0, probe[0]), terms[0])
        bound += _held_gain(helds[0], square, 0.0, 0) + margin
        if not bound < math.inf:
            return math.inf
        if gain - margin > threshold:
            # The claim fails. What follows only has to show by about how much.
            threshold = gain + 0.5 * (gain - wanted)
        if bound <= threshold:
            continue
        # The margin falls with the box, until the items' own λ make up most of it.
        if axis < 0 or (bound - gain < 1.1 * margin and 100 * weight * square < size):
            threshold = bound
            continue
        levels = (
            threshold,
            bound - threshold,
            gain,
            margin,
            error * (math.sqrt(weight) * math.sqrt(size)),
            weight,
        )
        left = _narrow(table, conflicts, terms, helds[0], box, walls, probe, reach, levels, boxes[0])
        if left < 0.7 * square:
            if left >= 0:
                stack.append((table, boxes[0].copy(), listed_at))
            continue

        # Each part's terms come from its parent's, so testing the parts of parts costs little.
        _copy(box, boxes[0])
        depth, path = 1, 0
        while depth > 0:
            part = _halve(table, conflicts, terms, helds, boxes, walls, depth, path >> depth & 1, square)
            if not part + margin <= threshold:
                if depth < _HALVINGS and _widest(boxes[depth], walls)[0] >= 0:
                    depth += 1
                    path &= ~(1 << depth)
                    continue
                stack.append((table, boxes[depth].copy(), listed_at))
            while depth > 0 and path >> depth & 1:
                depth -= 1
            path |= 1 << depth
    return math.inf if stop[0] else threshold


@inner
def _copy(box: Floats, target: Floats) -> None:
    for axis in range(box.shape[1]):
        target[0, axis], target[1, axis] = box[0, axis], box[1, axis]


@inner
def _halve(
    table: Table,
    conflicts: Ints,
    terms: Floats,
    helds: Floats,
    boxes: Floats,
    walls: Floats,
    depth: int,
    side: int,
    square: float,
) -> float:
    """Make one half of the box above this depth. Returns its bound. Terms include the squared reach."""
    axis, edge = _widest(boxes[depth - 1], walls)
    _copy(boxes[depth - 1], boxes[depth])
    boxes[depth, side, axis] = edge
    (before, wide), (at, narrow) = _probe(boxes[depth - 1], walls, axis), _probe(boxes[depth], walls, axis)
    step, above, held = at - before, helds[depth - 1], helds[depth]
    lift = narrow * narrow - wide * wide - step * step
    for row in range(len(held)):
        held[row] = above[row]
    held[HELD_GAIN] = _held_gain(above, lift + square * (depth == 1), 2 * step, axis)
    held[HELD_PULL + axis] -= held[HELD_WEIGHT] * step
    return (
        best_set(table, conflicts, terms[depth - 1], (lift, 2 * step, axis, before), terms[depth])
        + held[HELD_GAIN]
    )


@inner
def _narrow(
    table: Table,
    conflicts: Ints,
    terms: Floats,
    held: Floats,
    box: Floats,
    walls: Floats,
    probe: Floats,
    reach: Floats,
    levels: tuple[float, ...],
    out: Floats,
) -> float:
    """Set `out` to the part of the box where a set above the threshold can have its centre.

    Returns its squared reach, or -1 if it is empty. `terms[0]` is lifted by the box's squared reach.
    """
    threshold, excess, gain, margin, tilt_margin, heaviest = levels
    square = left = lightest = 0.0
    for axis in range(len(probe)):
        square += reach[axis] ** 2
    _copy(box, out)
    for axis in range(len(probe)):
        at, low, high = probe[axis], box[0, axis], box[1, axis]
        listed, first, second = (0.0, 0.0, 0.0)
        if gain > 0 and 8 * len(probe) * reach[axis] ** 2 > square:
            listed, first, second = spread_along(table, terms[-1], axis, at)
        weight, variance = (
            listed + held[HELD_WEIGHT],
            max(second * listed - first**2, 0.0) / max(listed**2, 1e-300),
        )
        if not (weight > 0 and gain > 0 and 8 * len(probe) * reach[axis] ** 2 > square):
            left += reach[axis] ** 2
            continue
        # Nothing relies on these guesses: where the centroid lies, and how far it can stray.
        shift, yields = (
            (first + held[HELD_PULL + axis]) / weight,
            1.2 * (variance + reach[axis] ** 2) * weight / gain,
        )
        stray, pivot = math.sqrt(yields * excess / weight), min(max(shift, low - at), high - at)
        slope = 2 * max(stray, abs(shift - pivot)) / yields
        if (
            min(high - at, shift + stray) - max(low - at, shift - stray) < 0.8 * (high - low)
            and 0 < slope < 1e100
        ):
            if lightest == 0:
                drop = math.sqrt(3.3 * excess * gain) / weight
                light = best_set(table, conflicts, terms[0], (-drop, 0.0, 0, probe[0]), terms[1])
                light += _held_gain(held, square - drop, 0.0, 0) + margin
                lightest = (threshold - light) / drop - 1e-7 * heaviest or -1.0
            for side in range(2):
                tilt = slope if side else -slope
                surplus = best_set(table, conflicts, terms[0], (-tilt * pivot, tilt, axis, at), terms[1])
                surplus += _held_gain(held, square - tilt * pivot, tilt, axis) - threshold
                surplus += margin + slope * (tilt_margin + 1e-7 * heaviest * abs(pivot))
                if surplus <= 0 or (surplus > 0 and lightest > 0):
                    way = pivot + (max(surplus, 0.0) / tilt / lightest if surplus > 0 else 0.0)
                    end = at + way + math.copysign(4 * _ULP * (abs(at) + abs(way) + reach[axis]), tilt)
                    # A centroid beyond a wall has its centre on the wall.
                    if (end < low and side and low != walls[0, axis]) or (
                        end > high and not side and high != walls[1, axis]
                    ):
                        return -1.0
                    out[side, axis] = min(max(end, low), high)
            if out[0, axis] > out[1, axis]:
                return -1.0
        left += _probe(out, walls, axis)[1] ** 2
    return left

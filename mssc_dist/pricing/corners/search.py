"""Branch and bound on boxes, depth first. It can be stopped after any amount of work, and taken up again."""

from typing import NamedTuple

import numpy as np

from mssc_dist.pricing.corners import shortlist
from mssc_dist.pricing.corners.box import (
    BONUS,
    LIST,
    LISTED_AT,
    SIDES,
    TESTED,
    choose_axes,
    divide,
    locate,
    make_part,
)
from mssc_dist.pricing.corners.probes import (
    PROBE,
    REACH,
    SHIFT,
    Seen,
    Sight,
    bound_parts,
    lifted,
    look,
    narrow,
    plan_tilts,
    sight_for,
)
from mssc_dist.pricing.corners.rivals import Rivals
from mssc_dist.pricing.corners.shortlist import Listed, Shortlists, listed_at, shorten
from mssc_dist.pricing.slices import BEST, BOUND, CEILING, FLOOR, SPACING, THRESHOLD, TOLERANCE, WORK
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel

# After the usual state: the relative error of a sum, and the share of a box's squared reach that is counted
# on. With a share below 1 the search is a scout, and its ceiling is worthless.
_ROUNDING, _REACH_SHARE = WORK + 1, WORK + 2
# A box this far above the floor may be this coarse: its centre is wanted, its exact gain is not.
_COARSENESS = 0.3
# A list is shortened again when the squared reach has fallen to this share, and kept if it has.
_RELIST, _SHORTER, _SHORT = 0.2, 0.8, 48
_STACK = 4000


class Workspace(NamedTuple):
    """All that one thread writes to."""

    lists: Shortlists
    sight: Sight
    stack: Floats
    found: Floats  # rows (gain, weight, centre)
    vectors: Floats
    slots: Ints
    pieces: Floats
    plan: Floats
    bounds: Floats


def workspace(n: int, d: int, ends: int, centres: int) -> Workspace:
    return Workspace(
        shortlist.room_for(n, d, ends),
        sight_for(n, d),
        np.empty((_STACK, SIDES + 3 * d)),
        np.empty((centres, 2 + d)),
        np.empty((3, d)),
        np.empty(4, np.int64),
        np.zeros((2, 4, 2, 3)),
        np.empty((2, 4, 3)),
        np.empty((4, 4)),
    )


@kernel(_nrt=False, error_model="numpy")
def search_boxes(
    rule: Rivals, boxes: Floats, state: Floats, budget: float, space: Workspace, halt: Ints
) -> tuple[int, int, int]:
    """Search `boxes` in turn, from the first list, until the work in nanoseconds passes `budget`.

    Returns how many were begun, how many boxes are left open on the stack, and how many centres were found.
    Outside what is open, no gain exceeds the floor or the ceiling of `state`.
    """
    stack = space.stack
    begun = top = found = 0
    while (top or begun < len(boxes)) and (state[WORK] < budget or not begun) and not halt[0]:
        if top == 0:
            _copy(boxes[begun], stack[0])
            stack[0, LIST], stack[0, LISTED_AT], begun, top = 0, np.inf, begun + 1, 1
        top -= 1
        if not stack[top, BOUND] <= state[FLOOR]:
            top, found = _visit(rule, state, space, top, found)
    return begun, top, found


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for column in range(len(source)):
        target[column] = source[column]


@inlined
def _visit(rule: Rivals, state: Floats, space: Workspace, top: int, found: int) -> tuple[int, int]:
    """Drop, settle, narrow or divide the box at `top`. Returns the new top, and the centres found."""
    sight, box, middle, half = space.sight, space.stack[top], space.vectors[0], space.vectors[1]
    square = locate(box, sight.axes[PROBE], sight.axes[REACH], middle, half)
    listed = _relisted(rule, state, space, box, square)
    effort = 60 + 0.9 * listed.free[2] + 8 * listed.cuts[2] + 15 * len(listed.ends)
    state[WORK] += (4 + len(middle)) * effort
    seen = look(sight, listed, rule)
    margin = state[_ROUNDING] * (seen.size + seen.listed * square + abs(box[BONUS]))
    if margin > 0.1 * state[TOLERANCE]:
        # Far points that stay on the list would blur the bound.
        box[LISTED_AT] = -abs(box[LISTED_AT])
    if not box[TESTED]:
        box[BOUND] = min(box[BOUND], lifted(sight, seen, listed, rule, square) + margin + box[BONUS])
    gain = _best_centre(sight, seen, box, middle)
    record, settled = gain > state[BEST], _settles(state, box[BOUND], gain, margin)
    if gain > state[THRESHOLD] and (record or settled):
        found = _report(space.found, found, gain, seen.weight, middle, state)
    if box[BOUND] <= state[FLOOR]:
        return top, found

    floor, excess, narrower = state[FLOOR] - box[BONUS], box[BOUND] - state[FLOOR], space.stack[top + 1]
    tilts = 0 if settled else plan_tilts(sight, seen, box, square, excess)
    if tilts:
        state[WORK] += (1 + tilts) * effort
        _copy(box, narrower)
        if not narrow(sight, seen, listed, rule, narrower, (floor, square, excess, state[_ROUNDING])):
            return top, found
        if locate(narrower, middle, half, space.vectors[2], space.vectors[2]) < 0.9 * square:
            _copy(narrower, box)
            box[TESTED] = False
            return top + 1, found

    rest = choose_axes(box, sight.axes[REACH], space.slots, half)
    if settled or space.slots[0] < 0 or top + 18 > _STACK:
        state[CEILING] = max(state[CEILING], box[BOUND])
        return top, found
    divide(box, sight.axes[PROBE], space.slots, space.pieces, space.plan)
    for part in range(4):
        space.plan[0, part, 0] += rest
    bound_parts(sight, seen, listed, rule, space.slots, space.plan, space.bounds)
    state[WORK] += 8 * effort
    if state[_REACH_SHARE] < 1:
        margin -= (1 - state[_REACH_SHARE]) * _lift_of_a_part(space, seen, rest)
    return _push_parts(space, top, margin, state[FLOOR]), found


@inlined
def _relisted(rule: Rivals, state: Floats, space: Workspace, box: Floats, square: float) -> Listed:
    """The box's list, which is shortened first if that is due."""
    lists, depth, middle = space.lists, int(box[LIST]), space.vectors[0]
    length, urgent = listed_at(lists, depth).length, box[LISTED_AT] < 0
    due = square < _RELIST * abs(box[LISTED_AT]) and (length > _SHORT or urgent)
    if due and shorten(lists, depth, rule, middle, space.vectors[1]):
        kept = listed_at(lists, depth + 1).length
        depth += urgent or kept < _SHORTER * length
        box[LIST], box[LISTED_AT] = depth, square
        state[WORK] += 0.25 * len(middle) * (length + kept)
    return listed_at(lists, depth)


@inlined
def _best_centre(sight: Sight, seen: Seen, box: Floats, centre: Floats) -> float:
    """Put `centre` at the best place in the box for the set that the probe takes. Returns its gain."""
    d, gain = len(centre), seen.gain + box[BONUS]
    for t in range(d):
        at, shift = sight.axes[PROBE, t], sight.axes[SHIFT, t]
        # A cell ends just before its upper wall.
        end = np.nextafter(box[SIDES + d + t], -np.inf) if box[SIDES + 2 * d + t] > 0 else box[SIDES + d + t]
        centre[t] = min(max(at + shift, box[SIDES + t]), end)
        gain += seen.weight * (centre[t] - at) * (2 * shift - (centre[t] - at))
    return float(gain)


@inlined
def _settles(state: Floats, bound: float, gain: float, margin: float) -> bool:
    """Take note of a gain. Returns whether its box, with this bound, need not be divided."""
    state[BEST], slack = max(state[BEST], gain), bound - gain
    if state[SPACING] == np.inf:
        state[FLOOR] = max(state[FLOOR], state[BEST] + state[TOLERANCE])
        return slack <= 3 * margin
    fine = slack <= max(state[SPACING], state[TOLERANCE], _COARSENESS * (gain - state[FLOOR]))
    return slack <= 3 * margin or (fine and bound <= max(state[BEST], state[FLOOR]) + state[TOLERANCE])


@inlined
def _lift_of_a_part(space: Workspace, seen: Seen, square: float) -> float:
    """About what its reach adds to its bound. `square` is that along the axes which were not divided."""
    for slot, axis in enumerate(space.slots):
        if axis >= 0:
            square += space.sight.axes[REACH, axis] ** 2 * (
                1 / 32 if axis == space.slots[slot ^ 1] else 1 / 4
            )
    return min(seen.weight * square, 0.3 * seen.gain)


@inner
def _push_parts(space: Workspace, top: int, margin: float, floor: float) -> int:
    """Replace the box at `top` by those of its parts that pass the floor, with the highest last."""
    stack, pieces, parent = space.stack, space.pieces, space.stack[top + 17]
    _copy(stack[top], parent)
    highest = 0
    for part in range(16):
        highest = (
            part if space.bounds[part >> 2, part & 3] > space.bounds[highest >> 2, highest & 3] else highest
        )
    for turn in range(16):
        first, second = (highest + 1 + turn) >> 2 & 3, (highest + 1 + turn) & 3
        bound = space.bounds[first, second] + margin + parent[BONUS]
        sides = (
            pieces[0, first, 0, 0]
            + pieces[0, first, 1, 0]
            + pieces[1, second, 0, 0]
            + pieces[1, second, 1, 0]
        )
        if not (bound <= floor or np.isnan(sides)):
            _copy(parent, stack[top])
            make_part(stack[top], space.slots, pieces, first, second)
            stack[top, BOUND], stack[top, TESTED] = bound if bound < parent[BOUND] else parent[BOUND], True
            top += 1
    return top


@inner
def _report(found: Floats, count: int, gain: float, weight: float, centre: Floats, state: Floats) -> int:
    """When the table is full, the better of each two stays, and the search goes on more coarsely."""
    if count == len(found):
        count, state[SPACING] = count // 2, 1.5 * state[SPACING]
        for j in range(count):
            _copy(found[2 * j + (found[2 * j + 1, 0] > found[2 * j, 0])], found[j])
    found[count, 0], found[count, 1] = gain, weight
    _copy(centre, found[count, 2:])
    return count + 1

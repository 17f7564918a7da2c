"""Branch and bound on boxes, depth first. It can be stopped after any amount of work, and taken up again."""

from typing import NamedTuple

import numpy as np

from mssc_dist.pricing.corners import shortlist
from mssc_dist.pricing.corners.box import (
    BONUS,
    BOUND,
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
    Sight,
    bound_parts,
    lifted,
    look,
    narrow,
    plan_tilts,
    sight_for,
)
from mssc_dist.pricing.corners.rivals import Rivals
from mssc_dist.pricing.corners.shortlist import Shortlists, listed_at, shorten
from mssc_dist.pricing.pricer import Aim
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel

# The state of a search. A box is dropped below the floor, and a centre is reported above the wanted gain.
# Spacing and tolerance are those of an `Aim`. With a daring below 1 the search is a scout, and its ceiling is
# worthless.
FLOOR, WANTED, SPACING, TOLERANCE, DARING, BEST, CEILING, WORK = range(8)
# A box this far above the floor may be this coarse: its centre is wanted, its exact gain is not.
_COARSENESS = 0.3
# A list is shortened again when the squared reach has fallen to this share, and kept if it has.
_RELIST, _SHORTER, _SHORT = 0.2, 0.8, 48
_STACK = 4000


class Room(NamedTuple):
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


def new_state(aim: Aim, daring: float) -> Floats:
    return np.array([aim.threshold, *aim, daring, -np.inf, -np.inf, 0.0])


def room_for(n: int, d: int, ends: int, centres: int) -> Room:
    return Room(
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
    rule: Rivals,
    boxes: Floats,
    state: Floats,
    rounding: float,
    budget: float,
    room: Room,
    halt: Ints,
) -> tuple[int, int, int]:
    """Search `boxes` in turn, from the first list, until the work in nanoseconds passes `budget`.

    Returns how many were begun, how many boxes are left open on the stack, and how many centres were found.
    Outside what is open, no gain exceeds the floor or the ceiling of `state`.
    """
    stack = room.stack
    begun = top = found = 0
    while (top or begun < len(boxes)) and (state[WORK] < budget or not begun) and not halt[0]:
        if top == 0:
            _copy(boxes[begun], stack[0])
            stack[0, LIST], stack[0, LISTED_AT], begun, top = 0, np.inf, begun + 1, 1
        top -= 1
        if not stack[top, BOUND] <= state[FLOOR]:
            top, found = _visit(rule, state, rounding, room, top, found)
    return begun, top, found


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for column in range(len(source)):
        target[column] = source[column]


@kernel(inline="always")
def _visit(rule: Rivals, state: Floats, rounding: float, room: Room, top: int, found: int) -> tuple[int, int]:
    """Drop, settle, narrow or divide the box at `top`. Returns the new top, and the centres found."""
    lists, sight, box, middle, half = (
        room.lists,
        room.sight,
        room.stack[top],
        room.vectors[0],
        room.vectors[1],
    )
    d, depth = len(middle), int(box[LIST])
    square = locate(box, sight.axes[PROBE], sight.axes[REACH], middle, half)
    length, urgent = listed_at(lists, depth).length, box[LISTED_AT] < 0
    due = square < _RELIST * abs(box[LISTED_AT]) and (length > _SHORT or urgent)
    if due and shorten(lists, depth, rule, middle, half):
        kept = listed_at(lists, depth + 1).length
        depth += urgent or kept < _SHORTER * length
        box[LIST], box[LISTED_AT] = depth, square
        state[WORK] += 0.25 * d * (length + kept)
    listed = listed_at(lists, depth)
    effort = 60 + 0.9 * listed.free[2] + 8 * listed.cuts[2] + 15 * len(listed.ends)
    state[WORK] += (4 + d) * effort

    seen = look(sight, listed, rule)
    margin = rounding * (seen.size + seen.listed * square + abs(box[BONUS]))
    if margin > 0.1 * state[TOLERANCE]:
        # Far points that stay on the list would blur the bound.
        box[LISTED_AT] = -abs(box[LISTED_AT])
    if not box[TESTED]:
        box[BOUND] = min(box[BOUND], lifted(sight, seen, listed, rule, square) + margin + box[BONUS])
    gain = seen.gain + box[BONUS]
    for t in range(d):
        at, shift = sight.axes[PROBE, t], sight.axes[SHIFT, t]
        # A cell ends just before its upper wall.
        end = np.nextafter(box[SIDES + d + t], -np.inf) if box[SIDES + 2 * d + t] > 0 else box[SIDES + d + t]
        middle[t] = min(max(at + shift, box[SIDES + t]), end)
        gain += seen.weight * (middle[t] - at) * (2 * shift - (middle[t] - at))
    record, slack = gain > state[BEST], box[BOUND] - gain
    state[BEST] = max(state[BEST], gain)
    if state[SPACING] == np.inf:
        state[FLOOR] = max(state[FLOOR], state[BEST] + state[TOLERANCE])
    fine = slack <= max(state[SPACING], state[TOLERANCE], _COARSENESS * (gain - state[FLOOR]))
    settled = slack <= 3 * margin or (
        fine and box[BOUND] <= max(state[BEST], state[FLOOR]) + state[TOLERANCE]
    )
    settled &= state[SPACING] < np.inf or slack <= 3 * margin
    if gain > state[WANTED] and (record or settled):
        found = _report(room.found, found, gain, seen.weight, middle, state)
    if box[BOUND] <= state[FLOOR]:
        return top, found

    floor, excess = state[FLOOR] - box[BONUS], box[BOUND] - state[FLOOR]
    tilts = 0 if settled else plan_tilts(sight, seen, box, square, excess)
    if tilts:
        state[WORK] += (1 + tilts) * effort
        _copy(box, room.stack[top + 1])
        if not narrow(sight, seen, listed, rule, room.stack[top + 1], (floor, square, excess, rounding)):
            return top, found
        if locate(room.stack[top + 1], middle, half, room.vectors[2], room.vectors[2]) < 0.9 * square:
            _copy(room.stack[top + 1], box)
            box[TESTED] = False
            return top + 1, found

    rest = choose_axes(box, sight.axes[REACH], room.slots, half)
    if settled or room.slots[0] < 0 or top + 18 > _STACK:
        state[CEILING] = max(state[CEILING], box[BOUND])
        return top, found
    divide(box, sight.axes[PROBE], room.slots, room.pieces, room.plan)
    for part in range(4):
        room.plan[0, part, 0] += rest
    bound_parts(sight, seen, listed, rule, room.slots, room.plan, room.bounds)
    state[WORK] += 8 * effort
    if state[DARING] < 1:
        # A scout's guess: most of what a part's reach adds to its bound is not there.
        reach = rest
        for slot in range(4):
            if room.slots[slot] >= 0:
                twice = room.slots[slot] == room.slots[slot ^ 1]
                reach += sight.axes[REACH, room.slots[slot]] ** 2 * (1 / 32 if twice else 1 / 4)
        margin -= (1 - state[DARING]) * min(seen.weight * reach, 0.3 * seen.gain)
    return _push_parts(room, top, margin, state[FLOOR]), found


@inner
def _push_parts(room: Room, top: int, margin: float, floor: float) -> int:
    """Replace the box at `top` by those of its parts that pass the floor, with the highest last."""
    stack, pieces, parent = room.stack, room.pieces, room.stack[top + 17]
    _copy(stack[top], parent)
    highest = 0
    for part in range(16):
        highest = (
            part if room.bounds[part >> 2, part & 3] > room.bounds[highest >> 2, highest & 3] else highest
        )
    for turn in range(16):
        first, second = (highest + 1 + turn) >> 2 & 3, (highest + 1 + turn) & 3
        bound = room.bounds[first, second] + margin + parent[BONUS]
        sides = (
            pieces[0, first, 0, 0]
            + pieces[0, first, 1, 0]
            + pieces[1, second, 0, 0]
            + pieces[1, second, 1, 0]
        )
        if not (bound <= floor or np.isnan(sides)):
            _copy(parent, stack[top])
            make_part(stack[top], room.slots, pieces, first, second)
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

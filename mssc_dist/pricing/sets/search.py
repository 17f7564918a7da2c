"""Branch and bound over the sets that obey all rules. No fastmath: bounds come from here.

A node has a box of centres, points that the set holds, and points that are open. Each point has a term, and
once the rules are priced, the bound is the sum of those that are positive. The box is halved where its width
is to blame for the bound, and otherwise a point is taken or left. A leaf is one set, whose gain is summed
from its own points alone, so the search is exact at any scale. In many dimensions the terms need no box.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.pricing.sets.rules import (
    EARNED,
    LIFT,
    MASS,
    PAID,
    STAKE,
    TERM,
    TOLL,
    Items,
    Partial,
    admits,
    price_rules,
    release,
    take,
)
from mssc_dist.pricing.sets.terms import CENTRE, STEP, Stack, from_pairs, gaining, over_box, own_gain
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel

# A box is halved if its lift is over this share of its bound's excess, unless so few points are open.
_BLAME, _FEW_OPEN = 0.75, 4
# A node: how many points it holds and has open, a point that it takes or -1, and whether it begins a cell.
_HELD, _OPEN, _TAKES, _FRESH = range(4)


class Found(NamedTuple):
    """Sets, each in a row of `members` that is filled up with n. `keys` give the hashes that are `seen`."""

    members: Ints
    gains: Floats
    keys: Ints
    seen: Ints


class Wanted(NamedTuple):
    """Each cell looks for its own best set above `threshold`, to within `tolerance`, for `patience` nodes.

    A cell is a box whose lift is about `spacing`; or without boxes, the sets with one first point.
    """

    threshold: float
    tolerance: float
    spacing: float
    patience: float
    rounding: float


class Job(NamedTuple):
    """The sets that keep to `ranges` (2, 2) and have their best centres within `walls` (2, d); and arrays."""

    items: Items
    ranges: Floats
    walls: Floats
    wanted: Wanted
    part: Partial
    stack: Stack
    found: Found


@inlined
def _is_enough(part: Partial, ranges: Floats, size: int) -> bool:
    return bool(part.tallies[size, 0] >= ranges[0, 0] and part.tallies[size, 1] >= ranges[1, 0])


@inlined
def _admissible(items: Items, part: Partial, ranges: Floats, size: int, count: int) -> int:
    """Close the points that the set cannot take. Returns how many stay open, or -1 if no set is left."""
    rows, load, q = part.tallies[size, 0], part.tallies[size, 1], 0
    if rows > ranges[0, 1] or load > ranges[1, 1] or part.tallies[size, PAID] == np.inf:
        return -1
    while q < count:
        i = part.open[q]
        if admits(items, part, ranges, size, i):
            rows, load, q = rows + items.amounts[0, i], load + items.amounts[1, i], q + 1
        else:
            count -= 1
            part.open[q], part.open[count] = part.open[count], i
    return count if rows >= ranges[0, 0] and load >= ranges[1, 0] else -1


@inlined
def _bound(job: Job, box: Floats, size: int, count: int) -> tuple[float, float]:
    """A node's bound, and how much of that is lift. The terms are left less their tolls."""
    items, ranges, walls, wanted, part, stack, _ = job
    table, rounding, lift = part.table, wanted.rounding, 0.0
    if len(stack.squares):
        held, mass = from_pairs(items, part, ranges, size, count, stack, rounding)
    else:
        held, mass, lift = over_box(items, part, size, count, box, walls, stack.places)
    given, charged = price_rules(items, part, ranges, size, count)
    added = lifted = 0.0
    for i in part.open[:count]:
        left = table[TERM, i] = table[TERM, i] - table[TOLL, i] + rounding * table[MASS, i]
        if not left <= 0:
            added, lifted = added + left, lifted + table[LIFT, i]
    return held + given + added + rounding * (mass + charged), lift + lifted


@inner
def _weigh(items: Items, part: Partial, size: int, walls: Floats, places: Floats) -> tuple[float, float]:
    """The gain of the held points with their centre within the `walls`, and its magnitude."""
    if size == 0:
        return 0.0, 0.0
    gain, mass, weight = own_gain(items, part, size, places)
    outside = part.tallies[size, PAID]
    for t in range(places.shape[1]):
        origin, mean = places[CENTRE, t], places[STEP, t]
        outside += weight * max(walls[0, t] - origin - mean, mean - (walls[1, t] - origin), 0.0) ** 2
    return gain - outside + part.tallies[size, EARNED], mass + outside + part.tallies[size, EARNED]


@inner
def _rounded(items: Items, part: Partial, ranges: Floats, size: int, count: int) -> int:
    """Take the points that the relaxation takes, and then its ties, as far as they fit. Returns the size."""
    for turn in range(2):
        for q in range(count):
            i = part.open[q]
            left, tie = part.table[TERM, i], 1e-9 * part.table[MASS, i]
            if (abs(left) <= tie if turn else left > tie) and admits(items, part, ranges, size, i):
                take(items, part, size, i)
                size += 1
    return size


@inner
def _record(part: Partial, size: int, gain: float, found: Found, count: int) -> int:
    """Add the held set unless it is known. Once the output is full, the last row is for the best set."""
    key, full = 1, count == len(found.gains)
    for q in range(size):
        key += found.keys[part.held[q]]
    slot, row = key % len(found.seen), count - full
    if found.seen[slot] == key or (full and gain <= found.gains[row]):
        return count
    found.seen[slot], found.gains[row] = key, gain
    for q in range(found.members.shape[1]):
        found.members[row, q] = part.held[q] if q < size else len(found.keys)
    return row + 1


@inlined
def _fix(items: Items, part: Partial, size: int, count: int, excess: float) -> tuple[int, int]:
    """Settle each point that would lose the whole `excess` on its other side."""
    for q in range(count - 1, -1, -1):
        i = part.open[q]
        if abs(part.table[TERM, i]) * (1 - 1e-9) >= excess:
            count -= 1
            part.open[q], part.open[count] = part.open[count], i
            if part.table[TERM, i] > 0:
                take(items, part, size, i)
                size += 1
    return size, count


@inlined
def _choose(part: Partial, count: int, by_pairs: bool) -> int:
    """The point to branch on, which goes last."""
    table, best, place = part.table, -np.inf, 0
    for q in range(count):
        i = part.open[q]
        score = table[LIFT, i] if by_pairs else table[STAKE, i] + table[LIFT, i] - 4 * abs(table[TERM, i])
        if score > best:
            best, place = score, q
    part.open[place], part.open[count - 1] = part.open[count - 1], part.open[place]
    return int(part.open[count - 1])


@inlined
def _widest(box: Floats) -> int:
    """The longest axis that can be halved, or -1."""
    axis, width = -1, 0.0
    for t in range(box.shape[1]):
        if box[1, t] - box[0, t] > width and box[0, t] < 0.5 * (box[0, t] + box[1, t]) < box[1, t]:
            axis, width = t, box[1, t] - box[0, t]
    return axis


@inlined
def _try_set(job: Job, size: int, count: int, level: float, sets: int) -> tuple[float, int]:
    """Round the relaxation. A set above `level` raises that, and is added to the `sets` that were found."""
    items, ranges, walls, wanted, part, stack, found = job
    larger = _rounded(items, part, ranges, size, count)
    if _is_enough(part, ranges, larger):
        gain, mass = _weigh(items, part, larger, walls, stack.places)
        if not gain + wanted.rounding * mass <= level:
            level = gain + wanted.rounding * mass + wanted.tolerance
            sets = _record(part, larger, gain, found, sets)
    release(items, part, larger, size)
    return level, sets


@inlined
def _branch(
    job: Job, top: int, size: int, count: int, bound: float, lift: float, level: float
) -> tuple[int, int]:
    """Replace the node at `top` by its children. Returns the new top, and how many points are held now."""
    items, _, _, wanted, part, stack, _ = job
    nodes, boxes, box, by_pairs = stack.nodes, stack.boxes, stack.boxes[top], len(stack.squares) > 0
    axis = -1 if by_pairs or top + count + 4 > len(nodes) else _widest(box)
    coarse = size == 0 if by_pairs else axis >= 0 and lift > wanted.spacing and count > _FEW_OPEN
    # The cells below will start from the threshold again.
    floor = wanted.threshold + wanted.tolerance if coarse else level
    size, count = _fix(items, part, size, count, bound - floor)
    stack.bounds[top] = stack.bounds[top + 1] = bound
    for row in (top, top + 1):
        nodes[row, _HELD], nodes[row, _OPEN], nodes[row, _TAKES], nodes[row, _FRESH] = size, count, -1, 0
    for t in range(box.shape[1]):
        boxes[top + 1, 0, t], boxes[top + 1, 1, t] = box[0, t], box[1, t]
    if count == 0:
        return top + 1, size
    if axis >= 0 and (coarse or (count > _FEW_OPEN and lift > _BLAME * (bound - level))):
        boxes[top, 0, axis] = boxes[top + 1, 1, axis] = 0.5 * (box[0, axis] + box[1, axis])
        nodes[top, _FRESH] = nodes[top + 1, _FRESH] = coarse
    else:
        i = _choose(part, count, by_pairs)
        nodes[top, _OPEN] = nodes[top + 1, _OPEN] = count - 1
        nodes[top + int(part.table[TERM, i] >= 0 or coarse), _TAKES] = i
        nodes[top, _FRESH] = coarse
    return top + 2, size


@kernel(error_model="numpy", _nrt=False)
def search(job: Job, root: Floats, count: int, halt: Ints) -> tuple[float, int, int]:
    """Search the sets of the first `count` open points, whose best centres lie in the box `root`.

    Returns a ceiling on the gain, how many sets were found, and the work.
    """
    items, ranges, _, wanted, part, stack, _ = job
    nodes, boxes, by_pairs = stack.nodes, stack.boxes, len(stack.squares) > 0
    for t in range(root.shape[1]):
        boxes[0, 0, t], boxes[0, 1, t] = root[0, t], root[1, t]
    nodes[0, _HELD], nodes[0, _OPEN], nodes[0, _TAKES], nodes[0, _FRESH] = 0, count, -1, 1
    ceiling = level = wanted.threshold + wanted.tolerance
    stack.bounds[0], top, work, visits, size, sets = np.inf, 1, 0, 0, 0, 0
    while top > 0:
        top -= 1
        release(items, part, size, nodes[top, _HELD])
        size, count = nodes[top, _HELD], nodes[top, _OPEN]
        if nodes[top, _FRESH]:
            level, visits = wanted.threshold + wanted.tolerance, 0
        if stack.bounds[top] <= level:
            continue
        visits, work = visits + 1, work + 20 + size + count * (1 + by_pairs * count // 10)
        if halt[0] or visits > wanted.patience:
            ceiling = max(ceiling, stack.bounds[top])
            continue
        if nodes[top, _TAKES] >= 0:
            take(items, part, size, nodes[top, _TAKES])
            size += 1
        if not by_pairs and _is_enough(part, ranges, size):
            count = gaining(items, part, size, count, boxes[top], wanted.rounding)
        count = _admissible(items, part, ranges, size, count)
        if count < 0:
            continue
        bound, lift = _bound(job, boxes[top], size, count) if count else (np.inf, 0.0)
        if count and not level < bound < np.inf:
            ceiling = ceiling if bound <= level else np.inf
            continue
        if count == 0 or (not by_pairs and bound - lift > level):
            level, sets = _try_set(job, size, count, level, sets)
            ceiling = max(ceiling, level) if level < np.inf else np.inf
        if count and not bound <= level:
            top, size = _branch(job, top, size, count, bound, lift, level)
    release(items, part, size, 0)
    return ceiling, sets, work

"""The exact gain of one cluster under limits, by a search on boxes and items. See docs/certificates.md.

An item's term is `worths[i] − weights[i] |centroid − y|²`, since an item may have no weight.
"""

import math
from typing import NamedTuple

import numpy as np

from mssc_dist.proof.quick.limits.set_bounds import Goods, Held, by_box, by_products, centre_of, earned, tolls
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel

_FEW_OPEN, _BLAME = 4, 0.7


class Claim(NamedTuple):
    """No set within `room` (2, 2) that has its centroid in the box gains more than `threshold`.

    `anywhere` says that the same is claimed for every other box, so that it suffices to check the best set.
    """

    room: Floats
    lower: Floats
    upper: Floats
    threshold: float
    anywhere: bool


@kernel(error_model="numpy")
def bound_gain(goods: Goods, claim: Claim, steps: float, stop: Bools) -> float:
    """The threshold if the claim holds, or else a larger bound. Infinite once stopped, or after `steps`."""
    threshold, room, n = claim.threshold, claim.room, len(goods.weights)
    counts, terms = np.zeros(len(goods.prices), np.int64), np.zeros((5, n + 1))
    # A node is a box, a list of items, and how many at its front are held. The others are open.
    stack = [(claim.lower, claim.upper, np.arange(n), np.int64(0))]
    while stack:
        steps -= 1
        if stop[0] or steps < 0:
            return math.inf
        lower, upper, items, size = stack.pop()
        held = _count(goods, items[:size], counts, np.int64(1))
        among = items[size:]
        among = among[: _open(goods, claim, held, among, counts, lower, upper)]
        roof = slack = 0.0
        possible = _reaches(goods, room, held, among)
        if possible and len(among):
            if len(goods.squares):
                roof = by_products(goods, room, held, items[:size], among, terms)
            else:
                roof, slack = by_box(goods, items[:size], among, lower, upper, terms)
            roof += tolls(goods, room, held, items[:size], among, counts, terms)
        _count(goods, items[:size], counts, np.int64(-1))
        if not possible:
            continue
        if len(among) == 0:
            gain = _gain(goods, items[:size], claim) + held.balance
            if math.isnan(gain):
                return math.inf
            if gain > threshold:
                # The claim fails. Overshooting spares a slow crawl up to the true maximum.
                threshold = gain + (gain - claim.threshold) / 16
            continue
        for item in among:
            if not terms[0, item] <= 0:
                roof, slack = roof + terms[0, item], slack + terms[1, item]
        if not roof < math.inf:
            return math.inf
        if roof <= threshold:
            continue
        rest, size = _decided(items[:size], among, terms, roof - threshold, len(goods.squares) > 0)
        axis = 0
        for other in range(len(lower)):
            axis = other if upper[other] - lower[other] > upper[axis] - lower[axis] else axis
        middle = (lower[axis] + upper[axis]) / 2
        halves = len(goods.squares) == 0 and lower[axis] < middle < upper[axis]
        if len(rest) == size:
            stack.append((lower, upper, rest, size))
        elif halves and len(rest) - size > _FEW_OPEN and slack > _BLAME * (roof - threshold):
            above, below = lower.copy(), upper.copy()
            above[axis] = below[axis] = middle
            stack.append((above, upper, rest.copy(), size))
            stack.append((lower, below, rest, size))
        else:
            without = rest[:-1].copy()
            rest[size], rest[-1] = rest[-1], rest[size]
            stack.append((lower, upper, without, size))
            stack.append((lower, upper, rest, size + 1))
    return threshold


@kernel
def _count(goods: Goods, items: Ints, counts: Ints, sign: int) -> Held:
    """Count the items in their groups, or take that back."""
    rows, load, paid, zones = 0.0, 0.0, 0.0, np.int64(0)
    for item in items:
        zones |= goods.zones[item]
        rows, load = rows + goods.amounts[0, item], load + goods.amounts[1, item]
        for place in range(goods.starts[item], goods.starts[item + 1]):
            group = goods.groups[place]
            counts[group] += sign
            paid += goods.prices[group] if counts[group] % 2 == 0 else 0.0
    return Held(rows, load, earned(goods, zones) - paid * (1 - goods.error), int(zones))


@kernel
def _open(
    goods: Goods, claim: Claim, held: Held, among: Ints, counts: Ints, lower: Floats, upper: Floats
) -> int:
    """Move the items that are worth trying to the front, and count them.

    If the best set is full enough without an item, that item's term is not negative at its centroid.
    """
    count, room = 0, claim.room
    full = claim.anywhere and len(goods.squares) == 0 and held.rows >= room[0, 0] and held.load >= room[1, 0]
    for item in among:
        fits = (
            held.rows + goods.amounts[0, item] <= room[0, 1]
            and held.load + goods.amounts[1, item] <= room[1, 1]
        )
        for place in range(goods.starts[item], goods.starts[item + 1]):
            fits &= counts[goods.groups[place]] == 0 or goods.prices[goods.groups[place]] < math.inf
        near = 0.0
        for axis in range(len(lower) if full else 0):
            anchor, residual = goods.anchors[item, axis], goods.residuals[item, axis]
            near += max(0.0, (lower[axis] - anchor) - residual, (anchor - upper[axis]) + residual) ** 2
        worth = goods.worths[item] + earned(goods, goods.zones[item] & ~held.zones)
        if fits and not (full and worth < goods.weights[item] * near * (1 - goods.error)):
            among[count], count = item, count + 1
    return count


@kernel
def _reaches(goods: Goods, room: Floats, held: Held, among: Ints) -> bool:
    rows, load = held.rows, held.load
    for item in among:
        rows, load = rows + goods.amounts[0, item], load + goods.amounts[1, item]
    within = held.rows <= room[0, 1] and held.load <= room[1, 1] and held.balance != -math.inf
    return within and rows >= room[0, 0] and load >= room[1, 0]


@kernel
def _gain(goods: Goods, items: Ints, claim: Claim) -> float:
    """What these items gain at their best centre in the claim's box, rounded up."""
    if len(items) == 0:
        return 0.0
    origin, shift, weight, gain = centre_of(goods, items)
    for axis in range(len(origin)):
        beyond = max(
            0.0,
            (claim.lower[axis] - origin[axis]) - shift[axis],
            (origin[axis] - claim.upper[axis]) + shift[axis],
        )
        gain -= weight * beyond**2 * (1 - goods.error)
    return float(gain)


@kernel
def _decided(held: Ints, among: Ints, terms: Floats, excess: float, by_slack: bool) -> tuple[Ints, int]:
    """The items of the next node, and how many are held. The last is the one to branch on.

    An item whose term is further from 0 than the `excess` has only one side on which the claim can fail.
    """
    items, size = np.empty(len(held) + len(among), np.int64), 0
    for item in held:
        items[size], size = item, size + 1
    excess *= 1 + 1e-9
    for item in among:
        if terms[0, item] >= excess:
            items[size], size = item, size + 1
    end, chosen, best = size, size, -math.inf
    for item in among:
        if abs(terms[0, item]) < excess:
            doubt = terms[1, item] + (0.0 if by_slack else terms[2, item] - 4 * abs(terms[0, item]))
            if doubt > best:
                chosen, best = end, doubt
            items[end], end = item, end + 1
    if end > size:
        items[chosen], items[end - 1] = items[end - 1], items[chosen]
    return items[:end], size

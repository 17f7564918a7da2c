"""A box of centres, as a row of numbers, and its division into up to 16.

The best centre of a cell is a centroid, or else lies on a *wall*, which is the edge of a region. A box that
touches a wall is probed on that wall, where the way from the probe to the centre is square to that on to the
centroid.
"""

import numpy as np

from mssc_dist.pricing.cells import cells_of
from mssc_dist.pricing.slices import BOUND
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import inner

# After the bound: whether that was found for this very box; what regions add in it; its shortlist; and
# the squared reach at which that was last shortened. Then come the lower sides, the upper sides, and for each
# axis -1 or 1 if that side is a wall.
TESTED, BONUS, LIST, LISTED_AT, SIDES = range(BOUND + 1, 6)
# An axis is divided only if it reaches this share of the farthest.
_WORTH_DIVIDING = 0.6
_OUTWARD = 1 + 2.0**-50


def first_boxes(hull: Floats, regions: Floats) -> tuple[Floats, Bools]:
    """Boxes that cover `hull`, without their bonuses; and the regions that hold each."""
    sides, held = cells_of(hull, regions)
    walls = sides != hull
    for axis in range(hull.shape[1]):
        # A box is probed on its wall, so it can have only one on each axis.
        both = np.flatnonzero(walls[:, :, axis].all(axis=1))
        upper, upper_walls = sides[both], walls[both]
        sides[both, 1, axis] = upper[:, 0, axis] = upper[:, :, axis].mean(axis=1)
        walls[both, 1, axis] = upper_walls[:, 0, axis] = False
        sides, walls, held = np.r_[sides, upper], np.r_[walls, upper_walls], np.r_[held, held[both]]
    head = np.zeros((len(sides), SIDES))
    head[:, BOUND] = head[:, LISTED_AT] = np.inf
    return np.column_stack([head, sides[:, 0], sides[:, 1], walls[:, 1] * 1.0 - walls[:, 0]]), held


@inner
def _probe(low: float, high: float, wall: float) -> float:
    return low if wall < 0 else high if wall > 0 else 0.5 * (low + high)


@inner
def locate(box: Floats, probe: Floats, reach: Floats, middle: Floats, half: Floats) -> float:
    """Set the probe, the middle, and each one's reach on each axis. Returns the probe's squared reach."""
    d, square = len(probe), 0.0
    for t in range(d):
        low, high = box[SIDES + t], box[SIDES + d + t]
        probe[t], middle[t] = _probe(low, high, box[SIDES + 2 * d + t]), 0.5 * (low + high)
        reach[t] = max(high - probe[t], probe[t] - low) * _OUTWARD
        half[t] = max(high - middle[t], middle[t] - low) * _OUTWARD
        square += reach[t] ** 2
    return square


@inner
def choose_axes(box: Floats, reach: Floats, slots: Ints, scratch: Floats) -> float:
    """Put four halvings into `slots`, as two pairs on different axes, or -1 for none.

    Returns the squared reach along the other axes.
    """
    d, count, rest = len(reach), 0, 0.0
    for t in range(d):
        low, high = box[SIDES + t], box[SIDES + d + t]
        scratch[t] = reach[t] * (high - low > 16 * 2.0**-52 * max(abs(low), abs(high), 1e-150))
    for slot in range(4):
        axis, farthest = -1, 0.0
        for t in range(d):
            farthest = max(farthest, scratch[t] or reach[t])
            if scratch[t] > 0.3 * reach[t] and (axis < 0 or scratch[t] > scratch[axis]):
                axis = t
        slots[slot] = -1
        if axis >= 0 and scratch[axis] >= _WORTH_DIVIDING * farthest:
            scratch[axis] *= 0.5
    for halvings in (2, 1):
        for t in range(d):
            if scratch[t] > 0 and scratch[t] * 2 * halvings == reach[t]:
                slots[count] = slots[count + halvings - 1] = t
                count += halvings
    for t in range(d):
        rest += reach[t] ** 2 * (scratch[t] == 0 or scratch[t] == reach[t])
    return rest


@inner
def _edge(low: float, high: float, wall: float, place: int, pieces: int) -> float:
    """A piece on a wall is half as wide, so that all reach as far."""
    if place == 0 or place == pieces:
        return high if place else low
    return low + (high - low) * ((2 * place - (wall < 0)) / (2 * pieces - (wall != 0)))


@inner
def divide(box: Floats, probe: Floats, slots: Ints, pieces: Floats, plan: Floats) -> None:
    """Lay out the four parts of each pair of `slots`.

    `pieces` gets a part's sides and wall on its two axes, or NaN if it is none. `plan` gets the lift and the
    two slopes that move the probe there.
    """
    d = len(probe)
    for pair in range(2):
        twice = slots[2 * pair] == slots[2 * pair + 1] >= 0
        for part in range(4):
            plan[pair, part, 0] = 0.0
            for side in range(2):
                axis, piece = slots[2 * pair + side], pieces[pair, part, side]
                place, count = (part, 4) if twice else (part >> side & 1, 2)
                plan[pair, part, 1 + side] = 0.0
                if axis < 0:
                    piece[0] = np.nan if place else 0.0
                    continue
                low, high, wall = box[SIDES + axis], box[SIDES + d + axis], box[SIDES + 2 * d + axis]
                piece[0], piece[1] = (
                    _edge(low, high, wall, place, count),
                    _edge(low, high, wall, place + 1, count),
                )
                piece[2] = wall * (place == (0 if wall < 0 else count - 1))
                if not (twice and side):
                    at = _probe(piece[0], piece[1], piece[2])
                    step, reach = at - probe[axis], max(piece[1] - at, at - piece[0])
                    plan[pair, part, 0] += (reach - step) * (reach + step)
                    plan[pair, part, 1 + side] = 2 * step


@inner
def make_part(box: Floats, slots: Ints, pieces: Floats, first: int, second: int) -> None:
    """Turn a copy of the divided box into one of its parts."""
    d = (len(box) - SIDES) // 3
    for slot in range(4):
        for row in range(3 if slots[slot] >= 0 else 0):
            box[SIDES + row * d + slots[slot]] = pieces[
                slot >> 1, second if slot >> 1 else first, slot & 1, row
            ]

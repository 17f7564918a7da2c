"""A box's eight cells, each with its probe and what the regions give it."""

from mssc_dist.support.arrays import Floats
from mssc_dist.support.kernels import inlined, inner
from mssc_dist.support.lanes import DOUBLES

# Rows of the cells (rows, d, lanes): the corners; the probe, and how far from it a best centre may lie; and
# the pull from there of the points that are in all over the cell, and of those that the probe takes.
LOWER, UPPER, PROBE, REACH, HELD_PULL, PULL = range(6)
# The bonus of a cell that its probe does not bound. It has to be split again.
UNBOUNDED = 1e300


@inlined
def _meets(regions: Floats, r: int, cells: Floats, lane: int) -> tuple[bool, bool]:
    """Whether the cell touches the region, and whether it overlaps it."""
    touches = overlaps = True
    for t in range(cells.shape[1]):
        lower, upper = cells[LOWER, t, lane], cells[UPPER, t, lane]
        touches &= regions[r, 0, t] <= upper and lower <= regions[r, 1, t]
        overlaps &= regions[r, 0, t] < upper and lower < regions[r, 1, t]
    return touches, overlaps


@inner
def _crossing(regions: Floats, cells: Floats, lane: int) -> tuple[int, float]:
    """The axis and the place of a region's edge that crosses the cell, or -1."""
    for r in range(len(regions)):
        for t in range(cells.shape[1] * _meets(regions, r, cells, lane)[1]):
            for side in range(2):
                if cells[LOWER, t, lane] < regions[r, side, t] < cells[UPPER, t, lane]:
                    return t, regions[r, side, t]
    return -1, 0.0


@inner
def _pinched(regions: Floats, cells: Floats, lane: int) -> tuple[int, float]:
    """An axis on which the cell lies between two edges, and its middle there; or -1."""
    for t in range(cells.shape[1] if len(regions) else 0):
        lower, upper, below, above = cells[LOWER, t, lane], cells[UPPER, t, lane], False, False
        for r in range(len(regions)):
            low, high = regions[r, 0, t], regions[r, 1, t]
            on_lower, on_upper = low == lower or high == lower, low == upper or high == upper
            if (on_lower or on_upper) and _meets(regions, r, cells, lane)[0]:
                below, above = below or on_lower, above or on_upper
        if below and above and lower < 0.5 * (lower + upper) < upper:
            return t, 0.5 * (lower + upper)
    return -1, 0.0


@inlined
def widest(cells: Floats, lane: int) -> tuple[int, float]:
    """The cell's longest axis, and its middle."""
    axis, width = 0, -1.0
    for t in range(cells.shape[1]):
        if cells[UPPER, t, lane] - cells[LOWER, t, lane] > width:
            axis, width = t, cells[UPPER, t, lane] - cells[LOWER, t, lane]
    return axis, 0.5 * (cells[LOWER, axis, lane] + cells[UPPER, axis, lane])


@inner
def split(box: Floats, regions: Floats, cells: Floats) -> None:
    """Halve the box three times: along a region's edge if one crosses, and else across the longest axis.

    A cell between two edges has no bound, so it is first halved between them, however thin it is there.
    """
    for t in range(cells.shape[1]):
        cells[LOWER, t, 0], cells[UPPER, t, 0] = box[LOWER, t], box[UPPER, t]
    count = 1
    while count < DOUBLES:
        for lane in range(count):
            axis, edge = _crossing(regions, cells, lane)
            if axis < 0:
                axis, edge = _pinched(regions, cells, lane)
            if axis < 0:
                axis, edge = widest(cells, lane)
            for t in range(cells.shape[1]):
                cells[LOWER, t, lane + count] = cells[LOWER, t, lane]
                cells[UPPER, t, lane + count] = cells[UPPER, t, lane]
            cells[UPPER, axis, lane] = cells[LOWER, axis, lane + count] = edge
        count *= 2


@inner
def place_probe(
    regions: Floats, multipliers: Floats, cells: Floats, lane: int, rounding: float
) -> tuple[float, bool]:
    """Returns what the regions give the cell, and whether it touches an edge.

    An edge may keep a set's best centre from its centroid, so the probe goes onto it. A cell that lies
    between two edges, or across one, only hands on what is in or out all over it.
    """
    bonus, edged = 0.0, False
    bounded = _crossing(regions, cells, lane)[0] < 0
    for t in range(cells.shape[1]):
        lower, upper, below, above = cells[LOWER, t, lane], cells[UPPER, t, lane], False, False
        for r in range(len(regions)):
            for side in range(2):
                edge = regions[r, side, t]
                if lower <= edge <= upper and _meets(regions, r, cells, lane)[0]:
                    below, above, edged = below or edge == lower, above or edge == upper, True
        cells[PROBE, t, lane] = 0.5 * (lower + upper) if below == above else lower if below else upper
        bounded &= not (below and above)
    for r in range(len(regions)):
        bonus += multipliers[r] * _meets(regions, r, cells, lane)[1]
    for t in range(cells.shape[1]):
        lower, upper, probe = cells[LOWER, t, lane], cells[UPPER, t, lane], cells[PROBE, t, lane]
        # A part of a crossed cell may have its probe on the edge, and reach across its whole width.
        reach = max(upper - probe, probe - lower) if bounded else upper - lower
        cells[REACH, t, lane] = reach * (1 + 2 * rounding)
    return bonus if bounded else UNBOUNDED, edged

"""Points in lanes. A table (rows, tiles, lanes) has a point, or a cut's three points, in each lane."""

import numpy as np

from mssc_dist.support.arrays import Floats
from mssc_dist.support.kernels import inlined, inner
from mssc_dist.support.lanes import DOUBLES, Lanes, filled, larger, load, store_marked, times_plus

# A point is its weight, its λ and its position. A cut is three points, and then its price.
WEIGHT, DUAL, POSITION = range(3)
# Probes are tried this many at a time.
PROBES = 2 * DOUBLES
# More than a distance can be off, so that no point is dropped or folded by rounding.
CAUTION = 1 + 1e-12

# A table, the first tile of a list in it, and the number of its tiles. Empty lanes have no weight and no
# price.
Tiles = tuple[Floats, int, int]


def table_of(rows: Floats, filler: Floats) -> Floats:
    """From an array with a row for each lane."""
    padded = np.concatenate([rows, np.tile(filler, (-len(rows) % DOUBLES, 1))])
    return np.ascontiguousarray(padded.T).reshape(rows.shape[1], -1, DOUBLES)


@inlined
def square_from(table: Floats, row: int, tile: int, origin: Floats) -> Lanes:
    """The squared distances of the points that begin at `row`."""
    square = filled(0.0)
    for t in range(len(origin)):
        way = load(table, row + POSITION + t, tile) - origin[t]
        square = times_plus(way, way, square)
    return square


@inlined
def term_range(table: Floats, row: int, tile: int, middle: Floats, half: Floats) -> tuple[Lanes, Lanes]:
    """At most the least λ - |p - y|² in the box `middle` ± `half`, and at least the greatest."""
    near = far = filled(0.0)
    for t in range(len(middle)):
        way = load(table, row + POSITION + t, tile) - middle[t]
        way, reach = larger(way, 0.0 - way), half[t] * CAUTION
        least, most = larger(way - reach, 0.0), way + reach
        near, far = times_plus(least, least, near), times_plus(most, most, far)
    dual = load(table, row + DUAL, tile)
    return dual - far * CAUTION, dual * CAUTION - near


@inner
def fill_up(table: Floats, place: int, middle: Floats) -> int:
    """Empty the lanes from `place` to the end of its tile. Returns the end of the tiles."""
    for row in range(len(table)):
        axis = row % (POSITION + len(middle)) - POSITION
        store_marked(table, row, place, filled(middle[axis] if axis >= 0 else 0.0), 255)
    return (place + DOUBLES - 1) // DOUBLES

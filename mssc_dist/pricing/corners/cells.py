"""The first boxes of a search: cells that no region's edge crosses."""

import numpy as np

from mssc_dist.support.arrays import Bools, Floats


def cells_of(hull: Floats, regions: Floats) -> tuple[Floats, Floats, Floats, Bools]:
    """The lower sides, upper sides and walls of boxes that cover `hull`, and the regions that hold each."""
    sides, held = hull[None].copy(), np.zeros((1, len(regions)), bool)
    for index, region in enumerate(regions):
        meets = ((sides[:, 0] < region[1]) & (region[0] < sides[:, 1])).all(axis=1)
        parts, inside, marks = [(sides[~meets], held[~meets])], sides[meets], held[meets]
        for axis in range(hull.shape[1]):
            for side, beyond in enumerate((np.less, np.greater)):
                crossed = beyond(inside[:, side, axis], edge := region[side, axis])
                outside = inside[crossed]
                outside[:, 1 - side, axis] = inside[crossed, side, axis] = edge
                parts.append((outside, marks[crossed]))
        marks[:, index] = True
        sides, held = map(np.concatenate, zip(*parts, (inside, marks), strict=True))
    walls = sides != hull
    for axis in range(hull.shape[1]):
        # A box is probed on its wall, so it can have only one on each axis.
        both = np.flatnonzero(walls[:, :, axis].all(axis=1))
        upper, upper_walls = sides[both], walls[both]
        sides[both, 1, axis] = upper[:, 0, axis] = upper[:, :, axis].mean(axis=1)
        walls[both, 1, axis] = upper_walls[:, 0, axis] = False
        sides, walls, held = np.r_[sides, upper], np.r_[walls, upper_walls], np.r_[held, held[both]]
    return sides[:, 0], sides[:, 1], walls[:, 1] * 1.0 - walls[:, 0], held

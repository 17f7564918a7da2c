"""The boxes of centres from which searches start: one for each thread, or for each cell of the regions."""

import numpy as np

from mssc_dist.model.instance import Instance, extent
from mssc_dist.support.arrays import Bools, Floats


def with_regions(hull: Floats, regions: Floats) -> Floats:
    """With all regions' edges strictly inside, no centre outside does better, wherever a checker looks."""
    edges = regions.reshape(-1, hull.shape[1])
    finite = np.isfinite(edges)
    lower = np.nextafter(edges, -np.inf).min(axis=0, where=finite, initial=np.inf)
    upper = np.nextafter(edges, np.inf).max(axis=0, where=finite, initial=-np.inf)
    return np.array([np.minimum(hull[0], lower), np.maximum(hull[1], upper)])


def cover(instance: Instance, regions: Floats, count: int) -> list[Floats]:
    """Disjoint half-open boxes, each with a like share of the points, that hold every centre."""
    positions = instance.positions
    root = extent(positions)
    root += np.outer(
        [-4, 4], np.spacing(np.abs(root).max(axis=0) + np.abs(extent(instance.residuals)).max(axis=0))
    )
    root = with_regions(root, regions)
    cells = [(root, positions[:: 1 + len(positions) // 4096])]
    while len(cells) < count:
        box, sample = cells.pop(0)
        axis = int(np.argmax(box[1] - box[0]))
        edge = np.median(sample[:, axis]) if len(sample) else box[0, axis]
        if not box[0, axis] < edge < box[1, axis]:
            cells.append((box, sample))
            count -= 1
            continue
        below, above = box.copy(), box.copy()
        below[1, axis] = above[0, axis] = edge
        cells += [(below, sample[sample[:, axis] < edge]), (above, sample[sample[:, axis] >= edge])]
    return [box for box, _ in cells]


def cells_of(hull: Floats, regions: Floats) -> tuple[Floats, Bools]:
    """Boxes (m, 2, d) that cover `hull` and that no region's edge crosses; and the regions that hold each."""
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
    return sides, held

"""Fewer centres that say as much."""

import numpy as np

from mssc_dist.support.arrays import Floats, Ints


def thinned(found: Floats, spacing: float, most: int) -> Ints:
    """Of rows (gain, weight, centre), the best in each cell of a grid, which grows until `most` are left.

    A cell starts as wide as a centre can move before it loses `spacing`.
    """
    rows = np.argsort(-found[:, 0], kind="stable")
    exponents = np.round(0.5 * np.log2(max(spacing, 1e-300) / np.maximum(found[:, 1], 1e-300))).clip(
        -400, 400
    )
    mixers = np.sqrt(np.arange(found.shape[1] - 2) + np.pi)
    for widening in range(-2, 40):
        sides = np.exp2(exponents[rows] + widening / 2)
        keys = (
            np.floor((found[rows, 2:] - found[rows[0], 2:]) / sides[:, None] + 0.5) @ mixers
            + exponents[rows] / 7
        )
        rows = rows[np.sort(np.unique(keys, return_index=True)[1])]
        if len(rows) <= most:
            break
    return rows

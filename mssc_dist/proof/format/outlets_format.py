"""The fixed centres and the outliers in a certificate."""

import math
from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from mssc_dist.errors import InputError
from mssc_dist.model.outlets import MAX_DISTANCE, Outlets
from mssc_dist.proof.fields import Array, Count, Strict

ARRAYS = {"fixed_centers": Array("<f8")}


class OutletsEntry(Strict):
    fixed_centers: Count
    outliers: Count
    outlier_distance: Annotated[float, Field(ge=0, le=MAX_DISTANCE)] | None


def decode(
    entry: OutletsEntry | None, n: int, d: int, k: int, arrays: Mapping[str, np.ndarray]
) -> Outlets | None:
    fixed, count = arrays["fixed_centers"], entry.fixed_centers if entry else 0
    if len(fixed) != count * d or not (np.abs(fixed) <= 1e100).all():
        raise InputError(f"it must have {d} coordinates for each of its {count} fixed centres")
    if entry is None:
        return None
    if not count <= k <= count + n or entry.outliers >= n:
        raise InputError(
            "it has more fixed centres than clusters, or too few rows for the clusters or outliers"
        )
    distance = math.inf if entry.outlier_distance is None else entry.outlier_distance
    return Outlets(fixed.reshape(count, d), entry.outliers, distance)

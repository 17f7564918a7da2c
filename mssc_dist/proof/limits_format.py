"""The limits on clusters in a certificate."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from mssc_dist.errors import InputError
from mssc_dist.model.limits import Limits
from mssc_dist.proof.fields import Array, Count, Size, Strict

ARRAYS = {"loads": Array("<f8")}


class LimitsEntry(Strict):
    min_size: Count
    max_size: Count
    sizes: list[Annotated[int, Field(ge=1, lt=2**31)]]
    min_load: Size
    max_load: Size | None


def shares(limits: Limits) -> dict[str, np.ndarray]:
    return {"loads": limits.loads} if limits.on_loads else {}


def decode(entry: LimitsEntry | None, n: int, k: int, arrays: Mapping[str, np.ndarray]) -> Limits | None:
    loads = arrays["loads"]
    on_loads = entry is not None and (entry.min_load > 0 or entry.max_load is not None)
    if len(loads) != n * on_loads or not ((loads >= 0) & (loads <= 1e100)).all():
        raise InputError("it must have a load of at least 0 for each row if it limits loads, and else none")
    if entry is None:
        return None
    if entry.sizes and len(entry.sizes) != k:
        raise InputError("it must have a size for each cluster, or none")
    most = np.inf if entry.max_load is None else entry.max_load
    sizes = entry.min_size, entry.max_size, tuple(entry.sizes)
    return Limits(np.ones(n, np.int64), loads if on_loads else np.ones(n), *sizes, entry.min_load, most)

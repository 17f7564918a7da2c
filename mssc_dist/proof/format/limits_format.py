"""The limits on clusters in a certificate."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mssc_dist.errors import InputError
from mssc_dist.model.limits import ClusterLimits, Limits, limits_by_label
from mssc_dist.proof.fields import Array, Count, Size, Strict
from mssc_dist.support.arrays import Floats

ARRAYS = {"loads": Array("<f8")}


class LimitsEntry(Strict):
    """A list has a limit for each label."""

    min_size: Count | list[Count]
    max_size: Count | list[Count]
    sizes: list[Annotated[int, Field(ge=1, lt=2**31)]]
    min_load: Size | list[Size]
    max_load: Size | list[Size | None] | None


def shares(limits: Limits) -> dict[str, np.ndarray]:
    return {"loads": limits.loads} if limits.on_loads else {}


def decode(entry: LimitsEntry | None, n: int, k: int, arrays: Mapping[str, np.ndarray]) -> Limits | None:
    loads = arrays["loads"]
    limits = None if entry is None else _limits(entry, k, loads if len(loads) == n else np.ones(n))
    if len(loads) != n * bool(limits and limits.on_loads) or not ((loads >= 0) & (loads <= 1e100)).all():
        raise InputError("it must have a load of at least 0 for each row if it limits loads, and else none")
    return limits


def _limits(entry: LimitsEntry, k: int, loads: Floats) -> Limits:
    if entry.sizes and len(entry.sizes) != k:
        raise InputError("it must have a size for each cluster, or none")
    ends: list[Any] = [entry.min_size, entry.max_size, entry.min_load, entry.max_load]
    lists, sizes = [end for end in ends if isinstance(end, list)], tuple(entry.sizes)
    if not lists:
        counts, heaviest = np.ones(len(loads), np.int64), np.inf if ends[3] is None else ends[3]
        return Limits(counts, loads, ends[0], ends[1], sizes, ends[2], heaviest)
    if any(len(end) != k for end in lists):
        raise InputError("a list of limits must have one for each cluster")
    least, most, lightest, caps = (end if isinstance(end, list) else [end] * k for end in ends)
    caps = [np.inf if cap is None else cap for cap in caps]
    return limits_by_label(
        loads, list(map(ClusterLimits, sizes or least, sizes or most, lightest, caps)), sizes
    )

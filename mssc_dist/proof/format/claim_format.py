"""The claim of a certificate: its JSON document, with the limits and outlets of its problem."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from mssc_dist.model.limits import ClusterLimits, Limits, limits_by_label
from mssc_dist.model.outlets import MAX_DISTANCE, Outlets
from mssc_dist.proof.flaws import Malformed
from mssc_dist.proof.format.fields import Count, Positive, Size, Strict
from mssc_dist.proof.format.records import LeafEntry, PairEntry, RegionEntry
from mssc_dist.support.arrays import Floats

_Exponent = Annotated[int, Field(ge=-1100, le=1100)]


class LimitsEntry(Strict):
    """A list has a limit for each label."""

    min_size: Count | list[Count]
    max_size: Count | list[Count]
    sizes: list[Positive]
    min_load: Size | list[Size]
    max_load: Size | list[Size | None] | None

    def decoded(self, k: int, loads: Floats) -> Limits:
        if self.sizes and len(self.sizes) != k:
            raise Malformed("it must have a size for each cluster, or none")
        ends: list[Any] = [self.min_size, self.max_size, self.min_load, self.max_load]
        lists, sizes = [end for end in ends if isinstance(end, list)], tuple(self.sizes)
        if not lists:
            counts, heaviest = np.ones(len(loads), np.int64), np.inf if ends[3] is None else ends[3]
            return Limits(counts, loads, ends[0], ends[1], sizes, ends[2], heaviest)
        if any(len(end) != k for end in lists):
            raise Malformed("a list of limits must have one for each cluster")
        least, most, lightest, caps = (end if isinstance(end, list) else [end] * k for end in ends)
        caps = [np.inf if cap is None else cap for cap in caps]
        rooms = map(ClusterLimits, sizes or least, sizes or most, lightest, caps)
        return limits_by_label(loads, list(rooms), sizes)


class OutletsEntry(Strict):
    fixed_centers: Count
    outliers: Count
    outlier_distance: Annotated[float, Field(ge=0, le=MAX_DISTANCE)] | None


class Claim(Strict):
    k: Positive
    status: Literal["optimal", "time_limit", "node_limit", "interrupted", "infeasible"]
    tolerance: Annotated[float, Field(ge=0, lt=1)]
    objective: Size | None
    lower_bound: Size
    fingerprint: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
    reading: dict[str, Any]
    origin: list[Annotated[float, Field(ge=-1e100, le=1e100)]]
    length_exponent: _Exponent
    weight_exponent: _Exponent
    limits: LimitsEntry | None = None
    outlets: OutletsEntry | None = None

    def decoded_limits(self, n: int, loads: Floats) -> Limits | None:
        limits = (
            self.limits.decoded(self.k, loads if len(loads) == n else np.ones(n)) if self.limits else None
        )
        if len(loads) != n * bool(limits and limits.on_loads) or not ((loads >= 0) & (loads <= 1e100)).all():
            raise Malformed(
                "it must have a load of at least 0 for each row if it limits loads, and else none"
            )
        return limits

    def decoded_outlets(self, n: int, fixed: Floats) -> Outlets | None:
        entry, d = self.outlets, len(self.origin)
        count = entry.fixed_centers if entry else 0
        if len(fixed) != count * d or not (np.abs(fixed) <= 1e100).all():
            raise Malformed(f"it must have {d} coordinates for each of its {count} fixed centres")
        if entry is None:
            return None
        if not count <= self.k <= count + n or entry.outliers >= n:
            raise Malformed(
                "it has more fixed centres than clusters, or too few rows for the clusters or outliers"
            )
        distance = math.inf if entry.outlier_distance is None else entry.outlier_distance
        return Outlets(fixed.reshape(count, d), entry.outliers, distance)


class ClaimWithTree(Claim):
    """Versions 1 and 2."""

    tree: list[Annotated[LeafEntry | PairEntry | RegionEntry, Field(discriminator="kind")]]

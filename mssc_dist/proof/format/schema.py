"""The JSON documents of a certificate."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from mssc_dist.proof.fields import Count, Size, Strict
from mssc_dist.proof.format.limits_format import LimitsEntry
from mssc_dist.proof.format.outlets_format import OutletsEntry
from mssc_dist.proof.format.witness_format import WitnessEntry

_Exponent = Annotated[int, Field(ge=-1100, le=1100)]


class LeafEntry(Strict):
    kind: Literal["leaf"]
    cuts: Count = 0
    tolls: Count = 0
    witness: Annotated[WitnessEntry, Field(discriminator="kind")] | None = None


class LeafRecord(LeafEntry):
    """`bytes` lists the arrays that follow. Those with `steps` are packed."""

    bytes: dict[str, Annotated[int, Field(ge=0)]]
    steps: dict[str, Size] = Field(default_factory=dict)


class PairEntry(Strict):
    kind: Literal["pair"]
    first: Count
    second: Count


class SeatEntry(Strict):
    kind: Literal["seat"]
    point: Count
    outlet: Count


class RegionEntry(Strict):
    kind: Literal["region"]
    lower: list[float | None]
    upper: list[float | None]
    count: Count


class Claim(Strict):
    k: Annotated[int, Field(ge=1, lt=2**31)]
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


class ClaimWithTree(Claim):
    """Versions 1 and 2."""

    tree: list[Annotated[LeafEntry | PairEntry | RegionEntry, Field(discriminator="kind")]]


def complaint(error: ValidationError) -> str:
    first = error.errors()[0]
    place = ".".join(map(str, first["loc"]))
    return f"{place!r:.60}: {ascii(first['msg'])[1:-1]:.120}"

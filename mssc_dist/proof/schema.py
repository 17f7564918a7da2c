"""The JSON document of a certificate."""

from typing import Annotated, Any, Literal

from pydantic import Field

from mssc_dist.proof.fields import Count, Size, Strict
from mssc_dist.proof.limits_format import LimitsEntry
from mssc_dist.proof.witness_format import WitnessEntry

_Exponent = Annotated[int, Field(ge=-1100, le=1100)]


class LeafEntry(Strict):
    kind: Literal["leaf"]
    cuts: Count = 0
    witness: Annotated[WitnessEntry, Field(discriminator="kind")] | None = None


class PairEntry(Strict):
    kind: Literal["pair"]
    first: Count
    second: Count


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
    tree: list[Annotated[LeafEntry | PairEntry | RegionEntry, Field(discriminator="kind")]]

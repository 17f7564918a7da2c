"""The JSON document of a certificate."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

_Count = Annotated[int, Field(ge=0, lt=2**31)]
_Size = Annotated[float, Field(ge=0)]
_Exponent = Annotated[int, Field(ge=-1100, le=1100)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class CylindersEntry(_Strict):
    kind: Literal["cylinders"]


class BlockEntry(_Strict):
    size: Annotated[int, Field(ge=1, lt=2**31)]
    cuts: _Count
    level: _Size
    unit: _Size
    lifts: bool = False


class BlocksEntry(_Strict):
    kind: Literal["blocks"]
    blocks: list[BlockEntry]


class ProjectionEntry(_Strict):
    kind: Literal["projection"]
    axes: Annotated[int, Field(ge=1, lt=2**31)]
    head: _Count
    level: _Size


WitnessEntry = CylindersEntry | BlocksEntry | ProjectionEntry


class LeafEntry(_Strict):
    kind: Literal["leaf"]
    cuts: _Count = 0
    witness: Annotated[WitnessEntry, Field(discriminator="kind")] | None = None


class PairEntry(_Strict):
    kind: Literal["pair"]
    first: _Count
    second: _Count


class RegionEntry(_Strict):
    kind: Literal["region"]
    lower: list[float | None]
    upper: list[float | None]
    count: _Count


class LimitsEntry(_Strict):
    min_size: _Count
    max_size: _Count
    sizes: list[Annotated[int, Field(ge=1, lt=2**31)]]
    min_load: _Size
    max_load: _Size | None


class Claim(_Strict):
    k: Annotated[int, Field(ge=1, lt=2**31)]
    status: Literal["optimal", "time_limit", "node_limit", "interrupted", "infeasible"]
    tolerance: Annotated[float, Field(ge=0, lt=1)]
    objective: _Size | None
    lower_bound: _Size
    fingerprint: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
    reading: dict[str, Any]
    origin: list[Annotated[float, Field(ge=-1e100, le=1e100)]]
    length_exponent: _Exponent
    weight_exponent: _Exponent
    limits: LimitsEntry | None = None
    tree: list[Annotated[LeafEntry | PairEntry | RegionEntry, Field(discriminator="kind")]]

"""The types of a certificate's arrays, and of the fields in its JSON document."""

from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

Count = Annotated[int, Field(ge=0, lt=2**31)]
Size = Annotated[float, Field(ge=0)]


class Array(NamedTuple):
    """An entry is `width` numbers. Those of an array `of_points` must name points."""

    dtype: str
    width: int = 1
    of_points: bool = False


class Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)

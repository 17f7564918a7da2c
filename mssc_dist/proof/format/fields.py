"""The types of a certificate's arrays, and of the fields in its JSON document."""

from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

Count = Annotated[int, Field(ge=0, lt=2**31)]
Positive = Annotated[int, Field(ge=1, lt=2**31)]
Size = Annotated[float, Field(ge=0)]


class Array(NamedTuple):
    """An entry is `width` numbers. Those of an array `of_points` must name points."""

    dtype: str
    width: int = 1
    of_points: bool = False


class Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


def complaint(error: ValidationError) -> str:
    first = error.errors()[0]
    place = ".".join(map(str, first["loc"]))
    return f"{place!r:.60}: {ascii(first['msg'])[1:-1]:.120}"

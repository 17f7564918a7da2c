"""Points as they were read from a file."""

from dataclasses import dataclass, field
from typing import Any

from mssc_dist.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Dataset:
    """Points with whatever else their file gave. `solve` takes one in place of an array.

    `reading` holds the reader's options as JSON data, so that a certificate can say how to read the file again.
    """

    points: Floats
    weights: Floats | None = None
    must_link: Ints | None = None
    cannot_link: Ints | None = None
    ids: tuple[str, ...] | None = None
    columns: tuple[str, ...] = ()
    name: str = ""
    reading: dict[str, Any] = field(default_factory=dict)
    notices: tuple[str, ...] = ()

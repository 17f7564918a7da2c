"""Points as they were read from a file."""

from dataclasses import dataclass, field
from typing import Any

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.earth import to_degrees


@dataclass(frozen=True, eq=False)
class Dataset:
    """Points with whatever else their file gave. `solve` takes one in place of an array.

    Links are pairs of row numbers from 0. `columns` names the file's coordinate columns. `reading` holds the
    reader's options as JSON data, so that a certificate can say how to read the file again.
    """

    points: Floats = field(repr=False)
    weights: Floats | None = field(default=None, repr=False)
    must_link: Ints | None = field(default=None, repr=False)
    cannot_link: Ints | None = field(default=None, repr=False)
    ids: tuple[str, ...] | None = field(default=None, repr=False)
    columns: tuple[str, ...] = ()
    name: str = ""
    reading: dict[str, Any] = field(default_factory=dict)
    notices: tuple[str, ...] = ()

    @property
    def geographic(self) -> bool:
        """Whether `points` are Earth-centred kilometres, made from latitude and longitude."""
        return "latlon" in self.reading

    @property
    def axes(self) -> tuple[str, ...]:
        """`columns`, or x1, x2, ... where the file names none."""
        return self.columns or tuple(f"x{axis + 1}" for axis in range(self.points.shape[1]))

    def to_columns(self, positions: Floats) -> Floats:
        """Positions such as a result's centres, in the file's terms: degrees if it is geographic."""
        return to_degrees(positions) if self.geographic else positions

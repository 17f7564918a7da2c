"""Points as they were read from a file."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.earth import to_degrees

_BETWEEN = "\udcff"  # becomes the byte 255, which UTF-8 never holds


@dataclass(frozen=True, eq=False)
class FileColumn:
    """A column of the user's file, in a form that a job can carry: numbers, or the bytes of its text."""

    name: str
    values: NDArray[Any]
    is_text: bool

    @classmethod
    def of(cls, name: str, cells: NDArray[Any]) -> "FileColumn":
        if cells.dtype.kind != "T":
            return cls(name, cells, False)
        data = _BETWEEN.join(cells.tolist()).encode(errors="surrogateescape")
        return cls(name, np.frombuffer(data, np.uint8), True)

    def cells(self) -> NDArray[Any]:
        if not self.is_text:
            return self.values
        return np.array([cell.decode(errors="replace") for cell in self.values.tobytes().split(b"\xff")], "T")


@dataclass(frozen=True, eq=False)
class Scaling:
    """How points were made from the file's values: (`originals` - `offsets`) / `divisors`."""

    method: str
    offsets: Floats
    divisors: Floats
    originals: Floats = field(repr=False)

    def undo(self, positions: Floats) -> Floats:
        return self.offsets + positions * self.divisors


@dataclass(frozen=True, eq=False)
class Dataset:
    """Points with whatever else their file gave. `solve` takes one in place of an array.

    Links are pairs of row numbers from 0. `columns` names the file's coordinate columns. `reading` holds the
    reader's options as JSON data, so that a certificate can say how to read the file again. `skipped` holds
    the file's rows, from 0, that are not among the points. `table` is all of the file, for table.csv.
    `loads` is what limits on load add up, where that is not the weights. `limits` holds keywords of `solve`
    that limit clusters; like the links, they travel with the points to a job or a worker. With a
    `scaling`, `points` are scaled, and `solve` gives centres in the file's units.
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
    skipped: Ints | None = field(default=None, repr=False)
    skipped_ids: tuple[str, ...] = field(default=(), repr=False)
    table: tuple[FileColumn, ...] = field(default=(), repr=False)
    loads: Floats | None = field(default=None, repr=False)
    limits: dict[str, Any] = field(default_factory=dict)
    scaling: Scaling | None = field(default=None, repr=False)

    @property
    def height(self) -> int:
        """The number of the file's rows, with the skipped ones."""
        return len(self.points) + (0 if self.skipped is None else len(self.skipped))

    @property
    def rows(self) -> Ints:
        """For each point, its row in the file, from 0."""
        return np.delete(np.arange(self.height), [] if self.skipped is None else self.skipped)

    @property
    def geographic(self) -> bool:
        """Whether `points` are Earth-centred kilometres, made from latitude and longitude."""
        return "latlon" in self.reading

    @property
    def axes(self) -> tuple[str, ...]:
        """`columns`, or x1, x2, ... where the file names none."""
        return self.columns or tuple(f"x{axis + 1}" for axis in range(self.points.shape[1]))

    def to_columns(self, positions: Floats) -> Floats:
        """A result's centres in the file's terms: degrees if it is geographic, and otherwise as they are."""
        return to_degrees(positions) if self.geographic else positions


def stated_outlets(
    X: object, fixed_centers: Any = None, outliers: Any = None, outlier_distance: Any = None
) -> dict[str, Any]:
    given = {"fixed_centers": fixed_centers, "outliers": outliers, "outlier_distance": outlier_distance}
    return {name: value for name, value in given.items() if value is not None}

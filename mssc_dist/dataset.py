"""Points as they were read from a file or a data frame."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mssc_dist.errors import InputError
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.earth import to_chord, to_degrees, to_kilometres

_BETWEEN = "\udcff"  # becomes the byte 255, which UTF-8 never holds


@dataclass(frozen=True, eq=False)
class FileColumn:
    """A column of the user's file, in a form that a job can carry: numbers, or the bytes of its text.

    `kind` is the type that the input declared for what is now text: text, number, date, datetime or bool.
    """

    name: str
    values: NDArray[Any]
    is_text: bool
    kind: str = ""

    @classmethod
    def of(cls, name: str, cells: NDArray[Any], kind: str = "") -> "FileColumn":
        if cells.dtype.kind != "T":
            return cls(name, cells, False)
        data = _BETWEEN.join(cells.tolist()).encode(errors="surrogateescape")
        return cls(name, np.frombuffer(data, np.uint8), True, kind)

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

    def apply(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return (values - self.offsets) / self.divisors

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
    `scaling`, `points` are scaled, and `solve` gives centres in the file's units. `outlets` holds the
    keywords for fixed centres and outliers as JSON data, in the file's units. `layout` has, for each column
    of the file, the axis that it gives or -1; it is empty where the coordinates are not plain columns.

    `geometry` has the places in `table` of a map's geometries: one column of WKT, or x and y. `crs` is their
    coordinate reference system, if the input names one, and `xy` says which axes of `to_columns` are their x
    and y, if any are. `id_column` is the name over `ids`. `labels` is a column with a clustering to start
    from, and `initial` the clustering that a solve did start from. `fixed_names` names the fixed centres.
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
    outlets: dict[str, Any] = field(default_factory=dict, repr=False)
    layout: tuple[int, ...] = field(default=(), repr=False)
    geometry: tuple[int, ...] = field(default=(), repr=False)
    crs: str | None = field(default=None, repr=False)
    xy: tuple[int, ...] = field(default=(), repr=False)
    id_column: str = field(default="", repr=False)
    labels: FileColumn | None = field(default=None, repr=False)
    initial: Ints | None = field(default=None, repr=False)
    fixed_names: tuple[str, ...] = field(default=(), repr=False)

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
        if not self.geographic:
            return positions
        degrees, fixed = to_degrees(positions), _rows(self.outlets.get("fixed_centers", ()), 2)
        # The way there and back rounds, and a fixed centre must stay as it was written.
        if fixed is not None and np.array_equal(to_kilometres(fixed), positions[: len(fixed)]):
            degrees[: len(fixed)] = fixed
        return degrees


def given_outlets(
    X: object, fixed_centers: Any = None, outliers: Any = None, outlier_distance: Any = None
) -> dict[str, Any]:
    """The keywords for fixed centres and outliers that are given, over those that a dataset brings."""
    given = {"fixed_centers": fixed_centers, "outliers": outliers, "outlier_distance": outlier_distance}
    own = X.outlets if isinstance(X, Dataset) else {}
    return own | {name: value for name, value in given.items() if value is not None}


def stated_outlets(
    X: object, fixed_centers: Any = None, outliers: Any = None, outlier_distance: Any = None
) -> dict[str, Any]:
    """`given_outlets` in the units of the points. What is malformed is left for `Problem` to refuse."""
    stated = given_outlets(X, fixed_centers, outliers, outlier_distance)
    if not isinstance(X, Dataset):
        return stated
    if "fixed_centers" in stated and X.geographic:
        stated["fixed_centers"] = _on_earth(stated["fixed_centers"])
    elif X.scaling and (fixed := _rows(stated.get("fixed_centers", ()), X.points.shape[1])) is not None:
        stated["fixed_centers"] = X.scaling.apply(fixed)
    arc: Any = np.asarray(stated.get("outlier_distance"), object)[()]
    if X.geographic and isinstance(arc, Real) and not isinstance(arc, bool) and 0 < float(arc) < np.inf:
        stated["outlier_distance"] = to_chord(float(arc))
    return stated


def _rows(values: Any, width: int) -> Floats | None:
    """`values` as one or more rows of `width` real numbers, if they are that."""
    try:
        values = values.toarray() if hasattr(values, "toarray") else values
        if np.iscomplexobj(values):
            return None
        rows = np.ma.filled(np.ma.asarray(values, np.float64), np.nan)
    except (TypeError, ValueError, OverflowError):
        return None
    fits = rows.shape[-1:] == (width,) or (rows.ndim == 1 and width == 1)
    return np.asarray(rows).reshape(-1, width) if fits and rows.size and rows.ndim <= 2 else None


def _on_earth(fixed: Any) -> Any:
    """Degrees become kilometres. Rows of three are those already, as the centres of a result are."""
    if (degrees := _rows(fixed, 2)) is None:
        return fixed
    latitudes, longitudes = degrees.T
    for row in np.flatnonzero(~((np.abs(latitudes) <= 90) & (longitudes >= -180) & (longitudes <= 360)))[:1]:
        raise InputError(
            f"fixed_centers[{row}] is {degrees[row].tolist()}; on the globe a centre is a latitude "
            "from -90 to 90 and a longitude from -180 to 360"
        )
    return to_kilometres(degrees)

"""Columns of cells that remember their place in the file. Every format is read into one."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np

from mssc_dist.errors import InputError
from mssc_dist.io import names, numbers, units
from mssc_dist.io.delimited import Row
from mssc_dist.io.numbers import Cells
from mssc_dist.io.places import angles
from mssc_dist.io.source import Source, excerpt
from mssc_dist.model.problem import MAX_DIMENSION, MAX_MAGNITUDE, MAX_POINTS, MAX_VALUES
from mssc_dist.support.arrays import Bools, Floats, Ints

_MAX_LISTED = 12
_AMBIGUOUS = "may be a decimal or thousands; give --decimal , or --decimal ."
_BLOCK_CELLS = 2**18
_FILLED_LINE = re.compile(r"\n[ \t,;|]*+[^\n#%]")


@dataclass(eq=False)
class Table:
    """`names` is None without a header. The fields after `lines` are set where the format knows them."""

    source: Source
    names: list[str] | None
    columns: list[Cells]
    lines: Ints | None
    coordinates: list[int] | None = None
    id: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    index: int | None = None  # the row names that pandas or R added
    declared: list[int] | None = None  # the columns whose type is a number
    degrees: bool | None = None  # whether `coordinates` are latitude and longitude
    crs: str | None = None  # that of the geometries
    geocentric: bool = False  # whether they have three axes
    positions: list[int] | None = None  # the x and y of a map's points
    parsed: dict[int, Cells] = field(default_factory=dict)  # the geometries of columns of WKT
    origins: dict[int, int] = field(default_factory=dict)  # for an axis of a geometry, that column
    vectors: dict[str, list[int]] = field(default_factory=dict)  # the columns that lists were spread over
    kinds: dict[int, str] = field(default_factory=dict)  # as `FileColumn.kind`
    nested: set[int] = field(default_factory=set)  # the columns named as a path, such as location.lat
    rows: Ints | None = None  # which of the file's rows these are, from 0, if some are skipped
    height: int | None = None  # the number of the file's rows, if some are blank

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def row_numbers(self) -> Ints:
        return np.arange(len(self)) if self.rows is None else self.rows

    @property
    def margin(self) -> int:
        """The number of empty columns on the left."""
        filled = (j for j, cells in enumerate(self.columns) if cells.dtype.kind != "T" or (cells != "").any())
        return next(filled, 0)

    def take(self, kept: Bools) -> "Table":
        lines = None if self.lines is None else self.lines[kept]
        columns = [cells[kept] for cells in self.columns]
        return replace(self, columns=columns, lines=lines, rows=self.row_numbers[kept], parsed={})

    def whereabouts(self, rows: Ints) -> str:
        """Rows as the user finds them: by line, if the file has lines."""
        return (
            places("row", self.row_numbers[rows] + 1)
            if self.lines is None
            else places("line", self.lines[rows])
        )

    def add(self, name: str, cells: Cells) -> int:
        """Append a column, under a name that no other has, and give its place."""
        if self.names is not None:
            taken = name.lower() in map(str.lower, self.names)
            self.names.append(names.unused(name, self.names) if taken else name)
        self.columns.append(cells)
        return len(self.columns) - 1

    def add_vectors(self, name: str, vectors: Floats) -> list[int]:
        """Append a column for each entry of the lists in the column `name`."""
        first, width = len(self.columns), vectors.shape[1]
        check_shape(self.source, len(vectors), first + width)
        self.vectors[name] = list(range(first, first + width))
        if self.names is not None:
            self.names += [f"{name}{j + 1}" for j in range(width)]
        self.columns += list(vectors.T)
        return self.vectors[name]

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def axis(self, column: int) -> str | None:
        """x, y, z, lat or lon, if the column's name says so."""
        name = self.name(column)
        return names.axis(name.rpartition(".")[2] if column in self.nested else name)

    def title(self, column: int) -> str:
        return excerpt(self.name(column)) if self.name(column) else str(column + 1)

    def listing(self, columns: Sequence[int]) -> str:
        return listed(columns, self.title)

    def error(self, row: int, column: int, cause: str, advice: str = "") -> InputError:
        column, place = self.origins.get(column, column), f"row {self.row_numbers[row] + 1}"
        place = place if self.lines is None else f"line {self.lines[row]} ({place})"
        cell = str(self.columns[column][row]).strip()
        what = (f"{excerpt(cell)} {cause}" if cell else "the cell is empty") + f"; {advice}" * bool(advice)
        return InputError(f"{self.source.name}, {place}, column {self.title(column)}: {what}")

    def require(self, good: Bools, column: int, cause: str) -> None:
        if not good.all():
            raise self.error(int(good.argmin()), column, cause)

    def texts(self, column: int) -> list[str]:
        return list(map(str.strip, self.columns[column].astype("T", copy=False).tolist()))

    def sample(self, column: int) -> list[str]:
        """Cells of text from all over a column."""
        cells, step = self.columns[column], max(1, len(self) // max(10, 10_000 // len(self.columns)))
        return cells[::step].tolist() if cells.dtype.kind == "T" else []

    def has_gaps(self, column: int) -> bool:
        cells = self.columns[column]
        unread = cells[np.isnan(numbers.parse(cells, "."))]
        return any(map(numbers.is_absent, set(unread.astype("T").tolist())))

    def numbers(self, column: int, decimal: str, gaps: bool = False, angle: str | None = None) -> Floats:
        """With `gaps`, a missing value is NaN. An `angle`, lat or lon, may be spelled as on a map."""
        cells = self.columns[column]
        values = numbers.parse(cells, decimal)
        if angle in ("lat", "lon") and cells.dtype.kind == "T":
            unread = np.isnan(values)
            values[unread] = [angles.degrees(cell, angle) for cell in cells[unread].tolist()]
        finite = np.isfinite(values)
        if gaps:
            finite[~finite] = list(map(numbers.is_absent, cells[~finite].astype("T").tolist()))
        if not finite.all():
            row = int(finite.argmin())
            cell = str(self.columns[column][row])
            cause = "is not a finite number" if numbers.is_missing(cell) else "is not a number"
            if np.isinf(values[row]):
                cause = "is not a finite number"
            elif numbers.is_number(cell):
                cause += f" where the decimal mark is {decimal!r}"
            elif angle in ("lat", "lon") and angles.is_angle(cell):
                cause = "is not a latitude" if angle == "lat" else "is not a longitude"
            elif row == 0 and not (self.names or self.coordinates) and not numbers.is_missing(cell):
                cause += "; if this row names the columns, give --header"
            if cell == numbers.UNCALCULATED:
                cause = "is a formula without a value; open the workbook and save it"
            raise self.error(row, column, cause)
        too_large = np.abs(values) > MAX_MAGNITUDE
        self.require(~too_large, column, f"is larger than the limit of {MAX_MAGNITUDE:g}")
        return values

    @cached_property
    def geometries(self) -> list[int]:
        return sorted({*self.parsed, *self.mostly(numbers.is_geometry)})

    def mostly(self, test: Callable[[str], bool]) -> list[int]:
        """The columns in which most filled cells pass `test`, such as those of pairs or of lists."""
        filled = ([c for c in self.sample(j) if not numbers.is_missing(c)] for j in range(len(self.columns)))
        return [j for j, cells in enumerate(filled) if 2 * sum(map(test, cells)) > len(cells)]

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that are meant to hold numbers, judged on rows from all over the table."""
        if self.declared is not None:
            return self.declared
        other = {*self.geometries, *self.mostly(numbers.is_pair), *self.mostly(numbers.is_list)}
        columns = [(j, cells) for j, cells in enumerate(self.columns) if j not in other]
        return [j for j, cells in columns if cells.dtype.kind != "T" or is_numeric(self.sample(j))]

    def without_units(self, used: Sequence[int], decimal: str | None) -> "Table":
        """A copy with bare numbers in the `used` columns. All amounts in a column must have the same unit."""
        columns = list(self.columns)
        for j in (j for j in used if any(units.split(cell)[1] for cell in self.sample(j))):
            bare, named = np.array([units.split(cell, decimal) for cell in self.texts(j)], "T").T
            unit = str(named[named != ""][0])
            exempt = (named == "") & ~(np.abs(numbers.parse_either(bare)) > 0)  # zero, missing or no number
            self.require((named == unit) | exempt, j, f"is not in {unit}, as its column is")
            if not decimal and units.may_group_by_points(unit) and not numbers.decimal_mark(bare):
                self.require(~numbers.holding(bare, "."), j, _AMBIGUOUS)
            self.source.note(f"read column {self.title(j)} as amounts in {unit}")
            columns[j] = bare
        return replace(self, columns=columns)

    def decimal_mark(self, used: Sequence[int]) -> str:
        """The mark that the `used` columns show, or else the other columns of numbers."""
        if self.decimal or self.declared is not None:
            return self.decimal or "."
        spelled = [j for j in dict.fromkeys([*used, *self.numeric]) if self.columns[j].dtype.kind == "T"]
        commas = [j for j in spelled if numbers.holding(self.columns[j], ",").any()]
        if not commas and self.delimiter != ";":
            return "."
        marked = (
            c[numbers.holding(c, ",") | numbers.holding(c, ".")] for c in (self.columns[j] for j in spelled)
        )
        if mark := numbers.decimal_mark(chain.from_iterable(marked)):
            return mark
        mark = "," if commas else "."
        for column in (j for j in used if j in spelled):
            for row in np.flatnonzero(numbers.holding(self.columns[column], mark))[:1]:
                cell = str(self.columns[column][row])
                if not numbers.is_number(cell):
                    continue
                if self.delimiter != ";":
                    raise self.error(row, column, _AMBIGUOUS)
                notice = f"read the {mark!r} in {excerpt(cell)} as a decimal mark; --decimal changes that"
                self.source.note(notice)
                return mark
        return mark


def is_numeric(cells: Sequence[str]) -> bool:
    """Whether a column is one of numbers. A few bad cells must not turn it into text, which is ignored."""
    present = [cell for cell in cells if not numbers.is_missing(cell)]
    if not present:
        return any(cell.strip(" -") and cell.strip().lower() not in numbers.BLANKS for cell in cells)
    return 4 * sum(map(numbers.is_quantity, present)) >= len(present)


def listed(items: Sequence[Any] | Ints, spelled: Callable[[Any], str] = str) -> str:
    more = f" and {len(items) - _MAX_LISTED:,} more" if len(items) > _MAX_LISTED else ""
    return ", ".join(map(spelled, items[:_MAX_LISTED])) + more


def places(unit: str, numbers: Ints) -> str:
    return f"{unit}{'s' * (len(numbers) > 1)} {listed(numbers)}"


def check_shape(source: Source, rows: int, width: int) -> None:
    for size, limit, what in (
        (rows, MAX_POINTS, "rows"),
        (width, MAX_DIMENSION + 2, "columns"),  # with ids and weights
        (rows * width, MAX_VALUES, "cells"),
    ):
        if size > limit:
            raise source.error(f"it has more than the limit of {limit:,} {what}")


def check_lines(source: Source, text: str, width: int, span: tuple[int, int], titles: int = 0) -> None:
    """Refuse text whose filled lines, less `titles`, pass a limit at `width` cells each. None is split."""
    most = min(MAX_POINTS, MAX_VALUES // width)
    beyond = islice(_FILLED_LINE.finditer(text, *span), most + titles, None)
    if text.count("\n", *span) > most and any(beyond):
        check_shape(source, most + 1, width)


def gather(source: Source, rows: Iterable[Row], width: int) -> tuple[list[Cells], Ints]:
    """The columns and line numbers of rows that all have `width` cells."""
    blocks: list[Cells] = []
    pending: list[str] = []
    lines: list[int] = []
    for line, cells in rows:
        pending += cells
        lines.append(line)
        if len(pending) >= _BLOCK_CELLS:
            check_shape(source, len(lines), width)
            blocks.append(np.array(pending, "T"))
            pending.clear()
    check_shape(source, len(lines), width)
    grid = np.concatenate([*blocks, np.array(pending, "T")]).reshape(-1, width)
    return list(grid.T), np.array(lines, np.int64)

"""The user's own columns: as they were spelled, or with the types that other programs expect."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.ma import MaskedArray
from numpy.typing import NDArray

from mssc_dist.dataset import Dataset, FileColumn
from mssc_dist.export.columns import Table
from mssc_dist.io import numbers
from mssc_dist.io.names import folded
from mssc_dist.support.arrays import Floats
from mssc_dist.support.earth import to_degrees

# Nothing is lost in reading these as numbers. 007, +31 and 20 digits are codes.
_PLAIN = {
    mark: re.compile(rf"-?(0|[1-9][0-9]{{0,14}})([{mark}][0-9]+)?([eE][-+][0-9]{{1,2}})?") for mark in ".,"
}
_TIME_UNITS = {"date": "D", "datetime": "us"}
_LOOKED_AT = 1000


def spelled_columns(dataset: Dataset) -> Table:
    """Points that came without a table get one."""
    if dataset.table:
        return [(column.name, column.cells()) for column in dataset.table]
    columns: Table = [("id", np.array(dataset.ids, "T"))] if dataset.ids else []
    columns += zip(dataset.axes, coordinates(dataset).T, strict=True)
    amounts = {"weight": dataset.weights, "load": dataset.loads}
    columns += [(name, cells) for name, cells in amounts.items() if cells is not None]
    for at, (name, cells) in enumerate(columns):
        columns[at] = name, np.full(dataset.height, "" if cells.dtype.kind == "T" else np.nan, cells.dtype)
        columns[at][1][dataset.rows] = cells
    return columns


def coordinates(dataset: Dataset) -> Floats:
    """The points in the table's units."""
    if dataset.geographic:
        return to_degrees(dataset.points).round(11)  # undoes the rounding of the way there and back
    return dataset.scaling.originals if dataset.scaling else dataset.points


def decimal_mark(dataset: Dataset, spelled: Table) -> str:
    """As the numbers that were clustered show it, or else the others."""
    used = _used(dataset)
    columns = [spelled[j][1] for j in (*used, *range(len(spelled))) if spelled[j][1].dtype.kind == "T"]
    if any(cells.dtype.kind != "T" for _, cells in spelled):
        columns = columns[: sum(spelled[j][1].dtype.kind == "T" for j in used)]
    cells = (cell for column in columns for cell in column[:: 1 + len(column) // _LOOKED_AT].tolist())
    return dataset.reading.get("decimal") or numbers.decimal_mark(cells) or "."


def typed_columns(dataset: Dataset) -> Table:
    """Masked columns with names of their own. A text file has no types, so its numbers are found here."""
    spelled = spelled_columns(dataset)
    mark, used = decimal_mark(dataset, spelled), _used(dataset)
    has_types = any(cells.dtype.kind != "T" for _, cells in spelled)
    columns: dict[str, NDArray[Any]] = {}
    for j, (name, cells) in enumerate(spelled):
        source = dataset.table[j] if dataset.table else FileColumn(name, cells, False)
        typed = None
        if cells.dtype.kind != "T":
            typed = MaskedArray(cells, np.isnan(cells))
        elif source.kind in ("bool", *_TIME_UNITS):
            typed = _declared(cells, source.kind)
        elif (
            j in used or source.kind == "number" or not (has_types or source.kind or _are_ids(dataset, cells))
        ):
            typed = _numbers(cells, mark, lenient=j in used)
        name = name or f"column{j + 1}"
        while name in columns:
            name += f"_{j + 1}"
        columns[name] = MaskedArray(cells.astype(object), cells == "") if typed is None else typed
    return list(columns.items())


def portable(cells: Any, largest: float) -> Any:
    """As text if a number is infinite, or is whole and above the `largest` that a format holds exactly."""
    if cells.dtype.kind in "iuf":
        sizes = np.abs(np.ma.filled(cells, 0).astype(float))
        if (sizes >= (np.inf if cells.dtype.kind == "f" else largest)).any():
            return cells.astype(str).astype(object)
    return cells


def _used(dataset: Dataset) -> list[int]:
    """The columns that the reader took numbers from."""
    amounts = {folded(str(dataset.reading[role])) for role in ("weight", "load") if role in dataset.reading}
    return [
        j
        for j, column in enumerate(dataset.table)
        if dataset.layout[j : j + 1] > (-1,) or folded(column.name) in amounts
    ]


def _are_ids(dataset: Dataset, cells: NDArray[Any]) -> bool:
    rows = dataset.rows[:_LOOKED_AT]
    return dataset.ids is not None and tuple(map(str.strip, cells[rows].tolist())) == dataset.ids[: len(rows)]


def _declared(cells: NDArray[Any], kind: str) -> MaskedArray | None:
    if kind == "bool":
        return MaskedArray(np.strings.lower(cells) == "true", cells == "")
    # A time with a zone stays text, since few of the formats could hold it.
    if not any(re.search(r"[T ].*[-+Z]", cell) for cell in cells.tolist()):
        with suppress(ValueError):
            return MaskedArray(np.array(cells.tolist(), f"M8[{_TIME_UNITS[kind]}]"), cells == "")
    return None


def _numbers(cells: NDArray[Any], mark: str, lenient: bool) -> MaskedArray | None:
    """None unless every cell is a number or says that it has none."""
    is_number = numbers.is_number if lenient else _PLAIN[mark].fullmatch
    gaps = np.zeros(len(cells), bool)
    for row, cell in enumerate(cells.tolist()):
        if not is_number(cell.strip()):
            if not numbers.is_absent(cell):
                return None
            gaps[row] = True
    values = np.zeros(len(cells))
    values[~gaps] = numbers.parse(cells[~gaps], mark)
    if gaps.all() or not np.isfinite(values).all():
        return None
    whole = not numbers.holding(cells[~gaps], mark).any() and ((values % 1 == 0) & (abs(values) < 1e15)).all()
    return MaskedArray(values.astype(np.int64) if whole else values, gaps)

"""Any supported file as a `Dataset`. The format is told from the content, never from the name."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.io import npy, workbook
from mssc_dist.io.delimited import Delimited
from mssc_dist.io.layout import read_table
from mssc_dist.io.links import with_links
from mssc_dist.io.names import axis, folded
from mssc_dist.io.selection import (
    Column,
    as_column,
    default_coordinates,
    find_column,
    find_columns,
    looks_geographic,
    note_counting,
)
from mssc_dist.io.source import Source, decode, load
from mssc_dist.io.table import Table
from mssc_dist.io.tsplib import is_tsplib, read_tsplib
from mssc_dist.model.problem import MAX_DIMENSION, MAX_WEIGHT
from mssc_dist.support.arrays import Floats
from mssc_dist.support.earth import to_kilometres

_LISTS = ("columns", "latlon")
_COLUMNS = ("weight", "id")
_PLAIN = {"sheet": str, "header": bool, "delimiter": str, "decimal": str, "encoding": str}


def read(path: str | PathLike[str], **options: Any) -> Floats:
    """The points (n, d) of a file. It takes the options of `read_dataset`, whose notices become warnings."""
    for name in ("weight", "must_link", "cannot_link"):
        if options.get(name) is not None:
            raise InputError(f"read returns only points; use read_dataset for {name}")
    dataset = read_dataset(path, **options)
    for notice in dataset.notices:
        warnings.warn(notice, stacklevel=2)
    return dataset.points


def read_dataset(
    path: str | PathLike[str],
    *,
    columns: str | Sequence[Column] | None = None,
    latlon: str | Sequence[Column] | None = None,
    weight: Column | None = None,
    id: Column | None = None,
    must_link: str | PathLike[str] | None = None,
    cannot_link: str | PathLike[str] | None = None,
    sheet: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Dataset:
    """Read TSPLIB, VRPLIB, CSV, TSV, plain text, .xlsx or .npy, gzipped or not; `-` is standard input.

    Columns go by name, or by number from 1. `latlon` is two columns of degrees, which become Earth-centred
    kilometres. `must_link` and `cannot_link` are files of pairs: ids, or else row numbers from 1. The other
    options override what is detected. An ambiguous or bad file raises `InputError`.
    """
    roles = {"columns": columns, "latlon": latlon, "weight": weight, "id": id}
    form = {
        "sheet": sheet,
        "header": header,
        "delimiter": delimiter,
        "decimal": decimal,
        "encoding": encoding,
    }
    dataset = reread(path, {name: value for name, value in (roles | form).items() if value is not None})
    return with_links(dataset, must_link, cannot_link, encoding)


def reread(path: str | PathLike[str], reading: dict[str, Any]) -> Dataset:
    """Read as a `Dataset.reading` says. It may come from anyone, so it can name no other file."""
    reading = _checked(reading)
    source = load(path)
    dataset = _select(_parse(source, reading), reading)
    return replace(dataset, notices=tuple(source.notices))


def _checked(reading: dict[str, Any]) -> dict[str, Any]:
    checked: dict[str, Any] = {}
    for name, value in reading.items():
        if name in _LISTS and isinstance(value, list | tuple | range | np.ndarray):
            checked[name] = [as_column(one, name) for one in value]
        elif name in _LISTS and isinstance(value, str):
            checked[name] = value.split(",")
        elif name in _COLUMNS:
            checked[name] = as_column(value, name)
        elif name in _PLAIN and isinstance(value, _PLAIN[name]):
            checked[name] = value
        else:
            raise InputError(f"a file cannot be read with {name} = {value!r}")
    if "columns" in checked and "latlon" in checked:
        raise InputError("give --columns or --latlon, not both")
    if len(checked.get("latlon", "..")) != 2:
        raise InputError(f"--latlon takes two columns, latitude first; got {reading['latlon']!r}")
    if checked.get("decimal", ".") not in (".", ","):
        raise InputError(f"--decimal must be a point or a comma, got {checked['decimal']!r}")
    return checked


def _parse(source: Source, reading: dict[str, Any]) -> Table:
    if source.data.startswith(workbook.MAGIC):
        return read_table(source, workbook.sheet_rows(source, reading.get("sheet")), reading.get("header"))
    if "sheet" in reading:
        raise source.error("it is not a workbook, so it has no sheets")
    if source.data.startswith(npy.MAGIC):
        return npy.read_npy(source)
    text = decode(source, reading.get("encoding"))
    source.data = b""
    if is_tsplib(text):
        wanted = [reading.get("weight"), *reading.get("columns", ())]
        return read_tsplib(source, text, demands="demand" in map(folded, map(str, wanted)))
    delimiter, decimal = reading.get("delimiter"), reading.get("decimal")
    content = Delimited(source, text, delimiter, decimal_comma=decimal == ",")
    as_text = "id" in reading or decimal == "," or content.delimiter == ";"
    return read_table(source, content, reading.get("header"), as_text)


def _select(table: Table, reading: dict[str, Any]) -> Dataset:
    weight = find_column(table, reading["weight"]) if "weight" in reading else None
    id = find_column(table, reading["id"]) if "id" in reading else table.id
    if (given := reading.get("latlon", reading.get("columns"))) is not None:
        chosen = find_columns(table, given)
    else:
        chosen = default_coordinates(table, (weight, id))
        if not table.coordinates:
            # Spelled out, so that a certificate does not depend on how a later release would choose.
            reading = reading | {"columns": [j + 1 for j in chosen]}
    if len(chosen) > MAX_DIMENSION:
        raise table.source.error(f"{len(chosen):,} dimensions are more than the limit of {MAX_DIMENSION:,}")

    decimal = reading.get("decimal") or table.decimal_mark(chosen if weight is None else [*chosen, weight])
    points = np.column_stack([table.numbers(j, decimal) for j in chosen])
    if "latlon" in reading:
        points = _on_earth(table, chosen, points)
    weights = None if weight is None else _weights(table, weight, decimal)
    if given is None and not table.coordinates:
        _note_choice(table, chosen, (weight, id), decimal)
    if "latlon" not in reading and looks_geographic(table, chosen):
        table.source.note("degrees are taken as a flat map; --latlon measures on the globe")
    return Dataset(
        points,
        weights,
        ids=None if id is None else tuple(table.texts(id)),
        columns=_column_names(table, chosen, "latlon" in reading),
        name=table.source.name,
        reading=reading,
    )


def _on_earth(table: Table, columns: list[int], degrees: Floats) -> Floats:
    if [axis(table.name(j)) for j in columns] == ["lon", "lat"]:
        raise table.source.error(f"--latlon takes latitude first, got {table.listing(columns)}")
    table.require(np.abs(degrees[:, 0]) <= 90, columns[0], "is not a latitude, from -90 to 90")
    table.require(
        (degrees[:, 1] >= -180) & (degrees[:, 1] <= 360), columns[1], "is not a longitude, from -180 to 360"
    )
    table.source.note("the objective is in km²: squared chords to centres that may lie below the surface")
    return to_kilometres(degrees)


def _weights(table: Table, column: int, decimal: str) -> Floats:
    weights = table.numbers(column, decimal)
    table.require(weights >= 0, column, "is negative, which a weight cannot be")
    table.require(weights <= MAX_WEIGHT, column, f"is more than the limit of {MAX_WEIGHT:g} for a weight")
    if not weights.any():
        raise table.source.error(f"all weights in column {table.title(column)} are zero")
    return weights


def _note_choice(table: Table, chosen: list[int], taken: Sequence[int | None], decimal: str) -> None:
    """Say what was chosen, unless the file is bare numbers and all of them were."""
    unused = sorted(set(range(len(table.columns))) - {*chosen, *taken})
    ignored = [j for j in unused if table.name(j) or np.strings.str_len(table.columns[j]).any()]
    if table.names or len(chosen) < len(table.columns):
        notice = f"the coordinates are column{'s' * (len(chosen) > 1)} {table.listing(chosen)}"
        notice += ", with decimal commas" * (decimal == ",")
        table.source.note(notice + (f"; not used: {table.listing(ignored)}" if ignored else ""))
    note_counting(table, chosen)


def _column_names(table: Table, chosen: list[int], geographic: bool) -> tuple[str, ...]:
    if all(map(table.name, chosen)):
        return tuple(map(table.name, chosen))
    return ("lat", "lon") if geographic else ()

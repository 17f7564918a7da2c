"""Columns that have types, through Narwhals: those of a data frame, and those of a Parquet file."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mssc_dist.io.formats.records import add_nested, cells_of
from mssc_dist.io.numbers import Cells
from mssc_dist.io.places import crs
from mssc_dist.io.places.shapes import add_shapes
from mssc_dist.io.source import Source
from mssc_dist.io.table import Table, check_shape
from mssc_dist.support.arrays import Floats

INDEX = "index"  # for one without a name

_KINDS = {"String": "text", "Date": "date", "Datetime": "datetime", "Boolean": "bool"}


class Geometries(NamedTuple):
    shapes: Cells
    crs: Any
    primary: bool


def read_frame(source: Source) -> Table:
    """An index that does more than count from 0 becomes the last columns, as in a Parquet file."""
    import narwhals as nw

    frame, indexes = source.frame, []
    if nw.dependencies.is_pandas_like_dataframe(frame):
        columns = [(str(name), _geometries(frame, name, column)) for name, column in frame.items()]
        if any(frame.index.names) or not np.array_equal(frame.index, np.arange(len(frame))):
            for level, name in enumerate(frame.index.names):
                if (name := str(name or INDEX)) not in dict(columns):
                    indexes.append(name)
                    columns.append((name, frame.index.get_level_values(level).to_series()))
    else:
        frame = nw.from_native(frame)
        frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
        columns = [(column.name, column) for column in frame.iter_columns()]
    if not all(frame.shape):
        raise source.error("it is empty")
    check_shape(source, *frame.shape)
    return table_of_columns(source, columns, indexes, typed=False)


def by_label(frame: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The options with names in place of the whole numbers that pandas may have for labels."""
    labels = list(frame.columns) if hasattr(frame, "index") else []
    found: dict[str, Any] = {}
    for name, value in options.items():
        if np.iterable(value) and not isinstance(value, str):
            found[name] = list(map(str, value)) if all(one in labels for one in value) else list(value)
        elif value is not None and value in labels:
            found[name] = [value] if name in ("columns", "latlon") and "," in str(value) else str(value)
    return found


def _geometries(frame: Any, name: Any, column: Any) -> Any:
    if column.dtype.name != "geometry":
        return column
    system, active = column.array.crs, getattr(frame, "active_geometry_name", name)
    return Geometries(np.asarray(column), system and system.to_wkt(), name == active)


def table_of_columns(source: Source, columns: list[tuple[str, Any]], indexes: Any, typed: bool) -> Table:
    """In a `typed` table, text is never taken for numbers. Fields within fields come last."""
    import narwhals as nw

    numeric: list[int] = []
    nested: list[tuple[str, Any]] = []
    table = Table(source, [], [], None, declared=numeric if typed else None)
    for name, column in columns:
        if isinstance(column, Geometries):
            place = add_shapes(table, name, column.shapes)
            if column.primary and table.coordinates is None:
                table.coordinates = [place]
                if column.crs:
                    crs.assign(table, column.crs)
            continue
        series, first = nw.from_native(column, series_only=True), len(table.columns)
        if name in indexes:
            table.index = first if table.index is None else table.index
        elif (vectors := _vectors(series)) is not None:
            numeric += table.add_vectors(name, vectors)
            continue
        numeric += [first] * (series.dtype.is_numeric() and name not in indexes)
        table.add(name, _cells(series))
        table.kinds[first] = _KINDS.get(type(series.dtype).__name__, "number" * series.dtype.is_numeric())
        nested += [] if source.earlier else _fields(name, series)
        if series.dtype == nw.Object and isinstance(series[0], dict):
            add_nested(table, [{name: value} for value in series])
    for path, series in nested:
        numeric += [len(table.columns)] * series.dtype.is_numeric()
        table.nested.add(table.add(path, _cells(series)))
    return table


def _fields(name: str, series: Any) -> Iterator[tuple[str, Any]]:
    """The innermost fields of a column of structs."""
    for field in getattr(series.dtype, "fields", ()):
        path, inner = f"{name}.{field.name}", series.struct.field(field.name)
        yield from _fields(path, inner) if hasattr(inner.dtype, "fields") else [(path, inner)]


def _cells(series: Any) -> Cells:
    import narwhals as nw

    if series.dtype.is_float() or (series.dtype.is_integer() and not series.null_count()):
        values = series.to_numpy()
        return np.asarray(values if values.dtype.kind in "iuf" else series.cast(nw.Float64))
    if not (series.dtype.is_nested() or series.dtype == nw.Object):
        with suppress(Exception):  # each library has types that it cannot spell, and its own way to say so
            return cells_of(series.cast(nw.String).fill_null("").to_list())
    return cells_of(None if absent else value for value, absent in zip(series, series.is_null(), strict=True))


def _vectors(series: Any) -> Floats | None:
    """A column whose cells are lists of equally many numbers, such as embeddings, as (n, d)."""
    import narwhals as nw

    inner = getattr(series.dtype, "inner", None)
    if not (inner.is_numeric() if inner else series.dtype == nw.Object):
        return None
    present = ~series.is_null()
    with suppress(ValueError, TypeError):
        lists = np.array(list(series.filter(present).to_numpy()))
        if lists.ndim == 2 and lists.size and (inner or lists.dtype.kind in "iuf"):
            vectors = np.full((len(series), lists.shape[1]), np.nan)
            vectors[present.to_numpy()] = lists
            return vectors
    return None

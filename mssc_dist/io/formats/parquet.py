"""Parquet and GeoParquet, through PyArrow."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from mssc_dist.io.formats.records import cells_of
from mssc_dist.io.numbers import Cells
from mssc_dist.io.places import crs
from mssc_dist.io.places.shapes import add_shapes, library
from mssc_dist.io.source import Source, excerpt
from mssc_dist.io.table import Table, check_shape

# Few, because a long text that is stored once may stand in every row.
_BATCH_ROWS = 1024


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15")


def read_parquet(source: Source) -> Table:
    source.library("pyarrow", "pyarrow", "reading Parquet")
    with source.parsing("the Parquet file"):
        import pyarrow as pa
        import pyarrow.parquet as pq

        file = pq.ParquetFile(pa.BufferReader(source.data))
        return _table(source, _load(source, file), *_geometries(file))


def _load(source: Source, file: Any) -> Any:
    import pyarrow as pa

    about = file.metadata
    check_shape(source, about.num_rows, about.num_columns)
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    chunks = [group.column(j) for group in groups for j in range(group.num_columns)]
    if any(chunk.file_path for chunk in chunks):
        raise source.error("it is the summary of other Parquet files; give one of those")
    # With each entry of a list as a cell.
    check_shape(source, about.num_rows, sum(chunk.num_values for chunk in chunks) // max(1, about.num_rows))
    source.check_expansion(len(source.data), sum(group.total_byte_size for group in groups))
    batches, size = [], 0
    for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
        batches.append(batch)
        source.check_expansion(len(source.data), size := size + batch.nbytes)
    if not batches or not about.num_columns:
        raise source.error("it is empty")
    return pa.Table.from_batches(batches, file.schema_arrow)


def _geometries(file: Any) -> tuple[dict[str, dict[str, Any]], str | None]:
    """The columns of geometries as GeoParquet describes them, and the primary one.

    GeoParquet's key outranks Parquet's own types, and those outrank GeoArrow's.
    """
    found: dict[str, dict[str, Any]] = {}
    footer = (file.schema_arrow.metadata or {}) | (file.metadata.metadata or {})
    for field in file.schema_arrow:
        tags = field.metadata or {}
        kind = getattr(field.type, "extension_name", tags.get(b"ARROW:extension:name", b"").decode())
        if kind in ("geoarrow.wkb", "geoarrow.point"):
            system = json.loads(tags.get(b"ARROW:extension:metadata") or "{}").get("crs")
            found[field.name] = {"encoding": "WKB" if kind == "geoarrow.wkb" else "point", "crs": system}
    for column in map(file.schema.column, range(len(file.schema))):
        kind = json.loads(column.logical_type.to_json())
        if kind.get("Type") in ("Geometry", "Geography"):
            scheme, _, name = (system := kind.get("crs") or "OGC:CRS84").partition(":")
            if scheme == "projjson":
                system = footer.get(name.encode(), name.encode()).decode()
            found[column.path] = {"encoding": "WKB", "crs": name if scheme == "srid" else system}
    geo = json.loads(footer.get(b"geo", "{}"))
    return found | geo.get("columns", {}), geo.get("primary_column")


def _table(source: Source, content: Any, geometries: dict[str, dict[str, Any]], primary: str | None) -> Table:
    indexes = (content.schema.pandas_metadata or {}).get("index_columns", [])
    numeric: list[int] = []
    table = Table(source, [], [], None, declared=numeric)
    columns = list(zip(content.schema.names, content.columns, strict=True))
    for name, column in columns:
        if name in geometries:
            _add_geometry(table, name, column, geometries[name], primary or name)
        elif name in indexes:
            place = table.add(name, _cells(column))
            table.index = place if table.index is None else table.index
        elif (vectors := _vectors(column)) is not None:
            check_shape(source, len(vectors), len(table.columns) + vectors.shape[1])
            numeric += range(len(table.columns), len(table.columns) + vectors.shape[1])
            table.names = [*(table.names or ()), *(f"{name}{j + 1}" for j in range(vectors.shape[1]))]
            table.columns += list(vectors.T)
        else:
            numeric += [len(table.columns)] * _is_number(column.type)
            table.add(name, _cells(column))
    for name, column in () if source.earlier else columns:
        for path, cells in () if name in geometries else _fields(name, column):
            numeric += [len(table.columns)] * _is_number(cells.type)
            table.nested.add(table.add(path, _cells(cells)))
    return table


def _fields(name: str, column: Any) -> Iterator[tuple[str, Any]]:
    """The innermost fields of a column of structs."""
    from pyarrow import types

    if types.is_struct(column.type):
        for field, cells in zip(column.type, column.flatten(), strict=True):
            path = f"{name}.{field.name}"
            yield from _fields(path, cells) if types.is_struct(field.type) else [(path, cells)]


def _is_number(kind: Any) -> bool:
    from pyarrow import types

    return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind))


def _cells(column: Any) -> Cells:
    import pyarrow as pa

    if pa.types.is_floating(column.type) or (pa.types.is_integer(column.type) and not column.null_count):
        return np.asarray(column)
    try:
        return cells_of(column.cast(pa.large_string()).to_pylist())
    except pa.ArrowException:
        return cells_of(column.to_pylist())


def _vectors(column: Any) -> Cells | None:
    """A column whose cells are lists of equally many numbers, such as embeddings, as (n, d)."""
    import pyarrow.compute as pc

    if not hasattr(column.type, "value_field") or not _is_number(column.type.value_type):
        return None
    lengths = pc.list_value_length(column).drop_null().unique().to_pylist()
    if len(lengths) != 1 or not lengths[0]:
        return None
    values = np.asarray(pc.list_flatten(column).cast("float64", safe=False))
    vectors = np.full((len(column), lengths[0]), np.nan)
    vectors[np.asarray(column.is_valid())] = values.reshape(-1, lengths[0])
    return vectors


def _add_geometry(table: Table, name: str, column: Any, about: dict[str, Any], primary: str) -> None:
    import pyarrow.compute as pc

    shapely = library(table.source, "reading GeoParquet")
    if about["encoding"] == "WKB":
        shapes = shapely.from_wkb(np.array(column.to_pylist(), object))
    elif about["encoding"] == "point":
        interleaved = _vectors(column)
        x, y = (
            (np.asarray(pc.struct_field(column, a)) for a in "xy")
            if interleaved is None
            else interleaved.T[:2]
        )
        shapes = np.where(np.isnan(x), None, shapely.points(x, y))
    else:
        raise table.source.error(f"the GeoParquet encoding {excerpt(about['encoding'])} is not read; use WKB")
    place = add_shapes(table, name, shapes)
    if name == primary and table.coordinates is None:
        # No crs means degrees, and a null one means that nobody knows.
        system = about.get("crs", "OGC:CRS84")
        table.coordinates = [place]
        table.degrees = crs.in_degrees(table.source, system) if system else None

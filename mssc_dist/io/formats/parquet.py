"""Parquet and GeoParquet, through PyArrow."""

import json
from typing import Any

import numpy as np

from mssc_dist.errors import InputError
from mssc_dist.io.formats.records import cells_of
from mssc_dist.io.numbers import Cells
from mssc_dist.io.shapes import add_shapes, library
from mssc_dist.io.source import Source, excerpt
from mssc_dist.io.table import Table, check_shape
from mssc_dist.support.extras import missing_extra

# Few, because a long text that is stored once may stand in every row.
_BATCH_ROWS = 1024


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15")


def read_parquet(source: Source) -> Table:
    if advice := missing_extra("pyarrow", "pyarrow", "reading Parquet"):
        raise source.error(advice)
    try:
        return _table(source, _load(source))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file can fail in any layer: Thrift, a codec or the metadata
        raise source.error(f"the Parquet file is damaged ({excerpt(str(error))})") from None


def _load(source: Source) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(source.data))
    about = file.metadata
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    if any(group.column(j).file_path for group in groups for j in range(group.num_columns)):
        raise source.error("it is the summary of other Parquet files; give one of those")
    check_shape(source, about.num_rows, about.num_columns)
    source.check_expansion(len(source.data), sum(group.total_byte_size for group in groups))
    batches, size = [], 0
    for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
        batches.append(batch)
        source.check_expansion(len(source.data), size := size + batch.nbytes)
    if not batches or not about.num_columns:
        raise source.error("it is empty")
    return pa.Table.from_batches(batches, file.schema_arrow)


def _table(source: Source, content: Any) -> Table:
    geo = json.loads((content.schema.metadata or {}).get(b"geo", "{}"))
    indexes = (content.schema.pandas_metadata or {}).get("index_columns", [])
    numeric: list[int] = []
    table = Table(source, [], [], None, declared=numeric)
    for field, column in zip(content.schema, content.columns, strict=True):
        about = geo.get("columns", {}).get(field.name)
        if about is None and b"geoarrow.wkb" in (field.metadata or {}).values():
            about = {"encoding": "WKB", "crs": None}
        if about is not None:
            _add_geometry(table, field.name, column, about, geo.get("primary_column", field.name))
        elif field.name in indexes:
            place = table.add(field.name, _cells(column))
            table.index = place if table.index is None else table.index
        elif (vectors := _vectors(column)) is not None:
            check_shape(source, len(vectors), len(table.columns) + vectors.shape[1])
            numeric += range(len(table.columns), len(table.columns) + vectors.shape[1])
            table.names = [*(table.names or ()), *(f"{field.name}{j + 1}" for j in range(vectors.shape[1]))]
            table.columns += list(vectors.T)
        else:
            numeric += [len(table.columns)] * _is_number(field.type)
            table.add(field.name, _cells(column))
    return table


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
        x, y = (np.asarray(pc.struct_field(column, axis)) for axis in "xy")
        shapes = np.where(np.isnan(x), None, shapely.points(x, y))
    else:
        raise table.source.error(f"the GeoParquet encoding {excerpt(about['encoding'])} is not read; use WKB")
    place = add_shapes(table, name, shapes)
    if name == primary and table.coordinates is None:
        # No crs means degrees, and a null one means that nobody knows.
        crs = about.get("crs", {"type": "GeographicCRS"})
        table.coordinates = [place]
        table.degrees = crs.get("type") == "GeographicCRS" if isinstance(crs, dict) else None

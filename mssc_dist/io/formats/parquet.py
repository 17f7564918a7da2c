"""Parquet and GeoParquet, through PyArrow."""

import json
import re
from importlib import import_module
from typing import Any

import numpy as np

from mssc_dist.io.formats import frames
from mssc_dist.io.numbers import Cells
from mssc_dist.io.places.shapes import library
from mssc_dist.io.source import Source, excerpt
from mssc_dist.io.table import Table, check_shape

MAGIC = re.compile(rb"PAR1(\x15|.*PAR1\Z)", re.DOTALL)

# Few, because a long text that is stored once may stand in every row.
_BATCH_ROWS = 1024


def read_parquet(source: Source) -> Table:
    pa = source.library("pyarrow", "pyarrow", "reading Parquet")
    with source.parsing("the Parquet file"):
        file = import_module("pyarrow.parquet").ParquetFile(pa.BufferReader(source.data))
        content = pa.Table.from_batches(_batches(source, file), file.schema_arrow)
        columns, (geometries, primary) = [], _geometries(file)
        for name, column in zip(content.schema.names, content.columns, strict=True):
            if about := geometries.get(name):
                # No crs means degrees, and a null one means that nobody knows.
                shapes, system = _shapes(source, column, about["encoding"]), about.get("crs", "OGC:CRS84")
                column = frames.Geometries(shapes, system, name == (primary or name))
            columns.append((name, column))
        indexes = (content.schema.pandas_metadata or {}).get("index_columns", [])
        return frames.table_of_columns(source, columns, indexes, typed=True)


def _batches(source: Source, file: Any) -> list[Any]:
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
    return batches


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


def _shapes(source: Source, column: Any, encoding: str) -> Cells:
    shapely = library(source, "reading GeoParquet")
    if encoding == "WKB":
        return shapely.from_wkb(np.array(column.to_pylist(), object))
    if encoding != "point":
        raise source.error(f"the GeoParquet encoding {excerpt(encoding)} is not read; use WKB")
    points = (list(point.values()) if isinstance(point, dict) else point for point in column.to_pylist())
    return np.array([point and shapely.Point(point[:3]) for point in points], object)

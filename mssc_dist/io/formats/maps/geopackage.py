"""GeoPackage: a layer's rows through SQLite, in memory, and its geometries through Shapely."""

import sqlite3
from contextlib import closing
from typing import Any

import numpy as np

from mssc_dist.io.formats.records import cells_of
from mssc_dist.io.numbers import Cells
from mssc_dist.io.places import crs
from mssc_dist.io.places.shapes import add_shapes, library
from mssc_dist.io.source import Source
from mssc_dist.io.table import Table, check_shape

_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
_BATCH_ROWS = 1024


def is_geopackage(data: bytes) -> bool:
    return data.startswith(b"SQLite format 3\0") and (
        data[68:70] == b"GP" or b"gpkg_contents" in data[: 2**20]
    )


def read_geopackage(source: Source, layer: str | None) -> Table:
    data = source.data
    if data[18:20] == b"\2\2":  # SQLite would want the write-ahead log, which is another file
        source.note("it may be open in another program, whose latest changes are then not in it")
        data = data[:18] + b"\1\1" + data[20:]
    with source.parsing("the GeoPackage"), closing(sqlite3.connect(":memory:")) as database:
        database.deserialize(data)
        database.text_factory = lambda text: text.decode(errors="replace")
        database.execute("PRAGMA trusted_schema = OFF")
        database.set_authorizer(_may)
        return _table(source, database, layer)


def _may(action: int, _: str | None, name: str | None, __: str | None, view: str | None) -> int:
    """Only stored values are read. A view or a computed column is a program of the file's author."""
    reads = action in (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_PRAGMA)
    counts = action == sqlite3.SQLITE_FUNCTION and name == "count"
    return sqlite3.SQLITE_OK if (reads or counts) and view is None else sqlite3.SQLITE_DENY


def _table(source: Source, database: sqlite3.Connection, wanted: str | None) -> Table:
    listed = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
    stored = {name.lower() for (name,) in database.execute(listed)}
    kinds = dict(database.execute("SELECT table_name, data_type FROM gpkg_contents"))
    layers = [name for name, kind in kinds.items() if kind == "features"]
    if wanted is not None or not layers:
        layers += [name for name, kind in kinds.items() if kind in ("attributes", "aspatial")]
    if not layers:
        raise source.error("it is a GeoPackage without a layer of features")
    layer = source.choose("layer", layers, wanted)
    if layer.lower() not in stored:
        raise source.error(f"the layer {layer!r} is a view or is missing; save it as a layer of its own")

    fields = database.execute(f"PRAGMA table_info({_quoted(layer)})").fetchall()
    names, keys = [field[1] for field in fields], [j for j, field in enumerate(fields) if field[5]]
    (count,) = database.execute(f"SELECT count(*) FROM {_quoted(layer)}").fetchone()
    check_shape(source, count, len(names))
    if not count:
        raise source.error(f"the layer {layer!r} is empty")
    order = f" ORDER BY {keys[0] + 1}" if keys else ""
    cursor = database.execute(f"SELECT {', '.join(map(_quoted, names))} FROM {_quoted(layer)}{order}")
    rows: list[Any] = []
    size = 0
    while batch := cursor.fetchmany(_BATCH_ROWS):
        rows += batch
        # A column's default is stored once, and may stand in every row.
        size += sum(len(value) for row in batch for value in row if isinstance(value, str | bytes))
        source.check_expansion(len(source.data), size)

    table = Table(source, [], [], None, decimal=".", id=keys[0] if len(keys) == 1 else None)
    geometry, system = _geometry_column(database, layer) if kinds[layer] == "features" else ("", None)
    for name, values in zip(names, zip(*rows, strict=True), strict=True):
        if geometry and name.lower() == geometry.lower():
            table.coordinates = [add_shapes(table, name, _shapes(source, values))]
        else:
            table.add(name, cells_of(values))
    if system:
        crs.assign(table, system)
    return table


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _geometry_column(database: sqlite3.Connection, layer: str) -> tuple[str, str | None]:
    """Its name, and its CRS if that is defined."""
    name, srs, organization, code, definition = database.execute(
        "SELECT column_name, srs_id, organization, organization_coordsys_id, definition "
        "FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id) "
        "WHERE table_name = ? COLLATE NOCASE",
        [layer],
    ).fetchone()
    if str(organization).upper() in ("EPSG", "ESRI", "OGC"):
        return name, f"{organization.upper()}:{code}"
    undefined = srs <= 0 or "undefined" in str(definition).lower()[:40]
    return name, None if undefined else definition


def _shapes(source: Source, blobs: tuple[bytes | None, ...]) -> Cells:
    """Each blob is a header, an envelope and WKB."""
    if not all(blob is None or blob[:2] == b"GP" for blob in blobs):
        raise ValueError("a geometry has no header")
    bodies = [blob and blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :] for blob in blobs]
    try:
        return library(source, "reading GeoPackages").from_wkb(np.array(bodies, object))
    except NotImplementedError:
        raise source.error("it holds curves, which are not read; save them as lines") from None

"""GeoPackage: a layer's rows through SQLite, and its geometries through Shapely."""

import re
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mssc_dist.io.formats.records import cells_of
from mssc_dist.io.places import crs
from mssc_dist.io.places.shapes import add_shapes, library
from mssc_dist.io.source import Source
from mssc_dist.io.table import Table, check_shape

MAGIC = re.compile(rb"SQLite format 3\0(.{52}GP|.{,1048576}gpkg_contents)", re.DOTALL)

_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
_GEOMETRY = """SELECT column_name, srs_id, organization, organization_coordsys_id, definition
    FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)
    WHERE table_name = ? COLLATE NOCASE"""


def read_geopackage(source: Source, layer: str | None) -> Table:
    """Some builds of Python lack SQLite, and others its databases in memory, so it reads a copy."""
    try:
        import sqlite3
    except ImportError:
        raise source.error("this Python lacks sqlite3, which it needs; save it as GeoJSON") from None
    if source.data[18:20] == b"\2\2":  # its write-ahead log is another file
        source.note("it may be open in another program, whose latest changes are then not in it")
    with TemporaryDirectory() as folder, source.parsing("the GeoPackage"):
        (copy := Path(folder, "copy")).write_bytes(source.data)
        with closing(sqlite3.connect(f"{copy.as_uri()}?immutable=1", uri=True)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            database.execute("PRAGMA trusted_schema = OFF")
            # A view or a computed column is a program of the file's author, so each is denied.
            call = sqlite3.SQLITE_FUNCTION
            database.set_authorizer(lambda do, _, f, __, view: bool(view or (do == call and f != "count")))
            return _table(source, database.execute, layer)


def _table(source: Source, query: Any, wanted: str | None) -> Table:
    kinds = dict(query("SELECT table_name, data_type FROM gpkg_contents"))
    layers = [name for name, kind in kinds.items() if kind == "features"]
    if wanted is not None or not layers:
        layers += [name for name, kind in kinds.items() if kind in ("attributes", "aspatial")]
    if not layers:
        raise source.error("it is a GeoPackage without a layer of features")
    layer = source.choose("layer", layers, wanted)
    if not any(query("SELECT 1 FROM sqlite_master WHERE rootpage AND name = ? COLLATE NOCASE", [layer])):
        raise source.error(f"the layer {layer!r} is a view or is missing; save it as a layer of its own")
    fields = query(f"PRAGMA table_info({_quoted(layer)})").fetchall()
    names, keys = [field[1] for field in fields], [j for j, field in enumerate(fields) if field[5]]
    check_shape(source, query(f"SELECT count(*) FROM {_quoted(layer)}").fetchone()[0], len(names))
    rows, size, order = [], 0, f" ORDER BY {keys[0] + 1}" if keys else ""
    for row in query(f"SELECT {', '.join(map(_quoted, names))} FROM {_quoted(layer)}{order}"):
        rows.append(row)
        # A column's default is stored once, and may stand in every row.
        size += sum(len(value) for value in row if isinstance(value, str | bytes))
        source.check_expansion(len(source.data), size)
    if not rows:
        raise source.error(f"the layer {layer!r} is empty")

    table = Table(source, [], [], None, decimal=".", id=keys[0] if len(keys) == 1 else None)
    geometry, srs, authority, code, definition = next(query(_GEOMETRY, [layer]), ("", 0, "", "", ""))
    for name, values in zip(names, zip(*rows, strict=True), strict=True):
        if geometry and name.lower() == geometry.lower():
            table.coordinates = [add_shapes(table, name, _shapes(source, values))]
        else:
            table.add(name, cells_of(values))
    if str(authority).upper() in ("EPSG", "ESRI", "OGC"):
        crs.assign(table, f"{authority.upper()}:{code}")
    elif srs > 0 and definition and "undefined" not in definition.lower()[:40]:
        crs.assign(table, definition)
    return table


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _shapes(source: Source, blobs: tuple[bytes | None, ...]) -> Any:
    """Each blob is a header, an envelope and WKB."""
    if not all(blob is None or blob[:2] == b"GP" for blob in blobs):
        raise ValueError("a geometry has no header")
    bodies = [blob and blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :] for blob in blobs]
    return library(source, "reading GeoPackages").from_wkb(bodies)

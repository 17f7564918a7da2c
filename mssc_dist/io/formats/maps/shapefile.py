"""ESRI shapefiles, through PyShp. It gets bytes alone, since it would fetch a name that is a URL."""

import codecs
import io
import os
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mssc_dist.io.formats import archives
from mssc_dist.io.formats.maps.features import add_geometries
from mssc_dist.io.formats.records import cells_of
from mssc_dist.io.places import crs
from mssc_dist.io.source import Source, decode, excerpt, legacy_encoding, load
from mssc_dist.io.table import Table, check_shape

_COMPANIONS = ("shx", "dbf", "prj", "cpg")
_MULTIPATCH = 31
# The code pages that a byte of the .dbf's header names. 0x57 is whichever the writer's Windows had.
_LANGUAGES = {0x01: 437, 0x02: 850, 0x03: 1252, 0x13: 932, 0x26: 866, 0x4D: 936, 0x4E: 949, 0x4F: 950}
_LANGUAGES |= {0x64: 852, 0x65: 866, 0xC8: 1250, 0xC9: 1251, 0xCA: 1254, 0xCB: 1253, 0xCC: 1257}


def is_shapefile(data: bytes) -> bool:
    """The index has the same header, but then starts with the place of the first shape."""
    return data.startswith(b"\0\0\x27\x0a") and data[100:104] != struct.pack(">i", 50)


def is_zipped(members: list[str]) -> bool:
    return any(name.lower().endswith(".shp") for name in members)


def read_shapefile(source: Source, encoding: str | None) -> Table:
    """It opens the files of its own name beside it, and no others."""
    parts = {"shp": source.data}
    stem = os.path.splitext((source.path or "").removesuffix(".gz"))[0]
    for ending in _COMPANIONS if source.path else ():
        paths = (f"{stem}.{spelled}" for spelled in (ending, ending.upper(), ending.title()))
        if path := next(filter(os.path.isfile, paths), None):
            parts[ending] = load(path).data
    return _table(source, parts, encoding)


def read_zipped(source: Source, members: list[str], layer: str | None, encoding: str | None) -> Table:
    stems = [name[:-4] for name in members if name.lower().endswith(".shp")]
    layers = {stem.rpartition("/")[2]: stem for stem in stems}
    if len(layers) < len(stems):
        layers = {stem: stem for stem in stems}
    stem, parts = layers[source.choose("layer", list(layers), layer)], {}
    for name in members:
        if name[:-4].lower() == stem.lower() and name[-4:].lower()[1:] in ("shp", *_COMPANIONS):
            parts[name[-3:].lower()] = archives.read(source, name)
    return _table(source, parts, encoding)


def _table(source: Source, parts: dict[str, bytes], encoding: str | None) -> Table:
    shapefile = source.library("shapefile", "pyshp", "reading shapefiles")
    with source.parsing("the shapefile"):
        _check_sizes(source, parts)
        files = {name: io.BytesIO(parts[name]) for name in ("shp", "shx", "dbf") if name in parts}
        encoding = _encoding(source, parts, encoding)
        with shapefile.Reader(**files, encoding=encoding, encodingErrors="replace") as reader:
            geometries = list(_geometries(source, reader, indexed="shx" in parts))
            table = Table(source, [], [], None, decimal=".")
            if "dbf" in parts:
                geometries = _add_attributes(table, reader, geometries)
        for file in files.values():
            file.close()
    if not geometries:
        raise source.error("it is a shapefile without shapes")
    if lacking := [f".{name}" for name in ("dbf", "prj") if not parts.get(name, b"").strip()]:
        source.note(f"no {' or '.join(lacking)} file came with it")
    if ".prj" not in lacking:
        crs.assign(table, decode(replace(source, data=parts["prj"], notices=[])))
    add_geometries(table, geometries, as_latlon=False)
    return table


def _check_sizes(source: Source, parts: dict[str, bytes]) -> None:
    shapes = parts["shp"]
    if not shapes.startswith(b"\0\0\x27\x0a"):
        raise ValueError("its .shp has no header")
    if len(shapes) < 2 * struct.unpack_from(">i", shapes, 24)[0]:
        raise ValueError("its .shp is cut short")
    kind = struct.unpack_from("<i", shapes, 32)[0]
    if kind == _MULTIPATCH:
        raise source.error("it holds multipatches, which are not read; save their footprints")
    # Without an index, points at least can be counted by their size.
    count = (len(parts["shx"]) - 100) // 8 if "shx" in parts else (kind == 1) * (len(shapes) - 100) // 28
    check_shape(source, count, 1)
    if "dbf" in parts:
        rows, header = struct.unpack_from("<IH", parts["dbf"], 4)
        check_shape(source, rows, (header - 33) // 32)
        if "shx" in parts:
            _check_counts(source, count, rows)


def _check_counts(source: Source, shapes: int, records: int) -> None:
    if shapes != records:
        raise source.error(f"it has {shapes} shapes, but its .dbf {records} records")


def _geometries(source: Source, reader: Any, indexed: bool) -> Iterator[dict[str, Any] | None]:
    # An editor may leave gaps between shapes, which only the index skips.
    shapes = map(reader.shape, range(reader.numShapes)) if indexed else reader.iterShapes()
    for count, shape in enumerate(shapes, 1):
        if count % 2**16 == 0:
            check_shape(source, count, 1)
        yield dict(shape.__geo_interface__) if shape.shapeType and len(shape.points) else None


def _add_attributes(table: Table, reader: Any, geometries: list[Any]) -> list[Any]:
    """Returns the geometries of the records that are not marked as deleted."""
    _check_counts(table.source, len(geometries), reader.numRecords)
    records = list(reader.iterRecords())
    for name, values in zip(
        [field[0] for field in reader.fields[1:]], zip(*records, strict=True), strict=False
    ):
        table.add(name, cells_of(values))
    return [geometries[record.oid] for record in records]


def _encoding(source: Source, parts: dict[str, bytes], given: str | None) -> str:
    """The option, the .cpg file, the header of the .dbf, or else a guess from its text."""
    declared = parts.get("cpg", b"").decode("utf-8-sig", "replace").strip()
    declared = re.sub(r"^(?:ANSI |OEM )?(?=\d+$)", "cp", re.sub(r"^8859-?", "iso8859-", declared))
    if name := given or declared:
        try:
            b"a".decode(name, "replace")
            return codecs.lookup(name).name
        except (LookupError, ValueError):
            raise source.error(f"there is no text encoding called {excerpt(name)}; give --encoding") from None
    if not (dbf := parts.get("dbf")):
        return "utf-8"
    text = dbf[struct.unpack_from("<H", dbf, 8)[0] :]
    try:
        text.decode()
    except UnicodeDecodeError as error:
        page = _LANGUAGES.get(dbf[29])
        sample = re.sub(rb"[ \0]{2,}", b"\n", text[max(0, error.start - 200) :][: 2**20])
        return f"cp{page}" if page else legacy_encoding(source, sample, 0)
    return "utf-8"

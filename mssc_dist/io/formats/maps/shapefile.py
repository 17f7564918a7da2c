"""ESRI shapefiles, through PyShp. It gets bytes alone, since it would fetch a name that is a URL."""

import io
import os
import re
import struct
from contextlib import suppress
from dataclasses import replace
from typing import Any

from mssc_dist.io.formats import archives
from mssc_dist.io.formats.maps.features import add_geometries, add_points
from mssc_dist.io.formats.records import cells_of
from mssc_dist.io.places import crs
from mssc_dist.io.source import Source, decode, encoding_of, load
from mssc_dist.io.table import Table, check_shape

# The index has the same header, but then starts with the place of the first shape.
MAGIC = re.compile(rb"\0\0\x27\x0a(?!.{96}\0\0\0\x32)", re.DOTALL)

_COMPANIONS = ("shx", "dbf", "prj", "cpg")
# The code pages that a byte of the .dbf's header names. 0x57 is whichever the writer's Windows had.
_LANGUAGES = {0x01: 437, 0x02: 850, 0x03: 1252, 0x13: 932, 0x26: 866, 0x4D: 936, 0x4E: 949, 0x4F: 950}
_LANGUAGES |= {0x64: 852, 0x65: 866, 0xC8: 1250, 0xC9: 1251, 0xCA: 1254, 0xCB: 1253, 0xCC: 1257}
# How ArcGIS and Windows name code pages in a .cpg. A bare ANSI or OEM names none.
_SPELLINGS = {
    "^28605": "885915",
    r"^((ISO[ _-]?)?8859[_-]?|2859)": "iso8859-",
    r"^(ANSI|OEM)? ?(?=\d*$)": "cp",
}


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
    stem = layers[source.choose("layer", list(layers), layer)].lower()
    own = (name for name in members if name.lower() in (f"{stem}.{end}" for end in ("shp", *_COMPANIONS)))
    return _table(source, {name[-3:].lower(): archives.read(source, name) for name in own}, encoding)


def _table(source: Source, parts: dict[str, bytes], encoding: str | None) -> Table:
    pyshp = source.library("shapefile", "pyshp", "reading shapefiles")
    table = Table(source, [], [], None, decimal=".")
    if lacking := [f".{name}" for name in ("dbf", "prj") if not parts.get(name, b"").strip()]:
        source.note(f"no {' or '.join(lacking)} file came with it")
    if ".prj" not in lacking:
        crs.assign(table, decode(replace(source, data=parts["prj"], notices=[])))
    with source.parsing("the shapefile"):
        shapes = _shapes(source, pyshp, parts["shp"], parts.get("shx"))
        if ".dbf" not in lacking:
            with io.BytesIO(parts["dbf"]) as file:
                dbf = pyshp.DbfReader(
                    file, encoding=_encoding(source, parts, encoding), encodingErrors="replace"
                )
                if dbf.numRecords != len(shapes):
                    raise source.error(f"it has {len(shapes)} shapes, but its .dbf {dbf.numRecords} records")
                check_shape(source, len(shapes), len(dbf.data_fields))
                records = dbf.records()  # without those that are marked as deleted
            for j, field in enumerate(dbf.data_fields):
                table.add(field.name, cells_of(record[j] for record in records))
            shapes = [shapes[record.oid] for record in records]
        if not shapes:
            raise source.error("it is a shapefile without shapes")
        if table.geocentric and parts["shp"][32] == pyshp.POINTZ:
            add_points(table, [one and (*one.points[0], *one.z) for one in shapes], as_latlon=False)
        else:
            add_geometries(table, [one and dict(one.__geo_interface__) for one in shapes], as_latlon=False)
    return table


def _shapes(source: Source, pyshp: Any, data: bytes, index: bytes | None) -> list[Any]:
    """An editor may leave gaps, or put a changed shape at the end, and only the index knows of that."""
    if len(data) < 2 * struct.unpack_from(">i", data, 24)[0]:
        raise ValueError("its .shp is cut short")
    if data[32] == pyshp.MULTIPATCH:
        raise source.error("it holds multipatches, which are not read; save their footprints")
    # Without an index, points at least can be counted by their size.
    check_shape(source, (len(index) - 100) // 8 if index else (data[32] == 1) * (len(data) - 100) // 28, 1)
    with io.BytesIO(data) as file:
        reader, entries = pyshp.ShpReader(file), enumerate(struct.iter_unpack(">ii", (index or b"")[100:]))
        shapes = (
            (reader.shape(i, 2 * at, 2 * size) for i, (at, size) in entries) if index else reader.iterShapes()
        )
        return [one if one.shapeType and len(one.points) else None for one in shapes]


def _encoding(source: Source, parts: dict[str, bytes], given: str | None) -> str:
    """The option, the .cpg, or the header of a .dbf that is not UTF-8."""
    dbf, declared = parts["dbf"], parts.get("cpg", b"").decode("utf-8-sig", "replace").strip().upper()
    page = _LANGUAGES.get(int(found[1]) if (found := re.fullmatch(r"LDID/(\d{1,3})", declared)) else dbf[29])
    for spelling, name in _SPELLINGS.items():
        declared = re.sub(spelling, name, declared)
    with suppress(LookupError, ValueError):
        if b"a".decode(given or declared, "replace"):
            return given or declared
    text = re.sub(rb"[ \0\x1a]+", b" ", dbf[struct.unpack_from("<H", dbf, 8)[0] :])
    marked = page and text.decode(errors="ignore").encode() != text
    return encoding_of(source, text, given or (f"cp{page}" if marked else None))

"""KML, and KMZ, which is zipped KML: a row for each placemark. No link leads out of the file."""

import posixpath
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from mssc_dist.io.formats import archives
from mssc_dist.io.formats.maps import markup
from mssc_dist.io.formats.maps.features import add_geometries
from mssc_dist.io.formats.records import table_of
from mssc_dist.io.places import crs
from mssc_dist.io.source import Source, decode, excerpt
from mssc_dist.io.table import Table

_FIELDS = ("name", "description", "address")
_SHAPES = ("Point", "LineString", "LinearRing", "Polygon", "Track", "Model")
_AROUND_COMMA = re.compile(r"\s*,\s*")


def is_kml(text: str) -> bool:
    return markup.starts_as(text, "kml")


def is_kmz(members: list[str]) -> bool:
    return any(name.lower().endswith(".kml") for name in members)


def read_kmz(source: Source, members: list[str], folder: str | None, encoding: str | None) -> Table:
    """The main document, which is the first at the top, and those of the archive that it links to."""
    unread = dict.fromkeys(name for name in members if name.lower().endswith(".kml"))
    pending = [(min(unread, key=lambda name: (name.lower() != "doc.kml", "/" in name)), "")]
    del unread[pending[0][0]]
    placemarks: list[tuple[Element, str]] = []
    outward = False
    for name, layer in pending:
        text = decode(replace(source, data=archives.read(source, name)), encoding)
        root = markup.parse(source, text, "KML", rows=["Placemark"])
        placemarks += _placemarks(root, layer)
        for link in root.iter("NetworkLink"):
            href = unquote(link.findtext("*/href", "").strip())
            target = posixpath.normpath(posixpath.join(posixpath.dirname(name), href))
            outward |= target not in members
            if target in unread:
                del unread[target]
                pending.append((target, link.findtext("name") or posixpath.basename(target)[:-4]))
    if unread:
        source.note(f"not read, since nothing links to them: {excerpt(', '.join(unread))}")
    return _table(source, placemarks, folder, outward)


def read_kml(source: Source, text: str, folder: str | None) -> Table:
    root = markup.parse(source, text, "KML", rows=["Placemark"])
    return _table(source, list(_placemarks(root, "")), folder, root.find(".//NetworkLink") is not None)


def _table(source: Source, placemarks: list[tuple[Element, str]], folder: str | None, outward: bool) -> Table:
    linked = "its network links are not followed" * outward
    if not placemarks:
        raise source.error("it is KML without placemarks" + f", and {linked}" * bool(linked))
    if linked:
        source.note(linked)
    folders = list(dict.fromkeys(name for _, name in placemarks))
    if folder is not None:
        chosen = source.choose("folder", folders, folder)
        placemarks = [(placemark, name) for placemark, name in placemarks if name == chosen]
    elif len(folders) > 1:
        source.note(
            f"all {len(folders)} folders are used; --sheet chooses one, such as {excerpt(folders[-1])}"
        )
    table = table_of(source, [_record(placemark, name) for placemark, name in placemarks])
    crs.assign(table, crs.WGS84)
    geometries = [_geometry(source, number, one) for number, (one, _) in enumerate(placemarks, 1)]
    add_geometries(table, geometries, as_latlon=True)
    return table


def _placemarks(root: Element, folder: str) -> Iterator[tuple[Element, str]]:
    """Each in order, with the name of the folder that holds it."""
    pending = [(root, folder)]
    while pending:
        element, folder = pending.pop()
        if element.tag == "Placemark":
            yield element, folder
        elif element.tag in ("kml", "Document", "Folder"):
            if element.tag == "Folder":
                folder = element.findtext("name", "").strip()
            pending += [(child, folder) for child in reversed(element)]


def _record(placemark: Element, folder: str) -> dict[str, str]:
    record = {field.tag: (field.text or "").strip() for field in placemark if field.tag in _FIELDS}
    for field in placemark.iterfind("ExtendedData//*[@name]"):
        if field.tag in ("Data", "SimpleData"):
            value = field.findtext("value") if field.tag == "Data" else field.text
            record[field.attrib["name"]] = (value or "").strip()
    return {"folder": folder} | record if folder else record


def _geometry(source: Source, number: int, placemark: Element) -> dict[str, Any] | None:
    pending, parts = list(reversed(placemark)), []
    while pending:
        if (element := pending.pop()).tag in ("MultiGeometry", "MultiTrack"):
            pending += reversed(element)
        elif element.tag in _SHAPES:
            try:
                parts.append(_part(element))
            except ValueError as error:
                cause = f"placemark {number} has {excerpt(str(error))} for a position, not longitude,latitude"
                raise source.error(cause) from None
    return {"type": "GeometryCollection", "geometries": parts} if len(parts) > 1 else next(iter(parts), None)


def _part(element: Element) -> dict[str, Any]:
    if element.tag == "Polygon":
        rings = [ring for side in ("outer", "inner") for ring in element.iterfind(f"{side}BoundaryIs/*")]
        return {"type": "Polygon", "coordinates": list(map(_positions, rings))}
    positions = _positions(element)
    if len(positions) > 1 and element.tag == "Point":
        raise ValueError(element.findtext("coordinates", "").strip())
    if len(positions) > 1:
        return {"type": "LineString", "coordinates": positions}
    return {"type": "Point", "coordinates": next(iter(positions), None)}


def _positions(element: Element) -> list[list[float]]:
    if element.tag == "Track":
        tuples = [",".join((coord.text or "").split()) for coord in element.iterfind("coord")]
    elif element.tag == "Model":
        tuples = [",".join(element.findtext(f"Location/{axis}", "") for axis in ("longitude", "latitude"))]
    else:
        tuples = _AROUND_COMMA.sub(",", element.findtext("coordinates", "")).split()
    return [_position(text) for text in tuples if text]


def _position(text: str) -> list[float]:
    """More than three numbers are the mark of decimal commas."""
    cells = text.rstrip(",").split(",")
    try:
        if len(cells) in (2, 3):
            return list(map(float, cells))
    except ValueError:
        pass
    raise ValueError(text)

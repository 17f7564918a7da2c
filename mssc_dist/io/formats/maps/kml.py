"""KML, and KMZ, which is zipped KML: a row for each placemark. No link leads out of the file."""

import posixpath
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import Element, SubElement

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


def read_kml(source: Source, text: str, folder: str | None) -> Table:
    root = markup.parse(source, text, "KML", rows=["Placemark"])
    return _table(source, root, folder, root.find(".//NetworkLink") is not None)


def read_kmz(source: Source, members: list[str], folder: str | None, encoding: str | None) -> Table:
    """The main document, which is the first at the top, and as folders those that it links to."""
    unread = [name for name in members if name.lower().endswith(".kml")]
    unread.remove(main := min(unread, key=lambda name: (name.lower() != "doc.kml", "/" in name)))
    whole, outward = Element("kml"), False
    for name, parent in (pending := [(main, whole)]):
        text = decode(replace(source, data=archives.read(source, name)), encoding)
        parent.insert(0, root := markup.parse(source, text, "KML", rows=["Placemark"]))
        for link in root.iter("NetworkLink"):
            href = unquote(link.findtext("*/href", "").strip())
            target = posixpath.normpath(posixpath.join(posixpath.dirname(name), href))
            outward |= target not in members
            if target in unread:
                unread.remove(target)
                pending.append((target, layer := SubElement(whole, "Folder")))
                SubElement(layer, "name").text = link.findtext("name") or posixpath.basename(target)[:-4]
    if unread:
        source.note(f"not read, since nothing links to them: {excerpt(', '.join(unread))}")
    return _table(source, whole, folder, outward)


def _table(source: Source, root: Element, wanted: str | None, outward: bool) -> Table:
    placemarks, linked = list(_within(root, "Placemark")), "its network links are not followed" * outward
    if not placemarks:
        raise source.error("it is KML without placemarks" + f", and {linked}" * outward)
    if linked:
        source.note(linked)
    if wanted is not None and source.earlier:
        placemarks = [(one, name) for one, name in placemarks if name.casefold() == wanted.casefold()]
    elif wanted is not None:
        folders = _folders(root)
        placemarks = list(_within(folders[source.choose("folder", list(folders), wanted)], "Placemark"))
    elif len(names := list(dict.fromkeys(name for _, name in placemarks))) > 1:
        source.note(f"all {len(names)} folders are used; --sheet chooses one, such as {excerpt(names[-1])}")
    table = table_of(source, [_record(one, name) for one, name in placemarks])
    crs.assign(table, crs.WGS84)
    geometries = [_geometry(source, number, one) for number, (one, _) in enumerate(placemarks, 1)]
    add_geometries(table, geometries, as_latlon=True)
    return table


def _folders(root: Element) -> dict[str, Element]:
    """Those with placemarks, by name. A name that repeats gets that of its parent, and then a number."""
    folders = [pair for pair in _within(root, "Folder") if pair[0].find(".//Placemark") is not None]
    names = Counter(_name(folder) for folder, _ in folders)
    labels = [
        f"{up}/{_name(one)}".lstrip("/") if names[_name(one)] > 1 else _name(one) for one, up in folders
    ]
    repeats = Counter(labels)
    return {
        f"{label} #{number}" if repeats[label] > 1 else label: folder
        for number, (label, (folder, _)) in enumerate(zip(labels, folders, strict=True), 1)
    }


def _name(folder: Element) -> str:
    return folder.findtext("name", "").strip()


def _within(root: Element, tag: str) -> Iterator[tuple[Element, str]]:
    """The placemarks or folders in order, each with the name of the folder that holds it."""
    pending = [(root, "")]
    while pending:
        element, folder = pending.pop()
        if element.tag == tag:
            yield element, folder
        folder = _name(element) if element.tag == "Folder" else folder
        if element.tag in ("kml", "Document", "Folder"):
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

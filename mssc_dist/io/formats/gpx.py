"""GPX: a row for each waypoint, and for each point of a route or a track."""

import re
from collections import Counter
from xml.etree import ElementTree

from mssc_dist.io.formats.records import table_of
from mssc_dist.io.source import Source
from mssc_dist.io.table import Table

_ROOT = re.compile(r"<(\w+:)?gpx[\s>]")
_KINDS = {"wpt": "waypoint", "rtept": "route point", "trkpt": "track point"}


def is_gpx(text: str) -> bool:
    return text[:4096].lstrip().startswith("<") and bool(_ROOT.search(text[:4096]))


def read_gpx(source: Source, text: str) -> Table:
    if "<!DOCTYPE" in text:  # without one there are no entities, to name other files or to fill the memory
        raise source.error("GPX has no DOCTYPE, which could name other files; remove it")
    content = text.lstrip()
    try:
        root = ElementTree.fromstring(content)
    except ElementTree.ParseError as error:
        line = error.position[0] + text.count("\n", 0, len(text) - len(content))
        raise source.error(f"the GPX is damaged: {str(error).partition(':')[0]}", line) from None
    records = [_record(element) for element in root.iter() if _name(element) in _KINDS]
    if not records:
        raise source.error("it is GPX without waypoints, routes or tracks")
    if len(kinds := Counter(record["kind"] for record in records)) > 1:
        source.note("all are used: " + ", ".join(f"{count:,} {kind}(s)" for kind, count in kinds.items()))
    table = table_of(source, records)
    table.coordinates, table.degrees = [1, 2], True
    return table


def _name(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _record(point: ElementTree.Element) -> dict[str, str | None]:
    record = {"kind": _KINDS[_name(point)], "lat": point.get("lat"), "lon": point.get("lon")}
    for field in point.iter():
        if field is not point and not len(field) and field.text:
            record.setdefault(_name(field), field.text.strip())
    return record

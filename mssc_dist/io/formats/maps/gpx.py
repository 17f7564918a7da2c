"""GPX: a row for each waypoint, and for each point of a route or a track."""

from collections import Counter
from xml.etree.ElementTree import Element

from mssc_dist.io.formats.maps import markup
from mssc_dist.io.formats.records import table_of
from mssc_dist.io.places import crs
from mssc_dist.io.source import Source
from mssc_dist.io.table import Table

_KINDS = {"wpt": "waypoint", "rtept": "route point", "trkpt": "track point"}


def read_gpx(source: Source, text: str) -> Table:
    root = markup.parse(source, text, "GPX", rows=_KINDS)
    records = [_record(element) for element in root.iter() if element.tag in _KINDS]
    if not records:
        raise source.error("it is GPX without waypoints, routes or tracks")
    if len(kinds := Counter(record["kind"] for record in records)) > 1:
        source.note("all are used: " + ", ".join(f"{count:,} {kind}(s)" for kind, count in kinds.items()))
    table = table_of(source, records)
    table.coordinates, table.positions = [1, 2], [2, 1]
    crs.assign(table, crs.WGS84)
    return table


def _record(point: Element) -> dict[str, str | None]:
    """A point's own fields outrank those in its extensions. A link's type is never the point's."""
    record = {"kind": _KINDS[point.tag], "lat": point.get("lat"), "lon": point.get("lon")}
    own = {field.tag for field in point}
    for child in point:
        for field in child.iter():
            if not len(field) and field.text:
                shadows = field is not child and (field.tag in own or field.tag == "type")
                record.setdefault(f"{child.tag}.{field.tag}" if shadows else field.tag, field.text.strip())
    return record

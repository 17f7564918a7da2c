"""GeoJSON: a row for each feature, with its properties and its place."""

from collections.abc import Iterator
from typing import Any

from mssc_dist.io.formats.maps.features import add_geometries
from mssc_dist.io.formats.records import add_nested, cells_of, table_of
from mssc_dist.io.places import crs
from mssc_dist.io.source import Source, excerpt
from mssc_dist.io.table import Table

_GEOMETRIES = ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon")
_TYPES = (*_GEOMETRIES, "GeometryCollection", "Feature", "FeatureCollection")


def is_geojson(value: Any) -> bool:
    members = {"features", "geometry", "geometries", "coordinates"}
    return isinstance(value, dict) and value.get("type") in _TYPES and bool(members & value.keys())


def read_geojson(source: Source, objects: list[dict[str, Any]]) -> Table:
    features = [feature for one in objects for feature in _features(source, one)]
    if not features:
        raise source.error("it is GeoJSON without features")
    properties = [_member(feature, "properties") for feature in features]
    table = table_of(source, properties)
    if any(feature.get("id") is not None for feature in features):
        table.id = table.add("id", cells_of(feature.get("id") for feature in features))
    # The standard says degrees, but older files may name a projection. A link to one is not followed.
    given = _member(system := _member(objects[0], "crs"), "properties")
    name = str(given.get("name", given.get("code", "a link"))) if system else "CRS84"
    crs.assign(table, name)
    if table.degrees is False and not table.geocentric:
        source.note(f"its crs is {excerpt(name)}, so it is taken as a flat map; --latlon is for degrees")
    geometries = [feature.get("geometry") for feature in features]
    add_geometries(table, geometries, as_latlon=bool(crs.COMMON.search(name)))
    return add_nested(table, properties)


def _member(value: dict[str, Any], name: str) -> dict[str, Any]:
    return member if isinstance(member := value.get(name), dict) else {}


def _features(source: Source, value: dict[str, Any]) -> Iterator[dict[str, Any]]:
    key = {"FeatureCollection": "features", "GeometryCollection": "geometries"}.get(value["type"])
    members = value.get(key) if key else [value]
    if not isinstance(members, list):
        raise source.error(f"its {value['type']} has no list of {key}")
    for number, member in enumerate(members, 1):
        if not isinstance(member, dict):
            raise source.error(f"feature {number} is not a GeoJSON object")
        is_feature = "geometry" in member or member.get("type", "Feature") == "Feature"
        yield member if is_feature else {"geometry": member}

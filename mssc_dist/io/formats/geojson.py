"""GeoJSON: a row for each feature, with its properties and its place."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from mssc_dist.io.formats.records import cells_of, table_of
from mssc_dist.io.shapes import add_shapes, library
from mssc_dist.io.source import Source, excerpt
from mssc_dist.io.table import Table

_GEOMETRIES = ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon")
_TYPES = (*_GEOMETRIES, "GeometryCollection", "Feature", "FeatureCollection")
# WGS 84, NAD83, NAD27, ETRS89, GDA94 and GDA2020
_IN_DEGREES = re.compile(r"(CRS:?(84|83|27)h?|\b(4326|4979|4269|4267|4258|4283|7844))$", re.IGNORECASE)


def is_geojson(value: Any) -> bool:
    members = {"features", "geometry", "geometries", "coordinates"}
    return isinstance(value, dict) and value.get("type") in _TYPES and bool(members & value.keys())


def read_geojson(source: Source, objects: list[dict[str, Any]]) -> Table:
    features = [feature for one in objects for feature in _features(source, one)]
    if not features:
        raise source.error("it is GeoJSON without features")
    table = table_of(source, [_member(feature, "properties") for feature in features])
    if any(feature.get("id") is not None for feature in features):
        table.id = table.add("id", cells_of(feature.get("id") for feature in features))
    table.degrees = _in_degrees(source, objects[0])
    geometries = [feature.get("geometry") for feature in features]
    if all(one is None or (isinstance(one, dict) and one.get("type") == "Point") for one in geometries):
        _add_points(table, geometries)
    else:
        shapes = [_shape(source, number, one) for number, one in enumerate(geometries, 1)]
        table.coordinates = [add_shapes(table, "geometry", np.array(shapes, object))]
    return table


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
        yield member if member.get("type", "Feature") == "Feature" else {"geometry": member}


def _in_degrees(source: Source, value: dict[str, Any]) -> bool:
    """The standard says degrees, but older files may name a projection. A link to one is not followed."""
    if not (crs := _member(value, "crs")):
        return True
    given = _member(crs, "properties")
    name = str(given.get("name", given.get("code", "a link")))
    if not (degrees := bool(_IN_DEGREES.search(name))):
        source.note(f"its crs is {excerpt(name)}, so it is taken as a flat map; --latlon is for degrees")
    return degrees


def _add_points(table: Table, geometries: list[Any]) -> None:
    positions = []
    for number, geometry in enumerate(geometries, 1):
        position = (geometry or {}).get("coordinates") or [None, None]
        if not isinstance(position, list) or len(position) < 2:
            raise table.source.error(f"the point of feature {number} needs two coordinates")
        positions.append([*position, None][:3])
    x, y, z = map(cells_of, zip(*positions, strict=True))
    named = {"lat": y, "lon": x} if table.degrees else {"x": x, "y": y}
    table.coordinates = [table.add(name, cells) for name, cells in named.items()]
    if (z != "").any():
        table.add("elevation", z)


def _shape(source: Source, number: int, geometry: Any) -> Any:
    shapely = library(source, "reading lines and polygons")
    try:
        return None if geometry is None else shapely.geometry.shape(geometry)
    except MemoryError:
        raise
    except Exception as error:  # whatever a list of the wrong form makes it raise
        raise source.error(f"the geometry of feature {number} is damaged ({excerpt(str(error))})") from None

"""The geometries of features, in GeoJSON's form, as the coordinates of a table."""

from typing import Any

import numpy as np

from mssc_dist.io.formats.records import cells_of
from mssc_dist.io.places.shapes import add_shapes, library
from mssc_dist.io.source import Source
from mssc_dist.io.table import Table


def add_geometries(table: Table, geometries: list[Any], as_latlon: bool) -> None:
    """Points become the columns lat and lon, or else x and y. With any other shape, all become one column."""
    if all(one is None or (isinstance(one, dict) and one.get("type") == "Point") for one in geometries):
        add_points(table, [one and one.get("coordinates") for one in geometries], as_latlon)
        return
    if table.geocentric:
        raise table.source.error("in a geocentric CRS only points are read; save it in degrees")
    shapely = library(table.source, "reading lines and polygons")
    shapes = np.full(len(geometries), None)
    for row in (row for row, one in enumerate(geometries) if one is not None):
        with table.source.parsing(f"the geometry of feature {row + 1}"):
            shapes[row] = shapely.geometry.shape(_evened(table.source, geometries[row]))
    table.coordinates = [add_shapes(table, "geometry", shapes)]


def add_points(table: Table, positions: list[Any], as_latlon: bool) -> None:
    for number, position in enumerate(positions, 1):
        if position and not (isinstance(position, list | tuple) and len(position) > 1):
            raise table.source.error(f"the point of feature {number} needs two coordinates")
    x, y, z = map(cells_of, zip(*([*(one or (None, None)), None][:3] for one in positions), strict=True))
    named = {"lat": y, "lon": x} if as_latlon else {"x": x, "y": y}
    added = [table.add(name, cells) for name, cells in named.items()]
    table.positions = added[::-1] if as_latlon else added
    table.coordinates = table.positions[::-1] if table.degrees else table.positions
    if table.geocentric:
        table.coordinates = [*added, table.add("z", z)]
    elif (z != "").any():
        table.add("elevation", z)


def _evened(source: Source, geometry: dict[str, Any]) -> dict[str, Any]:
    """Without heights and measures, which any position may have or lack."""
    if "geometries" in geometry:
        return geometry | {"geometries": [_evened(source, part) for part in geometry["geometries"]]}
    return geometry | {"coordinates": _planar(source, geometry["coordinates"])}


def _planar(source: Source, nested: Any) -> Any:
    if nested and isinstance(nested[0], list | tuple):
        return [_planar(source, part) for part in nested]
    if nested and len(nested) > 2 and nested[2] and not (source.notices and "heights" in source.notices[-1]):
        source.note("the heights of its geometries are not used")
    return nested and nested[:2]

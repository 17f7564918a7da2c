"""A column of geometries as coordinates, through Shapely."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from mssc_dist.io.numbers import Cells, is_absent, is_geometry
from mssc_dist.io.places import crs
from mssc_dist.io.places.degrees import in_range
from mssc_dist.io.source import Source
from mssc_dist.io.table import Table, check_shape
from mssc_dist.support.arrays import Floats

WAYS = ("centroids", "vertices")

_SRID = re.compile(r"SRID=([0-9]{1,9});", re.IGNORECASE)


def library(source: Source, purpose: str) -> Any:
    return source.library("shapely", "shapely", purpose)


def add_shapes(table: Table, name: str, shapes: Cells) -> int:
    """Add geometries that a format has parsed, as a column of WKT."""
    texts = library(table.source, "reading geometries").to_wkt(shapes, rounding_precision=-1)
    column = table.add(name, np.array([text or "" for text in texts], "T"))
    table.parsed[column] = shapes
    return column


def in_degrees(table: Table, column: int) -> bool | None:
    """Whether the geometries are longitude and latitude; None if they may be, and the file does not say."""
    declare(table, column)
    if table.degrees is not None:
        return table.degrees
    x, y = library(table.source, "reading WKT").get_coordinates(_shapes(table, column)).T
    return None if in_range(y, x) else False


def declare(table: Table, column: int) -> None:
    """Give a table the CRS that a column of geometries states: one SRID for all, where 0 stands for none."""
    if table.coordinates or table.crs:
        return
    shapely, shapes = library(table.source, "reading WKT"), _shapes(table, column)
    srids, filled = shapely.get_srid(shapes), np.flatnonzero(shapely.get_num_coordinates(shapes))
    for row in () if table.source.earlier else filled[srids[filled] != srids[filled[:1]]][:1]:
        first, other = (f"SRID {srid}" if srid else "no SRID" for srid in srids[[filled[0], row]])
        raise table.error(row, column, f"has {other}, but earlier rows have {first}; transform them to one")
    if len(filled) and srids[filled[0]]:
        crs.assign(table, str(srids[filled[0]]))


def with_positions(table: Table, column: int, way: str | None, geographic: bool) -> Table:
    """`table` with more columns: x, y and any geocentric z, or lat and lon. `vertices` repeats rows."""
    shapely, shapes = library(table.source, "reading WKT"), _shapes(table, column)
    declare(table, column)
    absent = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    points = (shapely.get_type_id(shapes) == 0) | ((shapely.get_num_coordinates(shapes) == 1) & ~absent)
    if way is None and not (absent | points).all():
        more = " --skip-missing" * bool(absent.any())
        cause = f"is not a point; give --shapes centroids{more} for one a row, or --shapes vertices{more}"
        raise table.error(int((absent | points).argmin()), column, cause)
    if table.geocentric:
        solid = shapely.has_z(shapes) & (points | (way == "vertices"))
        table.require(absent | solid, column, "is no point with three axes, which a geocentric CRS needs")
    elif shapely.has_z(shapes).any():
        table.source.note(f"the heights in column {table.title(column)} are not used")

    shapes = np.where(absent, shapely.Point(np.nan, np.nan), shapes)
    others = ~absent & ~points
    if way == "vertices":
        shapes[others] = shapely.extract_unique_points(shapes[others])
    elif others.any():
        shapes[others] = shapely.points(_centroids(shapely, shapes[others], geographic))
    counts = np.where(absent, 1, shapely.get_num_coordinates(shapes))
    check_shape(table.source, int(counts.sum()), len(table.columns))
    positions = np.full((counts.sum(), 2 + table.geocentric), np.nan)
    positions[~absent.repeat(counts)] = shapely.get_coordinates(shapes[~absent], include_z=table.geocentric)
    if len(positions) > len(table):
        table = _repeated(table, column, counts, positions)
    table = replace(table, names=table.names and [*table.names], columns=[*table.columns])
    for cells in positions.T[::-1] if geographic else positions.T:
        table.origins[table.add("", cells)] = column
    return table


def _shapes(table: Table, column: int) -> Cells:
    """Cells of WKT, of WKB in hexadecimal, or of GeoJSON, which is in WGS 84."""
    if column not in table.parsed:
        shapely, cells = library(table.source, "reading WKT"), table.texts(column)
        bare = (_SRID.sub("", cell, 1).replace("\xa0", " ") for cell in cells)
        texts = np.array([None if is_absent(cell) else cell for cell in bare], object)
        form = {"{": "geojson", "0": "wkb"}.get(next(filter(is_geometry, cells), " ")[0], "wkt")
        with table.source.parsing(f"column {table.title(column)}"):
            shapes = getattr(shapely, f"from_{form}")(texts, on_invalid="ignore")
        example = "WKT, such as POINT (4.9 52.4)" if form == "wkt" else "a geometry like the others"
        table.require(shapely.is_geometry(shapes) | ~texts.astype(bool), column, f"is not {example}")
        srids = [int(found[1]) if found else 4326 * (form == "geojson") for found in map(_SRID.match, cells)]
        table.parsed[column] = shapes if form == "wkb" else shapely.set_srid(shapes, srids)
    return table.parsed[column]


def _centroids(shapely: Any, shapes: Cells, geographic: bool) -> Floats:
    if geographic:
        west, _, east, _ = shapely.bounds(shapes).T
        for i in np.flatnonzero(east - west > 180):
            shapes[i] = _joined(shapely, shapes[i])
    return crs.rounded(shapely.get_coordinates(shapely.centroid(shapes)), 11)


def _joined(shapely: Any, shape: Any) -> Any:
    """A shape that was cut at the date line, with its western parts moved beyond 180°."""
    parts = shapely.get_parts(shape)
    western = shapely.bounds(parts)[:, 2] <= 0
    parts[western] = shapely.transform(parts[western], lambda xy: xy + np.array([360, 0]))
    west, _, east, _ = shapely.total_bounds(parts)
    return shapely.geometrycollections(parts) if east - west < 180 else shape


def _repeated(table: Table, column: int, counts: Cells, positions: Floats) -> Table:
    """A row for each vertex, which takes the place of its geometry."""
    table.source.note(f"each of the {len(positions):,} vertices is a row")
    columns = [cells.repeat(counts) for cells in table.columns]
    spelled = (" ".join(map(repr, position)) for position in positions.tolist())
    columns[column] = np.array(["" if "nan" in one else f"POINT ({one})" for one in spelled], "T")
    lines = None if table.lines is None else table.lines.repeat(counts)
    return replace(table, columns=columns, lines=lines, rows=None, height=None, parsed={})

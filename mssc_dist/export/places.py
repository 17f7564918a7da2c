"""Rows and centres as layers of a map, in the input's coordinate reference system (CRS)."""

import json
import re
import shutil
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.export.columns import Table
from mssc_dist.export.own import coordinates, portable
from mssc_dist.io.names import axis, unused
from mssc_dist.support.arrays import Floats

WGS84 = "EPSG:4326"


@dataclass(frozen=True)
class Layer:
    """`places` are x and y (n, 2), NaN where a row has none; or Shapely's geometries (n,); or nothing."""

    table: Table
    places: Any
    crs: str | None

    def shapes(self) -> Any:
        import shapely

        if self.places.ndim == 1:
            return self.places
        return np.where(np.isnan(self.places).any(axis=1), None, shapely.points(self.places))


def map_axes(dataset: Dataset) -> list[int]:
    """Which coordinates are x and y, if the points are places."""
    if dataset.xy or dataset.geographic:
        return list(dataset.xy or (1, 0))
    axes = list(map(axis, dataset.axes))
    pairs = (pair for pair in (["x", "y"], ["lon", "lat"]) if set(pair) == set(axes) and len(axes) == 2)
    return [axes.index(one) for one in next(pairs, ())]


def crs_of(dataset: Dataset) -> str | None:
    """That of the input's geometries, and otherwise WGS 84 for degrees."""
    if dataset.geometry and (dataset.crs or not dataset.xy):
        return dataset.crs
    return dataset.crs or (WGS84 if _in_degrees(dataset) else None)


def _in_degrees(dataset: Dataset) -> bool:
    return dataset.geographic or set(map(axis, dataset.axes)) == {"lat", "lon"}


def row_layer(dataset: Dataset, table: Table) -> Layer:
    """`table` starts with the user's typed columns. Their geometries stay as they were, polygons too."""
    if len(dataset.geometry) == 1:
        import shapely

        (at,) = dataset.geometry
        texts = [cell and re.sub(r"(?i)^\s*SRID=\d+;", "", cell) for cell in table[at][1].tolist()]
        shapes = shapely.from_wkt(np.array(texts, object), on_invalid="ignore")
        return Layer(table[:at] + table[at + 1 :], shapes, crs_of(dataset))
    axes = map_axes(dataset)
    own = dataset.geometry or [dataset.layout.index(one) for one in axes if one in dataset.layout]
    if dataset.table and len(own) == 2 and all(table[j][1].dtype.kind in "iuf" for j in own):
        places = np.column_stack([np.ma.filled(table[j][1].astype(float), np.nan) for j in own])
    else:
        places = np.full((dataset.height, 2), np.nan)
        places[dataset.rows] = coordinates(dataset)[:, axes]
    return Layer(table, places, crs_of(dataset))


def centre_layer(dataset: Dataset, table: Table, centres: Floats) -> Layer:
    """Where a map was clustered by other columns than its places, centres are nowhere."""
    axes, crs = map_axes(dataset), crs_of(dataset)
    if not axes or (dataset.geometry and not dataset.xy and not _in_degrees(dataset)):
        return Layer(table, None, None)
    places = dataset.to_columns(centres)[:, axes]
    if dataset.geometry and not dataset.xy:
        if crs is None:
            return Layer(table, places, WGS84)
        from pyproj import Transformer

        places = np.column_stack(Transformer.from_crs(WGS84, crs, always_xy=True).transform(*places.T))
    return Layer(table, places, crs)


def crs_name(crs: str | None) -> str | None:
    """As GeoJSON names it: empty for its default, and None if it cannot."""
    if crs in (None, WGS84, "OGC:CRS84"):
        return ""
    from pyproj import CRS

    code = CRS(crs).to_authority()
    return code and ("" if ":".join(code) in (WGS84, "OGC:CRS84") else "urn:ogc:def:crs:{}::{}".format(*code))


def write_geojson(path: Path, layer: Layer) -> None:
    head: dict[str, Any] = {"type": "FeatureCollection"}
    if name := crs_name(layer.crs):
        head["crs"] = {"type": "name", "properties": {"name": name}}
    names, columns = [name for name, _ in layer.table], [portable(c, 2**63).tolist() for _, c in layer.table]
    geometries: list[Any]
    if layer.places is None:
        geometries = [None] * len(columns[0])
    elif layer.places.ndim == 1:
        geometries = [None if shape is None else shape.__geo_interface__ for shape in layer.places]
    else:
        known = ~np.isnan(layer.places).any(axis=1)
        points = zip(layer.places.tolist(), known.tolist(), strict=True)
        geometries = [{"type": "Point", "coordinates": xy} if is_known else None for xy, is_known in points]
    encoder = json.JSONEncoder(ensure_ascii=False, default=lambda time: time.isoformat())
    with open(path, "w", encoding="utf-8", errors="replace") as file:
        file.write(json.dumps(head)[:-1] + ', "features": [')
        for row, (geometry, *cells) in enumerate(zip(geometries, *columns, strict=True)):
            properties = dict(zip(names, cells, strict=True))
            feature = {"type": "Feature", "geometry": geometry, "properties": properties}
            file.write(("\n", ",\n")[row > 0] + encoder.encode(feature))
        file.write("\n]}\n")


def write_geopackage(path: Path, layers: dict[str, Layer]) -> None:
    from pyogrio.errors import DataLayerError, DataSourceError

    # GDAL wants the file's proper ending, and keeps a journal beside it.
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".mssc-") as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        try:
            for title, layer in layers.items():
                _add_layer(Path(folder, "draft.gpkg"), title, layer)
        except (DataLayerError, DataSourceError) as error:
            raise OSError(None, str(error)) from None
        shutil.move(Path(folder, "draft.gpkg"), path)


def _add_layer(path: Path, title: str, layer: Layer) -> None:
    import shapely
    from pyogrio.raw import write

    names: list[str] = []
    for name, _ in layer.table:  # SQLite knows no letter case
        names.append(unused(name, names) if name.lower() in map(str.lower, names) else name)
    geometry, kind = None, None
    if layer.places is not None:
        shapes = layer.shapes()
        kinds = {shape.geom_type + " Z" * shape.has_z for shape in shapes if shape is not None}
        geometry, kind = shapely.to_wkb(shapes), kinds.pop() if len(kinds) == 1 else "Unknown"
    columns = [portable(cells, 2**63) for _, cells in layer.table]
    write(
        str(path),
        geometry,
        [np.array(c.tolist(), object) if c.dtype == object else np.ma.getdata(c) for c in columns],
        names,
        field_mask=[np.ma.getmaskarray(cells) for _, cells in layer.table],
        layer=title,
        driver="GPKG",
        geometry_type=kind,
        crs=layer.crs,
        promote_to_multi=False,
        layer_options={"FID": unused("fid", names), "GEOMETRY_NAME": unused("geom", names)},
    )

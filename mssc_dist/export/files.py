"""`--export`: the user's table with the new columns, and the centres, for other programs."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.export import places
from mssc_dist.export.columns import (
    Table,
    beside,
    cluster_columns,
    label_columns,
    row_columns,
    stacked_clusters,
)
from mssc_dist.export.delimited import write_columns
from mssc_dist.export.own import decimal_mark, spelled_columns, typed_columns
from mssc_dist.export.parquet import write_parquet
from mssc_dist.export.workbook import misfit, write_workbook
from mssc_dist.profiles.profile import Profile
from mssc_dist.result import Result
from mssc_dist.support.destinations import check_file, replacing
from mssc_dist.support.extras import missing_extra
from mssc_dist.sweeps.result import Sweep

_NEEDS = {".csv": [], ".xlsx": [], ".parquet": ["pyarrow"], ".geojson": [], ".gpkg": ["pyogrio", "shapely"]}


def destinations(path: Path) -> list[Path]:
    """A format that holds one table gets a second file for the centres."""
    if path.suffix.lower() in (".xlsx", ".gpkg"):
        return [path]
    return [path, path.parent / f"{path.stem}-centers{path.suffix}"]


def check_destination(path: Path, what: str, inputs: Iterable[str | Path]) -> None:
    """Refuse a path that is one of `inputs`, under whatever name."""
    for source in inputs:
        with suppress(OSError):
            if os.path.samefile(source, path):
                raise InputError(f"cannot write {what} to {path}: that is also an input")


def check_export(path: Path, dataset: Dataset) -> None:
    """Refuse a format that cannot be written for this table. Whether its folder exists is not looked at."""
    kind = path.suffix.lower()
    if kind not in _NEEDS:
        raise InputError(f"the export must be a .csv, .xlsx, .parquet, .geojson or .gpkg file, got {path}")
    for destination in destinations(path):
        check_destination(destination, "the export", [dataset.name])
    is_map, needs = kind in (".geojson", ".gpkg"), _NEEDS[kind]
    if is_map and not (dataset.geometry or places.map_axes(dataset)):
        raise InputError(f"a {kind} file holds places: give --latlon, a map, or two columns x and y")
    if is_map or (kind == ".parquet" and dataset.geometry):
        needs = needs + ["shapely"] * (len(dataset.geometry) == 1 or kind == ".parquet")
        needs = needs + ["pyproj"] * (dataset.crs is not None or kind == ".parquet")
    for module in needs:
        if advice := missing_extra(module, module, f"writing {path.name}"):
            raise InputError(advice)
    if kind == ".xlsx" and (cause := misfit(dataset)):
        raise InputError(f"cannot write the export to {path}: {cause}; choose .csv or .parquet")
    if kind == ".geojson" and places.crs_name(dataset.crs) is None:
        raise InputError(f"cannot write the export to {path}: GeoJSON has no name for the CRS; choose .gpkg")


def write_export(path: Path, dataset: Dataset, answer: Result | Sweep) -> None:
    check_export(path, dataset)
    kind, paths = path.suffix.lower(), destinations(path)
    for destination in paths:
        check_file(destination, "the export")
    clusters: Table
    if isinstance(answer, Sweep):
        new = label_columns(dataset, answer)
        clusters = list(stacked_clusters([Profile(dataset, result) for result in answer.results]).items())
        centres = np.concatenate([dataset.points[:0], *(result.centers for result in answer.results)])
    else:
        profile = Profile(dataset, answer)
        new, clusters, centres = row_columns(profile), list(cluster_columns(profile).items()), answer.centers

    if kind == ".csv":
        own = spelled_columns(dataset)
        for destination, table in zip(paths, (beside(own, new), clusters), strict=True):
            write_columns(destination, table, for_excel=True, decimal=decimal_mark(dataset, own))
        return
    rows = beside(typed_columns(dataset), new)
    with replacing(path) as draft:
        if kind == ".xlsx":
            write_workbook(draft, {"rows": rows, "centers": clusters})
        elif kind == ".parquet" and not dataset.geometry:
            write_parquet(draft, rows)
            with replacing(paths[1]) as second:
                write_parquet(second, clusters)
        else:
            layers = places.row_layer(dataset, rows), places.centre_layer(dataset, clusters, centres)
            if kind == ".gpkg":
                places.write_geopackage(draft, {"rows": layers[0], "centers": layers[1]})
            else:
                write = places.write_geojson if kind == ".geojson" else write_parquet
                write(draft, layers[0])
                with replacing(paths[1]) as second:
                    write(second, layers[1])

"""A table of fixed centres. It has the data's coordinates, and needs none of its other columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.io import names
from mssc_dist.io.defaults import index_column
from mssc_dist.io.numbers import is_number, is_quantity
from mssc_dist.io.places import crs, shapes
from mssc_dist.io.places.degrees import degree_pair
from mssc_dist.io.points import coordinates
from mssc_dist.io.selection import Column, find_column, option
from mssc_dist.io.source import excerpt
from mssc_dist.io.table import Table, listed
from mssc_dist.support.arrays import Floats
from mssc_dist.support.earth import to_kilometres

# A centre that is this many times the data's extent away from it is probably in other units.
_FAR = 10.0


def with_centres(dataset: Dataset, table: Table, reading: dict[str, Any], capacity: Column | None) -> Dataset:
    """`dataset` with the rows of `table` as fixed centres, in its file's units; on the globe, degrees."""
    titles = table.names if reading.get("header") else None
    if titles and all(map(is_number, titles)) and not set(dataset.axes) <= set(titles):
        raise table.source.error("its first row is a centre, and no header")
    width = 2 if dataset.geographic else dataset.points.shape[1]
    labels, named = _label_column(table, dataset), _by_name(table, dataset)
    found = _reprojected(table, reading, dataset) if not named or (dataset.xy and table.crs) else None
    if not found and (columns := named or _by_kind(table, dataset) or _by_place(table, dataset, width)):
        found = coordinates(table, reading | {"latlon" if dataset.geographic else "columns": columns})
    if not found or found[1].shape[1] != width:
        raise _other_columns(table, dataset, width)
    kept, centres = found
    _note_far(table, dataset, centres)
    return replace(
        dataset,
        outlets=dataset.outlets | {"fixed_centers": centres.tolist()},
        limits=dataset.limits | _capacities(kept, capacity, reading),
        fixed_names=() if labels is None else tuple(kept.texts(labels)),
        notices=(*dataset.notices, *dict.fromkeys(table.source.notices)),
    )


def _label_column(table: Table, dataset: Dataset) -> int | None:
    """The centres' names: a column called as the data's ids or so, else one of text, else any key."""
    titles, columns = list(map(names.folded, table.names or ())), range(len(table.columns))
    own = [names.folded(dataset.id_column)] * ("id" in dataset.reading)
    named = [titles.index(title) for title in (*own, "name") if title and title in titles]
    words = [j for j in columns if not any(map(is_quantity, table.texts(j))) and all(table.texts(j))]
    keys = [j for j, title in enumerate(titles) if names.is_key(title) and title != "label"]
    return next((j for j in (*named, *words, table.id, table.index, *keys) if j is not None), None)


def _capacities(table: Table, wanted: Column | None, reading: dict[str, Any]) -> dict[str, Any]:
    """The most load of each centre, as a keyword of `with_limits`. An empty cell leaves it to `max_load`."""
    if wanted is None:
        for column in (j for j in table.numeric if names.folded(table.name(j)).startswith("capacit")):
            table.source.note(f"{option(table, '--capacity', [column])} would limit these centres' loads")
        return {}
    column = find_column(table, wanted)
    table = table.without_units([column], decimal := reading.get("decimal"))
    values = table.numbers(column, decimal or table.decimal_mark([column]), gaps=True)
    table.require(~(values < 0), column, "is negative, which a capacity cannot be")
    return {"capacities": [None if np.isnan(value) else value for value in values.tolist()]}


def _reprojected(table: Table, reading: dict[str, Any], dataset: Dataset) -> tuple[Table, Floats] | None:
    """The centres, if both tables hold places, but in different systems. Bare degrees are WGS 84."""
    axes = ["lat", "lon"] if dataset.geographic else list(map(names.axis, dataset.axes))
    if dataset.xy and dataset.crs:
        target, xy = dataset.crs, [*dataset.xy, *range(2, len(axes))]
    elif axes in (["lat", "lon"], ["lon", "lat"]):
        target, xy = crs.WGS84, [axes.index("lon"), axes.index("lat")]
    else:
        return None
    for column in table.geometries[:1]:
        shapes.declare(table, column)
    columns = (table.positions if table.degrees else None) or table.coordinates or table.geometries[:1]
    if not table.crs:
        columns = [] if {"lat", "lon"} == set(axes) else degree_pair(table, range(len(table.columns)))[::-1]
    if not columns or not (transformer := crs.transformer(table.source, table.crs or crs.WGS84, target)):
        return None
    kept, given = coordinates(table, reading | {"columns": _numbers(columns)})
    moved = np.column_stack(transformer.transform(*np.pad(given, [(0, 0), (0, 3 - given.shape[1])]).T))
    kept.require(np.isfinite(moved).all(axis=1), columns[0], f"has no place in the CRS of {dataset.name}")
    table.source.note(f"reprojected to the CRS of {dataset.name}")
    return kept, crs.rounded(moved[:, np.argsort(xy)], 12)


def _by_name(table: Table, dataset: Dataset) -> list[Column]:
    """The columns that the option for the data names, or else those that are called as the data's."""
    known = set(map(names.folded, table.names or ())) - {""}
    typed = dataset.reading.get("latlon", dataset.reading.get("columns", ()))
    for wanted in ([one for one in typed if isinstance(one, str) and not one.isdecimal()], dataset.axes):
        if len(wanted) >= len(typed) and wanted and known.issuperset(map(names.folded, wanted)):
            return list(wanted)
    return []


def _by_kind(table: Table, dataset: Dataset) -> list[Column]:
    """The columns that the format, or another spelling of their names, marks as the same axes."""
    everything, wanted = range(len(table.columns)), list(map(names.axis, dataset.axes))
    axes = [table.axis(j) for j in everything]
    if dataset.geographic:
        if table.degrees is False:
            return []
        found = table.positions[::-1] if table.positions else degree_pair(table, everything)
        if not found and dataset.xy and "x" in axes and "y" in axes:  # as a GIS writes a map's points
            found = [axes.index("y"), axes.index("x")]
        return _numbers(found or table.geometries[:1])
    if None not in wanted and len(set(wanted)) == len(wanted) and all(axes.count(one) == 1 for one in wanted):
        return _numbers([axes.index(one) for one in wanted])
    northing_first = wanted in (["lat", "lon"], ["y", "x"])
    if table.positions and not table.geocentric:
        return _numbers(table.positions[::-1] if northing_first else table.positions)
    return [] if northing_first else _numbers(table.coordinates or table.geometries[:1])


def _by_place(table: Table, dataset: Dataset, width: int) -> list[Column]:
    """Where one file has no names: just the coordinates in the data's order, or all of the data's columns."""
    named: object = table.names and dataset.columns and dataset.layout
    if named and table.source.frame is not None:  # which, like an array, is in order unless its names say not
        named = set(map(names.folded, dataset.columns)) & set(map(names.folded, table.names or ()))
    if table.coordinates or named:
        return []
    numeric = [j for j in table.numeric if j != index_column(table)]
    order = [axis for axis in dataset.layout if axis >= 0] or list(range(width))
    if len(numeric) == width:
        columns = [numeric[at] for at in np.argsort(order)]
    elif len(table.columns) == len(dataset.layout):
        columns = [dataset.layout.index(axis) for axis in range(width)]
    else:
        return []
    if dataset.columns and width > 1:
        table.source.note(f"columns {table.listing(columns)} are taken as {listed(dataset.columns, excerpt)}")
    return _numbers(columns)


def _numbers(columns: list[int]) -> list[Column]:
    return [f"@{column + 1}" for column in columns]


def _other_columns(table: Table, dataset: Dataset, width: int) -> InputError:
    has = f"{len(table.numeric)} column(s) of numbers"
    if table.names and not table.coordinates:
        has = f"the column(s) {table.listing(range(len(table.columns)))}"
    elif table.coordinates:
        has = f"{len(table.coordinates)} coordinates" + ", not in degrees" * dataset.geographic
    wanted = listed(dataset.columns, excerpt) or f"{width} of them"
    return table.source.error(f"fixed centres need the coordinates of the data ({wanted}), but it has {has}")


def _note_far(table: Table, dataset: Dataset, centres: Floats) -> None:
    if dataset.geographic:
        centres = to_kilometres(centres)
    elif dataset.scaling:
        centres = dataset.scaling.apply(centres)
    low, high = dataset.points.min(axis=0), dataset.points.max(axis=0)
    far = np.abs(centres - centres.clip(low, high)).max(axis=1) > _FAR * (high - low).max()
    for label in np.flatnonzero(far)[:1]:
        table.source.note(f"the centre with label {label} lies far from all points; check columns and units")

"""A file of fixed centres. It has the data's coordinates, and needs none of its other columns."""

from typing import Any

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.io import names
from mssc_dist.io.defaults import index_column
from mssc_dist.io.numbers import is_number
from mssc_dist.io.places.degrees import degree_pair
from mssc_dist.io.points import coordinates
from mssc_dist.io.selection import Column
from mssc_dist.io.source import excerpt
from mssc_dist.io.table import Table
from mssc_dist.support.arrays import Floats
from mssc_dist.support.earth import to_kilometres

# A centre that is this many times the data's extent away from it is probably in other units.
_FAR = 10.0


def fixed_centres(table: Table, reading: dict[str, Any], dataset: Dataset) -> Floats:
    """The rows of `table` in the units of the file of `dataset`; on the globe, in degrees."""
    titles = table.names if reading.get("header") else None
    if titles and all(map(is_number, titles)) and not set(dataset.axes) <= set(titles):
        raise table.source.error("its first row is a centre, and no header")
    width = 2 if dataset.geographic else dataset.points.shape[1]
    columns = _by_name(table, dataset) or _by_kind(table, dataset) or _by_place(table, dataset, width)
    if not columns:
        raise _other_columns(table, dataset, width)
    centres = coordinates(table, reading | {"latlon" if dataset.geographic else "columns": columns})
    if centres.shape[1] != width:
        raise _other_columns(table, dataset, width)
    _note_far(table, dataset, centres)
    return centres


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
    if dataset.geographic:
        if table.degrees is False:
            return []
        found = table.positions[::-1] if table.positions else degree_pair(table, everything)
        return _numbers(found or table.geometries[:1])
    axes = [table.axis(j) for j in everything]
    if None not in wanted and len(set(wanted)) == len(wanted) and all(axes.count(one) == 1 for one in wanted):
        return _numbers([axes.index(one) for one in wanted])
    northing_first = wanted in (["lat", "lon"], ["y", "x"])
    if table.positions:
        return _numbers(table.positions[::-1] if northing_first else table.positions)
    return [] if northing_first else _numbers(table.coordinates or table.geometries[:1])


def _by_place(table: Table, dataset: Dataset, width: int) -> list[Column]:
    """Where one file has no names: just the coordinates in the data's order, or all of the data's columns."""
    if table.coordinates or (table.names and dataset.columns and dataset.layout):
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
        table.source.note(f"columns {table.listing(columns)} are taken as {_listed(dataset)}")
    return _numbers(columns)


def _numbers(columns: list[int]) -> list[Column]:
    return [f"@{column + 1}" for column in columns]


def _listed(dataset: Dataset) -> str:
    return ", ".join(map(excerpt, dataset.columns[:12])) + ", ..." * (len(dataset.columns) > 12)


def _other_columns(table: Table, dataset: Dataset, width: int) -> InputError:
    has = f"{len(table.numeric)} column(s) of numbers"
    if table.names and not table.coordinates:
        has = f"the column(s) {table.listing(range(len(table.columns)))}"
    elif table.coordinates:
        has = f"{len(table.coordinates)} coordinates" + ", not in degrees" * dataset.geographic
    wanted = _listed(dataset) or f"{width} of them"
    return table.source.error(
        f"fixed centres need the coordinates of {dataset.name} ({wanted}), but it has {has}"
    )


def _note_far(table: Table, dataset: Dataset, centres: Floats) -> None:
    if dataset.geographic:
        centres = to_kilometres(centres)
    elif dataset.scaling:
        centres = dataset.scaling.apply(centres)
    low, high = dataset.points.min(axis=0), dataset.points.max(axis=0)
    far = np.abs(centres - centres.clip(low, high)).max(axis=1) > _FAR * (high - low).max()
    for label in np.flatnonzero(far)[:1]:
        table.source.note(
            f"the centre with label {label} lies far from all points; check its columns and units"
        )

"""From a table and the roles of its columns to a `Dataset`."""

from typing import Any

import numpy as np

from mssc_dist.dataset import Dataset, FileColumn
from mssc_dist.io import suspects
from mssc_dist.io.defaults import default_coordinates, index_column, note_choice
from mssc_dist.io.names import axis, degree_hint
from mssc_dist.io.numbers import is_list
from mssc_dist.io.places import shapes, split
from mssc_dist.io.places.degrees import degree_pair, in_range, unnamed_pair
from mssc_dist.io.scales import scaled
from mssc_dist.io.selection import Column, find_column, find_columns, find_id, option
from mssc_dist.io.table import Table
from mssc_dist.io.totals import without_totals
from mssc_dist.model.problem import MAX_DIMENSION, MAX_WEIGHT
from mssc_dist.support.arrays import Floats
from mssc_dist.support.earth import to_kilometres


def to_dataset(table: Table, reading: dict[str, Any], keep_table: bool) -> Dataset:
    given, width = reading.get("latlon", reading.get("columns")), len(table.columns)
    weight, load, labels = (_role(table, reading, name) for name in ("weight", "load", "labels"))
    reading = {name: value for name, value in reading.items() if name != "labels"}
    index = table.index if given is not None else index_column(table)
    id = find_id(table, reading["id"]) if "id" in reading else table.id
    if id is None and index not in (None, weight, load, labels):
        id = index
        table.source.note(f"column {table.title(id or 0)} holds row names, which are the ids")
        reading = reading | {"id": (id or 0) + 1}
    if given is not None:
        chosen = _given_columns(table, given, "latlon" in reading)
    else:
        chosen, geographic = default_coordinates(table, (weight, load, labels, id, index), id is None)
        if geographic or not table.coordinates:
            # Spelled out, so that a certificate does not depend on how a later release would choose.
            reading = reading | {"latlon" if geographic else "columns": [j + 1 for j in chosen]}
    geographic = "latlon" in reading
    if geographic and "scale" in reading:
        raise table.source.error("--scale is not for places on the globe; --columns takes them as numbers")
    located, axes, titles = _axes(table, chosen, reading)

    others = [j for j in (weight, load) if j is not None]
    kept, values, decimal = _values(located, axes, titles, others, reading)
    points = np.ascontiguousarray(values[:, : len(axes)])
    if given is None and (table.degrees is not None or not table.coordinates):
        note_choice(table, chosen, (weight, load, labels, id, index), decimal)
    if given is None and not table.coordinates and axes == chosen:
        suspects.note_dates(table, chosen, points)
    suspects.note_codes(kept, [*axes, *others], values)
    if len(axes) == 2 and (geographic or table.degrees is False or all(map(table.axis, chosen))):
        suspects.note_origin(kept, points, geographic)
    if geographic:
        # Where degrees were the format's word and not the user's, they may be wrong.
        flat = option(table, "--columns", chosen[::-1]) if given is None else None
        _check_degrees(kept, axes, points, flat)
        kept.source.note("the objective is in km²: squared chords to centres that may lie below the surface")
        points = to_kilometres(points)
        if chosen[0] in table.origins or (given is None and table.coordinates):
            titles = ("lat", "lon")
    else:
        _note_flat(table, chosen, points)
    points, scaling = scaled(points, reading["scale"]) if "scale" in reading else (points, None)
    skipped = np.setdiff1d(np.arange(located.height or len(located)), kept.row_numbers, assume_unique=True)
    mapped = [j for j in (*chosen, *(table.coordinates or ())) if j in table.geometries]
    geometry = table.positions or mapped[:1]
    xy = [j for j in axes if located.origins.get(j) in geometry][:: -1 if geographic else 1] or geometry
    return Dataset(
        points,
        None if weight is None else _amounts(kept, weight, values[:, len(axes)], "weight"),
        ids=None if id is None else tuple(kept.texts(id)),
        columns=titles if all(titles) else ("lat", "lon") * geographic,
        name=table.source.name,
        reading=reading,
        skipped=skipped if len(skipped) else None,
        skipped_ids=()
        if id is None
        else tuple(located.take(np.isin(located.row_numbers, skipped)).texts(id)),
        table=_file_columns(located, width) if keep_table else (),
        loads=None if load is None else _amounts(kept, load, values[:, -1], "load"),
        scaling=scaling,
        layout=() if axes != chosen or (geographic and table.coordinates) else _layout(axes, width),
        geometry=tuple(geometry),
        crs=table.crs,
        xy=tuple(map(axes.index, xy[:2])) if set(xy) <= set(axes) else (),
        id_column="" if id is None else table.name(id),
        labels=None if labels is None else FileColumn.of(table.title(labels), kept.columns[labels]),
    )


def _role(table: Table, reading: dict[str, Any], name: str) -> int | None:
    absent = "no file and no column" if name == "labels" else "no column"
    return find_column(table, reading[name], absent) if name in reading else None


def coordinates(table: Table, reading: dict[str, Any]) -> tuple[Table, Floats]:
    """The rows that are points, and only the columns that `reading` names, in the file's units."""
    geographic = "latlon" in reading
    chosen = _given_columns(table, reading["latlon" if geographic else "columns"], geographic)
    located, axes, titles = _axes(table, chosen, reading)
    kept, values, _ = _values(located, axes, titles, [], reading)
    if geographic:
        _check_degrees(kept, axes, values, None)
    return kept, values


def _values(
    table: Table, axes: list[int], titles: tuple[str, ...], others: list[int], reading: dict[str, Any]
) -> tuple[Table, Floats, str]:
    """The rows that are points, their numbers in `axes` and `others`, and the decimal mark."""
    used = [*axes, *others]
    counted = without_totals(table.without_units(used, reading.get("decimal")), used, reading.get("totals"))
    decimal = reading.get("decimal") or counted.decimal_mark(used)
    angles = dict(zip(axes, ("lat", "lon") if "latlon" in reading else map(axis, titles), strict=False))
    values = np.column_stack([counted.numbers(j, decimal, gaps=True, angle=angles.get(j)) for j in used])
    return *_complete(counted, used, values, "skip_missing" in reading), decimal


def _layout(axes: list[int], width: int) -> tuple[int, ...]:
    places = {column: at for at, column in enumerate(axes)}
    return tuple(places.get(column, -1) for column in range(width)) if max(axes) < width else ()


def _given_columns(table: Table, given: list[Column], geographic: bool) -> list[int]:
    """The columns that an option names. One of pairs or lists stands for its parts."""
    lists, halves = table.mostly(is_list), split.add_halves(table)
    chosen = find_columns(table, given)
    if geographic and len(chosen) == 1 and chosen[0] in halves:
        return split.as_latlon(table, chosen[0], halves[chosen[0]])
    halves |= {j: split.add_lists(table, j) for j in chosen if j in lists}
    return [half for j in chosen for half in halves.get(j, [j])]


def _axes(
    table: Table, chosen: list[int], reading: dict[str, Any]
) -> tuple[Table, list[int], tuple[str, ...]]:
    """The table with a column for each axis, those columns, and their names. A geometry gives two."""
    geographic, titles, axes = "latlon" in reading, list(map(table.name, chosen)), list(chosen)
    geometries = [j for j in chosen if j in table.geometries]
    if len(geometries) > 1:
        raise table.source.error(f"columns {table.listing(geometries)} all hold geometries; choose one")
    if geographic and len(chosen) + len(geometries) != 2:
        cause = "--latlon takes two columns, latitude first, or one of geometries"
        raise table.source.error(f"{cause}; got {table.listing(chosen)}")
    if len(chosen) > MAX_DIMENSION:
        raise table.source.error(f"{len(chosen):,} dimensions are more than the limit of {MAX_DIMENSION:,}")
    for column in geometries:
        at, width = chosen.index(column), len(table.columns)
        table = shapes.with_positions(table, column, reading.get("shapes"), geographic)
        axes[at : at + 1] = range(width, len(table.columns))
        titles[at : at + 1] = ["lat", "lon"] if geographic else "xyz"[: 2 + table.geocentric]
    return table, axes, tuple(titles)


def _complete(table: Table, used: list[int], values: Floats, skip: bool) -> tuple[Table, Floats]:
    """The rows that have all their `values`."""
    lacking = np.asarray(np.isnan(values).any(axis=1))
    if not lacking.any():
        return table, values
    rows = np.flatnonzero(lacking)
    if skip and not lacking.all():
        where = table.whereabouts(rows)
        table.source.note(f"skipped {len(rows):,} of {len(table):,} rows for a missing value: {where}")
        return table.take(~lacking), values[~lacking]
    column = used[np.isnan(values[rows[0]]).argmax()]
    advice = f"--skip-missing leaves out the {len(rows):,} row(s) with a missing value"
    if lacking.all():
        advice = "every row lacks a value in the columns used"
    elif rows[0] == 0 == column and not (table.names or table.coordinates):
        advice += "; if this row names the columns, give --header"
    cause = "has no position" if column in table.origins else "is not a finite number"
    raise table.error(int(rows[0]), column, cause, advice)


def _check_degrees(table: Table, columns: list[int], degrees: Floats, flat: str | None) -> None:
    """`flat` is the option to suggest if these are no degrees."""
    hints = [table.axis(j) or (None if table.source.earlier else degree_hint(table.name(j))) for j in columns]
    if hints == ["lon", "lat"] and columns[0] not in table.origins:
        raise table.source.error(f"--latlon takes latitude first, got {table.listing(columns)}")
    verb = "has no" if columns[0] in table.origins else "is not a"
    advice = f"; if the file is in a map projection, give {flat} for a flat map" if flat else ""
    latitudes, longitudes = degrees.T
    table.require(np.abs(latitudes) <= 90, columns[0], f"{verb} latitude, from -90 to 90{advice}")
    within = (longitudes >= -180) & (longitudes <= 360)
    table.require(within, columns[1], f"{verb} longitude, from -180 to 360{advice}")


def _note_flat(table: Table, chosen: list[int], points: Floats) -> None:
    geometries = [j for j in chosen if j in table.geometries]
    pair = [] if geometries else degree_pair(table, chosen)
    if pair and in_range(*(points[:, chosen.index(j)] for j in pair)):
        table.source.note("degrees are taken as a flat map; --latlon measures on the globe")
    elif not (geometries or table.coordinates) and (guess := unnamed_pair(table, chosen)):
        these, advice = f"columns {table.listing(guess)}", option(table, "--latlon", guess)
        table.source.note(f"if {these} are latitude and longitude, {advice} measures on the globe")
    doubtful = [[j] for j in geometries if shapes.in_degrees(table, j) is not False]
    if chosen == table.positions and table.degrees is not False and not pair:
        doubtful.append(chosen[::-1])
    for columns in doubtful if points.shape[1] != 2 or in_range(*points.T[::-1]) else ():
        table.source.note(
            f"column {table.listing(sorted(columns))} is taken as a flat map; if it holds longitude and "
            f"latitude, {option(table, '--latlon', columns)} measures on the globe"
        )


def _amounts(table: Table, column: int, values: Floats, noun: str) -> Floats:
    table.require(values >= 0, column, f"is negative, which a {noun} cannot be")
    table.require(values <= MAX_WEIGHT, column, f"is more than the limit of {MAX_WEIGHT:g} for a {noun}")
    if noun == "weight" and not values.any():
        raise table.source.error(f"all weights in column {table.title(column)} are zero")
    return values.copy()


def _file_columns(table: Table, width: int) -> tuple[FileColumn, ...]:
    """The file's own columns, with its blank rows back in place."""
    columns, respelled = [], table.source.respelled
    for j, cells in enumerate(table.columns[:width]):
        if table.height:
            cells, filled = np.zeros(table.height, "T"), cells
            cells[table.row_numbers] = filled.astype("T")
        if respelled:
            cells = np.array([respelled.get(cell, cell) for cell in cells.tolist()], "T")
        name = table.name(j) if table.names else f"column{j + 1}"
        columns.append(FileColumn.of(name, cells, table.kinds.get(j, "")))
    return tuple(columns)

"""Which columns are coordinates when no option says so."""

import math
import shlex
from collections.abc import Sequence

import numpy as np

from mssc_dist.io import names, numbers
from mssc_dist.io.places import angles, shapes, split
from mssc_dist.io.places.degrees import degree_pair, unnamed_pair
from mssc_dist.io.selection import option
from mssc_dist.io.table import Table

_MOST_CLASSES = 30


def index_column(table: Table) -> int | None:
    """The row names that pandas or R added: a first column without a name, of different whole numbers."""
    first = table.margin
    if table.index is not None or not table.names or table.name(first) or len(table.columns) < 2:
        return table.index
    values = numbers.parse(table.columns[first], ".")
    return first if (values == np.floor(values)).all() and len(np.unique(values)) == len(values) else None


def default_coordinates(
    table: Table, taken: Sequence[int | None], id_is_free: bool
) -> tuple[list[int], bool]:
    """The coordinates, and whether they are certain to be latitude and longitude.

    They are the places that the file marks as such, or else every column of numbers that has no other role,
    unless one of those may be something else.
    """
    chosen = [j for j in table.coordinates or _candidates(table) if j not in taken]
    if not table.coordinates:
        if pair := _spelled_as_angles(table):
            return pair, True
        # Named coordinates outrank cells that hold several numbers.
        others = set() if _pair(table, chosen) else set(range(len(table.columns))) - set(taken)
        if len(geometries := sorted(others & set(table.geometries))) > 1:
            listing, first = table.listing(geometries), option(table, "--columns", geometries[:1])
            raise table.source.error(f"columns {listing} hold geometries; choose, as in {first}")
        if geometries:
            chosen = geometries
        elif (pairs := others & set(table.mostly(numbers.is_pair))) and not table.source.earlier:
            raise split.choice(table, min(pairs))
        elif lists := others & set(table.mostly(numbers.is_list)):
            flag = option(table, "--columns", [min(lists)]) + " --skip-missing" * table.has_gaps(min(lists))
            raise table.source.error(
                f"column {table.title(min(lists))} holds lists: give {flag}, or other columns"
            )
        elif doubt := _doubt(table, chosen, id_is_free):
            raise table.source.error(f"{doubt}; the columns of numbers are {table.listing(chosen)}")
    if not chosen:
        raise table.source.error("no column of numbers is left for coordinates")
    if table.source.earlier and table.degrees:
        return sorted(chosen), False
    if chosen[0] in table.geometries:
        return chosen, not table.source.earlier and bool(shapes.in_degrees(table, chosen[0]))
    return chosen, bool(table.degrees)


def _candidates(table: Table) -> list[int]:
    """The columns of numbers. Beside an x, a y counts too, so that a blank or garbled one is an error."""
    axes = [table.axis(j) for j in range(len(table.columns))]
    pairs = {"x": "y", "y": "x", "lat": "lon", "lon": "lat"}
    present = {axes[j] for j in table.numeric}
    lacking = {pairs[axis] for axis in present if axis in pairs} - present
    if table.declared is not None:  # a class called y is no coordinate
        lacking -= {"x", "y"}
    return sorted({*table.numeric, *(j for j, axis in enumerate(axes) if axis in lacking)})


def _pair(table: Table, columns: Sequence[int]) -> list[int]:
    """The first latitude and longitude among `columns`, or else x, y and any z."""
    if not table.source.earlier and (pair := degree_pair(table, columns)):
        return pair
    first: dict[str | None, int] = {}
    for j in columns:
        if not _is_renamed_index(table, j, columns):
            first.setdefault(table.axis(j), j)
    for axes in (("lat", "lon"), ("x", "y", "z"), ("x", "y")):
        if all(axis in first for axis in axes):
            return [first[axis] for axis in axes]
    return []


def _spelled_as_angles(table: Table) -> list[int]:
    """The only latitude and longitude, if a hemisphere or a degree sign says that they are degrees."""
    axes = [table.axis(j) for j in range(len(table.columns))]
    if "lat" not in axes:
        axes = [names.degree_hint(table.name(j)) for j in range(len(table.columns))]
    if not axes.count("lat") == axes.count("lon") == 1:
        return []
    pair = {axes.index(axis): axis for axis in ("lat", "lon")}
    marked = (not math.isnan(angles.degrees(cell, pair[j])) for j in pair for cell in table.sample(j))
    return list(pair) if any(marked) else []


def _doubt(table: Table, chosen: list[int], id_is_free: bool) -> str | None:
    """Why `chosen` may be wrong, with an option that settles it."""
    keys, pair = _keys(table, chosen), _pair(table, chosen)
    rest = [j for j in chosen if j not in keys] or chosen[1:]
    if not pair and len(rest) > 2 and table.names and not table.source.earlier:
        pair = unnamed_pair(table, rest)
    geographic = bool(pair) and table.axis(pair[0]) != "x"
    crowded = bool(pair) and (len(rest) > 2 if geographic else not all(table.axis(j) for j in rest))
    if not (keys or crowded):
        return None
    best = pair if geographic or crowded else rest
    skip = " --skip-missing" * any(map(table.has_gaps, best))
    advice = option(table, "--latlon" if geographic else "--columns", best) + skip
    if crowded or geographic:
        return f"it is not clear which columns are coordinates: give {advice}, or choose with --columns"
    if id_is_free and len(keys) == 1:
        advice = f"{option(table, '--id', keys)}{skip}, or {advice}"
    return f"column {table.title(keys[0])} may be an id or a coordinate: give {advice}"


def _keys(table: Table, chosen: list[int]) -> list[int]:
    """The columns that may be ids or classes."""
    if len(chosen) < 2:
        return []
    keys = [j for j in chosen if _is_named_as_key(table, j) or _is_renamed_index(table, j, chosen)]
    # Points along a line count upwards too, so a bare pair of columns is taken at its word.
    rest = [j for j in chosen if j not in keys]
    while len(rest) > 2 and not table.axis(rest[0]) and _counts_rows(table, rest[0]):
        keys.append(rest.pop(0))
    return keys


def _is_named_as_key(table: Table, column: int) -> bool:
    """Some names mean a key only over whole numbers, or distinct ones: price_index, atomic_number."""
    name = table.name(column)
    if table.names and not name:
        return column == table.margin
    if names.axis(name) or not (names.is_key(name) or names.may_be_key(name)):
        return False
    values = numbers.parse_either(table.columns[column])
    whole, distinct = not (values % 1 > 0).any(), len(np.unique(values)) == len(values) > 4
    if names.is_key(name):
        return whole or not names.may_be_key(name)
    return whole and distinct and bool(np.nanmin(values) >= 1000 or _counts_rows(table, column))


def _is_renamed_index(table: Table, column: int, columns: Sequence[int]) -> bool:
    """R reads a column without a name as X, and writes it so. A true X has a Y, and no other x."""
    if table.name(column) != "X":
        return False
    axes = [table.axis(j) for j in columns]
    return (axes.count("x") > 1 or ("y" not in axes and len(axes) > 2)) and _counts_rows(table, column)


def _counts_rows(table: Table, column: int) -> bool:
    if len(table) < 3:
        return False
    cells = table.columns[column]
    if len(table) > 3 and not str(cells[0]).strip():  # as over an index, in a header taken for a row
        cells = cells[1:]
    first = numbers.parse(cells[:2], ".")
    starts = first[0].is_integer() and first[1] == first[0] + 1
    return bool(starts and (numbers.parse(cells, ".") == first[0] + np.arange(len(cells))).all())


def note_choice(table: Table, chosen: list[int], taken: Sequence[int | None], decimal: str) -> None:
    """Say what was chosen, unless the file is bare numbers, all of them were, and none looks like a class."""
    unused = sorted(set(range(len(table.columns))) - {*chosen, *taken})
    ignored = [j for j in unused if table.name(j) or table.columns[j].astype(bool).any()]
    suspect = _class_column(table, chosen, decimal)
    if table.names or len(chosen) < len(table.columns) or suspect is not None:
        notice = f"the coordinates are column{'s' * (len(chosen) > 1)} {table.listing(chosen)}"
        notice += ", with decimal commas" * (decimal == ",")
        notice += f"; not used: {table.listing(ignored)}" if ignored else ""
        if suspect is not None:
            without = option(table, "--columns", [j for j in chosen if j != suspect])
            notice += f"; column {table.title(suspect)} looks like a class, which {without} leaves out"
        table.source.note(notice)
    for name in (name for name, own in table.vectors.items() if own != chosen and own[0] in chosen):
        table.source.note(f"--columns {shlex.quote(name)} would take the lists in that column alone")
    if len(chosen) > 1 and not table.axis(first := chosen[0]) and not table.coordinates:
        values = numbers.parse(table.columns[first][:1000], decimal)
        serial = len(values) > 7 and (np.diff(values, prepend=1e4) > 0).all() and not (values % 1).any()
        if what := "counts the rows" * _counts_rows(table, first) or "rises like a key" * bool(serial):
            others = option(table, "--columns", chosen[1:])
            table.source.note(f"column {table.title(first)} {what}; if it is no coordinate, give {others}")


def _class_column(table: Table, chosen: list[int], decimal: str) -> int | None:
    """A last or first column of a few whole numbers that repeat, where most other columns are not so."""

    def is_coded(column: int) -> bool:
        values = numbers.parse(table.columns[column][:: max(1, len(table) // 10_000)], decimal)
        codes = np.unique(values[~np.isnan(values)])
        return 2 <= len(codes) <= min(_MOST_CLASSES, len(values) / 2) and not (codes % 1).any()

    for column in (chosen[-1], chosen[0]) if len(chosen) > 1 else ():
        others = [j for j in chosen if j != column][:: max(1, len(chosen) // 20)]
        if not table.axis(column) and is_coded(column) and 2 * sum(map(is_coded, others)) < len(others):
            return column
    return None

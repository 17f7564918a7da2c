"""Which columns of a table are coordinates."""

import operator
from collections.abc import Sequence

import numpy as np

from mssc_dist.errors import InputError
from mssc_dist.io import names, numbers
from mssc_dist.io.table import Table

Column = str | int  # a name, or a number from 1


def find_column(table: Table, wanted: Column) -> int:
    """An exact name comes first, then one in another letter case, then a number."""
    everything = range(len(table.columns))
    if isinstance(wanted, str):
        wanted = wanted.strip()
        found = [j for j in everything if wanted and table.name(j) == wanted]
        found = found or [
            j for j in everything if wanted and names.folded(table.name(j)) == names.folded(wanted)
        ]
        if len(found) > 1:
            places = " and ".join(str(j + 1) for j in found)
            raise table.source.error(f"columns {places} are all called {wanted!r}; give a number instead")
        if found:
            return found[0]
    if str(wanted).isdecimal() and len(str(wanted)) < 10 and int(wanted) - 1 in everything:
        return int(wanted) - 1
    choices = f"it has no header, so give a number from 1 to {len(everything)}"
    if table.names:
        choices = f"the columns are {table.listing(everything)}, or their numbers from 1"
    raise table.source.error(f"no column {wanted!r}; {choices}")


def find_columns(table: Table, wanted: str | Sequence[Column]) -> list[int]:
    found = [find_column(table, one) for one in (wanted.split(",") if isinstance(wanted, str) else wanted)]
    if not found:
        raise InputError("the list of columns is empty")
    if len(set(found)) < len(found):
        twice = next(j for j in found if found.count(j) > 1)
        raise table.source.error(f"column {table.title(twice)} is given twice")
    return found


def as_column(wanted: object, option: str) -> Column:
    """`wanted` as JSON data, or an error."""
    if isinstance(wanted, str):
        return wanted
    if isinstance(wanted, int | np.integer) and not isinstance(wanted, bool):
        return operator.index(wanted)
    raise InputError(f"{option} takes column names or numbers from 1, got {wanted!r}")


def default_coordinates(table: Table, taken: Sequence[int | None]) -> list[int]:
    """Every column of numbers that has no other role, unless one of them may be something else."""
    chosen = [j for j in table.coordinates or _candidates(table) if j not in taken]
    if not chosen:
        raise table.source.error("no column of numbers is left for coordinates")
    if table.coordinates:
        return chosen
    if doubt := _doubt(table, chosen):
        raise table.source.error(f"{doubt}; the columns of numbers are {table.listing(chosen)}")
    return chosen


def _candidates(table: Table) -> list[int]:
    """The columns of numbers. Beside an x, a y counts too, so that a blank or garbled one is an error."""
    axes = [names.axis(table.name(j)) for j in range(len(table.columns))]
    pairs = {"x": "y", "y": "x", "lat": "lon", "lon": "lat"}
    present = {axes[j] for j in table.numeric}
    lacking = {pairs[axis] for axis in present if axis in pairs} - present
    return sorted({*table.numeric, *(j for j, axis in enumerate(axes) if axis in lacking)})


def looks_geographic(table: Table, columns: Sequence[int]) -> bool:
    return {"lat", "lon"} <= {names.axis(table.name(j)) for j in columns}


def _doubt(table: Table, chosen: list[int]) -> str | None:
    axes = {j: names.axis(table.name(j)) for j in chosen}
    for j in chosen:
        if len(chosen) > 1 and not axes[j] and _may_be_key(table, j, chosen):
            choose = f"give --id {j + 1}, or choose with --columns"
            return f"column {table.title(j)} may be an id or a coordinate: {choose}"
    others = [j for j in chosen if not axes[j]]
    geographic = looks_geographic(table, chosen)
    if (geographic and len(chosen) > 2) or (others and {"x", "y"} <= set(axes.values())):
        choose = "--latlon or --columns" if geographic else "--columns"
        return f"it is not clear which columns are coordinates: choose with {choose}, and --weight or --id"
    return None


def _may_be_key(table: Table, column: int, chosen: list[int]) -> bool:
    if names.is_key(table.name(column)) or (table.names and column == 0 and not table.name(column)):
        return True
    # Points along a line count upwards too, so a bare pair of columns is taken at its word.
    return column == chosen[0] and len(chosen) > 2 and _counts_rows(table, column)


def _counts_rows(table: Table, column: int) -> bool:
    if len(table) < 3:
        return False
    cells = table.columns[column]
    first = numbers.parse(cells[:2], ".")
    if not (first[0].is_integer() and first[1] == first[0] + 1):
        return False
    return bool((numbers.parse(cells, ".") == first[0] + np.arange(len(cells))).all())


def note_counting(table: Table, chosen: Sequence[int]) -> None:
    """Point out a first coordinate that counts the rows, where that was no reason to stop."""
    if len(chosen) == 2 and not names.axis(table.name(chosen[0])) and _counts_rows(table, chosen[0]):
        table.source.note(
            f"column {table.title(chosen[0])} counts the rows; if it is no coordinate, give --id"
        )

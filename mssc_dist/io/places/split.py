"""A column with two or more coordinates in a cell, as so many columns."""

import re
from itertools import compress

import numpy as np

from mssc_dist.errors import InputError
from mssc_dist.io import numbers
from mssc_dist.io.places.pairs import halves
from mssc_dist.io.selection import option
from mssc_dist.io.table import Table

_LONGITUDE_FIRST = re.compile(r"(lon|lng).*lat|\bx\W*y\b", re.IGNORECASE)


def add_halves(table: Table) -> dict[int, list[int]]:
    """Append NAME.1 and NAME.2 for each column of pairs, and give their places.

    A cell that is no pair goes into both as it is, to be missed or refused there.
    """
    added = {}
    for column in table.mostly(numbers.is_pair):
        parts = zip(*(halves(cell) or (cell, _no_number(cell)) for cell in table.texts(column)), strict=True)
        stem = table.name(column) or f"column{column + 1}"
        added[column] = [table.add(f"{stem}.{i}", np.array(part, "T")) for i, part in enumerate(parts, 1)]
        table.origins |= dict.fromkeys(added[column], column)
    return added


def add_lists(table: Table, column: int) -> list[int]:
    """Append a column for each entry of the lists in a column, and give their places."""
    cells = table.texts(column)
    absent = np.array(list(map(numbers.is_absent, cells)))
    table.require(absent | list(map(numbers.is_list, cells)), column, "is not a list of numbers")
    lists = [re.sub("[,;\n]", " ", cell[1:-1]) for cell in compress(cells, ~absent)]
    good = [len(one.split()) == len(lists[0].split()) for one in lists]
    table.take(~absent).require(np.array(good), column, "is not as long as the first list")
    vectors = np.full((len(table), len(lists[0].split())), np.nan)
    with table.source.parsing(f"column {table.title(column)}"):
        vectors[~absent] = np.loadtxt(lists, ndmin=2)
    added = table.add_vectors(table.name(column) or f"column{column + 1}.", vectors)
    table.origins |= dict.fromkeys(added, column)
    return added


def _no_number(cell: str) -> str:
    return f"{cell}, ?" if numbers.is_quantity(cell) else cell


def as_latlon(table: Table, column: int, both: list[int]) -> list[int]:
    """The halves of a pair, latitude first. That is their order, unless the column's name has the other."""
    first, second = both[::-1] if _LONGITUDE_FIRST.search(table.name(column)) else both
    table.source.note(
        f"took the {'first' if first < second else 'second'} number of column {table.title(column)} for the "
        f"latitude; {option(table, '--latlon', [second, first])} takes the other"
    )
    return [first, second]


def choice(table: Table, column: int) -> InputError:
    """The stop for a column of pairs that no option names."""
    both = add_halves(table)[column]
    orders = ["latitude and longitude", "longitude and latitude"]
    if _LONGITUDE_FIRST.search(table.name(column)):
        both, orders = both[::-1], orders[::-1]
    skip = " --skip-missing" * table.has_gaps(column)
    usual, other = (option(table, "--latlon", columns) + skip for columns in ([column], both[::-1]))
    flat = option(table, "--columns", [column]) + skip
    return table.source.error(
        f"column {table.title(column)} holds two numbers in a cell: give {usual} for {orders[0]}, "
        f"{other} for {orders[1]}, or {flat} for a flat map; --columns also chooses others"
    )

"""A first line that gives the size of the table: `n`, `n d`, `n k`, `n k capacity`."""

import re

import numpy as np

from mssc_dist.io import numbers
from mssc_dist.io.delimited import SPACE, Row
from mssc_dist.io.table import Table

COUNT = re.compile(r"[0-9]{1,12}")

_MOST_CELLS = 4
_LEAST_ROWS = 5


def is_shape(cells: list[str], width: int) -> bool:
    """Whether a row reads as `n d`, or as `n`."""
    return 1 <= len(cells) <= 2 and all(map(COUNT.fullmatch, cells)) and cells[1:] in ([], [str(width)])


def may_be_size(cells: list[str]) -> bool:
    """Whether a row is a few numbers, with a count in the first or second place."""
    counted = any(map(COUNT.fullmatch, cells[:2]))
    return len(cells) <= _MOST_CELLS and counted and all(map(numbers.is_number, cells))


def check_declared(table: Table, line: int, cells: list[str], width: int) -> None:
    """A line of another length than the rows is no point, so it must count them."""
    if is_shape(cells, width):
        if int(cells[0]) != len(table):
            raise table.source.error(f"it announces {cells[0]} rows, but {len(table)} follow", line)
        if len(cells) == 2:
            table.coordinates = list(range(len(table.columns)))
    elif str(len(table)) in cells[:2]:
        table.source.note(f"read line {line} as a size, since {len(table)} rows follow")
    else:
        cause = f"{len(cells)} cell{'s' * (len(cells) != 1)} where other rows have {width}"
        advice = f"nor does it count the {len(table)} rows that follow; --header passes over it"
        raise table.source.error(f"{cause}, {advice}", line)


def settle_first_row(table: Table, head: list[Row], cells: list[str]) -> None:
    """A first row as long as the others may be a size or a point."""
    if len(table.columns) == 2 and is_shape(cells, 2):
        _settle_shape(table, head)
        return
    rest, line = len(table) - 1, head[0][0]
    counts = cells[0] == str(rest) or cells[:2] == [str(len(cells)), str(rest)]
    if table.source.earlier or rest < _LEAST_ROWS or not (counts and may_be_size(cells)):
        return
    spaced = table.delimiter in (SPACE, "\t") and len(cells) > 1 and all(map(COUNT.fullmatch, cells))
    if spaced or any(map(_stands_out, table.columns)):
        cause = f"this row may be a point, or a size, since {rest} rows follow"
        raise table.source.error(f"{cause}; give --header for a size, or --no-header for a point", line)
    table.source.note(f"read line {line} as a point; if it counts the rows, give --header")


def _stands_out(cells: numbers.Cells) -> bool:
    """Whether the first value is outside the range of the rest, or the only whole one."""
    values = numbers.parse_either(cells)
    first, rest = values[0], values[1:]
    return not rest.min() <= first <= rest.max() or (first.is_integer() and bool((rest % 1).all()))


def _settle_shape(table: Table, head: list[Row]) -> None:
    """In two columns, `n 2` is the size if n rows follow, and spaces set it apart."""
    (line, cells), source = head[0], table.source
    n, rest = int(cells[0]), len(table) - 1
    spaced = table.delimiter in (SPACE, "\t")
    largest = np.floor(np.abs(np.nan_to_num(numbers.parse_either(table.columns[0][1 : len(head)])))).max(
        initial=0
    )
    if n == rest and spaced and table.lines is not None:
        table.columns, table.lines = [column[1:] for column in table.columns], table.lines[1:]
        table.coordinates = [0, 1]
        source.note(f"read line {line} as `n d`; if it is a point, give --no-header")
    elif n == rest:
        source.note(f"read line {line} as a point; if it is `n d`, give --header")
    elif spaced and rest >= 10 and rest / 2 <= n and n > 2 * largest:
        cause = f"it announces {n} rows, but {rest} follow"
        raise source.error(f"{cause}; if it is a point, give --no-header", line)
    elif spaced and n > rest / 2:
        source.note(f"read line {line} as a point, since {rest} rows follow and not {n}")

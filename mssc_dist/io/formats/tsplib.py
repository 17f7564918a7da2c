"""TSPLIB and VRPLIB files. Coordinates are taken as written, whatever the edge weight type."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from mssc_dist.io.delimited import Row, lines_of
from mssc_dist.io.numbers import Cells
from mssc_dist.io.source import Source, excerpt
from mssc_dist.io.table import Table, check_lines, gather
from mssc_dist.support.arrays import Ints

SIGNS = re.compile(
    r"^[^\S\n]*(?:(?:NODE_COORD|DISPLAY_DATA|EDGE_WEIGHT|TOUR)_SECTION[^\S\n]*:?[^\S\n]*$|EDGE_WEIGHT_TYPE\s*:"
    r"|DIMENSION\s*:\s*\d+\s*\n\s*[A-Z_]+\s*:)",
    re.IGNORECASE | re.MULTILINE,
)
# A line that starts with a word ends a section only if the word is a keyword: other lines are bad rows.
_KEYWORD = re.compile(
    r"\n[^\S\n]*(?=[A-Za-z])(?:(\w+_SECTION|EOF)\b[^\S\n]*:?|(\w+)[^\S\n]*[:=](.*)|(DIMENSION)[^\S\n](.*))",
    re.IGNORECASE,
)


class Section(NamedTuple):
    name: str
    start: int
    end: int


def read_tsplib(source: Source, text: str, demands: bool = False) -> Table:
    """Columns id, x, y, z if there is one, and demand if asked for."""
    text = "\n" + text
    values, sections = _outline(source, text)
    nodes = sections.get("NODE_COORD_SECTION") or sections.get("DISPLAY_DATA_SECTION")
    if nodes is None:
        reason = "only distances" if "EDGE_WEIGHT_SECTION" in sections else "no NODE_COORD_SECTION"
        raise source.error(f"it has no coordinates ({reason})")
    if nodes.name == "DISPLAY_DATA_SECTION":
        source.note("it has only display coordinates, so those are used")
    kind = values.get("EDGE_WEIGHT_TYPE", "").upper()
    if kind.startswith("GEO"):
        source.note("GEO coordinates are read as plain numbers, as they are written")

    declared = f"{kind} {values.get('NODE_COORD_TYPE', '').upper()}"
    widths = (4,) if "3D" in declared or "THREED" in declared else (3,) if "2D" in declared else (3, 4)
    columns, lines = read_section(source, text, nodes, widths)
    _check_count(source, values.get("DIMENSION"), nodes, len(lines))
    names = ["id", *"xyz"[: len(columns) - 1]]
    table = Table(source, names, columns, lines, coordinates=list(range(1, len(columns))), id=0)
    numbers = _node_numbers(table)
    if demands:
        if "DEMAND_SECTION" not in sections:
            raise source.error("it has no DEMAND_SECTION")
        table.columns.append(_demands(source, text, sections["DEMAND_SECTION"], numbers))
        names.append("demand")
    elif "DEMAND_SECTION" in sections:
        source.note("demands are not used; --weight demand makes them the weights, --load demand the loads")
    return table


def _outline(source: Source, text: str) -> tuple[dict[str, str], dict[str, Section]]:
    values: dict[str, str] = {}
    sections: dict[str, Section] = {}
    for found, following in pairwise([*_KEYWORD.finditer(text), None]):
        assert found
        name = (found[1] or found[2] or found[4]).upper()
        if name == "EOF":
            if following and following[0].strip().upper() != "EOF":
                source.note(f"what follows EOF on line {text.count(chr(10), 0, found.end())} is not read")
            break
        if name in sections:
            raise source.error(f"a second {name}", text.count("\n", 0, found.end()))
        if found[1]:
            sections[name] = Section(name, found.end(), following.start() if following else len(text))
        else:
            values[name] = (found[3] or found[5] or "").strip().strip('"')
    return values, sections


def read_section(
    source: Source, text: str, section: Section, widths: tuple[int, ...]
) -> tuple[list[Cells], Ints]:
    """Rows that start with a node number. The first has one of the `widths`, and the others have the same."""
    check_lines(source, text, widths[0], (section.start, section.end))
    first_line = text.count("\n", 0, section.start)
    lines = enumerate(map(str.split, lines_of(source, text, section.start, section.end)), first_line)
    filled = (row for row in lines if row[1] and row[1][0][0] != "#")
    if (first := next(filled, None)) is None:
        raise source.error(f"{section.name} is empty", first_line)
    width = len(first[1]) if len(first[1]) in widths else widths[0]

    def checked() -> Iterator[Row]:
        cause = f"a row of {section.name} needs a node number and {width - 1} value{'s' * (width > 2)}"
        for line, cells in chain([first], filled):
            if len(cells) != width:
                raise source.error(f"{cause}, got {excerpt(' '.join(cells))}", line)
            yield line, cells

    return gather(source, checked(), width)


def _check_count(source: Source, dimension: str | None, section: Section, count: int) -> None:
    if dimension is None:
        return
    if not (number := re.match(r"[0-9]{1,18}(?=(\.0*)?(\s|$))", dimension)):
        raise source.error(f"DIMENSION must be a whole number, got {excerpt(dimension)}")
    if int(number[0]) != count:
        raise source.error(f"DIMENSION is {number[0]}, but {section.name} has {count} rows")


def _node_numbers(table: Table) -> Ints:
    numbers = table.numbers(0, ".")
    table.require((numbers == np.floor(numbers)) & (np.abs(numbers) < 2**53), 0, "is not a node number")
    first = np.zeros(len(numbers), bool)
    first[np.unique(numbers, return_index=True)[1]] = True
    table.require(first, 0, "is the number of an earlier node too")
    return numbers.astype(np.int64)


def _demands(source: Source, text: str, section: Section, nodes: Ints) -> Cells:
    """The demands in the order of `nodes`."""
    table = Table(source, ["id", "demand"], *read_section(source, text, section, (2,)))
    numbers = _node_numbers(table)
    table.require(np.isin(numbers, nodes), 0, "has a demand but no coordinates")
    for node in np.setdiff1d(nodes, numbers)[:1]:
        raise source.error(f"node {node} has coordinates but no row in DEMAND_SECTION")
    demands = table.numbers(1, table.decimal_mark([1]))
    table.require(demands >= 0, 1, "is negative, which a demand cannot be")
    order = np.argsort(numbers)
    return demands[order[np.searchsorted(numbers, nodes, sorter=order)]]

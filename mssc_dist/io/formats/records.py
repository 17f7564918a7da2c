"""Records with named fields, as JSON and XML hold them, as a table."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mssc_dist.io.numbers import Cells
from mssc_dist.io.source import Source
from mssc_dist.io.table import Table, check_shape

_DEEPEST = 8


def table_of(source: Source, records: Sequence[Mapping[str, Any]]) -> Table:
    """A column for each field that any record has."""
    check_shape(source, len(records), 1)
    names = list(dict.fromkeys(name for record in records for name in record))
    check_shape(source, len(records), len(names))
    columns = [cells_of(record.get(name) for record in records) for name in names]
    return Table(source, list(map(_text, names)), columns, None, decimal=".")


def add_nested(table: Table, records: Sequence[Mapping[str, Any]]) -> Table:
    """Append a column for each field within a field, such as location.lat. The others keep their places."""
    if table.source.earlier or not any(isinstance(value, dict) for one in records for value in one.values()):
        return table
    flat = [dict(_within(record)) for record in records]
    paths = list(dict.fromkeys(path for record in flat for path in record))
    check_shape(table.source, len(records), len(table.columns) + len(paths))
    for path in paths:
        table.nested.add(table.add(_text(path), cells_of(record.get(path) for record in flat)))
    return table


def _within(record: Mapping[str, Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    position = record.get("coordinates")
    if depth and record.get("type") == "Point" and isinstance(position, list) and len(position) > 1:
        record = {"lat": position[1], "lon": position[0]}
    for name, value in record.items():
        if isinstance(value, dict) and depth < _DEEPEST:
            yield from _within(value, f"{prefix}{name}.", depth + 1)
        elif depth:
            yield prefix + name, value


def cells_of(values: Iterable[Any]) -> Cells:
    return np.array(list(map(_text, values)), "T")


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, list | dict | bool):
        value = json.dumps(value, ensure_ascii=False, default=str)
    text = "" if value is None else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()  # JSON may hold half a letter

"""Records with named fields, as JSON and XML hold them, as a table."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mssc_dist.io.numbers import Cells
from mssc_dist.io.source import Source
from mssc_dist.io.table import Table, check_shape


def table_of(source: Source, records: Sequence[Mapping[str, Any]]) -> Table:
    """A column for each field that any record has."""
    names = list(dict.fromkeys(name for record in records for name in record))
    check_shape(source, len(records), len(names))
    columns = [cells_of(record.get(name) for record in records) for name in names]
    return Table(source, list(map(_text, names)), columns, None, decimal=".")


def cells_of(values: Iterable[Any]) -> Cells:
    return np.array(list(map(_text, values)), "T")


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, list | dict | bool):
        value = json.dumps(value, ensure_ascii=False, default=str)
    text = "" if value is None else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()  # JSON may hold half a letter

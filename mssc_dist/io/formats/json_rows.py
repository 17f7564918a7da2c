"""JSON: a list of rows, perhaps under a key; a row on each line; or GeoJSON."""

import json
import re
from collections.abc import Iterator
from typing import Any

from mssc_dist.io.formats.json_size import check_size
from mssc_dist.io.formats.maps.geojson import is_geojson, read_geojson
from mssc_dist.io.formats.records import add_nested, cells_of, table_of
from mssc_dist.io.numbers import is_quantity
from mssc_dist.io.source import Source, excerpt
from mssc_dist.io.table import Table, check_shape

# A title or a header may start with a bracket too: "[2024] survey", "[m],[m]".
_START = re.compile(r'[\s\x1e]*(//.*\n\s*)*(\{\s*["}]|\[\s*([\[{"\]]|(null|NaN|[-+.\deE]+)\s*(,|\]\s*\Z)))')
_BETWEEN = re.compile(r"[\s\x1e]*")
_DEEPEST = 8


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def read_json(source: Source, text: str, key: str | None = None) -> Table:
    check_size(source, text)
    values = _values(source, text)
    document = values[0] if len(values) == 1 else values
    if isinstance(document, dict) and not is_geojson(document):
        document = _under_key(source, document, key)
    elif key is not None:
        raise source.error("its rows are under no key, so there is none for --sheet to choose")
    rows = document if isinstance(document, list) else [document]
    if not rows:
        raise source.error("it is an empty JSON list")
    if all(map(is_geojson, rows)):
        return read_geojson(source, rows)
    if all(isinstance(row, dict) for row in rows) and any(rows):
        table = table_of(source, rows)
        add_nested(table, rows)
        return table
    rows = [row if isinstance(row, list) else [row] for row in rows]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]) or not row:
            raise source.error(
                f"row {number} of the JSON list has {len(row)} values, and row 1 {len(rows[0])}"
            )
    check_shape(source, len(rows), len(rows[0]))
    titled = len(rows) > 1 and all(isinstance(cell, str) and cell[:1].isalpha() for cell in rows[0])
    names = cells_of(rows.pop(0)).tolist() if titled else None
    return Table(source, names, list(map(cells_of, zip(*rows, strict=True))), None, decimal=".")


def _under_key(source: Source, document: dict[str, Any], key: str | None) -> Any:
    """The rows within an object, as an API wraps them."""
    if document.get("type") == "Topology":
        raise source.error("it is a TopoJSON file; save it as GeoJSON")
    found = dict(_tables(document, "", 0))
    if key is None:
        found = {path: rows for path, rows in found.items() if _holds_numbers(rows, 0)}
    if not found:
        raise source.error("it is a JSON object, but not GeoJSON, and holds no list of rows; save it as CSV")
    if path := source.choose("key", list(found), key):
        source.note(f"read the rows under the key {excerpt(path)}")
    return found[path]


def _tables(value: dict[str, Any], path: str, depth: int) -> Iterator[tuple[str, Any]]:
    lists = {name: member for name, member in value.items() if isinstance(member, list) and member}
    rows = {name: member for name, member in lists.items() if isinstance(member[0], list | dict)}
    if lists and not rows and len(lists) == len(value) and len(set(map(len, lists.values()))) == 1:
        yield path, [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        return
    titles = lists.get("columns", [])  # as pandas splits a frame
    for name, member in value.items():
        inner = f"{path}.{name}" if path else name
        if (
            name in rows
            and titles
            and all(isinstance(row, list) and len(row) == len(titles) for row in member)
        ):
            yield inner, [dict(zip(map(str, titles), row, strict=True)) for row in member]
        elif name in rows or is_geojson(member):
            yield inner, member
        elif isinstance(member, dict) and depth < _DEEPEST:
            yield from _tables(member, inner, depth + 1)


def _holds_numbers(value: Any, depth: int) -> bool:
    if not isinstance(value, list | dict):
        return is_quantity(str(value))
    members = value[:100] if isinstance(value, list) else value.values()
    return depth < _DEEPEST and any(_holds_numbers(member, depth + 1) for member in members)


def _values(source: Source, text: str) -> list[Any]:
    decoder, values, at = json.JSONDecoder(), [], 0
    try:
        while (gap := _BETWEEN.match(text, at)) and gap.end() < len(text):
            value, at = decoder.raw_decode(text, gap.end())
            values.append(value)
    except json.JSONDecodeError as error:
        raise source.error(
            f"the JSON is damaged at character {error.colno}: {error.msg}", error.lineno
        ) from None
    except (ValueError, RecursionError):
        raise source.error("the JSON is nested too deeply, or holds a number that is far too long") from None
    return values

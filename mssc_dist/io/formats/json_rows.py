"""JSON: a list of rows, perhaps under a key; a row on each line; or GeoJSON."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from mssc_dist.io import table
from mssc_dist.io.formats.maps.geojson import is_geojson, read_geojson
from mssc_dist.io.formats.records import add_nested, cells_of, table_of
from mssc_dist.io.numbers import is_quantity
from mssc_dist.io.source import Source, excerpt
from mssc_dist.io.table import Table, check_shape

# A title or a header may start with a bracket too: "[2024] survey", "[m],[m]".
START = re.compile(r'[\s\x1e]*(//.*\n\s*)*(\{\s*["}]|\[\s*([\[{"\]]|(null|NaN|[-+.\deE]+)\s*(,|\]\s*\Z)))')
_BETWEEN = re.compile(r"[\s\x1e]*")
_NEXT_OBJECT, _NEXT_ROW = re.compile(r"\}[\s,]*+\{"), re.compile(r"[\]}][\s,]*+[\[{]")
_DEEPEST = 8


def read_json(source: Source, text: str, key: str | None = None) -> Table:
    # The lists in a map are vertices, and no rows.
    between = _NEXT_OBJECT if '"coordinates"' in text else _NEXT_ROW
    if len(text) > 2 * table.MAX_POINTS:
        check_shape(source, 1 + sum(1 for _ in islice(between.finditer(text), table.MAX_POINTS)), 1)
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
        return add_nested(table_of(source, rows), rows)
    rows = [row if isinstance(row, list) else [row] for row in rows]
    for number, row in enumerate(rows, 1):
        if not 0 < len(row) == len(rows[0]):
            raise source.error(f"row {number} of the JSON list has {len(row)} values, not {len(rows[0])}")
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
        return _keyed_records(source, document)
    if path := source.choose("key", list(found), key):
        source.note(f"read the rows under the key {excerpt(path)}")
    return found[path]


def _keyed_records(source: Source, document: dict[str, Any]) -> list[dict[str, Any]]:
    """An object of objects, as pandas writes by column or by index. The keys of the rows come first."""
    if not document or not all(isinstance(one, dict) and one for one in document.values()):
        raise source.error("it is a JSON object, but not GeoJSON, and holds no list of rows; save it as CSV")
    inner = list(dict.fromkeys(key for one in document.values() for key in one))
    # Rows are what is numbered; or else what mixes text and numbers; or else what there are more of.
    kinds = ({isinstance(v, str) for v in one.values() if v is not None} for one in document.values())
    outer_rank, inner_rank = ((all(map(str.isdecimal, keys)), len(keys)) for keys in (list(document), inner))
    if by_row := {True, False} in kinds or outer_rank > inner_rank:
        records = [{"": key} | one for key, one in document.items()]
    else:
        records = [{"": key} | {name: one.get(key) for name, one in document.items()} for key in inner]
    source.note(f"took the {'outer' if by_row else 'inner'} keys for the rows")
    return records


def _tables(value: dict[str, Any], path: str, depth: int) -> Iterator[tuple[str, Any]]:
    lists = {name: member for name, member in value.items() if isinstance(member, list) and member}
    rows = {name: member for name, member in lists.items() if isinstance(member[0], list | dict)}
    if lists and not rows and len(lists) == len(value) and len(set(map(len, lists.values()))) == 1:
        yield path, [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        return
    titles = lists.get("columns", [])  # as pandas splits a frame
    for name, member in value.items():
        inner = f"{path}.{name}" if path else name
        if name in rows and titles and all(isinstance(r, list) and len(r) == len(titles) for r in member):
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
        cause = f"the JSON is damaged at character {error.colno}: {error.msg}"
        raise source.error(cause, error.lineno) from None
    except (ValueError, RecursionError):
        raise source.error("the JSON is nested too deeply, or holds a number that is far too long") from None
    return values

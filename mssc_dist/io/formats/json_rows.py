"""JSON: a list of rows, a row on each line, or GeoJSON."""

import json
import re
from typing import Any

from mssc_dist.io.formats.geojson import is_geojson, read_geojson
from mssc_dist.io.formats.records import cells_of, table_of
from mssc_dist.io.source import Source
from mssc_dist.io.table import Table, check_shape

# A title or a header may start with a bracket too: "[2024] survey", "[m],[m]".
_START = re.compile(r'[\s\x1e]*(//.*\n\s*)*(\{\s*["}]|\[\s*([\[{"\]]|(null|NaN|[-+.\deE]+)\s*(,|\]\s*\Z)))')
_BETWEEN = re.compile(r"[\s\x1e]*")


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def read_json(source: Source, text: str) -> Table:
    values = _values(source, text)
    rows = values[0] if len(values) == 1 and isinstance(values[0], list) else values
    if not rows:
        raise source.error("it is an empty JSON list")
    if all(map(is_geojson, rows)):
        return read_geojson(source, rows)
    if len(values) == 1 and isinstance(values[0], dict):
        if values[0].get("type") == "Topology":
            raise source.error("it is a TopoJSON file; save it as GeoJSON")
        raise source.error("it is a JSON object, but not GeoJSON; save it as a list of rows, or as CSV")
    if all(isinstance(row, dict) for row in rows) and any(rows):
        return table_of(source, rows)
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

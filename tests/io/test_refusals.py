"""A file past a limit is refused before its rows are parsed: these have faults that parsing would meet."""

import io
import json
import random

import openpyxl
import pytest

from mssc_dist import InputError, read_dataset
from mssc_dist.io import table
from mssc_dist.io.formats import json_size, workbook
from mssc_dist.io.source import Source

ATTRIBUTES = "".join(f"@attribute a{j} real\n" for j in range(9000))
TOO_MANY_CELLS = {
    "sparse ARFF": f"@relation r\n{ATTRIBUTES}@data\n{{x}}\n" + "{0 1}\n" * 30_000,
    "short rows": "x,y,"
    + ",".join(f"n{j}" for j in range(9000))
    + "\n"
    + "1,2\n" * 400
    + "3\n"
    + "1,2\n" * 30_000,
}
TOO_MANY_ROWS = {
    "JSON": "[" + "[1,2]," * 60 + "oops",
    "JSON lines": '{"x": 1}\n' * 60 + "oops",
    "JSON under a key": '{"a": {"b": [' + '{"x": "]\\""},' * 60 + "oops",
    "GeoJSON": '{"type": "FeatureCollection", "features": [' + "{}," * 60 + "oops",
    "CSV": "a,1\n" * 20 + "b\n" + "a,1\n" * 40,
    "TSPLIB": "NODE_COORD_SECTION\n" + "1 2\n" * 60,
    "GPX": "<gpx>" + '<wpt lat="1" lon="2"/>' * 60,
    "KML": "<kml>" + "<Placemark/>" * 60,
    "shapefile": b"\0\0\x27\x0a" + bytes(28) + b"\1" + bytes(67 + 28 * 60),
}


@pytest.mark.parametrize("form", TOO_MANY_CELLS)
def test_too_many_cells(write, form):
    with pytest.raises(InputError, match="limit of 200,000,000 cells"):
        read_dataset(write(TOO_MANY_CELLS[form]))


def test_blank_lines_and_comments_are_no_cells(write):
    assert (
        len(read_dataset(write(f"@relation r\n{ATTRIBUTES}@data\n{{0 1}}\n" + "\n%\n" * 30_000)).points) == 1
    )


@pytest.mark.parametrize("form", TOO_MANY_ROWS)
def test_too_many_rows(write, monkeypatch, form):
    monkeypatch.setattr(table, "MAX_POINTS", 50)
    with pytest.raises(InputError, match="limit of 50 rows"):
        read_dataset(write(TOO_MANY_ROWS[form]))


def test_json_is_counted_exactly_across_blocks(monkeypatch):
    rng = random.Random(0)
    monkeypatch.setattr(table, "MAX_POINTS", 20)
    for _ in range(40):
        monkeypatch.setattr(json_size, "_BLOCK", rng.randint(5, 90))
        rows = [{"a": "".join(rng.choices('\\",]}[', k=5)), "b": [1, 2]} for _ in range(21)]
        json_size.check_size(Source("", b""), json.dumps({"one": rows[1:], "two": rows[1:]}))
        with pytest.raises(InputError, match="limit of 20 rows"):
            json_size.check_size(Source("", b""), json.dumps({"one": rows[1:], "two": rows}))


def test_a_sheet_is_counted_before_it_is_parsed(write, monkeypatch):
    book = openpyxl.Workbook()
    for row in range(30):
        book.active.append([row, row])
    book.save(file := io.BytesIO())
    monkeypatch.setattr(workbook, "MAX_CELLS", 50)
    monkeypatch.delattr(openpyxl.worksheet._read_only.ReadOnlyWorksheet, "iter_rows")
    with pytest.raises(InputError, match="limit of 50 cells"):
        read_dataset(write(file.getvalue()))

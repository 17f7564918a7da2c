"""A file past a limit is refused before its rows are parsed: these have faults that parsing would meet."""

import io
import struct

import openpyxl
import pytest

from mssc_dist import InputError, read_dataset
from mssc_dist.io import table
from mssc_dist.io.formats import workbook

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
    "shapefile": struct.pack(">i20xi", 9994, 50 + 14 * 60)
    + struct.pack("<ii64x", 1000, 1)
    + (struct.pack(">ii", 1, 10) + struct.pack("<i16x", 1)) * 60,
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


def test_a_stray_cell_far_to_the_right_does_not_fill_the_memory(write):
    book = openpyxl.Workbook()
    for row in range(3000):
        book.active.append([row, row])
    book.active["XFD1"] = "oops"
    book.save(file := io.BytesIO())
    with pytest.raises(InputError, match="limit of 20,000,000 cells"):
        read_dataset(write(file.getvalue()))


def test_a_sheet_is_counted_before_it_is_parsed(write, monkeypatch):
    book = openpyxl.Workbook()
    for row in range(30):
        book.active.append([row, row])
    book.save(file := io.BytesIO())
    monkeypatch.setattr(workbook, "MAX_CELLS", 50)
    monkeypatch.setattr("python_calamine.load_workbook", None)
    with pytest.raises(InputError, match="limit of 50 cells"):
        read_dataset(write(file.getvalue()))

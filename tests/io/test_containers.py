"""Workbooks, arrays, gzip and standard input, and the limits on all of them."""

import gzip
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pytest

from mssc_dist import InputError, read_dataset
from mssc_dist.io import delimited, source, table
from mssc_dist.io.reader import reread

POINTS = [[1.234, 2], [7, -4.5]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def edited(book, old, new):
    with zipfile.ZipFile(io.BytesIO(book)) as before, zipfile.ZipFile(file := io.BytesIO(), "w") as after:
        assert any(old in before.read(name) for name in before.namelist())
        for name in before.namelist():
            after.writestr(name, before.read(name).replace(old, new), zipfile.ZIP_DEFLATED)
    return file.getvalue()


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def test_a_workbook_with_a_title_a_margin_and_a_sheet_of_notes(write):
    rows = [["Wells, 2024"], [], [None, "Name", "X", "Y"], [None, 17, 1.234, 2], [], [None, "B", "7", -4.5]]
    dataset = read_dataset(write(workbook(about=[["Read me"]], wells=rows)), id="name")
    assert (dataset.points.tolist(), dataset.ids) == (POINTS, ("17", "B"))


def test_several_sheets_of_numbers_need_a_choice(write):
    path = write(workbook(old=[[0, 0], [5, 5]], new=POINTS))
    with pytest.raises(InputError, match="--sheet: old, new"):
        read_dataset(path)
    with pytest.raises(InputError, match="no sheet 'next'"):
        read_dataset(path, sheet="next")
    assert read_dataset(path, sheet="NEW").points.tolist() == POINTS


def test_formulas_give_their_saved_value_or_an_error(write):
    book = workbook(one=[["x", "y"], [1.234, 2], ["=3+4", -4.5]])
    with pytest.raises(InputError, match=r"line 3 .* column 'x': .*formula without a value"):
        read_dataset(write(book))
    assert read_dataset(write(edited(book, b"</f><v />", b"</f><v>7</v>"))).points.tolist() == POINTS


def test_a_wrongly_declared_sheet_size_cuts_no_row(write):
    assert read_dataset(write(edited(workbook(one=POINTS), b"A1:B2", b"A1:B1"))).points.tolist() == POINTS


@pytest.mark.parametrize("array", [np.array(POINTS), np.asfortranarray(POINTS), np.array(POINTS, ">f8")])
def test_arrays(write, array):
    assert read_dataset(write(npy(array))).points.tolist() == POINTS


def test_vectors_records_and_chosen_columns_of_arrays(write):
    assert read_dataset(write(npy(np.arange(3, dtype="u1")))).points.tolist() == [[0], [1], [2]]
    assert read_dataset(write(npy(np.array([[1, 2, 3]]))), weight=2).points.tolist() == [[1, 3]]
    records = np.array([("a", 1.234, 2), ("b", 7, -4.5)], [("name", "U3"), ("x", "f8"), ("y", "f4")])
    dataset = read_dataset(write(npy(records)), id="name")
    assert (dataset.points.tolist(), dataset.ids) == (POINTS, ("a", "b"))


@pytest.mark.parametrize(
    "content",
    [b"1.234 2\n7 -4.5\n", npy(np.array(POINTS)), workbook(one=POINTS)],
    ids=["text", "npy", "xlsx"],
)
def test_any_format_may_be_gzipped_and_piped(monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(content))))
    assert read_dataset("-").points.tolist() == POINTS


DAMAGED = {
    "not real numbers": npy(np.array([{}, {}])),
    "complex128": npy(np.array([1j])),
    r"shape \(1, 1, 1\)": npy(np.zeros((1, 1, 1))),
    "row 2, column 1: 'nan'": npy(np.array([1, np.nan])),
    "does not match the shape": npy(np.zeros(9))[:-1],
    "limit of 10,000,000 rows": npy(np.zeros(9)).replace(b"(9,), }" + b" " * 11, b"(999999999999,), }"),
    "header is damaged": npy(np.zeros(9))[:20],
    "gzip data is damaged": gzip.compress(b"1 2\n" * 99)[:-9],
    "workbook is damaged": workbook(one=POINTS)[:-99],
    "limit of 10,002 columns": b"1," * 10_003,
    "limit of 1,000,000 characters": b"1" * 1_000_001,
    "limit of 10,000,000 points": b"1\n" * 10_002_000,
    "limit of 200 times its size": gzip.compress(bytes(2**22)) * 2000,
}


@pytest.mark.parametrize("message", DAMAGED)
def test_damaged_and_oversized_files_are_refused(write, message):
    with pytest.raises(InputError, match=message):
        read_dataset(write(DAMAGED[message]))


def test_a_workbook_bomb_is_refused_before_it_is_unpacked(write):
    bomb = edited(workbook(one=POINTS), b"<sheetData>", b"<sheetData>" + b" " * 2**26)
    with pytest.raises(InputError, match="200 times its size"):
        read_dataset(write(bomb))


def test_limits_hold_for_files_streams_and_rows(write, monkeypatch):
    monkeypatch.setattr(table, "MAX_POINTS", 3)
    for text in ("1 5\n" * 4, "a 1 5\n" * 4):
        with pytest.raises(InputError, match="limit of 3 rows"):
            read_dataset(write(text))
    monkeypatch.setattr(source, "MAX_BYTES", 10)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"1 5\n" * 3)))
    for path in (write("1 5\n" * 3), "-"):
        with pytest.raises(InputError, match="limit of 10 bytes"):
            read_dataset(path)


def test_no_row_is_lost_between_blocks(write, monkeypatch):
    monkeypatch.setattr(delimited, "MAX_LINE", 50)
    monkeypatch.setattr(table, "_BLOCK_CELLS", 7)
    points = np.random.default_rng(0).random((400, 2))
    for name in ("", "site "):
        text = "\n".join(f"{name}{x!r} {y!r}" for x, y in points.tolist())
        assert np.array_equal(read_dataset(write(text)).points, points)


@pytest.mark.parametrize(
    "reading", [{"must_link": "other.csv"}, {"path": "x"}, {"header": 1}, {"columns": [[1]]}, {"weight": {}}]
)
def test_a_stored_reading_is_not_trusted(write, reading):
    with pytest.raises(InputError, match=next(iter(reading))):
        reread(write("1 5\n"), reading)


def test_an_opendocument_spreadsheet(write):
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = "".join(f"<table:table-row>{''.join(map(cell.format, row))}</table:table-row>" for row in POINTS)
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<d><table:table table:name="one">{rows}</table:table></d>')
    assert read_dataset(write(file.getvalue())).points.tolist() == POINTS

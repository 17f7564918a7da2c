"""A sheet of an .xlsx or .xls workbook as rows of cells."""

import io
from contextlib import closing
from typing import Any

from mssc_dist.io.delimited import Row
from mssc_dist.io.formats import archives, xls
from mssc_dist.io.formats.foreign import refuse_archive
from mssc_dist.io.numbers import UNCALCULATED, is_number, marks_of
from mssc_dist.io.source import Source

MAX_CELLS = 20_000_000

_Values = list[tuple[Any, ...]]


def is_workbook(data: bytes) -> bool:
    return archives.is_zip(data) or data.startswith(xls.MAGIC)


def sheet_rows(source: Source, sheet: str | None = None) -> list[Row]:
    """The sheet of that name, or else the only visible one that holds numbers."""
    with source.parsing("the workbook"):
        if source.data.startswith(xls.MAGIC):
            _, written = _choose(source, xls.sheets(source, sheet))
        else:
            refuse_archive(source, archives.members(source))
            name, written = _choose(source, _sheets(source, sheet, formulas=True))
            if any(_is_formula(value) for row in written for value in row):
                written = _calculated(written, _sheets(source, name, formulas=False)[name])
    width = max(map(len, written), default=0)
    _check_cells(source, width * sum(map(bool, written)))
    floats = (value for row in written for value in row if isinstance(value, float))
    source.respelled = {text: repr(value) for value in floats if (text := _text(value)) != repr(value)}
    return [
        (line, [*map(_text, row), *[""] * (width - len(row))] if row else [])
        for line, row in enumerate(written, 1)
    ]


def _sheets(source: Source, wanted: str | None, formulas: bool) -> dict[str, _Values]:
    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(source.data), read_only=True, data_only=not formulas)) as book:
        sheets: list[Any] = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if wanted is not None:
            sheets = [book[source.choose("sheet", [sheet.title for sheet in book.worksheets], wanted)]]
        return {sheet.title: _values(source, sheet) for sheet in sheets}


def _values(source: Source, sheet: Any) -> _Values:
    _check_cells(source, _written_cells(sheet))
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut rows off
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append(row)
        cells += len(row) + 1
        _check_cells(source, cells)
    return rows


def _written_cells(sheet: Any) -> int:
    """At least this many, counted in the bytes a hundred times faster than they are parsed."""
    cells = 0
    with sheet._get_source() as xml:
        while cells <= MAX_CELLS and (block := xml.read(2**22)):
            cells += sum(map(block.count, (b"<c ", b"<c>", b"<x:c ", b"<x:c>")))
    return cells


def _check_cells(source: Source, cells: int) -> None:
    if cells > MAX_CELLS:
        raise source.error(f"a sheet has more than the limit of {MAX_CELLS:,} cells; save it as CSV")


def _choose(source: Source, sheets: dict[str, _Values]) -> tuple[str, _Values]:
    filled = [name for name, rows in sheets.items() if any(any(map(_text, row)) for row in rows)]
    numeric = [
        name for name in filled if sum(any(map(is_number, map(_text, r))) for r in sheets[name][:100]) > 1
    ]
    names = numeric or filled
    if not names:
        raise source.error("it is empty")
    source.choose("sheet", names, None)
    if len(filled) > 1:
        source.note(f"read the sheet {names[0]!r}, the only one with rows of numbers")
    return names[0], sheets[names[0]]


def _is_formula(value: Any) -> bool:
    return value.startswith("=") if isinstance(value, str) else type(value).__name__.endswith("Formula")


def _calculated(written: _Values, saved: _Values) -> _Values:
    """Saved values. A formula without one gave a blank, unless no program has calculated the sheet at all."""
    pairs = [list(zip(*rows, strict=True)) for rows in zip(written, saved, strict=True)]
    if any(_is_formula(formula) and value not in (None, formula) for row in pairs for formula, value in row):
        return saved
    return [
        tuple(UNCALCULATED if new is None and old is not None else new for old, new in row) for row in pairs
    ]


def _text(value: Any) -> str:
    if isinstance(value, float) and len(marks_of(repr(value))) > 1:
        return f"{value!r}0"  # so that 1.234 is never taken for a thousand and more
    return "" if value is None else str(value)

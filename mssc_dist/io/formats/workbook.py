"""A sheet of an .xlsx, .xls, .xlsb or .ods workbook as rows of cells, through Calamine."""

import datetime
import io
import re
from typing import Any

from mssc_dist.io.delimited import Row
from mssc_dist.io.formats import archives
from mssc_dist.io.formats.foreign import refuse_archive
from mssc_dist.io.numbers import UNCALCULATED, is_number, marks_of
from mssc_dist.io.source import Source

MAGIC = (archives.MAGIC, b"\xd0\xcf\x11\xe0")
MAX_CELLS = 20_000_000

_BARE_FORMULA = re.compile(rb'(<c\b[^>]*?)(?: t="\w+")?>\s*<f\b[^>]*(?:/>|>[^<]*</f>)\s*(?:<v\s*/>|<v></v>)?')


def sheet_rows(source: Source, wanted: str | None = None) -> list[Row]:
    """The sheet of that name, or else the only visible one that holds numbers."""
    import python_calamine as calamine

    with source.parsing("the workbook"):
        try:
            book = calamine.load_workbook(io.BytesIO(_prepared(source)))
        except calamine.PasswordError:
            raise source.error("it has a password; save it without one") from None
        names = [one.name for one in book.sheets_metadata if one.visible == calamine.SheetVisibleEnum.Visible]
        names = names if wanted is None else [source.choose("sheet", book.sheet_names, wanted)]
        sheets = [book.get_sheet_by_name(name, load_merged_cells=False) for name in names]
    if not (filled := [sheet for sheet in sheets if sheet.end]):
        raise source.error("it is empty")
    for sheet in filled:
        _check_cells(source, (sheet.total_height + 1) * (sheet.total_width + 1))
    numeric = list(filter(_holds_numbers, filled)) or filled
    name = source.choose("sheet", [sheet.name for sheet in numeric], None)
    if len(filled) > 1:
        source.note(f"read the sheet {name!r}, the only one with rows of numbers")
    rows: Any = numeric[0].to_python(skip_empty_area=False, preserve_errors=True)
    floats = (value for row in rows for value in row if isinstance(value, float) and not value.is_integer())
    source.respelled = {text: repr(value) for value in floats if (text := _text(value)) != repr(value)}
    return [(line, list(map(_text, row))) for line, row in enumerate(rows, 1)]


def _holds_numbers(sheet: Any) -> bool:
    rows = sheet.to_python(skip_empty_area=False, nrows=100)
    return sum(any(map(is_number, map(_text, row))) for row in rows) > 1


def _prepared(source: Source) -> bytes:
    """Calamine gives a blank for a formula that no program has calculated, so those are marked first."""
    if not source.data.startswith(archives.MAGIC):
        return source.data
    refuse_archive(source, members := archives.members(source))
    marked = {}
    for name in filter(re.compile(r"xl/worksheets/[^/]*\.xml").fullmatch, members):
        # Calamine fills the whole rectangle, however few cells lie far to the right.
        far = re.findall(rb'<c r="([A-Z]{3})\d+"[^>/]*>', xml := archives.read(source, name))
        _check_cells(source, max(xml.count(b"<c "), xml.count(b"<row ") * 676 * (max(far or [b"@"])[0] - 64)))
        if b"</f>" in xml and not re.search(rb"</f>\s*<v>[^<]", xml):
            marked[name] = _BARE_FORMULA.sub(rb'\1 t="str"><v>%b</v>' % UNCALCULATED.encode(), xml)
    return archives.replaced(source, marked) if marked else source.data


def _check_cells(source: Source, cells: int) -> None:
    if cells > MAX_CELLS:
        raise source.error(f"a sheet has more than the limit of {MAX_CELLS:,} cells; save it as CSV")


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return str(int(value))
    if isinstance(value, float) and len(marks_of(repr(value))) > 1:
        return f"{value!r}0"  # so that 1.234 is never taken for a thousand and more
    return f"{value} 00:00:00" if type(value) is datetime.date else str(getattr(value, "value", value))

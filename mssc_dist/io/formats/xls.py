"""The sheets of an Excel 97-2003 workbook, through xlrd."""

import io
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from mssc_dist.io.source import Source

MAGIC = b"\xd0\xcf\x11\xe0"


def sheets(source: Source, wanted: str | None) -> dict[str, list[tuple[Any, ...]]]:
    """The values of the sheet of that name, or else of every visible one."""
    xlrd = source.library("xlrd", "xlrd", "reading .xls workbooks")
    _check_container(source, xlrd)
    try:
        book = xlrd.open_workbook(
            file_contents=source.data, logfile=io.StringIO(), on_demand=True, ragged_rows=True
        )
    except xlrd.XLRDError as error:
        if "encrypted" not in str(error):
            raise
        raise source.error("it has a password; save it without one") from None
    with book:
        names = book.sheet_names() if wanted is None else [source.choose("sheet", book.sheet_names(), wanted)]
        found = (sheet for sheet in map(book.sheet_by_name, names) if wanted or not sheet.visibility)
        return {
            sheet.name: [tuple(_value(xlrd, cell, book.datemode) for cell in row) for row in sheet.get_rows()]
            for sheet in found
        }


def _check_container(source: Source, xlrd: Any) -> None:
    """It must hold a workbook, and no chain of sectors in a circle, which xlrd would follow for ever."""

    def word(at: int, size: int = 4) -> int:
        return int.from_bytes(source.data[at : at + size], "little", signed=True)

    sector = 2 ** min(max(word(30, 2), 7), 20)
    if word(72) or word(68):
        _follow(word(68), lambda at: word(512 + (at + 1) * sector - 4))
    container = xlrd.compdoc.CompDoc(source.data, logfile=io.StringIO())
    streams = {entry.name.lower(): entry for entry in container.dirlist}
    if "encryptedpackage" in streams:
        raise source.error("it has a password; save it without one")
    if not streams.keys() & {"workbook", "book"}:
        raise source.error("it is an old Office document, but not a workbook")
    for entry in container.dirlist:
        if entry.name.lower() in ("workbook", "book") and entry.tot_size < container.min_size_std_stream:
            _follow(entry.first_SID, container.SSAT.__getitem__)


def _follow(at: int, following: Callable[[int], int]) -> None:
    seen = set()
    while at >= 0:
        if at in seen:
            raise ValueError("its sectors run in a circle")
        seen.add(at)
        at = following(at)


def _value(xlrd: Any, cell: Any, datemode: int) -> Any:
    """As openpyxl would give it. This format has one type for whole numbers, fractions and dates."""
    if cell.ctype == xlrd.XL_CELL_DATE:
        with suppress(OverflowError, ValueError):
            moment = xlrd.xldate_as_datetime(cell.value, datemode)
            return moment.time() if 0 <= cell.value < 1 else moment
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#N/A")
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    whole = isinstance(cell.value, float) and cell.value.is_integer() and abs(cell.value) < 2**53
    return int(cell.value) if whole else cell.value

"""An Excel workbook."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.export.columns import Table
from mssc_dist.export.own import portable

_MAX_ROWS, _MAX_LETTERS, _MAX_EXACT = 2**20 - 1, 2**15 - 1, 10**15
_BLOCK_ROWS = 4096
# What XML cannot hold is written as _x0001_, so text that looks like that is escaped too.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def misfit(dataset: Dataset) -> str | None:
    """Why a sheet cannot hold the table."""
    if dataset.height > _MAX_ROWS:
        return f"a sheet holds {_MAX_ROWS:,} rows, and the table has {dataset.height:,}"
    for column in (column for column in dataset.table if column.is_text):
        ends = np.flatnonzero(column.values == 255)
        longest = np.diff(ends, prepend=-1, append=len(column.values)).max()
        if longest > _MAX_LETTERS and np.strings.str_len(column.cells()).max() > _MAX_LETTERS:
            return (
                f"a cell holds {_MAX_LETTERS:,} characters, and column {column.name!r:.40} has a longer one"
            )
    return None


def write_workbook(path: Path, sheets: dict[str, Table]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)

    def text(value: str, bold: bool = False) -> Any:
        cell = WriteOnlyCell(sheet, _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", value))
        cell.data_type = "s"  # and not a formula or an error, whatever it starts with
        if value[:1] in "=+-@0":
            cell.number_format = "@"  # so that it is still text once it is edited
        if bold:
            cell.font = Font(bold=True)
        return cell

    for title, table in sheets.items():
        sheet, height = book.create_sheet(title), len(table[0][1])
        sheet.freeze_panes = "A2"
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(table))}{height + 1}"
        for j, (name, cells) in enumerate(table, 1):
            width = max([len(name) + 2, *(len(str(cell)) for cell in cells[:200].tolist())])
            sheet.column_dimensions[get_column_letter(j)].width = 2 + min(width, 40)
        sheet.append([text(name, bold=True) for name, _ in table])
        columns = [portable(cells, _MAX_EXACT) for _, cells in table]
        for start in range(0, height, _BLOCK_ROWS):
            for row in zip(*(cells[start : start + _BLOCK_ROWS].tolist() for cells in columns), strict=True):
                sheet.append([text(cell) if isinstance(cell, str) else cell for cell in row])
    book.save(path)

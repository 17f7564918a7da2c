"""CSV files in which no cell runs as a formula."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mssc_dist.export.columns import Table
from mssc_dist.io.formulas import as_cell
from mssc_dist.support.destinations import replacing

_BLOCK_CELLS = 2**18


def write_columns(path: Path, table: Table, *, for_excel: bool = False, decimal: str = ".") -> None:
    """Where the decimal mark is a comma, spreadsheets expect semicolons between the cells."""

    def rows() -> Iterator[Sequence[str]]:
        step = max(1, _BLOCK_CELLS // len(table))
        for start in range(0, len(table[0][1]), step):
            yield from zip(
                *(_spelled(cells[start : start + step], decimal) for _, cells in table), strict=True
            )

    header = [as_cell(name) for name, _ in table]
    write_csv(path, header, rows(), for_excel=for_excel, delimiter=";" if decimal == "," else ",")


def write_csv(
    path: Path,
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    *,
    for_excel: bool = False,
    delimiter: str = ",",
) -> None:
    """Excel takes a file for UTF-8 only if it starts with a byte order mark."""
    encoding, end = ("utf-8-sig", "\r\n") if for_excel else ("utf-8", "\n")
    # Spreadsheets in other countries split elsewhere, which could start a formula mid-cell.
    splits = re.compile("[,;\t\r]".replace(delimiter, ""))
    with replacing(path) as draft, open(draft, "w", encoding=encoding, errors="replace", newline="") as file:
        plain = csv.writer(file, delimiter=delimiter, lineterminator=end)
        quoted = csv.writer(file, delimiter=delimiter, lineterminator=end, quoting=csv.QUOTE_NONNUMERIC)
        for row in chain([header], rows):
            risky = splits.search("".join([cell for cell in row if isinstance(cell, str)]))
            (quoted if risky else plain).writerow(row)


def _spelled(cells: NDArray[Any], decimal: str) -> list[str]:
    if cells.dtype.kind in "TO":
        return [as_cell(cell) if cell else "" for cell in cells.tolist()]
    if cells.dtype.kind == "f" and cells.dtype != np.float64:
        texts = cells.astype(str).tolist()  # as short as the type allows
    else:
        texts = list(map(str, (cells.astype(np.int64) if cells.dtype == bool else cells).tolist()))
    return ["" if text in ("nan", "None") else text.replace(".", decimal) for text in texts]

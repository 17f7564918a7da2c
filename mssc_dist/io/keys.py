"""Files that speak of a dataset's rows by id or number, as links and labels do."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from itertools import islice

from mssc_dist.dataset import Dataset
from mssc_dist.io.delimited import DELIMITERS, Delimited, Row
from mssc_dist.io.formats import foreign, frames, npy, parquet, workbook
from mssc_dist.io.formulas import as_text
from mssc_dist.io.names import folded
from mssc_dist.io.numbers import whole
from mssc_dist.io.source import Source, decode, excerpt
from mssc_dist.io.table import Table


class RowFinder:
    """Finds rows by id or, where `cells` cannot be ids, by number from 1. Skipped rows count too."""

    def __init__(self, dataset: Dataset, source: Source, cells: list[str], by_number: bool = False) -> None:
        self.source, self.ids, self.rows = source, dataset.ids or (), dataset.rows
        self.n, self._skipped_ids = dataset.height, set(map(_loose, map(as_text, dataset.skipped_ids)))
        self._index = cache(lambda loose: _places(map(_loose, map(as_text, self.ids)) if loose else self.ids))
        numbers = all(map(whole, cells))
        self.by_number = by_number or not self.ids or (numbers and not any(map(whole, self.ids)))

    def matches(self, cell: str) -> list[int]:
        if self.by_number:
            row = int(whole(cell) or 0) - 1
            at = int(self.rows.searchsorted(row))
            return [at] if at < len(self.rows) and self.rows[at] == row else []
        return self._index(False)[cell] or self._index(True)[_loose(cell)]

    def is_skipped(self, cell: str) -> bool:
        if self.by_number:
            return 1 <= int(whole(cell) or 0) <= self.n and not self.matches(cell)
        return bool({_loose(cell), _loose(as_text(cell))} & self._skipped_ids) and not self.matches(cell)

    def find(self, cell: str, line: int) -> int:
        found = self.matches(cell)
        if len(found) == 1:
            return found[0]
        if found:
            cause = f"is the id of both row {self.rows[found[0]] + 1} and row {self.rows[found[1]] + 1}"
        elif self.is_skipped(cell):
            cause = "names a row that was skipped, and so is in no cluster; remove this line"
        elif self.by_number:
            cause = f"is not a row number from 1 to {self.n}" + "; for ids, give --id" * (not whole(cell))
        else:
            cause = "is not an id in the data"
        raise self.source.error(f"{excerpt(cell)} {cause}", line)


def _places(ids: Iterable[str]) -> dict[str, list[int]]:
    places = defaultdict(list)
    for row, id in enumerate(ids):
        places[id].append(row)
    return places


def _loose(cell: str) -> str:
    return whole(cell) or folded(cell)


def typed_reader(source: Source) -> Callable[[Source], Table] | None:
    """For a source whose columns have types."""
    if source.frame is not None or source.data.startswith(npy.MAGIC):
        return frames.read_frame if source.frame is not None else npy.read_npy
    return parquet.read_parquet if parquet.MAGIC.match(source.data) else None


def keyed_rows(source: Source, encoding: str | None = None) -> list[Row]:
    """The filled rows. They may hold no number, so the delimiter is the one that splits most alike.

    Where a format knows the names of its columns, they are line 0.
    """
    if source.data.startswith(workbook.MAGIC):
        return _filled(workbook.sheet_rows(source))
    if read_typed := typed_reader(source):
        table = read_typed(source)
        own = [j for j in range(len(table.columns)) if j != table.index or table.name(j) != frames.INDEX]
        return _filled(enumerate(zip(*([table.name(j), *table.texts(j)] for j in own), strict=True)))
    foreign.refuse(source, source.data)
    content = Delimited(source, decode(source, encoding))

    def evenness(mark: str) -> int:
        widths = Counter(len(cells) for _, cells in _filled(islice(content.rows(mark), 1000)))
        return max((rows for width, rows in widths.items() if width > 1), default=0)

    return _filled(content.rows(max(DELIMITERS, key=evenness)))


def _filled(rows: Iterable[tuple[int, Iterable[str]]]) -> list[Row]:
    """Without blank rows, comments, empty cells at the end of a row, or empty columns."""
    filled = []
    for line, written in rows:
        cells = list(map(str.strip, written))
        while cells and not cells[-1]:
            cells.pop()
        if cells and cells[0] != "#" and not cells[0].startswith("# "):
            filled.append((line, cells))
    used = {j for _, cells in filled for j, cell in enumerate(cells) if cell}
    return [(line, [cell for j, cell in enumerate(cells) if j in used]) for line, cells in filled]

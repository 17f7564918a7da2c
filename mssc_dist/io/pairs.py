"""Files that speak of a dataset's rows: pairs to link, and labels. Their faults are told in the user's terms."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from os import PathLike

import numpy as np

from mssc_dist.arrays import Ints
from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.io import npy, workbook
from mssc_dist.io.delimited import DELIMITERS, Delimited, Row
from mssc_dist.io.formulas import as_text
from mssc_dist.io.names import folded
from mssc_dist.io.numbers import is_missing, is_number
from mssc_dist.io.source import Source, decode, excerpt, load

_PAIR_TITLE = re.compile(r"[abijuv]|from|to|first|second|source|target|left|right|\D+( [ab]|[12])")
_LABEL_TITLE = re.compile(r"(.* )?(labels?|clusters?|class|group)( .*)?")


class _Rows:
    """Finds rows by id or, where `cells` cannot be ids, by number from 1."""

    def __init__(self, dataset: Dataset, source: Source, cells: list[str], by_number: bool = False) -> None:
        self.source, self.n, self.ids = source, len(dataset.points), dataset.ids or ()
        numbers = all(map(_whole, cells[2:] or cells))
        self.by_number = by_number or not self.ids or (numbers and not any(map(_whole, self.ids)))

    @cached_property
    def _index(self) -> dict[str, list[int]]:
        index = defaultdict(list)
        for row, id in enumerate(self.ids):
            index[id].append(row)
        return index

    @cached_property
    def _loose_index(self) -> dict[str, list[int]]:
        index = defaultdict(list)
        for row, id in enumerate(self.ids):
            index[_loose(as_text(id))].append(row)
        return index

    def matches(self, cell: str) -> list[int]:
        if self.by_number:
            number = _whole(cell)
            return [int(number) - 1] if number and 1 <= int(number) <= self.n else []
        return self._index.get(cell) or self._loose_index.get(_loose(cell), [])

    def find(self, cell: str, line: int) -> int:
        found = self.matches(cell)
        if len(found) == 1:
            return found[0]
        if found:
            cause = f"is the id of both row {found[0] + 1} and row {found[1] + 1}"
        elif self.by_number:
            cause = f"is not a row number from 1 to {self.n}" + (
                "" if _whole(cell) else "; for ids, give --id"
            )
        else:
            cause = "is not an id in the data"
        raise self.source.error(f"{excerpt(cell)} {cause}", line)


def _whole(cell: str) -> str | None:
    """The digits of a whole number, even as NumPy writes one: 3.000000e+00."""
    if re.fullmatch(r"[-+]?[0-9]{1,15}(\.[0-9]*)?([eE][-+]?[0-9]{1,2})?", cell) and float(cell).is_integer():
        return str(int(float(cell)))
    return None


def _loose(cell: str) -> str:
    return _whole(cell) or folded(cell)


def _cells(source: Source, widths: tuple[int, ...], encoding: str | None = None) -> list[Row]:
    """The filled rows, split by whichever delimiter gives most of them one of `widths`."""
    if source.data.startswith(npy.MAGIC):
        columns = [column.tolist() for column in npy.read_npy(source).columns]
        return [(line, list(map(str, row))) for line, row in enumerate(zip(*columns, strict=True), 1)]
    if source.data.startswith(workbook.MAGIC):
        return _filled(workbook.sheet_rows(source))
    text = decode(source, encoding)
    content = Delimited(source, text)
    marks = [mark for mark in DELIMITERS if mark in text] or [","]
    splits = (_filled(list(content.rows(mark))) for mark in marks)
    return max(splits, key=lambda rows: sum(len(cells) == max(widths) for _, cells in rows))


def _filled(rows: list[Row]) -> list[Row]:
    trimmed = ((line, [cell.strip() for cell in cells if cell.strip()]) for line, cells in rows)
    return [(line, cells) for line, cells in trimmed if cells and cells[0].split()[0] != "#"]


def _read_pairs(source: Source, dataset: Dataset, encoding: str | None) -> tuple[Ints, list[int]]:
    rows = _cells(source, (2,), encoding)
    for line, cells in rows:
        if len(cells) != 2:
            raise source.error(f"a pair needs two ids or row numbers, got {excerpt(' '.join(cells))}", line)
    finder = _Rows(dataset, source, [cell for _, cells in rows for cell in cells])
    if rows and not any(finder.matches(cell) or is_number(cell) for cell in rows[0][1]):
        # Two unknown names are a header only if they cannot be a misspelled pair.
        numeric = len(rows) > 1 and all(map(is_number, rows[1][1]))
        if numeric or all(_PAIR_TITLE.fullmatch(folded(cell)) for cell in rows[0][1]):
            source.note(f"read line {rows.pop(0)[0]} as a header")
    if finder.by_number and dataset.ids and rows:
        source.note("read as row numbers from 1, since no id is a number")
    pairs = [[finder.find(cell, line) for cell in cells] for line, cells in rows]
    return np.array(pairs, np.int64).reshape(-1, 2), [line for line, _ in rows]


def with_links(
    dataset: Dataset,
    must_link: str | PathLike[str] | None,
    cannot_link: str | PathLike[str] | None,
    encoding: str | None = None,
) -> Dataset:
    """`dataset` with the pairs in these files. A contradiction raises `InputError`."""
    if must_link is not None:
        source = load(must_link)
        pairs, _ = _read_pairs(source, dataset, encoding)
        dataset = replace(dataset, must_link=pairs, notices=(*dataset.notices, *source.notices))
    if cannot_link is not None:
        source = load(cannot_link)
        pairs, lines = _read_pairs(source, dataset, encoding)
        dataset = replace(dataset, cannot_link=pairs, notices=(*dataset.notices, *source.notices))
        parts = _parts(dataset)[pairs]
        for i in np.flatnonzero(parts[:, 0] == parts[:, 1])[:1]:
            cause = "it names one row twice" if pairs[i, 0] == pairs[i, 1] else "must-links join the two"
            raise source.error(f"the pair {_pair(dataset, pairs[i])} is a contradiction: {cause}", lines[i])
    return dataset


def check_links(dataset: Dataset, k: int, initial: Ints | None) -> None:
    """Refuse what `solve` would, by the ids and row numbers that the user knows."""
    for kind, pairs, together in (("must", dataset.must_link, True), ("cannot", dataset.cannot_link, False)):
        if initial is not None and pairs is not None:
            for pair in pairs[(initial[pairs[:, 0]] == initial[pairs[:, 1]]) != together][:1]:
                raise InputError(f"the initial clustering breaks the {kind}-link pair {_pair(dataset, pair)}")
    if dataset.cannot_link is not None and dataset.weights is not None:
        parts = _parts(dataset)
        rivals = np.bincount(
            np.unique(np.sort(parts[dataset.cannot_link]), axis=0).ravel(), minlength=len(parts)
        )
        for row in np.flatnonzero((np.bincount(parts, dataset.weights)[parts] == 0) & (rivals[parts] >= k))[
            :1
        ]:
            raise InputError(
                f"row {_row(dataset, row)} has weight 0, so it cannot affect the clustering, but its "
                f"{rivals[parts[row]]} cannot-links could with k = {k}; give it a weight or drop links"
            )


def _parts(dataset: Dataset) -> Ints:
    from mssc_dist.node.instance import components

    n = len(dataset.points)
    return np.arange(n) if dataset.must_link is None else components(n, dataset.must_link)


def _row(dataset: Dataset, row: int) -> str:
    return excerpt(dataset.ids[row]) if dataset.ids else str(row + 1)


def _pair(dataset: Dataset, pair: Ints) -> str:
    return f"({_row(dataset, pair[0])}, {_row(dataset, pair[1])})"


def read_labels(path: str | PathLike[str], dataset: Dataset) -> Ints:
    """A clustering, numbered from 0: one label a row, or an id or row number and a label, as in labels.csv."""
    source, n = load(path), len(dataset.points)
    rows = _cells(source, (1, 2))
    if len({" ".join(cells) for _, cells in rows}) < min(n, len(rows)) and not _is_keyed(rows):
        rows = [(line, [" ".join(cells)]) for line, cells in rows]  # labels such as "north east"
    titles: list[str] = []
    if rows and (last := rows[0][1][-1]) not in (cells[-1] for _, cells in rows[1:]):
        numeric = not is_number(last) and len(rows) > 1 and all(is_number(cells[-1]) for _, cells in rows[1:])
        if numeric or (len(rows) > n and _LABEL_TITLE.fullmatch(folded(last))):
            titles = rows.pop(0)[1]
    if len(rows) != n:
        raise source.error(f"it has {len(rows)} labels, but {dataset.name} has {n} rows")
    for line, cells in rows:
        if len(cells) > 2 or is_missing(cells[-1]):
            raise source.error(
                f"expected a label, or an id and a label, got {excerpt(' '.join(cells))}", line
            )
    codes: dict[str, int] = {}
    labels = np.array([codes.setdefault(cells[-1], len(codes)) for _, cells in rows])
    labels = np.unique([_whole(name) or name for name in codes], return_inverse=True)[1][labels]
    if all(len(cells) == 1 for _, cells in rows):
        return labels
    return labels[np.argsort(_places(source, dataset, rows, folded(titles[0]) if titles else ""))]


def _is_keyed(rows: list[Row]) -> bool:
    return len(rows[0][1]) == 2 and folded(rows[0][1][0]) in ("id", "row")


def _places(source: Source, dataset: Dataset, rows: list[Row], title: str) -> list[int]:
    """The row of the data that each row of a file of labels speaks of."""
    keys = [cells[0] if len(cells) > 1 else "" for _, cells in rows]
    if dataset.ids and title != "row" and keys in (list(dataset.ids), list(map(as_text, dataset.ids))):
        return list(range(len(rows)))
    if not dataset.ids and title == "id" and keys != [str(row + 1) for row in range(len(rows))]:
        raise source.error("it names the rows by id; give --id to say which column holds them")
    finder = _Rows(dataset, source, keys, by_number=title == "row")
    places: dict[int, None] = {}
    for (line, _), key in zip(rows, keys, strict=True):
        if (place := finder.find(key, line)) in places:
            raise source.error(f"{excerpt(key)} has a label already", line)
        places[place] = None
    return list(places)

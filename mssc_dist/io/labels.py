"""A clustering that the user brings."""

import re
from unicodedata import normalize

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.io.delimited import Row
from mssc_dist.io.formulas import as_text
from mssc_dist.io.keys import RowFinder, keyed_rows
from mssc_dist.io.names import folded
from mssc_dist.io.numbers import is_missing, is_number, whole
from mssc_dist.io.source import Origin, Source, excerpt, load
from mssc_dist.support.arrays import Ints

_LABEL_TITLE = re.compile(r"(\D* )?(labels?|clusters?|class|group)( id| no| number)?")


def column_labels(dataset: Dataset) -> Ints | None:
    """The clustering in the column that the option `labels` has named, if any."""
    if dataset.labels is None:
        return None
    cells = [cell.strip() for cell in dataset.labels.cells().astype("T").tolist()]
    for row in np.flatnonzero(list(map(is_missing, cells)))[:1]:
        raise InputError(f"{dataset.name}, row {dataset.rows[row] + 1}: {dataset.labels.name} has no label")
    return _numbered(cells, dataset)


def read_labels(path: Origin, dataset: Dataset) -> Ints:
    """A clustering, numbered from 0: one label a row, or a key and a label as in labels.csv and table.csv.

    Skipped rows may be in the file or not. With fixed centres or outliers, their labels keep their numbers.
    """
    source, n = load(path, "the frame of labels"), len(dataset.points)
    titles, rows = _split_header(keyed_rows(source), (n, dataset.height))
    if not n <= len(rows) <= dataset.height:
        raise _miscount(source, dataset, len(rows))
    if len(titles) == 1 or (not titles and _are_phrases(rows)):
        rows = [(line, [" ".join(cells)]) for line, cells in rows]
    width = len(titles) or min(2, max(len(cells) for _, cells in rows))
    titles = ["id" if title == folded(dataset.id_column) != "" else title for title in titles]
    keyed = [titles.index(title) for title in ("id", "row")[:: 1 if dataset.ids else -1] if title in titles]
    last = width - 1 - (width > 1 and width - 1 in keyed)
    label = next((j for j, title in enumerate(titles) if _LABEL_TITLE.fullmatch(title)), last)
    key = keyed[0] if keyed else int(label == 0)
    # A copy of the table without a key, as table.csv may be, is in the table's order.
    copied = width > 1 and set(map(folded, dataset.columns or "-")) <= set(titles)
    counted = copied and {"".join(cells[key : key + 1]) for _, cells in rows} >= {*map(str, dataset.rows + 1)}
    if copied and not (keyed or dataset.ids or counted):
        rows = [(line, cells[label : label + 1] or [""]) for line, cells in rows]
        width, label = 1, 0
    if len(rows) > n:
        rows = _without_skipped(
            source, dataset, rows, key if width > 1 else None, titles[key:][:1] == ["row"]
        )
    for line, cells in rows:
        if not max(label, min(key, width - 1)) < len(cells) <= width or is_missing(cells[label]):
            expected = "a label" if width == 1 else "an id and a label"
            raise source.error(f"expected {expected}, got {excerpt(' '.join(cells))}", line)
    labels = _numbered([cells[label] for _, cells in rows], dataset)
    if width == 1:
        return labels
    keys = [(line, cells[key]) for line, cells in rows]
    return labels[np.argsort(_places(source, dataset, keys, titles[key] if titles else ""))]


def _miscount(source: Source, dataset: Dataset, count: int) -> InputError:
    points = f", {len(dataset.points)} of them points" * (dataset.skipped is not None)
    return source.error(f"it has {count} labels, but {dataset.name} has {dataset.height} rows{points}")


def _without_skipped(
    source: Source, dataset: Dataset, rows: list[Row], key: int | None, by_number: bool
) -> list[Row]:
    if key is None:
        kept = [rows[row] for row in dataset.rows] if len(rows) == dataset.height else rows
    else:
        keys = [cells[key] if key < len(cells) else "" for _, cells in rows]
        finder = RowFinder(dataset, source, keys, by_number)
        kept = [row for row, cell in zip(rows, keys, strict=True) if cell and not finder.is_skipped(cell)]
    if len(kept) != len(dataset.points):
        raise _miscount(source, dataset, len(rows))
    return kept


def _split_header(rows: list[Row], counts: tuple[int, int]) -> tuple[list[str], list[Row]]:
    """Labels may be words too. A header over them is one row too many, and a word that no row repeats."""
    for at, (_, cells) in enumerate(rows[:10], 1):
        titles = list(map(folded, cells))
        if not rows[0][0] or (any(map(_LABEL_TITLE.fullmatch, titles)) and not any(map(is_number, cells))):
            return titles, rows[at:]
    over_numbers = len(rows) > 1 and all(is_number(row[-1]) or is_missing(row[-1]) for _, row in rows[1:])
    surplus = len(rows) - 1 in counts and len(rows) not in counts
    alone = surplus and all(cells[-1] != rows[0][1][-1] for _, cells in rows[1:])
    if (over_numbers or alone) and not is_number(rows[0][1][-1]) and not is_missing(rows[0][1][-1]):
        return list(map(folded, rows[0][1])), rows[1:]
    return [], rows


def _are_phrases(rows: list[Row]) -> bool:
    """Whether rows are labels such as "north east". A row with an id would not repeat."""
    return len({tuple(row) for _, row in rows}) < len(rows) and not any(is_number(row[0]) for _, row in rows)


def _numbered(names: list[str], dataset: Dataset) -> Ints:
    """Some labels mean something, and keep their numbers: -1, and those of the fixed centres."""
    reserved = range(-1, len(dataset.outlets.get("fixed_centers", ()))) if dataset.outlets else range(0)
    codes: dict[str, int] = {}
    labels = np.array([codes.setdefault(name, len(codes)) for name in names])
    spellings = [whole(normalize("NFKC", name).replace("\u2212", "-")) or name for name in codes]
    numbers = {str(label): label for label in reserved}
    others = sorted(set(spellings) - numbers.keys())
    numbers |= {name: label for label, name in enumerate(others, reserved.stop)}
    return np.array([numbers[name] for name in spellings])[labels]


def _places(source: Source, dataset: Dataset, keys: list[tuple[int, str]], title: str) -> Ints:
    """The row of the data that each key speaks of."""
    cells, in_order = [key for _, key in keys], np.arange(len(keys))
    if dataset.ids and title != "row" and cells in (list(dataset.ids), list(map(as_text, dataset.ids))):
        return in_order
    if (title == "row" or not dataset.ids) and set(cells) == set(map(str, range(1, len(cells) + 1))):
        # Each point has one label, so with rows skipped these numbers can only count the points.
        return np.array(cells).astype(np.int64) - 1
    if not dataset.ids and title == "id":
        raise source.error("it names the rows by id; give --id to say which column holds them")
    finder = RowFinder(dataset, source, cells, by_number=title == "row")
    places: dict[int, None] = {}
    for line, key in keys:
        if (place := finder.find(key, line)) in places:
            raise source.error(f"{excerpt(key)} has a label already", line)
        places[place] = None
    return np.array(list(places))

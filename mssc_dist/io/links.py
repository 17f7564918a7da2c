"""Files of must-link and cannot-link pairs. Their faults are told by the ids that the user knows."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.io.delimited import Row
from mssc_dist.io.keys import RowFinder, keyed_rows
from mssc_dist.io.names import folded
from mssc_dist.io.numbers import is_number
from mssc_dist.io.source import Origin, Source, excerpt, load
from mssc_dist.support.arrays import Ints

_PAIR_TITLE = re.compile(r"[abijuv]|from|to|first|second|source|target|left|right|\D+( [ab]|[12])")


def _read_pairs(source: Source, dataset: Dataset, encoding: str | None) -> tuple[Ints, list[int]]:
    rows = [row for row in keyed_rows(source, encoding) if row[0]]
    last = [cell for _, cells in rows[-1:] for cell in cells[:2]]
    start = _after_header(rows, RowFinder(dataset, source, last))
    width = 2
    if start:
        (line, titles), rows = rows[start - 1], rows[start:]
        unused = [title for title in titles[2:] if not _PAIR_TITLE.fullmatch(folded(title))]
        width += len(unused)
        source.note(f"read line {line} as a header" + "".join(f"; not used: {excerpt(t)}" for t in unused))
    for line, cells in rows:
        if not 2 <= len(cells) <= width:
            raise source.error(f"a pair needs two ids or row numbers, got {excerpt(' '.join(cells))}", line)
    finder = RowFinder(dataset, source, [cell for _, cells in rows for cell in cells[:2]])
    if not rows:
        source.note("it holds no pairs")
    elif finder.by_number and dataset.ids:
        source.note("read as row numbers from 1, since no id is a number")
    if rows and finder.by_number and dataset.skipped is not None:
        source.note(f"row numbers count the skipped rows of {dataset.name} too")
    pairs = [[finder.find(cell, line) for cell in cells[:2]] for line, cells in rows]
    return np.array(pairs, np.int64).reshape(-1, 2), [line for line, _ in rows]


def _after_header(rows: list[Row], finder: RowFinder) -> int:
    """Where the pairs start. Two unknown names are a header only if they cannot be a misspelled pair."""
    for at, (_, cells) in enumerate(rows[:10], 1):
        if any(finder.matches(cell) or finder.is_skipped(cell) or is_number(cell) for cell in cells[:2]):
            break
        over_numbers = at < len(rows) and all(map(is_number, rows[at][1][:2]))
        if len(cells) > 1 and (over_numbers or all(_PAIR_TITLE.fullmatch(folded(c)) for c in cells[:2])):
            return at
    return 0


def with_links(
    dataset: Dataset, must_link: Origin, cannot_link: Origin, encoding: str | None = None
) -> Dataset:
    """`dataset` with the pairs in these files, each one or a list. A contradiction raises `InputError`."""
    for kind, origins in (("must_link", must_link), ("cannot_link", cannot_link)):
        for origin in origins if isinstance(origins, list | tuple) else [origins] * (origins is not None):
            source, earlier = load(origin, f"the frame of {kind}"), getattr(dataset, kind)
            pairs, lines = _read_pairs(source, dataset, encoding)
            added: dict[str, Any] = {kind: pairs if earlier is None else np.concatenate([earlier, pairs])}
            dataset = replace(dataset, notices=(*dataset.notices, *source.notices), **added)
            # A must-linked group may stay out, where no cannot-link binds it.
            if kind == "cannot_link" and not dataset.outlets.keys() & {"outliers", "outlier_distance"}:
                _check_apart(source, dataset, pairs, lines)
    return dataset


def _check_apart(source: Source, dataset: Dataset, pairs: Ints, lines: list[int]) -> None:
    parts = _parts(dataset)[pairs]
    for i in np.flatnonzero(parts[:, 0] == parts[:, 1])[:1]:
        cause = "it names one row twice" if pairs[i, 0] == pairs[i, 1] else "must-links join the two"
        raise source.error(f"the pair {_pair(dataset, pairs[i])} is a contradiction: {cause}", lines[i])


def check_links(dataset: Dataset, k: int, initial: Ints | None) -> None:
    """Refuse what `solve` would, by the ids and row numbers that the user knows."""
    for kind, pairs, together in (("must", dataset.must_link, True), ("cannot", dataset.cannot_link, False)):
        if initial is not None and pairs is not None:
            # Rows that both stay out share no cluster.
            pairs = pairs if together else pairs[(initial[pairs] >= 0).all(axis=1)]
            for pair in pairs[(initial[pairs[:, 0]] == initial[pairs[:, 1]]) != together][:1]:
                raise InputError(f"the initial clustering breaks the {kind}-link pair {_pair(dataset, pair)}")
    # Under limits a row without weight is placed by the search, like any other.
    if dataset.cannot_link is not None and dataset.weights is not None and not dataset.limits:
        parts = _parts(dataset)
        apart = np.unique(np.sort(parts[dataset.cannot_link]), axis=0).ravel()
        rivals, weights = np.bincount(apart, minlength=len(parts)), np.bincount(parts, dataset.weights)
        for row in np.flatnonzero((weights[parts] == 0) & (rivals[parts] >= k))[:1]:
            raise InputError(
                f"row {row_name(dataset, row)} has weight 0, so it cannot affect the clustering, but its "
                f"{rivals[parts[row]]} cannot-links could with k = {k}; give it a weight or drop links"
            )


def _parts(dataset: Dataset) -> Ints:
    from mssc_dist.model.instance import components

    n = len(dataset.points)
    return np.arange(n) if dataset.must_link is None else components(n, dataset.must_link)


def row_name(dataset: Dataset, row: int) -> str:
    return excerpt(dataset.ids[row]) if dataset.ids else str(dataset.rows[row] + 1)


def _pair(dataset: Dataset, pair: Ints) -> str:
    return f"({row_name(dataset, pair[0])}, {row_name(dataset, pair[1])})"

"""Text as rows of cells: CSV, TSV and columns set apart by spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from mssc_dist.errors import InputError
from mssc_dist.io.numbers import is_amount, is_geometry, is_list, is_number, is_pair
from mssc_dist.io.places.angles import is_angle
from mssc_dist.io.source import Source
from mssc_dist.model.problem import MAX_DIMENSION, MAX_POINTS
from mssc_dist.support.arrays import Floats

Row = tuple[int, list[str]]  # the line on which it starts, and its cells

SPACE = " "
DELIMITERS = ("\t", ";", "|", ",", SPACE)
MAX_LINE = 100 * MAX_DIMENSION

_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 20_000
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[ \t]*\n', re.IGNORECASE)
# A geometry, or lists on two lines in a row.
_COMPOUND = re.compile(r'(?i)(POINT|LINESTRING|POLYGON)[ ZM]*\(|"coordinates"|[\])}][^\])}\n]*+\n.*?[\[({]')


def lines_of(source: Source, text: str, start: int = 0, end: int | None = None) -> Iterator[str]:
    """The lines of text[start:end], split a block at a time to spare memory."""
    end = len(text) if end is None else end
    while start < end:
        stop = end if end - start <= MAX_LINE else text.rfind("\n", start, start + MAX_LINE) + 1
        if stop <= start:
            line = text.count("\n", 0, start) + 1
            raise source.error(f"it is longer than the limit of {MAX_LINE:,} characters", line)
        yield from io.StringIO(text[start:stop])
        start = stop


class _Fit(NamedTuple):
    """How well a delimiter splits a sample: the usual row's width, and what rows of that width hold."""

    width: int
    numbers: int
    words: int
    even: bool


class Delimited:
    """Text with its delimiter, which is found from a sample unless it is given."""

    def __init__(
        self, source: Source, text: str, delimiter: str | None = None, decimal_comma: bool = False
    ) -> None:
        if (lines := text.count("\n")) > MAX_POINTS + 1000:  # with room for titles and a header
            raise source.error(f"it has {lines:,} lines, more than the limit of {MAX_POINTS:,} points")
        self.source = source
        if hint := _EXCEL_HINT.match(text):
            text, delimiter = text[hint.end() - 1 :], delimiter or hint[1]
        self.text = text
        given = None if delimiter is None else _named(delimiter)
        self.delimiter = given or self._checked(self._likeliest(decimal_comma))

    def rows(self, delimiter: str | None = None) -> Iterator[Row]:
        delimiter, lines = delimiter or self.delimiter, lines_of(self.source, self.text)
        between = None if delimiter == SPACE else delimiter
        if delimiter in (SPACE, "\t") and self._has_plain_cells(between):
            yield from enumerate((line.rstrip("\n").split(between) for line in lines), 1)
            return
        if delimiter == SPACE:
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if reader.line_num > line and _swallows_rows(cells, delimiter):
                    raise csv.Error
                yield line, cells
                line = reader.line_num + 1
        except csv.Error:
            raise self.source.error("a quote is not closed, or a cell is far too long", line) from None

    def _has_plain_cells(self, between: str | None) -> bool:
        """Whether no quote opens a cell. A first one alone in a full row is a word, as among word vectors."""
        if (at := self.text.find('"')) < 0:
            return between is None
        *above, left = self.text[max(0, at - MAX_LINE) : at].rsplit("\n", 2)
        right, *below = self.text[at : at + MAX_LINE].split("\n", 2)
        widths = {len(line.split(between)) for line in (*above[-1:], left + right, *below[:1]) if line}
        return right.count('"') == 1 == len(widths)

    def plain_numbers(self, first_line: int, width: int) -> Floats | None:
        """The rows from `first_line` on, by NumPy's quick parser, if each is just `width` finite numbers."""
        lines = islice(lines_of(self.source, self.text), first_line - 1, None)
        try:
            delimiter = None if self.delimiter == SPACE else self.delimiter
            values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return None
        count = self.text.count("\n", 0, len(self.text.rstrip())) + 2 - first_line
        return values if values.shape == (count, width) and np.isfinite(values).all() else None

    def _likeliest(self, decimal_comma: bool) -> str:
        head = self.text[:MAX_LINE]
        if _COMPOUND.search(head[: 2**17]):
            # Geometries and lists hold spaces and commas, so the delimiter is the one that leaves them whole.
            whole = {mark: self._geometries(mark) for mark in DELIMITERS}
            if whole[likeliest := max(whole, key=whole.__getitem__)][0]:
                return likeliest
        if decimal_comma and '"' not in head:
            head = head.replace(",", "")
        fits = {mark: self._fit(mark) for mark in DELIMITERS if mark == SPACE or mark in head}
        spaces = fits.pop(SPACE)
        best = max(fits, key=lambda mark: fits[mark].numbers * (fits[mark].width > 1), default=None)
        if best is None or fits[best].width < 2:
            return SPACE
        # Names hold spaces and digits, so spaces must do clearly better than any other delimiter.
        untidy = fits[best].words or not fits[best].even or fits[best].width == spaces.width
        tidier = best == "," or (spaces.even and not spaces.words and untidy)
        return SPACE if tidier and spaces.numbers > fits[best].numbers else best

    def _checked(self, likeliest: str) -> str:
        """A mark that splits a header and every row alike outranks one that splits the rows alone."""
        lines = [line for line in self.text[: 2**14].split("\n")[:-1][:_SAMPLE_ROWS] if line.strip()]
        if self.source.earlier or likeliest not in (",", SPACE) or len(lines) < 3 or '"' in lines[0]:
            return likeliest
        first, *rest = (len(line.split(None if likeliest == SPACE else ",")) for line in lines)
        for mark in "\t;|" if first not in rest else "":
            titles = lines[0].strip().split(mark)
            alike = {line.count(mark) for line in lines} == {len(titles) - 1}
            if alike and len(titles) > 1 and all(title[:1].isalpha() for title in titles):
                return mark
        return likeliest

    def _geometries(self, delimiter: str) -> tuple[int, int]:
        """The length of the whole geometries and lists in a sample, and the number of cells beside them."""
        length = cells = 0
        with suppress(InputError):
            for _, row in islice(self.rows(delimiter), _SAMPLE_ROWS):
                if whole := [one.strip() for one in row if is_list(one) or is_geometry(one)]:
                    length += sum(len(one) for one in whole if one.count("(") == one.count(")"))
                    cells += len(row)
        return length, cells

    def _fit(self, delimiter: str) -> _Fit:
        rows, numbers, words = Counter[int](), Counter[int](), Counter[int]()
        # A fault leaves it to the rows so far. If it still wins, reading reports the fault.
        with suppress(InputError):
            filled = (cells for _, cells in self.rows(delimiter) if cells and not cells[0].startswith("# "))
            for cells in islice(filled, _SAMPLE_ROWS):
                if any(counts := [self._numbers_in(cell, delimiter) for cell in cells]):
                    rows[len(cells)] += 1
                    numbers[len(cells)] += sum(counts)
                    words[len(cells)] += sum(map(bool, cells)) - sum(map(bool, counts))
                if numbers.total() > _SAMPLE_CELLS and rows.total() > 5:
                    break
        width = max(rows, key=lambda width: (rows[width], width), default=0)
        return _Fit(width, numbers[width], words[width], len(rows) == 1)

    def _numbers_in(self, cell: str, delimiter: str) -> int:
        """Where blanks set cells apart, what looks like a pair is two columns."""
        if is_amount(cell) or is_angle(cell):
            return 1
        spaced = delimiter == SPACE or (delimiter == "\t" and all(map(is_number, cell.split())))
        return 2 * (not (self.source.earlier or spaced) and is_pair(cell))


def _named(delimiter: str) -> str:
    delimiter = {"tab": "\t", "\\t": "\t", "space": SPACE}.get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"the delimiter must be one character, `tab` or `space`, got {delimiter!r}")
    return delimiter


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines has taken in the rest of a row, as after a stray quote."""
    for cell in cells:
        lines = [line.split(delimiter) for line in cell.splitlines()]
        full = [one for one in lines if len(one) >= max(2, len(cells) - 1) and any(map(is_number, one[1:]))]
        if len(lines) > 1 and full and (len(full) > 1 or len(full[0]) >= len(cells)):
            return True
    return False

"""Which rows of a table are titles, which is the header, and which are points."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, takewhile

import numpy as np

from mssc_dist.io import headers, names, sizes
from mssc_dist.io.delimited import SPACE, Delimited, Row
from mssc_dist.io.numbers import is_missing, is_number, is_place, is_quantity
from mssc_dist.io.sizes import COUNT
from mssc_dist.io.source import Source, excerpt
from mssc_dist.io.table import Table, check_lines, check_shape, gather, is_numeric, places

_HEAD_ROWS = 300
_HEAD_CELLS = 20_000
_DESCRIPTION = re.compile(r"\w\W+\w|^[(\[{]|^([kcm]?m|k?g|[tsh%$€]|°C?|deg(rees)?|EUR|USD)$")


@dataclass(frozen=True)
class _Shape:
    """What the usual row looks like: how many cells it has, and which are numbers."""

    width: int
    numeric: list[int]

    def numbers_in(self, cells: list[str]) -> int:
        return sum(is_quantity(cells[j]) for j in self.numeric if j < len(cells))

    def is_point(self, cells: list[str]) -> bool:
        return self.numbers_in(cells) == len(self.numeric) and not any(cells[self.width :])


def read_table(
    source: Source, content: Delimited | list[Row], header: bool | None = None, as_text: bool = False
) -> Table:
    """Find the points among the rows of `content`. `as_text` keeps the spelling of every cell."""
    text = content if isinstance(content, Delimited) else None
    delimiter = text.delimiter if text else None
    rows = content.rows() if isinstance(content, Delimited) else iter(content)
    blanks: list[Row] = []
    head = _head(source, rows, blanks)
    shape = _shape(source, head)
    indexed = None if header is False else headers.over_index(head, shape.width, shape.numeric, text, header)
    titles: list[str] | None
    if indexed:
        start, titles = indexed[0] + 1, indexed[1]
        _note_titles(source, head[: start - 1])
    else:
        start, titles = _find_start(source, head, shape, header, delimiter)
    short = titles is not None and not titles[0] and len(head[start - 1][1]) == shape.width - 1
    if text and (indexed or short) and header is None and not source.earlier:
        headers.refuse_split_pair(text, head[start:])
    top = head[start - 1][0] if titles else 0 if text and not start else None
    head = head[start:]
    opening = _trimmed(head[0][1]) if header is None and titles is None and len(head) > 1 else []
    declaration = head.pop(0) if _is_size(opening, head, shape) else None
    if not head:
        raise source.error("it has no rows of numbers")
    if header is None and titles is None and declaration is None:
        _check_first_row(source, head, shape, delimiter)

    width = max(shape.width, len(titles or ()))
    if text:
        check_lines(source, text.text, width, (0, len(text.text)), titles=head[0][0])
    values = None
    # Row names become ids, which keep their spelling.
    if text and not as_text and (not titles or titles[0]) and len(shape.numeric) == width:
        values = text.plain_numbers(head[0][0], width)
    if values is None:
        columns, lines = gather(source, _points(source, chain(head, rows), width, shape, blanks), width)
        if not len(lines):
            raise source.error("it has no rows of numbers")
    else:
        check_shape(source, *values.shape)
        columns, lines = list(values.T), head[0][0] + np.arange(len(values))
    titles = titles and titles + [""] * (width - len(titles))
    table = Table(source, titles, columns, lines, delimiter=delimiter)
    table.index = table.margin if indexed or short else None
    if declaration:
        sizes.check_declared(table, declaration[0], opening, shape.width)
    elif len(opening) == shape.width:
        sizes.settle_first_row(table, head, opening)
    _count_blanks(table, blanks, None if declaration or table.coordinates else top, sheet=text is None)
    return table


def _is_size(cells: list[str], head: list[Row], shape: _Shape) -> bool:
    """Whether a first row can only be a size, and not a point that lacks its last cells."""
    if not cells or len(cells) == shape.width:
        return False
    ragged = len(head[0][1]) != shape.width and len(cells) <= max(shape.numeric, default=0)
    no_point = ragged or len(cells) > shape.width or 0 not in shape.numeric
    counts = all(map(COUNT.fullmatch, cells)) and cells[0] == str(len(head) - 1) and len(head) > 5
    return sizes.is_shape(cells, shape.width) or (sizes.may_be_size(cells) and (no_point or counts))


def _count_blanks(table: Table, blanks: list[Row], top: int | None, sheet: bool) -> None:
    """Number the rows as the user does: blank ones below line `top`, or else the first point, count too.

    An empty line is a row only in a sheet or a single column, where a row of empty cells looks no different.
    """
    assert table.lines is not None
    first, last, single = table.lines[0], table.lines[-1], len(table.columns) == 1
    rows, spacers = [], []
    for line, cells in blanks:
        written = not sheet and (len(cells) > 1 or (single and len(cells) == 1))
        if line < (first if top is None else top) or not (written or (top or first) < line < last):
            continue
        if written or sheet or single:
            rows.append(line)
        elif line > first:
            spacers.append(line)
    if rows:
        table.rows = np.arange(len(table)) + np.searchsorted(rows, table.lines)
        table.height = len(table) + len(rows)
        table.source.note(f"skipped {len(rows):,} blank row(s): {places('line', np.array(rows))}")
    if spacers:
        table.source.note(f"skipped empty {places('line', np.array(spacers))}, not counted as rows")


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((j + 1 for j, cell in enumerate(cells) if cell), default=0)]


def _is_hashed(cells: list[str]) -> bool:
    """Whether a row starts like a comment, and not with a spreadsheet's error such as #N/A."""
    return cells[0].startswith("#") and not is_missing(cells[0])


def _head(source: Source, rows: Iterator[Row], blanks: list[Row]) -> list[Row]:
    head: list[Row] = []
    size = 0
    for line, cells in rows:
        if any(stripped := [cell.strip() for cell in cells]):
            check_shape(source, 1, len(_trimmed(stripped)))
            head.append((line, stripped))
            size += len(cells)
            if len(head) >= _HEAD_ROWS or (size >= _HEAD_CELLS and len(head) >= 10):
                break
        else:
            blanks.append((line, cells))
    if not head:
        raise source.error("it is empty")
    return head


def _shape(source: Source, head: list[Row]) -> _Shape:
    rows = [cells for _, cells in head if any(map(is_quantity, cells))]
    rows = [cells for cells in rows if not _is_hashed(cells)] or rows
    if not rows:
        raise source.error(f"it has no rows of numbers; it starts with {excerpt(' '.join(head[0][1]))}")
    # Titles come first, so later rows win a tie.
    width = Counter(len(cells) for cells in reversed(rows)).most_common(1)[0][0]
    usual = [cells for cells in rows if len(cells) == width]
    columns = [[cells[j] for cells in usual if not is_missing(cells[j])] for j in range(width)]
    return _Shape(width, [j for j, cells in enumerate(columns) if is_numeric(cells)])


def _find_start(
    source: Source, head: list[Row], shape: _Shape, header: bool | None, delimiter: str | None
) -> tuple[int, list[str] | None]:
    """The place in `head` of the first row of data, and the names of the columns."""
    first = next((i for i, (_, cells) in enumerate(head) if shape.is_point(cells)), len(head))
    if header is None and not source.earlier and headers.names_years(head[first:], shape.numeric):
        _note_titles(source, head[:first])
        source.note(f"read the years on line {head[first][0]} as a header; --no-header makes them a point")
        return first + 1, head[first][1]
    found = {} if header is False else _headers(head[:first], shape, delimiter)
    if found:
        # A row of words under the real header is a bad row, not a better header.
        at = max(found, key=lambda i: (_merit(found[i], shape), source.earlier or _tone(found[i]), i))
        _note_titles(source, head[:at])
        below = list(takewhile(lambda row: _describes(row[1], shape), head[at + 1 : min(first, at + 4)]))
        _note_titles(source, below, "more of the header")
        return at + 1 + len(below), found[at]
    start = next((i for i, (_, cells) in enumerate(head[:first]) if not _is_title(cells, shape)), first)
    if header and start < len(head):
        cells = _trimmed(head[start][1])
        # A size names no columns.
        size = sizes.may_be_size(cells) and len(cells) != shape.width
        _note_titles(source, head[: start + size])
        return start + 1, None if size else head[start][1]
    if start and header is None and not _is_hashed(head[start - 1][1]):
        line, cells = head[start - 1]
        if delimiter == "," and shape.width == 2 and len(cells) == 1 and _are_decimals(head[start:]):
            cause = "one name stands over what may be one column with decimal commas, or two columns"
            raise source.error(f"{cause}; give --decimal , for one, --no-header for two", line)
        if delimiter not in (SPACE, None) and len(cells) != shape.width and sum(map(bool, cells)) > 1:
            cause = f"the header has {len(cells)} cells, but the rows have {shape.width}"
            advice = "if it is only a title, give --no-header" + _or_row_names(head, start, shape)
            if len(shape.numeric) < shape.width and advice.endswith("--no-header"):
                advice = f"give --header if line {head[start][0]} names the columns, or else --no-header"
            raise source.error(f"{cause}; {advice}", line)
        if advice := _or_row_names(head, start, shape):
            source.note(f"line {line} is taken for a title{advice}")
    _note_titles(source, head[:start])
    return start, None


def _describes(cells: list[str], shape: _Shape) -> bool:
    """Whether a row under the header has phrases or units over the numbers. One word may be a bad cell."""
    given = [cells[j] if j < len(cells) else "" for j in shape.numeric]
    valued = any(is_quantity(cell) or (cell and is_missing(cell)) for cell in given)
    return any(map(_DESCRIPTION.search, given)) and _tone(given)[0] and not valued


def _or_row_names(head: list[Row], start: int, shape: _Shape) -> str:
    """Advice for a title that --header would take for a header over row names."""
    words = not any(map(is_number, head[start - 1][1]))
    if words and headers.over_index(head[start - 1 :], shape.width, shape.numeric, None, True):
        return "; if it names the columns after one of row names, give --header"
    return ""


def _headers(rows: list[Row], shape: _Shape, delimiter: str | None) -> dict[int, list[str]]:
    """The rows that could name the columns."""
    found = {}
    for i, (_, cells) in enumerate(rows):
        if _is_hashed(cells) and (cells[0] != "#" or delimiter == SPACE):
            cells = [cells[0][1:].strip(), *cells[1:]] if cells[0] != "#" else cells[1:]
            if len(cells) != shape.width or (not any(map(names.axis, cells)) and delimiter == SPACE):
                continue
        if 1 < len(cells) == shape.width - 1 and i == len(rows) - 1 and 0 not in shape.numeric and all(cells):
            cells = ["", *cells]  # R writes no name over its row names
        cells = _trimmed(cells)
        padded = cells + [""] * shape.width
        margin = shape.numeric[0] if shape.numeric and not any(padded[: shape.numeric[0]]) else 0
        given = [padded[j] for j in shape.numeric if j != margin or padded[j] or shape.width == 1]
        words = [cell for cell in given if not (is_missing(cell) or is_number(cell) or is_place(cell))]
        # A header may call columns 2019 and 2020, but then it names some other column of numbers in words.
        named = len(words) == len(given) or (any(map(names.axis, words)) and len(words) > 1 and all(given))
        sparse_columns = delimiter != SPACE and shape.width > 1 and not any(map(is_number, cells))
        fits = len(cells) <= shape.width or sparse_columns
        if named and fits and words and sum(map(bool, cells)) >= min(2, shape.width, len(shape.numeric)):
            found[i] = cells
    return found


def _merit(cells: list[str], shape: _Shape) -> tuple[bool, bool, int]:
    given = [cells[j] for j in shape.numeric if j < len(cells)]
    return any(map(names.axis, given)), len(set(given)) == len(given), min(shape.width, sum(map(bool, cells)))


def _tone(cells: list[str]) -> tuple[bool, bool]:
    """Of two rows of words, a header is likelier to hold no amount, as in "about 848", and to name a key."""
    amounts = (word for cell in cells for word in cell.split() if is_number(word))
    plain = all(re.fullmatch(r"[0-9]|(19|20)[0-9]{2}", word) for word in amounts)
    return plain, any(map(names.is_key, cells))


def _is_title(cells: list[str], shape: _Shape) -> bool:
    filled = [cell for cell in cells if cell]
    if _is_hashed(cells):
        return 0 in shape.numeric or not shape.numbers_in(cells)
    if all(is_missing(cell) or is_quantity(cell) for cell in filled):
        return False
    if len(cells) != shape.width:
        # A name with a delimiter in it pushes the numbers of a point to the right.
        if len(shape.numeric) > 1 and shape.is_point(cells[-shape.width :]):
            return False
        return shape.numbers_in(cells) < len(shape.numeric) / 2 or not any(map(is_number, cells[:2]))
    return (
        len(filled) == 1 < len(shape.numeric)
        and cells.index(filled[0]) <= shape.numeric[0]
        and (shape.numeric[0] == 0 or not shape.numbers_in(cells))
    )


def _note_titles(source: Source, rows: list[Row], what: str = "a title") -> None:
    if rows:
        lines = f"line {rows[0][0]}" if len(rows) == 1 else f"lines {rows[0][0]} to {rows[-1][0]}"
        source.note(f"skipped {lines} as {what}: {excerpt(' '.join(rows[0][1]).strip())}")


def _are_decimals(rows: list[Row]) -> bool:
    return all(re.fullmatch(r"[-+]?[0-9]+(,[0-9]+)?", ",".join(cells)) for _, cells in rows)


def _check_first_row(source: Source, head: list[Row], shape: _Shape, delimiter: str | None) -> None:
    """Stop at a first row such as `name,2019,2020`, or the 0,1,2 that pandas writes, or else note it."""
    line, cells = head[0]
    if len(cells) != shape.width or len(head) < 2:
        return
    keyed = any(names.is_key(c) and c.isalpha() for j, c in enumerate(cells) if j not in shape.numeric)
    counts = [int(cells[j]) for j in shape.numeric if COUNT.fullmatch(cells[j])]
    counting = 1 < len(counts) == len(shape.numeric) and set(np.diff(counts)) == {1}
    if counting and delimiter != SPACE and len(head) > 5:
        years = 1900 <= counts[0] <= 2100 and all(str(counts[0])[:2] != row[-1][:2] for _, row in head[1:])
        whole = any(all(COUNT.fullmatch(cell) for cell in row if is_number(cell)) for _, row in head[1:])
        keyed = keyed or years or (counts[0] == 0 and not whole)
    if keyed:
        raise source.error("this row may be a point or a header; give --header or --no-header", line)
    size = shape.width == 2 and cells[0] != "0" and sizes.is_shape(cells, 2)
    if not size and headers.may_name_columns(head, shape.numeric):
        source.note(f"read line {line} as a point; if it names the columns, give --header")


def _points(
    source: Source, rows: Iterable[Row], width: int, shape: _Shape, blanks: list[Row]
) -> Iterator[Row]:
    """The rows that hold points, each with `width` cells. Blank ones go to `blanks`."""
    comments = []
    for row in rows:
        line, cells = row
        # The usual row, which starts with neither a blank nor a #, is let through at once.
        if len(cells) == width and cells[0] >= "$" and cells[0][0] != "\xa0":
            yield row
            continue
        cells = [cell.strip() for cell in cells]
        if not any(cells):
            blanks.append(row)
        elif (_is_hashed(cells) and not shape.numbers_in(cells[:width])) or (
            cells[0] == "#" and 0 in shape.numeric
        ):
            comments.append(line)
        elif any(cells[width:]) or len(cells) <= max(shape.numeric, default=0):
            count = len(_trimmed(cells)) if len(cells) > width else len(cells)
            cause = f"{count} cell{'s' * (count != 1)} where other rows have {width}"
            raise source.error(f"{cause}: {excerpt(' '.join(cells))}", line)
        else:
            yield line, (cells + [""] * width)[:width]
    if comments:
        source.note(f"skipped {len(comments)} comment line(s), the first on line {comments[0]}")

"""The headers that pandas and R write, which a row of words over numbers does not describe."""

import re
from itertools import islice, pairwise

from mssc_dist.io import names
from mssc_dist.io.delimited import Delimited, Row, lines_of
from mssc_dist.io.numbers import is_missing, is_number, is_pair, whole

_WHOLE = re.compile(r"[0-9]{1,12}")
_YEAR = re.compile(r"(19|20)[0-9]{2}")
_MOST_TITLES = 20


def over_index(
    head: list[Row], width: int, numeric: list[int], text: Delimited | None, header: bool | None
) -> tuple[int, list[str]] | None:
    """The place in `head` of a header that leaves the first column unnamed, and its cells with that gap."""
    first = next((j for j in range(width) if any(cells[j : j + 1] > [""] for _, cells in head[-3:])), 0)
    for at, (line, cells) in enumerate(head[: min(_MOST_TITLES, len(head) - 1)]):
        below = [row for _, row in head[at + 1 :] if len(row) == width]
        keys = [row[first] for row in below]
        if width > 1 and len(head[at + 1][1]) == width and all(keys):
            unnamed = len(cells) == width and not any(cells[: first + 1])
            if unnamed and _are_positions([cell for cell in cells if cell], keys):
                return at, cells
            # A spreadsheet pads a short header at its end.
            given = cells[:-1] if len(cells) == width and not cells[-1] else cells
            if len(given) == width - 1 and all(given) and len(set(keys)) == len(keys):
                quoted = text is not None and _quoted_as_by_r(text, line, head[at + 1][0])
                if quoted or (any(row[-1] for row in below) and _fits(given, below, numeric, header)):
                    return at, ["", *given]
        if len(cells) == width and all(cells[j] for j in numeric):
            break
    return None


def refuse_split_pair(text: Delimited, rows: list[Row]) -> None:
    """A header is also one cell short over "52.4, 4.9" without quotes, which the odd space gives away."""
    for line, cells in rows[:1] if text.delimiter == "," else ():
        written = next(islice(lines_of(text.source, text.text), line - 1, None))
        pairs = [
            j for j, pair in enumerate(map(", ".join, pairwise(cells))) if pair in written and is_pair(pair)
        ]
        if pairs and written.count(", ") == 1 < written.count(","):
            advice = f"quote it, or give --no-header --latlon {pairs[0] + 1},{pairs[0] + 2}"
            raise text.source.error(f"a pair of numbers is split at its comma; {advice}", line)


def _are_positions(cells: list[str], keys: list[str]) -> bool:
    """Whether `cells` are the numbers that pandas gives to columns without names."""
    cells, keys = ([whole(cell) or "" for cell in part] for part in (cells, keys))
    return bool(cells) and all(cells) and (_count_from(0, cells) or (len(keys) > 1 and _count_from(0, keys)))


def _quoted_as_by_r(text: Delimited, title: int, first: int) -> bool:
    """R quotes the names of columns and rows, but no numbers."""
    lines = [line.strip() for line in islice(lines_of(text.source, text.text), title - 1, first)]
    bare = re.sub(r'"[^"]*"', "", lines[-1]).replace(text.delimiter, "").strip()
    return lines[0].startswith('"') and lines[0].endswith('"') and lines[-1].startswith('"') and bool(bare)


def _fits(cells: list[str], below: list[list[str]], numeric: list[int], header: bool | None) -> bool:
    """Whether a row without quotes, one cell short, names all columns but the first."""
    keys = [row[0] for row in below]
    if len(cells) not in numeric or cells[0].startswith("#") or not all(map(_WHOLE.fullmatch, keys)):
        return False
    if header:  # which may also mean the next row, if that is one such as 2019 2020
        return not _count_from(int(keys[0]), below[0])
    if len(cells) < 2 or any(map(is_number, cells)) or names.is_key(cells[0]):
        return False
    axes = {names.axis(cell) for cell in cells}
    named = {"x", "y"} <= axes or {"lat", "lon"} <= axes
    return named or (len(keys) > 2 and _count_from(1, keys))


def _count_from(first: int, cells: list[str]) -> bool:
    return cells == list(map(str, range(first, first + len(cells))))


def names_years(rows: list[Row], numeric: list[int]) -> bool:
    """Whether the first row has words, and a run of years over numbers that are mostly no years."""
    if len(rows) < 6 or not 1 < len(numeric) < sum(map(bool, rows[0][1])):
        return False
    first, *rest = ([cells[j] for j in numeric if j < len(cells)] for _, cells in rows)
    if not all(map(_YEAR.fullmatch, first)):
        return False
    steps = {abs(int(right) - int(left)) for left, right in pairwise(first)}
    regular = steps == {1} or (0 not in steps and (len(first) > 3 or not any(int(one) % 5 for one in first)))
    return regular and 4 * sum(any(map(_YEAR.fullmatch, row[:2])) for row in rest) < len(rest)


def may_name_columns(head: list[Row], numeric: list[int]) -> bool:
    """Whether a first row of numbers counts the columns, or holds the only whole numbers in them."""
    first, *rest = ([cells[j] for j in numeric if j < len(cells)] for _, cells in head)
    if not (first and rest and all(map(_WHOLE.fullmatch, first))):
        return False
    rising = all(int(left) < int(right) for left, right in pairwise(first))
    others = [cell for cells in rest for cell in cells if not is_missing(cell)]
    alone = len(others) > 2 and not any(_WHOLE.fullmatch(cell.lstrip("-")) for cell in others)
    return _count_from(0, first) or (rising and alone)

"""Rows that add up the others. They are told by their values, which works in any language."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import takewhile

import numpy as np

from mssc_dist.io import names, numbers
from mssc_dist.io.table import Table
from mssc_dist.support.arrays import Floats

CHOICES = ("skip", "keep")

_TOTAL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt")
_MEAN = re.compile(r"(overall )?(mean|average|avg)|mittelwert|durchschnitt|moyenne|media|média|promedio")
_STATISTIC = re.compile(rf"{_TOTAL.pattern}|{_MEAN.pattern}|median|(min|max)(imum)?|count|sd|st\w* ?d\w*|std")
_MOST_COLUMNS, _SMALL_CELLS, _MOST_ROWS_IN_GROUPS = 50, 200_000, 20_000
_LEAST_TERMS = 3
# The odds against chance that a sum needs: in every column, in only some, and if it is off by rounding.
_ODDS, _ODDS_IN_PART, _ODDS_ROUNDED = 30.0, 300.0, 300.0

_Found = tuple[tuple[int, ...], float]  # rows, and the odds against their being sums by chance


def without_totals(table: Table, used: Sequence[int], choice: str | None) -> Table:
    """Stop at a row of totals, unless `choice` settles it. A format that marks its coordinates has none."""
    if choice == "keep" or (choice is None and (table.coordinates or table.source.earlier)):
        return table
    named, summed = _named(table), _summed(table, used)
    if named:
        # The named ones are the last, so the others keep their places.
        summed = _summed(table.take(np.arange(len(table)) < named[0][0]), used) or summed
    if not (named or summed):
        if choice:
            table.source.note("no row of totals was found")
        return table
    rows = sorted({row for found in (named, summed) if found for row in found[0]})
    if choice is None:
        shown, column = summed or named or ((), 0)
        cause = "looks like a summary, not a point"
        if summed:
            cause = f"{'is the sum of the' if len(shown) == 1 else 'sums up'} other rows, so it {cause}"
        advice = "give --totals skip to leave totals out, or --totals keep"
        raise table.error(shown[-1], column, cause, advice)
    table.source.note(f"skipped the totals: {table.whereabouts(np.array(rows))}")
    return table.take(~np.isin(np.arange(len(table)), rows))


def _named(table: Table) -> tuple[tuple[int, ...], int] | None:
    """Last rows that call themselves statistics, and the column that says so. Average may be a grade."""
    for column in (j for j, cells in enumerate(table.columns) if cells.dtype.kind == "T"):
        words = [names.folded(cell).rstrip(":.") for cell in table.columns[column][-20:]]
        last = list(takewhile(_STATISTIC.fullmatch, reversed(words)))
        above = words[: len(words) - max(3, len(last))]
        if not last or len(last) == len(words) or any(map(_STATISTIC.fullmatch, above)):
            continue
        rows = [row for row, word in enumerate(words, len(table) - len(words)) if _STATISTIC.fullmatch(word)]
        means = (numbers.parse_either(table.columns[j]) for j in table.numeric if _MEAN.fullmatch(last[0]))
        certain = len(set(last)) > 1 or _TOTAL.fullmatch(last[0])
        if certain or any(_is_mean(one[-1], one[:-1]) for one in means):
            return tuple(rows), column
    return None


def _is_mean(value: float, others: Floats) -> bool:
    """To the places that `value` is written with."""
    return bool(abs(value - np.nanmean(others)) <= 0.51 * _last_place(np.array([value])))


def _beside_mean(values: Floats) -> _Found | None:
    """A total and a mean, in either order, at either end."""
    n = len(values)
    for rows, rest in (((n - 2, n - 1), values[:-2]), ((0, 1), values[2:])):
        mean, total = sorted(values[list(rows)], key=abs)
        if _is_mean(mean, rest) and (found := _single(np.r_[rest, total])) and found[0] == (n - 2,):
            return rows, found[1] * _ODDS
    return None


def _summed(table: Table, used: Sequence[int]) -> tuple[tuple[int, ...], int] | None:
    """Rows that are sums, and a column that shows it. Other columns may hold means or rates."""
    if table.origins or len(table) <= _LEAST_TERMS:
        return None
    columns = list(dict.fromkeys([*used, *table.numeric]))[:_MOST_COLUMNS]
    small = len(table) * len(columns) <= _SMALL_CELLS
    agreeing: dict[tuple[int, ...], dict[int, float]] = defaultdict(dict)
    for j in columns:
        cells = table.columns[j]
        if small or cells.dtype.kind != "T" or _ends_stand_out(cells):
            for values in _readings(cells):
                if found := _grouped(values) or _single(values) or _beside_mean(values):
                    agreeing[found[0]][j] = found[1]
    for rows, odds in sorted(agreeing.items(), key=lambda item: -len(item[1])):
        needed = _ODDS if len(odds) == len(columns) else _ODDS_IN_PART * len(columns)
        if math.prod(odds.values()) >= needed:
            return rows, next(iter(odds))
    return None


def _readings(cells: numbers.Cells) -> Iterator[Floats]:
    """A column's values, under each decimal mark that it allows: 5.242 may be the total of 848 and others."""
    marks = "."
    if cells.dtype.kind == "T" and (numbers.holding(cells, ".") | numbers.holding(cells, ",")).any():
        marks = numbers.decimal_mark(cells[:: 1 + len(cells) // 200].tolist()) or ".,"
    for mark in marks:
        yield np.nan_to_num(numbers.parse(cells, mark), posinf=0, neginf=0)


def _ends_stand_out(cells: numbers.Cells) -> bool:
    """A quick look at a long column of text, whose total would dwarf a usual value."""
    sample = np.r_[cells[:2], cells[-2:], cells[2 : -2 : 1 + len(cells) // 200]]
    sizes = np.abs(np.nan_to_num(numbers.parse_either(sample)))
    return bool(sizes[:4].max() > 10 * np.median(sizes[4:]))


def _single(values: Floats) -> _Found | None:
    """A row that is the sum of all others. Among signed values that happens by chance, but not at an end."""
    total, terms = values.sum(), np.count_nonzero(values) - 1
    signed = values.min() < 0 < values.max()
    largest = int(np.abs(values).argmax())
    for row in (largest, 0, len(values) - 1)[: 1 + 2 * signed] if terms >= _LEAST_TERMS else ():
        size, off = abs(values[row]), abs(total - 2 * values[row])
        if off > size / _ODDS_ROUNDED or (size > 1e9 and (values == values[row]).sum() > 1):
            continue
        unit = _last_place(values)
        odds = size / max(off, unit)
        if signed:
            odds /= len(values)
        elif row in (0, len(values) - 1):
            # Where totals stand, to outweigh many rows is a sign too.
            odds *= 3 * (terms - 2) ** 2
        if off <= 0.75 * unit * math.sqrt(terms + 1) and odds > 1:
            return (row,), odds
    return None


def _grouped(values: Floats) -> _Found | None:
    """Subtotals, each under its group, and perhaps a grand total under those."""
    if len(values) > _MOST_ROWS_IN_GROUPS or values.min() < 0 or not values[-1]:
        return None
    grand = math.isclose(values.sum(), 3 * values[-1], rel_tol=1e-12)
    body = values[: len(values) - grand]
    if not np.isclose(np.cumsum(body[-2::-1]), body[-1], 1e-12, 0).any():
        return None
    rows, odds, running, terms, unit = [], 1.0, 0.0, 0, _last_place(values)
    for row, value in enumerate(body.tolist()):
        if terms and math.isclose(value, running, rel_tol=1e-12):
            # Small counts add up by chance, and one row under its like is a copy.
            odds *= max(1.0, value / unit / 5) if terms > 1 else 1.0
            rows.append(row)
            running, terms = 0.0, 0
        else:
            running, terms = running + value, terms + (value > 0)
    if len(rows) < 2 or running or odds < _ODDS_IN_PART:
        return None
    return (*rows, *[len(values) - 1] * grand), odds


def _last_place(values: Floats) -> float:
    """The unit to which the values are rounded, or else what sums of them lose."""
    noise = 1e-12 * float(np.abs(values).max())
    rounded = (places for places in range(10) if (np.abs(np.round(values, places) - values) <= noise).all())
    return max(10.0 ** -next(rounded, 300), noise)

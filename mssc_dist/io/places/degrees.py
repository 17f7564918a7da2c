"""Which two columns of numbers are latitude and longitude, by their names or else by their values."""

import re
from collections.abc import Sequence

import numpy as np

from mssc_dist.io import names, numbers
from mssc_dist.io.table import Table
from mssc_dist.support.arrays import Floats

_SAMPLE_ROWS = 1000
_LEAST_ROWS = 5
_EASTWARD = re.compile(r"\bx|x\b|east|\b(est|ost|lon|lng)")


def degree_pair(table: Table, columns: Sequence[int]) -> list[int]:
    """Columns whose names, in any of many languages, say latitude and longitude, and whose values agree."""
    first: dict[str | None, int] = {}
    for j in columns:
        first.setdefault(table.axis(j), j)
    if "lat" in first and "lon" in first:
        return [first["lat"], first["lon"]]
    # Breite and Länge also measure furniture, but not to a hundredth. Latitud means one thing.
    for j in columns:
        hint, plain = names.degree_hint(table.name(j)), "itu" in table.name(j).lower()
        if hint and (plain or _has_decimals(_sample(table, j), 2)):
            first.setdefault(hint, j)
    pair = [first[axis] for axis in ("lat", "lon") if axis in first]
    return pair if len(pair) == 2 and in_range(*(_sample(table, j) for j in pair)) else []


def unnamed_pair(table: Table, columns: Sequence[int]) -> list[int]:
    """The only two columns that are written as places are: in range, and to metres or so."""
    if len(table) < _LEAST_ROWS:
        return []
    precise: dict[int, Floats] = {}
    for j in columns:
        if _has_decimals(values := _sample(table, j), 4):
            precise[j] = values
            if len(precise) > 2:
                return []
    pair = list(precise)
    if len(pair) < 2 or any(map(table.axis, pair)):
        return []
    # The two are equally precise. What is computed keeps all its digits, and scores lie near zero.
    first, second = (
        sum(_has_decimals(values, places) for places in range(1, 10)) for values in precise.values()
    )
    if max(first, second) == 9 or abs(first - second) > 1:
        return []
    if max(np.median(np.abs(values)) for values in precise.values()) < 10:
        return []
    if _EASTWARD.search(names.folded(table.name(pair[0]))):
        pair.reverse()
    return next((order for order in (pair, pair[::-1]) if in_range(*(precise[j] for j in order))), [])


def in_range(latitudes: Floats, longitudes: Floats) -> bool:
    return bool((np.abs(latitudes) <= 90).all() and ((longitudes >= -180) & (longitudes <= 360)).all())


def _sample(table: Table, column: int) -> Floats:
    cells = table.columns[column][:: max(1, len(table) // _SAMPLE_ROWS)]
    values = numbers.parse_either(cells)
    return values[np.isfinite(values)]


def _has_decimals(values: Floats, places: int) -> bool:
    """Whether most values need that many places or more."""
    return bool(2 * (np.round(values, places - 1) != values).sum() > len(values))

"""Values that are read as they stand, but may be dates, or codes for "not known". Each gets a notice."""

import re

import numpy as np

from mssc_dist.io.names import folded
from mssc_dist.io.selection import option
from mssc_dist.io.table import Table
from mssc_dist.support.arrays import Bools, Floats

# Runs of one digit, as surveys use, and the ends of the types that rasters and sensors store.
_CODE = re.compile(
    r"-?9{2,}[78]?(\.9+)?|-?(\d)\2{3,}|-1|-?(3276[78]|65535|214748364[78]|4294967295|1e\+[23]\d)"
    r"|-?(3\.4\d*e\+38|9\.969\d*e\+36)"
)
_DATED = re.compile(r"\b(date|day|time(stamp)?|datum|fecha|data|created|updated)\b")
_ADVICE = "if that means no value, empty the cells and give --skip-missing"


def note_codes(table: Table, columns: list[int], values: Floats) -> None:
    """A code lies further from the other values than those from each other, or is the only one below 0."""
    for column, cells, *ends in zip(columns, values.T, values.min(0), values.max(0), strict=True):
        if not any(_CODE.fullmatch(f"{end:.15g}") for end in ends):
            continue
        distinct = np.unique(cells)
        codes = [one for one in {*distinct[:4], *distinct[-4:]} if _CODE.fullmatch(f"{one:.15g}")]
        if len(rest := np.setdiff1d(distinct, codes)) < 3:
            continue
        for code in sorted(codes):
            alone = code < 0 <= rest[0] and (code < -1 or (cells == code).sum() > 1 <= rest[0])
            if alone or max(rest[0] - code, code - rest[-1]) > rest[-1] - rest[0]:
                _note(table, cells == code, f"{code:.15g} in column {table.title(column)} is read as a value")


def note_dates(table: Table, columns: list[int], points: Floats) -> None:
    """As a spreadsheet counts days, as 20240131, or in seconds since 1970."""
    for column, low, high in zip(columns, points.min(0), points.max(0), strict=True):
        named = low > 10_000 and _DATED.search(folded(table.name(column)))
        if len(columns) > 1 and (named or (len(points) > 4 and 43_000 < low < high < 48_000)):
            others = option(table, "--columns", [j for j in columns if j != column])
            table.source.note(f"column {table.title(column)} may hold dates, which {others} leaves out")


def note_origin(table: Table, points: Floats, geographic: bool) -> None:
    """Geocoders give 0, 0 for an address that they cannot find. Real places have neighbours."""
    if (origin := np.asarray(~points.any(axis=1))).any() and (~origin).sum() > 2:
        others = points[~origin]
        if np.abs(others).max(axis=1).min() > (3 if geographic else 3 * np.ptp(others, axis=0).max()):
            _note(table, origin, "0, 0 is read as a place")


def _note(table: Table, rows: Bools, what: str) -> None:
    table.source.note(f"{what} ({table.whereabouts(np.flatnonzero(rows))}); {_ADVICE}")

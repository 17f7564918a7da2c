"""Numbers as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mssc_dist.io import units
from mssc_dist.io.places.angles import is_angle
from mssc_dist.io.places.pairs import halves
from mssc_dist.support.arrays import Floats

Cells = NDArray[Any]  # of strings, or of numbers where a format has already parsed them

UNCALCULATED = "#NOT CALCULATED"
# How statistical offices, databases and typists leave a cell empty.
BLANKS = {"..", "...", "…", ":", "–", "—", "n.a.", "n.d.", "(x)", "(na)", "<na>", "\\n"}

_SPACERS = " \u00a0\u202f\u2009'’"
_MISSING = {"nan", "na", "n/a", "null", "none", "inf", "infinity", "?", "", ".", "#n/a", "#value!", "#div/0!"}
_MISSING |= {"#ref!", "#num!", "#name?", *BLANKS, UNCALCULATED.lower()}
_QUANTITY = re.compile(
    r"(?!\d+\.\d\d?\.\d+$)"  # a date
    r"[-+(\[{]*[$€£¥]?\s?[-+]?\d[\d.,\s]*(?:[$€£¥%;)\]}-]+|°.*|\s(?:[NSEW]|k?m|kg|t|EUR|USD))?"
)
_KINDS = r"(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)(?: ?(?:ZM?|M))?"
# Two numbers are asked for, since "Point (2)" may be a name.
_WKT = re.compile(
    rf"(?:SRID=\d+;)?(?:{_KINDS}[(\s]++)++(?:EMPTY|[-+.\deE]++\s++[-+.\d].*\))", re.IGNORECASE | re.DOTALL
)
_GEOJSON = re.compile(
    r'\{(?=.*"type": *"(Multi)?(Point|LineString|Polygon)")(?=.*"coordinates").*\}', re.DOTALL
)
# Little-endian WKB in hexadecimal, as PostGIS writes it.
_WKB = re.compile(r"(?=.*[A-F])010[1-7]0000[028A]0(?:[0-9A-F]{2}){16,}+", re.IGNORECASE)
_LIST = re.compile(
    r"[\[({]\s*+(?:[-+]?\.?\d[\d.]*+(?:[eE][-+]?\d+)?+(?:\s*+[,;]\s*+|\s++|(?=[\])}]))){3,}+[\])}]"
)


def _spelling(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping}{_SPACERS}]\d{{3}})+"
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+−]?(?:{digits})(?:[eE][-+−]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("−", "-", "," + _SPACERS),
    ",": str.maketrans("−,", "-.", "." + _SPACERS),
}


def marks_of(cell: str) -> list[str]:
    """The decimal marks under which `cell` is a number."""
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell.strip())]


def is_number(cell: str) -> bool:
    return bool(marks_of(cell))


def is_missing(cell: str) -> bool:
    """Whether `cell` is blank, or one of the words that stand in for a number."""
    return cell.strip().lstrip("-+").lower() in _MISSING


def is_absent(cell: str) -> bool:
    """Whether `cell` says that there is no value. An infinite or uncalculated one is a value gone wrong."""
    return is_missing(cell) and "inf" not in cell.lower() and cell != UNCALCULATED


def is_geometry(cell: str) -> bool:
    return any(form.fullmatch(cell.strip()) for form in (_WKT, _GEOJSON, _WKB))


def is_list(cell: str) -> bool:
    return bool(_LIST.fullmatch(cell.strip()))


def is_amount(cell: str) -> bool:
    return is_number(cell) or is_number(units.split(cell)[0])


def is_pair(cell: str) -> bool:
    return halves(cell) is not None and not is_number(cell)


def is_place(cell: str) -> bool:
    return is_angle(cell) or is_geometry(cell) or is_pair(cell) or is_list(cell)


def is_quantity(cell: str) -> bool:
    """Whether `cell` was meant as a number or a place, even if a unit or a slip keeps it from being one."""
    return is_amount(cell) or bool(_QUANTITY.fullmatch(cell.strip())) or is_place(cell)


def whole(cell: str) -> str | None:
    """The digits of a whole number, even as NumPy writes one: 3.000000e+00."""
    if re.fullmatch(r"[-+]?[0-9]{1,15}(\.[0-9]*)?([eE][-+]?[0-9]{1,2})?", cell) and float(cell).is_integer():
        return str(int(float(cell)))
    return None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that can be read in only one way."""
    return next((marks[0] for marks in map(marks_of, cells) if len(marks) == 1), None)


def parse(cells: Cells, decimal: str) -> Floats:
    """The value of each cell, or NaN where it has none."""
    if cells.dtype.kind != "T":
        return cells.astype(np.float64)
    # Python's own parser is much quicker, but knows no grouping, and would take 1_2 for twelve.
    if not holding(cells, "_").any() and (decimal == "." or not holding(cells, ".").any()):
        with suppress(ValueError), np.errstate(over="ignore"):
            return (cells if decimal == "." else np.strings.replace(cells, ",", ".")).astype(np.float64)
    spelling, to_plain = _SPELLINGS[decimal], _TO_PLAIN[decimal]
    stripped = map(str.strip, cells)
    values = (float(cell.translate(to_plain)) if spelling.fullmatch(cell) else math.nan for cell in stripped)
    return np.fromiter(values, np.float64, len(cells))


def parse_either(cells: Cells) -> Floats:
    """As `parse`, for a look at a column before the table's decimal mark is settled."""
    mark = decimal_mark(cells[:: 1 + len(cells) // 200].tolist()) if cells.dtype.kind == "T" else None
    return parse(cells, mark or ".")


def holding(cells: Cells, mark: str) -> NDArray[np.bool_]:
    return np.strings.find(cells, mark) >= 0

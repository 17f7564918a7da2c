"""Latitudes and longitudes as maps spell them: 52.4N, W 4.9°, 52°24'10.5"N."""

import math
import re

_PART = r"[0-9]{1,3}(?:[.,][0-9]+)?"
_ANGLE = re.compile(
    rf"""(?P<before>[NSEW]|[-+−])?\s*(?P<degrees>{_PART})\s*
    (?:(?P<sign>[°º])\s*(?:(?P<minutes>{_PART})\s*['′’]\s*(?:(?P<seconds>{_PART})\s*(?:["″”]|''|′′))?)?)?
    \s*(?P<after>[NSEW])?""",
    re.VERBOSE,
)
_SIDES = {"lat": "NS", "lon": "EW"}


def is_angle(cell: str) -> bool:
    """Whether `cell` can be nothing else: 12E may be a seat, and E11.9 a diagnosis."""
    found = _ANGLE.fullmatch(cell.strip())
    return bool(found and (found["sign"] or (found["after"] and not found["degrees"].isdigit())))


def degrees(cell: str, axis: str) -> float:
    """The signed degrees of a `lat` or a `lon`, or NaN if `cell` is none."""
    if not (found := _ANGLE.fullmatch(cell.strip())):
        return math.nan
    side = (found["before"] or "") + (found["after"] or "")
    whole, minutes, seconds = (
        float((found[part] or "0").replace(",", ".")) for part in ("degrees", "minutes", "seconds")
    )
    marked = side.isalpha() or found["sign"]
    if not marked or side not in ("", *"+-−", *_SIDES[axis]) or max(minutes, seconds) > 60:
        return math.nan
    return (whole + minutes / 60 + seconds / 3600) * (-1 if side in ("S", "W", "-", "−") else 1)

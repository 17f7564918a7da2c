"""Two coordinates in one cell: "52.4, 4.9", "(52.4; 4.9)", "[4.9, 52.4]", "52.4N 4.9E"."""

import re

from mssc_dist.io.places.angles import is_angle

_POINTED = r"[-+−]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_FRACTION, _EITHER = r"[-+−]?\d+\.\d+", r"[-+−]?\d+[.,]\d+"
_ANGLE = r"""[-+−\d][\d.°º'′’"″” ]{0,24}"""
# A bare comma or space between whole numbers is a decimal mark or a grouping.
_BARE = [
    re.compile(rf"({first})(?:{between})({second})")
    for first, between, second in (
        (_POINTED, r"\s*,\s+|,(?=[-+−])", _POINTED),
        (_FRACTION, ",", _POINTED),
        (_FRACTION, r"\s+|\s*/\s*", _FRACTION),
        (_EITHER, r"\s*[;|]\s*|,\s+", _EITHER),
        (_ANGLE + "[NS]", r"[\s,;]*", _ANGLE + "[EW]"),
        (r"[NS] ?" + _ANGLE, r"[\s,;]+", r"[EW] ?" + _ANGLE),
        (_ANGLE + "[°º]", r"[\s,;]+", _ANGLE + "[°º]"),
    )
]
_ENCLOSED = re.compile(rf"({_POINTED})(?:\s*,\s*|\s+)({_POINTED})")
# Open-data portals put an address on the lines before. Unlike brackets, as in [1, 2), are an interval.
_BRACKETS = re.compile(r"(?:.*\n)*(?:\((.*)\)|\[(.*)\]|\{(.*)\})|geo:(.*)")
_LONGEST = 300


def halves(cell: str) -> tuple[str, str] | None:
    """The two coordinates in `cell`, as they are spelled."""
    if len(cell := cell.strip()) > _LONGEST:
        return None
    patterns = _BARE
    if inside := _BRACKETS.fullmatch(cell):
        cell, patterns = "".join(inside.groups("")).strip(), [_ENCLOSED, *_BARE]
    for pattern in patterns:
        if found := pattern.fullmatch(cell):
            first, second = found[1].strip(), found[2].strip()
            return None if is_angle(cell) else (first, second)
    return None

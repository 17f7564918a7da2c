"""Whether a coordinate reference system is in degrees, as PROJ knows it. Nothing is ever transformed."""

import json
import math
import re
from typing import Any

from mssc_dist.io.source import Source, excerpt
from mssc_dist.support.extras import missing_extra

# WGS 84, NAD83, NAD27, ETRS89, GDA94 and GDA2020, which need no library.
_COMMON = re.compile(r"(CRS:?(84|83|27)h?|\b(4326|4979|4269|4267|4258|4283|7844))$", re.IGNORECASE)
_CODE = re.compile(r"(urn:[\w:.,-]+|https?://www\.opengis\.net/def/crs/[\w/.]+|\w+:+[\w.]+(\+\d+)?)", re.I)
_WKT = re.compile(r"[A-Z_]+\s*[\[(]", re.IGNORECASE)
# PROJ strings may hide in WKT and PROJJSON, and those can name files.
_EXTENSION = re.compile(r',\s*(EXTENSION|REMARK)\s*\[(\s*"[^"]*"\s*,?)*\]', re.IGNORECASE)
_PROJ_STRING = re.compile(r"(init|proj|file|grids)\s*=|PROJ-based|\"PROJ ", re.IGNORECASE)
_MAX_LENGTH = 100_000


def is_common(name: str) -> bool:
    return bool(_COMMON.search(name))


def in_degrees(source: Source, crs: str | dict[str, Any]) -> bool | None:
    """For a code, WKT or PROJJSON. None, with a notice, if that cannot be told."""
    crs = crs.strip() if isinstance(crs, str) else crs
    name = excerpt(crs if isinstance(crs, str) else str(crs.get("name", crs.get("type"))))
    if isinstance(crs, str) and is_common(crs):
        return True
    advice = missing_extra("pyproj", "pyproj", f"knowing the CRS {name}")
    if (known := None if advice else _parsed(crs)) is None:
        # PROJJSON says what it is, even where it is too sparse for PROJ.
        if isinstance(crs, dict) and (kind := _horizontal_kind(crs)) in ("GeographicCRS", "ProjectedCRS"):
            return kind == "GeographicCRS"
        source.note(advice or f"its CRS {name} is not known")
        return None
    if not known.is_geographic:
        return False
    if not math.isclose((angle := known.axis_info[0]).unit_conversion_factor, math.pi / 180):
        source.note(f"its CRS measures angles in {angle.unit_name}; for the globe, save it in degrees")
        return False
    return True


def _parsed(crs: str | dict[str, Any]) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    text = json.dumps(crs) if isinstance(crs, dict) else _EXTENSION.sub("", crs[:_MAX_LENGTH])
    text = f"EPSG:{text}" if text.isdecimal() else text
    if _PROJ_STRING.search(text) or not (text[:1] == "{" or _WKT.match(text) or _CODE.fullmatch(text)):
        return None
    try:
        known = CRS(text)
    except (CRSError, ValueError, RecursionError):
        return None
    while known.is_bound or known.is_compound:
        known = known.source_crs if known.is_bound else known.sub_crs_list[0]
    return known


def _horizontal_kind(crs: Any) -> str | None:
    while isinstance(crs, dict):
        parts = crs.get("components")
        if not (inner := crs.get("source_crs") or (isinstance(parts, list) and parts and parts[0])):
            return str(crs.get("type"))
        crs = inner
    return None

"""Coordinate reference systems, as PROJ knows them."""

import json
import math
import re
from typing import Any

import numpy as np

from mssc_dist.io.source import Source, excerpt
from mssc_dist.io.table import Table
from mssc_dist.support.arrays import Floats
from mssc_dist.support.extras import missing_extra

WGS84 = "EPSG:4326"

_OGC_CODES = {"84": "4326", "83": "4269", "27": "4267"}
# WGS 84, NAD83, NAD27, ETRS89, GDA94 and GDA2020, which need no library.
COMMON = re.compile(r"(CRS:?(84|83|27)h?|\b(4326|4979|4269|4267|4258|4283|7844))$", re.IGNORECASE)
_CODE = re.compile(r"(urn:[\w:.,-]+|https?://www\.opengis\.net/def/crs/[\w/.]+|\w+:+[\w.]+(\+\d+)?)", re.I)
_WKT = re.compile(r"[A-Z_]+\s*[\[(]", re.IGNORECASE)
# PROJ strings may hide in WKT and PROJJSON, and those can name files.
_EXTENSION = re.compile(r',\s*(EXTENSION|REMARK)\s*\[(\s*"[^"]*"\s*,?)*\]', re.IGNORECASE)
_PROJ_STRING = re.compile(r"(init|proj|file|grids)\s*=|PROJ-based|\"PROJ ", re.IGNORECASE)
_MAX_LENGTH = 100_000


def assign(table: Table, crs: str | dict[str, Any]) -> None:
    """Give `table` a code, WKT or PROJJSON. Its `degrees` stay None, with a notice, if that is not known."""
    crs, source = crs.strip() if isinstance(crs, str) else crs, table.source
    name = excerpt(crs if isinstance(crs, str) else str(crs.get("name", crs.get("type"))))
    if isinstance(crs, str) and (common := COMMON.search(crs)):
        table.crs, table.degrees = f"EPSG:{common[3] or _OGC_CODES[common[2]]}", True
        return
    advice = missing_extra("pyproj", "pyproj", f"knowing the CRS {name}")
    if (known := None if advice else _parsed(crs)) is None:
        # PROJJSON says what it is, even where it is too sparse for PROJ.
        if isinstance(crs, dict) and (kind := re.search('"(Geographic|Projected)CRS"', json.dumps(crs))):
            table.degrees = kind[1] == "Geographic"
        else:
            source.note(advice or f"its CRS {name} is not known")
        return
    table.crs = known.srs
    while known.is_bound or known.is_compound:
        known = known.source_crs if known.is_bound else known.sub_crs_list[0]
    table.degrees, table.geocentric = known.is_geographic, known.is_geocentric and not source.earlier
    angle = known.axis_info[0] if table.degrees else None
    if angle and not math.isclose(angle.unit_conversion_factor, math.pi / 180):
        source.note(f"its CRS measures angles in {angle.unit_name}; for the globe, save it in degrees")
        table.degrees = False


def transformer(source: Source, old: str, new: str) -> Any:
    """What leads from one CRS to another, x first; None if they are the same."""
    if old == new:
        return None
    pyproj = source.library("pyproj", "pyproj", "reprojecting")
    if pyproj.CRS(old).equals(new, ignore_axis_order=True):
        return None
    try:
        return pyproj.Transformer.from_crs(old, new, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise source.error("nothing leads from its CRS to that of the data; save both in one") from None


def rounded(positions: Floats, digits: int) -> Floats:
    """The last bits of computed positions depend on the machine, and a certificate needs the same on all."""
    return np.array([[float(f"{value:.{digits}g}") for value in position] for position in positions])


def _parsed(crs: str | dict[str, Any]) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    text = json.dumps(crs) if isinstance(crs, dict) else _EXTENSION.sub("", crs[:_MAX_LENGTH])
    text = f"EPSG:{text}" if text.isdecimal() else text
    if _PROJ_STRING.search(text) or not (text[:1] == "{" or _WKT.match(text) or _CODE.fullmatch(text)):
        return None
    try:
        return CRS(text)
    except (CRSError, ValueError, RecursionError):
        return None

"""Values of options, as people type them."""

import math
import re
from typing import Any

from mssc_dist.errors import InputError

# More than a batch takes, which then says so.
_MOST_IN_A_LIST = 100_000


def outlier_keywords(count: str | None, distance: float | None) -> dict[str, Any]:
    given: dict[str, Any] = {}
    if count is not None:
        if not re.fullmatch(r"\s*([0-9]{1,18}|([0-9]+\.?[0-9]*|\.[0-9]+)\s*%)\s*", count):
            raise InputError(
                f"--outliers must be a number of rows or a share, such as 5 or 1%; got {count!r:.60}"
            )
        given["outliers"] = count.strip() if "%" in count else int(count)
    if distance is not None and not distance >= 0:
        raise InputError(f"--outlier-distance must be at least 0, got {distance:g}")
    if distance == math.inf:
        # JSON cannot hold it, and it says that no further row stays out.
        return {"outliers": 0} | given
    return given if distance is None else given | {"outlier_distance": distance}


def limit_keywords(flags: dict[str, Any], k: int | None, notices: list[str]) -> dict[str, Any]:
    """The flags for limits that were given, as keywords of `solve`."""
    given = {name: value for name, value in flags.items() if value is not None and value is not False}
    for name in ("min_size", "max_size", "min_load", "max_load"):
        if name in given and (limit := _limit(name, str(given.pop(name)), k, notices)) is not None:
            given[name] = limit
    if (sizes := given.get("sizes")) is not None:
        if not re.fullmatch(r"\s*[0-9]{1,18}\s*(,\s*[0-9]{1,18}\s*)*", sizes):
            raise InputError(
                f"--sizes must be whole numbers with commas, such as 50,30,20, got {sizes!r:.60}"
            )
        given["sizes"] = [int(size) for size in sizes.split(",")]
    return given


def _limit(name: str, text: str, k: int | None, notices: list[str]) -> Any:
    """One number for all clusters, or a list by label. A maximum of `inf` is None, which JSON can hold."""
    from mssc_dist.io.numbers import is_number

    flag, cells = "--" + name.replace("_", "-"), [cell.strip() for cell in text.split(",")]
    # As in 1,500 or 12,5, which a file would hold for one number.
    doubtful = len(cells) > 1 and is_number(text)
    lopsided = name.startswith("max") and re.fullmatch(r"[0-9](,[0-9]{3})+(\.[0-9]*)?", text.strip())
    if (
        any(re.match("0[0-9]", cell) for cell in cells[1:])
        or lopsided
        or (doubtful and k not in (None, len(cells)))
    ):
        raise InputError(
            f"commas in {flag} set clusters apart, not thousands or decimals: write one number as 1500 "
            f"or 1.5, or one for each of the k clusters as '1, 500'; got {text!r:.60}"
        )
    if doubtful and len(cells) == 2:
        notices.append(f"{flag} {text} is read as one limit for each of 2 clusters")
    kind = int if name.endswith("size") else float
    try:
        values = [
            None if name.startswith("max") and float(cell) == math.inf else kind(cell) for cell in cells
        ]
    except ValueError:
        what = "a whole number" if kind is int else "a number"
        raise InputError(
            f"{flag} must be {what}, or one for each cluster, such as 400,400,250; got {text!r:.60}"
        ) from None
    return values if len(values) > 1 else values[0]


def clusters(text: str | None) -> int | range | tuple[int, ...]:
    """One value of k, those of a sweep, or those of a batch."""
    if text is None:
        raise InputError("Missing option '-k' / '--clusters'.")
    if "," not in text:
        return _span(text)
    if re.search(r",0[0-9]", text):
        raise InputError(f"commas in -k set values apart, not thousands; got {text!r:.60}")
    spans = [_span(cell) for cell in text.split(",")]
    each = ([span] if isinstance(span, int) else span[:_MOST_IN_A_LIST] for span in spans)
    return tuple(dict.fromkeys(k for ks in each for k in ks))


def _span(text: str) -> int | range:
    found = re.fullmatch(r"\s*([-+]?[0-9]{1,18})(?:\s*\.\.\s*([0-9]{1,18}))?\s*", text)
    if not found:
        raise InputError(
            f"-k must be a whole number or a range such as 2..20, or a list such as 10,25; got {text!r}"
        )
    first = int(found[1])
    if first < 1:
        raise InputError(f"-k must be at least 1, got {first}")
    if found[2] is None:
        return first
    if int(found[2]) < first:
        raise InputError(f"-k {text} is an empty range: put the smaller number first")
    return range(first, int(found[2]) + 1)

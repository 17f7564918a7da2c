"""Phrases that the summary, the report and the notebook share."""

from collections.abc import Callable
from typing import Any

_MAX_LISTED = 20


def profile_columns(profile: dict[str, Any], sizes: bool = False) -> list[list[str]]:
    """A title and a cell for each cluster. A column with nothing to say is left out."""
    unit = "km" if profile["distance_unit"] == "km" else "distance"
    cells: dict[str, Callable[[dict[str, Any]], str]] = {
        "label": lambda one: str(one["cluster"]),
        "name": lambda one: row_in_words(None, one.get("name")),
        "size": lambda one: f"{one['size']:,}" if sizes else "-",
        "weight": lambda one: figure(one.get("weight"), ".7g"),
        "of max load": lambda one: figure(one.get("load_share"), ".1%"),
        "of objective": lambda one: figure(one["objective_share"], ".1%"),
        f"mean {unit}": lambda one: _length(one["mean_distance"]),
        f"max {unit}": lambda one: _length(one["max_distance"]),
        "typical": lambda one: row_in_words(one["typical_row"], one.get("typical_id")),
        "set apart by": lambda one: traits(one["set_apart"]) or "-",
    }
    columns = [[title, *map(cell, profile["clusters"])] for title, cell in cells.items()]
    return [column for column in columns if set(column[1:]) != {"-"}]


def figure(value: float | None, spelling: str) -> str:
    return "-" if value is None else format(value, spelling)


def _length(value: float | None) -> str:
    return figure(value, ".0f" if value and 1e3 <= value < 1e10 else ".4g")


def traits(set_apart: dict[str, float]) -> str:
    return ", ".join(f"{'high' if far > 0 else 'low'} {name}" for name, far in set_apart.items())


def row_in_words(row: int | None, id: str | None) -> str:
    if id:
        return id if len(id) <= 30 else id[:27] + "..."
    return "-" if row is None else f"row {row}"


def outliers_in_words(outliers: dict[str, Any], count: int, weighted: bool, most: int = 8) -> str:
    """Who is left out, from a profile's `outliers`."""
    named = [row_in_words(one["row"], one["id"]) for one in outliers["heaviest"][:most]]
    more = f" and {count - len(named):,} more" * (count > len(named))
    share = outliers["weight_share"]
    amount = "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"
    listed = ("; " if "," in "".join(named) else ", ").join(named)
    return f"{listed}{more} ({amount} of the {'weight' if weighted else 'rows'})"


def limits_in_words(limits: dict[str, Any]) -> str:
    parts = ["sizes " + ", ".join(map(str, limits["sizes"]))] if "sizes" in limits else []
    for what in ("size", "load"):
        low, high = limits.get(f"min_{what}"), limits.get(f"max_{what}")
        if isinstance(low, list) or isinstance(high, list):
            ends = [f"at {word} {_each(limit)}" for word, limit in (("least", low), ("most", high)) if limit]
            parts.append(f"{what} {' and '.join(ends)}")
        elif low and high:
            parts.append(f"{what} {span([low, high])}")
        elif low or high:
            parts.append(f"{what} at {'least' if low else 'most'} {low or high:.10g}")
    return "; ".join(parts)


def _each(limit: float | list[float | None]) -> str:
    """A limit, or that of each label."""
    values = limit if isinstance(limit, list) else [limit]
    shown = ", ".join("any" if value is None else f"{value:.10g}" for value in values[:_MAX_LISTED])
    return shown + ", ..." * (len(values) > _MAX_LISTED)


def span(values: list[float]) -> str:
    return " to ".join(f"{value:.10g}" for value in sorted({min(values), max(values)})) if values else "-"

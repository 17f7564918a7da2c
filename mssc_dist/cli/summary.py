"""The answer on standard output."""

import json
from collections import Counter
from typing import Any

from mssc_dist.cli.progress import number, percent
from mssc_dist.cli.terminal import printable, say
from mssc_dist.result import relative_gap

_MAX_CLUSTERS_SHOWN = 20
_MAX_AXES_SHOWN = 6


def print_answer(record: dict[str, Any], *, as_json: bool) -> None:
    """Print what result.json holds, for one k or a sweep."""
    for notice in record["notices"]:
        say(notice)
    if as_json:
        print(json.dumps(record, allow_nan=False))
    elif "results" in record:
        print(_sweep_table(record["results"]))
        for result in record["results"]:
            if rating := _rating(result):
                print(f"\ninitial, for k = {result['k']}: {rating}")
    else:
        print(_verdict(record))
        if record["labels"] and record["k"] <= _MAX_CLUSTERS_SHOWN:
            print(f"\n{_cluster_table(record)}")


def _verdict(result: dict[str, Any]) -> str:
    lines = {
        "status": result["status"],
        "objective": number(result["objective"]),
        "lower bound": number(result["lower_bound"]),
        "gap": percent(result["gap"]),
        "problem": f"n = {result['n']}, k = {result['k']}",
        "effort": f"{result['nodes']} node{'s' * (result['nodes'] != 1)}, {result['seconds']:.2f} s",
    }
    if skipped := len(result.get("skipped_rows", ())):
        lines["problem"] += f"; {skipped} row{'s' * (skipped > 1)} skipped"
    if rating := _rating(result):
        lines["initial"] = rating
    return "\n".join(f"{name:<12} {value}" for name, value in lines.items())


def _rating(result: dict[str, Any]) -> str | None:
    """How far from optimal the user's own clustering was, if there was one."""
    initial, most = result["stats"]["initial_objective"], result["stats"]["initial_gap"]
    if initial is None:
        return None
    least = relative_gap(initial, result["objective"])
    return f"{number(initial)}; the optimum is {percent(least)} to {percent(most)} lower"


def _cluster_table(result: dict[str, Any]) -> str:
    sizes = Counter(result["labels"])
    axes = result["columns"][:_MAX_AXES_SHOWN]
    more = ["..."] * (len(axes) < len(result["columns"]))
    rows = [
        [str(label), str(sizes[label]), *(f"{x:.7g}" for x in centre[: len(axes)]), *more]
        for label, centre in enumerate(result["centers"])
    ]
    return _aligned([["label", "size", *map(printable, axes), *more], *rows])


def _sweep_table(results: list[dict[str, Any]]) -> str:
    rows = [["k", "status", "objective", "lower bound", "gap", "nodes", "seconds"]]
    for result in results:
        bounds = number(result["objective"]), number(result["lower_bound"]), percent(result["gap"])
        rows.append(
            [str(result["k"]), result["status"], *bounds, str(result["nodes"]), f"{result['seconds']:.2f}"]
        )
    return _aligned(rows)


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)

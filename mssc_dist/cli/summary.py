"""The answer on standard output."""

import json
from typing import Any

from mssc_dist.cli.progress import number, percent
from mssc_dist.cli.terminal import printable, say
from mssc_dist.profiles.words import figure, limits_in_words, outliers_in_words, profile_columns, span
from mssc_dist.result import relative_gap

_MAX_CLUSTERS_SHOWN = 20
_MAX_AXES_SHOWN = 6
_MAX_ROWS_SHOWN = 10
_OVERHEAD = {"starting": "starting", "waiting": "waiting for CPUs", "compiling": "compiling"}
_UNITS = {
    "standard": "the objective is in squared standard deviations of each column",
    "minmax": "the objective is in squared ranges of each column",
}


def print_answer(record: dict[str, Any], *, as_json: bool) -> None:
    """Print what result.json holds, for one k or a sweep."""
    for notice in record["notices"]:
        say(notice)
    if "hint" in record:
        say(record["hint"])
    if as_json:
        print(json.dumps(record, allow_nan=False))
    elif "results" in record:
        print(_sweep_table(record["results"]))
        if beside := _overhead(record["results"]):
            print(f"\nbeside that: {beside}")
        if any(result["n"] > record["silhouette_rows"] for result in record["results"]):
            print(f"\nthe silhouette is that of a sample of {record['silhouette_rows']:,} rows")
        for result in record["results"][:1]:
            if "scale" in result:
                print(f"\n{_UNITS[result['scale']['method']]}")
        for result in record["results"]:
            if rating := _rating(result):
                print(f"\ninitial, for k = {result['k']}: {rating}")
    else:
        print(_verdict(record))
        if record["labels"] and record["k"] <= _MAX_CLUSTERS_SHOWN:
            print(f"\n{_cluster_table(record)}\n\n{_profile_table(record['profile'])}")


def _verdict(result: dict[str, Any]) -> str:
    lines = {
        "status": result["status"],
        "objective": number(result["objective"]),
        "lower bound": number(result["lower_bound"]),
        "gap": percent(result["gap"]),
        "explained": None if result["explained"] is None else percent(result["explained"]),
        "problem": f"n = {result['n']}, k = {result['k']}",
        "effort": f"{result['nodes']} node{'s' * (result['nodes'] != 1)}, {result['total_seconds']:.2f} s",
    }
    if beside := _overhead([result]):
        lines["beside that"] = beside
    if skipped := len(result.get("skipped_rows", ())):
        lines["problem"] += f"; {skipped} row{'s' * (skipped > 1)} skipped"
    if fixed := _fixed(result):
        lines["fixed"] = "1 centre, label 0" if fixed == 1 else f"{fixed} centres, labels 0 to {fixed - 1}"
    if _may_leave_out(result):
        lines["outliers"] = _outliers(result)
    if outliers := result["profile"].get("outliers"):
        weighted = "weight" in result["profile"]["clusters"][0]
        lines["left out"] = printable(outliers_in_words(outliers, result["left_out"], weighted))
    if "scale" in result:
        lines["units"] = f"{_UNITS[result['scale']['method']]}; centres are in the file's units"
    if result.get("breaks"):
        lines["breaks"] = _breaks(result["breaks"])
    if result["limits"]:
        lines["limits"] = limits_in_words(result["limits"])
    if result["labels"] and result["k"] > _MAX_CLUSTERS_SHOWN and (result["limits"] or result["loads"]):
        lines |= {name: span(result[name]) for name in ("sizes", "loads") if result[name]}
    if rating := _rating(result):
        lines["initial"] = rating
    if moves := _moves(result):
        lines["moved"] = moves
    return "\n".join(f"{name:<12} {value}" for name, value in lines.items() if value is not None)


def _overhead(results: list[dict[str, Any]]) -> str:
    parts = {words: sum(one["overhead"][key] for one in results) for key, words in _OVERHEAD.items()}
    return ", ".join(f"{seconds:.1f} s {words}" for words, seconds in parts.items() if seconds >= 1)


def _fixed(result: dict[str, Any]) -> int:
    return int(result["outlets"]["fixed_centers"]) if "outlets" in result else 0


def _may_leave_out(result: dict[str, Any]) -> bool:
    outlets = result.get("outlets")
    return outlets is not None and (outlets["outliers"] > 0 or outlets["outlier_distance"] is not None)


def _outliers(result: dict[str, Any]) -> str:
    count, distance, out = (
        result["outlets"]["outliers"],
        result["outlets"]["outlier_distance"],
        result["left_out"],
    )
    rules = [f"up to {count} for nothing"] * bool(count)
    if distance is not None:
        unit = " km" if "centers_km" in result else " in scaled units" * ("scale" in result)
        rules.append(f"{'any more' if count else 'each'} at the cost of a distance of {distance:.10g}{unit}")
    found = f"{out} row{'s' * (out != 1)} left out, with label -1; " * bool(result["labels"])
    return found + ", ".join(rules)


def _breaks(breaks: list[list[float]]) -> str:
    shown = ", ".join(map(span, breaks[:_MAX_CLUSTERS_SHOWN]))
    more = len(breaks) - _MAX_CLUSTERS_SHOWN
    return f"{shown}, and {more:,} more in the JSON" if more > 0 else shown


def _rating(result: dict[str, Any]) -> str | None:
    """How far from optimal the user's own clustering was, if there was one."""
    initial, most = result["stats"]["initial_objective"], result["stats"]["initial_gap"]
    if initial is None:
        return None
    least = relative_gap(initial, result["objective"])
    return f"{number(initial)}; the optimum is {percent(least)} to {percent(most)} lower"


def _moves(result: dict[str, Any]) -> str | None:
    if "initial" not in result["profile"]:
        return None
    rows = result["profile"]["initial"]["moved_rows"]
    listed = ", ".join(map(str, rows[:_MAX_ROWS_SHOWN])) + ", ..." * (len(rows) > _MAX_ROWS_SHOWN)
    return f"{len(rows):,} of {result['n']:,} rows" + f": row{'s' * (len(rows) > 1)} {listed}" * bool(rows)


def _profile_table(profile: dict[str, Any]) -> str:
    return aligned([list(map(printable, row)) for row in zip(*profile_columns(profile), strict=True)])


def _cluster_table(result: dict[str, Any]) -> str:
    amounts = {name: result[f"{name}s"] for name in ("size", "load") if result[f"{name}s"]}
    axes = result["columns"][:_MAX_AXES_SHOWN]
    more = ["..."] * (len(axes) < len(result["columns"]))
    fixed = _fixed(result)
    rows = [
        [
            str(label),
            *["fixed" if label < fixed else "free"] * bool(fixed),
            *(f"{values[label]:.10g}" for values in amounts.values()),
            *(f"{x:.7g}" for x in centre[: len(axes)]),
            *more,
        ]
        for label, centre in enumerate(result["centers"])
    ]
    return aligned([["label", *["centre"] * bool(fixed), *amounts, *map(printable, axes), *more], *rows])


def _sweep_table(results: list[dict[str, Any]]) -> str:
    limited = any(result["limits"] or result["loads"] for result in results)
    amounts = [name for name in ("sizes", "loads") if limited and any(result[name] for result in results)]
    out = ["outliers"] * any(map(_may_leave_out, results))
    titles = ["k", "status", "objective", "lower bound", "gap", "nodes", "seconds", *amounts, *out]
    rows = [[*titles, "explained", "silhouette"]]
    for result in results:
        bounds = number(result["objective"]), number(result["lower_bound"]), percent(result["gap"])
        effort = str(result["nodes"]), f"{result['total_seconds']:.2f}"
        spans = [span(result[name]) for name in amounts]
        spans += [str(result["left_out"]) if result["labels"] else "-" for _ in out]
        scores = percent(result["explained"]), figure(result["silhouette"], ".3f")
        rows.append([str(result["k"]), result["status"], *bounds, *effort, *spans, *scores])
    return aligned(rows)


def aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)

"""The paper's three ablation studies, at the root node, with one column an iteration and one thread.

Each run is added to OUT/ablation.csv as it ends, and is not repeated, so the same command resumes.
"""

import argparse
import csv
import itertools
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import mssc_dist
from benchmarks import data, markdown
from mssc_dist import InputError

INSTANCES = ["ch150", "gr202", "pr299", "fl417"]
# Each study varies one option. The others stay as in the paper's first study.
BASE = {"aggregation": "k", "disaggregation": "average", "partition_update": "min-rc"}
STUDIES = {
    "aggregation": ["n", "n/2", "n/4", "k"],
    "disaggregation": ["sparse", "complementary", "average"],
    "partition_update": ["min-rc", "min-inc"],
}
CHARTED = {
    "iterations": "CG iterations",
    "rows_average": "Rows, on average",
    "rows_end": "Rows at the end",
    "q_updates": "Q updates",
    "master_seconds": "Master time (s)",
    "seconds": "Total time (s)",
}
KEY = ["instance", "k", *BASE]
FIELDS = [*KEY, "time_limit", "status", "objective", "lower_bound", "rows_start", *CHARTED, "cpu_seconds"]

Row = dict[str, str]
Table = dict[tuple[str, ...], Row]


def measure(points: np.ndarray, k: int, method: dict[str, str], time_limit: float) -> Row:
    options = {"preset": "paper", "columns_per_iteration": 1, "backend": "local", "threads": 1, **method}
    # Loads the kernels, outside the measurement.
    mssc_dist.solve([[0, 0], [0, 1], [2, 3]], 2, time_limit=0, **options)
    start = time.process_time()
    result = mssc_dist.solve(points, k, node_limit=1, time_limit=time_limit, **options)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    stats = result.stats
    return {
        "time_limit": f"{time_limit:g}",
        "status": "time_limit" if result.status == "time_limit" else "solved",
        "objective": str(result.objective),
        "lower_bound": str(result.lower_bound),
        "iterations": str(stats.cg_iterations),
        "rows_start": str(stats.rows_start),
        "rows_average": f"{stats.rows_average:.1f}",
        "rows_end": str(stats.rows_end),
        "q_updates": str(stats.q_updates),
        "master_seconds": f"{stats.time_by_phase.get('master', 0.0):.2f}",
        "seconds": f"{result.seconds:.2f}",
        "cpu_seconds": f"{time.process_time() - start:.2f}",
    }


def load(path: Path) -> Table:
    if not path.exists():
        return {}
    with path.open(newline="") as file:
        reader = csv.DictReader(file)
        if reader.fieldnames != FIELDS:
            raise InputError(f"{path} was not written by this script; choose another --out")
        return {tuple(row[name] for name in KEY): row for row in reader}


def save(path: Path, table: Table) -> None:
    partial = path.with_suffix(".part")
    with partial.open("w", newline="") as file:
        writer = csv.DictWriter(file, FIELDS)
        writer.writeheader()
        writer.writerows(table.values())
    partial.replace(path)


def chart(path: Path, study: str, table: Table) -> None:
    from matplotlib.figure import Figure

    cases, values = list(dict.fromkeys(key[:2] for key in table)), STUDIES[study]
    figure = Figure(figsize=(min(40, max(11, 4 + 1.5 * len(cases))), 6), layout="constrained")
    width = 0.8 / len(values)
    for axes, (field, title) in zip(figure.subplots(2, 3).flat, CHARTED.items(), strict=True):
        for place, value in enumerate(values):
            for position, case in enumerate(cases):
                if row := table.get((*case, *(BASE | {study: value}).values())):
                    hatch = "///" if row["status"] == "time_limit" else None
                    left = position - 0.4 + place * width
                    axes.bar(left, float(row[field]), width, align="edge", color=f"C{place}", hatch=hatch)
        axes.set_title(title)
        axes.set_xticks(range(len(cases)), [f"{name}\nk={k}" for name, k in cases], fontsize="small")
    swatches = [figure.axes[0].bar(0, 0, color=f"C{place}") for place in range(len(values))]
    title = f"{study.replace('_', ' ').capitalize()} (hatched: stopped by the time limit)"
    figure.legend(swatches, values, title=title, loc="outside upper center", ncols=len(values), frameon=False)
    figure.savefig(path, dpi=100)


def run(options: argparse.Namespace) -> str:
    if not find_spec("matplotlib"):
        raise InputError("the charts need matplotlib: pip install '.[plot]'")
    options.out.mkdir(parents=True, exist_ok=True)
    path, limit = options.out / "ablation.csv", options.time_limit
    table = load(path)
    for name, k, study in itertools.product(options.names or INSTANCES, options.k, options.studies):
        for value in STUDIES[study]:
            method = BASE | {study: value}
            key = (name, str(k), *method.values())
            row = table.get(key)
            if row and (row["status"] == "solved" or float(row["time_limit"]) >= limit):
                continue
            row = measure(data.points(name, k, options.data), k, method, limit)
            table[key] = dict(zip(KEY, key, strict=True)) | row
            save(path, table)
            print(*key, f"{row['status']}: {row['seconds']} s", file=sys.stderr, flush=True)
    for study in options.studies:
        chart(options.out / f"{study}.png", study, table)
    shown = [*KEY, "status", *CHARTED]
    return markdown.table(
        [*KEY, "status", *CHARTED.values()], [map(row.get, shown) for row in table.values()]
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", help=f"instances (default: {' '.join(INSTANCES)})")
    parser.add_argument("--out", type=Path, default=Path("out/ablation"), help="for the CSV and the charts")
    parser.add_argument("-k", nargs="+", type=int, default=[2, 3, 4, 5], help="numbers of clusters")
    parser.add_argument(
        "--studies", nargs="+", choices=STUDIES, default=list(STUDIES), help="options to vary"
    )
    parser.add_argument("--time-limit", type=float, default=45, metavar="SECONDS", help="for each run")

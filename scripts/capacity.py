"""Solve the cases of capacity.csv, and verify each certificate. Prints a table in Markdown.

python scripts/capacity.py SJC1 lin318_070 --seconds 30

Times and their limit are CPU seconds on one thread, so other work on the machine hardly changes them.
"""

import argparse
import csv
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from cases import DEFAULT_DATA

from mssc_dist import solve, verify


def within(seconds):
    """Options of `solve` for one thread and so many CPU seconds from now."""
    stop, end = threading.Event(), time.process_time() + seconds

    def watch(_):
        if time.process_time() > end:
            stop.set()

    return {"backend": "local", "threads": 1, "stop": stop, "progress": watch}


def row(data, case, seconds, gap, path):
    table = np.loadtxt(data / "capacity" / f"{case['instance']}.csv", delimiter=",", skiprows=1)
    points, limits = table[:, :2], {"load": table[:, 2], "max_load": float(case["max_load"])}
    start = time.process_time()
    result = solve(points, int(case["k"]), certificate=path, gap=gap, **within(seconds), **limits)
    spent, listed = time.process_time() - start, float(case["best_objective"])
    found = (
        ["none"] * 2 if result.gap is None else [f"{result.gap:.3%}", f"{result.objective / listed - 1:+.3%}"]
    )
    verified = "yes" if verify(points, path, **limits) else "NO"
    return [
        case["instance"],
        case["n"],
        case["k"],
        f"{float(case['fill']):.0%}",
        *found,
        f"{spent:.1f} s",
        verified,
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--gap", type=float, default=1e-4)
    options = parser.parse_args()
    print("| Case | n | k | Full | Proved gap | Objective, against the listed | Time | Verified |")
    print("|---" * 8 + "|")
    with open(options.data / "capacity.csv") as file, tempfile.TemporaryDirectory() as folder:
        for case in csv.DictReader(file):
            if case["instance"] in (options.names or [case["instance"]]):
                cells = row(options.data, case, options.seconds, options.gap, Path(folder) / "proof")
                print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()

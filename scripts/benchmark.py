"""Solve benchmark cases, check each certificate, and print a table with the speed-up over the paper.

Each case runs in a fresh process. Its time includes the incumbent search, but not loading the kernels.
The exit code is 1 if a certificate fails or a result contradicts the known bracket.

With --against, this checkout races another commit on the cases of scoreboard.csv, or on the families or data
that are named. The exit code is then 1 if a case is lost.
"""

import argparse
import multiprocessing
import statistics
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
import scoreboard
from cases import Case, add_arguments, select

import mssc_dist

# The bracket's values are printed to ten digits.
_DIGITS = 1e-8
_DEFAULT = ["small", "medium", "rl5934"]
_HEADER = "instance n k status objective gap root-gap nodes seconds verify-s MB vs-paper speed-up"
_WIDTHS = (12, 7, 3, 10, 15, 8, 8, 5, 8, 8, 5, 8, 9)


def solve(case: Case, data: Path, options: dict[str, Any]) -> tuple[mssc_dist.Result, mssc_dist.Verdict]:
    points = case.points(data)
    with tempfile.TemporaryDirectory() as folder:
        certificate = Path(folder) / "certificate"
        result = mssc_dist.solve(points, case.k, certificate=certificate, **({"gap": case.gap} | options))
        mssc_dist.solve(points[:9], 2, certificate=Path(folder) / "rehearsal")
        mssc_dist.verify(points[:9], Path(folder) / "rehearsal")
        return result, mssc_dist.verify(points, certificate)


def megabytes() -> float:
    """The memory of all processes below this one, counting shared pages once where the system can."""
    total = 0
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            memory = process.memory_full_info()
            total += getattr(memory, "pss", memory.rss)
    return total / 1e6


def measure(
    case: Case, data: Path, options: dict[str, Any]
) -> tuple[mssc_dist.Result, mssc_dist.Verdict, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        future, peak = pool.submit(solve, case, data, options), 0.0
        while not wait([future], timeout=0.5).done:
            peak = max(peak, megabytes())
        return *future.result(), max(peak, megabytes())


def print_row(*cells: object) -> None:
    print(" ".join(f"{cell!s:>{width}}" for cell, width in zip(cells, _WIDTHS, strict=True)), flush=True)


def run(cases: list[Case], data: Path, options: dict[str, Any]) -> list[str]:
    """Print the table of one set of cases, and return what was wrong."""
    faults, seconds, speedups, checks = [], [], [], []
    print_row(*_HEADER.split())
    for case in cases:
        result, verdict, peak = measure(case, data, options)
        seconds.append(result.seconds)
        checks.append(verdict.seconds)
        versus = speedup = ""
        if case.paper_objective and case.paper_seconds:
            versus = f"{result.objective / case.paper_objective - 1:+.3%}"
            if result.status == "optimal":
                speedups.append(case.paper_seconds / result.seconds)
                speedup = f"{speedups[-1]:,.0f}x"
        print_row(
            *(case.instance, result.n, case.k, result.status, f"{result.objective:.9e}"),
            *(f"{result.gap:.1e}", f"{result.stats.root_gap:.1e}", result.nodes),
            *(f"{result.seconds:.3f}", f"{verdict.seconds:.3f}", f"{peak:.0f}", versus, speedup),
        )
        low, high = case.bracket
        if result.objective < low * (1 - _DIGITS) or result.lower_bound > high * (1 + _DIGITS):
            faults.append(f"{case.instance} k={case.k} contradicts the bracket [{low}, {high}]")
        if not verdict:
            faults.append(f"{case.instance} k={case.k} has a certificate that fails: {verdict.reason}")
    mean = statistics.geometric_mean
    print(f"geometric means: solve {mean(seconds):.3f} s, verify {mean(checks):.3f} s", end="")
    print(
        f", {mean(speedups):,.0f}x the paper's published times on {len(speedups)} solved\n"
        if speedups
        else "\n"
    )
    return faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser, _DEFAULT)
    parser.add_argument("--against", metavar="COMMIT", help="compare with this commit, case by case")
    parser.add_argument("--gap", type=float, help="default: the paper's tolerance, or 1e-3")
    parser.add_argument("--time-limit", type=float, default=120)
    for name in ("node-limit", "threads", "workers", "seed"):
        parser.add_argument(f"--{name}", type=int)
    parser.add_argument("--backend", choices=["auto", "local", "ray"])
    parser.add_argument("--preset", choices=["fast", "paper"])
    options = {name: value for name, value in vars(parser.parse_args()).items() if value is not None}
    data, names = options.pop("data"), options.pop("cases")
    if commit := options.pop("against", None):
        if changed := [name for name, value in options.items() if value != parser.get_default(name)]:
            parser.error(
                f"--against takes its options from scoreboard.csv, so not --{changed[0].replace('_', '-')}"
            )
        other = scoreboard.unpacked(commit, data)
        sys.exit("\n".join(scoreboard.compare(other, [] if names is _DEFAULT else names, data)) or None)
    sets = [[name] for name in names if ":" not in name] + [[name for name in names if ":" in name]]
    faults = [
        fault
        for cases in [select(part, data) for part in sets if part]
        for fault in run(cases, data, options)
    ]
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()

"""Is this checkout slower than another commit on anything?

Both solve each case at the same moment, on one thread each, so the machine's noise falls on both alike.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from benchmarks.cases import Case
from benchmarks.markdown import ROOT, percent, seconds, table
from benchmarks.runs import Runner

# A case is lost below this ratio, if that makes so many seconds, in each of so many tries.
_LOST, _NOTICEABLE, _TRIES = 2 / 3, 0.1, 3
# Gaps within this factor of each other count as reached by both, and none counts for more than the second.
_ALIKE, _MOST = 1.1, 10.0


class Side(NamedTuple):
    """`curve` has the seconds and the gap at each step of a solve."""

    curve: list[tuple[float, float]]
    objective: float
    bound: float

    def time_to(self, gap: float) -> float:
        """All of its time, if it never got there."""
        return next((seconds for seconds, then in self.curve if then <= gap), self.curve[-1][0])


def judge(ours: Side, theirs: Side, wanted: float) -> tuple[float, bool]:
    """How many times as fast we are, and whether that loses the case."""
    mine, other = (max(side.curve[-1][1], wanted) for side in (ours, theirs))
    if mine == other:
        took, takes = theirs.time_to(mine), ours.time_to(mine)
        return took / takes, took < _LOST * takes and takes - took > _NOTICEABLE
    by_gaps = min(max(other / mine, 1 / _MOST), _MOST)
    if 1 / _ALIKE < by_gaps < _ALIKE:
        return by_gaps, False
    if mine < other:
        return max(by_gaps, theirs.curve[-1][0] / ours.time_to(other)), False
    ratio = min(by_gaps, theirs.time_to(mine) / ours.curve[-1][0])
    return ratio, ratio < _LOST


def compare(cases: list[Case], other: Path, runner: Runner) -> str:
    """Race the package in the folder `other`."""
    rows, ratios = [], defaultdict(list)
    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "points.npy"
        solvers = [stack.enter_context(_solver(source)) for source in (ROOT, other)]
        for case in cases:
            points, problem = case.problem(runner.folder)
            np.save(path, points)
            options = {"k": case.k, "gap": case.gap, "time_limit": case.seconds} | problem
            cells, ratio = _race(case, solvers, json.dumps([str(path), options]), runner.faults)
            rows.append((str(case), *cells))
            print(*rows[-1], sep="; ", file=sys.stderr, flush=True)
            if ratio:
                ratios[case.family].append(ratio)
    ratios["all"] = [ratio for family in ratios.values() for ratio in family]
    for family, found in ratios.items():
        if family and found:
            rows.append((f"Geometric mean of {family}", "", "", f"{geometric_mean(found):.2f}"))
    return table(["Case", "This checkout", "The other", "Ratio"], rows)


def _race(
    case: Case, solvers: list[subprocess.Popen[str]], request: str, faults: list[str]
) -> tuple[list[str], float | None]:
    """The cells of the case's row, and its ratio unless a side refuses it."""
    for _ in range(_TRIES):
        ours, theirs = _side_by_side(solvers, request)
        if isinstance(ours, str) or isinstance(theirs, str):
            faults += [f"{case} is refused"] * isinstance(ours, str)
            return [_end(ours), _end(theirs), ""], None
        if max(ours.bound, theirs.bound) > min(ours.objective, theirs.objective) * (1 + 1e-9):
            faults.append(f"{case} has a bound above a clustering's cost")
        ratio, lost = judge(ours, theirs, case.gap)
        if not lost:
            break
    faults += [f"{case} is lost"] * lost
    return [_end(ours), _end(theirs), f"{ratio:.2f}{', lost' * lost}"], ratio


def _end(side: Side | str) -> str:
    if isinstance(side, str):
        return f"refused: {side}"
    took, gap = side.curve[-1]
    return f"{percent(gap)} after {seconds(took)}"


def _solver(source: Path) -> subprocess.Popen[str]:
    settings = {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command, pipe = [sys.executable, "-P", Path(__file__).with_name("solver.py")], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=os.environ | settings)


def _side_by_side(solvers: list[subprocess.Popen[str]], request: str) -> list[Side | str]:
    """Each solver's run, or why it refused."""
    for solver in solvers:
        print(request, file=solver.stdin, flush=True)
    lines = [solver.stdout.readline() if solver.stdout else "" for solver in solvers]
    if not all(lines):
        raise SystemExit("A solver has ended early.")
    return [answer if isinstance(answer, str) else Side(*answer) for answer in map(json.loads, lines)]

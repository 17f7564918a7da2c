"""What a user waits for on one machine: whole commands, from a cold start and as jobs.

Each version of the package gets its own cluster on loopback, in turn.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import data
from benchmarks.markdown import seconds, table

_PATIENCE = 600


class Wait(NamedTuple):
    """The wall time of a command, and whether it proved all its cases within their limits."""

    wall: float
    proved: bool

    def __str__(self) -> str:
        return seconds(self.wall) + ", with no proof" * (not self.proved)


Times = Iterator[tuple[str, Wait]]


class Version:
    """A copy of the package, with its own state. `folder` has the data."""

    def __init__(self, source: Path, home: Path, folder: Path) -> None:
        self.home, self.folder = home, folder.resolve()
        self.env = os.environ | {"PYTHONPATH": str(source), "XDG_STATE_HOME": str(home)}
        for name in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS"):
            self.env.pop(name, None)

    def mssc(self, *arguments: object) -> str:
        command = [sys.executable, "-m", "mssc_dist", *map(str, arguments)]
        done = subprocess.run(
            command, env=self.env, cwd=self.home, capture_output=True, text=True, timeout=_PATIENCE
        )
        if done.returncode:
            raise SystemExit(f"mssc {arguments[0]} failed: {done.stderr[-500:]}")
        return done.stdout

    def timed(self, *arguments: object) -> Wait:
        began = time.perf_counter()
        answer: dict[str, Any] = json.loads(self.mssc(*arguments, "--time-limit", 60, "--json"))
        proved = all(case["status"] == "optimal" for case in answer.get("cases", [answer]))
        return Wait(time.perf_counter() - began, proved)

    def case(self, name: str, k: int, gap: float) -> list[object]:
        return [data.tsplib(name, self.folder), "-k", k, "--gap", gap]

    @contextmanager
    def cluster(self, *, settled: bool) -> Iterator[None]:
        """A settled one has ended what `cluster up` does in the background."""
        self.mssc("cluster", "up", "--port", 0)
        try:
            if settled:
                if "warm" in self.mssc("--help"):
                    self.mssc("warm", "--address", "auto")
                time.sleep(3)
            yield
        finally:
            self.mssc("cluster", "down", "--force")

    @contextmanager
    def cold(self) -> Iterator[None]:
        """With no compiled kernels."""
        before, self.env = self.env, self.env | {"NUMBA_CACHE_DIR": str(self.home / "kernels")}
        try:
            yield
        finally:
            self.env = before
            shutil.rmtree(self.home / "kernels", ignore_errors=True)


def first(version: Version) -> Times:
    solve = ["solve", *version.case("pr299", 8, 1e-4), "--backend", "local"]
    with version.cold():
        yield "The first `mssc solve` after installing, on pr299", version.timed(*solve)
        yield "The same command again", version.timed(*solve)
    with version.cold(), version.cluster(settled=False):
        job = ["submit", *version.case("fl3795", 40, 1e-3), "--wait"]
        yield "The first job after installing, on fl3795", version.timed(*job)


def jobs(version: Version) -> Times:
    short, long = version.case("fl3795", 40, 1e-3), version.case("rl5934", 100, 1e-4)

    def median(*command: object) -> Wait:
        """Of three, after one that loads the kernels."""
        return sorted([version.timed(*command) for _ in range(4)][1:])[1]

    yield "fl3795 with k = 40, by `mssc solve`", median("solve", *short)
    with version.cluster(settled=True):
        yield "fl3795 with k = 40, as a job", median("submit", *short, "--wait")
        yield "rl5934 with k = 100 to 0.01%, as a job", version.timed("submit", *long, "--wait")


def batches(version: Version) -> Times:
    if "--cases" not in version.mssc("solve", "--help"):
        return
    rng, small = np.random.default_rng(0), [version.home / f"small{number}.npy" for number in range(50)]
    for path in small:
        np.save(path, rng.random((rng.integers(50, 300), 2)))
    files = [data.tsplib(name, version.folder) for name in ("gr666", "pr1002", "u1060", "pr2392")]
    sets = {"8 TSPLIB cases": [*files, "-k", "10,50"], "200 small cases": [*small, "-k", "2,3,5,8"]}
    for what, cases in sets.items():
        yield f"A batch of {what}, in one process", version.timed("solve", *cases, "--backend", "local")
    with version.cluster(settled=True):
        for what, cases in sets.items():
            yield f"A batch of {what}, as a job", version.timed("submit", *cases, "--wait")


TRIALS = {trial.__name__: trial for trial in (first, jobs, batches)}


def measure(names: list[str], sources: dict[str, Path], folder: Path) -> str:
    """A column for each source, under its key."""
    if unknown := set(names) - set(TRIALS):
        raise SystemExit(f"{unknown.pop()!r} is not one of {', '.join(TRIALS)}.")
    times: dict[str, dict[str, str]] = {}
    for name in names or TRIALS:
        for title, source in sources.items():
            with tempfile.TemporaryDirectory() as home:
                for what, wait in TRIALS[name](Version(source, Path(home), folder)):
                    times.setdefault(what, {})[title] = str(wait)
                    print(f"{what}: {title} {wait}", file=sys.stderr, flush=True)
    rows = [(what, *(found.get(title, "") for title in sources)) for what, found in times.items()]
    return table(["Command", *sources], rows)

"""The service's times on one machine, for this checkout and for another commit in turn.

Each gets its own cluster on loopback. A time is that of the whole command, as a user waits for it.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
EIGHT = ["gr666", "pr1002", "u1060", "pr2392"]


class Version:
    """A copy of the package, with its own state and, where a trial asks for that, no compiled kernels."""

    def __init__(self, name: str, source: Path, home: Path) -> None:
        self.name, self.home = name, home / name
        self.home.mkdir()
        self.env = os.environ | {"PYTHONPATH": str(source), "XDG_STATE_HOME": str(self.home)}
        self.env.pop("RAY_ADDRESS", None)

    def mssc(self, *arguments: object) -> tuple[float, Any]:
        began, command = time.perf_counter(), [sys.executable, "-m", "mssc_dist", *map(str, arguments)]
        done = subprocess.run(
            command, env=self.env, cwd=self.home, capture_output=True, text=True, timeout=900
        )
        if done.returncode:
            sys.exit(f"{self.name}: mssc {arguments[0]} failed: {done.stderr[-500:]}")
        return time.perf_counter() - began, json.loads(done.stdout) if "--json" in arguments else done.stdout

    def has(self, word: str, *command: str) -> bool:
        return word in self.mssc(*command, "--help")[1]

    @contextmanager
    def cluster(self) -> Iterator[None]:
        self.mssc("cluster", "up", "--port", 0)
        try:
            yield
        finally:
            self.mssc("cluster", "down", "--force")

    @contextmanager
    def cold(self) -> Iterator[None]:
        before, self.env = self.env, self.env | {"NUMBA_CACHE_DIR": str(self.home / "kernels")}
        try:
            yield
        finally:
            self.env = before
            shutil.rmtree(self.home / "kernels", ignore_errors=True)

    def row(self, what: str, wall: float, *results: dict[str, Any]) -> None:
        statuses = "/".join(sorted({result["status"] for result in results}))
        seconds = sum(result["seconds"] for result in results)
        print(f"| {what} | {self.name} | {wall:.1f} | {seconds:.2f} | {statuses} |", flush=True)


def first(version: Version, data: Path) -> None:
    """With no compiled kernels."""
    for file, k in (("tsplib/pr299.tsp", 8), ("dimensions/wine.txt.gz", 3)):
        if (data / file).exists():
            with version.cold():
                version.row(f"first solve of {file}", *version.mssc("solve", data / file, "-k", k, "--json"))
    with version.cold(), version.cluster():
        version.row("first job, fl3795", *version.mssc("submit", *_short(data), "--wait"))


def jobs(version: Version, data: Path) -> None:
    """The median of five short jobs, after one that loads the kernels, and one long job."""
    version.mssc("solve", *_short(data))
    version.row("fl3795 as a command", *version.mssc("solve", *_short(data)))
    with version.cluster():
        _settle(version)
        runs = [version.mssc("submit", *_short(data), "--wait") for _ in range(6)][1:]
        seconds = statistics.median(result["seconds"] for _, result in runs)
        version.row(
            "fl3795 as a job", statistics.median(wall for wall, _ in runs), runs[0][1] | {"seconds": seconds}
        )
        long = [data / "tsplib" / "pcb3038.tsp", "-k", 100, "--json", "--wait"]
        version.row("pcb3038 as a job", *version.mssc("submit", *long))


def batches(version: Version, data: Path) -> None:
    if not version.has("--cases", "solve"):
        return
    rng, small = np.random.default_rng(0), [version.home / f"small{number}.npy" for number in range(50)]
    for path in small:
        np.save(path, rng.random((rng.integers(50, 300), 2)))
    sets = {
        "8 cases": [*(data / "tsplib" / f"{name}.tsp" for name in EIGHT), "-k", "10,50", "--json"],
        "200 cases": [*small, "-k", "2,3,5,8", "--json"],
    }
    for what, cases in sets.items():
        wall, answer = version.mssc("solve", *cases, "--backend", "local")
        version.row(f"{what} in one process", wall, *answer["cases"])
    with version.cluster():
        _settle(version)
        for what, cases in sets.items():
            wall, answer = version.mssc("submit", *cases, "--wait")
            version.row(f"{what} as a job", wall, *answer["cases"])


def _short(data: Path) -> list[object]:
    return [data / "tsplib" / "fl3795.tsp", "-k", 40, "--gap", 0.001, "--time-limit", 25, "--json"]


def _settle(version: Version) -> None:
    """Let what `cluster up` does in the background end."""
    if version.has("warm"):
        version.mssc("warm", "--address", "auto")
    time.sleep(3)


def main() -> None:
    trials = {trial.__name__: trial for trial in (first, jobs, batches)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="+", choices=list(trials))
    parser.add_argument("--data", type=Path, required=True, help="the folder that get_tsplib.py has filled")
    parser.add_argument("--against", metavar="COMMIT")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as home:
        versions = [Version("this", ROOT, Path(home))]
        if given.against:
            source = Path.home() / ".cache" / "mssc-service" / given.against
            source.mkdir(parents=True, exist_ok=True)
            files = subprocess.check_output(["git", "archive", given.against, "mssc_dist"], cwd=ROOT)
            subprocess.run(["tar", "x", "-C", source], input=files, check=True)
            subprocess.run([sys.executable, "-m", "compileall", "-q", source], check=True)
            versions.append(Version(given.against, source, Path(home)))
        print("| Trial | Version | Wall time, s | Solving, s | Status |\n|---|---|---|---|---|")
        for name in given.trials:
            for version in versions:
                trials[name](version, given.data.resolve())


if __name__ == "__main__":
    main()

"""Solve a case, verify its certificate, and keep the figures."""

import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

import mssc_dist
from benchmarks.cases import PUBLISHED, Case

# Published objectives have six digits.
_DIGITS = 1e-5


@dataclass(frozen=True)
class Run:
    """`history` ends with the result's own bounds. `kmeans` has the rival's objective and seconds."""

    case: Case
    shape: tuple[int, ...]
    proved: bool
    history: list[mssc_dist.Progress]
    verifying: float
    megabytes: int
    kmeans: tuple[float, float] | None

    @property
    def end(self) -> mssc_dist.Progress:
        return self.history[-1]

    def objective(self, after: float = float("inf")) -> float:
        known = [now.objective for now in self.history if now.seconds <= after and now.objective is not None]
        return min(known, default=float("inf"))

    def gap(self, after: float = float("inf")) -> float:
        return min(
            (now.gap for now in self.history if now.seconds <= after and now.gap is not None), default=1
        )


@dataclass
class Runner:
    """`options` go to every solve. `faults` collects what was wrong."""

    folder: Path
    options: dict[str, Any] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)

    def run(self, case: Case, *, kmeans: bool = False, **options: Any) -> Run:
        points, problem = case.problem(self.folder)
        options = {"gap": case.gap, "time_limit": case.seconds, "backend": "local"} | self.options | options
        with tempfile.TemporaryDirectory() as scratch, _peak_memory() as peak:
            proof = Path(scratch) / "proof.zip"
            result = mssc_dist.solve(points, case.k, certificate=proof, **problem, **options)
            if result.status == "interrupted" and not result.stats.abandoned_nodes:
                raise KeyboardInterrupt
            verdict = mssc_dist.verify(points, proof, k=case.k, time_limit=60 + 10 * case.seconds, **problem)
        print(f"{case}: {result}; {verdict.seconds:.2f} s to verify", file=sys.stderr, flush=True)
        if not verdict:
            self.faults.append(f"{case} has a certificate that fails: {verdict.reason}")
        published = None if case.rule else PUBLISHED.get((case.name, case.k))
        if published and result.lower_bound > published.objective * (1 + _DIGITS):
            self.faults.append(f"{case} has a bound above the published objective")
        end = mssc_dist.Progress(result.seconds, result.objective, result.lower_bound, result.nodes, 0)
        history, rival = [*result.history, end], _kmeans(points, case.k) if kmeans else None
        return Run(case, points.shape, result.status == "optimal", history, verdict.seconds, peak[0], rival)


def _kmeans(points: Any, k: int) -> tuple[float, float]:
    from sklearn.cluster import KMeans

    start = time.perf_counter()
    return KMeans(k, n_init=10, random_state=0).fit(points).inertia_, time.perf_counter() - start


@contextmanager
def _peak_memory() -> Iterator[list[int]]:
    """A list whose one entry is the most megabytes that this process has held, sampled ten times a second."""
    process, done, peak = psutil.Process(), threading.Event(), [0]

    def sample() -> None:
        peak[0] = max(peak[0], process.memory_info().rss // 10**6)

    def watch() -> None:
        while not done.wait(0.1):
            sample()

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()
        sample()

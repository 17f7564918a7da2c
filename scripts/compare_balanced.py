"""How soon balanced solves reach the objectives in sizes.csv, and those of k-means-constrained.

Times are CPU seconds on one thread, after compiling. k-means-constrained runs with its defaults, in the
Python given by --rival, so that it can have an environment of its own.
"""

import argparse
import csv
import io
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
from cases import DEFAULT_DATA

import mssc_dist

RIVAL = """
import io, sys, time
import numpy as np
from k_means_constrained import KMeansConstrained

points, k = np.load(io.BytesIO(sys.stdin.buffer.read())), int(sys.argv[1])
model = KMeansConstrained(k, size_min=len(points) // k, size_max=-(-len(points) // k), random_state=0)
start = time.process_time()
labels = model.fit_predict(points)
seconds = time.process_time() - start
print(sum(((points[labels == c] - points[labels == c].mean(axis=0)) ** 2).sum() for c in range(k)), seconds)
"""


def rival(python: str, points: np.ndarray, k: int) -> tuple[float, float]:
    """Its objective and its time."""
    sent = io.BytesIO()
    np.save(sent, points)
    done = subprocess.run(
        [python, "-c", RIVAL, str(k)], input=sent.getvalue(), stdout=subprocess.PIPE, check=True
    )
    objective, seconds = map(float, done.stdout.split())
    return objective, seconds


def race(points: np.ndarray, k: int, target: float, time_limit: float) -> str:
    """Solve until the objective is at most `target`."""
    options = {"balanced": True, "backend": "local", "threads": 1}
    mssc_dist.solve(points, k, time_limit=0, **options)
    stop, reached, start = threading.Event(), [], time.process_time()

    def watch(now: mssc_dist.Progress) -> None:
        if now.objective is not None and now.objective <= target:
            reached.append(time.process_time() - start)
            stop.set()

    result = mssc_dist.solve(points, k, time_limit=time_limit, progress=watch, stop=stop, **options)
    return f"reached in {reached[0]:.3f} s" if reached else f"missed by {result.objective / target - 1:.3%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""], help="parts of file names (default: all rows)")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds sizes.csv and its files")
    parser.add_argument("--rival", metavar="PYTHON", help="a Python that has k-means-constrained")
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    for row in csv.DictReader((arguments.data / "sizes.csv").read_text("utf-8").splitlines()):
        if not any(name in row["file"] for name in arguments.names):
            continue
        points, k = mssc_dist.read_dataset(arguments.data / row["file"]).points, int(row["k"])
        listed = race(points, k, float(row["objective"]) * 1.0001, arguments.time_limit)
        line = f"{Path(row['file']).name.split('.')[0]:>18} k={k:<3} listed + 0.01%: {listed}"
        if arguments.rival and row["file"].startswith("tsplib"):
            objective, seconds = rival(arguments.rival, points, k)
            ours = race(points, k, objective * (1 + 1e-12), arguments.time_limit)
            line += f"; k-means-constrained's {objective:.7e} of {seconds:.2f} s: {ours}"
        print(line, flush=True)


if __name__ == "__main__":
    main()

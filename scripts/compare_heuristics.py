"""Compare our objective with scikit-learn's KMeans and with bkmeans, restarted for the same wall time.

A rival's last run may overrun the time, and still counts.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from bkmeans import BKMeans
from cases import add_arguments, select
from sklearn.cluster import KMeans

import mssc_dist

RIVALS: dict[str, Callable[[int, int], Any]] = {
    "KMeans": lambda k, seed: KMeans(k, n_init=1, random_state=seed),
    "bkmeans": lambda k, seed: BKMeans(n_clusters=k, random_state=seed),
}


def restarted(
    make: Callable[[int, int], Any], points: np.ndarray, k: int, seconds: float
) -> tuple[float, int]:
    """The best objective, and the number of runs."""
    end, objectives = time.monotonic() + seconds, []
    while not objectives or time.monotonic() < end:
        objectives.append(make(k, len(objectives)).fit(points).inertia_)
    return min(objectives), len(objectives)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser, ["large"])
    parser.add_argument("--time-limit", type=float, default=5)
    arguments = parser.parse_args()
    for make in RIVALS.values():
        restarted(make, np.random.default_rng(0).random((100, 2)), 8, 0)
    losses = 0
    for case in select(arguments.cases, arguments.data):
        points = case.points(arguments.data)
        ours = mssc_dist.solve(points, case.k, gap=case.gap, time_limit=arguments.time_limit, backend="local")
        line = f"{case.instance:>8} k={case.k:<4} {ours.seconds:6.2f} s  ours {ours.objective:.7e}"
        for name, make in RIVALS.items():
            objective, runs = restarted(make, points, case.k, ours.seconds)
            losses += objective < ours.objective * (1 - 1e-9)
            line += f"  {name} {objective / ours.objective - 1:+.3%} ({runs} runs)"
        print(line, flush=True)
    print(f"A rival was better {losses} time(s).")


if __name__ == "__main__":
    main()

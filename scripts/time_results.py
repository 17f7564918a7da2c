"""Time the profiles and the report of a large table. Labels are those of the nearest of k random rows."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from mssc_dist import Dataset, Result
from mssc_dist.profiles.distances import nearest_other, squares_to
from mssc_dist.profiles.profile import Profile
from mssc_dist.report import write_report
from mssc_dist.result import Stats
from mssc_dist.support.earth import to_kilometres

CASES = [("places", 10), ("places", 100), ("places", 1000), (2, 100), (20, 10), (20, 100)]


def clustered(n: int, columns: int | str, k: int) -> tuple[Dataset, Result]:
    rng = np.random.default_rng(0)
    ids, weights = tuple(f"customer {i}" for i in range(n)), rng.random(n)
    if isinstance(columns, int):
        dataset = Dataset(rng.normal(size=(n, columns)), weights, ids=ids)
    else:
        points = to_kilometres(rng.uniform((36, -9), (60, 30), (n, 2)))
        dataset = Dataset(points, weights, ids=ids, columns=("lat", "lon"), reading={"latlon": [1, 2]})
    centres = dataset.points[:k].copy()
    labels = nearest_other(dataset.points, centres, np.full(n, -1))
    objective = float(weights @ squares_to(dataset.points, centres, labels))
    return dataset, Result("time_limit", objective, 0.0, 1.0, n, k, labels, centres, 0, 0.0, Stats())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a busy machine")
    arguments = parser.parse_args()
    now = time.process_time if arguments.cpu else time.perf_counter
    print("| Columns | k | Clusters, s | With rows, s | Report, s | Report, MB |\n|---|---|---|---|---|---|")
    for columns, k in CASES:
        dataset, result = clustered(arguments.rows, columns, k)
        profile, start = Profile(dataset, result), now()
        profile.to_dict()
        by_cluster = now() - start
        assert profile.rows
        by_row = now() - start
        with tempfile.TemporaryDirectory() as folder:
            start = now()
            write_report(path := Path(folder, "report.html"), dataset, result)
            report = f"{now() - start:.1f} | {path.stat().st_size / 1e6:.1f}"
        print(f"| {columns} | {k} | {by_cluster:.2f} | {by_row:.2f} | {report} |", flush=True)


if __name__ == "__main__":
    main()

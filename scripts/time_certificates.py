"""Solve the paper's cases with a certificate, verify each, and compare the times.

python scripts/time_certificates.py DATA [--only rl5934:100] [--time-limit SECONDS]

DATA holds paper_results.csv and tsplib/. Without --only, every case but rl5934 runs.
"""

import argparse
import csv
import statistics
import sys
import tempfile
import time
from pathlib import Path

from mssc_dist import solve, verify
from mssc_dist.io.reader import read_dataset


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", metavar="INSTANCE:K")
    parser.add_argument("--time-limit", type=float, default=120)
    arguments = parser.parse_args()
    with open(arguments.data / "paper_results.csv") as file:
        cases = {f"{row['instance']}:{row['k']}": row for row in csv.DictReader(file)}
    if arguments.only and arguments.only not in cases:
        parser.error(f"{arguments.only} is not in paper_results.csv")
    names = [arguments.only] if arguments.only else [name for name in cases if "rl5934" not in name]

    solving, checking, rejected = [], [], 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "certificate.zip"
        # The first run loads the kernels, and is not counted.
        for counted, name in [(False, next(iter(cases))), *((True, name) for name in names)]:
            case = cases[name]
            points = read_dataset(arguments.data / "tsplib" / f"{case['instance']}.tsp")
            options = {"gap": float(case["gap"]), "time_limit": arguments.time_limit, "backend": "local"}
            result = solve(points, int(case["k"]), certificate=path, **options)
            start = time.perf_counter()
            verdict = verify(points, path)
            seconds = time.perf_counter() - start
            if counted:
                solving.append(result.seconds)
                checking.append(seconds)
                rejected += not verdict
                print(
                    f"{name:12} {result.status:10} objective {verdict.objective} "
                    f"(paper {case['paper_objective']})  gap {result.gap:.4%}  leaves {verdict.leaves}  "
                    f"solve {result.seconds:.3f} s  verify {seconds:.3f} s  {verdict.reason or 'verified'}",
                    flush=True,
                )
    solved, checked = map(statistics.geometric_mean, (solving, checking))
    print(f"{len(names) - rejected} of {len(names)} verified")
    print(f"geometric means: solve {solved:.3f} s, verify {checked:.3f} s, ratio {checked / solved:.3f}")
    return 1 if rejected else 0


if __name__ == "__main__":
    sys.exit(main())

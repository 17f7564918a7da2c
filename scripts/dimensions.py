"""What is practical by n, d and k: Gaussian blobs at two separations, and noise with no clusters at all."""

import argparse
import time

import numpy as np

import mssc_dist

CASES = [
    (200, 3, 10),
    (5000, 3, 10),
    (1000, 5, 10),
    (200, 10, 40),
    (200, 10, 5),
    (1000, 10, 10),
    (1000, 100, 10),
]
# The typical distance between two centres, in standard deviations along one axis.
SEPARATIONS = {"apart": 20.0, "overlapping": 6.0, "noise": 0.0}


def blobs(n: int, d: int, k: int, separation: float) -> np.ndarray:
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, d)) + rng.normal(0, separation / np.sqrt(2 * d), (k, d))[np.arange(n) % k]


def cell(points: np.ndarray, k: int, **options: object) -> str:
    """CPU seconds on one thread to a proof, or else the gap that is left."""
    options |= {"backend": "local", "threads": 1}
    # Loads the kernels, outside the measurement.
    mssc_dist.solve(points[:200], min(k, 2), **(options | {"time_limit": 0}))
    start = time.process_time()
    result = mssc_dist.solve(points, k, **options)
    return f"{time.process_time() - start:.1f} s" if result.status == "optimal" else f"gap {result.gap:.2%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs=3, type=int, action="append", metavar=("N", "D", "K"))
    parser.add_argument("--pricing", choices=["auto", "boxes", "points"], default="auto")
    parser.add_argument("--time-limit", type=float, default=10, metavar="SECONDS")
    options = vars(parser.parse_args())
    print("| n | d | k |", " | ".join(SEPARATIONS), "|")
    for n, d, k in options.pop("case") or CASES:
        cells = [cell(blobs(n, d, k, separation), k, **options) for separation in SEPARATIONS.values()]
        print(f"| {n:,} | {d} | {k} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()

"""The driver's memory during a long solve on two actors, beside the size of what it must keep."""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np
import psutil

from mssc_dist import Progress, read, solve

MIB = 1 << 20
ROWS = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="points to cluster; a 20 x 20 grid unless given")
    parser.add_argument("-k", type=int, default=37)
    parser.add_argument("--seconds", type=float, default=600)
    given = parser.parse_args()
    points = read(given.file) if given.file else np.array([*itertools.product(range(20), repeat=2)])
    driver, due = psutil.Process(), given.seconds / ROWS

    with tempfile.TemporaryDirectory() as folder:

        def sample(now: Progress) -> None:
            nonlocal due
            if now.seconds >= due:
                due += given.seconds / ROWS
                # A checkpoint holds the tree, its duals and the warm starts: all that should grow.
                saved = sum(path.stat().st_size for path in Path(folder).glob("*.zip"))
                sizes = f"{driver.memory_info().rss / MIB:.1f} | {saved / MIB:.1f}"
                print(f"| {now.seconds:.0f} | {now.nodes} | {now.open_nodes} | {sizes} |", flush=True)

        print("| Seconds | Nodes | Open | Resident MiB | Checkpoint MiB |\n|---|---|---|---|---|")
        options = {"gap": 0, "backend": "ray", "workers": 2, "threads": 1, "time_limit": given.seconds}
        print(solve(points, given.k, checkpoint=folder, progress=sample, **options))


if __name__ == "__main__":
    main()

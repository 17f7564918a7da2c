"""The root of a table on one raylet of one CPU, and then on two. Run it on an idle machine.

The first solve ends with its root, or after --seconds. Each is timed until it has proved the first one's gap.
"""

import argparse
import os
import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np

from mssc_dist import Progress, Result, Settings, read, solve
from mssc_dist.runtime.connection import connect
from mssc_dist.support.arrays import Floats

# The tests' cluster, which keeps to loopback.
sys.path.append(str(Path(__file__).parents[1] / "tests"))
from ray_support import eventually, two_raylets

# Slices of other sizes end on slightly other bounds.
SAME_GAP = 1.02


def timed(points: Floats, raylets: int, goal: float | None, **options: Any) -> tuple[Result, float]:
    """The result, and when its gap reached the `goal`, or without one its last value."""
    gaps, stop = list[tuple[float, float]](), threading.Event()

    def watch(now: Progress) -> None:
        if now.gap is not None:
            gaps.append((now.seconds, now.gap))
            if goal is not None and now.gap <= SAME_GAP * goal:
                stop.set()

    with connect(Settings(address=options["address"])) as connection:
        eventually(lambda: connection.cpus() == raylets)
        result = solve(points, workers=1, progress=watch, stop=stop, **options)
    gaps.append((result.seconds, result.gap))
    reached = [seconds for seconds, gap in gaps if gap <= SAME_GAP * (result.gap if goal is None else goal)]
    if not reached or result.gap > 0.99:
        raise SystemExit(f"{raylets} raylet(s) got no further than this: {result}")
    return result, reached[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", nargs="?", help="points to cluster; normal points unless given")
    parser.add_argument("--shape", type=int, nargs=2, default=(4000, 5), help="of the normal points")
    parser.add_argument("-k", type=int, default=8)
    parser.add_argument("--pricing", default="corners")
    parser.add_argument("--gap", type=float, default=1e-4)
    parser.add_argument("--seconds", type=float, default=70, help="time limit of each solve")
    given = parser.parse_args()
    points = read(given.file) if given.file else np.random.default_rng(0).normal(size=given.shape)
    options = {"k": given.k, "pricing": given.pricing, "gap": given.gap, "node_limit": 1}
    # A first solve compiles the kernels.
    solve(points, backend="local", time_limit=min(3, given.seconds / 20), **options)

    runs = list[tuple[Result, float]]()
    print("| Raylets | Gap | Seconds | Time in pricing | Against one |\n" + "|---" * 5 + "|")
    with two_raylets(second_waits=True) as cluster:
        os.environ.update(cluster.env)
        options |= {"address": cluster.address, "time_limit": given.seconds}
        for raylets in (1, 2):
            runs.append(timed(points, raylets, runs[0][0].gap if runs else None, **options))
            result, seconds = runs[-1]
            phases = result.stats.time_by_phase
            share = f"{phases.get('pricing', 0.0) / sum(phases.values()):.0%}" if phases else "unknown"
            cells = raylets, f"{result.gap:.4%}", f"{seconds:.1f}", share, f"{runs[0][1] / seconds:.2f}x"
            print("|", " | ".join(map(str, cells)), "|", flush=True)
            cluster.grow()


if __name__ == "__main__":
    main()

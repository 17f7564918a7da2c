"""Time the exact searches side by side on one thread, on the duals of a root's ascent.

python scripts/compare_pricing.py ISLR.Wage mlmRev.Exam      (cases of the table `everyday`)

Each search rules out any gain that would cost `--slack` more of the objective than the best centre does.
"""

import argparse
import threading
from pathlib import Path

import numpy as np
from cases import DEFAULT_DATA
from tables import everyday

from mssc_dist.model.channel import Channel
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem
from mssc_dist.model.task import Task
from mssc_dist.node.solver import NodeSolver
from mssc_dist.pricing.choice import PRICERS
from mssc_dist.pricing.pricer import Aim, Prices
from mssc_dist.settings import Settings
from mssc_dist.support import clock
from mssc_dist.support.blas import serial_blas
from mssc_dist.support.team import Team


def seconds(method: str, frame: Frame, prices: Prices, aim: Aim, limit: float) -> float:
    halt = np.zeros(1, np.int64)
    timer, start = threading.Timer(limit, halt.fill, [1]), clock.now()
    timer.start()
    with serial_blas():
        list(PRICERS[method](frame.instance, Team(1), halt).sweep(prices, aim))
    timer.cancel()
    return clock.now() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    parser.add_argument("--slack", type=float, default=0.01)
    parser.add_argument(
        "--time-limit", type=float, default=8, help="a search that is stopped counts as this long"
    )
    arguments, ratios = parser.parse_args(), []
    for row in everyday(arguments.data, arguments.cases):
        frame = Frame.of(Problem.checked(row.points, row.k))
        outcome = NodeSolver(frame.instance, Settings(pricing="corners", gap=0.01), 2).solve(
            Task(0), Channel()
        )
        prices, slack = Prices(outcome.proof.duals), arguments.slack * outcome.clustering.cost / row.k
        exact = PRICERS["corners"](frame.instance, Team(2), Channel().halt).sweep(
            prices, Aim(0.0, np.inf, slack / 100)
        )
        aim = Aim(min(priced.ceiling for priced in exact) + slack, np.inf, slack / 2)
        times = {
            method: seconds(method, frame, prices, aim, arguments.time_limit)
            for method in ("corners", "boxes", "cylinders")
        }
        ratios.append(min(times["boxes"], times["cylinders"]) / times["corners"])
        print(
            row.name,
            *(f"{method} {time:.3f} s," for method, time in times.items()),
            f"{ratios[-1]:.1f}x",
            flush=True,
        )
    print(f"Corners are {np.exp(np.log(ratios).mean()):.1f} times faster, in geometric mean.")


if __name__ == "__main__":
    main()

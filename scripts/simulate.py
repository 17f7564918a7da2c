"""A simulation of many one-thread workers: the real driver and real nodes, on a clock of its own.

Each node is solved here, and counts as ending its CPU time after it began. Workers start at once, messages
take no time, and a node hears of no incumbent that is found while it runs.
"""

import argparse
import heapq
import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing

from mssc_dist.search.clerk import Clerk, slack

from mssc_dist import Settings, read, solve
from mssc_dist.model.channel import Channel
from mssc_dist.model.frame import Frame
from mssc_dist.model.instance import Instance
from mssc_dist.model.problem import Problem
from mssc_dist.model.task import Clustering
from mssc_dist.node.solver import NodeSolver
from mssc_dist.search.driver import Driver
from mssc_dist.search.executor import Event, Finished
from mssc_dist.search.frontier import WARM_START_BUDGET
from mssc_dist.search.leases import Lease
from mssc_dist.search.state import State
from mssc_dist.search.tickets import Report
from mssc_dist.search.tree import Tree
from mssc_dist.support.team import available_cores


class Simulated:
    """`spans` holds when each node began and ended, and the bound that it inherited."""

    lease_seconds, warm_bytes = 0.0, WARM_START_BUDGET

    def __init__(self, instance: Instance, settings: Settings, workers: int) -> None:
        self.capacity, self.clock, self.spans = workers, 0.0, list[tuple[float, float, float]]()
        self._idle = [NodeSolver(instance, settings, 1) for _ in range(workers)]
        self._clerk = Clerk(instance, settings.tolerance)
        self._cores = ThreadPoolExecutor(available_cores())
        self._started: list[tuple[Lease, NodeSolver, Future[tuple[Report, float]]]] = []
        self._running: list[tuple[float, int, Finished, NodeSolver]] = []
        self._incumbent: Clustering | None = None

    def vacancies(self, waiting: int) -> int:
        return len(self._idle)

    def submit(self, lease: Lease) -> None:
        solver, channel = self._idle.pop(), Channel(self._incumbent)

        def timed() -> tuple[Report, float]:
            began = time.thread_time()
            outcome = solver.solve(lease.tickets[0].task(), channel)
            return self._clerk.report(outcome, channel.incumbent, False), time.thread_time() - began

        self._started.append((lease, solver, self._cores.submit(timed)))

    def share(self, incumbent: Clustering) -> None:
        self._incumbent = incumbent

    def wait(self, timeout: float) -> list[Event]:
        for lease, solver, answer in self._started:
            (report, seconds), (task,) = answer.result(), lease.tickets
            self.spans.append((self.clock, self.clock + seconds, task.bound))
            heapq.heappush(
                self._running, (self.clock + seconds, task.id, Finished(lease, [report], "simulated"), solver)
            )
        self._started.clear()
        self.clock, _, event, solver = heapq.heappop(self._running)
        self._idle.append(solver)
        return [event]

    def stop(self) -> None: ...

    def close(self) -> None:
        self._cores.shutdown()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", help="points to cluster")
    parser.add_argument("-k", type=int, required=True)
    parser.add_argument("--workers", type=int, default=64)
    parser.add_argument("--nodes", type=int, default=130, help="how many nodes to start")
    given = parser.parse_args()
    problem, settings = Problem.checked(read(given.file), given.k), Settings(node_limit=given.nodes)
    # A first search compiles the kernels.
    solve(problem.points, problem.k, node_limit=3, backend="local", threads=1)
    instance, state = Frame.of(problem).instance, State(Tree())
    with closing(Simulated(instance, settings, given.workers)) as workers:
        driver = Driver(state, workers, settings, instance.ceiling(), slack(instance, settings.tolerance))
        driver.run(math.inf, lambda: False, lambda: None)
    assert state.incumbent

    (_, root, _), *nodes = workers.spans
    print(f"Simulation of {given.workers} workers. The root ends after {root:.1f} s.")
    # Once the last node has begun, workers idle only because of the limit on nodes.
    last = max((began for began, _, _ in nodes), default=root)
    if last > root:
        useful = sum(min(end, last) - began for began, end, bound in nodes if bound < driver.cutoff)
        busy = useful / (last - root)
        print(f"For the next {last - root:.1f} s, {busy:.1f} workers are at nodes that the proof needs.")
    gap = 1 - driver.lower_bound / state.incumbent.cost
    print(f"After {state.nodes} nodes and {workers.clock:.1f} s, the gap is {gap:.3%}.")


if __name__ == "__main__":
    main()

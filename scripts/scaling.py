"""How the tree search scales: one actor against two, the driver's ceiling, and a replay on many workers."""

import argparse
import heapq
import itertools
import math
import pickle
import time
from contextlib import closing
from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np

from mssc_dist import Progress, Settings, read, solve
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem
from mssc_dist.model.task import Outcome, Task
from mssc_dist.runtime.compilation import load_kernels
from mssc_dist.runtime.connection import connect
from mssc_dist.runtime.local import LocalExecutor
from mssc_dist.search.driver import Driver
from mssc_dist.search.executor import Event, Executor, Finished
from mssc_dist.search.state import State
from mssc_dist.search.tree import Tree

# Rates leave out the first nodes, during which actors start and the queue is too short to feed them.
WARM_UP_NODES = 10


@dataclass(frozen=True)
class Recorded:
    seconds: float
    bound: float
    children: tuple[int, ...]


class Recorder(LocalExecutor):
    """Times each node, and keeps one outcome that branched as a sample."""

    def __init__(self, frame: Frame, settings: Settings) -> None:
        super().__init__(frame.instance, settings, 1)
        self.seconds: dict[int, float] = {}
        self.sample: Outcome | None = None

    def submit(self, task: Task) -> None:
        self._began = time.perf_counter()
        super().submit(task)

    def wait(self, timeout: float) -> list[Event]:
        events = super().wait(timeout)
        for event in events:
            if isinstance(event, Finished):
                self.seconds[event.outcome.id] = time.perf_counter() - self._began
                self.sample = event.outcome if event.outcome.children else self.sample
        return events


def branch_again(sample: Outcome, task: Task) -> Outcome:
    """An outcome of real size at no cost. Each raises the bound a little, and none closes its node."""
    assert sample.proof
    proof = replace(sample.proof, bound=task.bound + 1e-9 * sample.proof.bound)
    return replace(sample, id=task.id, proof=proof, clustering=None)


class Instant:
    """Workers that take no time. Tasks and outcomes are still serialised."""

    capacity = 1

    def __init__(self, sample: Outcome) -> None:
        self._sample, self._tasks = sample, list[Task]()

    def vacancies(self, waiting: int) -> int:
        return 1 - len(self._tasks)

    def submit(self, task: Task) -> None:
        self._tasks.append(pickle.loads(pickle.dumps(task)))

    def wait(self, timeout: float) -> list[Event]:
        outcome = branch_again(self._sample, self._tasks.pop())
        return [Finished(pickle.loads(pickle.dumps(outcome)), "instant")]

    def share(self, incumbent: object) -> None: ...

    def stop(self) -> None: ...

    def close(self) -> None: ...


def drive(frame: Frame, executor: Executor, settings: Settings) -> tuple[Tree, float]:
    """The tree of a search, and its nodes per second."""
    state, marks = State(Tree(keep_proofs=False)), []
    with closing(executor):
        driver = Driver(state, executor, settings, frame.instance.ceiling())
        driver.run(math.inf, lambda: False, lambda: marks.append((time.perf_counter(), state.nodes)))
    return state.tree, rate(marks)


def rate(marks: list[tuple[float, int]]) -> float:
    if marks[-1][1] <= 2 * WARM_UP_NODES:
        raise SystemExit(f"the tree has only {marks[-1][1]} nodes; choose a harder case")
    (start, before), (end, after) = next(mark for mark in marks if mark[1] >= WARM_UP_NODES), marks[-1]
    return (after - before) / (end - start)


def actor_rate(problem: Problem, settings: Settings, workers: int) -> tuple[int, float]:
    seen: list[Progress] = []
    options = {"settings": settings, "backend": "ray", "workers": workers, "progress": seen.append}
    result = solve(problem.points, problem.k, **options)
    return result.nodes, rate([(now.seconds, now.nodes) for now in seen])


def rate_through_ray(frame: Frame, settings: Settings, sample: Outcome) -> float:
    """Outcomes per second through the real pool, from actors that answer at once."""
    from mssc_dist.runtime import pool, worker

    class InstantWorker(worker.NodeWorker):
        def solve(self, task: Task, incumbent: object) -> Outcome:
            return branch_again(sample, task)

    with connect(settings) as connection, patch.object(pool, "NodeWorker", InstantWorker):
        actors = pool.Pool(frame.problem, frame.instance, settings, 1, connection, root=False)
        return drive(frame, actors, settings)[1]


def replay(nodes: dict[int, Recorded], workers: int, handling: float) -> float:
    """Seconds for the recorded nodes, best first, if the driver needs `handling` seconds for each outcome."""
    queue, running, clock = [(0.0, 0)], list[tuple[float, int]](), 0.0
    while queue or running:
        while queue and len(running) < workers:
            id = heapq.heappop(queue)[1]
            heapq.heappush(running, (clock + nodes[id].seconds, id))
        end, id = heapq.heappop(running)
        clock = max(clock, end) + handling
        for child in nodes[id].children:
            if child in nodes:
                heapq.heappush(queue, (nodes[id].bound, child))
    return clock


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="points to cluster; a 20 x 20 grid unless given")
    parser.add_argument("-k", type=int, default=37)
    parser.add_argument("--gap", type=float, default=1e-4)
    parser.add_argument("--nodes", type=int, default=150, help="node limit of the runs on actors")
    parser.add_argument("--record", type=int, default=1500, help="node limit of the recorded tree")
    given = parser.parse_args()
    points = read(given.file) if given.file else np.array([*itertools.product(range(20), repeat=2)])
    problem, settings = Problem.checked(points, given.k), Settings(gap=given.gap, threads=1, workers=2)
    frame = Frame.of(problem)
    load_kernels(problem, settings)

    def limited(nodes: int) -> Settings:
        return Settings(**settings.model_dump(exclude_unset=True), node_limit=nodes)

    recorder = Recorder(frame, settings)
    tree, _ = drive(frame, recorder, limited(given.record))
    assert recorder.sample
    with connect(settings):
        runs = {workers: actor_rate(problem, limited(given.nodes), workers) for workers in (1, 2)}
        through_ray = rate_through_ray(frame, limited(2000), recorder.sample)
    alone = drive(frame, Instant(recorder.sample), limited(5000))[1]

    print("| Actors | Nodes | Nodes/s | Against one |\n|---|---|---|---|")
    for workers, (count, speed) in runs.items():
        print(f"| {workers} | {count} | {speed:.2f} | {speed / runs[1][1]:.2f}x |")
    print(f"\nOutcomes a second: {alone:,.0f} for the driver alone, {through_ray:,.0f} through Ray.")
    nodes = {
        id: Recorded(seconds, tree.nodes[id].bound, tree.nodes[id].children)
        for id, seconds in recorder.seconds.items()
    }
    print(f"\nSimulation: a replay of {len(nodes):,} recorded nodes.\n")
    print("| Workers | Seconds | Speed-up |\n|---|---|---|")
    times = {workers: replay(nodes, workers, 1 / through_ray) for workers in (1, 8, 64, 512)}
    for workers, seconds in times.items():
        print(f"| {workers} | {seconds:.1f} | {times[1] / seconds:.1f}x |")


if __name__ == "__main__":
    main()

"""How the tree search scales: one actor against two, the driver's ceiling, and a replay on many workers."""

import argparse
import heapq
import itertools
import math
import random
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import numpy as np
from mssc_dist.search.clerk import slack

from mssc_dist import Progress, Settings, read, solve
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem
from mssc_dist.model.task import Clustering
from mssc_dist.runtime.connection import connect
from mssc_dist.runtime.local import LocalExecutor
from mssc_dist.runtime.sizing import lease_seconds
from mssc_dist.search.driver import Driver
from mssc_dist.search.executor import Event, Executor, Finished
from mssc_dist.search.leases import Lease, work_off
from mssc_dist.search.log import Log
from mssc_dist.search.state import State
from mssc_dist.search.tickets import Legacy, Report, Ticket
from mssc_dist.search.tree import Tree

# Rates leave out the first nodes, during which actors start and the queue is too short to feed them.
WARM_UP_NODES = 10
LONG_SECONDS = 60
WORKERS = 1, 8, 64, 512

# By a node's decisions: its CPU time, and its report.
Recording = dict[tuple[bytes, ...], tuple[float, Report]]


class Recorder(LocalExecutor):
    """Times each node, and keeps the last report that has a proof and children whole, as a sample."""

    def __init__(self, frame: Frame, settings: Settings) -> None:
        super().__init__(frame.instance, settings, 1)
        self.nodes: Recording = {}
        self.sample: Report | None = None

    def submit(self, lease: Lease) -> None:
        self._began = time.process_time()
        super().submit(lease)

    def wait(self, timeout: float) -> list[Event]:
        events = super().wait(timeout)
        for lease, (report,), *_ in (event for event in events if isinstance(event, Finished)):
            found = report.clustering and Clustering(report.clustering.cost, np.empty(0, np.int64))
            bare = report._replace(proof=None, legacy=None, runners_up=(), clustering=found)
            self.nodes[lease.tickets[0].path] = time.process_time() - self._began, bare
            self.sample = report if report.proof and report.legacy else self.sample
        return events


class Replay:
    """Workers that look their nodes up, on a clock of their own. The driver and its leases are the real ones.

    The driver spends `costs` on each lease and on each node. A node that one worker did not need is `extra`:
    it takes the mean time, and branches with the mean rise. A lease hears of no incumbent after its start.
    """

    warm_bytes = 0

    def __init__(self, nodes: Recording, workers: int, costs: tuple[float, float]) -> None:
        self.capacity, self.lease_seconds = workers, lease_seconds(workers)
        self.clock, self.extra, self.missing = 0.0, 0, set(nodes)
        self._nodes, self._costs, self._known = nodes, costs, math.inf
        self._running: list[tuple[float, list[tuple[bytes, ...]], Finished]] = []
        self._seconds = statistics.mean(seconds for seconds, _ in nodes.values())
        promises = {path: max((one.bound, *one.estimates)) for path, (_, one) in nodes.items()}
        self._rise = statistics.mean(max(0, promises[path] - promises[path[:-1]]) for path in nodes)

    def vacancies(self, waiting: int) -> int:
        return self.capacity - len(self._running)

    def submit(self, lease: Lease) -> None:
        now = self.clock

        def look_up(ticket: Ticket) -> Report:
            nonlocal now
            extra = Report(0, ticket.prospect + self._rise, children=(b"+", b"-"), estimates=(0.0, 0.0))
            seconds, report = self._nodes.get(ticket.path, (self._seconds, extra))
            now += seconds
            news = report.clustering if report.clustering and report.clustering.cost < self._known else None
            paths.append(ticket.path)
            return report._replace(id=ticket.id, clustering=news)

        paths: list[tuple[bytes, ...]] = []
        event = Finished(lease, work_off(lease, look_up, lambda: now), "replay", now - self.clock)
        heapq.heappush(self._running, (now, paths, event))

    def share(self, incumbent: Clustering) -> None:
        self._known = incumbent.cost

    def wait(self, timeout: float) -> list[Event]:
        end, paths, event = heapq.heappop(self._running)
        if self.missing:
            self.clock = max(self.clock, end) + self._costs[0] + self._costs[1] * len(paths)
            self.extra += sum(path not in self._nodes for path in paths)
        self.missing.difference_update(paths)
        return [event]

    def stop(self) -> None: ...

    def close(self) -> None: ...


def replay(
    nodes: Recording, workers: int, costs: tuple[float, float], settings: Settings, *closing: float
) -> tuple[float, int]:
    """The seconds until the recorded nodes are solved or closed, and the extra nodes until then."""
    executor, state = Replay(nodes, workers, costs), State(Tree())
    driver = Driver(state, executor, settings, *closing)
    highest = max(report.bound for _, report in nodes.values() if report.children)
    # An incumbent that comes sooner than in the recording may close some of its nodes unsolved.
    driver.run(math.inf, lambda: not executor.missing or driver.lower_bound > highest, lambda: None)
    return executor.clock, executor.extra


def resampled(nodes: Recording, count: int) -> Recording:
    """The tree grown best first to `count` nodes. A new pair of children has the times and rises of a real
    pair."""
    rng, grown = random.Random(0), dict(nodes)
    pairs = [
        [(nodes[child][0], max(0.0, nodes[child][1].bound - report.bound)) for child in children]
        for path, (_, report) in nodes.items()
        if (children := _children(path, report)) and all(child in nodes for child in children)
    ]
    line = sorted((report.bound, path) for path, (_, report) in nodes.items() if _is_open(path, nodes))
    while line and len(grown) < count:
        bound, path = heapq.heappop(line)
        for child, (seconds, rise) in zip(_children(path, grown[path][1]), rng.choice(pairs), strict=True):
            if child not in grown:
                grown[child] = seconds, Report(0, bound + rise, children=(b"+", b"-"), estimates=(0.0, 0.0))
                heapq.heappush(line, (bound + rise, child))
    return grown


def _children(path: tuple[bytes, ...], report: Report) -> list[tuple[bytes, ...]]:
    return [(*path, decision) for decision in report.children]


def _is_open(path: tuple[bytes, ...], nodes: Recording) -> bool:
    return any(child not in nodes for child in _children(path, nodes[path][1]))


def proved_gap(nodes: Recording) -> float:
    """The least gap at which these nodes are a whole tree."""
    best = min(report.clustering.cost for _, report in nodes.values() if report.clustering)
    bounds = (report.bound for path, (_, report) in nodes.items() if _is_open(path, nodes))
    return 1 - min(bounds, default=best) / best + 1e-12


def print_replays(nodes: Recording, costs: tuple[float, float], settings: Settings, *closing: float) -> None:
    """Once with the gap that was asked for, and once as a solve to the gap that the nodes prove."""
    print("| Workers | Seconds | Extra nodes | Speed-up | To its own gap: seconds | Extra nodes | Speed-up |")
    print("|---" * 7 + "|")
    ways, alone = (settings, Settings(gap=max(settings.gap, proved_gap(nodes)))), list[float]()
    for workers in WORKERS:
        runs = [replay(nodes, workers, costs, way, *closing) for way in ways]
        alone = alone or [seconds for seconds, _ in runs]
        cells = [
            f"{seconds:.1f} | {extra:,} | {one / seconds:.1f}x"
            for one, (seconds, extra) in zip(alone, runs, strict=True)
        ]
        print(f"| {workers} | {' | '.join(cells)} |", flush=True)


def sustained(
    nodes: Recording, workers: int, costs: tuple[float, float], settings: Settings, *closing: float
) -> float:
    """Nodes a second in the second half of a longer search, which goes on with extra nodes."""
    executor, state, marks = Replay(nodes, workers, costs), State(Tree()), []
    executor.missing.add((b"never",))
    driver = Driver(state, executor, settings, *closing)
    driver.run(
        math.inf, lambda: executor.clock > LONG_SECONDS, lambda: marks.append((executor.clock, state.nodes))
    )
    return rate([mark for mark in marks if mark[0] >= marks[-1][0] / 2])


def drive(frame: Frame, executor: Executor, settings: Settings) -> float:
    """The nodes per second of a search that keeps its proofs on disk."""
    marks, instance = [], frame.instance
    with closing(executor), closing(Log.temporary(Path(tempfile.gettempdir()))) as log:
        state = State(Tree(log))
        driver = Driver(state, executor, settings, instance.ceiling(), slack(instance, settings.tolerance))
        driver.run(math.inf, lambda: False, lambda: marks.append((time.perf_counter(), state.nodes)))
    return rate(marks)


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


def rate_through_ray(frame: Frame, settings: Settings, sample: Report, *, batches: bool) -> float:
    """Nodes per second through the real pool, from actors that answer at once with a report of real size."""
    from mssc_dist.runtime import pool, worker

    assert sample.legacy
    starts, size = sample.legacy.frozen(), sample.legacy.nbytes
    report = sample._replace(clustering=None, legacy=None, estimates=(0.0, 0.0))

    # As in a tree of 25 levels.
    rise = frame.instance.ceiling() / 25

    class InstantWorker(worker.NodeWorker):
        def _solve_node(self, ticket: Ticket) -> Report:
            # Copies, or a lease's pickle would hold each once.
            proof, legacy = bytes(memoryview(report.proof or b"")), Legacy(bytes(memoryview(starts)), size)
            return report._replace(
                id=ticket.id, bound=ticket.bound + rise * random.uniform(0.5, 1.5), proof=proof, legacy=legacy
            )

    with (
        connect(settings) as connection,
        patch.object(pool, "NodeWorker", InstantWorker),
        patch.object(pool, "lease_seconds", lease_seconds if batches else lambda actors: 0.0),
    ):
        return drive(frame, pool.Pool(frame.instance, settings, 1, connection, root=False), settings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="points to cluster; a square grid unless given")
    parser.add_argument("--side", type=int, default=20, help="of the grid")
    parser.add_argument("-k", type=int, default=37)
    parser.add_argument("--gap", type=float, default=1e-4)
    parser.add_argument("--nodes", type=int, default=150, help="node limit of the runs on actors; 0 for none")
    parser.add_argument("--record", type=int, default=3000, help="node limit of the recorded tree")
    parser.add_argument(
        "--grow", type=int, help="also replay a made-up tree of so many nodes like the recorded"
    )
    given = parser.parse_args()
    points = read(given.file) if given.file else np.array([*itertools.product(range(given.side), repeat=2)])
    problem, settings = Problem.checked(points, given.k), Settings(gap=given.gap, threads=1, workers=2)
    frame = Frame.of(problem)

    def limited(nodes: int) -> Settings:
        return Settings(**settings.model_dump(exclude_unset=True), node_limit=nodes)

    # A first search compiles the kernels.
    drive(frame, Recorder(frame, settings), limited(50))
    recorder = Recorder(frame, settings)
    drive(frame, recorder, limited(given.record))
    sample = recorder.sample
    assert sample and sample.proof and sample.legacy
    with connect(settings):
        runs = {
            workers: actor_rate(problem, limited(given.nodes), workers) for workers in (1, 2) if given.nodes
        }
        singly = rate_through_ray(frame, limited(1500), sample, batches=False)
        batched = rate_through_ray(frame, limited(30_000), sample, batches=True)

    print("| Actors | Nodes | Nodes/s | Against one |\n|---|---|---|---|")
    for workers, (count, speed) in runs.items():
        print(f"| {workers} | {count} | {speed:.2f} | {speed / runs[1][1]:.2f}x |")
    print(f"\nNodes a second through Ray: {singly:,.0f} one by one, {batched:,.0f} in leases.")
    print(f"Each has a proof of {len(sample.proof):,} bytes, and warm starts of {sample.legacy.nbytes:,}.")
    print(f"\nSimulation: a replay of {len(recorder.nodes):,} recorded nodes.\n")
    costs, closes = (
        (1 / singly, 1 / batched),
        (frame.instance.ceiling(), slack(frame.instance, settings.tolerance)),
    )
    print_replays(recorder.nodes, costs, settings, *closes)
    later = (
        f"{sustained(recorder.nodes, each, costs, settings, *closes):,.0f} on {each}" for each in WORKERS
    )
    print(f"\nNodes a second later on: {', '.join(later)}.")
    if given.grow:
        print(f"\nSimulation: that tree, grown to {given.grow:,} nodes by resampling.\n")
        print_replays(resampled(recorder.nodes, given.grow), costs, settings, *closes)


if __name__ == "__main__":
    main()

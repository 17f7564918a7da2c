"""Nodes in this process, off the main thread so that the driver stays awake."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import NamedTuple

from mssc_dist.ascent.variants import LARGE
from mssc_dist.model.channel import Channel
from mssc_dist.model.instance import Instance
from mssc_dist.model.task import Clustering, Outcome
from mssc_dist.node.plan import plan_for
from mssc_dist.node.solver import NodeSolver
from mssc_dist.search.executor import Event, Finished, Running
from mssc_dist.search.frontier import WARM_START_BUDGET
from mssc_dist.search.leases import Lease
from mssc_dist.search.report_writer import ReportWriter
from mssc_dist.search.tickets import Report
from mssc_dist.settings import Settings

WORKER = "local"
# Smaller nodes hold the GIL for most of their time, and larger ones keep all threads busy alone.
_SIDE_BY_SIDE = range(LARGE, 10_000)
_MOST_LANES = 4
# A lane has a task in waiting, so that it need not idle until an older one has ended.
_TASKS_PER_LANE = 2


class _Job(NamedTuple):
    lane: int
    channel: Channel
    lease: Lease
    report: Future[Report]


class LocalExecutor:
    """Each lane solves one node at a time.

    Outcomes are handed back in the order of their tasks, and a task hears of no later incumbent. So timing
    changes nothing, and a solve repeats exactly.
    """

    capacity, lease_seconds, warm_bytes = 1, 0.0, WARM_START_BUDGET

    def __init__(self, instance: Instance, settings: Settings, threads: int) -> None:
        spreads = instance.n >= LARGE and instance.points.shape[1] <= 3
        spreads &= plan_for(instance, settings).releases_gil
        # The cores that it puts to as good a use as actors would.
        self.cores = min(threads, _MOST_LANES) if spreads else 1
        self._lanes, self._threads = self.cores if instance.n in _SIDE_BY_SIDE else 1, threads
        self._solvers = [NodeSolver(instance, settings, threads) for _ in range(self._lanes)]
        self._runners = [ThreadPoolExecutor(1, "mssc-node") for _ in range(self._lanes)]
        self._writer = ReportWriter(instance, settings.tolerance)
        self._reported: Outcome | None = None
        self._jobs: deque[_Job] = deque()
        self._incumbent: Clustering | None = None
        self._expected, self._stopped = 1, False

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    def vacancies(self, waiting: int) -> int:
        self._expected = max(1, len(self._jobs) + waiting)
        return (_TASKS_PER_LANE * self._lanes if self._lanes > 1 else 1) - len(self._jobs)

    def submit(self, lease: Lease) -> None:
        lane = min(range(self._lanes), key=lambda lane: sum(job.lane == lane for job in self._jobs))
        channel, threads = Channel(self._incumbent), self._threads // min(self._lanes, self._expected)
        if self._stopped:
            channel.stop()

        def solve() -> Report:
            outcome = self._solvers[lane].solve(lease.tickets[0].task(), channel, threads)
            return self._writer.report(outcome, channel.incumbent, lease.keep_proofs)

        self._jobs.append(_Job(lane, channel, lease, self._runners[lane].submit(solve)))

    def share(self, incumbent: Clustering) -> None:
        self._incumbent = incumbent

    def wait(self, timeout: float) -> list[Event]:
        if not self._jobs:
            return []
        _, channel, lease, report = self._jobs[0]
        if wait([report], timeout).done:
            self._jobs.popleft()
            return [Finished(lease, [report.result()], WORKER)]
        last, now = self._reported, channel.progress
        if now is None or now is last:
            return []
        self._reported = now
        return [Running(self._writer.report(now, channel.incumbent, lease.keep_proofs))]

    def stop(self) -> None:
        self._stopped = True
        for job in self._jobs:
            job.channel.stop()

    def close(self) -> None:
        self.stop()
        for runner, solver in zip(self._runners, self._solvers, strict=True):
            runner.submit(solver.close)
            runner.shutdown(wait=False)

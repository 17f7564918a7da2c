"""Nodes in this process, one at a time, off the main thread so that the driver stays awake."""

from concurrent.futures import Future, ThreadPoolExecutor, wait

from mssc_dist.model.channel import Channel
from mssc_dist.model.instance import Instance
from mssc_dist.model.task import Clustering, Outcome, Task
from mssc_dist.node.solver import NodeSolver
from mssc_dist.search.executor import Event, Finished, Running
from mssc_dist.settings import Settings

WORKER = "local"


class LocalExecutor:
    capacity = 1

    def __init__(self, instance: Instance, settings: Settings, threads: int) -> None:
        self._solver = NodeSolver(instance, settings, threads)
        self._thread = ThreadPoolExecutor(1, "mssc-node")
        self._channel = Channel()
        self._running: Future[Outcome] | None = None

    @property
    def busy(self) -> bool:
        return self._running is not None

    def vacancies(self, waiting: int) -> int:
        return int(not self.busy)

    def submit(self, task: Task) -> None:
        self._channel.progress = None
        self._running = self._thread.submit(self._solver.solve, task, self._channel)

    def share(self, incumbent: Clustering) -> None:
        self._channel.incumbent = incumbent

    def wait(self, timeout: float) -> list[Event]:
        if self._running is None:
            return []
        if wait([self._running], timeout).done:
            done, self._running = self._running, None
            return [Finished(done.result(), WORKER)]
        return [Running(self._channel.progress)] if self._channel.progress else []

    def stop(self) -> None:
        self._channel.stop()

    def close(self) -> None:
        self.stop()
        self._thread.submit(self._solver.close)
        self._thread.shutdown(wait=False)

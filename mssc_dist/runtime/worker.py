"""The Ray actor that solves nodes. One thread solves; another carries the incumbent in and progress out."""

import threading
from copy import deepcopy
from dataclasses import replace

import ray

from mssc_dist.model.channel import Channel
from mssc_dist.model.instance import Instance
from mssc_dist.model.problem import Problem
from mssc_dist.model.task import Clustering, Outcome, Task
from mssc_dist.node.solver import NodeSolver
from mssc_dist.runtime.compilation import load_kernels
from mssc_dist.runtime.farm import RayFarm
from mssc_dist.runtime.releases import check_release
from mssc_dist.settings import Settings


class NodeWorker:
    """Arrays from the object store are read-only, and kernels need them writable, so all are copied."""

    def __init__(self, data: tuple[Problem, Instance, Settings], threads: int) -> None:
        self._data, self._threads = data, threads
        self._lock = threading.Lock()
        self._channel = Channel()
        self._reported: Outcome | None = None

    def locate(self) -> str:
        """The id of this actor's Ray node."""
        return str(ray.get_runtime_context().get_node_id())

    def prepare(self, release: str) -> str:
        """`locate`, once this actor can solve for a driver of `release`. That may take a compilation."""
        check_release(release, "the driver", "a worker")
        problem, instance, settings = self._data
        load_kernels(problem, settings)
        self._solver = NodeSolver(deepcopy(instance), settings, self._threads, RayFarm)
        return self.locate()

    def solve(self, task: Task, incumbent: Clustering | None) -> Outcome:
        """`incumbent` may be None if this actor was told of the best one before."""
        self.learn(incumbent)
        self._channel.progress = None
        return self._without_old_news(self._solver.solve(deepcopy(task), self._channel))

    def learn(self, incumbent: Clustering | None) -> None:
        with self._lock:
            if incumbent and self._is_better(incumbent):
                self._channel.incumbent = deepcopy(incumbent)

    def report(self) -> Outcome | None:
        """The running node's progress, if it has made any since the last report."""
        last, self._reported = self._reported, self._channel.progress
        now = self._reported
        return None if now is None or now is last else self._without_old_news(now)

    def stop(self) -> None:
        """Stop the running node, and any that is still on its way here."""
        self._channel.stop()

    def _is_better(self, clustering: Clustering) -> bool:
        known = self._channel.incumbent
        return known is None or clustering.cost < known.cost

    def _without_old_news(self, outcome: Outcome) -> Outcome:
        fresh = outcome.clustering and self._is_better(outcome.clustering)
        return outcome if fresh else replace(outcome, clustering=None)

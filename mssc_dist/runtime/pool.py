"""Nodes on a pool of Ray actors, which follows the queue and the cluster and outlives any of its actors."""

import itertools
import logging
import math
import re
import secrets
import time
from collections import Counter
from concurrent.futures import Future
from copy import deepcopy
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any, Literal

import ray
from ray._private.state import available_resources_per_node
from ray.exceptions import RayError, RayTaskError

from mssc_dist.model.instance import Instance
from mssc_dist.model.problem import Problem
from mssc_dist.model.task import Clustering, Task
from mssc_dist.runtime.connection import Connection
from mssc_dist.runtime.head import ONE_THREAD
from mssc_dist.runtime.sizing import Sizing, Survey
from mssc_dist.runtime.worker import NodeWorker
from mssc_dist.search.executor import Event, Finished, Lost, Running
from mssc_dist.settings import Settings

_NAME = re.compile(r"mssc-([0-9a-f]{6})-worker-\d+\.\d+")
_SURVEY_SECONDS = 2.0
_RESIZE_SECONDS = 0.1
_REPORT_SECONDS = 0.2
_REPORTS_A_SECOND = 100
_MUSTER_SECONDS = 20.0
_PATIENCE_SECONDS = 20.0
_MAX_FAILED_STARTS = 3

_Call = Literal["locate", "solve", "report"]

_log = logging.getLogger("mssc_dist")


@dataclass(eq=False)
class _Actor:
    """It gets tasks only once it is `ready`. `told` is the last incumbent that came with one."""

    handle: Any
    slot: int
    threads: int
    born: float
    label: str = ""
    ready: bool = False
    task: int | None = None
    asked: float = 0.0
    told: Any = None


class Pool:
    """Actors have `threads` each. With `root`, the first task gets all the free cores of a machine."""

    def __init__(
        self,
        problem: Problem,
        instance: Instance,
        settings: Settings,
        threads: int,
        connection: Connection,
        *,
        root: bool,
    ) -> None:
        self.failure: str | None = None
        self.serving = False
        self._connection, own = connection, connection.embedded
        self._data: Any = ray.put((problem, instance, settings))
        self._remote: Any = ray.remote(NodeWorker)
        self._id, self._serial = secrets.token_hex(3), itertools.count(1)
        self._threads, self._own, self._root, self._widen = threads, own, root, settings.threads is None
        self._sizing = Sizing(threads, settings.workers, elastic=not own)
        self._muster = settings.workers or 0
        self._actors: list[_Actor] = []
        self._replies: SimpleQueue[tuple[_Actor, _Call, Future[Any]]] = SimpleQueue()
        self._incumbent: Any = None
        self._stopped = False
        self._survey = Survey(0)
        self._surveyed = self._resized = self._failed = -math.inf
        self._first_ready, self._last_served = math.inf, time.monotonic()
        self._failed_starts = 0

    @property
    def busy(self) -> int:
        return sum(actor.task is not None for actor in self._actors)

    def vacancies(self, waiting: int) -> int:
        now = time.monotonic()
        if self._stopped or self.failure or self._connection.lost:
            return 0
        if now - self._resized > _RESIZE_SECONDS:
            self._resize(waiting, now)
        ready = sum(actor.ready for actor in self._actors)
        if self._muster and not self._root:
            # The user named a number of workers: let them start together, unless some keep the rest waiting.
            if ready < self._sizing.share(self._survey) and now - self._first_ready < _MUSTER_SECONDS:
                return 0
            self._muster = 0
        self.serving |= ready > 0
        allowed = self._sizing.share(self._survey) if self._survey.rivals else ready
        return max(0, min(len(self._idle()), allowed - self.busy))

    def submit(self, task: Task) -> None:
        actor = self._idle()[0]
        news = None if actor.told is self._incumbent else self._incumbent
        actor.task, actor.asked, actor.told = task.id, time.monotonic(), self._incumbent
        solve = actor.handle.solve.options(name=f"node {task.id}", enable_task_events=True)
        self._expect(actor, "solve", solve.remote(task, news))

    def share(self, incumbent: Clustering) -> None:
        self._incumbent = ray.put(incumbent)
        for actor in self._actors:
            if actor.task is not None:
                actor.handle.learn.remote(self._incumbent)

    def wait(self, timeout: float) -> list[Event]:
        if self._connection.lost:
            self.failure, actors, self._actors = "Ray has died", self._actors, []
            return [Lost(actor.task, self.failure) for actor in actors if actor.task is not None]
        self._ask_for_reports()
        try:
            replies = [self._replies.get(timeout=timeout)]
        except Empty:
            return []
        replies += [self._replies.get() for _ in range(self._replies.qsize())]
        return [event for reply in replies if (event := self._receive(*reply))]

    def stop(self) -> None:
        self._stopped = True
        for actor in self._actors:
            if actor.task is not None:
                actor.handle.stop.remote()

    def close(self) -> None:
        for actor in list(self._actors):
            self._retire(actor)
        self._data = self._incumbent = None

    def _idle(self) -> list[_Actor]:
        return [actor for actor in self._actors if actor.ready and actor.task is None]

    def _resize(self, waiting: int, now: float) -> None:
        self._resized = now
        if now - self._surveyed > (math.inf if self._own and self._survey.cpus else _SURVEY_SECONDS):
            self._surveyed, self._survey = now, self._look_around()
        ready = sum(actor.ready for actor in self._actors)
        if ready or not waiting:
            self._last_served = now
        elif now - self._last_served > _PATIENCE_SECONDS and not self._own:
            self._last_served = math.inf
            _log.info(f"waiting for a worker with {self._threads} free CPU(s) on the cluster")
        for actor in list(self._actors):
            # Another job may have taken the cores that were free a moment ago: the root makes do with fewer.
            if actor.threads > self._threads and not actor.ready and now - actor.born > _PATIENCE_SECONDS:
                self._widen = False
                self._retire(actor)
        demand = 1 if self._root else max(self.busy + waiting, self._muster)
        surplus = len(self._actors) - self._sizing.target(demand, ready, self._survey, now)
        spare = [actor for actor in reversed(self._actors) if not actor.ready] + self._idle()[::-1]
        for actor in spare[: max(0, surplus)]:
            self._retire(actor)
        if now - self._failed > min(30, 2**self._failed_starts - 1):
            for _ in range(-surplus):
                self._hire(self._free_cores() if self._root and self._widen else self._threads)

    def _look_around(self) -> Survey:
        actors: list[Any] = ray.util.list_named_actors(all_namespaces=True)
        names = (_NAME.fullmatch(actor["name"]) for actor in actors)
        pools = Counter(name[1] for name in names if name and name[1] != self._id)
        return Survey(int(ray.cluster_resources().get("CPU", 0)), tuple(pools.values()))

    def _free_cores(self) -> int:
        free = max((int(node.get("CPU", 0)) for node in available_resources_per_node().values()), default=0)
        return max(self._threads, min(free, self._survey.cpus // (1 + len(self._survey.rivals))))

    def _hire(self, threads: int) -> None:
        taken = {actor.slot for actor in self._actors}
        slot = next(slot for slot in itertools.count(1) if slot not in taken)
        handle = self._remote.options(
            name=f"mssc-{self._id}-worker-{slot}.{next(self._serial)}",
            num_cpus=threads,
            max_concurrency=2,
            # The dashboard lists nodes as tasks, and no other calls.
            enable_task_events=False,
            # The solver brings its own threads, so libraries get none. An embedded Ray is set up that way.
            runtime_env=None if self._own else {"env_vars": ONE_THREAD},
        ).remote(self._data, threads)
        self._actors.append(_Actor(handle, slot, threads, time.monotonic()))
        self._locate(self._actors[-1])

    def _locate(self, actor: _Actor) -> None:
        actor.ready = False
        self._expect(actor, "locate", actor.handle.locate.remote())

    def _retire(self, actor: _Actor) -> None:
        self._actors.remove(actor)
        if not self._connection.lost:
            ray.kill(actor.handle)

    def _ask_for_reports(self) -> None:
        due = time.monotonic() - max(_REPORT_SECONDS, len(self._actors) / _REPORTS_A_SECOND)
        for actor in self._actors:
            if actor.task is not None and actor.asked < due:
                actor.asked = math.inf
                self._expect(actor, "report", actor.handle.report.remote())

    def _expect(self, actor: _Actor, call: _Call, ref: Any) -> None:
        # Unlike `ray.wait`, this costs the same with any number of actors.
        ref.future().add_done_callback(lambda reply: self._replies.put((actor, call, reply)))

    def _receive(self, actor: _Actor, call: _Call, reply: Future[Any]) -> Event | None:
        if actor not in self._actors:
            return None
        try:
            # A copy: the object store only lends its memory, and the result outlives an embedded one.
            answer = deepcopy(reply.result())
        except RayError as error:
            # The call to solve fails too, and speaks for both.
            return None if call == "report" else self._lose(actor, error)
        now = time.monotonic()
        if call == "locate":
            actor.ready, actor.label = True, f"worker-{actor.slot}@{answer[:8]}"
            self._failed_starts, self._first_ready = 0, min(self._first_ready, now)
            return None
        if call == "report":
            actor.asked = now
            return Running(answer) if answer else None
        actor.task = None
        if self._root:
            self._root, self._first_ready = False, math.inf if actor.threads > self._threads else now
            if actor.threads > self._threads:
                self._retire(actor)
        return Finished(answer, actor.label)

    def _lose(self, actor: _Actor, error: RayError) -> Lost | None:
        raised = isinstance(error, RayTaskError)
        last_line = str(error).strip().splitlines()[-1]
        reason = f"{error.cause!r:.200}" if isinstance(error, RayTaskError) else f"{last_line:.200}"
        task, actor.task = actor.task, None
        if task is not None:
            reason = reason if raised else f"its worker died ({type(error).__name__})"
            _log.info(f"node {task} failed on {actor.label}: {reason}")
            if raised:
                return Lost(task, reason)
        self._retire(actor)
        # If a machine died, its idle actors must not cost a node its retries, one after another.
        for other in self._idle():
            self._locate(other)
        if not actor.label and actor.born > self._failed:
            self._failed, self._failed_starts = time.monotonic(), self._failed_starts + 1
            if self._failed_starts >= _MAX_FAILED_STARTS and not any(other.label for other in self._actors):
                self.failure = f"workers do not start: {reason}"
        return None if task is None else Lost(task, reason)

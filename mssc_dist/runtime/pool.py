"""Nodes on a pool of Ray actors, which follows the queue and the cluster and outlives any of its actors."""

import itertools
import logging
import math
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from mssc_dist.model.instance import Instance
from mssc_dist.model.task import Clustering
from mssc_dist.result import Phase
from mssc_dist.runtime.connection import Connection
from mssc_dist.runtime.crew import Reservation, cause
from mssc_dist.runtime.ray_internals import free_cpus
from mssc_dist.runtime.sizing import Parking, lease_seconds
from mssc_dist.runtime.worker import NodeWorker
from mssc_dist.runtime.workers import MAX_COPIES, Worker, Workers
from mssc_dist.search.executor import Event, Finished, Lost, Running
from mssc_dist.search.frontier import WARM_START_BUDGET
from mssc_dist.search.leases import Lease
from mssc_dist.settings import Settings

_RESIZE_SECONDS = 0.1
_REPORT_SECONDS = 0.2
_REPORTS_A_SECOND = 100
_MUSTER_SECONDS = 20.0
_PATIENCE_SECONDS = 20.0
_NAMED_NODES = 100

_log = logging.getLogger("mssc_dist")


def task_name(node: int) -> str:
    """Ray keeps metrics for each name that it has seen, in the driver's memory and in Prometheus."""
    return f"node {node}" if node < _NAMED_NODES else "node"


@dataclass(eq=False)
class _Actor(Worker):
    """Its task is a lease, and `answers` are the values that this will give.

    `told` is the last incumbent that came with one.
    """

    slot: int = 0
    label: str = ""
    answers: list[Any] = field(default_factory=list)
    compiling: bool = False
    told: Any = None


def _leases(actors: list[_Actor]) -> list[Lease]:
    """Each once, though several actors may have it."""
    return list({id(actor.task): actor.task for actor in actors if actor.task}.values())


class Pool(Workers[_Actor, Event]):
    """Actors have `threads` each. With `root`, the first node gets all the free cores of a machine.

    `paused` is told of the time that the actors have lost to their kernels.
    """

    def __init__(
        self,
        instance: Instance,
        settings: Settings,
        threads: int,
        connection: Connection,
        paused: Callable[[float], None] = lambda seconds: None,
        *,
        root: bool,
    ) -> None:
        super().__init__(connection, threads, settings.workers)
        self._data: Any = ray.put((instance, settings))
        self._incumbent: Any = None
        self._paused, self._root, self._widen = paused, root, settings.threads is None
        self._parking, self._muster = Parking(), settings.workers or 0
        self.serving = self._stopped = False
        self._resized, self._first_ready = -math.inf, math.inf

    @property
    def failure(self) -> str | None:
        return self._crew.failure

    @property
    def phase(self) -> Phase:
        return "compiling" if self.busy and all(actor.compiling for actor in self._busy()) else super().phase

    @property
    def busy(self) -> int:
        return len(self._busy())

    @property
    def capacity(self) -> int:
        return self._sizing.share(self._survey)

    @property
    def lease_seconds(self) -> float:
        return lease_seconds(len(self._workers))

    @property
    def warm_bytes(self) -> int:
        return self._parking.room or WARM_START_BUDGET

    def vacancies(self, waiting: int) -> int:
        now = time.monotonic()
        if self._stopped or self.failure or self._connection.lost:
            return 0
        # Ray takes a minute to give up on a machine. These nodes go first: they were ahead in the queue.
        stranded = self._stranded()
        while stranded and (idle := self._idle()):
            lease = stranded.pop(0)
            _log.info(f"node {lease.tickets[0].id} goes to {idle[0].label} too")
            self.submit(lease)
        if now - self._resized > _RESIZE_SECONDS:
            self._resized = now
            self._give_up_wide_reservations(now)
            self._resize(1 if self._root else max(self._working() + waiting + len(stranded), self._muster))
        ready = sum(actor.ready for actor in self._answering())
        if self._muster and not self._root:
            # The user named a number of workers: let them start together, unless some keep the rest waiting.
            if ready < self.capacity and now - self._first_ready < _MUSTER_SECONDS:
                return 0
            self._muster = 0
        self.serving |= ready > 0
        return self._vacancies()

    def submit(self, lease: Lease) -> None:
        actor = self._idle()[0]
        news = None if actor.told is self._incumbent else self._incumbent
        actor.task, actor.heard, actor.told = lease, time.monotonic(), self._incumbent
        name, parked = task_name(lease.tickets[0].id), lease.nodes if self._parking.room else 0
        options = {"name": name, "enable_task_events": True, "num_returns": 1 + parked}
        answers = actor.reservation.call("solve", lease, news, parked, **options)
        actor.answers = answers if parked else [answers]
        self._expect(actor, actor.answers[0], partial(self._finish, actor))

    def share(self, incumbent: Clustering) -> None:
        self._incumbent = ray.put(incumbent)
        for actor in self._busy():
            actor.reservation.call("learn", self._incumbent)

    def wait(self, timeout: float) -> list[Event]:
        if self._connection.lost:
            self._crew.failure, actors, self._workers = "Ray has died", self._workers, []
            return [Lost(lease, "Ray has died") for lease in _leases(actors)]
        for actor in self._due(max(_REPORT_SECONDS, len(self._workers) / _REPORTS_A_SECOND)):
            self._expect(actor, actor.reservation.call("report"), partial(self._hear, actor), vital=False)
        return self._listen(timeout)

    def stop(self) -> None:
        self._stopped = True
        for actor in self._busy():
            actor.reservation.call("stop")

    def close(self) -> None:
        super().close()
        self._data = self._incumbent = None

    def _stranded(self) -> list[Lease]:
        """The leases that only silent actors have."""
        return [
            lease
            for lease in _leases([actor for actor in self._workers if actor.silent])
            if len(holders := self._holders(lease)) < MAX_COPIES and all(actor.silent for actor in holders)
        ]

    def _give_up_wide_reservations(self, now: float) -> None:
        """Another job may have taken the cores that were free a moment ago: the root makes do with fewer."""
        for actor in self._answering():
            wide = actor.reservation.cpus > self._threads
            if wide and not actor.reservation.machine and now - actor.reservation.born > _PATIENCE_SECONDS:
                self._widen = False
                self._retire(actor)

    def _root_cores(self, leaving: Reservation | None = None) -> int:
        """The most cores that one machine has free, with those that `leaving` would give back."""
        free = free_cpus()
        if leaving:
            # Ray's count may be from before that reservation was taken.
            sizes = {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in ray.nodes()}
            machine = leaving.machine
            free[machine] = min(free.get(machine, 0) + leaving.cpus, sizes.get(machine, 0))
        silent = {actor.reservation.machine for actor in self._workers if actor.silent}
        most = max((cores for machine, cores in free.items() if machine not in silent), default=0)
        return max(self._threads, min(most, self._survey.cpus // (1 + len(self._survey.rivals))))

    def _hire(self, cpus: int = 0) -> None:
        cpus = cpus or (self._root_cores() if self._root and self._widen else self._threads)
        taken = {actor.slot for actor in self._workers}
        slot = next(slot for slot in itertools.count(1) if slot not in taken)
        self._enlist(_Actor(self._crew.reserve(cpus), slot=slot))

    def _prepare(self, worker: _Actor) -> None:
        """Unless the root can now have more CPUs."""
        if self._root and self._widen:
            # The machine may be one that an autoscaler has only just brought.
            self._look_around()
            if (cores := self._root_cores(worker.reservation)) > worker.reservation.cpus:
                self._retire(worker)
                self._hire(cores)
                return
        self._occupy(worker, NodeWorker, self._data, worker.reservation.cpus)

    def _is_ready(self, worker: _Actor) -> None:
        super()._is_ready(worker)
        worker.label = f"worker-{worker.slot}@{worker.reservation.machine[:8]}"
        self._first_ready = min(self._first_ready, worker.heard)

    def _fell_silent(self, worker: _Actor) -> None:
        if worker.task:
            _log.info(f"{worker.label} has been silent on node {worker.task.tickets[0].id}")
            self._call_roll(worker)

    def _call_roll(self, missing: _Actor) -> None:
        """If a machine is gone, its idle actors must not be given a node, one after another."""
        for actor in self._idle():
            actor.ready, actor.owing = False, time.monotonic()
            actor.silent = actor.reservation.machine == missing.reservation.machine
            self._await_ready(actor, actor.reservation.host.hold.remote())

    def _hear(self, actor: _Actor, answer: tuple[bytes | None, float, bool]) -> Running | None:
        news, pause, actor.compiling = answer
        self._paused(pause / max(1, self.busy))
        return Running(pickle.loads(news)) if news else None

    def _finish(self, actor: _Actor, answer: bytes) -> Finished:
        (reports, seconds, pause), lease = pickle.loads(answer), actor.task
        self._paused(pause / self.busy)
        inheritances = [report.inheritance for report in reports if report.inheritance]
        for inheritance in inheritances:
            if isinstance(inheritance.content, int):
                inheritance.content = actor.answers[inheritance.content]
        actor.task, actor.answers, actor.compiling = None, [], False
        if not (self._connection.embedded or self._root):
            self._parking.observe(
                [one.nbytes for one in inheritances], seconds, len(self._workers), self._survey
            )
        # The first answer counts.
        self._retire(*self._holders(lease))
        if self._root:
            wide = [other for other in self._workers if other.reservation.cpus > self._threads]
            self._root, self._first_ready = False, math.inf if actor in wide else actor.heard
            self._retire(*wide)
        return Finished(lease, reports, actor.label, seconds)

    def _lose(self, worker: _Actor, error: RayError) -> Lost | None:
        lease, worker.task, reason = worker.task, None, cause(error)
        if lease:
            _log.info(f"node {lease.tickets[0].id} failed on {worker.label}: {reason}")
        if lease and isinstance(error, RayTaskError):
            worker.owing, worker.silent = math.inf, False
        else:
            worker.silent = True
            self._retire(worker)
            self._call_roll(worker)
        if not worker.label:
            self._crew.did_not_start(
                worker.reservation, error, alone=not any(one.label for one in self._workers)
            )
        return Lost(lease, reason) if lease and not self._holders(lease) else None

"""Nodes on a pool of Ray actors, which follows the queue and the cluster and outlives any of its actors."""

import itertools
import logging
import math
import pickle
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any, Literal

import ray
from ray.exceptions import RayError, RayTaskError

from mssc_dist.model.instance import Instance
from mssc_dist.model.task import Clustering
from mssc_dist.result import Phase
from mssc_dist.runtime.connection import Connection
from mssc_dist.runtime.crew import Crew, Seat, cause, phase_before_work
from mssc_dist.runtime.ray_internals import free_cpus
from mssc_dist.runtime.sizing import MAX_COPIES, SILENCE_SECONDS, Parking, Sizing, Survey, lease_seconds
from mssc_dist.runtime.worker import NodeWorker
from mssc_dist.search.executor import Event, Finished, Lost, Running
from mssc_dist.search.frontier import WARM_START_BUDGET
from mssc_dist.search.leases import Lease
from mssc_dist.settings import Settings

_SURVEY_SECONDS = 2.0
_RESIZE_SECONDS = 0.1
_REPORT_SECONDS = 0.2
_REPORTS_A_SECOND = 100
_MUSTER_SECONDS = 20.0
_PATIENCE_SECONDS = 20.0
_NAMED_NODES = 100

_Call = Literal["place", "prepare", "answer", "solve", "report"]

_log = logging.getLogger("mssc_dist")


def task_name(node: int) -> str:
    """Ray keeps metrics for each name that it has seen, in the driver's memory and in Prometheus."""
    return f"node {node}" if node < _NAMED_NODES else "node"


@dataclass(eq=False)
class _Actor:
    """It gets leases only while it is `ready`. `told` is the last incumbent that came with one.

    `owing` is when it was asked a question that it has not answered. It is `silent` once that is long ago.
    `answers` are the values that its lease will give.
    """

    seat: Seat
    slot: int
    label: str = ""
    ready: bool = False
    lease: Lease | None = None
    answers: list[Any] = field(default_factory=list)
    heard: float = 0.0
    owing: float = math.inf
    silent: bool = False
    compiling: bool = False
    told: Any = None


def _leases(actors: list[_Actor]) -> list[Lease]:
    """Each once, though several actors may have it."""
    return list({id(actor.lease): actor.lease for actor in actors if actor.lease}.values())


class Pool:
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
        self.serving = False
        self._connection, own = connection, connection.embedded
        self._data: Any = ray.put((instance, settings))
        self._crew, self._paused = Crew(connection), paused
        self._threads, self._own, self._root, self._widen = threads, own, root, settings.threads is None
        self._sizing = Sizing(threads, settings.workers, elastic=not own)
        self._parking = Parking()
        self._muster = settings.workers or 0
        self._actors: list[_Actor] = []
        self._replies: SimpleQueue[tuple[_Actor, _Call, Future[Any]]] = SimpleQueue()
        self._incumbent: Any = None
        self._stopped = False
        self._survey = Survey(0)
        self._surveyed = self._resized = -math.inf
        self._first_ready = math.inf

    @property
    def failure(self) -> str | None:
        return self._crew.failure

    @property
    def phase(self) -> Phase:
        if working := [actor for actor in self._actors if actor.lease]:
            return "compiling" if all(actor.compiling for actor in working) else "solving"
        return phase_before_work([actor.seat for actor in self._actors])

    @property
    def busy(self) -> int:
        return sum(actor.lease is not None for actor in self._actors)

    @property
    def capacity(self) -> int:
        return self._sizing.share(self._survey)

    @property
    def lease_seconds(self) -> float:
        return lease_seconds(len(self._actors))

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
        answering = [actor for actor in self._actors if not actor.silent]
        if now - self._resized > _RESIZE_SECONDS:
            self._resize(answering, waiting + len(stranded), now)
        ready = sum(actor.ready for actor in answering)
        if self._muster and not self._root:
            # The user named a number of workers: let them start together, unless some keep the rest waiting.
            if ready < self._sizing.share(self._survey) and now - self._first_ready < _MUSTER_SECONDS:
                return 0
            self._muster = 0
        self.serving |= ready > 0
        allowed = self._sizing.share(self._survey) if self._survey.rivals else ready
        working = sum(actor.lease is not None for actor in answering)
        return max(0, min(len(self._idle()), allowed - working))

    def submit(self, lease: Lease) -> None:
        actor = self._idle()[0]
        news = None if actor.told is self._incumbent else self._incumbent
        actor.lease, actor.heard, actor.told = lease, time.monotonic(), self._incumbent
        name, parked = task_name(lease.tickets[0].id), lease.nodes if self._parking.room else 0
        options = {"name": name, "enable_task_events": True, "num_returns": 1 + parked}
        answers = actor.seat.call("solve", lease, news, parked, **options)
        actor.answers = answers if parked else [answers]
        self._expect(actor, "solve", actor.answers[0])

    def share(self, incumbent: Clustering) -> None:
        self._incumbent = ray.put(incumbent)
        for actor in self._actors:
            if actor.lease is not None:
                actor.seat.call("learn", self._incumbent)

    def wait(self, timeout: float) -> list[Event]:
        if self._connection.lost:
            self._crew.failure, actors, self._actors = "Ray has died", self._actors, []
            return [Lost(lease, "Ray has died") for lease in _leases(actors)]
        asked = time.monotonic()
        self._ask_for_reports(asked)
        try:
            replies = [self._replies.get(timeout=timeout)]
        except Empty:
            replies = []
        replies += [self._replies.get() for _ in range(self._replies.qsize())]
        events = [event for reply in replies if (event := self._receive(*reply))]
        # Only now, so that a driver that was held up does not blame its workers.
        self._notice_silence(asked)
        return events

    def stop(self) -> None:
        self._stopped = True
        for actor in self._actors:
            if actor.lease is not None:
                actor.seat.call("stop")

    def close(self) -> None:
        self._retire(*self._actors)
        self._data = self._incumbent = None

    def _idle(self) -> list[_Actor]:
        return [actor for actor in self._actors if actor.ready and actor.lease is None]

    def _holders(self, lease: Lease) -> list[_Actor]:
        return [actor for actor in self._actors if actor.lease is lease]

    def _stranded(self) -> list[Lease]:
        """The leases that only silent actors have."""
        return [
            lease
            for lease in _leases([actor for actor in self._actors if actor.silent])
            if len(holders := self._holders(lease)) < MAX_COPIES and all(actor.silent for actor in holders)
        ]

    def _resize(self, actors: list[_Actor], waiting: int, now: float) -> None:
        """`actors` are those that count: a silent one must not keep its place from a new one."""
        self._resized = now
        if now - self._surveyed > (math.inf if self._own and self._survey.cpus else _SURVEY_SECONDS):
            self._look_around()
        ready = sum(actor.ready for actor in actors)
        for actor in list(actors):
            # Another job may have taken the cores that were free a moment ago: the root makes do with fewer.
            wide = actor.seat.cpus > self._threads
            if wide and not actor.seat.machine and now - actor.seat.born > _PATIENCE_SECONDS:
                self._widen = False
                self._retire(actor)
                actors.remove(actor)
        working = sum(actor.lease is not None for actor in actors)
        demand = 1 if self._root else max(working + waiting, self._muster)
        surplus = len(actors) - self._sizing.target(demand, ready, self._survey, now)
        spare = [actor for actor in reversed(actors) if not actor.ready] + self._idle()[::-1]
        self._retire(*spare[: max(0, surplus)])
        if self._crew.may_reserve and not self.failure:
            for _ in range(-surplus):
                self._hire(self._root_cores() if self._root and self._widen else self._threads)

    def _look_around(self) -> None:
        self._survey, self._surveyed = self._crew.survey(self._threads), time.monotonic()

    def _root_cores(self, leaving: Seat | None = None) -> int:
        """The most cores that one machine has free, with those that `leaving` would give back."""
        free = free_cpus()
        if leaving:
            # Ray's count may be from before that seat was taken.
            sizes = {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in ray.nodes()}
            machine = leaving.machine
            free[machine] = min(free.get(machine, 0) + leaving.cpus, sizes.get(machine, 0))
        silent = {actor.seat.machine for actor in self._actors if actor.silent}
        most = max((cores for machine, cores in free.items() if machine not in silent), default=0)
        return max(self._threads, min(most, self._survey.cpus // (1 + len(self._survey.rivals))))

    def _hire(self, threads: int) -> None:
        taken = {actor.slot for actor in self._actors}
        slot = next(slot for slot in itertools.count(1) if slot not in taken)
        self._actors.append(actor := _Actor(self._crew.reserve(threads), slot))
        self._expect(actor, "place", actor.seat.group.ready())

    def _settle(self, actor: _Actor) -> None:
        """Prepare an actor that has its CPUs, unless the root can now have more."""
        self._crew.locate(seat := actor.seat)
        if self._root and self._widen:
            # The machine may be one that an autoscaler has only just brought.
            self._look_around()
            if (cores := self._root_cores(seat)) > seat.cpus:
                self._retire(actor)
                self._hire(cores)
                return
        self._expect(actor, "prepare", self._crew.occupy(seat, NodeWorker, self._data, seat.cpus))

    def _retire(self, *actors: _Actor) -> None:
        """Those that rest stay warm for another solve."""
        self._actors = [actor for actor in self._actors if actor not in actors]
        stuck = [actor for actor in actors if actor.lease or actor.silent]
        self._crew.release((actor.seat for actor in stuck), kill=True)
        self._crew.release(actor.seat for actor in actors if actor not in stuck)

    def _ask_for_reports(self, now: float) -> None:
        due = now - max(_REPORT_SECONDS, len(self._actors) / _REPORTS_A_SECOND)
        for actor in self._actors:
            if actor.lease is not None and actor.heard < due and actor.owing == math.inf:
                actor.owing = now
                self._expect(actor, "report", actor.seat.call("report"))

    def _notice_silence(self, now: float) -> None:
        for actor in self._actors:
            if not actor.silent and now - actor.owing > SILENCE_SECONDS:
                actor.silent = True
                if actor.lease:
                    _log.info(f"{actor.label} has been silent on node {actor.lease.tickets[0].id}")
                    self._call_roll(actor)

    def _call_roll(self, missing: _Actor) -> None:
        """If a machine is gone, its idle actors must not be given a node, one after another."""
        for actor in self._idle():
            actor.ready, actor.owing = False, time.monotonic()
            actor.silent = actor.seat.machine == missing.seat.machine
            self._expect(actor, "answer", actor.seat.host.hold.remote())

    def _expect(self, actor: _Actor, call: _Call, ref: Any) -> None:
        # Unlike `ray.wait`, this costs the same with any number of actors.
        ref.future().add_done_callback(lambda reply: self._replies.put((actor, call, reply)))

    def _receive(self, actor: _Actor, call: _Call, reply: Future[Any]) -> Event | None:
        if actor not in self._actors:
            return None
        try:
            answer = reply.result()
        except RayError as error:
            # The call to solve fails too, and speaks for both.
            return None if call == "report" else self._lose(actor, error)
        actor.heard, actor.owing, actor.silent = time.monotonic(), math.inf, False
        if call == "report":
            news, pause, actor.compiling = answer
            self._paused(pause / max(1, self.busy))
            return Running(pickle.loads(news)) if news else None
        if call == "solve":
            return self._finish(actor, answer)
        if call == "place":
            self._settle(actor)
        else:
            actor.ready, actor.label = True, f"worker-{actor.slot}@{actor.seat.machine[:8]}"
            self._first_ready = min(self._first_ready, actor.heard)
            self._crew.started()
        return None

    def _finish(self, actor: _Actor, answer: bytes) -> Finished:
        assert actor.lease
        (reports, seconds, pause), lease = pickle.loads(answer), actor.lease
        self._paused(pause / self.busy)
        legacies = [report.legacy for report in reports if report.legacy]
        for legacy in legacies:
            if isinstance(legacy.content, int):
                legacy.content = actor.answers[legacy.content]
        actor.lease, actor.answers, actor.compiling = None, [], False
        if not (self._own or self._root):
            self._parking.observe([one.nbytes for one in legacies], seconds, len(self._actors), self._survey)
        # The first answer counts.
        self._retire(*self._holders(lease))
        if self._root:
            wide = [other for other in self._actors if other.seat.cpus > self._threads]
            self._root, self._first_ready = False, math.inf if actor in wide else actor.heard
            self._retire(*wide)
        return Finished(lease, reports, actor.label, seconds)

    def _lose(self, actor: _Actor, error: RayError) -> Lost | None:
        lease, actor.lease, reason = actor.lease, None, cause(error)
        if lease:
            _log.info(f"node {lease.tickets[0].id} failed on {actor.label}: {reason}")
        if lease and isinstance(error, RayTaskError):
            actor.owing, actor.silent = math.inf, False
        else:
            actor.silent = True
            self._retire(actor)
            self._call_roll(actor)
        if not actor.label:
            self._crew.did_not_start(actor.seat, error, alone=not any(one.label for one in self._actors))
        return Lost(lease, reason) if lease and not self._holders(lease) else None

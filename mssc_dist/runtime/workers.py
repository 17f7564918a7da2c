"""Workers on Ray that follow a queue and the cluster, and whose loss or silence is noticed."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any, Generic, NamedTuple, TypeVar

from ray.exceptions import RayError

from mssc_dist.result import Phase
from mssc_dist.runtime.connection import Connection
from mssc_dist.runtime.crew import Crew, Reservation
from mssc_dist.runtime.sizing import Sizing, Survey

# After this long without an answer, another worker gets the same task, up to so many in all.
SILENCE_SECONDS, MAX_COPIES = 10.0, 3
_SURVEY_SECONDS = 2.0
# Even free CPUs take a moment to reserve.
_RESERVE_SECONDS = 0.5


@dataclass(eq=False)
class Worker:
    """It gets a `task` only while it is `ready`. `heard` is when it last answered, or got that task.

    `owing` is when it was asked a question that it has not answered. It is `silent` once that is long ago.
    """

    reservation: Reservation
    ready: bool = False
    task: Any = None
    heard: float = 0.0
    owing: float = math.inf
    silent: bool = False


W = TypeVar("W", bound=Worker)
Event = TypeVar("Event")


class _Question(NamedTuple, Generic[W, Event]):
    """A worker is lost if a `vital` one fails. Any other fails along with its task, which speaks for both."""

    worker: W
    take: Callable[[Any], Event | None]
    vital: bool


class Workers(ABC, Generic[W, Event]):
    """Each needs at least `threads` CPUs. There are never over `most`."""

    def __init__(self, connection: Connection, threads: int, most: int | None) -> None:
        self._connection, self._crew, self._threads = connection, Crew(connection), threads
        self._sizing = Sizing(threads, most, elastic=not connection.embedded)
        self._workers: list[W] = []
        self._survey, self._surveyed = Survey(0), -math.inf
        self._replies: SimpleQueue[tuple[_Question[W, Event], Future[Any]]] = SimpleQueue()

    @property
    def phase(self) -> Phase:
        if self._busy():
            return "solving"
        late, reservations = (
            time.monotonic() - _RESERVE_SECONDS,
            [worker.reservation for worker in self._workers],
        )
        waiting = reservations and all(not one.machine and one.born < late for one in reservations)
        return "waiting" if waiting else "starting"

    def close(self) -> None:
        self._retire(*self._workers)

    @abstractmethod
    def _hire(self) -> None:
        """Reserve CPUs for one more worker, and `_enlist` it."""

    @abstractmethod
    def _prepare(self, worker: W) -> None:
        """It has its CPUs. Have it `_occupy` them."""

    @abstractmethod
    def _fell_silent(self, worker: W) -> None: ...

    @abstractmethod
    def _lose(self, worker: W, error: RayError) -> Event | None: ...

    def _idle(self) -> list[W]:
        return [worker for worker in self._workers if worker.ready and worker.task is None]

    def _busy(self) -> list[W]:
        return [worker for worker in self._workers if worker.task is not None]

    def _holders(self, task: object) -> list[W]:
        return [worker for worker in self._workers if worker.task is task]

    def _answering(self) -> list[W]:
        """Only these count: a silent one must not keep its place from a new one."""
        return [worker for worker in self._workers if not worker.silent]

    def _working(self) -> int:
        return sum(not worker.silent for worker in self._busy())

    def _vacancies(self) -> int:
        """The idle workers, as far as other solves leave a share of the cluster for them."""
        share = self._sizing.share(self._survey) if self._survey.rivals else math.inf
        return int(max(0, min(len(self._idle()), share - self._working())))

    def _look_around(self) -> None:
        self._survey, self._surveyed = self._crew.survey(self._threads), time.monotonic()

    def _resize(self, demand: int, most: float = math.inf) -> None:
        now, workers = time.monotonic(), self._answering()
        fixed = self._connection.embedded and self._survey.cpus
        if now - self._surveyed > _SURVEY_SECONDS and not fixed:
            self._look_around()
        target = self._sizing.target(demand, sum(one.ready for one in workers), self._survey, now)
        surplus = len(workers) - int(min(target, most))
        spare = sorted((one for one in reversed(workers) if one.task is None), key=lambda one: one.ready)
        self._retire(*spare[: max(0, surplus)])
        for _ in range(-surplus if self._crew.may_reserve and not self._crew.failure else 0):
            self._hire()

    def _enlist(self, worker: W) -> None:
        def placed(_: object) -> None:
            self._crew.locate(worker.reservation)
            self._prepare(worker)

        self._workers.append(worker)
        self._expect(worker, worker.reservation.group.ready(), placed)

    def _occupy(self, worker: W, *tenant: Any) -> None:
        self._await_ready(worker, self._crew.occupy(worker.reservation, *tenant))

    def _await_ready(self, worker: W, ref: Any) -> None:
        self._expect(worker, ref, lambda _: self._is_ready(worker))

    def _is_ready(self, worker: W) -> None:
        worker.ready = True
        self._crew.started()

    def _retire(self, *workers: W) -> None:
        """Those that rest stay warm for another solve."""
        self._workers = [worker for worker in self._workers if worker not in workers]
        stuck = [worker for worker in workers if worker.task is not None or worker.silent]
        self._crew.release((worker.reservation for worker in stuck), kill=True)
        self._crew.release(worker.reservation for worker in workers if worker not in stuck)

    def _due(self, seconds: float) -> list[W]:
        """The busy workers that were last heard so long ago. They now owe an answer."""
        now = time.monotonic()
        due = [one for one in self._busy() if one.owing == math.inf and now - one.heard > seconds]
        for worker in due:
            worker.owing = now
        return due

    def _expect(self, worker: W, ref: Any, take: Callable[[Any], Event | None], vital: bool = True) -> None:
        # Unlike `ray.wait`, this costs the same with any number of workers.
        question = _Question(worker, take, vital)
        ref.future().add_done_callback(lambda reply: self._replies.put((question, reply)))

    def _listen(self, timeout: float) -> list[Event]:
        began = time.monotonic()
        try:
            replies = [self._replies.get(timeout=timeout)]
        except Empty:
            replies = []
        replies += [self._replies.get() for _ in range(self._replies.qsize())]
        events = [event for reply in replies if (event := self._receive(*reply))]
        # Only now, so that a driver that was held up does not blame its workers.
        for worker in self._answering():
            if not worker.silent and began - worker.owing > SILENCE_SECONDS:
                worker.silent = True
                self._fell_silent(worker)
        return events

    def _receive(self, question: _Question[W, Event], reply: Future[Any]) -> Event | None:
        if (worker := question.worker) not in self._workers:
            return None
        try:
            answer = reply.result()
        except RayError as error:
            return self._lose(worker, error) if question.vital else None
        worker.heard, worker.owing, worker.silent = time.monotonic(), math.inf, False
        return question.take(answer)

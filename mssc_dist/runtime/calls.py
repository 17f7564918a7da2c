"""Independent calls on Ray's workers, which report their progress and can be asked to stop."""

import logging
import os
import pickle
import socket
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import Future
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any, Generic, Literal, NamedTuple, Protocol, TypeVar

from ray.exceptions import RayError, RayTaskError

from mssc_dist.errors import InputError
from mssc_dist.result import Phase
from mssc_dist.runtime.connection import Connection
from mssc_dist.runtime.crew import Crew, Seat, cause, phase_before_work
from mssc_dist.runtime.sizing import MAX_COPIES, SILENCE_SECONDS, Sizing
from mssc_dist.settings import Settings

Key = TypeVar("Key", bound=Hashable)
Given = TypeVar("Given", contravariant=True)
# Takes the call's progress, and any work that it has saved since the last time.
Report = Callable[[Any, Any], None]
# Takes its argument, its threads, where to report, and the request to stop.
Function = Callable[[Any, int, Report, threading.Event], Any]

_TURN_SECONDS = 0.2
_SURVEY_SECONDS = 2.0
_MOST_DEATHS = 4
_NAMED_CALLS = 100

_log = logging.getLogger("mssc_dist")


class Caller(Protocol[Given]):
    def argument(self, key: Given) -> Any:
        """Asked for each time the call is sent out, so that it can carry what `keep` was given."""

    def progress(self, key: Given, progress: Any) -> None: ...

    def keep(self, key: Given, saved: Any) -> None: ...


class Ended(NamedTuple, Generic[Key]):
    """`value` is what the function returned, or the reason why it could not."""

    key: Key
    worker: str
    value: Any


class CallWorker:
    """What runs calls on a host, one at a time. `number` tells a call from the one before."""

    def __init__(self, function: Function, threads: int) -> None:
        self._function, self._threads = function, threads
        self._stops: dict[int, threading.Event] = {}
        self._progress: Any = None
        self._saves: deque[tuple[int, Any]] = deque()

    def run(self, number: int, argument: bytes) -> tuple[str, Any]:
        """A pickle, since Ray's own arrays are read-only, which to Numba is another type."""

        def report(progress: Any, saved: Any) -> None:
            self._progress = number, progress
            if saved is not None:
                self._saves.append((number, saved))

        stop = self._stops.setdefault(number, threading.Event())
        value = self._function(pickle.loads(argument), self._threads, report, stop)
        return f"{socket.gethostname()}:{os.getpid()}", value

    def news(self, number: int, stop: bool) -> tuple[Any, list[Any]]:
        """The call's progress if it has made any since the last time, and what it has saved."""
        if stop:
            self._stops.setdefault(number, threading.Event()).set()
        last, self._progress = self._progress, None
        saves = [self._saves.popleft() for _ in range(len(self._saves))]
        return last[1] if last and last[0] == number else None, [one for its, one in saves if its == number]

    def stop(self) -> None:
        for stop in list(self._stops.values()):
            stop.set()

    def close(self) -> None:
        pass


@dataclass(eq=False)
class _Worker:
    """It runs the call `number` for `key`, unless that is None. `asked` is when news were last asked for."""

    seat: Seat
    ready: bool = False
    key: Any = None
    number: int = 0
    asked: float = 0.0
    owing: bool = False
    silent: bool = False


_Question = Literal["place", "prepare", "run", "news"]


class Calls(Generic[Key]):
    """One for each of `keys`, in their order, on a fair share of the cluster.

    A call that falls silent or loses its worker is sent out again, and the first answer counts.
    """

    def __init__(
        self,
        function: Function,
        keys: Iterable[Key],
        caller: Caller[Key],
        settings: Settings,
        connection: Connection,
    ) -> None:
        self.waiting = deque(keys)
        self._function, self._caller, self._connection = function, caller, connection
        self._crew, self._needed = Crew(connection), settings.threads or 1
        self._survey, self._surveyed = self._crew.survey(self._needed), time.monotonic()
        each = self._survey.cpus // (1 + len(self._survey.rivals)) // (settings.workers or len(self.waiting))
        self._threads = settings.threads or max(1, min(each, self._survey.largest))
        self._sizing = Sizing(self._threads, settings.workers, elastic=not connection.embedded)
        self._workers: list[_Worker] = []
        self._replies: SimpleQueue[tuple[_Worker, int, _Question, Future[Any]]] = SimpleQueue()
        self._stopping: set[Key] = set()
        self._deaths = Counter[Key]()
        self._sent = 0

    @property
    def running(self) -> set[Key]:
        return {worker.key for worker in self._workers if worker.key is not None}

    @property
    def phase(self) -> Phase:
        return "solving" if self.running else phase_before_work([worker.seat for worker in self._workers])

    @property
    def has_room(self) -> bool:
        """Whether each call that runs could have two workers or more."""
        solves = max(1, len(self.running) + len(self._survey.rivals))
        return not self.waiting and self._survey.cpus // solves >= 2 * self._needed

    def stop(self, keys: Iterable[Key]) -> None:
        """These calls return what they have."""
        self._stopping.update(keys)

    def turn(self) -> list[Ended[Key]]:
        """The calls that end within a moment. Raises `InputError` if the cluster can run none."""
        if self._connection.lost or (self._crew.failure and not self.running):
            raise InputError(self._crew.failure or "Ray has died")
        now = time.monotonic()
        self._staff(now)
        self._ask(now)
        try:
            replies = [self._replies.get(timeout=_TURN_SECONDS)]
        except Empty:
            replies = []
        replies += [self._replies.get() for _ in range(self._replies.qsize())]
        ended = [end for reply in replies if (end := self._receive(*reply))]
        self._notice_silence(now)
        # Before the caller attends to what has ended.
        self._staff(now)
        return ended

    def close(self) -> None:
        self._dismiss(self._workers)

    def _staff(self, now: float) -> None:
        if now - self._surveyed > _SURVEY_SECONDS:
            self._survey, self._surveyed = self._crew.survey(self._needed), now
        heard = [worker for worker in self._workers if not worker.silent]
        ready, busy = sum(one.ready for one in heard), sum(one.key is not None for one in heard)
        demand = busy + len(self.waiting)
        surplus = len(heard) - min(demand, self._sizing.target(demand, ready, self._survey, now))
        spare = sorted((one for one in reversed(heard) if one.key is None), key=lambda one: one.ready)
        self._dismiss(spare[: max(0, surplus)])
        for _ in range(-surplus if self._crew.may_reserve else 0):
            self._workers.append(worker := _Worker(self._crew.reserve(self._threads)))
            self._expect(worker, "place", worker.seat.group.ready())
        idle = [worker for worker in self._workers if worker.ready and worker.key is None]
        if self._survey.rivals:
            del idle[max(0, self._sizing.share(self._survey) - busy) :]
        for worker in idle[: len(self.waiting)]:
            self._send(worker, self.waiting.popleft())

    def _send(self, worker: _Worker, key: Key) -> None:
        self._sent += 1
        worker.key, worker.number, worker.owing = key, self._sent, False
        worker.asked = time.monotonic()
        # Ray keeps metrics for each name that it has seen.
        name = str(key) if self._sent <= _NAMED_CALLS else "case"
        argument = pickle.dumps(self._caller.argument(key), 4)
        call = worker.seat.call("run", worker.number, argument, name=name, enable_task_events=True)
        self._expect(worker, "run", call)

    def _ask(self, now: float) -> None:
        for worker in self._workers:
            if worker.key is not None and not worker.owing and now - worker.asked > _TURN_SECONDS:
                worker.asked, worker.owing = now, True
                news = worker.seat.call("news", worker.number, worker.key in self._stopping)
                self._expect(worker, "news", news)

    def _notice_silence(self, now: float) -> None:
        for worker in self._workers:
            if worker.owing and not worker.silent and now - worker.asked > SILENCE_SECONDS:
                worker.silent = True
                if len(self._holders(worker.key)) < MAX_COPIES and worker.key not in self._stopping:
                    _log.info(f"{worker.key} has been silent, and goes to the next free worker too")
                    self.waiting.appendleft(worker.key)

    def _holders(self, key: Key) -> list[_Worker]:
        return [worker for worker in self._workers if worker.key == key]

    def _dismiss(self, workers: list[_Worker], *, kill: bool = False) -> None:
        self._workers = [worker for worker in self._workers if worker not in workers]
        stuck = [worker for worker in workers if kill or worker.key is not None]
        self._crew.release((worker.seat for worker in stuck), kill=True)
        self._crew.release(worker.seat for worker in workers if worker not in stuck)

    def _expect(self, worker: _Worker, question: _Question, ref: Any) -> None:
        asked = worker, worker.number, question
        ref.future().add_done_callback(lambda reply: self._replies.put((*asked, reply)))

    def _receive(
        self, worker: _Worker, number: int, question: _Question, reply: Future[Any]
    ) -> Ended[Key] | None:
        if worker not in self._workers or number != worker.number:
            return None
        try:
            answer = reply.result()
        except RayError as error:
            # The call itself fails too, and speaks for both.
            return None if question == "news" else self._lose(worker, error)
        if question == "place":
            self._crew.locate(worker.seat)
            tenant = CallWorker, self._function, self._threads
            self._expect(worker, "prepare", self._crew.occupy(worker.seat, *tenant))
        elif question == "prepare":
            worker.ready = True
            self._crew.started()
        elif question == "run":
            return self._end(worker, *answer)
        elif worker.key is not None:
            worker.owing = worker.silent = False
            progress, saves = answer
            for saved in saves:
                self._caller.keep(worker.key, saved)
            if progress is not None:
                self._caller.progress(worker.key, progress)
        return None

    def _end(self, worker: _Worker, name: str, value: Any) -> Ended[Key]:
        key, worker.key, worker.owing, worker.silent = worker.key, None, False, False
        self._dismiss(self._holders(key))
        if key in self.waiting:
            self.waiting.remove(key)
        return Ended(key, name, value)

    def _lose(self, worker: _Worker, error: RayError) -> Ended[Key] | None:
        if (key := worker.key) is None:
            self._dismiss([worker], kill=True)
            self._crew.did_not_start(worker.seat, error, alone=not any(one.ready for one in self._workers))
            return None
        if isinstance(error, RayTaskError):
            return self._end(worker, "", InputError(cause(error)))
        _log.info(f"{key} failed: {cause(error)}")
        self._deaths[key] += 1
        self._dismiss([worker])
        if self._holders(key) or key in self.waiting:
            return None
        if self._deaths[key] >= _MOST_DEATHS:
            return Ended(
                key, "", InputError(f"{_MOST_DEATHS} workers died on it, perhaps for lack of memory")
            )
        if key not in self._stopping:
            self.waiting.appendleft(key)
        return None

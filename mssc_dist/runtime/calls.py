"""Independent calls on Ray's workers, which report their progress and can be asked to stop."""

import logging
import math
import os
import pickle
import socket
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from ray.exceptions import RayError, RayTaskError

from mssc_dist.errors import InputError
from mssc_dist.runtime.connection import Connection
from mssc_dist.runtime.crew import cause
from mssc_dist.runtime.workers import MAX_COPIES, Worker, Workers
from mssc_dist.settings import Settings

Key = TypeVar("Key", bound=Hashable)
Given = TypeVar("Given", contravariant=True)
# Takes the call's progress, and any work that it has saved since the last time.
Report = Callable[[Any, Any], None]
# Takes its argument, its threads, where to report, and the request to stop.
Function = Callable[[Any, int, Report, threading.Event], Any]

_TURN_SECONDS = 0.2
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
class _Worker(Worker):
    """Its task is a key, for which it runs the call `number`."""

    number: int = 0


class Calls(Workers[_Worker, Ended[Key]]):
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
        super().__init__(connection, settings.threads or 1, settings.workers)
        self.waiting, self._function, self._caller = deque(keys), function, caller
        self._look_around()
        each = self._survey.cpus // (1 + len(self._survey.rivals)) // (settings.workers or len(self.waiting))
        self._sizing.threads = settings.threads or max(1, min(each, self._survey.largest))
        self._stopping, self._deaths, self._sent = set[Key](), Counter[Key](), 0

    @property
    def running(self) -> set[Key]:
        return {worker.task for worker in self._busy()}

    @property
    def has_room(self) -> bool:
        """Whether each call that runs could have two workers or more."""
        solves = max(1, len(self.running) + len(self._survey.rivals))
        return not self.waiting and self._survey.cpus // solves >= 2 * self._threads

    def stop(self, keys: Iterable[Key]) -> None:
        """These calls return what they have."""
        self._stopping.update(keys)

    def turn(self) -> list[Ended[Key]]:
        """The calls that end within a moment. Raises `InputError` if the cluster can run none."""
        if self._connection.lost or (self._crew.failure and not self.running):
            raise InputError(self._crew.failure or "Ray has died")
        self._dispatch()
        for worker in self._due(_TURN_SECONDS):
            news = worker.reservation.call("news", worker.number, worker.task in self._stopping)
            self._expect(worker, news, partial(self._hear, worker, worker.number), vital=False)
        ended = self._listen(_TURN_SECONDS)
        # Before the caller attends to what has ended.
        self._dispatch()
        return ended

    def _dispatch(self) -> None:
        demand = self._working() + len(self.waiting)
        self._resize(demand, most=demand)
        for worker in self._idle()[: min(self._vacancies(), len(self.waiting))]:
            key, self._sent = self.waiting.popleft(), self._sent + 1
            worker.task, worker.number, worker.heard = key, self._sent, time.monotonic()
            # Ray keeps metrics for each name that it has seen.
            name = str(key) if self._sent <= _NAMED_CALLS else "case"
            argument = pickle.dumps(self._caller.argument(key), 4)
            call = worker.reservation.call("run", worker.number, argument, name=name, enable_task_events=True)
            self._expect(worker, call, partial(self._end, worker))

    def _hire(self) -> None:
        self._enlist(_Worker(self._crew.reserve(self._sizing.threads)))

    def _prepare(self, worker: _Worker) -> None:
        self._occupy(worker, CallWorker, self._function, worker.reservation.cpus)

    def _fell_silent(self, worker: _Worker) -> None:
        if len(self._holders(worker.task)) < MAX_COPIES and worker.task not in self._stopping:
            _log.info(f"{worker.task} has been silent, and goes to the next free worker too")
            self.waiting.appendleft(worker.task)

    def _hear(self, worker: _Worker, number: int, answer: tuple[Any, list[Any]]) -> None:
        if number == worker.number and worker.task is not None:
            progress, saves = answer
            for saved in saves:
                self._caller.keep(worker.task, saved)
            if progress is not None:
                self._caller.progress(worker.task, progress)

    def _end(self, worker: _Worker, answer: tuple[str, Any]) -> Ended[Key]:
        key, worker.task, worker.owing, worker.silent = worker.task, None, math.inf, False
        self._retire(*self._holders(key))
        if key in self.waiting:
            self.waiting.remove(key)
        return Ended(key, *answer)

    def _lose(self, worker: _Worker, error: RayError) -> Ended[Key] | None:
        if (key := worker.task) is not None and isinstance(error, RayTaskError):
            return self._end(worker, ("", InputError(cause(error))))
        worker.silent = True
        self._retire(worker)
        if key is None:
            self._crew.did_not_start(
                worker.reservation, error, alone=not any(one.ready for one in self._workers)
            )
            return None
        _log.info(f"{key} failed: {cause(error)}")
        self._deaths[key] += 1
        if self._holders(key) or key in self.waiting:
            return None
        if self._deaths[key] >= _MOST_DEATHS:
            reason = f"{_MOST_DEATHS} workers died on it, perhaps for lack of memory"
            return Ended(key, "", InputError(reason))
        if key not in self._stopping:
            self.waiting.appendleft(key)
        return None

"""Independent calls on Ray, which report their progress and can be asked to stop."""

import logging
import math
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, Protocol

from mssc_dist import __version__
from mssc_dist.runtime.connection import Connection, connect
from mssc_dist.runtime.head import Cancelled
from mssc_dist.runtime.releases import check_release
from mssc_dist.runtime.sizing import MAX_COPIES, SILENCE_SECONDS
from mssc_dist.settings import Settings

# Takes the call's progress, and any work that it has saved since the last time.
Report = Callable[[Any, Any], None]
Function = Callable[[Any, Any, Report, threading.Event], Any]

_TURN_SECONDS = 0.2
_POST_SECONDS = 1.0
_GRACE_SECONDS = 15.0

_log = logging.getLogger("mssc_dist")


class Caller(Protocol):
    def argument(self, key: int) -> Any:
        """Asked for each time the call is sent out, so that it can carry what `keep` was given."""

    def progress(self, key: int, progress: Any) -> None: ...

    def keep(self, key: int, saved: Any) -> None: ...


class _Board:
    """An actor on which calls post their progress and saved work, and learn whether to stop."""

    def __init__(self) -> None:
        self._posts: dict[int, Any] = {}
        self._saved: dict[int, Any] = {}
        self._stopping = False

    def post(self, key: int, progress: Any, saved: Any) -> bool:
        self._posts[key] = progress
        if saved is not None:
            self._saved[key] = saved
        return self._stopping

    def collect(self, stopping: bool) -> tuple[dict[int, Any], dict[int, Any]]:
        """What is new since the last time."""
        news = self._posts, self._saved
        self._posts, self._saved, self._stopping = {}, {}, stopping
        return news


def _call(
    release: str, function: Function, shared: Any, key: int, argument: Any, board: Any
) -> tuple[str, Any]:
    import ray

    check_release(release, "the driver", "a worker")
    stop, posted = threading.Event(), 0.0

    def report(progress: Any, saved: Any) -> None:
        nonlocal posted
        if saved is not None or time.monotonic() - posted > _TURN_SECONDS:
            with suppress(ray.exceptions.RayError):
                if ray.get(board.post.remote(key, progress, saved), timeout=_POST_SECONDS):
                    stop.set()
            posted = time.monotonic()

    return f"{socket.gethostname()}:{os.getpid()}", function(shared, argument, report, stop)


def run_calls(
    function: Function,
    shared: Any,
    keys: Sequence[int],
    caller: Caller,
    settings: Settings,
    stop: threading.Event,
) -> Iterator[tuple[int, str, Any]]:
    """Yield the key, worker and value of `function(shared, argument, report, stop)` as each call ends.

    A call that falls silent is sent out again, and the first answer counts. One that Ray loses for good, or
    that has not begun by `stop`, yields nothing.
    """
    with suppress(Cancelled), connect(settings, stop) as connection:
        calls = _Calls(function, shared, caller, *_share(connection, settings, len(keys)))
        waiting, give_up = list(keys), math.inf
        try:
            while (calls.running or waiting) and time.monotonic() < give_up:
                if stop.is_set():
                    give_up = min(give_up, time.monotonic() + (_GRACE_SECONDS if calls.heard else 0))
                else:
                    calls.send(waiting)
                calls.listen(stop.is_set())
                yield from calls.ended()
        finally:
            calls.close()


class _Calls:
    """`heard` has the time of the last post of each running call that has begun."""

    def __init__(self, function: Function, shared: Any, caller: Caller, slots: int, cpus: float) -> None:
        import ray
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        self.running: dict[Any, int] = {}
        self.heard: dict[int, float] = {}
        self._function, self._data, self._caller, self._slots = function, ray.put(shared), caller, slots
        self._task: Any = ray.remote(_call)
        self._cpus = cpus
        # Beside the driver, so that no other machine takes it along.
        here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
        board: Any = ray.remote(_Board)
        self._board = board.options(num_cpus=0, max_restarts=-1, scheduling_strategy=here).remote()
        self._news: Any = None
        self._listened = -math.inf

    def send(self, waiting: list[int]) -> None:
        for key in [key for key, heard in self.heard.items() if self._listened - heard > SILENCE_SECONDS]:
            if len(self._copies(key)) < MAX_COPIES:
                _log.info("k = %d has been silent, and goes to the next free worker too", key)
                del self.heard[key]
                self._start(key)
        while waiting and len(set(self.running.values())) < self._slots:
            self._start(waiting.pop(0))

    def listen(self, stopping: bool) -> None:
        import ray

        self._news = self._news or self._board.collect.remote(stopping)
        if not ray.wait([self._news], timeout=_POST_SECONDS)[0]:
            return
        news, self._news = self._news, None
        with suppress(ray.exceptions.RayError):
            posts, saved = ray.get(news)
            self._listened = time.monotonic()
            for key in sorted(posts.keys() & set(self.running.values())):
                self.heard[key] = self._listened
                self._caller.progress(key, posts[key])
                if key in saved:
                    self._caller.keep(key, saved[key])

    def ended(self) -> Iterator[tuple[int, str, Any]]:
        import ray

        for done in ray.wait(list(self.running), timeout=_TURN_SECONDS)[0]:
            key = self.running.pop(done)
            self.heard.pop(key, None)
            try:
                worker, value = ray.get(done)
            except ray.exceptions.RayError as error:
                cause = getattr(error, "cause", None) or type(error).__name__
                _log.info("k = %d failed on Ray (%.200s)", key, cause)
            else:
                self._cancel(self._copies(key))
                yield key, worker, value

    def close(self) -> None:
        import ray

        self._cancel(list(self.running))
        ray.kill(self._board)

    def _copies(self, key: int) -> list[Any]:
        return [call for call, its_key in self.running.items() if its_key == key]

    def _start(self, key: int) -> None:
        call = self._task.options(name=f"k = {key}", num_cpus=self._cpus)
        argument = self._caller.argument(key)
        self.running[call.remote(__version__, self._function, self._data, key, argument, self._board)] = key

    def _cancel(self, calls: list[Any]) -> None:
        import ray

        for call in calls:
            del self.running[call]
            ray.cancel(call, force=True)


def _share(connection: Connection, settings: Settings, calls: int) -> tuple[int, float]:
    """How many calls to have out at once, and the CPUs that each reserves."""
    import ray

    threads = settings.threads or 1
    if connection.embedded:
        slots = settings.workers or max(1, connection.cpus() // threads)
        return slots, min(threads, max(1, connection.cpus() // slots))
    # Calls that wait in Ray's queue let its autoscaler see the demand.
    largest = max(node["Resources"].get("CPU", 0) for node in ray.nodes())
    return settings.workers or calls, min(threads, largest or threads)

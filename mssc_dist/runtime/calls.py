"""Independent calls on Ray, which report their progress and can be asked to stop."""

import logging
import math
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from mssc_dist.runtime.connection import Connection, connect
from mssc_dist.runtime.head import Cancelled
from mssc_dist.settings import Settings

Function = Callable[[Any, Any, Callable[[Any], None], threading.Event], Any]

_TURN_SECONDS = 0.2
_POST_SECONDS = 1.0
_GRACE_SECONDS = 15.0

_log = logging.getLogger("mssc_dist")


class _Board:
    """An actor on which calls post their progress, and learn whether to stop."""

    def __init__(self) -> None:
        self._posts: dict[int, Any] = {}
        self._stopping = False

    def post(self, key: int, progress: Any) -> bool:
        self._posts[key] = progress
        return self._stopping

    def collect(self, stopping: bool) -> dict[int, Any]:
        self._stopping = stopping
        return self._posts


def _call(function: Function, shared: Any, key: int, argument: Any, board: Any) -> tuple[str, Any]:
    import ray

    stop, posted = threading.Event(), 0.0

    def report(progress: Any) -> None:
        nonlocal posted
        if time.monotonic() - posted > _TURN_SECONDS:
            with suppress(ray.exceptions.RayError):
                if ray.get(board.post.remote(key, progress), timeout=_POST_SECONDS):
                    stop.set()
            posted = time.monotonic()

    return f"{socket.gethostname()}:{os.getpid()}", function(shared, argument, report, stop)


def run_calls(
    function: Function,
    shared: Any,
    arguments: Mapping[int, Any],
    settings: Settings,
    progress: Callable[[int, Any], None],
    stop: threading.Event,
) -> Iterator[tuple[int, str, Any]]:
    """Yield the key, worker and value of `function(shared, argument, report, stop)` as each call ends.

    A call that Ray loses for good, or that has not begun by `stop`, yields nothing.
    """
    with suppress(Cancelled), connect(settings, stop) as connection:
        import ray

        slots, cpus = _share(connection, settings, len(arguments))
        board: Any = ray.remote(_Board).options(num_cpus=0, max_restarts=-1).remote()
        task: Any = ray.remote(_call)
        data, waiting = ray.put(shared), list(arguments)
        running: dict[Any, int] = {}
        posts: dict[int, Any] = {}
        give_up = math.inf
        try:
            while (running or waiting) and time.monotonic() < give_up:
                while waiting and len(running) < slots and not stop.is_set():
                    key = waiting.pop(0)
                    call = task.options(name=f"k = {key}", num_cpus=cpus)
                    running[call.remote(function, data, key, arguments[key], board)] = key
                with suppress(ray.exceptions.RayError):
                    posts = ray.get(board.collect.remote(stop.is_set()), timeout=_POST_SECONDS)
                begun = [key for key in running.values() if key in posts]
                for key in begun:
                    progress(key, posts[key])
                if stop.is_set():
                    give_up = min(give_up, time.monotonic() + (_GRACE_SECONDS if begun else 0))
                for done in ray.wait(list(running), timeout=_TURN_SECONDS)[0]:
                    key = running.pop(done)
                    try:
                        worker, value = ray.get(done)
                    except ray.exceptions.RayError as error:
                        _log.info("k = %d failed on Ray (%s)", key, type(error).__name__)
                    else:
                        yield key, worker, value
        finally:
            for unfinished in running:
                ray.cancel(unfinished, force=True)
            ray.kill(board)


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

"""Independent calls on Ray, which report their progress and can be asked to stop."""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from mssc_dist.runtime.connection import Cancelled, connect
from mssc_dist.settings import Settings

Function = Callable[[Any, Any, Callable[[Any], None], threading.Event], Any]

_TURN_SECONDS = 0.2
_GRACE_SECONDS = 2.0


class _Board:
    """An actor on which calls post their progress, and learn whether to stop."""

    def __init__(self) -> None:
        self._posts: dict[int, Any] = {}
        self._stopping = False

    def post(self, key: int, progress: Any) -> bool:
        self._posts[key] = progress
        return self._stopping

    def collect(self, stopping: bool) -> dict[int, Any]:
        posts, self._posts, self._stopping = self._posts, {}, stopping
        return posts


def _call(function: Function, shared: Any, key: int, argument: Any, board: Any) -> tuple[str, Any]:
    import ray

    stop, posted = threading.Event(), 0.0

    def report(progress: Any) -> None:
        nonlocal posted
        if time.monotonic() - posted > _TURN_SECONDS:
            with suppress(ray.exceptions.RayError):
                if ray.get(board.post.remote(key, progress), timeout=_GRACE_SECONDS):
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

    A call that Ray loses for good, or that has not answered soon after `stop`, yields nothing.
    """
    with suppress(Cancelled), connect(settings, stop) as connection:
        import ray

        threads = settings.threads or 1
        cpus = min(threads, max(node["Resources"].get("CPU", 0) for node in ray.nodes()) or threads)
        slots = settings.workers or (
            max(1, connection.cpus() // threads) if connection.embedded else len(arguments)
        )
        if connection.embedded:
            cpus = min(cpus, connection.cpus() / slots)
        board: Any = ray.remote(_Board).options(num_cpus=0, max_restarts=-1).remote()
        task: Any = ray.remote(_call)
        data, waiting = ray.put(shared), list(arguments)
        running: dict[Any, int] = {}
        give_up = float("inf")
        try:
            while (running or (waiting and not stop.is_set())) and time.monotonic() < give_up:
                if stop.is_set():
                    give_up = min(give_up, time.monotonic() + _GRACE_SECONDS)
                while waiting and len(running) < slots and not stop.is_set():
                    key = waiting.pop(0)
                    call = task.options(name=f"k = {key}", num_cpus=cpus)
                    running[call.remote(function, data, key, arguments[key], board)] = key
                with suppress(ray.exceptions.RayError):
                    for key, now in ray.get(
                        board.collect.remote(stop.is_set()), timeout=_TURN_SECONDS
                    ).items():
                        progress(key, now)
                for done in ray.wait(list(running), timeout=_TURN_SECONDS)[0]:
                    key = running.pop(done)
                    try:
                        worker, value = ray.get(done)
                    except ray.exceptions.RayError as error:
                        logging.getLogger("mssc_dist").info(
                            "k = %d failed on Ray (%s)", key, type(error).__name__
                        )
                    else:
                        yield key, worker, value
        finally:
            for unfinished in running:
                ray.cancel(unfinished, force=True)
            ray.kill(board)

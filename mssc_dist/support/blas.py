"""BLAS on one thread. Its own threads spin while they wait, and would fight those of a team.

A limit holds for the process in some libraries, and for the calling thread in others. And threadpoolctl
ignores a change to a process's limit unless the thread that made the last one makes it, or has ended.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

from threadpoolctl import ThreadpoolController

# Libraries that we have put on one thread, with what they had.
_Lowered = dict[Any, int]

_lock = threading.Lock()
_shared: _Lowered = {}
_users = 0


@contextmanager
def serial_blas() -> Iterator[None]:
    """For this thread at least. A limit on the process holds until the last of several users leaves."""
    with _in_the_process():
        own = _lower()
        try:
            yield
        finally:
            _restore(own)


def serial_thread() -> None:
    """For the rest of a thread of our own, where a limit is the thread's. Other limits stay as they are."""
    with _in_the_process():
        _lower()


@contextmanager
def _in_the_process() -> Iterator[None]:
    global _users
    with _lock:
        if threaded := [library for library in _libraries() if _threads(library) > 1]:
            lowered: _Lowered = {}
            _on_a_passing_thread(lambda: lowered.update(_lower()))
            _shared.update({one: lowered[one] for one in threaded if one in lowered and _threads(one) == 1})
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _shared and not _users:
                _on_a_passing_thread(lambda: _restore(_shared))
                _shared.clear()


def _lower() -> _Lowered:
    before = {library: count for library in _libraries() if (count := _threads(library)) > 1}
    for library in before:
        library.set_num_threads(1)
    return {library: count for library, count in before.items() if _threads(library) == 1}


def _restore(lowered: _Lowered) -> None:
    for library, count in lowered.items():
        # Any other number is one that the user has set since.
        if _threads(library) == 1:
            library.set_num_threads(count)


def _threads(library: Any) -> int:
    return library.get_num_threads() or 1


def _on_a_passing_thread(work: Callable[[], None]) -> None:
    thread = threading.Thread(target=work, name="mssc-blas")
    thread.start()
    thread.join()


@cache
def _libraries() -> list[Any]:
    # Numba's products go through SciPy's copy of the library, which must be loaded to be found.
    import_module("scipy.linalg")
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)

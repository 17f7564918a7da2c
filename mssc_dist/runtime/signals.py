"""Ctrl-C and SIGTERM as requests to stop with the best result so far."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_active: list[threading.Event] = []


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """An event that the first signal sets. A second Ctrl-C raises, as it usually would.

    Nested uses share one event, so a signal between two solves stops the second.
    """
    requested = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield requested
        return
    if _active:
        yield _active[0]
        return

    def request(number: int, frame: FrameType | None) -> None:
        if requested.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        requested.set()

    previous = {number: signal.signal(number, request) for number in (signal.SIGINT, signal.SIGTERM)}
    _active.append(requested)
    try:
        yield requested
    finally:
        _active.clear()
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)

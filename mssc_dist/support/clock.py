"""A solve's clock, which stands still while kernels are compiled or loaded."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_pauses, _paused_at, _lost = 0, 0.0, 0.0
_compilers: list[None] = []


def now() -> float:
    """Seconds, like `time.monotonic`."""
    with _lock:
        return (_paused_at if _pauses else time.monotonic()) - _lost


@contextmanager
def paused() -> Iterator[None]:
    """Pauses may nest, and overlap between threads."""
    global _pauses, _paused_at, _lost
    with _lock:
        if _pauses == 0:
            _paused_at = time.monotonic()
        _pauses += 1
    try:
        yield
    finally:
        with _lock:
            _pauses -= 1
            if _pauses == 0:
                _lost += time.monotonic() - _paused_at


@contextmanager
def compiling() -> Iterator[None]:
    """A pause that is long enough for progress to name it."""
    _compilers.append(None)
    try:
        with paused():
            yield
    finally:
        _compilers.pop()


def is_compiling() -> bool:
    return bool(_compilers)


def lost() -> float:
    """The seconds for which the clock has stood still."""
    with _lock:
        return _lost + (time.monotonic() - _paused_at if _pauses else 0.0)

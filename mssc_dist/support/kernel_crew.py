"""Other processes that compile the kernels which this one will soon need.

A helper reads plans from a pipe, and ends when that closes, so none outlives us. Locks on the kernels' files
share out the work, and locks on seats keep all the helpers of a machine to its cores.
"""

import atexit
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from queue import Empty, SimpleQueue

from mssc_dist.support.kernel_cache import free_seats
from mssc_dist.support.kernel_list import Call, Entry, entries, forecast
from mssc_dist.support.team import available_cores

# With more, the slowest kernel takes longer than the rest.
_MOST_COMPILERS = 16
_BYTES_EACH = 700e6
# How likely a kernel must be for a helper to compile it, and for a process that someone is waiting for.
_WORTH_HELP, _WORTH_A_DELAY = 0.2, 0.6
_IDLE_SECONDS = 20.0
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"

# What Python has called in this process, in order.
needed: list[Call] = []
_helpers: list[subprocess.Popen[bytes]] = []
_lock = threading.RLock()
_solves = 0
_kind = ""


def expect(columns: int) -> None:
    """The first kernels of a solve are the same in any dimension, and the slowest to compile are not."""
    global _kind
    _kind = "plane" if columns == 2 else "space"


def call_for_help() -> list[Entry]:
    """The last kernel in `needed` is not on disk. Returns those to compile if we must wait for it."""
    shares, ours = forecast(needed, _kind), Entry.of(*needed[-1]).key
    plan = [one for one in shares if shares[one] >= _WORTH_HELP and one.key != ours and one.is_missing()]
    # The slowest of the likely ones go first, so that no core ends alone. Among guesses the quickest do.
    likely = sorted((one for one in plan if shares[one] >= _WORTH_A_DELAY), key=lambda one: -one.size)
    guesses = sorted((one for one in plan if one not in likely), key=lambda one: (-shares[one], one.size))
    if plan:
        assign(likely + guesses)
    return likely


def assign(plan: Sequence[Entry]) -> None:
    """Have helpers compile these in order, in place of what they were told before."""
    with _lock:
        for helper in [helper for helper in _helpers if helper.poll() is not None]:
            _end(helper)
        # A machine that cannot start them just takes longer.
        with suppress(OSError):
            for seat in islice(free_seats(_compilers() - 1), max(0, len(plan) - len(_helpers))):
                _helpers.append(_start(seat.fileno()))
        line = json.dumps([entries().index(entry) for entry in plan]).encode() + b"\n"
        for helper in _helpers:
            with suppress(OSError):
                helper.stdin.write(line)  # type: ignore[union-attr]


@contextmanager
def helped() -> Iterator[None]:
    """Helpers end when the last of these blocks does. Without one, when idle, or with the process."""
    global _solves
    with _lock:
        _solves += 1
    try:
        yield
    finally:
        with _lock:
            _solves -= 1
            if not _solves:
                _dismiss()


def serve() -> None:
    """A helper's life."""
    plans: SimpleQueue[list[int]] = SimpleQueue()

    def listen() -> None:
        try:
            for line in sys.stdin:
                plans.put(json.loads(line))
        finally:
            # Files are renamed into place, so a kernel is on disk whole or not at all.
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    plan: list[int] = []
    try:
        with suppress(Empty):
            while True:
                if plan and plans.empty():
                    entries()[plan.pop(0)].try_to_compile()
                else:
                    plan = plans.get(timeout=_IDLE_SECONDS)
    finally:
        os._exit(0)


def _compilers() -> int:
    import psutil

    # A frozen program is no interpreter.
    if not sys.executable or getattr(sys, "frozen", False):
        return 1
    with suppress(KeyError, ValueError):
        return int(os.environ["MSSC_COMPILERS"])
    return min(available_cores(), _MOST_COMPILERS, int(psutil.virtual_memory().available / _BYTES_EACH))


def _start(seat: int) -> subprocess.Popen[bytes]:
    from numba import config

    # Its kernels must go where ours do, even if the folder was named in code.
    folder = {"NUMBA_CACHE_DIR": config.CACHE_DIR}
    helper = subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM, *map(str, sys.path)],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        pass_fds=[seat],
        env=os.environ | folder | {"OPENBLAS_NUM_THREADS": "1"},
    )
    os.set_blocking(helper.stdin.fileno(), False)  # type: ignore[union-attr]
    return helper


def _end(helper: subprocess.Popen[bytes]) -> None:
    _helpers.remove(helper)
    with helper:
        helper.kill()


@atexit.register
def _dismiss() -> None:
    for helper in _helpers.copy():
        _end(helper)


def _disown() -> None:
    """A forked child must not keep the pipes open."""
    global _lock, _solves
    _lock, _solves = threading.RLock(), 0
    while _helpers:
        helper = _helpers.pop()
        helper.stdin.close()  # type: ignore[union-attr]
        helper.returncode = 0


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_disown)

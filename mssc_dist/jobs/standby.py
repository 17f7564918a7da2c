"""A process on the head that has imported all that a job's driver needs. Each errand gets a fork of it.

A fork joins Ray as the job that asked for it, and shares nothing with any other.
"""

import json
import os
import select
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import IO, NoReturn

from mssc_dist.runtime.host import prime
from mssc_dist.runtime.releases import Installation
from mssc_dist.runtime.signals import stop_requests

# None of them may start a thread, which a fork would lose.
_NEEDED = ("jobs.runner", "jobs.work", "jobs.audit", "runtime.pool", "runtime.gauges", "sweeps.on_ray")


def stand_by(listener: int, program: Callable[[], int]) -> None:
    """Until standard input closes, or the package's files change."""
    installation, server = Installation(), socket.socket(fileno=listener)
    prime()
    for module in ("grpc", *(f"mssc_dist.{name}" for name in _NEEDED)):
        import_module(module)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while sys.stdin not in select.select([server, sys.stdin], [], [])[0]:
        with server.accept()[0] as line:
            if not installation.is_current():
                return
            if os.fork() == 0:
                server.close()
                _take_over(line, program)


def _take_over(line: socket.socket, program: Callable[[], int]) -> NoReturn:
    code = 1
    try:
        os.setsid()
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        line.send(b".")
        _, (out, err), *_ = socket.recv_fds(line, 1, 2)
        for source, target in ((os.open(os.devnull, os.O_RDONLY), 0), (out, 1), (err, 2)):
            os.dup2(source, target)
        folder, environment = json.loads((orders := line.makefile("rb")).readline())
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        with stop_requests() as stop:
            threading.Thread(target=_obey, args=[orders, stop], daemon=True).start()
            code = program()
    except SystemExit as end:
        code = end.code if isinstance(end.code, int) else 1
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            line.send(bytes([code]))
        os._exit(code)


def _obey(orders: IO[bytes], stop: threading.Event) -> None:
    """Ray stops, and kills, only the process that it started."""
    with suppress(OSError):
        while orders.readline():
            stop.set()
    os.killpg(0, signal.SIGKILL)

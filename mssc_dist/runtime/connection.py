"""This process as a Ray driver, for the length of a `with` block and without a trace after it."""

import faulthandler
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mssc_dist.errors import InputError
from mssc_dist.runtime import ray_internals
from mssc_dist.runtime.address import is_loopback, node_hosts, resolve
from mssc_dist.runtime.head import LOOPBACK, TOKEN, Cancelled, Head
from mssc_dist.runtime.service import find_token
from mssc_dist.settings import Settings
from mssc_dist.support.team import available_cores

_QUIET = {"RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}

_log = logging.getLogger("mssc_dist")


@dataclass(eq=False)
class Connection:
    """`head` is the Ray that we started. `logs` is Ray's log folder, if it was we who connected."""

    head: Head | None = None
    logs: Path | None = None
    users: int = 0
    cleanup: ExitStack = field(default_factory=ExitStack)

    @property
    def embedded(self) -> bool:
        return self.head is not None

    @property
    def lost(self) -> bool:
        """Whether our head has died. A call to Ray could then hang, or end the process."""
        return self.head is not None and self.head.process.poll() is not None

    def cpus(self) -> int:
        import ray

        return int(ray.cluster_resources().get("CPU", 0))


# Ray allows a process one connection, so solves that overlap share it.
_lock = threading.Lock()
_shared: Connection | None = None


def joins_cluster(settings: Settings) -> bool:
    """Whether `connect` would use a cluster that others may use too."""
    if _shared:
        return not _shared.embedded
    return settings.address is not None or _ray_is_initialised()


@contextmanager
def connect(settings: Settings, cancel: threading.Event | None = None) -> Iterator[Connection]:
    """Use the Ray that this process has, else join `settings.address`, else start one on loopback.

    Raises `InputError` if that fails, and `Cancelled` if `cancel` is set while Ray starts.
    """
    global _shared
    with _lock:
        if _ray_is_initialised():
            _check_same_cluster(settings.address)
        connection = _shared = _shared or _open(settings, cancel or threading.Event())
        connection.users += 1
    try:
        yield connection
    finally:
        with _lock:
            connection.users -= 1
            if not connection.users:
                _shared = None
                connection.cleanup.close()


def _ray_is_initialised() -> bool:
    # Another thread may be halfway through importing Ray.
    return bool(getattr(sys.modules.get("ray"), "is_initialized", bool)())


def _check_same_cluster(address: str | None) -> None:
    import ray

    if ray_internals.is_client():
        raise InputError(
            "this process is connected to Ray through ray://, which cannot drive a solve; "
            "use `mssc submit`, or solve on a node of the cluster"
        )
    if address not in (None, "auto"):
        current = ray.get_runtime_context().gcs_address
        host, _, port = resolve(address).rpartition(":")
        if current != f"{host}:{port}" and not (is_loopback(host) and current.endswith(f":{port}")):
            raise InputError(f"cannot join {address}: this process is already connected to {current}")


def _open(settings: Settings, cancel: threading.Event) -> Connection:
    if _ray_is_initialised():
        return Connection()
    with ExitStack() as cleanup:
        head = None
        if settings.address is None:
            cpus = max(available_cores(), (settings.workers or 1) * (settings.threads or 1))
            if settings.dashboard:
                _log.info("starting Ray and its dashboard")
            head = Head(cpus, 0 if settings.dashboard else None)
            cleanup.callback(head.stop)
        with _traces_removed():
            ray_internals.keep_quiet(cleanup)
            if head:
                endpoints = head.wait(cancel)
                address, token, loopback = endpoints.address, (head.folder / TOKEN).read_text(), True
                if endpoints.dashboard:
                    _log.info(f"dashboard: {endpoints.dashboard} (its token is in {head.folder / TOKEN})")
            else:
                address = resolve(settings.address or "auto")
                found = find_token(address)
                token, loopback = found or "", all(map(is_loopback, node_hosts(address, found)))
            if cancel.is_set():
                raise Cancelled
            context = _join(address, token, loopback, cleanup)
        if settings.dashboard and settings.address and context.dashboard_url:
            _log.info(f"dashboard: http://{context.dashboard_url}")
        return Connection(head, ray_internals.log_folder(context), cleanup=cleanup.pop_all())


def _join(address: str, token: str, loopback: bool, cleanup: ExitStack) -> Any:
    import ray

    os.environ.update(_QUIET | ({"RAY_AUTH_TOKEN": token} if token else {}))
    if loopback:
        os.environ.update(LOOPBACK)
        ray_internals.keep_to_loopback(cleanup)
    ray_internals.forget_token()
    cleanup.callback(ray_internals.forget_token)
    cleanup.callback(ray.shutdown)
    try:
        return ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
    except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        raise InputError(
            f"cannot join the cluster at {address}: {' '.join(str(error).split()):.200}"
        ) from None


@contextmanager
def _traces_removed() -> Iterator[None]:
    """Undo what importing Ray and joining a cluster do to the process."""
    environment, hook, traps = dict(os.environ), sys.excepthook, faulthandler.is_enabled()
    on_term, level = signal.getsignal(signal.SIGTERM), logging.getLogger("ray").level
    try:
        yield
    finally:
        for name in {*os.environ, *environment}:
            if name.startswith("RAY_") or name == "PYTHONBREAKPOINT":
                os.environ.pop(name, None)
                os.environ.update({name: environment[name]} if name in environment else {})
        sys.excepthook = hook
        logging.getLogger("ray").setLevel(level or logging.INFO)
        if not traps:
            faulthandler.disable()
        if threading.current_thread() is threading.main_thread() and on_term is not None:
            signal.signal(signal.SIGTERM, on_term)

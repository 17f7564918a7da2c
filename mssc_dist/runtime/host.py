"""The Ray actor that outlasts solves, so that the next finds the package imported and its kernels loaded.

It reserves no CPU itself, and keeps nothing of a tenant that has left.
"""

import gc
import os
import threading
import time
from collections.abc import Callable
from typing import Any, Protocol

import psutil
import ray

from mssc_dist.runtime import ray_internals
from mssc_dist.runtime.releases import Installation, check_release

# An autoscaler keeps a machine for as long as it has an actor.
_IDLE_SECONDS, _IDLE_SECONDS_ON_THE_HEAD = 300.0, 3600.0
_WATCH_SECONDS = 1.0
_LEAVE_SECONDS = 2.0
# Beyond what it had without a tenant. Kernels take a fraction of this.
_MOST_GROWTH_BYTES = 768 << 20


class Tenant(Protocol):
    def stop(self) -> None:
        """Make running calls return."""

    def close(self) -> None: ...


def prime() -> None:
    """Do now what any solve begins with, short of compiling or starting a thread."""
    import mssc_dist.runtime.worker  # noqa: F401
    from mssc_dist.support.kernels import prepare

    prepare()


def idle_key(release: str, machine: str, name: str = "") -> str:
    """On the cluster's notice board. Whoever removes it has that host."""
    return f"idle/{release}/{machine}/{name}"


class Host:
    """A tenant is known by its `reservation`, the placement group that reserves its CPUs."""

    def __init__(self, name: str, release: str) -> None:
        machine = ray.get_runtime_context().get_node_id()
        self._key, self._peers = idle_key(release, machine, name), idle_key(release, machine)
        self._release, self._installation = release, Installation()
        self._changed = threading.Condition()
        self._reservation: Any = None
        self._tenant: Any = None
        self._calls, self._idle_since, self._bytes = 0, time.monotonic(), psutil.Process().memory_info().rss
        has = next(node["Resources"] for node in ray.nodes() if node["NodeID"] == machine)
        self._room = has.get("CPU", 0)
        self._patience = _IDLE_SECONDS_ON_THE_HEAD if ray_internals.HEAD_RESOURCE in has else _IDLE_SECONDS
        threading.Thread(target=self._watch, daemon=True).start()

    def prime(self) -> None:
        """Get ready for a first tenant."""
        prime()
        self._bytes = psutil.Process().memory_info().rss
        ray_internals.post(self._key)

    def hold(self) -> bool:
        """Stay for a tenant that is on its way. False if the package has changed since it was imported."""
        self._idle_since = time.monotonic()
        return self._installation.is_current()

    def admit(self, reservation: Any, kind: Callable[..., Tenant], *arguments: Any) -> None:
        check_release(self._release, "the driver", "a worker")
        with self._changed:
            self._reservation, self._tenant = reservation, kind(*arguments)

    def call(self, reservation: bytes, method: str, *arguments: Any) -> Any:
        with self._changed:
            # A call that was overtaken by its tenant's leaving must not reach the next.
            if self._reservation is None or reservation != self._reservation.id.binary():
                raise LookupError("its reservation has ended")
            tenant, self._calls = self._tenant, self._calls + 1
        try:
            return getattr(tenant, method)(*arguments)
        finally:
            with self._changed:
                self._calls -= 1
                self._changed.notify_all()

    def vacate(self, reservation: bytes) -> None:
        with self._changed:
            if self._reservation is None or reservation != self._reservation.id.binary():
                return
            tenant, self._reservation, self._tenant = self._tenant, None, None
            tenant.stop()
            if not self._changed.wait_for(lambda: not self._calls, _LEAVE_SECONDS):
                _end()
            tenant.close()
            grown = psutil.Process().memory_info().rss - self._bytes
            if grown > _MOST_GROWTH_BYTES or len(ray_internals.notices(self._peers)) >= self._room:
                _end()
            self._idle_since = time.monotonic()
            ray_internals.post(self._key)
        del tenant
        threading.Timer(_WATCH_SECONDS, gc.collect).start()

    def _watch(self) -> None:
        """Ray ends a driver's reservations when it dies, and so tells us."""
        while True:
            time.sleep(_WATCH_SECONDS)
            if (reservation := self._reservation) is not None:
                if not ray_internals.is_reserved(reservation.id.hex()):
                    self.vacate(reservation.id.binary())
            elif time.monotonic() - self._idle_since > self._patience:
                # A driver that has taken it in this moment goes on to another.
                ray_internals.take_down(self._key)
                _end()


def _end() -> None:
    os._exit(0)

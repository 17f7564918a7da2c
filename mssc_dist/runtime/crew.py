"""A solve's workers. Each is a reservation of CPUs, which ends with the solve, and a host, which does not."""

import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from mssc_dist import __version__
from mssc_dist.errors import InputError
from mssc_dist.runtime import ray_internals
from mssc_dist.runtime.address import is_loopback
from mssc_dist.runtime.connection import Connection
from mssc_dist.runtime.head import ONE_THREAD
from mssc_dist.runtime.host import Host, Tenant, idle_key
from mssc_dist.runtime.sizing import Survey

# An autoscaler has had time to bring a machine.
GROWTH_SECONDS = 600.0

_NAMESPACE, _RESERVED = "mssc", "seats/"
_ANSWER_SECONDS = 3.0
_LEAVE_SECONDS = 0.5
_MAX_FAILED_STARTS = 3


@dataclass(eq=False)
class Reservation:
    """`group` is Ray's placement group. It has a `machine` once its CPUs are reserved, and then a `host`."""

    cpus: int
    group: Any
    machine: str = ""
    host: Any = None
    born: float = field(default_factory=time.monotonic)

    def call(self, method: str, *arguments: Any, **options: Any) -> Any:
        """A reference to what the tenant's `method` returns. `options` are Ray's for the call."""
        call = self.host.call.options(**options) if options else self.host.call
        return call.remote(self.group.id.binary(), method, *arguments)


class Crew:
    def __init__(self, connection: Connection) -> None:
        self.failure: str | None = None
        self._connection, self._id = connection, secrets.token_hex(3)
        self._hosts: Any = ray.remote(Host)
        self._fitted = time.monotonic()
        self._failed, self._failed_starts = -float("inf"), 0

    @property
    def may_reserve(self) -> bool:
        """After a worker has failed to start, the next waits a little."""
        return time.monotonic() - self._failed > min(30, 2**self._failed_starts - 1)

    def reserve(self, cpus: int) -> Reservation:
        """`group.ready()` says when the reservation has them. Until then an autoscaler sees the demand."""
        reservation = Reservation(cpus, ray.util.placement_group([{"CPU": cpus}]))
        ray_internals.post(self._key(reservation))
        return reservation

    def locate(self, reservation: Reservation) -> None:
        reservation.machine = ray.util.placement_group_table(reservation.group)["bundles_to_node_id"][0]

    def occupy(self, reservation: Reservation, kind: Callable[..., Tenant], *arguments: Any) -> Any:
        """Make `kind(*arguments)` on a host of the reserved machine. The reference says when that is done."""
        reservation.host = self._idle_host(reservation.machine) or self._new_host(reservation.machine)
        return reservation.host.admit.remote(reservation.group, kind, *arguments)

    def keep_ready(self, machine: str) -> None:
        """See that the machine has an idle host."""
        if not ray_internals.notices(idle_key(__version__, machine)):
            self._new_host(machine).prime.remote()

    def release(self, reservations: Iterable[Reservation], *, kill: bool = False) -> None:
        """A host that is not killed is free before its CPUs are, so that their next user finds it."""
        if self._connection.lost:
            return
        reservations = list(reservations)
        hosted = [reservation for reservation in reservations if reservation.host]
        if kill:
            for reservation in hosted:
                ray.kill(reservation.host)
        elif leaving := [one.host.vacate.remote(one.group.id.binary()) for one in hosted]:
            ray.wait(leaving, num_returns=len(leaving), timeout=_LEAVE_SECONDS)
        for reservation in reservations:
            ray_internals.take_down(self._key(reservation))
            ray.util.remove_placement_group(reservation.group)

    def started(self) -> None:
        self._failed_starts = 0

    def did_not_start(self, reservation: Reservation, error: RayError, *, alone: bool) -> None:
        """It is `alone` if no other worker works."""
        if reservation.born > self._failed:
            self._failed, self._failed_starts = time.monotonic(), self._failed_starts + 1
            if self._failed_starts >= _MAX_FAILED_STARTS and alone:
                advice = "" if _is_ours(error) else f" (every node needs mssc-dist {__version__})"
                last_line = str(error).strip().splitlines()[-1]
                reason = cause(error) if isinstance(error, RayTaskError) else f"{last_line:.200}"
                self.failure = f"workers do not start: {reason}{advice}"

    def survey(self, needed: int) -> Survey:
        """It is a `failure` if no machine has the `needed` CPUs of one worker, and none will come."""
        nodes = [node for node in ray.nodes() if node["Alive"]]
        sizes = [int(node["Resources"].get("CPU", 0)) for node in nodes]
        largest, now = max(sizes, default=0), time.monotonic()
        sealed = largest and all(is_loopback(node["NodeManagerAddress"]) for node in nodes)
        if largest >= needed:
            self._fitted = now
        elif sealed or now - self._fitted > GROWTH_SECONDS:
            advice = f"use --threads {largest} or fewer" if largest else "start a node that has some"
            self.failure = (
                f"a worker needs {needed} CPU(s), and the cluster's largest machine has {largest}; {advice}"
            )
        store = sum(int(node["Resources"].get("object_store_memory", 0)) for node in nodes)
        return Survey(sum(sizes), self._rivals(), store, largest)

    def _rivals(self) -> tuple[int, ...]:
        """The reservations of each other solve. Those of a driver that died are cleared away."""
        crews = defaultdict[str, list[str]](list)
        for key in ray_internals.notices(_RESERVED):
            crews[key.split("/")[1]].append(key)
        crews.pop(self._id, None)
        for keys in crews.values():
            while keys and not ray_internals.is_reserved(keys[-1].split("/")[2]):
                ray_internals.take_down(keys.pop())
        return tuple(len(keys) for keys in crews.values() if keys)

    def _key(self, reservation: Reservation) -> str:
        return f"{_RESERVED}{self._id}/{reservation.group.id.hex()}"

    def _idle_host(self, machine: str) -> Any:
        for key in filter(ray_internals.take_down, ray_internals.notices(idle_key(__version__, machine))):
            # It has died; or it is dying, and Ray has already dropped its class.
            with suppress(ValueError, AssertionError):
                host = ray.get_actor(key.rpartition("/")[2], _NAMESPACE)
                with suppress(RayError):
                    if ray.get(host.hold.remote(), timeout=_ANSWER_SECONDS):
                        return host
                ray.kill(host)
        return None

    def _new_host(self, machine: str) -> Any:
        name = f"mssc-worker-{secrets.token_hex(4)}"
        return self._hosts.options(
            name=name,
            namespace=_NAMESPACE,
            lifetime="detached",
            num_cpus=0,
            scheduling_strategy=NodeAffinitySchedulingStrategy(machine, soft=False),
            # One thread works, one carries news, and one can end the stay.
            max_concurrency=3,
            # The dashboard lists nodes and cases as tasks, and no other calls.
            enable_task_events=False,
            # The solver brings its own threads, so libraries get none. An embedded Ray is set up that way.
            runtime_env=None if self._connection.embedded else {"env_vars": ONE_THREAD},
        ).remote(name, __version__)


def cause(error: RayError) -> str:
    """Why a call failed, in a line."""
    if not isinstance(error, RayTaskError):
        return f"its worker died ({type(error).__name__})"
    return f"{error.cause}" if _is_ours(error) else f"{error.cause!r:.200}"


def _is_ours(error: RayError) -> bool:
    return isinstance(getattr(error, "cause", None), InputError)

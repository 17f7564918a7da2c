"""What a head runs for as long as its cluster: the live page, and the standby for jobs' drivers."""

import os
import secrets
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from mssc_dist.jobs import PROGRAM, store
from mssc_dist.jobs.live import serve_page
from mssc_dist.runtime import ray_internals
from mssc_dist.runtime.connection import Connection
from mssc_dist.runtime.head import ONE_THREAD

_NAME, _NAMESPACE = "mssc-keeper", "mssc"
_START_SECONDS = 60.0


def publish(connection: Connection) -> None:
    """Jobs can do without a keeper, so the head greets its clients in any case."""
    assert connection.logs is not None
    store.publish(connection.logs)
    actors: list[Any] = ray.util.list_named_actors(all_namespaces=True)
    for earlier in actors:
        if earlier["namespace"] == _NAMESPACE and earlier["name"].startswith(_NAME):
            ray.kill(ray.get_actor(earlier["name"], _NAMESPACE))
    keepers: Any = ray.remote(Keeper)
    keeper = keepers.options(
        name=f"{_NAME}-{secrets.token_hex(3)}",
        namespace=_NAMESPACE,
        lifetime="detached",
        num_cpus=0,
        max_restarts=-1,
        scheduling_strategy=NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), False),
        runtime_env={"env_vars": ONE_THREAD | ray_internals.AS_A_DRIVER},
    ).remote(connection.logs, ray_internals.dashboard_url())
    ray.wait([keeper.__ray_ready__.remote()], timeout=_START_SECONDS)


class Keeper:
    def __init__(self, logs: Path, dashboard: str) -> None:
        standby = None
        # Elsewhere, the system's own libraries do not survive a fork.
        if sys.platform == "linux":
            standby = str(logs.with_name("sockets") / "mssc")
            threading.Thread(target=_keep_standby, args=[_listen(Path(standby))], daemon=True).start()
        store.greet(logs, page=serve_page(dashboard), standby=standby)


def _listen(path: Path) -> socket.socket:
    """For this user alone."""
    path.unlink(missing_ok=True)
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(str(path))
    os.chmod(path, 0o600)
    listener.listen()
    return listener


def _keep_standby(listener: socket.socket) -> None:
    """If it fails again and again, jobs must not wait for it."""
    command, failures = [sys.executable, "-m", PROGRAM, "standby", str(listener.fileno())], 0
    with listener:
        while failures < 3:
            began = time.monotonic()
            with subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[listener.fileno()]) as standby:
                failed = standby.wait() and time.monotonic() - began < _START_SECONDS
            failures = failures + 1 if failed else 0

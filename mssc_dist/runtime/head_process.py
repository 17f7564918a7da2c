"""The process that `Head` starts, in the private folder and environment that it prepared."""

import json
import os
import random
import shutil
import socket
import sys
import threading
import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import psutil

from mssc_dist.runtime.head import READY, Endpoints, kill_tree
from mssc_dist.runtime.ray_internals import start_head

# On macOS, Ray refuses more than 2 GiB.
_STORE_BYTES = (100 << 20, 2 << 30)

_ending = threading.Lock()


def free_port() -> int:
    """Above the ports of Ray's workers, and below those that the system may hand out before Ray binds it."""
    for port in random.SystemRandom().sample(range(20_000, 32_000), 100):
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise OSError("there is no free port from 20000 to 31999")


def store_bytes() -> int:
    room = psutil.virtual_memory().total // 5
    if os.path.isdir("/dev/shm"):
        room = min(room, shutil.disk_usage("/dev/shm").free // 2)
    return max(_STORE_BYTES[0], min(room, _STORE_BYTES[1]))


def serve(cpus: int, dashboard_port: int | None, lasting: bool) -> None:
    if not lasting:
        threading.Thread(target=_end_with_parent, args=[Path.cwd()], daemon=True).start()

    address, page, vital = start_head(
        num_cpus=cpus,
        resources={"TPU": 0},
        object_store_memory=store_bytes(),
        include_dashboard=dashboard_port is not None,
        dashboard_host="127.0.0.1",
        dashboard_port=dashboard_port or free_port(),
        dashboard_agent_listen_port=free_port(),
        metrics_export_port=(metrics_port := free_port()),
        no_monitor=dashboard_port is None,
    )
    dashboard = None if dashboard_port is None else f"http://{page}"
    endpoints = Endpoints(address, dashboard, f"http://127.0.0.1:{metrics_port}/metrics")
    Path("draft").write_text(json.dumps(asdict(endpoints)))
    os.replace("draft", READY)
    # The end of this process is what says that the cluster is gone.
    while all(process.poll() is None for process in vital):
        time.sleep(0.05)
    _end(None)


def _end_with_parent(folder: Path) -> None:
    os.read(sys.stdin.fileno(), 1)
    _end(folder)


def _end(folder: Path | None) -> None:
    with _ending:
        kill_tree(psutil.Process())
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)


if __name__ == "__main__":
    serve(**json.loads(sys.argv[1]))

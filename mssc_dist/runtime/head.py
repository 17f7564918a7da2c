"""A Ray head on loopback, in a process of its own, so that nothing of it touches the caller's."""

import json
import os
import secrets
import shutil
import site
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from mssc_dist.errors import InputError

# Ray reads these on import. The first keeps every listener on loopback, on Linux too.
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
# In the order that gRPC takes them.
TLS_FILES = ("RAY_TLS_CA_CERT", "RAY_TLS_SERVER_KEY", "RAY_TLS_SERVER_CERT")
READY, TOKEN = "ready.json", "token"

_LOG = "head.log"
_START_SECONDS = 120.0
# Ray's sockets lie about 70 characters below the folder, and a socket's path holds 103.
_LONGEST_TEMP = 18


class Cancelled(Exception):
    """The caller no longer wants the Ray that was starting."""


@dataclass(frozen=True)
class Endpoints:
    """`address` is where drivers join, and `metrics` what Prometheus scrapes."""

    address: str
    dashboard: str | None
    metrics: str


def state_folder() -> Path:
    """For what outlasts a cluster."""
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(os.path.abspath(state), "mssc-dist")


def private_folder() -> Path:
    """A new home for Ray, with a token in it."""
    temp = tempfile.gettempdir()
    fits = len(os.fsencode(temp)) <= _LONGEST_TEMP or sys.platform == "win32"
    folder = Path(tempfile.mkdtemp(prefix="mssc-", dir=temp if fits else "/tmp"))
    (folder / TOKEN).write_text(secrets.token_hex(32))
    # Without this file in its home, Ray asks cloud metadata addresses where it runs.
    (folder / "ray_bootstrap_config.yaml").touch()
    return folder


def private_environment(folder: Path) -> dict[str, str]:
    """The environment of a Ray that lives in `folder`, and neither listens nor calls beyond loopback."""
    foreign = ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS", "RAY_AUTH_TOKEN", "RAY_REDIS_ADDRESS")
    paths = ("NUMBA_CACHE_DIR", *TLS_FILES)
    return {name: value for name, value in os.environ.items() if name not in foreign} | {
        **LOOPBACK,
        **ONE_THREAD,
        "HOME": str(folder),
        "USERPROFILE": str(folder),
        "RAY_TMPDIR": str(folder),
        "RAY_AUTH_TOKEN_PATH": str(folder / TOKEN),
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        # Even with statistics off, a head posts one report to say so.
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        "no_proxy": "*",
        "DASHBOARD_METRIC_PORT": "0",
        "AUTOSCALER_METRIC_PORT": "0",
        # Workers must find this interpreter, its packages and its compiled kernels from the new home.
        "PATH": os.pathsep.join([os.path.dirname(sys.executable), os.environ.get("PATH", os.defpath)]),
        "PYTHONPATH": os.pathsep.join(_import_path()),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
        "XDG_STATE_HOME": str(state_folder().parent),
        **{name: os.path.abspath(path) for name in paths if (path := os.environ.get(name))},
    }


def _import_path() -> list[str]:
    """The caller's PYTHONPATH, and this package's folder where it is not installed."""
    paths = [os.path.abspath(path) for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if path]
    home = str(Path(__file__).parents[2])
    return paths if home in [*site.getsitepackages(), site.getusersitepackages()] else [*paths, home]


class Head:
    """Starts at once. `dashboard_port` None means no dashboard, and 0 any free port.

    A head that is not `lasting` ends with the process that made it, however that ends.
    """

    def __init__(self, cpus: int, dashboard_port: int | None, *, lasting: bool = False) -> None:
        self.folder = private_folder()
        orders = json.dumps({"cpus": cpus, "dashboard_port": dashboard_port, "lasting": lasting})
        with open(self.folder / _LOG, "wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "mssc_dist.runtime.head_process", orders],
                stdin=subprocess.DEVNULL if lasting else subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env=private_environment(self.folder) | ({"RAY_AUTH_MODE": "token"} if lasting else {}),
                start_new_session=True,
            )

    def wait(self, cancel: threading.Event) -> Endpoints:
        deadline = time.monotonic() + _START_SECONDS
        while not (self.folder / READY).exists():
            if self.process.poll() is not None:
                lines = (self.folder / _LOG).read_text(errors="replace").strip().splitlines()
                raise InputError(f"Ray did not start: {lines[-1] if lines else 'its process was killed'}")
            if time.monotonic() > deadline:
                raise InputError(f"Ray did not start within {_START_SECONDS:.0f} s")
            if cancel.wait(0.02):
                raise Cancelled
        return Endpoints(**json.loads((self.folder / READY).read_text()))

    def stop(self) -> None:
        if self.process.poll() is None:
            kill_tree(psutil.Process(self.process.pid))
        self.process.communicate()
        shutil.rmtree(self.folder, ignore_errors=True)


def kill_tree(root: psutil.Process) -> None:
    """End `root`, unless it is this process, and all below it. A head keeps nothing worth a graceful exit."""
    family = []
    with suppress(psutil.NoSuchProcess):
        if root.pid != os.getpid():
            root.suspend()
            family.append(root)
        family += root.children(recursive=True)
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    deadline = time.monotonic() + 5
    while any(map(is_alive, family)) and time.monotonic() < deadline:
        time.sleep(0.01)


def is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False

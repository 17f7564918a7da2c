"""The lasting head of `mssc cluster up`, and the token for any cluster."""

import json
import os
import shutil
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil
from filelock import FileLock

from mssc_dist.errors import InputError
from mssc_dist.runtime.head import TOKEN, Head, is_alive, kill_tree, state_folder

_VERSION = 1


@dataclass(frozen=True)
class Service:
    """Process ids are used again, so the head is the process `pid` only while that works in `folder`."""

    pid: int
    folder: str
    cpus: int
    address: str
    dashboard: str
    metrics: str

    @property
    def token_file(self) -> Path:
        return Path(self.folder) / TOKEN

    @property
    def process(self) -> psutil.Process | None:
        try:
            process = psutil.Process(self.pid)
            ours = "mssc_dist.runtime.head_process" in process.cmdline() and os.path.samefile(
                process.cwd(), self.folder
            )
        except (psutil.Error, OSError):
            return None
        return process if ours and is_alive(process) else None


def running_service() -> Service | None:
    service = _recorded()
    return service if service and service.process else None


def start_service(cpus: int, dashboard_port: int) -> Service:
    with _exclusively():
        if service := running_service():
            raise InputError(f"a cluster is already up at {service.dashboard}; `mssc cluster down` stops it")
        _forget()
        _check_port(dashboard_port)
        head = Head(cpus, dashboard_port, lasting=True)
        try:
            found = head.wait(threading.Event())
            service = Service(head.process.pid, str(head.folder), cpus, **asdict(found))
            _record().write_text(json.dumps({"format_version": _VERSION} | asdict(service)))
        except BaseException:
            head.stop()
            raise
        return service


def stop_service() -> None:
    with _exclusively():
        if (service := _recorded()) and (process := service.process):
            kill_tree(process)
        _forget()


def does_without_token() -> bool:
    return os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled"


def find_token(address: str) -> str | None:
    """Ray's own sources in Ray's order, except that the service's token comes before the one in the home."""
    if does_without_token():
        return None
    token = os.environ.get("RAY_AUTH_TOKEN")
    if not token:
        path = Path(os.path.expanduser("~/.ray/auth_token"))
        service = running_service()
        if named := os.environ.get("RAY_AUTH_TOKEN_PATH"):
            path = Path(named)
        elif service and address.replace("localhost", "127.0.0.1") in (service.address, service.dashboard):
            path = service.token_file
        elif not path.exists():
            return None
        try:
            token = path.read_text("latin-1")
        except OSError as error:
            raise InputError(f"cannot read the token in {path}: {error.strerror}") from None
    if not (token.isascii() and token.strip().isprintable()):
        raise InputError("the Ray token must be one line of ASCII")
    return token.strip() or None


def token_refusal(address: str, token: str | None) -> InputError:
    cause = "refused the token" if token else "needs a token"
    return InputError(f"the cluster at {address} {cause}; set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH")


def open_cluster_refusal(address: str) -> InputError:
    """Ray has its clients opt out of authentication too, so that nobody uses an open cluster unawares."""
    return InputError(
        f"the cluster at {address} has authentication off; to use it, set RAY_AUTH_MODE=disabled"
    )


def _record() -> Path:
    # Machines often share a home.
    return state_folder() / f"cluster-{socket.gethostname()}.json"


def _recorded() -> Service | None:
    try:
        fields = json.loads(_record().read_text())
        return Service(**{name: fields[name] for name in Service.__dataclass_fields__})
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _forget() -> None:
    service = _recorded()
    if service and Path(service.folder).name.startswith("mssc-") and service.token_file.exists():
        shutil.rmtree(service.folder, ignore_errors=True)
    _record().unlink(missing_ok=True)


@contextmanager
def _exclusively() -> Iterator[None]:
    try:
        _record().parent.mkdir(parents=True, exist_ok=True)
        with FileLock(_record().with_suffix(".lock")):
            yield
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from None


def _check_port(port: int) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(
            f"cannot use port {port} for the dashboard: {cause}; choose one with --port"
        ) from None

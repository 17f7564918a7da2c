"""The head as a client reaches it: errands go in through Ray's Jobs API, and its job folder is read back."""

import hashlib
import io
import json
import re
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from mssc_dist import __version__
from mssc_dist.errors import InputError
from mssc_dist.jobs import PROGRAM, STANDBY_VARIABLE
from mssc_dist.jobs.dashboard import Dashboard, Dropped, Refused
from mssc_dist.jobs.errands import ENTRYPOINT, ERRAND_FILE, Errand, order_package
from mssc_dist.jobs.status import OVER
from mssc_dist.jobs.store import GREETING, LINK, ORDER_FILE
from mssc_dist.runtime.releases import mismatch

T = TypeVar("T")
# Given what is transferred and its size, this yields a function to call with the bytes done.
Meter = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]

MAX_UPLOAD = 100 << 20
POLL_SECONDS = 0.2

_PUBLISH = Errand("publish", "mssc_publish")
# Time for a stopped job to write its certificates before Ray kills it.
STOP_SECONDS = 120
# Release 0.1.0 has no such entrypoint, but it does tell its version.
_PUBLISH_ENTRYPOINT = f"python3 -m mssc_dist --version && python3 -m {PROGRAM}"
# For so long after a run has ended, Ray's monitor of it would fail a new one with its id.
_MONITOR_SECONDS = 3.0
_FIRST_ENTRYPOINT = "python3 -m mssc_dist.cli.job"


def no_meter(what: str, size: int) -> AbstractContextManager[Callable[[int], None]]:
    return nullcontext(lambda done: None)


def polls() -> Iterator[None]:
    """Turns of a wait: close together at first, when a short job may end, and then further apart."""
    began = time.monotonic()
    while True:
        yield
        time.sleep(min(0.5, 0.05 + (time.monotonic() - began) / 30))


class Greeting(NamedTuple):
    """What a head has published: its Ray node, its release, its live page and its standby's socket."""

    node: str
    release: str
    page: str | None = None
    standby: str | None = None


@dataclass(frozen=True)
class Run:
    """One of Ray's jobs. `state` is Ray's, in lower case. `job` is ours, if this run solves one."""

    id: str
    job: str | None
    name: str
    k: str
    state: str
    started: float | None
    message: str
    node: str | None
    ended: float | None = None

    @property
    def over(self) -> bool:
        return self.state in OVER

    @property
    def last_words(self) -> str:
        return (self.message.strip().splitlines() or [f"it {self.state}"])[-1].removeprefix("error: ")


class Remote:
    def __init__(self, dashboard: Dashboard) -> None:
        self._dashboard = dashboard
        self._head: Greeting | None = None

    def runs(self) -> list[Run]:
        """Those that solve a job."""
        infos = self._dashboard.call("GET", "/api/jobs/")
        return [run for info in infos if info.get("submission_id") and (run := _run(info)).job]

    def run(self, id: str) -> Run | None:
        info = self._dashboard.call("GET", f"/api/jobs/{id}", allow=(404,))
        return _run(info) if info and info.get("submission_id") else None

    def start(self, errand: Errand, order: Path | None = None, meter: Meter = no_meter) -> None:
        if order:
            parcel = _package(ORDER_FILE, order.read_bytes())
            with meter("uploading", len(parcel)) as sent:
                self._dashboard.upload(f"/api/packages/gcs/{order_package(errand.jobs[0])}", parcel, sent)
        package = _package(ERRAND_FILE, errand.dump().encode())
        uri = f"_ray_pkg_{hashlib.sha256(package).hexdigest()[:32]}.zip"
        self._dashboard.upload(f"/api/packages/gcs/{uri}", package, lambda done: None)
        labels, variables = {}, {"RAY_JOB_STOP_WAIT_TIME_S": str(STOP_SECONDS)}
        if errand.action in ("run", "resume"):
            labels = {"job": errand.jobs[0], "instance": errand.name, "k": errand.k}
            labels["job_name"] = f"{errand.name}, k = {errand.k}"
        if self._head and self._head.standby:
            variables[STANDBY_VARIABLE] = self._head.standby
        request = {
            "entrypoint": _PUBLISH_ENTRYPOINT if errand.action == "publish" else ENTRYPOINT,
            "submission_id": errand.id,
            "metadata": labels,
            "runtime_env": {"working_dir": f"gcs://{uri}", "env_vars": variables},
        }
        try:
            self._dashboard.call("POST", "/api/jobs/", json=request)
        except Refused:
            # Ray may have taken it the first time, with only its reply lost.
            if self.run(errand.id) is None:
                raise

    def wait(self, id: str, ready: Callable[[], bool] = lambda: False) -> Run:
        """The run once it is over, or once `ready`."""
        for _ in polls():
            if not (run := self.run(id)):
                break
            if run.over or ready():
                return run
        raise InputError(f"the cluster at {self._dashboard.url} was restarted; try again")

    def stop(self, id: str) -> None:
        self._dashboard.call("POST", f"/api/jobs/{id}/stop", allow=(404,))

    def forget(self, id: str) -> None:
        self._dashboard.call("DELETE", f"/api/jobs/{id}", allow=(404,))

    def free_id(self, id: str) -> None:
        """Forget the run that has ended under `id`, so that another can have it."""
        if (run := self.run(id)) and run.over:
            # The head's clock may differ from ours.
            if abs(time.time() - (run.ended or time.time())) < 600:
                time.sleep(_MONITOR_SECONDS)
            self.forget(id)

    def output(self, id: str) -> str:
        return str((self._dashboard.call("GET", f"/api/jobs/{id}/logs", allow=(404,)) or {}).get("logs", ""))

    def read(self, name: str) -> bytes | None:
        """A file in the job folder, if there is one."""
        return self._on_head(lambda node: self._dashboard.read(node, f"{LINK}/{name}"))

    def find(self, pattern: str) -> list[str]:
        names = self._on_head(lambda node: self._dashboard.find(node, f"{LINK}/{pattern}"))
        return [name.removeprefix(f"{LINK}/") for name in names]

    def _on_head(self, attempt: Callable[[str], T]) -> T:
        def on_the_present_head() -> T:
            try:
                return attempt(self.head().node)
            except Dropped:
                # It may have been restarted, and is then another Ray node.
                self._head = None
                raise

        return self._dashboard.persist(on_the_present_head)

    def page(self) -> str | None:
        """The live page, if the head has published one. It may be of any release."""
        run = self.run(_PUBLISH.id)
        return head.page if run and (head := self._greeting(run)) else None

    def head(self) -> Greeting:
        """Once in a cluster's life, this has the head publish its job folder. It must have our release."""
        if self._head is None:
            earlier = self.run(_PUBLISH.id)
            earlier = earlier and self.wait(earlier.id)
            head = earlier and self._greeting(earlier)
            # The head may have been upgraded since it published.
            if not head or head.release != __version__:
                if earlier:
                    with suppress(Refused):  # another client is doing the same
                        self.forget(earlier.id)
                head = self._publish()
            if head.release != __version__:
                raise InputError(mismatch("this client", __version__, "the cluster", head.release))
            self._head = head
        return self._head

    def _publish(self) -> Greeting:
        self.start(_PUBLISH)
        run = self.wait(_PUBLISH.id)
        if run.state == "succeeded":
            if head := self._greeting(run):
                return head
            raise InputError(f"the dashboard at {self._dashboard.url} does not serve the head's logs")
        if not (told := re.search(r"^mssc (\S+)$", run.message, re.MULTILINE)):
            raise InputError(f"the head cannot run mssc-dist {__version__}: {run.last_words}")
        if told[1] == __version__:
            raise InputError(run.last_words)
        return Greeting("", told[1])

    def _greeting(self, run: Run) -> Greeting | None:
        """What a run published, unless its node is gone."""
        if run.state == "succeeded" and run.node:
            for _ in range(3):
                with suppress(Dropped):
                    if not (content := self._dashboard.read(run.node, GREETING)):
                        return None
                    told = json.loads(content)
                    return Greeting(run.node, told["release"], told.get("page"), told.get("standby"))
                time.sleep(POLL_SECONDS)
        return None


class TooLarge(InputError):
    """A submission that passes the limit of an upload. Nothing was sent."""


def _package(name: str, content: bytes) -> bytes:
    package = io.BytesIO()
    with zipfile.ZipFile(package, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(name, content)
    if (size := package.tell()) > MAX_UPLOAD:
        raise TooLarge(
            f"the instance packs to {size >> 20} MiB, and Ray's Jobs API takes {MAX_UPLOAD >> 20} MiB; "
            "copy it to the head and use `mssc solve --address auto` there"
        )
    return package.getvalue()


def _run(info: dict[str, Any]) -> Run:
    metadata, id = info.get("metadata") or {}, info["submission_id"]
    jobs = dict.fromkeys((ENTRYPOINT, f"python3 -m {PROGRAM}"), metadata.get("job")) | {_FIRST_ENTRYPOINT: id}
    return Run(
        id=id,
        job=jobs.get(info.get("entrypoint", "")),
        name=metadata.get("instance", ""),
        k=metadata.get("k", ""),
        state=info["status"].lower(),
        started=info["start_time"] / 1000 if info.get("start_time") else None,
        message=info.get("message") or "",
        node=info.get("driver_node_id"),
        ended=info["end_time"] / 1000 if info.get("end_time") else None,
    )

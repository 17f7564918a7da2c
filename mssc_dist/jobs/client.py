"""Ray's Jobs API over HTTP. Ray's own client has no time-outs, and takes over a second to import."""

import hashlib
import io
import json
import os
import re
import secrets
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote, urlsplit

import requests

from mssc_dist.errors import InputError
from mssc_dist.runtime.address import is_loopback
from mssc_dist.runtime.service import find_token, running_service, token_refusal

# A constant: nothing that a user names comes near a shell.
ENTRYPOINT = "python3 -m mssc_dist.cli.job"
ORDER_FILE = "order.zip"
MAX_UPLOAD = 100 << 20

_TIMEOUTS = (4.0, 60.0)
# Time for a stopped job to write its certificates before Ray kills it.
_STOP_SECONDS = 120


def status_file(job: str) -> str:
    return f"mssc-{job}-status.json"


def answer_file(job: str) -> str:
    return f"mssc-{job}-answer.zip"


def new_job_id(name: str, k: str) -> str:
    """Readable in the dashboard, and safe as a file name, in a URL and on a command line."""
    slug = re.sub(r"[^A-Za-z0-9]+", "-", os.path.splitext(name)[0])[:40].strip("-") or "job"
    return f"{slug}-k{k.replace('..', '-')}-{secrets.token_hex(3)}"


@dataclass(frozen=True)
class Job:
    """`state` is Ray's, in lower case. `started` is in seconds since the epoch."""

    id: str
    name: str
    k: str
    state: str
    started: float | None
    message: str
    node: str | None

    @property
    def over(self) -> bool:
        return self.state in ("succeeded", "stopped", "failed")


class Client:
    """For the dashboard at `address`; else the one that Ray's variables name, or `mssc cluster up`'s."""

    def __init__(self, address: str | None, token: str | None = None) -> None:
        self.url = _dashboard_url(address)
        self._token = token or find_token(self.url)
        self._session = requests.Session()
        self._session.trust_env = not is_loopback(urlsplit(self.url).hostname or "")
        self._session.auth = self._authorise
        reply = self._call("GET", "/api/version", timeout=(4.0, 5.0))
        if not reply.ok or b"ray_version" not in reply.content:
            raise InputError(f"what answers at {self.url} is not a Ray dashboard")

    def submit(self, job: str, name: str, k: str, order: Path) -> None:
        package = io.BytesIO()
        with zipfile.ZipFile(package, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.write(order, ORDER_FILE)
        if (size := package.tell()) > MAX_UPLOAD:
            raise InputError(
                f"the instance packs to {size >> 20} MiB, and Ray's Jobs API takes {MAX_UPLOAD >> 20} MiB; "
                "copy it to the head and use `mssc solve --address auto` there"
            )
        uri = f"_ray_pkg_{hashlib.sha256(package.getvalue()).hexdigest()[:32]}.zip"
        self._checked("PUT", f"/api/packages/gcs/{uri}", data=package.getvalue())
        request = {
            "entrypoint": ENTRYPOINT,
            "submission_id": job,
            "metadata": {"instance": name, "k": k},
            "runtime_env": {
                "working_dir": f"gcs://{uri}",
                "env_vars": {"RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_SECONDS)},
            },
        }
        self._checked("POST", "/api/jobs/", json=request)

    def jobs(self) -> list[Job]:
        """Our jobs, oldest first."""
        found = [_job(info) for info in self._checked("GET", "/api/jobs/").json() if _is_ours(info)]
        return sorted(found, key=lambda job: job.started or 0)

    def job(self, id: str) -> Job:
        if re.fullmatch(r"[A-Za-z0-9-]+", id):
            reply = self._checked("GET", f"/api/jobs/{id}", allow=404)
            if reply.ok and _is_ours(reply.json()):
                return _job(reply.json())
        raise InputError(f"there is no job {id!r} at {self.url}; `mssc jobs list` shows them")

    def logs(self, job: Job) -> str:
        if job.node is None:
            return ""
        return str(self._checked("GET", f"/api/jobs/{quote(job.id)}/logs").json()["logs"])

    def stop(self, job: Job) -> None:
        self._checked("POST", f"/api/jobs/{quote(job.id)}/stop")

    def status(self, job: Job) -> dict[str, Any]:
        """The last that the job wrote of its progress."""
        content = io.BytesIO()
        return dict(json.loads(content.getvalue())) if self._fetch(job, status_file(job.id), content) else {}

    def download_answer(self, job: Job, target: Path) -> bool:
        """Whether there was one."""
        with open(target, "wb") as file:
            return self._fetch(job, answer_file(job.id), file)

    def _fetch(self, job: Job, name: str, target: BinaryIO) -> bool:
        if job.node is None:
            return False
        query = {"node_id": job.node, "filename": name, "lines": -1}
        with self._call("GET", "/api/v0/logs/file", params=query, stream=True) as reply:
            try:
                target.writelines(reply.iter_content(1 << 20) if reply.ok else ())
            except OSError as error:
                raise InputError(f"cannot download from {self.url}: {error}") from None
        # For a missing file, Ray answers with an error or with nothing.
        return target.tell() > 0

    def _checked(self, method: str, path: str, allow: int = 200, **options: Any) -> requests.Response:
        reply = self._call(method, path, **options)
        if reply.status_code not in (200, allow):
            cause = reply.text.strip().splitlines() or [reply.reason]
            raise InputError(f"the cluster at {self.url} answered {reply.status_code}: {cause[-1]:.200}")
        return reply

    def _call(
        self, method: str, path: str, timeout: tuple[float, float] = _TIMEOUTS, **options: Any
    ) -> requests.Response:
        try:
            reply = self._session.request(
                method, self.url + path, timeout=timeout, allow_redirects=False, **options
            )
        except requests.exceptions.SSLError:
            raise InputError(f"cannot make a trusted TLS connection to {self.url}") from None
        except requests.RequestException:
            raise InputError(f"no Ray dashboard answers at {self.url}") from None
        if reply.status_code in (401, 403):
            raise token_refusal(self.url, self._token)
        return reply

    def _authorise(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        if self._token:
            request.headers["Authorization"] = f"Bearer {self._token}"
        return request


def _dashboard_url(address: str | None) -> str:
    if address in (None, "auto"):
        named = (os.environ.get(name, "") for name in ("RAY_API_SERVER_ADDRESS", "RAY_ADDRESS"))
        address = next((url for url in named if url.startswith("http")), None)
    service = running_service()
    if service and address in (None, service.address):
        return service.dashboard
    if address is None:
        raise InputError("no cluster is up: start one with `mssc cluster up`, or give --address")
    url = (address if "://" in address else f"http://{address}").rstrip("/")
    if not re.fullmatch(r"https?://([\w.-]+|\[[0-9a-fA-F:]+\])(:[0-9]{1,5})?(/[^?#\s]*)?", url):
        raise InputError(f"address {address!r} must be the dashboard's URL, such as http://127.0.0.1:8265")
    return url


def _is_ours(info: dict[str, Any]) -> bool:
    return info.get("entrypoint") == ENTRYPOINT and bool(info.get("submission_id"))


def _job(info: dict[str, Any]) -> Job:
    metadata = info.get("metadata") or {}
    return Job(
        id=info["submission_id"],
        name=metadata.get("instance", ""),
        k=metadata.get("k", ""),
        state=info["status"].lower(),
        started=info["start_time"] / 1000 if info.get("start_time") else None,
        message=info.get("message") or "",
        node=info.get("driver_node_id"),
    )

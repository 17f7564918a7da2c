"""HTTP to Ray's dashboard, over a network that may be slow or drop out.

Ray's own client has no time-outs and no retries, and takes over a second to import.
"""

import io
import logging
import os
import re
import time
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests

from mssc_dist.errors import InputError
from mssc_dist.runtime.address import is_loopback
from mssc_dist.runtime.service import find_token, open_cluster_refusal, running_service, token_refusal

T = TypeVar("T")

PATIENCE_SECONDS = 600.0

# These bound a silence, never a whole transfer. The first applies to sending too.
_TIMEOUTS = (30.0, 60.0)
# What an upload leaves in the network's buffers must drain before the answer comes.
_UPLOAD_TIMEOUTS = (60.0, 600.0)
_FIRST_TIMEOUTS = (4.0, 10.0)
# Ray's deadline for serving a file, which is 30 s unless given.
_FILE_SECONDS = 86_400
_BUSY = (408, 429, 502, 503, 504)

_log = logging.getLogger("mssc_dist")


class Dropped(Exception):
    """A failure that may pass. The message is its cause."""


class Refused(InputError):
    """The dashboard answered, with an error."""


class Dashboard:
    """At `address`; else the one that Ray's variables name, or `mssc cluster up`'s.

    A wrong address fails at once. After that, a request is tried again for `patience` seconds.
    """

    def __init__(self, address: str | None, token: str | None, patience: float) -> None:
        self.url = _url(address)
        self._token, self._patience = token or find_token(self.url), patience
        self._session = requests.Session()
        self._session.trust_env = not is_loopback(urlsplit(self.url).hostname or "")
        self._session.auth = self._authorise
        try:
            reply = self._send("GET", "/api/version", timeout=_FIRST_TIMEOUTS)
        except Dropped:
            raise InputError(f"no Ray dashboard answers at {self.url}") from None
        if not reply.ok or b"ray_version" not in reply.content:
            raise InputError(f"what answers at {self.url} is not a Ray dashboard")

    def call(self, method: str, path: str, *, allow: tuple[int, ...] = (), **options: Any) -> Any:
        """The reply's JSON, or None if its status is in `allow`. The request must be safe to repeat."""
        reply = self.persist(lambda: self._send(method, path, **options))
        return None if reply.status_code in allow else self._checked(reply).json()

    def upload(self, path: str, content: bytes, sent: Callable[[int], None]) -> None:
        self._checked(
            self.persist(lambda: self._send("PUT", path, _UPLOAD_TIMEOUTS, data=_Metered(content, sent)))
        )

    def read(self, node: str, name: str) -> bytes | None:
        """A file among the logs of a Ray node, or None if there is none. It is tried once."""
        query = {"node_id": node, "filename": name, "lines": -1, "timeout": _FILE_SECONDS}
        reply = self._send("GET", "/api/v0/logs/file", params=query)
        # For a missing file, Ray answers now with an error and now with nothing.
        if reply.ok:
            return reply.content or None
        if "file is not found" in reply.text:
            return None
        raise Dropped(_cause(reply))

    def find(self, node: str, pattern: str) -> list[str]:
        """The files among the logs of a Ray node that match `pattern`. It is tried once."""
        reply = self._send("GET", "/api/v0/logs", params={"node_id": node, "glob": pattern})
        if not reply.ok:
            raise Dropped(_cause(reply))
        return [name for names in reply.json()["data"]["result"].values() for name in names]

    def persist(self, attempt: Callable[[], T]) -> T:
        """Repeat `attempt` while it raises `Dropped`."""
        give_up, pause = None, 0.25
        while True:
            try:
                return attempt()
            except Dropped as error:
                if give_up is None:
                    give_up = time.monotonic() + self._patience
                    if self._patience:
                        _log.info(f"lost contact with {self.url} ({error}); trying again")
                if time.monotonic() >= give_up:
                    raise InputError(f"lost contact with {self.url} ({error})") from None
            time.sleep(pause)
            pause = min(2 * pause, 5.0)

    def _send(
        self, method: str, path: str, timeout: tuple[float, float] = _TIMEOUTS, **options: Any
    ) -> requests.Response:
        try:
            reply = self._session.request(
                method, self.url + path, timeout=timeout, allow_redirects=False, **options
            )
        except requests.RequestException as error:
            # A connection that drops under TLS is an SSLError too.
            if isinstance(error, requests.exceptions.SSLError) and timeout is _FIRST_TIMEOUTS:
                raise InputError(f"cannot make a trusted TLS connection to {self.url}") from None
            raise Dropped("no answer" if isinstance(error, requests.Timeout) else "no connection") from None
        # A wrong token gets 403. This is Ray's answer to any token, if it takes none.
        if reply.status_code == 401 and self._token and "authentication disabled" in reply.text:
            raise open_cluster_refusal(self.url)
        if reply.status_code in (401, 403):
            raise token_refusal(self.url, self._token)
        if reply.status_code in _BUSY or (reply.status_code == 500 and "try again later" in reply.text):
            raise Dropped(_cause(reply))
        return reply

    def _checked(self, reply: requests.Response) -> requests.Response:
        if reply.status_code != 200:
            raise Refused(f"the cluster at {self.url} answered {_cause(reply)}")
        return reply

    def _authorise(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        if self._token:
            request.headers["Authorization"] = f"Bearer {self._token}"
        return request


class _Metered(io.BytesIO):
    """A body that is sent in blocks, each with a time-out of its own. Plain bytes would share one."""

    def __init__(self, content: bytes, sent: Callable[[int], None]) -> None:
        super().__init__(content)
        self._sent = sent

    def read(self, size: int | None = -1) -> bytes:
        self._sent(self.tell())
        return super().read(size)


def _cause(reply: requests.Response) -> str:
    lines = [line for line in reply.text.splitlines() if re.search(r"\w", line)] or [reply.reason]
    return f"{reply.status_code}: {lines[-1]:.200}"


def _url(address: str | None) -> str:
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

"""The live page. The page itself holds nothing, and what it asks for needs the cluster's token."""

import hmac
import json
import socket
import threading
import time
from contextlib import suppress
from dataclasses import asdict, replace
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qs, urlsplit

from mssc_dist import web
from mssc_dist.errors import InputError
from mssc_dist.jobs.client import Client
from mssc_dist.jobs.status import JobStatus
from mssc_dist.runtime.address import is_loopback
from mssc_dist.runtime.service import does_without_token, find_token

# A browser that has opened Ray's dashboard sends this to every port of its host.
_RAYS_COOKIE = "ray-authentication-token"
_FRESH_SECONDS = 0.5
_MOST_SHOWN = 6


def serve_page(dashboard: str) -> str:
    """Start serving where the dashboard does, on the next port if that is free, and return the URL."""
    parts, jobs = urlsplit(dashboard), _Jobs(dashboard)
    host = parts.hostname or "127.0.0.1"
    try:
        port = _serve(host, (parts.port or 0) + 1, jobs)
    except (OSError, OverflowError):
        port = _serve(host, 0, jobs)
    if not is_loopback(host):
        # For a forwarded port.
        with suppress(OSError):
            _serve("127.0.0.1", port, jobs)
    return f"http://{parts.netloc.rpartition(':')[0]}:{port}"


class _Jobs:
    """However many browsers ask, the dashboard is asked twice a second at most."""

    def __init__(self, dashboard: str) -> None:
        self._dashboard, self._token = dashboard, find_token(dashboard)
        self._client: Client | None = None
        self._lock = threading.Lock()
        self._known: list[JobStatus] = []
        self._fresh_until = 0.0

    def admits(self, offered: list[str]) -> bool:
        if self._token is None:
            return does_without_token()
        return any(hmac.compare_digest(one.encode(errors="replace"), self._token.encode()) for one in offered)

    def news(self, chosen: str) -> dict[str, Any]:
        """All jobs in brief, newest first. In full: the `chosen`, or else those that run, or the newest."""
        with self._lock:
            if time.monotonic() > self._fresh_until:
                self._client = self._client or Client(self._dashboard, self._token, patience=0)
                self._known = self._client.statuses()[::-1]
                self._fresh_until = time.monotonic() + _FRESH_SECONDS
            jobs = self._known
        shown = [job for job in jobs if job.id == chosen] or [job for job in jobs if not job.over] or jobs[:1]
        return {
            "jobs": [asdict(replace(job, cases=[], history=[])) for job in jobs],
            "shown": [vars(job) for job in shown[:_MOST_SHOWN]],
        }


def _serve(host: str, port: int, jobs: _Jobs) -> int:
    page = web.page("mssc jobs", ["live.js"], live=True)

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    class Handler(BaseHTTPRequestHandler):
        timeout = 30

        def do_GET(self) -> None:
            asked = urlsplit(self.path)
            if asked.path == "/":
                self._answer(HTTPStatus.OK, page, "text/html")
            elif asked.path != "/jobs":
                self._answer(HTTPStatus.NOT_FOUND, "there is no such page")
            elif not jobs.admits(self._tokens()):
                self._answer(HTTPStatus.UNAUTHORIZED, "this needs the cluster's token")
            else:
                try:
                    news = jobs.news(parse_qs(asked.query).get("job", [""])[0])
                    self._answer(HTTPStatus.OK, json.dumps(news), "application/json")
                except InputError as error:
                    self._answer(HTTPStatus.BAD_GATEWAY, str(error))

        def log_message(self, format: str, *args: Any) -> None:
            pass

        def _tokens(self) -> list[str]:
            cookies = (one.strip().partition("=") for one in self.headers.get("Cookie", "").split(";"))
            bearer = self.headers.get("Authorization", "").removeprefix("Bearer ")
            return [bearer, *(value for name, _, value in cookies if name == _RAYS_COOKIE)]

        def _answer(self, status: HTTPStatus, text: str, kind: str = "text/plain") -> None:
            self.send_response(status)
            self.send_header("Content-Type", f"{kind}; charset=utf-8")
            self.send_header("Cache-Control", "no-store")
            self.send_header("X-Content-Type-Options", "nosniff")
            self.send_header("X-Frame-Options", "DENY")
            self.end_headers()
            self.wfile.write(text.encode(errors="replace"))

    server = Server((host, port), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server.server_port

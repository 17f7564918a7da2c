"""Which cluster an address means, and whether a driver can join it. Ray itself would retry for minutes."""

import ipaddress
import os
import re
import socket
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from mssc_dist.errors import InputError
from mssc_dist.runtime import ray_internals
from mssc_dist.runtime.head import TLS_FILES
from mssc_dist.runtime.service import does_without_token, open_cluster_refusal, running_service, token_refusal

_PATIENCE_SECONDS = 5.0


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def resolve(address: str) -> str:
    """`address` as the host and port of a head."""
    service = running_service()
    if address == "auto":
        address = os.environ.get("RAY_ADDRESS") or "auto"
    if service and address.rstrip("/").replace("localhost", "127.0.0.1") in ("auto", service.dashboard):
        return service.address
    if address == "auto":
        address = ray_internals.last_started_address() or ""
        if not address:
            raise InputError("address auto: no cluster runs on this machine; `mssc cluster up` starts one")
    if "://" in address:
        raise InputError(f"address {address}: a solve needs the head's HOST:PORT; `mssc submit` takes a URL")
    found = re.fullmatch(r"([\w.-]+|\[[0-9a-fA-F:]+\]):([0-9]{1,5})", address)
    if not found or not 0 < int(found[2]) < 65536:
        raise InputError(f"address {address!r} must be HOST:PORT or auto")
    return address


def node_hosts(address: str, token: str | None) -> set[str]:
    """The hosts of the cluster's live nodes, of which this machine must be one."""
    import grpc

    with _channel(address) as channel:
        try:
            hosts = ray_internals.live_hosts(channel, token, _PATIENCE_SECONDS)
            if not (token or does_without_token()):
                raise open_cluster_refusal(address)
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.UNAUTHENTICATED:
                if token:
                    with suppress(grpc.RpcError):
                        ray_internals.live_hosts(channel, None, _PATIENCE_SECONDS)
                        raise open_cluster_refusal(address) from None
                raise token_refusal(address, token) from None
            raise InputError(f"no Ray head answers at {address}{_tls_hint(address)}") from None
    if not hosts:
        raise InputError(f"the cluster at {address} has no live node; it may still be starting")
    here = {entry.address for entries in psutil.net_if_addrs().values() for entry in entries}
    if not any(host in here or is_loopback(host) or not _is_number(host) for host in hosts):
        raise InputError(f"this machine is not a node of the cluster at {address}; use `mssc submit`")
    return hosts


def _uses_tls() -> bool:
    return os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true")


def _channel(address: str) -> Any:
    import grpc

    options = [("grpc.enable_http_proxy", 0)]
    if not _uses_tls():
        return grpc.insecure_channel(address, options)
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(*map(_tls_file, TLS_FILES)), options)


def _tls_file(variable: str) -> bytes:
    if not (path := os.environ.get(variable)):
        raise InputError(f"RAY_USE_TLS is set, so {variable} must name a file")
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {variable}, {path}: {error.strerror}") from None


def _tls_hint(address: str) -> str:
    """gRPC fails in the same way whether nothing listens or the two sides differ on TLS."""
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), 1).close()
    except OSError:
        return ""
    if _uses_tls():
        return " over TLS: RAY_USE_TLS is set, so it must use TLS too, with a certificate for that address"
    return f", though the port is open; if it uses TLS, set RAY_USE_TLS=1 and {', '.join(TLS_FILES)}"


def _is_number(host: str) -> bool:
    return re.fullmatch(r"[0-9.]+|.*:.*", host) is not None

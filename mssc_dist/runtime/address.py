"""Which cluster an address means, and whether a driver can join it. Ray itself would retry for minutes."""

import ipaddress
import os
import re

import psutil

from mssc_dist.errors import InputError
from mssc_dist.runtime.service import running_service, token_refusal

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
        from ray._private.utils import read_ray_address

        address = read_ray_address() or ""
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
    from ray.core.generated import gcs_service_pb2, gcs_service_pb2_grpc

    headers = [("authorization", f"Bearer {token}")] if token else []
    request = gcs_service_pb2.GetAllNodeInfoRequest()  # type: ignore[attr-defined]
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        try:
            reply = gcs_service_pb2_grpc.NodeInfoGcsServiceStub(channel).GetAllNodeInfo(
                request, timeout=_PATIENCE_SECONDS, metadata=headers
            )
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.UNAUTHENTICATED:
                raise token_refusal(address, token) from None
            raise InputError(f"no Ray head answers at {address}") from None
    hosts = {node.node_manager_address for node in reply.node_info_list if node.state == node.ALIVE}
    if not hosts:
        raise InputError(f"the cluster at {address} has no live node; it may still be starting")
    here = {entry.address for entries in psutil.net_if_addrs().values() for entry in entries}
    if not any(host in here or is_loopback(host) or not _is_number(host) for host in hosts):
        raise InputError(f"this machine is not a node of the cluster at {address}; use `mssc submit`")
    return hosts


def _is_number(host: str) -> bool:
    return re.fullmatch(r"[0-9.]+|.*:.*", host) is not None

"""All that we need of Ray and that has no public name. Read this again before raising the cap on its version.

Ray is imported on use, because importing it takes a second.
"""

import json
import logging
import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

HEAD_RESOURCE = "node:__internal_head__"
# A worker otherwise runs at a lower priority, and so do its children.
AS_A_DRIVER = {"RAY_worker_niceness": "0"}

_BOARD = "mssc"

_log = logging.getLogger("mssc_dist")


def last_started_address() -> str | None:
    """The cluster that `ray start` last joined on this machine."""
    from ray._private.utils import read_ray_address

    return read_ray_address()


def live_hosts(channel: Any, token: str | None, timeout: float) -> set[str]:
    """Asks a head over a gRPC `channel`. `ray.nodes` would need us to have joined it."""
    from ray.core.generated import gcs_service_pb2, gcs_service_pb2_grpc

    reply = gcs_service_pb2_grpc.NodeInfoGcsServiceStub(channel).GetAllNodeInfo(
        gcs_service_pb2.GetAllNodeInfoRequest(),  # type: ignore[attr-defined]
        timeout=timeout,
        metadata=[("authorization", f"Bearer {token}")] if token else [],
    )
    return {node.node_manager_address for node in reply.node_info_list if node.state == node.ALIVE}


def take_package(name: str) -> bytes | None:
    """In a Ray job: remove what a client has uploaded from the head's memory, and return it."""
    from ray._raylet import GcsClient  # type: ignore[attr-defined]

    head, key = GcsClient(address=os.environ["RAY_ADDRESS"]), f"gcs://{name}".encode()
    content: bytes | None = head.internal_kv_get(key)
    head.internal_kv_del(key, False)
    return content


def post(key: str) -> None:
    """On a notice board that all processes of the cluster share."""
    from ray.experimental.internal_kv import _internal_kv_put

    _internal_kv_put(key, b"", namespace=_BOARD)


def notices(prefix: str) -> list[str]:
    from ray.experimental.internal_kv import _internal_kv_list

    return [key.decode() for key in _internal_kv_list(prefix, namespace=_BOARD)]


def take_down(key: str) -> bool:
    """True for only one of those who try."""
    from ray.experimental.internal_kv import _internal_kv_del

    return bool(_internal_kv_del(key, namespace=_BOARD))


def is_reserved(group: str) -> bool:
    """Whether the placement group with this id stands, or still waits for its CPUs."""
    from ray._private.state import state
    from ray._raylet import PlacementGroupID

    return state.placement_group_table(PlacementGroupID.from_hex(group)).get("state", "REMOVED") != "REMOVED"


def shed_runtime_env() -> None:
    """In a Ray job, before it connects: its actors need nothing of what it came with, and outlast it."""
    from ray._private.runtime_env.constants import RAY_JOB_CONFIG_JSON_ENV_VAR as variable

    if config := os.environ.get(variable):
        os.environ[variable] = json.dumps(json.loads(config) | {"runtime_env": {}})


def free_cpus() -> dict[str, int]:
    """By Ray node. `ray.available_resources` has only their sum."""
    from ray._private.state import available_resources_per_node

    return {id: int(free.get("CPU", 0)) for id, free in available_resources_per_node().items()}


def is_client() -> bool:
    """Whether this process is connected through `ray://`."""
    from ray.util.client import ray as client

    return bool(client.is_connected())


def log_folder(context: Any) -> Path:
    """The folder that the dashboard serves, from what `ray.init` returned."""
    return Path(context.address_info["session_dir"]) / "logs"


def dashboard_url() -> str:
    from ray._private.worker import get_dashboard_url

    url = str(get_dashboard_url())
    return url if "://" in url else f"http://{url}"


def start_head(**options: Any) -> tuple[str, str | None, list[Any]]:
    """Its address, its dashboard's, and the processes without which there is no cluster."""
    # Unlike `ray.init`, this adds no job of its own, and needs no fixed port that another Ray might hold.
    from ray.cluster_utils import Cluster

    node = Cluster(enable_token_auth=os.environ.get("RAY_AUTH_MODE") != "disabled").add_node(**options)
    vital = [node.all_processes[name][0].process for name in ("gcs_server", "raylet")]
    return node.gcs_address, node.webui_url, vital


def keep_quiet(cleanup: ExitStack) -> None:
    from ray._private import ray_constants, worker

    # Ray reads the first two from the environment once, on import. And it prints the death of a worker on
    # standard output, which is the user's.
    _override(cleanup, ray_constants, "RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True)
    _override(cleanup, ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False)
    _override(cleanup, worker, "print_to_stdstream", _log_message)


def keep_to_loopback(cleanup: ExitStack) -> None:
    from ray._private import ray_constants

    _override(cleanup, ray_constants, "ENABLE_RAY_CLUSTER", False)


def forget_token() -> None:
    """Ray would keep the first token that it read for the life of the process."""
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    AuthenticationTokenLoader.instance().reset_cache()


def _override(cleanup: ExitStack, owner: Any, name: str, value: Any) -> None:
    cleanup.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


def _log_message(data: Mapping[str, Any], ignore_prefix: bool) -> None:
    _log.debug("Ray: %s", " ".join(data["lines"]))

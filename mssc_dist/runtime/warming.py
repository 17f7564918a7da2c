"""A cluster made ready for its first job: kernels compiled, and a worker started, on every node."""

import logging
import subprocess
import sys
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from mssc_dist import __version__
from mssc_dist.errors import InputError
from mssc_dist.runtime.connection import Connection
from mssc_dist.runtime.crew import Crew, cause
from mssc_dist.runtime.releases import check_release

_log = logging.getLogger("mssc_dist")


def warm_cluster(connection: Connection) -> None:
    """It reserves no CPU, so no job waits for it."""
    crew, task, compiling = Crew(connection), ray.remote(num_cpus=0)(_compile), dict[Any, str]()
    for node in filter(lambda node: node["Alive"], ray.nodes()):
        machine = node["NodeID"]
        name = f"node {machine[:8]} ({node['NodeManagerHostname']})"
        _log.info(f"{name}: compiling")
        here = NodeAffinitySchedulingStrategy(machine, soft=False)
        compiling[task.options(scheduling_strategy=here, name="warm").remote(__version__)] = name
        if node["Resources"].get("CPU"):
            crew.keep_ready(machine)
    failures = []
    while compiling:
        (done,), _ = ray.wait(list(compiling))
        name = compiling.pop(done)
        try:
            ray.get(done)
            _log.info(f"{name}: all kernels are ready")
        except RayError as error:
            failures.append(f"{name}: {cause(error)}")
    if failures:
        raise InputError("; ".join(failures))


def _compile(release: str) -> None:
    """In a process of its own, whose memory goes with it."""
    check_release(release, "the head", "a worker")
    done = subprocess.run([sys.executable, "-m", "mssc_dist", "warm", "-q"], capture_output=True, text=True)
    if done.returncode:
        raise InputError((done.stderr.splitlines() or ["compiling failed"])[-1].removeprefix("error: "))

"""Cases that branch, and real Ray clusters on loopback. Run as a script, this is a cluster of two raylets."""

import io
import ipaddress
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import cache
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from mssc_dist.cli import main
from mssc_dist.runtime.head import READY, TOKEN, kill_tree, private_environment, private_folder
from mssc_dist.runtime.head_process import free_port
from mssc_dist.runtime.service import running_service

GAP = 1e-6
PATIENCE = 300


def lattice(side, jitter=0.1):
    """Evenly spread points, which leave a gap at the root."""
    points = np.mgrid[:side, :side].reshape(2, -1).T
    return points + jitter * np.random.default_rng(0).random(points.shape)


BRANCHING, BRANCHING_K = lattice(9), 12
# So symmetric that its tree outlasts any test.
ENDLESS, ENDLESS_K = lattice(20, jitter=0), 37


@cache
def undisturbed():
    from mssc_dist import solve

    result = solve(BRANCHING, BRANCHING_K, gap=GAP, backend="local", threads=1)
    assert result.status == "optimal" and result.nodes >= 7
    return result


def write_points(path, points):
    np.savetxt(path, points, delimiter=",", fmt="%.17g")
    return path


def mssc(*arguments, env=None, code=0):
    """Run the command, and check its exit code. What may start or join a Ray gets a process of its own."""
    words = list(map(str, arguments))
    if env or words[0] not in ("submit", "jobs", "verify"):
        program = "import sys; from mssc_dist.cli import main; sys.exit(main())"
        options = {"env": os.environ | (env or {}), "capture_output": True, "text": True, "timeout": PATIENCE}
        done = subprocess.run([sys.executable, "-c", program, *words], **options)
    else:
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err, _patience():
            done = subprocess.CompletedProcess(words, main(words), out.getvalue(), err.getvalue())
    assert done.returncode == code, done.stderr
    return done


@contextmanager
def _patience():
    before = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("the command did not end"))
    signal.alarm(PATIENCE)
    try:
        yield
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, before)


def refusal(*arguments, env=None):
    """The one line with which the command is refused."""
    done = mssc(*arguments, env=env, code=2)
    assert done.stdout == ""
    (line,) = done.stderr.splitlines()
    return line


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return value


def family(pid):
    root = psutil.Process(pid)
    return [root, *root.children(recursive=True)]


def exposed_sockets(processes):
    """How many sockets listen, and those that listen or talk beyond loopback."""
    listening, exposed = 0, []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            for connection in process.net_connections("inet"):
                listens = connection.status == psutil.CONN_LISTEN
                listening += listens
                if end := connection.laddr if listens else connection.raddr:
                    address = ipaddress.ip_address(end.ip)
                    if not (getattr(address, "ipv4_mapped", None) or address).is_loopback:
                        exposed.append((process.name(), end.ip, end.port))
    return listening, exposed


@contextmanager
def own_state(folder):
    """`mssc cluster` and its clients work in `folder`, and whatever cluster they leave is taken down."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(folder))
        for name in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS", "RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"):
            patch.delenv(name, raising=False)
        try:
            yield
        finally:
            mssc("cluster", "down", "--force")


def cluster_up(env=None):
    facts = json.loads(mssc("cluster", "up", "--port", 0, "--cpus", 2, "--no-warm", "--json", env=env).stdout)
    return SimpleNamespace(pid=running_service().pid, **facts)


def python_path(folder):
    """An environment in which Python looks in `folder` first."""
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}


@contextmanager
def two_raylets(cpus=(1, 1), *, second_waits=False):
    """With `second_waits`, the second raylet starts only when `grow()` is called."""
    folder = private_folder()
    hasty = {"RAY_health_check_period_ms": "500", "RAY_health_check_failure_threshold": "4"}
    process = subprocess.Popen(
        [sys.executable, __file__, json.dumps([cpus, second_waits])],
        cwd=folder,
        env=private_environment(folder) | hasty,
        start_new_session=True,
    )
    try:
        eventually(lambda: (folder / READY).exists() or process.poll() is not None)
        token = {"RAY_AUTH_TOKEN_PATH": str(folder / TOKEN)}
        yield SimpleNamespace(
            env=token,
            start_env=private_environment(folder),
            grow=(folder / "grow").touch,
            **json.loads((folder / READY).read_text()),
        )
    finally:
        with suppress(psutil.NoSuchProcess):
            kill_tree(psutil.Process(process.pid))
        process.wait()
        shutil.rmtree(folder, ignore_errors=True)


def _serve(cpus, second_waits):
    from ray.cluster_utils import Cluster

    def add(cpus, **options):
        return cluster.add_node(
            num_cpus=cpus, resources={"TPU": 0}, dashboard_agent_listen_port=free_port(), **options
        )

    cluster, parent = Cluster(), os.getppid()
    if second_waits:
        head, facts = add(cpus[0], include_dashboard=False), {}
    else:
        head = add(cpus[0], include_dashboard=True, dashboard_host="127.0.0.1", dashboard_port=free_port())
        other = add(cpus[1])
        facts = {
            "dashboard": f"http://{head.webui_url}",
            "nodes": [head.node_id, other.node_id],
            "second_raylet": other.all_processes["raylet"][0].process.pid,
        }
    with open("draft", "w") as file:
        json.dump(facts | {"address": head.gcs_address}, file)
    os.replace("draft", READY)
    while os.getppid() == parent:
        if second_waits and os.path.exists("grow"):
            second_waits = not add(cpus[1])
        time.sleep(0.2)


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))

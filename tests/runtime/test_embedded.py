"""The Ray that a solve starts for itself. Scripts run in a fresh process, whose state they can vouch for."""

import json
import logging
import os
import re
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import psutil
import pytest
import requests
from ray_support import (
    BRANCHING,
    BRANCHING_K,
    ENDLESS,
    ENDLESS_K,
    GAP,
    PATIENCE,
    eventually,
    exposed_sockets,
    family,
    python_path,
    undisturbed,
)

from mssc_dist import InputError, solve, verify
from mssc_dist.node import solver
from mssc_dist.runtime import backends, head
from mssc_dist.runtime.gauges import GAUGES


def run_script(script, folder, **env):
    undisturbed()
    prelude = "import os, signal, sys\nfrom ray_support import *\nfrom mssc_dist import solve\n"
    return subprocess.run(
        [sys.executable, "-c", prelude + textwrap.dedent(script)],
        cwd=folder,
        env=os.environ | python_path(Path(__file__).parents[1]) | env,
        capture_output=True,
        text=True,
        timeout=2 * PATIENCE,
    )


@pytest.mark.parametrize(
    ("options", "threads"),
    [({}, 8), ({"workers": 2}, 8), ({"threads": 1}, 8), ({"workers": 3, "threads": 2}, 6)],
)
def test_the_root_has_the_cores_of_all_actors_as_threads(options, threads, monkeypatch):
    seen, follow = [], solver.follow
    monkeypatch.setattr(backends, "available_cores", lambda: 8)
    monkeypatch.setattr(backends.Backend, "_start_in_background", lambda backend: None)
    monkeypatch.setattr(
        solver, "follow", lambda node, routes: seen.append(node.context) or follow(node, routes)
    )
    solve(BRANCHING, BRANCHING_K, backend="ray", node_limit=1, **options)
    assert [(context.team.size, context.farm.width) for context in seen] == [(threads, threads)]


@pytest.mark.slow
def test_two_solves_in_one_process_stay_on_loopback_and_leave_no_trace(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    script = """
        import threading
        from mssc_dist.runtime import backends

        def traces():
            handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
            return dict(os.environ), handlers, sys.excepthook, os.getpgrp(), os.listdir(os.environ["HOME"])

        solve(BRANCHING, BRANCHING_K, gap=GAP, node_limit=3)
        assert "ray" not in sys.modules
        before, sockets = traces(), []

        def look(now):
            if now.nodes > 1 and not sockets:
                sockets.extend(exposed_sockets(family(os.getpid())))

        first = solve(BRANCHING, BRANCHING_K, gap=GAP, backend="ray", workers=2, node_limit=3, progress=look)
        assert traces() == before and not psutil.Process().children()

        backends.RAY_START_SECONDS, stop, moved = 0.2, threading.Event(), []
        publish = backends.Backend.publish

        def stop_once_moved(backend, now):
            publish(backend, now)
            if not backend._runs_here:
                moved.append(now.nodes)
                if now.nodes > moved[0] + 4:
                    stop.set()

        backends.Backend.publish = stop_once_moved
        second = solve(ENDLESS, ENDLESS_K, gap=0, workers=2, stop=stop)
        assert traces() == before and not psutil.Process().children()
        with open("facts", "w") as file:
            counts = [result.stats.nodes_by_worker for result in (first, second)]
            json.dump([sockets, *counts, second.status], file)
    """
    cache = os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))
    done = run_script(script, tmp_path, HOME=str(home), XDG_CACHE_HOME=cache)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    (listening, exposed), first, second, status = json.loads((tmp_path / "facts").read_text())
    assert listening >= 5 and exposed == []
    assert {name.partition("@")[0]: count for name, count in first.items()} == {
        "local": 1,
        "worker-1": 1,
        "worker-2": 1,
    }
    assert status == "interrupted" and second.pop("local") > 1 and sum(second.values()) >= 3


@pytest.mark.slow
def test_a_killed_driver_takes_its_ray_along_and_the_search_resumes(tmp_path):
    script = """
        from mssc_dist.search import checkpoint

        checkpoint.INTERVAL_SECONDS = 0

        def die(now):
            if now.nodes >= 5:
                print(json.dumps({process.pid: process.cwd() for process in psutil.Process().children()}))
                print(json.dumps([process.pid for process in family(os.getpid())]), flush=True)
                os.kill(os.getpid(), signal.SIGKILL)

        solve(BRANCHING, BRANCHING_K, gap=GAP, backend="ray", workers=2, checkpoint="saves", progress=die)
    """
    done = run_script(script, tmp_path)
    assert done.returncode == -signal.SIGKILL, done.stderr
    folders, pids = map(json.loads, done.stdout.splitlines())
    assert len(pids) > 5
    eventually(lambda: not any(p.pid in pids and head.is_alive(p) for p in psutil.process_iter()))
    assert not any(map(os.path.exists, folders.values()))

    options = {"gap": GAP, "backend": "local", "threads": 1, "checkpoint": tmp_path / "saves"}
    result = solve(BRANCHING, BRANCHING_K, certificate=tmp_path / "proof", **options)
    assert any(name.startswith("worker") for name in result.stats.nodes_by_worker)
    assert result.status == "optimal" and result.objective == pytest.approx(undisturbed().objective, rel=GAP)
    assert verify(BRANCHING, tmp_path / "proof")
    assert all(name.startswith("checkpoint.") for name in os.listdir(tmp_path / "saves"))


@pytest.mark.slow
def test_the_dashboard_is_up_before_the_root_and_the_gauges_reach_prometheus(caplog):
    caplog.set_level(logging.INFO, "mssc_dist")
    seen = {}

    def look(now):
        url, token_file = re.search(r"dashboard: (\S+) \(its token is in (.*)\)", caplog.text).groups()
        if now.nodes < 2 or seen:
            return
        session = requests.Session()
        session.trust_env = False
        seen["without token"] = session.get(f"{url}/api/jobs/").status_code
        session.headers["Authorization"] = f"Bearer {Path(token_file).read_text()}"
        metrics = json.loads(Path(token_file).with_name(head.READY).read_text())["metrics"]
        seen["metrics"] = eventually(lambda: "ray_mssc_gap" in (text := session.get(metrics).text) and text)
        seen["sockets"] = exposed_sockets(family(os.getpid()))
        signal.raise_signal(signal.SIGINT)

    result = solve(ENDLESS, ENDLESS_K, gap=0, dashboard=True, workers=1, progress=look)
    assert result.status == "interrupted" and seen["without token"] == 401
    assert seen["sockets"][0] >= 6 and seen["sockets"][1] == []
    values = {
        name: float(re.search(rf"^ray_{name}(?:_1)?{{.*}} (\S+)", seen["metrics"], re.M)[1])
        for name in GAUGES
    }
    assert values["mssc_bound"] <= result.lower_bound < result.objective <= values["mssc_incumbent"]


@pytest.mark.slow
def test_a_limit_does_not_wait_for_ray_to_start():
    before = psutil.Process().children()
    result = solve(ENDLESS, ENDLESS_K, gap=0, backend="ray", time_limit=0.3)
    assert result.status == "time_limit" and result.objective > result.lower_bound
    assert psutil.Process().children() == before


def test_without_ray_the_search_carries_on_in_process(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "mssc_dist")
    monkeypatch.setattr(backends, "RAY_START_SECONDS", 0)
    monkeypatch.setattr(sys, "executable", "/bin/false")
    nodes = []

    def stop_later(now):
        nodes.extend([now.nodes] * ("carrying on in this process" in caplog.text))
        if nodes and now.nodes == nodes[0] + 2 and -1 not in nodes:
            nodes.append(-1)
            signal.raise_signal(signal.SIGTERM)

    result = solve(ENDLESS, ENDLESS_K, gap=0, workers=2, progress=stop_later)
    assert "Ray did not start" in caplog.text
    assert list(result.stats.nodes_by_worker) == ["local"] and result.nodes >= nodes[0] + 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"backend": "local", "dashboard": True}, "backend local does not use Ray"),
        ({"address": "127.0.0.1"}, "must be HOST:PORT"),
        ({"address": "http://127.0.0.1:9"}, "mssc submit"),
        ({"address": "127.0.0.1:9"}, "no Ray head answers at 127.0.0.1:9"),
    ],
)
def test_options_that_name_no_cluster_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        solve(BRANCHING, 2, **options)

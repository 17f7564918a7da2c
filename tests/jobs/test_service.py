"""`mssc cluster`, `submit` and `jobs`, as a user runs them against a real head."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from ray_support import (
    BRANCHING,
    ENDLESS,
    ENDLESS_K,
    cluster_up,
    eventually,
    exposed_sockets,
    family,
    mssc,
    own_state,
    refusal,
    undisturbed,
    write_points,
)

from mssc_dist import InputError, __version__
from mssc_dist.cli import main
from mssc_dist.jobs.client import Client
from mssc_dist.jobs.dashboard import Dashboard
from mssc_dist.jobs.errands import Errand, order_package
from mssc_dist.jobs.remote import Remote
from mssc_dist.runtime.head import is_alive

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    undisturbed()
    state = tmp_path_factory.mktemp("state")
    with own_state(state):
        facts = cluster_up()
        (record,) = state.glob("*/*.json")
        yield SimpleNamespace(record=record, **vars(facts))


@pytest.fixture
def points(tmp_path):
    return write_points(tmp_path / "points.csv", BRANCHING)


def test_everything_that_solve_takes_goes_through_a_job(service, tmp_path):
    rng = np.random.default_rng(0)
    table = tmp_path / "-$(touch pwned); `x` [bold]'.csv"
    rows = [f"town {i},{50 + rng.random()},{rng.random()},{1 + i % 3}\n" for i in range(30)]
    table.write_text("name,lat,lon,people\n" + "".join(rows))
    (tmp_path / "apart.csv").write_text("town 0,town 1\n")
    (tmp_path / "start.txt").write_text("".join(f"{i % 2}\n" for i in range(30)))
    options = [table, "-k", "2..3", "--latlon", "lat,lon", "--weight", "people", "--id", "name", "--gap", 0]
    options += ["--cannot-link", tmp_path / "apart.csv", "--initial", tmp_path / "start.txt", "--json"]
    here = json.loads(mssc("solve", *options, "--backend", "local", "-o", tmp_path / "here").stdout)
    outputs = ["-o", tmp_path / "there", "--plot", tmp_path / "plot.svg", "--checkpoint", tmp_path / "saves"]
    there = json.loads(mssc("submit", *options, *outputs).stdout)

    for mine, theirs in zip(here["results"], there["results"], strict=True):
        assert theirs["status"] == "optimal" and theirs["labels"] == mine["labels"]
        assert theirs["stats"]["initial_objective"] == mine["stats"]["initial_objective"]
    files = [
        {path.name: path.read_bytes() for path in (tmp_path / side).iterdir()} for side in ("here", "there")
    ]
    assert files[0].keys() == files[1].keys() and files[0]["labels-k3.csv"] == files[1]["labels-k3.csv"]
    assert (tmp_path / "plot.svg").exists() and (tmp_path / "saves" / "k3" / "checkpoint.zip").exists()
    mssc("verify", table, tmp_path / "there" / "certificate-k3.zip")
    assert "$(touch pwned); `x` [bold]" in mssc("jobs", "list").stdout
    assert not list(Path(service.token_file).parent.rglob("pwned"))

    # The table is in the job's folder alone, which only the cluster's user can enter.
    (job,), store = Client(None).jobs(), service.record.parent / "jobs"
    assert store.stat().st_mode & 0o077 == 0 and b"town 17" in (store / job.id / "order.zip").read_bytes()
    files = [Path(top, name) for top, _, names in os.walk(Path(service.token_file).parent) for name in names]
    assert any(path.name == "errand.json" for path in files)
    assert [path for path in files if path.is_file() and b"town 17" in path.read_bytes()] == []
    package = f"/api/packages/gcs/{order_package(job.id)}"
    assert Dashboard(None, None, 0).call("GET", package, allow=(404,)) is None
    assert main(["jobs", "delete", job.id]) == 0 and list(store.iterdir()) == []


def test_fixed_centres_and_outliers_go_through_a_job(service, tmp_path):
    table = tmp_path / "sites.csv"
    table.write_text("x,y\n0,0\n2,0\n10,0\n12,0\n40,0\n900,0\n")
    (tmp_path / "depots.csv").write_text("y,x\n0,0\n")
    rules = ["--fixed", tmp_path / "depots.csv", "--outliers", 1, "--outlier-distance", 3]
    result = json.loads(mssc("submit", table, "-k", 2, *rules, "--json", "-o", tmp_path / "out").stdout)
    assert result["status"] == "optimal" and result["labels"] == [0, 0, 1, 1, -1, -1]
    assert result["objective"] == pytest.approx(4 + 2 + 9)
    mssc("verify", table, tmp_path / "out" / "certificate.zip", "-k", 2, *rules)
    (verdict,) = json.loads(mssc("jobs", "verify", Client(None).jobs()[-1].id, "--json").stdout)["verdicts"]
    assert verdict["verified"]


def test_limits_go_through_a_job_and_its_workers(service, tmp_path):
    table = tmp_path / "sites.csv"
    table.write_text("x,y,orders\n0,0,5\n1,0,1\n2,0,1\n3,0,1\n4,0,0\n20,1,2\n")
    limits = ["--load", "orders", "--max-load", 7]
    swept = json.loads(mssc("submit", table, "-k", "1..3", *limits, "--json", "-o", tmp_path).stdout)
    assert [result["status"] for result in swept["results"]] == ["infeasible", "optimal", "optimal"]
    assert swept["results"][1]["loads"] == [7, 3] and not (tmp_path / "certificate-k1.zip").exists()
    mssc("verify", table, tmp_path / "certificate-k2.zip", *limits)
    verdicts = json.loads(mssc("jobs", "verify", Client(None).jobs()[-1].id, "--json").stdout)["verdicts"]
    assert [(one["k"], one["verified"], one["limits"]["max_load"]) for one in verdicts] == [
        (2, True, 7),
        (3, True, 7),
    ]


def test_a_table_that_is_too_large_to_upload_stays_behind(service, tmp_path, monkeypatch, capsys):
    table, rng = tmp_path / "notes.csv", np.random.default_rng(0)
    table.write_text("x,y,note\n" + "".join(f"{i},0,n{rng.bytes(5000).hex()}\n" for i in range(6)))
    monkeypatch.setattr("mssc_dist.jobs.remote.MAX_UPLOAD", 10_000)
    assert main(["submit", str(table), "-k", "2", "-o", str(tmp_path / "out")]) == 0
    assert "gives no table.csv" in capsys.readouterr().err
    assert (tmp_path / "out" / "labels.csv").exists() and not (tmp_path / "out" / "table.csv").exists()


def test_jobs_share_the_cluster_and_a_stopped_one_keeps_its_result(service, tmp_path, points):
    endless = write_points(tmp_path / "endless.csv", ENDLESS)
    job = mssc("submit", endless, "-k", ENDLESS_K, "--gap", 0, "--name", "long \x1b[31mrun").stdout.strip()
    client = Client(None)
    eventually(lambda: client.status(client.job(job)).get("nodes", 0) > 3)
    live = json.loads(mssc("jobs", "status", job, "--json").stdout)
    assert live["state"] == "running" and 0 < live["progress"]["lower_bound"] < live["progress"]["objective"]
    listening, exposed = exposed_sockets(family(service.pid))
    assert listening >= 8 and exposed == []
    assert "still running" in refusal("jobs", "result", job)
    assert "still running" in refusal("cluster", "down")
    assert "still running" in refusal("jobs", "resume", job)
    assert "still running" in refusal("jobs", "verify", job)
    assert "still running" in refusal("jobs", "delete", job)

    guest = json.loads(mssc("solve", points, "-k", 3, "--address", "auto", "--json").stdout)
    assert guest["status"] == "optimal" and "local" not in guest["stats"]["nodes_by_worker"]

    stopped = mssc("jobs", "stop", job).stdout
    assert "stopped" in stopped and "\x1b" not in stopped
    result = json.loads(mssc("jobs", "result", job, "--json", "--certificate", tmp_path / "proof").stdout)
    assert result["status"] == "interrupted" and result["lower_bound"] >= live["progress"]["lower_bound"]
    here = json.loads(mssc("verify", endless, tmp_path / "proof", "--json").stdout)
    there = mssc("jobs", "verify", job, "--max-gap", 1e-9, code=1).stdout
    assert "above the limit of 1e-09" in there and f"lower bound  {here['lower_bound']:.12g}" in there
    assert "incumbent" in mssc("jobs", "logs", job).stdout


def test_a_failed_job_says_why(service, tmp_path, points):
    (tmp_path / "checkpoint.zip").write_text("not one")
    done = mssc("submit", points, "-k", 2, "--checkpoint", tmp_path, "--wait", code=2)
    assert done.stderr.splitlines()[-1].endswith("checkpoint.zip: it is damaged")


def test_a_relative_checkpoint_is_the_heads_and_not_the_clients(service, tmp_path, points, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mssc("submit", points, "-k", 2, "--checkpoint", "my saves", "--wait")
    assert (service.record.parent / "checkpoints" / "my saves" / "checkpoint.zip").exists()
    assert not (tmp_path / "my saves").exists()


def test_a_client_of_another_release_is_told_both(service, monkeypatch):
    remote = Remote(Dashboard(None, None, 0))
    # All that matters of what 0.1.0 submits is the command.
    first = {"entrypoint": "python3 -m mssc_dist.cli.job", "submission_id": "first-k2-000000"}
    Dashboard(None, None, 0).call("POST", "/api/jobs/", json=first)
    run = remote.wait(first["submission_id"])
    assert run.state == "failed"
    assert run.last_words.startswith(f"the client has mssc-dist 0.1.0 and the cluster has {__version__};")

    for module in ("errands", "remote"):
        monkeypatch.setattr(f"mssc_dist.jobs.{module}.__version__", "9.0")
    remote.start(Errand("delete", "errand"))
    assert f"has mssc-dist 9.0 and the cluster has {__version__};" in remote.wait("errand").last_words
    with pytest.raises(InputError, match=f"has mssc-dist 9.0 and the cluster has {__version__};"):
        Client(None).jobs()


def test_a_missing_file_is_missing_in_both_of_rays_ways_to_say_so(service):
    remote = Remote(Dashboard(None, None, 0))
    assert [remote.read("nothing") for _ in range(20)] == [None] * 20
    (service.record.parent / "jobs" / "empty").touch()
    assert remote.read("empty") is None


def test_a_submission_without_the_token_is_refused(service, tmp_path, points):
    before = len(Client(None).jobs())
    stranger = {"XDG_STATE_HOME": str(tmp_path), "RAY_AUTH_MODE": "disabled"}
    assert "needs a token" in refusal("submit", points, "-k", 2, "--address", service.dashboard, env=stranger)
    assert len(Client(None).jobs()) == before


def test_mistakes_are_one_line(service, tmp_path, points):
    assert "no Ray dashboard answers" in refusal("submit", points, "-k", 2, "--address", "http://127.0.0.1:9")
    assert "dashboard's URL" in refusal("jobs", "list", "--address", "ray://127.0.0.1:9")
    assert "no job" in refusal("jobs", "status", "../version")
    assert "already up" in refusal("cluster", "up")
    elsewhere = {"XDG_STATE_HOME": str(tmp_path)}
    assert "no cluster is up" in refusal("jobs", "list", env=elsewhere)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in refusal("cluster", "up", "--port", taken.getsockname()[1], env=elsewhere)


def test_down_stops_what_up_started_and_nothing_else(service):
    ours, record = family(service.pid), json.loads(service.record.read_text())
    assert json.loads(mssc("cluster", "status", "--json").stdout)["dashboard"] == service.dashboard
    mssc("cluster", "down")
    assert not any(map(is_alive, ours)) and not Path(service.token_file).parent.exists()
    assert mssc("cluster", "status", code=1).stdout == "no cluster is up\n"

    # After a reboot, the recorded process id may be anybody's.
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as bystander:
        service.record.write_text(json.dumps(record | {"pid": bystander.pid}))
        mssc("cluster", "down")
        bystander.communicate(b"\n")
    assert bystander.returncode == 0

"""Jobs from Python, batches, and the live page. The last test kills the head."""

import json
import os
import re
import signal
from pathlib import Path

import brute_force
import numpy as np
import pandas as pd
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
    cluster_up,
    eventually,
    family,
    mssc,
    own_state,
    undisturbed,
    write_points,
)

from mssc_dist import Cluster, InputError, Result, solve, verify
from mssc_dist.jobs.dashboard import Dashboard
from mssc_dist.runtime.head import kill_tree

pytestmark = pytest.mark.slow

SMALL = np.random.default_rng(0).random((8, 2))


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    undisturbed()
    with own_state(tmp_path_factory.mktemp("state")):
        yield cluster_up()


@pytest.fixture
def cluster(service):
    return Cluster()


def running(service, title):
    """The cluster's processes with this in their command line."""
    own = set(family(service.pid))
    return [
        one
        for one in psutil.process_iter(["cmdline"])
        if one in own and title in " ".join(one.info["cmdline"] or ())
    ]


def hosts(service):
    return running(service, "ray::Host") + running(service, "ray::grid-k")


def test_a_job_gives_the_result_that_solve_gives(cluster, tmp_path):
    frame = pd.DataFrame(SMALL, columns=["x", "y"], index=list("abcdefgh")).assign(people=np.arange(1, 9))
    stated = {"weight": "people", "max_load": np.array([12, np.inf, 15]), "cannot_link": [(0, 1)], "gap": 0}
    stated |= {"fixed_centers": np.array([[0.5, 0.5]]), "outliers": np.int64(1)}
    here = solve(frame, 3, backend="local", **stated)
    there = cluster.submit(frame, 3, **stated).wait(PATIENCE, certificate=tmp_path / "proof")
    assert isinstance(there, Result) and there.status == "optimal"
    assert there.objective == pytest.approx(here.objective) and there.to_frame().equals(here.to_frame())
    assert verify(SMALL, tmp_path / "proof", weights=frame["people"]).objective == pytest.approx(
        here.objective
    )

    swept = cluster.job(cluster.submit(SMALL, range(2, 4), initial=list("aabbaabb")).id).wait(PATIENCE)
    assert [one.objective for one in swept.results] == pytest.approx(
        [brute_force.optimum(SMALL, k) for k in (2, 3)]
    )
    start = solve(SMALL, 2, initial=list("aabbaabb"), backend="local")
    assert swept.results[0].stats.initial_objective == start.stats.initial_objective
    for bad, cause in (
        ({"gaps": 1}, "no such option"),
        ({"certificate": "x"}, "job's result"),
        ({"max_size": 1}, "size|rows"),
    ):
        with pytest.raises(InputError, match=cause):
            cluster.submit(SMALL, 2, **bad)


def test_jobs_in_turn_share_a_warm_worker_and_outlive_its_death(service, cluster):
    def run(k):
        result = cluster.submit(BRANCHING, k, workers=1, threads=1, node_limit=1).wait(PATIENCE)
        return result.objective, result.lower_bound, result.labels.tolist()

    alone = {k: solve(BRANCHING, k, backend="local", threads=1, node_limit=1) for k in (20, 5)}
    alone = {k: (one.objective, one.lower_bound, one.labels.tolist()) for k, one in alone.items()}
    assert run(20) == alone[20]
    warm = hosts(service)
    assert run(5) == alone[5] and warm and set(hosts(service)) <= set(warm)
    for host in warm:
        host.kill()
    assert run(20) == alone[20]


def test_a_job_has_one_history_and_one_id_over_its_runs(service, cluster):
    job = cluster.submit(ENDLESS, ENDLESS_K, gap=0, name="grid")
    eventually(lambda: job.status().nodes > 1)
    with pytest.raises(TimeoutError):
        job.wait(0)
    now = job.status()
    assert now.phase and now.status is None and now.history and now.time_left is None
    assert job.stop().status == "interrupted"
    first = job.result()
    second = job.resume(time_limit=0.5).wait(PATIENCE)
    assert second.status == "time_limit" and second.history[: len(first.history)] == first.history
    assert job.status().seconds == second.total_seconds == pytest.approx(first.seconds + second.seconds)

    dashboard = Dashboard(None, None, 0)
    run = dashboard.call("GET", f"/api/jobs/{job.id}")
    assert run["status"] == "SUCCEEDED" and run["metadata"]["job_name"] == f"grid, k = {ENDLESS_K}"
    log = dashboard.call("GET", f"/api/jobs/{job.id}/logs")["logs"]
    assert log.splitlines()[-1] == str(second) and f"{service.live_page}/#{job.id}" in log
    (line,) = (line for line in mssc("jobs", "watch").stdout.splitlines() if line.startswith(job.id))
    assert line.split()[1:4] == ["succeeded", "time_limit", f"{second.gap:.4%}"]


def test_a_driver_that_is_killed_frees_its_cpus_and_its_job_says_so(service, cluster):
    job = cluster.submit(ENDLESS, ENDLESS_K, gap=0)
    eventually(lambda: job.status().nodes > 1)
    (driver,) = (one for one in running(service, "entrypoint standby") if os.getsid(one.pid) == one.pid)
    driver.send_signal(signal.SIGKILL)
    with pytest.raises(InputError, match=f"its driver died.*mssc jobs resume {job.id}"):
        job.wait(PATIENCE)
    assert cluster.submit(SMALL, 2, threads=2).wait(PATIENCE).status == "optimal"


def test_the_last_case_of_a_batch_gets_the_workers_of_the_others(service, cluster):
    cases = [(ENDLESS, ENDLESS_K, {"gap": 0, "name": "grid"}), (SMALL, 2), (SMALL, 9), ("none.csv", 2)]
    job = cluster.submit_batch(cases)
    eventually(lambda: (now := job.status()).workers == 2 and now.status == "2 error, 1 running, 1 optimal")
    job.stop()
    grid, small, too_many, missing = job.result().rows
    assert small.result.objective == pytest.approx(brute_force.optimum(SMALL, 2))
    assert "k" in too_many.error and "none.csv" in missing.error
    assert grid.status == "interrupted" and grid.result.seconds == pytest.approx(grid.result.total_seconds)
    assert [
        one["verified"] for one in json.loads(mssc("jobs", "verify", job.id, "--json").stdout)["verdicts"]
    ] == [True] * 2


def test_the_live_page_follows_jobs_and_shows_nothing_without_the_token(service, cluster, tab, tmp_path):
    from playwright.sync_api import expect

    (tmp_path / "checkpoint.zip").write_text("not one")
    failed = cluster.submit(SMALL, 2, name="broken", checkpoint=tmp_path)
    job = cluster.submit(ENDLESS, ENDLESS_K, gap=0, name="<script>alert(1)</script>")
    assert json.loads(mssc("cluster", "status", "--json").stdout)["live_page"] == service.live_page
    with requests.Session() as plain:
        plain.trust_env = False
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Cookie": "ray-authentication-token="}):
            assert plain.get(f"{service.live_page}/jobs", headers=headers).status_code == 401

    page, patient = tab.open(f"{service.live_page}/#{job.id}"), {"timeout": 1000 * PATIENCE}
    page.get_by_label("Token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_contain_text("refused", **patient)
    assert "broken" not in page.content() and job.id not in page.content()
    page.get_by_label("Token").fill(Path(service.token_file).read_text())
    page.keyboard.press("Enter")

    expect(page.locator("h2").nth(1)).to_have_text(f"<script>alert(1)</script>, k = {ENDLESS_K}", **patient)
    nodes = page.locator("dt:text-is('nodes') + dd")
    expect(nodes).to_have_text(re.compile("^[1-9]"), **patient)
    expect(nodes).not_to_have_text(nodes.inner_text(), **patient)
    assert len(page.locator("g.lower polyline").get_attribute("points").split()) > 2
    job.stop()
    expect(page.locator(".card .badge").first).to_have_text("interrupted", **patient)
    page.get_by_role("link", name="broken").click()
    expect(page.locator(".card p.bad")).to_have_text(failed.status().error, **patient)
    assert "it is damaged" in failed.status().error
    page.set_viewport_size({"width": 400, "height": 800})
    assert not tab.overflows() and [error for error in tab.errors if "401" not in error] == []


def test_every_node_can_be_warmed(service):
    assert "all kernels are ready" in mssc("warm", "--address", service.dashboard).stdout


def test_a_batch_loses_no_finished_case_to_a_dead_worker_or_head(service, cluster, tmp_path):
    for name, points in {"small": SMALL, "lattice": BRANCHING, "grid": ENDLESS}.items():
        write_points(tmp_path / f"{name}.csv", points)
    table = f"file,k,gap\nsmall,3,0\nlattice,{BRANCHING_K},{GAP}\ngrid,{ENDLESS_K},0\nsmall,4,0\n"
    (tmp_path / "cases.csv").write_text(table)
    job = cluster.job(mssc("submit", "--cases", tmp_path / "cases.csv", "--workers", 1).stdout.strip())

    def cases():
        return job.status().cases

    def grid_runs():
        return (now := cases()) and now[2]["status"] == "running" and now[2]["nodes"]

    eventually(grid_runs)
    for host in hosts(service):
        host.kill()
    eventually(lambda: "failed: its worker died" in mssc("jobs", "logs", job.id).stdout)
    before = cases()
    kill_tree(psutil.Process(service.pid))
    cluster_up()
    job = Cluster().job(job.id)
    assert (job.status().state, job.status().status) == ("failed", "2 optimal, 1 interrupted, 1 not_started")
    job.resume(node_limit=1)
    after = json.loads(
        mssc("jobs", "result", job.id, "--wait", "-q", "--json", "-o", tmp_path / "out").stdout
    )["cases"]
    assert [case["status"] for case in after] == ["optimal", "optimal", "node_limit", "optimal"]
    # One node would not have been enough to solve it again.
    assert after[1]["nodes"] == before[1]["nodes"] > 1 and after[1]["seconds"] >= before[1]["seconds"]
    assert verify(BRANCHING, tmp_path / "out" / f"lattice-k{BRANCHING_K}" / "certificate.zip")

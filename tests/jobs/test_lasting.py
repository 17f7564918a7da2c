"""Jobs outlast their cluster. The tests go on, in order, from where the fixture killed it."""

import json
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from ray_support import (
    ENDLESS,
    ENDLESS_K,
    cluster_up,
    eventually,
    mssc,
    own_state,
    python_path,
    refusal,
    undisturbed,
    write_points,
)

from mssc_dist import __version__, verify
from mssc_dist.jobs.client import Client
from mssc_dist.jobs.parcels import ANSWER, ORDER, Answer, Order
from mssc_dist.jobs.store import RECORD, JobFolder, Record
from mssc_dist.runtime.head import kill_tree
from mssc_dist.support.packing import extract, unpack

pytestmark = pytest.mark.slow

# Written by that commit, release 0.1.0, for eight weighted values and k = 3.
RELEASED = Path(__file__).parent / "f2926db"
HASTY = """
import sys

if any(word.endswith(("entrypoint", "default_worker.py")) for word in sys.orig_argv):
    from mssc_dist.search import checkpoint

    checkpoint.INTERVAL_SECONDS = 1.0
"""


def as_json(*arguments):
    return json.loads(mssc(*arguments, "--json").stdout)


def wait_for_saves(path, count):
    for _ in range(count):
        last = eventually(lambda: path.exists() and path.stat().st_mtime_ns)
        eventually(lambda last=last: path.stat().st_mtime_ns != last)


@pytest.fixture(scope="module")
def crash(tmp_path_factory):
    """A solve and a sweep, whose head was killed one checkpoint after `nodes` were solved."""
    undisturbed()
    folder = tmp_path_factory.mktemp("crash")
    (folder / "sitecustomize.py").write_text(HASTY)
    endless, store = write_points(folder / "endless.csv", ENDLESS), folder / "mssc-dist" / "jobs"
    with own_state(folder):
        head = cluster_up(python_path(folder))
        one = ["--gap", 0, "--workers", 1, "--threads", 1]
        job = mssc("submit", endless, "-k", ENDLESS_K, *one).stdout.strip()
        sweep = mssc("submit", endless, "-k", f"{ENDLESS_K}..{ENDLESS_K + 1}", *one).stdout.strip()
        client, nodes = Client(None), {}
        for id, saves in ((job, "."), (sweep, f"k{ENDLESS_K}")):
            eventually(lambda id=id: client.status(client.job(id)).get("nodes", 0) >= 3)
            nodes[id] = client.status(client.job(id))["nodes"]
            # The first may have been under way.
            wait_for_saves(store / id / "checkpoint" / saves / "checkpoint.zip", 2)
        kill_tree(psutil.Process(head.pid))
        assert "no cluster is up" in refusal("jobs", "list")
        cluster_up()
        yield SimpleNamespace(job=job, sweep=sweep, nodes=nodes, endless=endless, store=store)


def test_jobs_that_lost_their_head_say_so(crash):
    listed = [(job["job"], job["name"], job["state"]) for job in as_json("jobs", "list")]
    assert listed == [(crash.job, "endless.csv", "failed"), (crash.sweep, "endless.csv", "failed")]
    assert f"mssc jobs resume {crash.job}" in refusal("jobs", "result", crash.job)
    assert "--time-limit" in refusal("jobs", "resume", crash.job, "--time-limit", -1)


def test_a_sweep_resumes_the_k_that_it_was_in(crash):
    mssc("jobs", "resume", crash.sweep, "--node-limit", 1)
    first, second = as_json("jobs", "result", crash.sweep, "--wait")["results"]
    assert first["nodes"] > crash.nodes[crash.sweep] and second["nodes"] == 1


def test_a_solve_resumes_and_results_outlive_cluster_down(crash, tmp_path):
    assert as_json("jobs", "resume", crash.job) == {"job": crash.job}
    client = Client(None)
    resumed = eventually(lambda: re.search(r"after (\d+) node", client.logs(client.job(crash.job))))
    assert int(resumed[1]) >= crash.nodes[crash.job]
    eventually(lambda: client.status(client.job(crash.job)).get("nodes", 0) > int(resumed[1]))

    finished = as_json("jobs", "result", crash.sweep)
    mssc("cluster", "down", "--force")
    cluster_up()
    assert [job["state"] for job in as_json("jobs", "list")] == ["stopped", "succeeded"]
    assert as_json("jobs", "result", crash.sweep) == finished
    result = as_json("jobs", "result", crash.job, "--certificate", tmp_path / "proof")
    assert result["status"] == "interrupted" and result["nodes"] > int(resumed[1])
    assert verify(ENDLESS, tmp_path / "proof")
    assert mssc("jobs", "logs", crash.job).stdout.count("400 points") == 2


def test_a_job_of_the_first_release_runs_and_its_answer_opens(crash, tmp_path):
    order = unpack(RELEASED / "order.zip", ORDER, Order)
    Client(None).submit(order.job, "values.csv", "3", RELEASED / "order.zip")
    now = as_json("jobs", "result", order.job, "--wait")
    then = unpack(RELEASED / "answer.zip", ANSWER, Answer)
    assert now["labels"] == then.value.labels.tolist() == [0, 0, 0, 1, 1, 1, 2, 2]
    extract(RELEASED / "answer.zip", "certificate-3", tmp_path / "proof")
    assert verify(then.dataset, tmp_path / "proof")


@pytest.mark.parametrize("release", ["16fe24f", "b18f2a3"])
def test_a_job_folder_of_an_earlier_release_is_listed_fetched_and_resumed(crash, release, tmp_path):
    (folder,) = (Path(__file__).parents[1] / "released" / release / "jobs").iterdir()
    shutil.copytree(folder, crash.store / folder.name)
    then = json.loads((folder / "status.json").read_text())
    (listed,) = (job for job in as_json("jobs", "list") if job["job"] == folder.name)
    assert (listed["state"], listed["status"], listed["gap"]) == ("succeeded", then["status"], then["gap"])
    for resumed in (False, True):
        if resumed:
            mssc("jobs", "resume", folder.name)
        answer = as_json("jobs", "result", folder.name, "--wait", "--export", tmp_path / f"{resumed}.csv")
        assert answer.get("results", [answer])[-1]["objective"] == pytest.approx(then["objective"])
        assert "cluster" in (tmp_path / f"{resumed}.csv").read_text("utf-8")


def test_damage_is_named_and_spoils_no_other_job(crash):
    shutil.copytree(crash.store / crash.job, crash.store / "copy")
    next((crash.store / "copy").glob("answer-*/*")).write_bytes(b"short")
    assert "is damaged" in refusal("jobs", "result", "copy")
    (crash.store / "copy" / RECORD).write_text("{")
    assert as_json("jobs", "status", "copy")["error"] == "its record is damaged"
    assert {"copy", crash.job} <= {job["job"] for job in as_json("jobs", "list")}


def test_deleting_frees_the_space_but_not_under_another_clusters_run(crash):
    with JobFolder(crash.job).held():
        assert "still running" in refusal("jobs", "delete", crash.job)
    ids = [job["job"] for job in as_json("jobs", "list")]
    assert "no job 'other'" in refusal("jobs", "delete", *ids, "other")
    assert as_json("jobs", "delete", *ids) == {"deleted": ids}
    assert as_json("jobs", "list") == [] and list(crash.store.iterdir()) == []


def test_a_record_of_a_later_format_is_not_guessed_at():
    with pytest.raises(ValueError, match=f"mssc-dist {__version__} does not read"):
        Record.parse(b'{"format": "mssc-job", "format_version": 2}')

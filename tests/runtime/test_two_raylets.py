"""A real cluster of two raylets with one CPU each. The last test takes one of them away."""

import json
import logging
import os
import signal
import sys
import threading
import time
from contextlib import closing, suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import ray
from ray_support import (
    BRANCHING,
    BRANCHING_K,
    GAP,
    PATIENCE,
    eventually,
    mssc,
    refusal,
    two_raylets,
    undisturbed,
    write_points,
)

from mssc_dist import InputError, Settings, __version__, solve, verify
from mssc_dist.cli import main
from mssc_dist.incumbent import population
from mssc_dist.incumbent.best import Incumbent
from mssc_dist.incumbent.strategy import Strategy
from mssc_dist.model.channel import Channel
from mssc_dist.model.frame import Frame
from mssc_dist.model.instance import Instance
from mssc_dist.model.problem import Problem
from mssc_dist.pricing.corners import sweep
from mssc_dist.pricing.pricer import Aim, Prices
from mssc_dist.proof.format import archive
from mssc_dist.runtime.calls import Calls
from mssc_dist.runtime.connection import connect
from mssc_dist.runtime.crew import Crew
from mssc_dist.runtime.farm import RayFarm
from mssc_dist.runtime.pool import Pool
from mssc_dist.runtime.sizing import Parking
from mssc_dist.runtime.worker import _fetch_warm_starts
from mssc_dist.search.driver import MAX_RETRIES
from mssc_dist.support.team import Team

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster():
    undisturbed()
    with two_raylets() as cluster:
        yield cluster


@pytest.fixture
def solve_there(cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", cluster.env["RAY_AUTH_TOKEN_PATH"])

    def run(**options):
        proof = tmp_path / "proof"
        options = {"gap": GAP, "address": cluster.address, "workers": 2} | options
        result = solve(BRANCHING, BRANCHING_K, certificate=proof, **options)
        assert verify(BRANCHING, proof)
        return result

    return run


def assert_undisturbed(result):
    assert result.status == "optimal" and result.objective == pytest.approx(undisturbed().objective, rel=GAP)


def whereabouts(job, halt):
    """A job that waits until one has run in another process."""
    home, folder = job
    if os.getpid() != home:
        (folder / "elsewhere").touch()
    while not (folder / "elsewhere").exists():
        time.sleep(0.05)
    return os.getpid()


def test_a_farm_shares_its_jobs_with_the_cluster_and_answers_each_once(cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", cluster.env["RAY_AUTH_TOKEN_PATH"])
    answers = []
    with connect(Settings(address=cluster.address)):
        ray.cloudpickle.register_pickle_by_value(sys.modules[__name__])
        jobs = [(os.getpid(), tmp_path)] * 6
        eventually(lambda: RayFarm(Team(1)).width == 3)
        RayFarm(Team(1))(whereabouts, jobs, np.zeros(1, np.int64), lambda *answer: answers.append(answer))
    assert sorted(index for index, _ in answers) == list(range(6))
    assert (tmp_path / "elsewhere").exists()


def test_a_job_that_another_has_answered_is_halted_and_not_killed(cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", cluster.env["RAY_AUTH_TOKEN_PATH"])
    home, answers = os.getpid(), []

    def work(job, halt):
        if os.getpid() != home:
            (tmp_path / "begun").touch()
        elif job == "last":
            return home
        while not ((tmp_path / "begun").exists() if os.getpid() == home else halt[0]):
            time.sleep(0.01)
        (tmp_path / ("home" if os.getpid() == home else "halted")).touch()
        return os.getpid()

    with connect(Settings(address=cluster.address)):
        RayFarm(Team(1))(work, ["first", "last"], np.zeros(1, np.int64), lambda *one: answers.append(one))
        eventually((tmp_path / "halted").exists)
    assert answers == [(1, home), (0, home)]


def test_blocks_on_a_cluster_prove_a_bound(cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", cluster.env["RAY_AUTH_TOKEN_PATH"])
    points = np.random.default_rng(0).normal(size=(4100, 12))
    result = solve(points, 8, gap=0.2, address=cluster.address, workers=1, certificate=tmp_path / "proof")
    assert result.status == "optimal"
    assert result.stats.time_by_phase["blocks"] > 0
    assert verify(points, tmp_path / "proof")


def test_a_long_search_on_corners_shares_its_boxes_with_the_cluster(cluster, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", cluster.env["RAY_AUTH_TOKEN_PATH"])
    points, running = np.random.default_rng(0).normal(size=(1500, 5)), np.zeros(1, np.int64)
    instance = Instance(points, np.zeros_like(points), np.ones(1500), np.empty((0, 2), np.int64), 0.0, 8)
    prices, aim, regions = (
        Prices((points**2).sum(axis=1) / 2 + 1),
        Aim(0.0, np.inf, 1e-6),
        np.empty((0, 2, 5)),
    )
    *_, alone = sweep.CornerSearch(instance, Team(1), running, regions, None).sweep(prices, aim)
    monkeypatch.setattr(sweep, "_FARMED_SHARE", 3e6)
    with connect(Settings(address=cluster.address)):
        farm, calls = RayFarm(Team(1)), []
        eventually(lambda: farm.width == 3)
        monkeypatch.setattr(
            RayFarm, "__call__", lambda *call, real=RayFarm.__call__: calls.append(real(*call))
        )
        *_, shared = sweep.CornerSearch(instance, Team(1), running, regions, None, farm).sweep(prices, aim)
    assert calls and shared.ceiling == pytest.approx(alone.ceiling, abs=1e-5)


def test_the_incumbent_search_breeds_on_the_cluster_what_it_would_at_home(cluster, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", cluster.env["RAY_AUTH_TOKEN_PATH"])
    monkeypatch.setattr(population, "_FARMED_JOB", 0)
    instance = Frame.of(Problem.checked(np.random.default_rng(0).random((600, 2)), 30)).instance

    class Idle(Team):
        """It leaves to the cluster all that was offered there."""

        def map(self, work, jobs, **options):
            work(jobs[0])
            farmed.append(len(jobs) - 1)
            assert all_answered.wait(PATIENCE)
            all_answered.clear()

    class Watched(RayFarm):
        def __call__(self, work, jobs, halt, receive):
            answered = []

            def note(index, answer):
                receive(index, answer)
                answered.append(index)
                if len(answered) == len(jobs):
                    all_answered.set()

            super().__call__(work, jobs, halt, note)

    def bred(farm):
        incumbent = Incumbent(instance, GAP)
        incumbent.channel = Channel()
        search = population.Population(Strategy(incumbent, Team(1), np.random.default_rng(0)), farm)
        search.start()
        search.press(5e5)
        search.breed(8e6)
        return search.work, incumbent.best.labels.tolist()

    farmed, all_answered = [], threading.Event()
    with connect(Settings(address=cluster.address)):
        farm = Watched(Idle(1))
        eventually(lambda: farm.width == 3)
        assert bred(farm) == bred(None)
    assert len(farmed) > 3 and max(farmed) > 1


def kill_mid_node(monkeypatch, where="", others=()):
    """Once, when an actor on the Ray node `where` begins a child node, kill it and `others`."""
    submit, killed = Pool.submit, []

    def doom(host):
        host._tenant._solver.solve = lambda *_: [
            os.kill(pid, signal.SIGKILL) for pid in (*others, os.getpid())
        ]

    def submit_and_kill(pool, lease):
        actor = pool._idle()[0]
        if lease.tickets[0].id > 0 and not killed and where[:8] in actor.label:
            killed.append(ray.get(actor.reservation.host.__ray_call__.remote(doom)))
        submit(pool, lease)

    monkeypatch.setattr(Pool, "submit", submit_and_kill)


def test_a_submitted_job_runs_on_both_raylets_and_its_certificate_verifies(cluster, tmp_path):
    points = write_points(tmp_path / "points.csv", BRANCHING)
    there = ["--address", cluster.dashboard]
    job = mssc("submit", points, "-k", BRANCHING_K, "--gap", GAP, "--workers", 2, *there, env=cluster.env)
    fetch = ["jobs", "result", job.stdout.strip(), "--wait", "--json", "-o", tmp_path / "out", *there]
    result = json.loads(mssc(*fetch, env=cluster.env).stdout)
    assert result["status"] == "optimal"
    assert result["objective"] == pytest.approx(undisturbed().objective, rel=GAP)
    used = {worker.partition("@")[2] for worker in result["stats"]["nodes_by_worker"]}
    assert used == {node[:8] for node in cluster.nodes}
    mssc("verify", points, tmp_path / "out" / "certificate.zip")


def test_warm_starts_can_stay_on_the_cluster_and_reach_other_actors(solve_there, monkeypatch):
    monkeypatch.setattr(Parking, "observe", lambda parking, *_: setattr(parking, "room", 1 << 20))
    submit, fetched = Pool.submit, []

    def probe(worker, lease):
        _fetch_warm_starts(lease)
        return lease.tickets[0].task().warm.duals.shape

    def probe_and_submit(pool, lease):
        if (warm := lease.tickets[0].warm) and isinstance(warm.inheritance.content, ray.ObjectRef):
            fetched.append(ray.get(pool._idle()[0].reservation.host.__ray_call__.remote(probe, lease)))
        submit(pool, lease)

    monkeypatch.setattr(Pool, "submit", probe_and_submit)
    assert_undisturbed(solve_there())
    assert set(fetched) == {(len(BRANCHING),)}


def test_a_cluster_checks_leaves_as_this_process_does(cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", cluster.env["RAY_AUTH_TOKEN_PATH"])
    monkeypatch.setattr("mssc_dist.cli.transfers._QUIET_SECONDS", 0)
    points, proof = write_points(tmp_path / "points.csv", BRANCHING), tmp_path / "proof"
    solve(BRANCHING, BRANCHING_K, gap=GAP, backend="local", threads=1, certificate=proof)
    claim, here = archive.read(proof), verify(BRANCHING, proof)
    command = ["verify", str(points), str(proof), "--address", cluster.address, "--json"]
    # Nothing is left for this process to check.
    monkeypatch.setattr("mssc_dist.proof.leaves.leaf_bound", None)

    def changed(**changes):
        archive.write(proof, replace(claim, tree=(*claim.tree[:-1], replace(claim.tree[-1], **changes))))
        return main(command), *capsys.readouterr()

    with connect(Settings(address=cluster.address)):
        code, out, err = changed()
        assert (code, json.loads(out)["lower_bound"]) == (0, here.lower_bound)
        assert f"checking: 1 of {here.leaves} leaves" in err
        code, out, _ = changed(duals=claim.tree[-1].duals * 0.9)
        assert code == 1 and "its duals prove" in json.loads(out)["reason"]
        code, _, err = changed(duals=claim.tree[-1].duals[1:])
        assert code == 2 and f"cannot read the certificate {proof}: the duals" in err


def test_a_wrong_token_is_one_line(cluster, tmp_path):
    points = write_points(tmp_path / "points.csv", BRANCHING)
    for command, address in (("solve", cluster.address), ("submit", cluster.dashboard)):
        line = refusal(command, points, "-k", 2, "--address", address, env={"RAY_AUTH_TOKEN": "wrong"})
        assert "refused the token" in line


def test_a_node_whose_actor_dies_is_solved_again(solve_there, monkeypatch, capfd):
    kill_mid_node(monkeypatch)
    result = solve_there()
    assert_undisturbed(result)
    assert result.stats.retried_nodes >= 1 and capfd.readouterr().out == ""


def test_the_node_of_a_frozen_actor_goes_to_another(solve_there, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "mssc_dist")
    monkeypatch.setattr("mssc_dist.runtime.workers.SILENCE_SECONDS", 1.0)
    submit, frozen = Pool.submit, []

    def freeze_and_submit(pool, lease):
        if lease.tickets[0].id > 0 and not frozen:
            pid = ray.get(pool._idle()[0].reservation.host.__ray_call__.remote(lambda worker: os.getpid()))
            frozen.append(psutil.Process(pid))
            frozen[0].suspend()
        submit(pool, lease)

    monkeypatch.setattr(Pool, "submit", freeze_and_submit)
    try:
        # With one worker allowed, the frozen one must not count.
        result = solve_there(workers=1)
    finally:
        with suppress(psutil.NoSuchProcess):
            frozen[0].kill()
    assert_undisturbed(result)
    assert "has been silent" in caplog.text and result.stats.retried_nodes == 0


def test_a_call_that_falls_silent_is_sent_again_with_what_it_saved(cluster, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", cluster.env["RAY_AUTH_TOKEN_PATH"])
    monkeypatch.setattr("mssc_dist.runtime.workers.SILENCE_SECONDS", 1.0)

    def work(saved, threads, report, stop):
        if saved is None:
            report(os.getpid(), "first half")
            time.sleep(3600)
        return f"{saved}, second half"

    def freeze(key, pid):
        frozen.append(psutil.Process(pid))
        frozen[0].suspend()

    kept, frozen, settings = {}, [], Settings(address=cluster.address)
    caller = SimpleNamespace(argument=kept.get, progress=freeze, keep=kept.__setitem__)
    try:
        with (
            connect(settings) as connection,
            closing(Calls(work, [7], caller, settings, connection)) as calls,
        ):
            assert [(key, value) for key, _, value in eventually(calls.turn)] == [
                (7, "first half, second half")
            ]
    finally:
        with suppress(psutil.NoSuchProcess):
            frozen[0].kill()


def test_workers_of_another_release_are_named(solve_there, monkeypatch):
    monkeypatch.setattr("mssc_dist.runtime.crew.__version__", "9.0")
    monkeypatch.setattr("mssc_dist.runtime.crew._MAX_FAILED_STARTS", 1)
    with pytest.raises(InputError, match=f"the driver has mssc-dist 9.0 and a worker has {__version__};"):
        solve_there()


def test_a_node_that_keeps_failing_is_reported_and_the_callers_ray_stays_up(
    cluster, solve_there, monkeypatch
):
    submit = Pool.submit

    def spoil_node_one(pool, lease):
        submit(
            pool,
            lease._replace(tickets=[one._replace(path=None) for one in lease.tickets])
            if lease.tickets[0].id == 1
            else lease,
        )

    monkeypatch.setattr(Pool, "submit", spoil_node_one)
    monkeypatch.setattr("mssc_dist.runtime.connection._shared", None)
    with connect(Settings(address=cluster.address)) as connection:
        # From here on it looks like a Ray that the caller initialised.
        monkeypatch.setattr("mssc_dist.runtime.connection._shared", None)
        result = solve_there(address=None, backend="ray", workers=1)
        assert ray.is_initialized() and connection.cpus() == 2
    assert result.status == "interrupted" and "given up" in result.notices[0]
    assert (result.stats.abandoned_nodes, result.stats.retried_nodes) == (1, MAX_RETRIES)
    assert result.gap == pytest.approx(result.stats.root_gap)


def test_a_wait_for_more_cpus_than_any_machine_has_is_an_error(solve_there):
    with pytest.raises(InputError, match=r"needs 5 CPU.*largest machine has 1; use --threads 1"):
        solve_there(threads=5, time_limit=0.5)


def test_the_wait_for_cpus_is_named_and_spends_none_of_the_time_limit(cluster, solve_there):
    def free_later(now):
        phases.append(now.phase)
        if now.phase == "waiting":
            waited.append((time.monotonic(), now.seconds))
            while waited[-1][0] - waited[0][0] > 2 and taken:
                ray.util.remove_placement_group(taken.pop())

    phases, waited = [], []
    with connect(Settings(address=cluster.address)):
        taken = [ray.util.placement_group([{"CPU": 1}, {"CPU": 1}])]
        ray.get(taken[0].ready())
        result = solve_there(time_limit=1.5, node_limit=1, workers=1, progress=free_later)
    assert waited[-1][1] == pytest.approx(waited[0][1], abs=1e-3) and result.overhead.waiting > 1.5
    assert phases[0] == "starting" and phases[-1] == "solving" and result.lower_bound > 0


def test_a_warm_worker_serves_solves_in_turn_as_if_each_were_alone(cluster, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", cluster.env["RAY_AUTH_TOKEN_PATH"])
    submit, pids = Pool.submit, []

    def note_and_submit(pool, lease):
        pids.append(ray.get(pool._idle()[0].reservation.host.__ray_call__.remote(lambda host: os.getpid())))
        submit(pool, lease)

    def there(points, k):
        result = solve(points, k, address=cluster.address, workers=1, node_limit=1)
        return result.objective, result.lower_bound, result.labels.tolist()

    def here(points, k):
        result = solve(points, k, backend="local", threads=1, node_limit=1)
        return result.objective, result.lower_bound, result.labels.tolist()

    monkeypatch.setattr(Pool, "submit", note_and_submit)
    # The first one's incumbent, if it stayed behind, would pass for a better one of the second.
    cases = [(BRANCHING, 20), (BRANCHING[::-1], 5), (BRANCHING, 20)]
    assert [there(*case) for case in cases] == [here(*case) for case in cases]
    assert len(set(pids)) < len(cases)
    with connect(Settings(address=cluster.address)):
        eventually(lambda: ray.available_resources().get("CPU") == 2)

    for pid in set(pids):
        os.kill(pid, signal.SIGKILL)
    assert there(*cases[1]) == here(*cases[1])


def test_a_warm_worker_can_farm_out_jobs_after_the_solve_that_started_it_is_gone(cluster, solve_there):
    class Farmer:
        def __init__(self):
            self.stop = self.close = lambda: None

        def farm(self):
            halt, answers, home = np.zeros(1, np.int64), [], os.getpid()

            def work(job, halt):
                while job == "first" and os.getpid() == home and not halt[0]:
                    time.sleep(0.01)
                return os.getpid()

            RayFarm(Team(1))(work, ["first", "last"], halt, lambda *answer: answers.append(answer))
            return dict(answers)[0] != home

    solve_there(node_limit=3)
    with connect(Settings(address=cluster.address)) as connection:
        crew = Crew(connection)
        crew._new_host = None
        ray.get((reservation := crew.reserve(1)).group.ready())
        crew.locate(reservation)
        ray.get(crew.occupy(reservation, Farmer))
        assert ray.get(reservation.call("farm"), timeout=PATIENCE)
        crew.release([reservation])
        with pytest.raises(LookupError, match="reservation has ended"):
            ray.get(reservation.call("farm"))


def test_the_search_outlives_a_raylet(cluster, solve_there, monkeypatch):
    kill_mid_node(monkeypatch, where=cluster.nodes[1], others=[cluster.second_raylet])
    result = solve_there()
    assert_undisturbed(result)
    assert result.stats.retried_nodes >= 1

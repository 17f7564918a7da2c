import signal
from dataclasses import replace

import brute_force
import numpy as np
import pytest

from mssc_dist import InputError, solve, sweep, verify
from mssc_dist.sweeps import step, steps, transfer

POINTS = np.random.default_rng(0).random((8, 2))
HARD = np.random.default_rng(0).random((8000, 2))


def test_each_k_agrees_with_brute_force():
    weights, links = np.arange(1.0, 9), {"must_link": [(0, 1)], "cannot_link": [(2, 3)]}
    answer = sweep(POINTS, [4, 2, 3, 2], weights=weights, **links, gap=0, backend="local")
    assert [result.k for result in answer.results] == [2, 3, 4] and answer.complete
    for result in answer.results:
        assert result.objective == pytest.approx(brute_force.optimum(POINTS, result.k, weights, **links))


def test_it_ends_at_the_number_of_distinct_points():
    answer = sweep([0, 0, 2, 2, 10, 10], range(1, 10**12))
    assert [result.objective for result in answer.results] == pytest.approx([112, 4, 0])
    assert "only 3 distinct points" in answer.notices[0]


def test_a_k_that_the_links_rule_out_does_not_end_it():
    answer = sweep(POINTS, range(1, 4), cannot_link=[(0, 1), (1, 2), (0, 2)], backend="local")
    assert [result.status for result in answer.results] == ["infeasible", "infeasible", "optimal"]


@pytest.mark.parametrize("links", [{}, {"must_link": [(0, 1)], "cannot_link": [(2, 3)]}])
def test_a_poor_result_is_repaired_from_the_k_before_and_so_is_its_certificate(tmp_path, monkeypatch, links):
    def unlucky(dataset, k, **options):
        result = solve(dataset, k, **options)
        if k == 4:
            options["certificate"].write_bytes(weak.read_bytes())
            return replace(stopped, objective=99.0, status="time_limit")
        return result

    weak = tmp_path / "weak.zip"
    stopped = solve(POINTS, 4, gap=0.9, certificate=weak, **links)
    monkeypatch.setattr(step, "solve", unlucky)
    three, four = sweep(POINTS, [3, 4], certificate=tmp_path / "proof.zip", **links).results
    assert four.objective < three.objective and len(set(four.labels)) == 4
    assert four.objective == pytest.approx(float(brute_force.exact_cost(POINTS, four.labels)))
    assert four.lower_bound == stopped.lower_bound
    verdict = verify(POINTS, tmp_path / "proof-k4.zip")
    assert verdict and verdict.objective == pytest.approx(four.objective)


def test_the_objective_never_rises_even_without_time():
    objectives = [result.objective for result in sweep(HARD[:300], range(60, 75), time_limit=0).results]
    assert (np.diff(objectives) < 0).all()


def test_ctrl_c_keeps_what_is_done():
    def interrupt(k, now):
        if k == 60 and not sent:
            sent.append(signal.raise_signal(signal.SIGINT))

    sent = []
    answer = sweep(HARD, [1, 60, 61], backend="local", time_limit=60, progress=interrupt)
    assert [result.status for result in answer.results] == ["optimal", "interrupted"]
    assert not answer.complete


@pytest.mark.parametrize("ks", [[], 3, [2.5], [0, 1], [9, 10]])
def test_bad_values_of_k(ks):
    with pytest.raises(InputError, match="k"):
        sweep(POINTS, ks)


@pytest.mark.slow
def test_a_long_sweep_moves_to_ray_and_brings_its_files_back_even_if_interrupted(tmp_path, monkeypatch):
    def interrupt(k, now):
        running.add(k)
        # Two workers run both hard values only once they have finished the easy ones.
        if running >= {70, 71} and not sent:
            sent.append(signal.raise_signal(signal.SIGINT))

    running, sent = set(), []
    monkeypatch.setattr(steps, "RAY_PAYS_SECONDS", 0)
    monkeypatch.setattr(steps, "available_cores", lambda: 2)
    points = HARD * (2, 1)
    files = {"certificate": tmp_path / "proof.zip", "checkpoint": tmp_path / "saved"}
    answer = sweep(points, [1, 2, 3, 70, 71, 72], workers=2, time_limit=120, progress=interrupt, **files)
    assert [result.status for result in answer.results] == ["optimal"] * 3 + ["interrupted"] * 2
    assert ["local" in result.stats.nodes_by_worker for result in answer.results[:3]] == [True, False, False]
    assert answer.results[2].objective == pytest.approx(solve(points, 3).objective, rel=1e-4)
    for result in answer.results:
        assert verify(points, tmp_path / f"proof-k{result.k}.zip").objective == pytest.approx(
            result.objective
        )
    resumed = solve(points, 70, checkpoint=tmp_path / "saved" / "k70", time_limit=0)
    assert resumed.objective <= answer.results[3].objective


def test_saves_carry_only_part_of_the_log_and_make_up_for_a_lost_one(tmp_path):
    there, home = (step.Step("", None, 2, None, checkpoint=tmp_path / name) for name in ("there", "home"))
    there.checkpoint.mkdir()
    saves, log, sent, held = transfer.Saves(there), b"", 0, {}
    for number in range(1, 32):
        log += bytes([number]) * 100
        (there.checkpoint / "checkpoint.proofs").write_bytes(log)
        (there.checkpoint / "checkpoint.zip").write_text(str(number))
        save = saves.next()
        sent += len(save.files["log"])
        if number == 25:  # as from another copy of the call
            (home.checkpoint / "checkpoint.proofs").write_bytes(bytes(2400))
        if number != 10:
            save.arrive(home)
        held[number] = int((home.checkpoint / "checkpoint.zip").read_text())
        assert (
            number >= 25 or (home.checkpoint / "checkpoint.proofs").read_bytes() == log[: 100 * held[number]]
        )
    assert [held[number] for number in (9, 10, 11, 12, 24, 31)] == [9, 9, 9, 12, 24, 24]
    assert sent < 3 * len(log)

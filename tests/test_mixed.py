"""Every option at once, with far rows and uneven weights, against enumeration."""

from dataclasses import replace

import mixed_cases
import numpy as np
import pytest

from mssc_dist import InputError, solve, verify
from mssc_dist.model.outlets import choices
from mssc_dist.model.witness import Tolls
from mssc_dist.node import plan
from mssc_dist.proof.certificate import Leaf, SeatSplit
from mssc_dist.proof.format import archive

LOCAL = {"backend": "local", "threads": 1}
# A far row is must-linked to a near one; a cheap seat or pair is fractional too; every row is barred.
RARE = [210, 324, 233, 435, 11902, 382, 688]
FAR_ROW = np.r_[
    np.random.default_rng(1).normal(size=(9, 3)) + 6 * (np.arange(9) % 3)[:, None], [[9999999] * 3]
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(120), *RARE])
def test_a_mixed_case_ends_at_the_optimum_and_verifies(seed, tmp_path):
    assert mixed_cases.fault(seed, tmp_path / "proof", node_limit=200) is None


def test_the_cases_cover_every_mix():
    outlets, drawn = (
        ("fixed_centers", "outliers", "outlier_distance"),
        list(map(mixed_cases.draw, range(120))),
    )
    far = [problem for points, _, problem in drawn if np.ptp(points) > 1e4]
    for outlet in outlets:
        for other in (*outlets, "weights", "must_link", "cannot_link", "max_size", "min_size", "max_load"):
            assert any(outlet in problem and other in problem for problem in far)


@pytest.mark.parametrize("few", [0, plan.FEW_POINTS])
@pytest.mark.parametrize(
    "rule", [{"outliers": 1}, {"outlier_distance": 5}, {"fixed_centers": np.zeros((1, 3))}]
)
def test_a_far_row_does_not_spoil_the_certificate(rule, few, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "FEW_POINTS", few)
    result = solve(FAR_ROW, 3, **rule, certificate=tmp_path / "proof", **LOCAL)
    assert result.status == "optimal" and verify(FAR_ROW, tmp_path / "proof", **rule)
    assert result.objective == pytest.approx(mixed_cases.optimum(FAR_ROW, 3, rule))


def test_a_far_row_that_no_cluster_can_afford():
    points = [[-2.4, 7], [1.7, 0.4], [-3.7, -5.5], [-8.3, -3.1], [-1, -3.1], [1e6, 1e6]]
    result = solve(points, 2, outlier_distance=3, min_size=2, node_limit=1, **LOCAL)
    assert result.status == "optimal" and result.objective == pytest.approx(41.23)


@pytest.mark.parametrize("n, k, fixed", [(9, 4, [1, 4, 7]), (61, 30, [1, 4, 7]), (61, 30, range(30))])
def test_whole_rows_that_overfill_fixed_centres_end_at_the_root(n, k, fixed, tmp_path):
    problem = {"load": [2.1] * n, "max_load": 5, "fixed_centers": list(fixed)}
    result = solve(np.arange(n), k, **problem, node_limit=1, certificate=tmp_path / "proof", **LOCAL)
    assert result.status == "infeasible" and verify(np.arange(n), tmp_path / "proof", **problem)


@pytest.mark.parametrize("n", [6, 60])
@pytest.mark.parametrize("rule, paid", [({"outliers": 2}, 0), ({"outlier_distance": 100}, 2e4)])
def test_rows_with_contradictory_links_stay_out(n, rule, paid, tmp_path):
    points, links = (
        np.arange(n) + 50.0 * (np.arange(n) >= n - 2),
        {"must_link": [(0, 1)], "cannot_link": [(0, 1)]},
    )
    result = solve(points, 2, **links, **rule, gap=1e-7, certificate=tmp_path / "proof", **LOCAL)
    assert result.status == "optimal" and verify(points, tmp_path / "proof", **links, **rule)
    assert np.flatnonzero(result.labels < 0).tolist() == [0, 1]
    assert result.objective == pytest.approx(solve(points[2:], 2, **LOCAL).objective + paid)


def test_contradictory_links_need_enough_outliers():
    with pytest.raises(InputError, match="take 2 rows to stay out, and only 1 may"):
        solve(np.arange(6), 2, must_link=[(0, 1)], cannot_link=[(0, 1)], outliers=1)


def _limited_at_fixed_centres(count):
    seeds = (
        seed for seed in range(1000) if {"fixed_centers", "max_load"} <= mixed_cases.draw(seed)[2].keys()
    )
    return [next(seeds) for _ in range(count)]


@pytest.mark.parametrize("seed", _limited_at_fixed_centres(25))
def test_no_claim_about_fixed_centres_proves_more_than_the_optimum(seed, tmp_path):
    points, k, problem = mixed_cases.draw(seed)
    best, rng = mixed_cases.optimum(points, k, problem), np.random.default_rng(seed)
    if not 0 < best < np.inf:
        return
    solve(points, k, **problem, certificate=tmp_path / "proof", **LOCAL)
    claim = archive.read(tmp_path / "proof")
    leaf = next(node for node in claim.tree if isinstance(node, Leaf))
    claim = replace(
        claim, status="time_limit", objective=None, labels=np.empty(0, int), lower_bound=1.001 * best
    )

    def shaken():
        names, kept = leaf.tolls.names.copy(), rng.random(len(leaf.tolls.values)) < 0.8
        names[names[:, 2] == 4, 2] += rng.integers(2)
        tolls = Tolls(names[kept], (leaf.tolls.values * rng.uniform(0, 1.2))[kept])
        return replace(leaf, duals=leaf.duals * rng.uniform(0.8, 1.5, len(leaf.duals)), tolls=tolls)

    for _ in range(4):
        seat = SeatSplit(int(rng.integers(len(leaf.duals))), int(rng.integers(len(claim.outlets.fixed) + 1)))
        archive.write(tmp_path / "forged", replace(claim, tree=(seat, shaken(), shaken())))
        assert "its duals prove a bound of" in verify(points, tmp_path / "forged", **problem).reason


@pytest.mark.parametrize("seed", _limited_at_fixed_centres(25))
def test_bounds_hold_where_points_list_only_their_nearest_centre(seed, tmp_path, monkeypatch):
    for module, name, value in (
        (plan, "FEW_POINTS", 0),
        (choices, "MOST_COLUMNS", 0),
        (choices, "_FEWEST", 1),
    ):
        monkeypatch.setattr(module, name, value)
    points, k, problem = mixed_cases.draw(seed)
    if (best := mixed_cases.optimum(points, k, problem)) < np.inf:
        result = solve(points, k, **problem, node_limit=2, certificate=tmp_path / "proof", **LOCAL)
        assert result.lower_bound <= best * (1 + 1e-9) and verify(points, tmp_path / "proof", **problem)

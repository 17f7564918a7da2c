"""Fixed centres and outliers, against enumeration; and certificates that lie about them."""

import threading
from dataclasses import replace

import numpy as np
import outlet_cases
import pytest

from mssc_dist import InputError, solve, verify
from mssc_dist.model.witness import Tolls
from mssc_dist.node import plan
from mssc_dist.proof.certificate import Leaf, SeatSplit
from mssc_dist.proof.format import archive, records

LOCAL = {"backend": "local", "threads": 1}
# In these, must-linked rows cost more together than they pay to stay out.
DEAR_GROUPS = [254, 391, 422, 477]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(210), *DEAR_GROUPS])
def test_the_method_for_many_points_agrees_with_enumeration(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "FEW_POINTS", 0)
    points, k, problem = outlet_cases.draw(seed)
    best = outlet_cases.optimum(points, k, problem)
    try:
        result = solve(points, k, **problem, gap=1e-7, certificate=tmp_path / "proof", **LOCAL)
    except InputError as error:
        assert best == np.inf or "has weight 0" in str(error)
        return
    assert verify(points, tmp_path / "proof", k=k, **problem)
    assert result.status == ("optimal" if best < np.inf else "infeasible")
    if best < np.inf:
        assert result.objective == pytest.approx(best, rel=2e-7, abs=1e-12)
        assert result.lower_bound <= best * (1 + 1e-9)
        cost = outlet_cases.costs(points, k, problem, result.labels[None])[0]
        assert cost == pytest.approx(result.objective, rel=1e-8, abs=1e-12)


def test_the_cases_cover_every_mix():
    rules = ("fixed_centers", "outliers", "outlier_distance", "weights", "must_link", "cannot_link")
    drawn = [outlet_cases.draw(seed) for seed in range(210)]
    for outlet in rules[:3]:
        for other in (*rules, "max_size", "min_size", "sizes", "max_load", "min_load"):
            assert any(outlet in problem and other in problem for _, _, problem in drawn)
    assert {points.shape[1] for points, _, _ in drawn} == {1, 2, 3, 5, 12}


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    rng = np.random.default_rng(3)
    points = np.r_[rng.normal(size=(1200, 2)) + 6 * rng.integers(0, 3, (1200, 2)), rng.normal(0, 1e3, (9, 2))]
    problem = {"fixed_centers": np.array([[0.5, 0.1], [99.0, 99.0]]), "outliers": 5, "outlier_distance": 3.5}
    path = tmp_path_factory.mktemp("town") / "proof"
    return points, problem, solve(points, 8, **problem, certificate=path, **LOCAL), path


def test_a_large_case_keeps_its_promises(town):
    points, problem, result, path = town
    inside = result.labels >= 0
    distances = np.linalg.norm(points - result.centers[result.labels], axis=1)[inside]
    assert result.status == "optimal" and verify(points, path, k=8, **problem)
    assert (result.centers[:2] == problem["fixed_centers"]).all() and result.sizes[1] == 0
    assert distances.max() <= 3.5 and not inside[-9:].any()
    assert result.objective == pytest.approx((distances**2).sum() + ((~inside).sum() - 5) * 3.5**2)


@pytest.mark.parametrize(
    "stated, reason",
    [
        ({"fixed_centers": None}, "fixed centres, and none are stated"),
        ({"fixed_centers": [[0.5, 0.2], [99, 99]]}, "other fixed centres"),
        ({"outliers": 4}, "5 outliers, not 4"),
        ({"outlier_distance": 3.6}, "another outlier distance"),
        ({"outliers": None, "outlier_distance": None}, "no outliers are stated"),
    ],
)
def test_a_certificate_for_another_problem_is_refused(town, stated, reason):
    points, problem, _, path = town
    assert reason in verify(points, path, **problem | stated).reason


def test_a_script_that_knows_no_outlets_is_not_fooled(town):
    points, _, _, path = town
    assert not verify(points, path, k=8)
    assert verify(points, path).outlets == {"fixed_centers": 2, "outliers": 5, "outlier_distance": 3.5}


@pytest.mark.parametrize(
    "change", [{"fixed": np.array([[0.5, 0.1], [12.0, 12.0]])}, {"outliers": 6}, {"distance": 3.3}]
)
def test_duals_prove_nothing_for_a_looser_problem(town, change, tmp_path):
    """The forger has no clustering to be caught by, and claims only the bound."""
    points, _, _, path = town
    claim = replace(archive.read(path), status="time_limit", objective=None, labels=np.empty(0, int))
    archive.write(tmp_path / "true", claim)
    archive.write(tmp_path / "forged", replace(claim, outlets=replace(claim.outlets, **change)))
    assert verify(points, tmp_path / "true")
    assert "its duals prove a bound of" in verify(points, tmp_path / "forged").reason


def test_one_more_row_may_not_stay_out(tmp_path):
    points = np.array([0.0, 1, 2, 10, 11, 12, 50, 90])
    solve(points, 2, outliers=1, certificate=tmp_path / "proof", **LOCAL)
    archive.amend(tmp_path / "proof", labels=np.array([0, 0, 0, 1, 1, 1, -1, -1]), objective=4.0)
    assert "leave out 2 rows" in verify(points, tmp_path / "proof").reason


@pytest.mark.parametrize("seed", range(0, 210, 5))
def test_no_duals_tolls_or_seats_prove_more_than_the_optimum(seed, tmp_path):
    points, k, problem = outlet_cases.draw(seed)
    best, rng = outlet_cases.optimum(points, k, problem), np.random.default_rng(seed)
    try:
        solve(points, k, **problem, certificate=tmp_path / "proof", **LOCAL)
    except InputError:
        return
    claim = replace(
        archive.read(tmp_path / "proof"), status="time_limit", objective=None, labels=np.empty(0, int)
    )
    leaf, outlets = next(node for node in claim.tree if isinstance(node, Leaf)), len(claim.outlets.fixed) + 1
    n, kinds = len(leaf.duals), records.Shape.of(claim).kinds

    def shaken():
        names = np.column_stack(
            [rng.integers(outlets, size=4), [-1, -1, -1, 0], rng.integers(min(n, 4), size=4)]
        )
        values = rng.normal(size=4) * np.abs(leaf.duals).mean()
        tolls = Tolls(np.r_[leaf.tolls.names, names], np.r_[leaf.tolls.values, values * rng.integers(2)])
        return Leaf(leaf.duals * rng.uniform(0.8, 1.5, n), leaf.multipliers[:kinds], tolls=tolls)

    for _ in range(4):
        tree = (SeatSplit(int(rng.integers(n)), int(rng.integers(outlets))), shaken(), shaken())
        archive.write(
            tmp_path / "forged", replace(claim, tree=tree, lower_bound=min(best * 1.001 + 1e-6, 1e9))
        )
        assert best == np.inf or not verify(points, tmp_path / "forged", **problem)


def test_blocks_bound_thick_data_with_outliers(tmp_path):
    points = np.random.default_rng(0).standard_t(4, (1000, 40))
    stop = threading.Event()
    watch = {
        "stop": stop,
        "progress": lambda state: state.gap is not None and state.gap < 0.05 and stop.set(),
    }
    result = solve(points, 3, outliers="1%", certificate=tmp_path / "proof", time_limit=120, **watch, **LOCAL)
    assert result.gap < 0.05 and verify(points, tmp_path / "proof", outliers=10)


def test_a_checkpoint_resumes_and_belongs_to_its_outlets(tmp_path):
    points = np.random.default_rng(5).random((40, 2))
    problem = {"fixed_centers": points[:2] + 0.01, "outliers": 3, "max_size": 8, "gap": 1e-7, **LOCAL}
    whole = solve(points, 5, **problem)
    solve(points, 5, **problem, node_limit=1, checkpoint=tmp_path)
    with pytest.raises(InputError, match="another problem"):
        solve(points, 5, **problem | {"outliers": 4}, checkpoint=tmp_path)
    resumed = solve(points, 5, **problem, checkpoint=tmp_path, certificate=tmp_path / "proof")
    assert resumed.objective == pytest.approx(whole.objective, rel=2e-7) and verify(
        points, tmp_path / "proof"
    )


@pytest.mark.parametrize(
    "problem, cause",
    [
        ({"fixed_centers": np.zeros((3, 2))}, "3 fixed centres, more than k = 2"),
        ({"fixed_centers": np.zeros((1, 3))}, "3 column"),
        ({"fixed_centers": [[0, np.nan]]}, "must be finite"),
        ({"outlier_distance": -1}, "at least 0"),
        ({"outliers": 4}, "none of the 4 rows is left"),
        ({"outliers": "100%"}, "none of the 4 rows is left"),
        ({"outliers": 0.1}, "a share such as"),
        ({"outlier_distance": 1, "balanced": True}, "balanced has no meaning"),
    ],
)
def test_bad_input_names_its_cause(problem, cause):
    with pytest.raises(InputError, match=cause):
        solve(np.arange(8.0).reshape(4, 2), 2, **problem)

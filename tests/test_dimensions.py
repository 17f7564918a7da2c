"""Solves on a line, in a few dimensions and in many."""

import csv
import gc
import threading

import brute_force
import numpy as np
import pytest

import mssc_dist
from mssc_dist.pricing.pricer import Pricer

pytestmark = pytest.mark.filterwarnings("ignore:.*line 1")
LOCAL = {"backend": "local", "threads": 1}


@pytest.mark.parametrize(
    ("file", "ks"), [("iris.txt", range(2, 11)), ("bavaria1.txt", range(2, 11)), ("glass.csv", [40, 50])]
)
def test_published_optima(file, ks, data):
    rows = csv.DictReader((data / "published_optima.csv").read_text().splitlines())
    optima = {int(row["k"]): float(row["objective"]) for row in rows if row["file"] == f"points/{file}"}
    points = mssc_dist.read(data / "points" / file)
    for k in ks:
        result = mssc_dist.solve(points, k, time_limit=120, **LOCAL)
        assert (result.status, result.objective) == ("optimal", pytest.approx(optima[k], rel=1e-4))
        assert result.lower_bound <= optima[k] * (1 + 1e-5)


@pytest.mark.parametrize("d", [1, 7, 40])
def test_any_dimension_agrees_with_enumeration(d, tmp_path):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        points, k, weights = rng.normal(size=(9, d)), 1 + seed % 4, rng.uniform(0.1, 4, 9)
        links = {"must_link": [(0, 1)], "cannot_link": [(1, 2), (3, 4)] if k > 2 else []} if seed > 3 else {}
        path = tmp_path / f"{seed}.zip"
        result = mssc_dist.solve(points, k, weights=weights, gap=0, certificate=path, **links, **LOCAL)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(brute_force.optimum(points, k, weights, **links))
        assert mssc_dist.verify(points, path, weights=weights)


def test_a_line_needs_no_column_generation(tmp_path):
    points = np.random.default_rng(0).lognormal(size=20_000)
    result = mssc_dist.solve(points, 50, gap=1e-7, certificate=tmp_path / "proof.zip", **LOCAL)
    assert (result.status, result.nodes, result.stats.cg_iterations) == ("optimal", 1, 0)
    assert mssc_dist.verify(points, tmp_path / "proof.zip")


@pytest.mark.slow
def test_out_of_reach_there_is_still_a_clustering_and_a_bound():
    points = np.random.default_rng(0).normal(size=(1000, 100))
    result = mssc_dist.solve(points, 10, time_limit=2, **LOCAL)
    assert result.status == "time_limit"
    assert len(set(result.labels)) == 10
    assert 0.8 * result.objective < result.lower_bound < result.objective


def test_a_stopped_solve_starts_nothing_that_cannot_be_stopped(monkeypatch):
    points, stop = np.random.default_rng(0).normal(size=(17_000, 512)), threading.Event()
    mssc_dist.solve(points[:4100, :5], 50, time_limit=0, **LOCAL)
    stop.set()
    for name in ("eigh", "cholesky", "svd"):
        monkeypatch.setattr(np.linalg, name, lambda *_, name=name: pytest.fail(f"{name} was called"))
    result = mssc_dist.solve(points, 50, stop=stop, **LOCAL)
    assert (result.status, len(set(result.labels))) == ("interrupted", 50)


@pytest.mark.parametrize("wild", ["outlier", "weights", "wide", "copies", "flat"])
@pytest.mark.parametrize("pricing", ["auto", "semidefinite"])
def test_wild_data_in_many_dimensions_ends_with_a_verified_bound(wild, pricing, tmp_path):
    rng = np.random.default_rng(0)
    points, weights = (
        rng.normal(size=(120, 1300 if wild == "wide" else 8)) + 3 * (np.arange(120) % 3)[:, None],
        None,
    )
    if wild == "outlier":
        points[0] = 1e9
    elif wild == "weights":
        weights = 10.0 ** rng.uniform(-60, 0, 120)
    elif wild == "copies":
        points = points[rng.integers(70, size=120)].round()
    elif wild == "flat":
        points[:, 2:] = 7.0
    path = tmp_path / "proof"
    result = mssc_dist.solve(
        points, 3, weights=weights, gap=0.01, pricing=pricing, certificate=path, time_limit=60, **LOCAL
    )
    assert result.status == "optimal"
    assert mssc_dist.verify(points, path, weights=weights, time_limit=120)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_constant_columns_change_nothing(rank, tmp_path):
    points = np.random.default_rng(rank).normal(size=(200, rank))
    padded, path = np.column_stack([points, np.ones((200, 5))]), tmp_path / "proof.zip"
    result = mssc_dist.solve(padded, 3, pricing="cylinders", certificate=path, time_limit=60, **LOCAL)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(mssc_dist.solve(points, 3, **LOCAL).objective, rel=1e-4)
    assert mssc_dist.verify(padded, path, time_limit=60)


@pytest.mark.parametrize("apart", [1e4, 1e8, 1e12])
@pytest.mark.parametrize("d", [3, 6, 24])
def test_groups_that_lie_far_apart_cost_what_each_does_alone(d, apart, tmp_path):
    rng = np.random.default_rng(d)
    group = (rng.normal(size=(150, d)) * 0.6 ** np.arange(d) + 4 * (np.arange(150) % 2)[:, None]).round(2)
    points = np.r_[group, group + apart]
    result = mssc_dist.solve(points, 4, gap=1e-3, certificate=tmp_path / "proof", time_limit=60, **LOCAL)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(2 * mssc_dist.solve(group, 2, **LOCAL).objective, rel=1e-3)
    assert mssc_dist.verify(points, tmp_path / "proof", time_limit=60)


@pytest.mark.parametrize("d", [2, 4])
def test_a_solve_frees_its_pricers_without_the_collector(d):
    def pricers():
        return sum(issubclass(type(each), Pricer) for each in gc.get_objects())

    points = np.random.default_rng(0).random((60, d))
    # Compiling a kernel leaves cycles that hold its callers.
    mssc_dist.solve(points, 4, backend="local", threads=1)
    gc.collect()
    before = pricers()
    gc.disable()
    try:
        mssc_dist.solve(points, 4, backend="local", threads=1)
        assert pricers() == before
    finally:
        gc.enable()

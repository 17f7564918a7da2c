"""Whole solves under limits against enumeration, each with its certificate checked.

MSSC_CASES sets the number of generated cases in all, and MSSC_SEED another seed for them.
"""

import math
import os

import brute_force
import numpy as np
import pytest

from mssc_dist import InputError, solve, verify
from mssc_dist.model.limits import Limits

KINDS = ["min_size", "max_size", "balanced", "sizes", "min_load", "max_load", "sizes and load", "all", "each"]
CASES = math.ceil(int(os.environ.get("MSSC_CASES", 120)) / len(KINDS))


def draw_limits(rng, kind, n, k, total):
    cuts = np.sort(rng.choice(np.arange(1, n), k - 1, replace=False))
    choices = {
        "min_size": int(rng.integers(1, n // k + 1)),
        "max_size": -(-n // k) + int(rng.integers(2)),
        "balanced": True,
        "sizes": np.diff([0, *cuts, n]).tolist(),
        "min_load": round(total / k * rng.uniform(0.5, 1), 1),
        "max_load": round(total / k * rng.uniform(1, 1.4) + 0.05, 1),
    }
    if kind == "each":
        shares = rng.dirichlet(np.full(k, 3))
        lists = {
            "min_size": np.floor(shares * n * rng.random(k)),
            "max_size": np.ceil(shares * n + rng.random(k)),
            "min_load": (shares * total * rng.uniform(0, 0.9, k)).round(1),
            "max_load": (shares * total * rng.uniform(1.1, 1.6, k) + 0.1).round(1),
        }
        return {str(name): lists[name].tolist() for name in rng.choice(list(lists), rng.integers(1, 4))}
    names = {"sizes and load": ["sizes", "max_load"], "all": ["min_size", "max_size", "min_load", "max_load"]}
    return {name: choices[name] for name in names.get(kind, [kind])}


def draw(kind, number):
    """Points with duplicates, weights with zeros, links, and limits that are often tight."""
    rng = np.random.default_rng([int(os.environ.get("MSSC_SEED", 0)), KINDS.index(kind), number])
    n, d = int(rng.integers(4, 11)), int(rng.choice([1, 2, 2, 2, 3, 7]))
    k = int(rng.choice([2, 2, 3, 3, 4, n]))
    points = rng.normal(size=(n, d)) if rng.random() < 0.6 else rng.integers(3, size=(n, d)).astype(float)
    weights = [np.ones(n), rng.integers(4, size=n).astype(float), rng.uniform(0.2, 3, n).round(1)][
        rng.integers(3)
    ]
    weights[0] = weights[0] or 1
    loads = weights if rng.random() < 0.5 else rng.integers(6, size=n) / rng.choice([1, 10])
    pairs = [tuple(pair) for pair in rng.permutation(n)[: n // 2 * 2].reshape(-1, 2).tolist()]
    must = pairs[:1] if rng.random() < 0.3 else []
    cannot = [*pairs[1:], (pairs[0][0], pairs[1][0])][: rng.integers(4)] if rng.random() < 0.4 else []
    return points, k, weights, must, cannot, loads, draw_limits(rng, kind, n, k, loads.sum())


def draw_wild(kind, number):
    """The same, with an outlier, and with weights and loads of very different sizes."""
    points, k, weights, must, cannot, loads, _ = draw(kind, number)
    rng, n = (
        np.random.default_rng([int(os.environ.get("MSSC_SEED", 0)), KINDS.index(kind), number, 1]),
        len(points),
    )
    if rng.random() < 0.6:
        points[rng.integers(n)] += 10.0 ** rng.integers(3, 10)
    if rng.random() < 0.5:
        weights = weights * 10.0 ** rng.integers(-6, 7, n)
    if rng.random() < 0.5:
        loads = loads * rng.choice([1, 1, 1e-8, 1e-17], n)
    limits = draw_limits(rng, kind, n, k, loads.sum())
    if "min_load" in limits and loads.any() and rng.random() < 0.5:
        limits["min_load"] = loads[loads > 0].min()
    return points, k, weights, must, cannot, loads, limits


def check(path, points, k, weights, must, cannot, loads, limits, **options):
    best = brute_force.limited_optimum(points, k, weights, must, cannot, loads, limits)
    problem = {"weights": weights, "must_link": must, "cannot_link": cannot, "load": loads} | limits
    options = {"gap": 0, "backend": "local", "threads": 1, "time_limit": 60} | options
    try:
        result = solve(points, k, certificate=path, **problem, **options)
    except InputError as error:
        assert best == np.inf or "has weight 0" in str(error), error
        return None
    verdict = verify(points, path, k=k, time_limit=60, **problem)
    assert verdict.verified, verdict.reason
    assert result.status == ("optimal" if best < np.inf else "infeasible")
    if best < np.inf:
        assert max(result.lower_bound, verdict.lower_bound) <= best * (1 + 1e-12)
        assert result.objective == pytest.approx(best, rel=1e-8 + options["gap"], abs=1e-14)
        assert brute_force.exact_cost(points, result.labels, weights) == pytest.approx(
            result.objective, rel=1e-12, abs=1e-14
        )
        sizes, held = np.bincount(result.labels, minlength=k), np.bincount(result.labels, loads, k)
        least, most, lightest, heaviest = brute_force.rooms_of(len(points), k, limits).T
        assert ((least <= sizes) & (sizes <= most) & (lightest <= held) & (held <= heaviest)).all()
    return result


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_limit_agrees_with_enumeration(kind, tmp_path):
    results = [check(tmp_path / "proof", *draw(kind, number)) for number in range(CASES)]
    assert sum(result is not None for result in results) > CASES / 4


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_so_it_does_with_outliers_and_very_uneven_weights_and_loads(kind, tmp_path):
    results = [check(tmp_path / "proof", *draw_wild(kind, number)) for number in range(CASES)]
    assert sum(result is not None for result in results) > CASES / 5


@pytest.mark.parametrize(
    ("points", "k", "cannot", "loads", "limits", "best"),
    [
        ([12, 7, 10, 10, 17, 18], 4, [(3, 5)], [1, 0, 0, 1e-17, 1e-17, 1], {"min_load": 1e-17}, 6),
        ([10000, 4, 5], 2, [], [1, 1, 1], {"max_size": 2}, 0.5),
        ([1e7, 0, 2], 2, [], [1, 1, 1], {"max_size": 2}, 2),
        ([4, 8, 0], 3, [], [3, 0, 0], {"min_load": 1e-15}, None),
    ],
)
def test_tiny_loads_and_far_points_are_proved_and_confirmed(points, k, cannot, loads, limits, best, tmp_path):
    points, loads = np.array(points, float)[:, None], np.array(loads, float)
    result = check(tmp_path / "proof", points, k, np.ones(len(points)), [], cannot, loads, limits)
    assert result.objective == (best and pytest.approx(best))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_so_does_the_method_for_large_clusters(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(Limits, "small", lambda *_: False)
    for number in range(CASES, CASES + CASES // 3):
        points, *rest = draw(kind, number)
        check(tmp_path / "proof", points[:, :2], *rest, gap=1e-6)


@pytest.mark.parametrize("d", [4, 5])
def test_the_check_ends_where_an_offset_is_loose_on_many_axes(d, tmp_path, monkeypatch):
    monkeypatch.setattr(Limits, "small", lambda *_: False)
    limits = {"sizes": [3, 1, 3], "max_load": 7}
    points, loads = np.random.default_rng(d).normal(size=(7, d)), np.array([5.0, 4, 4, 2, 1, 1, 1])
    assert check(tmp_path / "proof", points, 3, np.ones(7), [], [], loads, limits, gap=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"preset": "paper"}, {"pricing": "semidefinite"}, {"ascent": False}], ids=str
)
def test_other_options_keep_the_optimum(options, tmp_path):
    for number, kind in enumerate(KINDS):
        check(tmp_path / "proof", *draw(kind, number), **options)


def test_loads_that_fit_only_in_fractions_are_proved_infeasible(tmp_path):
    points, loads = np.random.default_rng(0).random((7, 2)), np.array([4.0, 4, 4, 4, 4, 4, 4])
    result = check(tmp_path / "proof", points, 3, np.ones(7), [], [], loads, {"max_load": 11})
    assert result.status == "infeasible"


@pytest.mark.parametrize("pricing", ["auto", "boxes"])
@pytest.mark.parametrize("limits", [{"max_size": 22}, {"sizes": [15, 20, 25]}, {"min_load": 19}], ids=str)
def test_the_two_bounds_for_many_dimensions_are_verified(limits, pricing, tmp_path):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(60, 4)) + 5 * np.eye(4)[np.repeat(np.arange(3), [12, 20, 28])]
    result = solve(
        points, 3, gap=0.01, pricing=pricing, certificate=tmp_path / "proof", backend="local", **limits
    )
    assert result.status == "optimal"
    assert result.lower_bound > solve(points, 3, backend="local").objective
    assert verify(points, tmp_path / "proof", **limits)


def test_loads_in_many_dimensions_are_proved_without_a_notice(tmp_path):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(90, 14)) + 6 * np.eye(14)[np.repeat(np.arange(3), [20, 30, 40])]
    limits = {"load": (loads := rng.uniform(1, 9, 90)), "max_load": 0.36 * loads.sum()}
    result = solve(points, 3, gap=0.05, certificate=tmp_path / "proof", backend="local", **limits)
    assert (result.status, list(result.notices)) == ("optimal", [])
    assert result.lower_bound > solve(points, 3, backend="local").objective
    assert verify(points, tmp_path / "proof", **limits)


@pytest.mark.parametrize(
    ("d", "limits", "words"),
    [
        (8, {"sizes": [20, 30, 40]}, "only in part"),
        (2, {"max_size": 32, "max_load": 130, "load": np.arange(90) % 7 + 1}, "rests mainly"),
        (4, {"sizes": [20, 30, 40]}, None),
        (8, {"balanced": True}, None),
    ],
)
def test_a_notice_says_where_the_bound_is_weaker(d, limits, words):
    result = solve(np.random.default_rng(0).random((90, d)), 3, gap=0.5, backend="local", **limits)
    assert [words in notice for notice in result.notices] == [True] * bool(words)


def test_groups_that_must_be_mixed_are_branched_on_by_regions(data):
    points = np.loadtxt(data / "sizes" / "iris_fisher.txt.gz", skiprows=1)
    # The root keeps 40%, and so does a tree of relaxations of this size.
    assert solve(points, 4, balanced=True, gap=0.25, node_limit=30, backend="local").status == "optimal"


def test_balanced_iris(data, tmp_path):
    points = np.loadtxt(data / "sizes" / "iris_fisher.txt.gz", skiprows=1)
    result = solve(points, 3, balanced=True, certificate=tmp_path / "proof", backend="local")
    assert (result.status, result.objective) == ("optimal", pytest.approx(81.2778, abs=1e-4))
    assert verify(points, tmp_path / "proof", balanced=True)


@pytest.mark.parametrize(
    ("limit", "need"), [({"min_load": 3.2}, "at least 4"), ({"max_load": 3.9}, "at most 3")]
)
def test_whole_loads_cannot_use_a_fraction_of_a_limit(limit, need):
    with pytest.raises(InputError, match=f"3 clusters holds {need}, but the total load is 10"):
        solve(np.arange(10.0), 3, **limit)

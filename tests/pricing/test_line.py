"""The dynamic program for d = 1, against enumeration and a plain quadratic program."""

import brute_force
import numpy as np
import pytest

from mssc_dist.model.instance import Instance
from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.pricer import Aim, Prices
from mssc_dist.pricing.runs.line import solve_line
from mssc_dist.support.team import Team

RUNNING = np.zeros(1, np.int64)


def on_line(x, weights, k):
    points = np.column_stack([x, np.zeros(len(x))])
    return Instance(points, np.zeros_like(points), weights, np.empty((0, 2), np.int64), 0.0, k)


def proved(instance, duals, cost):
    priced = BoxPricer(instance, Team(1), RUNNING)(Prices(duals), Aim(0.0, np.inf, 1e-10 * cost / instance.k))
    return instance.scatter + instance.weights @ duals - instance.k * priced.ceiling


def test_labels_and_duals_agree_with_enumeration():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(2, 9))
        x = rng.integers(0, 8, n) * 1.0 if seed % 2 else rng.normal(size=n)
        weights = 10 ** rng.uniform(-3, 3, n) if seed % 3 == 0 else np.ones(n)
        instance = on_line(x, weights, int(rng.integers(1, n + 1)))
        labels, duals = solve_line(instance, RUNNING)
        best = brute_force.optimum(x, instance.k, weights)
        assert set(labels) == set(range(instance.k))
        assert instance.cost(labels) == pytest.approx(best, rel=1e-12)
        gain = brute_force.best_gain(instance.points, weights, duals)
        assert weights @ duals - instance.k * gain == pytest.approx(best, rel=1e-10)


@pytest.mark.parametrize("k", [1, 2, 7, 40, 170, 250, 299])
@pytest.mark.parametrize("layout", ["even", "random", "far apart", "geometric"])
def test_the_duals_prove_the_labels(layout, k):
    """Evenly spaced points tie for many k at once, and tight clusters far apart defeat prefix sums."""
    rng = np.random.default_rng(k)
    x = {
        "even": np.arange(300.0),
        "random": rng.normal(size=300),
        "far apart": rng.integers(-3, 4, 300) * 1e9 + rng.normal(size=300),
        "geometric": 1.2 ** np.arange(300.0),
    }[layout]
    instance = on_line(x, rng.uniform(0.1, 9, 300) if layout == "random" else np.ones(300), k)
    labels, duals = solve_line(instance, RUNNING)
    cost = instance.cost(labels)
    assert set(labels) == set(range(k))
    assert proved(instance, duals, cost) == pytest.approx(cost, rel=1e-7)


def test_merged_points_lie_at_their_centroids():
    x, groups = np.array([0.0, 10, 4, 6, 1, 9, 30]), np.array([0, 0, 1, 2, 3, 4, 5])
    instance = on_line(x, np.ones(7), 3).merged(groups)
    cost = instance.cost(solve_line(instance, RUNNING)[0])
    assert cost == pytest.approx(brute_force.optimum(x, 3, must_link=[(0, 1)]))


def test_a_halt_leaves_a_clustering_and_a_valid_bound():
    instance = on_line(np.arange(50.0), np.ones(50), 5)
    labels, duals = solve_line(instance, np.ones(1, np.int64))
    assert set(labels) == set(range(5))
    assert not duals.any()

"""Limits with outlets on many points and clusters: a clustering at once, and no table of all pairs."""

import threading

import numpy as np
import pytest

from mssc_dist import solve
from mssc_dist.incumbent.best import Incumbent
from mssc_dist.incumbent.outlets.packing import Packing
from mssc_dist.model.frame import Frame
from mssc_dist.model.outlets.choices import MOST_COLUMNS
from mssc_dist.model.problem import Problem
from mssc_dist.model.stated_limits import with_limits
from mssc_dist.model.subproblem import Subproblem

POINTS = np.random.default_rng(0).random((6000, 2))


def instance_of(k, limits, **outlets):
    return Frame.of(with_limits(Problem.checked(POINTS, k, **outlets), **limits)).instance


@pytest.mark.parametrize(
    "problem",
    [
        {"balanced": True, "outliers": "1%"},
        {"max_size": 12, "fixed_centers": [[0.5, 0.5]]},
        {"max_size": 9, "outlier_distance": 1.0, "fixed_centers": POINTS[:300]},
        {"outliers": 5, "fixed_centers": POINTS[:600]},
        {"min_size": 10, "outlier_distance": 1e-3},
        {"sizes": [5, 14] * 300, "outliers": 400, "fixed_centers": POINTS[:600]},
    ],
)
def test_a_solve_that_is_stopped_at_once_keeps_the_sizes(problem):
    (stop := threading.Event()).set()
    result = solve(POINTS, 600, **problem, stop=stop, backend="local", threads=1)
    sizes = np.bincount(result.labels + 1, minlength=601)[1:]
    assert problem.get("min_size", 0) <= sizes.min() and sizes.max() <= problem.get("max_size", 6000)
    assert sizes.tolist() == problem.get("sizes", sizes.tolist())
    assert not problem.get("balanced") or (np.ptp(sizes) <= 1 and sizes.sum() >= 5940)


def test_packing_holds_fixed_centres_and_leaves_out_far_rows():
    """Each cell of a grid has five rows round its middle, and half of the middles are fixed centres."""
    middles = np.indices((14, 14)).reshape(2, -1).T * 1.0
    ring = 0.1 * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    points = np.r_[(middles[:, None] + ring).reshape(-1, 2), [[99, 99], [-50, 7]]]
    problem = Problem.checked(points, 196, fixed_centers=middles[::2] + ring[1], outliers=2)
    frame = Frame.of(with_limits(problem, balanced=True))
    incumbent = Incumbent(frame.instance, 1e-4)
    Packing(incumbent, np.random.default_rng(0)).descend(np.ldexp(middles[1::2] + 0.1, frame.length_exponent))
    assert frame.to_user(incumbent.cost) == pytest.approx(196 * 0.04 + 98 * 0.05)


def test_caps_count_the_centres_that_a_point_has_no_column_for():
    instance = instance_of(600, {"min_size": 8, "max_size": 12}, fixed_centers=POINTS[:500])
    table, fixed = Subproblem(instance, ()).table, instance.outlets.fixed
    tolls = np.random.default_rng(1).random(len(table.bounds)) ** 20
    signed = np.where(table.names[:, 2] == 1, tolls, -tolls) / table.scales
    squares = ((instance.points[:, None] - fixed) ** 2).sum(axis=2)
    paid = instance.weights[:, None] * squares + np.bincount(table.names[:, 0], signed)
    assert len(table.costs) <= MOST_COLUMNS < paid.size
    assert table.caps(tolls) == pytest.approx(paid.min(axis=1))
    assert (table.least(table.costs + table.tolled(tolls)) > paid.min(axis=1) + 1e-3).any()

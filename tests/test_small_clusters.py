"""Cases under limits that are too large to enumerate, and that a plain tree does not close."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from mssc_dist import solve, verify
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem
from mssc_dist.model.stated_limits import with_limits
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Pair
from mssc_dist.proof.core.twins import kept_apart, looks_of


@pytest.fixture
def proved(tmp_path):
    def run(points, k, nodes=40, **problem):
        path = tmp_path / "proof"
        result = solve(points, k, certificate=path, backend="local", threads=1, node_limit=nodes, **problem)
        assert result.status == "optimal"
        assert verify(points, path, k=k, **problem)
        return result

    return run


def over_sets(points, k, sizes, fits=lambda members: True):
    """The optimum by HiGHS over all sets of these sizes."""
    n = len(points)
    sets = [list(one) for size in sizes for one in itertools.combinations(range(n), size) if fits(list(one))]
    costs = [len(one) * points[one].var(axis=0).sum() for one in sets]
    matrix, targets = np.array([np.isin(range(n + 1), [*one, n]) for one in sets]).T, np.r_[np.ones(n), k]
    return milp(costs, constraints=LinearConstraint(matrix, targets, targets), integrality=1).fun


def test_balanced_clusters_under_cannot_links(proved):
    values = [8, 25, 36, 16, 24, 7, 17, 19, 20, 9, 18, 32, 3, 22, 11, 37, 1]
    links = [(3, 12), (0, 6), (0, 3), (14, 16), (12, 0)]
    assert proved(values, 3, balanced=True, cannot_link=links).objective == pytest.approx(637.866667)


@pytest.mark.parametrize("d", [1, 2])
def test_a_far_point_leaves_the_others_their_digits(proved, d):
    values = np.array([i * i % 41 for i in range(19)] + [1e7])
    assert proved(np.outer(values, [0.6, 0.8] if d == 2 else 1), 3, max_size=12).objective == pytest.approx(
        862.1
    )


def test_a_far_point_that_must_take_others_along(proved):
    points = np.r_[np.random.default_rng(0).normal(size=(28, 2)), [[100, 100]]]
    assert sorted(proved(points, 3, nodes=10, max_size=12).sizes) == [5, 12, 12]


def test_a_row_without_weight_in_many_dimensions(proved):
    points = np.random.default_rng(0).normal(size=(17, 11))
    assert min(proved(points, 3, weights=[0] + [1] * 16, min_size=4).sizes) >= 4


def test_odd_cycles_of_pairs_need_no_tree(proved):
    angles = 2 * np.pi * np.arange(7) / 7
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.concatenate([ring + np.array([5 * place, place**2]) for place in range(4)])
    assert proved(points, 14, nodes=1, balanced=True).objective == pytest.approx(
        over_sets(points, 14, [2]), 1e-4
    )


def test_nearly_full_vans_in_two_towns(proved):
    rng = np.random.default_rng(3)
    points, load = rng.normal(size=(15, 2)) + 9 * (np.arange(15) % 2)[:, None], rng.uniform(22, 42, 15)
    cap = 1.02 * load.sum() / 5
    best = over_sets(points, 5, [2, 3, 4], lambda members: load[members].sum() <= cap)
    assert proved(points, 5, load=load, max_load=cap).objective == pytest.approx(best, 1e-4)


def test_each_label_keeps_to_its_own_cap(proved):
    rng = np.random.default_rng(0)
    points, load = rng.random((60, 2)), rng.integers(1, 9, 60)
    caps = np.ceil(load.sum() * np.array([0.1, 0.3, 0.1, 0.25, 0.15, 0.2]))
    result = proved(points, 6, load=load, max_load=caps, min_size=[1, 20, 1, 1, 1, 1])
    assert (np.bincount(result.labels, load) <= caps).all()
    assert result.sizes[1] >= 20
    assert result.limits["max_load"] == caps.tolist()


@pytest.mark.parametrize(
    "limits", [{"min_size": 3}, {"min_size": 4, "max_size": 5}, {"max_load": 6}], ids=str
)
@pytest.mark.parametrize("k", [11, 15])
def test_sizes_on_a_line_agree_with_a_plain_dynamic_program(proved, limits, k):
    values = np.sort(np.random.default_rng(k).lognormal(0, 2, 5 * k - 3).round(1))
    sizes = range(limits.get("min_size", 1), limits.get("max_size", limits.get("max_load", 99)) + 1)
    best = {0: 0.0}
    for _ in range(k):
        before, best = best, {}
        for start, size in itertools.product(before, sizes):
            if (end := start + size) <= len(values):
                best[end] = min(best.get(end, math.inf), before[start] + size * values[start:end].var())
    result = proved(values, k, nodes=1, **limits)
    assert result.objective == pytest.approx(best[len(values)], 1e-12)
    assert result.gap < 1e-8


def test_equal_rows_make_a_small_tree(proved):
    places = np.random.default_rng(2).normal(size=(4, 2))
    proved(np.repeat(places, [7, 5, 3, 3], axis=0), 4, balanced=True)


def test_a_pair_that_is_apart_parts_its_twins_for_the_solver_and_the_checker_alike():
    values = np.array([0, 0, 0, 0, 5, 5, 5, 9.0])
    frame = Frame.of(with_limits(Problem.checked(values, 3, cannot_link=[(3, 7)]), max_size=3))
    root, point = frame.instance, frame.groups.tolist()
    decisions = (Pair(point[0], point[4], True), Pair(point[1], point[5], False))
    below = Subproblem(root, decisions)
    # Row 0 is merged, and row 3 has a rival of its own, so neither is a twin of row 1.
    expected = {frozenset(below.merged_into[[point[a], point[b]]]) for a in (1, 2) for b in (5, 6)}
    known = {frozenset(below.merged_into[[point[3], point[7]]])}
    assert set(map(frozenset, below.instance.conflicts)) == expected | known
    decided = np.array([(pair.first, pair.second, pair.together) for pair in decisions])
    apart = kept_apart(looks_of(frame.rows, frame.groups), root.conflicts, decided)
    assert set(map(frozenset, below.merged_into[apart])) == expected

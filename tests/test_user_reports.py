"""Faults that users have met in other k-means software."""

import itertools

import brute_force
import numpy as np
import pytest

from mssc_dist import solve, verify


def blobs(centres, size, spread, seed=0):
    centres = np.repeat(np.array(centres, float), size, axis=0)
    return centres + spread * np.random.default_rng(seed).normal(size=centres.shape)


def test_threads_change_neither_the_optimum_nor_the_numbering():
    """Two clusterings of this grid tie, so only the value is promised."""
    points = list(itertools.product([0, 2], [0, 2]))
    for threads in (1, 2, 4):
        result = solve(points, 2, threads=threads, backend="local")
        assert (result.status, result.objective) == ("optimal", 4)
        assert result.labels.tolist() in ([0, 0, 1, 1], [0, 1, 0, 1])


def test_equal_labels_give_equal_centres_to_the_last_bit():
    points = blobs(30 * np.eye(3, 40), 20, 1)
    first, *others = (solve(points, 3, threads=threads, backend="local") for threads in (1, 1, 3))
    assert first.labels.tolist() == np.repeat([0, 1, 2], 20).tolist()
    for other in others:
        assert np.array_equal(other.labels, first.labels)
        assert other.centers.tobytes() == first.centers.tobytes()
        assert other.objective == first.objective


def test_near_ties_are_called_optimal_only_when_proved(tmp_path):
    points, path = blobs(list(itertools.product(range(3), repeat=2)), 12, 0.08), tmp_path / "certificate.zip"
    proved = solve(points, 18, gap=1e-6, backend="local", certificate=path)
    assert proved.status == "optimal"
    assert verify(points, path).gap <= 1e-6

    hurried = solve(points, 18, gap=1e-6, backend="local", time_limit=0, certificate=path)
    assert verify(points, path)
    assert hurried.lower_bound <= proved.objective <= hurried.objective * (1 + 1e-6)
    assert (hurried.status == "optimal") == (hurried.gap <= 1e-6)


def test_more_clusters_than_distinct_rows_cost_nothing_and_say_so():
    points = np.repeat([[0, 1], [5, 2], [3, 3], [8, 0]], [4, 1, 3, 2], axis=0)
    result = solve(points, 7)
    assert (result.status, result.objective, result.lower_bound) == ("optimal", 0, 0)
    assert result.notices == ("k = 7, but there are only 4 distinct points to separate",)
    assert set(result.labels.tolist()) == set(range(7))
    assert np.array_equal(result.centers[result.labels], points)


def test_a_cluster_for_each_row_with_one_row_repeated_needs_no_search():
    points = [[2, 2], [7, 1], [2, 2], [0, 9], [4, 4]]
    result = solve(points, 5, initial=[0, 0, 1, 2, 3])
    assert (result.status, result.objective, result.stats.cg_iterations) == ("optimal", 0, 0)
    assert result.labels.tolist() == [0, 1, 2, 3, 4]


def test_single_precision_blobs_far_from_the_origin_stay_whole():
    points = (blobs([[0, 0], [12, 0], [0, 12], [12, 12], [6, 24]], 15, 1) + 2e6).astype(np.float32)
    result = solve(points, 5)
    assert result.status == "optimal"
    assert result.labels.tolist() == np.repeat(range(5), 15).tolist()
    assert result.objective == pytest.approx(brute_force.exact_cost(points, result.labels), rel=1e-12)


def test_a_tiny_objective_on_centred_data_is_not_lost(tmp_path):
    points, path = np.array([-3.0002, -2.9998, 2.9998, 3.0002], np.float32), tmp_path / "certificate.zip"
    exact = brute_force.exact_cost(points, [0, 0, 1, 1])
    assert exact == pytest.approx(1.6e-7, rel=0.01)
    result = solve(points, 2, gap=0, certificate=path)
    assert result.objective == pytest.approx(exact, rel=1e-12, abs=0)
    assert exact * (1 - 1e-8) <= verify(points, path).lower_bound <= exact

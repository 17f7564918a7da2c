"""Weights, places and links that users of other k-means programs have reported trouble with."""

import numpy as np
import pytest

from mssc_dist import InputError, read_dataset, solve


def test_an_integer_weight_equals_repeating_the_row():
    assert solve([0, 1], 1, weights=[2, 2]).objective == 1
    rng = np.random.default_rng(0)
    points, weights = rng.random((12, 2)), rng.integers(1, 5, 12)
    weighted, repeated = solve(points, 3, weights=weights, gap=0), solve(points.repeat(weights, 0), 3, gap=0)
    assert weighted.objective == pytest.approx(repeated.objective)
    assert weighted.lower_bound == pytest.approx(repeated.lower_bound)
    assert (weighted.labels.repeat(weights) == repeated.labels).all()


def test_a_row_without_weight_affects_nothing_and_gets_the_nearest_centre():
    result = solve([[0, 0], [0, 2], [9, 0], [9, 2], [1e6, 0], [-3, 0]], 2, weights=[1, 1, 1, 1, 0, 0])
    assert result.objective == 4 and result.centers.tolist() == [[0, 1], [9, 1]]
    assert result.labels.tolist() == [0, 0, 1, 1, 1, 0]


@pytest.mark.parametrize(("weights", "cause"), [([1, -1], "negative"), ([0, 0], "all weights are zero")])
def test_negative_or_all_zero_weights_are_refused(weights, cause):
    with pytest.raises(InputError, match=cause):
        solve([0, 1], 1, weights=weights)


def test_a_degree_east_is_short_in_the_far_north(tmp_path):
    (path := tmp_path / "buoys.csv").write_text("lat,lon\n80,0\n80,3\n81,0\n81,3\n")
    flat = read_dataset(path)
    assert "--latlon" in flat.notices[-1]
    assert solve(flat, 2).labels.tolist() == [0, 1, 0, 1]
    assert solve(read_dataset(path, latlon="lat,lon"), 2).labels.tolist() == [0, 0, 1, 1]
    with pytest.raises(InputError, match="latitude first"):
        read_dataset(path, latlon="lon,lat")


def test_a_centre_across_the_date_line_stays_on_that_side_of_the_globe(tmp_path):
    (path := tmp_path / "isles.csv").write_text("lat,lon\n-16,178.5\n-16,-175.5\n")
    dataset = read_dataset(path, latlon="lat,lon")
    assert np.allclose(dataset.to_columns(solve(dataset, 1).centers), [[-16, -178.5]], atol=0.05)


def test_links_that_defeat_greedy_assignment_are_feasible():
    result = solve([[0, 0], [10, 0], [5, 0]], 2, cannot_link=[(0, 2), (1, 2)])
    assert result.status == "optimal" and result.labels.tolist() == [0, 0, 1]


def test_a_cannot_link_inside_a_chain_of_must_links_is_named():
    with pytest.raises(InputError, match=r"\(3, 0\) is a contradiction"):
        solve(np.arange(5), 2, must_link=[(0, 1), (2, 3), (1, 2)], cannot_link=[(4, 0), (3, 0)])

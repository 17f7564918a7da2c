"""Arrays as Python programs hold them."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from mssc_dist import InputError, OptimalKMeans, solve, sweep, verify

POINTS = np.array([[0.0, 0], [0, 2], [9, 0], [9, 2]])
MASKED = np.ma.masked_equal(POINTS, 2)


def fit(points, k):
    return OptimalKMeans(k).fit(points)


@pytest.mark.parametrize("method", [solve, fit])
@pytest.mark.parametrize("points", [MASKED, list(MASKED)])
def test_a_masked_value_is_refused(method, points):
    with pytest.raises(InputError, match=r"\[1, 1\] is masked"):
        method(points, 2)


def test_masks_on_other_arguments_and_masks_that_hide_nothing():
    with pytest.raises(InputError, match=r"weights\[2\] is masked"):
        solve(POINTS, 2, weights=np.ma.masked_equal([1, 1, 5, 1], 5))
    with pytest.raises(InputError, match="masked"):
        fit(POINTS, 2).predict(MASKED)
    assert solve(np.ma.array(POINTS), 2).objective == 4


@pytest.mark.parametrize("method", [solve, fit])
@pytest.mark.parametrize("dtype", ["Float64", "Int64", object, "double[pyarrow]"])
def test_a_missing_value_in_a_frame_is_named(method, dtype):
    frame = pd.DataFrame({"east": [1.5, 2, 3], "north": pd.array([4, 5, pd.NA], dtype)}, list("abc"))
    with pytest.raises(InputError, match=r"points\[2, 1\] \(row 'c', column 'north'\)"):
        method(frame, 2)


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array])
def test_a_sparse_matrix_is_filled_in_within_the_limits(kind):
    assert solve(kind(POINTS), 2).objective == fit(kind(POINTS), 2).inertia_ == 4
    for method in (solve, fit):
        with pytest.raises(InputError, match="coordinates are more than the limit"):
            method(kind((10**6, 10**4)), 2)


def test_settings_may_be_a_dict():
    assert solve(POINTS, 2, settings={"time_limit": 0}, time_limit=None).status == "optimal"
    assert sweep(POINTS, [2], settings={"preset": "paper"}).results[0].objective == 4
    with pytest.raises(InputError, match="gapp = 1: there is no such option"):
        OptimalKMeans(2, settings={"gapp": 1}).fit(POINTS)
    with pytest.raises(InputError, match="a Settings or a dict"):
        solve(POINTS, 2, settings="paper")


@pytest.mark.parametrize(
    "links",
    [
        lambda: zip([0, 1], [2, 3], strict=True),
        lambda: {(0, 2), (1, 3)},
        lambda: {frozenset((0, 2)), frozenset((1, 3))},
        lambda: (iter(pair) for pair in [(0, 2), (1, 3)]),
        lambda: {0: 2, 1: 3}.items(),
        lambda: pd.Series([(0, 2), (1, 3)]),
        lambda: pd.DataFrame({"a": [0, 1], "b": [2, 3]}),
    ],
)
def test_links_are_any_iterable_of_pairs(links, tmp_path):
    assert solve(POINTS, 2, must_link=links(), certificate=tmp_path / "proof").objective == 81
    assert verify(POINTS, tmp_path / "proof", must_link=links())
    assert sweep(POINTS, [1, 2], must_link=links()).results[1].objective == 81
    assert OptimalKMeans(2).fit(POINTS, must_link=links()).inertia_ == 81


@pytest.mark.parametrize("links", ["01", {0: 2}, [{1}], 7, iter([(0, 1), (2,)])])
def test_what_is_not_pairs_is_refused(links):
    with pytest.raises(InputError, match="cannot_link must be"):
        solve(POINTS, 2, cannot_link=links)

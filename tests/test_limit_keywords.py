"""Limits on clusters through `sweep` and `OptimalKMeans`."""

import numpy as np
import pytest
from sklearn.base import clone

from mssc_dist import InputError, OptimalKMeans, sweep

LINE = np.array([[20.0], [0], [1], [2], [3], [4]])


def test_objectives_may_rise_with_k():
    results = sweep([0, 0, 0, 9, 9, 9], range(2, 8), min_size=2, threads=1).results
    assert [(r.k, r.objective) for r in results] == [(2, 0), (3, 40.5), (4, None), (5, None), (6, None)]


def test_the_initial_clustering_is_for_the_first_k_that_can_hold():
    swept = sweep(LINE, [1, 2, 3], load=[2] * 6, max_load=4, initial=[0, 0, 1, 1, 2, 2], threads=1)
    assert (swept.ruled_out, swept.results[2].stats.initial_objective) == ((1, 2), 201)
    assert swept.results[2].loads == (4, 4, 4)


def test_a_sweep_may_have_no_possible_k():
    swept = sweep(LINE, [1, 2], max_size=1)
    assert swept.complete and [result.status for result in swept.results] == ["infeasible"] * 2


@pytest.mark.parametrize(
    "limits, labels",
    [
        ({"size_min": 2}, [1, 0, 0, 0, 0, 1]),
        ({"size_max": 3, "max_size": 3}, [1, 0, 0, 0, 1, 1]),
        ({"balanced": True}, [1, 0, 0, 0, 1, 1]),
        ({"sizes": [2, 4]}, [0, 1, 1, 1, 1, 0]),
        ({"sizes": [3, 3]}, [1, 0, 0, 0, 1, 1]),
    ],
)
def test_the_estimator_takes_limits(limits, labels):
    assert clone(OptimalKMeans(2, **limits)).fit_predict(LINE).tolist() == labels


def test_the_estimator_takes_loads_in_fit():
    model = OptimalKMeans(2, max_load=5).fit(LINE, load=[1, 5, 1, 1, 1, 1])
    assert model.labels_.tolist() == [1, 0, 1, 1, 1, 1]


def test_two_names_for_one_limit_must_agree():
    with pytest.raises(InputError, match="min_size=1 and size_min=2"):
        OptimalKMeans(2, min_size=1, size_min=2).fit(LINE)


def test_centres_that_break_a_limit_are_no_start():
    with pytest.warns(UserWarning, match="break a limit"):
        model = OptimalKMeans(2, balanced=True, init=[[2], [20]]).fit(LINE)
    assert np.bincount(model.labels_).tolist() == [3, 3]

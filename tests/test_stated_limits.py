"""How the keywords for limits combine, and which are refused."""

import math

import numpy as np
import pytest

from mssc_dist import InputError
from mssc_dist.model.problem import Problem
from mssc_dist.model.stated_limits import ImpossibleLimits, with_limits


def stated(k=3, weights=None, **limits):
    return with_limits(Problem.checked(np.arange(10), k, weights), **limits).limits


@pytest.mark.parametrize(
    "limits",
    [{}, {"min_size": 0, "max_size": 99}, {"max_load": 10}, {"load": [2] * 10}, {"k": 1, "balanced": True}],
)
def test_limits_that_cannot_bind_are_dropped(limits):
    assert stated(**limits) is None


@pytest.mark.parametrize(
    "limits, expected",
    [
        ({"min_size": 2}, (2, 10, ())),
        ({"max_size": np.int64(5)}, (0, 5, ())),
        ({"balanced": True, "min_size": 1, "max_size": 8}, (3, 4, ())),
        ({"sizes": np.array([2, 5, 3]), "max_size": 6}, (2, 5, (2, 5, 3))),
        ({"max_load": 4}, (0, 10, ())),
    ],
)
def test_limits_intersect(limits, expected):
    found = stated(**limits)
    assert (found.min_size, found.max_size, found.sizes) == expected


def test_the_load_is_the_weight_unless_given():
    weights = list(range(10))
    assert stated(weights=weights, max_load=20).loads.tolist() == weights
    found = stated(weights=weights, load=[2] * 10, min_load=1)
    assert (found.loads.tolist(), found.min_load, found.max_load) == ([2] * 10, 1, math.inf)


@pytest.mark.parametrize(
    "limits, words",
    [
        ({"max_size": 3}, "hold 9, but there are 10 rows"),
        ({"min_size": 4}, "need 12, but there are 10 rows"),
        ({"min_size": 40}, "need 120"),
        ({"sizes": [5, 5]}, "2 sizes, but k is 3"),
        ({"sizes": [2, 5, 3], "balanced": True}, "is 2, but the other limits allow 3 to 4"),
        ({"max_load": 3}, "hold 9, but the total load is 10"),
        ({"min_load": 3.5}, "need 10.5, but the total load is 10"),
        ({"load": [9] + [0] * 9, "max_load": 8}, "load 9, above the maximum load of 8"),
    ],
)
def test_impossible_limits_are_refused_with_the_numbers(limits, words):
    with pytest.raises(ImpossibleLimits, match=words):
        stated(**limits)


@pytest.mark.parametrize(
    "limits, words",
    [
        ({"max_size": 4.5}, "maximum size must be a whole number"),
        ({"min_size": -1}, "minimum size must be a whole number"),
        ({"min_size": 5, "max_size": 4}, "5, is above the maximum, 4"),
        ({"balanced": "no"}, "True or False"),
        ({"sizes": "5,3,2"}, "must be a list"),
        ({"sizes": [5, 5, 0]}, "at least 1, got 0"),
        ({"sizes": [5, 5, 5]}, "add up to 15, but there are 10 rows"),
        ({"max_load": math.nan}, "maximum load must be a number"),
        ({"load": [1, 2]}, r"load must have shape \(10,\)"),
        ({"load": [-1] * 10}, "a load cannot be negative"),
    ],
)
def test_malformed_limits_are_refused_for_every_k(limits, words):
    with pytest.raises(InputError, match=words) as caught:
        stated(**limits)
    assert not isinstance(caught.value, ImpossibleLimits)

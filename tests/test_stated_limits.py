"""How the keywords for limits combine, and which are refused."""

import math

import numpy as np
import pytest

from mssc_dist import InputError
from mssc_dist.model.problem import Problem
from mssc_dist.model.stated_limits import ImpossibleLimits, in_force, with_limits


def stated(k=3, weights=None, **limits):
    return with_limits(Problem.checked(np.arange(10), k, weights), **limits).limits


@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"min_size": 0, "max_size": 99},
        {"max_load": 10},
        {"load": [2] * 10},
        {"k": 1, "balanced": True},
        {"max_load": 10**400, "max_size": 10**400},
        {"max_load": [10, None, 99]},
    ],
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
        ({"max_size": np.ceil(10 / 3), "min_size": np.float32(2)}, (2, 4, ())),
        ({"sizes": np.array([2.0, 5.0, 3.0])}, (2, 5, (2, 5, 3))),
    ],
)
def test_limits_intersect(limits, expected):
    found = stated(**limits)
    assert (found.min_size, found.max_size, found.sizes) == expected


def test_a_list_gives_each_label_its_own_limit():
    found = stated(max_load=[6, None, 3], min_size=1)
    assert in_force(found) == {"min_size": 1, "max_load": [6, None, 3]}
    assert in_force(stated(max_size=iter([4, 4, 4]))) == {"max_size": 4}
    assert found.breach(np.repeat([0, 1, 2], [3, 1, 6]), 3) is None
    assert "in no order" in stated(max_load=[6, 2, 3]).breach(np.repeat([0, 1, 2], [3, 3, 4]), 3)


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
        ({"max_load": [5, 5]}, "list of maximum loads has 2, but k is 3"),
        ({"max_size": [2, 3, 4]}, "at most 2 to 4 rows hold 9, but there are 10 rows"),
        ({"max_load": [2.5, 3.5, 4.0], "min_size": [6, 2, 3]}, "need 11, but there are 10 rows"),
        ({"max_load": [2.5, 3.5, 4.0]}, "holds at most 2 to 4, but the total load is 10"),
        ({"max_size": [2, 9, 9], "balanced": True}, "balanced clusters have 3 to 4 rows"),
        ({"min_load": 10**400}, "need inf"),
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
        ({"max_size": math.inf}, "maximum size must be a whole number"),
        ({"max_load": [4, "5", 6]}, "each maximum load must be a number"),
        ({"min_size": [1, 5, 1], "max_size": 4}, "size of label 1, 5, is above the maximum, 4"),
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

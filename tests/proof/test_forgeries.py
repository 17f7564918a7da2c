"""Proofs small enough to follow on paper. Each proves its optimum in both arithmetics, and no more."""

import math

import numpy as np
import pytest
from by_hand import claim_of

from mssc_dist.model.limits import ClusterLimits, limits_by_label
from mssc_dist.model.outlets import Outlets
from mssc_dist.model.witness import Block, Blocks, Remote, Tolls
from mssc_dist.proof.certificate import Leaf, PairSplit, RegionSplit, SeatSplit, fingerprint
from mssc_dist.proof.checker import check

ANY_CENTRE = RegionSplit((-math.inf,), (math.inf,), 0)
ONE_OUTLIER = Outlets(np.empty((0, 1)), outliers=1)

pytestmark = pytest.mark.parametrize("exact", [False, True], ids=["quick", "exact"])


def leaf(duals, multipliers=(), cuts=(), witness=None, tolls=()):
    """Rows of `cuts` are three points and a price, and rows of `tolls` a name and a value."""
    cuts, tolls = np.reshape(cuts, (-1, 4)), np.reshape(tolls, (-1, 4))
    priced, named = ((rows[:, :3].astype(np.int64), rows[:, 3].astype(float)) for rows in (cuts, tolls))
    return Leaf(np.array(duals, float), np.array(multipliers, float), *priced, witness, Tolls(*named))


def sizes(n, k, least, most):
    return limits_by_label(np.ones(n), [ClusterLimits(least, most, 0.0, math.inf)] * k, ())


def block(level):
    dominant, cuts = np.full(3, -1e9, np.float32), (np.empty((0, 3), np.int32), np.empty(0))
    return Blocks((Block(np.arange(2), level, 1.0, dominant, *cuts),))


def verdict(exact, values, k, tree, bound, weights=None, **fields):
    points = np.array(values, float)[:, None]
    weights = np.ones(len(points)) if weights is None else np.array(weights, float)
    claim = claim_of(points, k, tree, bound, fingerprint=fingerprint(points, weights), **fields)
    return check(claim, points, weights, 60, exact=exact)


def assert_proves(optimum, exact, *proof, **fields):
    assert verdict(exact, *proof, optimum * 0.999, **fields)
    assert "duals prove" in verdict(exact, *proof, optimum * 1.001, **fields).reason


def test_a_cut_takes_its_price_off_the_bound(exact):
    assert_proves(0.5, exact, [0, 1, 2], 2, [leaf([1, 1, 1], cuts=[0, 1, 2, 0.5])])


def test_so_does_an_odd_set(exact):
    tree = [leaf([1, 1, 1], cuts=[0, 1, 2, 0.5])]
    assert_proves(0.5, exact, [0, 1, 2], 2, tree, limits=sizes(3, 2, 0, 2))


def test_a_zone_is_paid_for_by_the_clusters_that_must_reach_it(exact):
    tree = [leaf([0, 0, 0, 0], cuts=[0, 1, 2, -8])]
    assert_proves(1, exact, [0, 1, 10, 11], 2, tree, limits=sizes(4, 2, 0, 2))


def test_a_huge_multiplier_hides_no_gain_in_its_rounding(exact):
    """Beside 2⁶⁰, the base of 220 rounds up to 256, and the top of 110 down to 0."""
    tree = [ANY_CENTRE, leaf([150, 150], [-1e3]), leaf([110, 110], [2.0**60])]
    assert not verdict(exact, [0, 20], 1, tree, 201)
    assert bool(verdict(exact, [0, 20], 1, tree, 109)) == exact


@pytest.mark.parametrize("level", [0.0, 15.0, 16.0001])
def test_the_level_of_a_block_is_not_believed(exact, level):
    tree = [leaf([9, 9], witness=block(level))]
    assert not verdict(exact, [0, 2], 1, tree, 2.002)
    assert verdict(exact, [0, 2], 1, tree, 1.8)


def test_a_witness_that_knows_no_regions_still_pays_for_them(exact):
    tree = [ANY_CENTRE, leaf([9, 9], [-50]), leaf([9, 9], [50], witness=block(16.0001))]
    assert_proves(2, exact, [0, 2], 1, tree)


def test_a_remote_item_must_lie_apart_and_earns_what_its_regions_give(exact):
    first, last = Remote(np.array([0]), None), Remote(np.array([2]), None)
    assert not verdict(exact, [0, 2], 1, [leaf([9, 9], witness=first)], 2.002)
    assert_proves(2, exact, [0, 2, 100], 2, [leaf([4, 4, 6], witness=last)])
    far = RegionSplit((50.0,), (math.inf,), 0)
    tree = [far, leaf([4, 4, 56], [-50]), leaf([4, 4, 5], [1], witness=last)]
    assert_proves(2, exact, [0, 2, 100], 2, tree)
    assert not verdict(exact, [0, 2, 100], 2, [*tree[:2], leaf([4, 4, 6], [1], witness=last)], 2.002)


@pytest.mark.parametrize("limits", [None, sizes(3, 1, 0, 3)], ids=["free", "limited"])
def test_an_outlier_repays_its_toll_and_needs_no_room(exact, limits):
    tree = [leaf([4, 4, 6], tolls=[0, -1, 1, 6])]
    assert_proves(2, exact, [0, 2, 100], 1, tree, outlets=ONE_OUTLIER, limits=limits)


def test_a_seat_binds_only_on_its_side_of_the_split(exact):
    """The point at 1 pays 1 at the fixed centre, or 40.5 beside the point at 10."""
    tree = [SeatSplit(0, 0), leaf([0, 0]), leaf([81, 81])]
    assert_proves(1, exact, [1, 10], 2, tree, outlets=Outlets(np.zeros((1, 1))))


def test_the_takings_of_a_fixed_centre_are_not_believed(exact):
    rules = {"outlets": Outlets(np.zeros((1, 1))), "limits": sizes(2, 1, 0, 2)}
    assert_proves(5, exact, [1, 2], 1, [leaf([9, 9], tolls=[0, -1, 4, 13.0001])], **rules)
    assert not verdict(exact, [1, 2], 1, [leaf([9, 9], tolls=[0, -1, 4, 1])], 5.005, **rules)


def test_only_rows_of_one_weight_may_be_swapped_into_runs(exact):
    tree = [leaf([10] * 4, [0])]
    assert_proves(11, exact, [0, 1, 2, 3], 1, tree, weights=[9, 1, 1, 1], limits=sizes(4, 1, 4, 4))


def test_a_pair_that_is_apart_parts_its_twins(exact):
    """Two of the three equal rows share a cluster, so the second leaf is empty."""
    tree = [PairSplit(0, 1), leaf([0, 0, 0, 0.5], [0]), leaf([9, 9, 9, -9], [0])]
    assert_proves(0.5, exact, [0, 0, 0, 1], 2, tree, limits=sizes(4, 2, 2, 2))


def test_labels_must_keep_the_limits(exact):
    def labelled(labels, objective):
        fields = {"labels": np.array(labels), "objective": objective, "limits": sizes(4, 2, 0, 2)}
        return verdict(exact, [0, 1, 2, 10], 2, [leaf([0] * 4)], 0.0, **fields)

    assert labelled([0, 0, 1, 1], 32.5)
    assert "break a limit on size" in labelled([0, 0, 0, 1], 2.0).reason

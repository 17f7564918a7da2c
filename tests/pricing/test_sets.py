"""The solver's search on sets and the checker's, under every rule at once, against enumeration."""

import math
from dataclasses import replace

import brute_force
import numpy as np
import pytest
from by_hand import QUICK, root_of

from mssc_dist.model.instance import Instance
from mssc_dist.model.limits import ClusterLimits, limits_by_label
from mssc_dist.model.set_cuts import SetCuts
from mssc_dist.pricing.sets.pricer import SetPricer, items_of
from mssc_dist.proof.certificate import Leaf
from mssc_dist.proof.core.leaf import gain_of
from mssc_dist.support.team import Team

N = 9


def draw(seed, d):
    rng = np.random.default_rng([seed, d])
    points, loads = rng.normal(size=(N, d)), rng.integers(6, size=N) * rng.choice([1, 0.1, 1e-17], N)
    weights = rng.choice([0, 0.01, 1, 1, 3], N)
    least, lightest = int(rng.integers(3)), rng.choice([0, 1e-17, 0.2 * loads.sum()])
    room = ClusterLimits(
        least, least + int(rng.integers(2, 7)), lightest, rng.choice([math.inf, 0.61 * loads.sum()])
    )
    conflicts = rng.permutation(N)[: 2 * rng.integers(3)].reshape(-1, 2)
    instance = Instance(
        points, 0 * points, weights, conflicts, 0.0, 3, limits_by_label(loads, [room] * 3, ())
    )
    odd = [sorted(rng.permutation(N)[:size]) for size in rng.choice([3, 3, 5, 7], rng.integers(6))]
    zones = [np.isin(range(N), rng.integers(N, size=3)) for _ in range(rng.integers(3))]
    cuts = SetCuts.of(instance, odd, zones)
    return instance, rng.normal(d, d, N), cuts, rng.exponential(d / 2, len(cuts))


def best_gain(instance, worths, cuts, prices):
    (sizes, loads), gains = instance.limits.ranges(3, instance.load_blur)[0], [-math.inf]
    for _, members in brute_force.allowed_subsets(N, cannot_link=instance.conflicts):
        load = math.fsum(instance.limits.loads[members])
        if sizes[0] <= members.sum() <= sizes[1] and loads[0] <= load <= loads[1]:
            pairs = np.append(members, False)[cuts.odd].sum(axis=1) // 2
            dues = np.r_[pairs, -1 * (cuts.zones & members).any(axis=1)] @ prices
            cost = brute_force.subset_cost(instance.points, instance.weights, members)
            gains.append(worths[members].sum() - cost - dues)
    return max(gains)


@pytest.mark.parametrize("d", [2, 5])
def test_both_searches_find_the_best_gain(d):
    for seed in range(40):
        instance, worths, cuts, prices = draw(seed, d)
        best = max(best_gain(instance, worths, cuts, prices), -1e3)
        pricer = SetPricer(instance, Team(1), np.zeros(1, np.int64))
        found = pricer(items_of(instance, worths, cuts, prices), 0, np.arange(N), -1e3, 0, 1, math.inf)
        assert best <= found.ceiling <= best + 1e-8
        assert found.gains.max(initial=-1e3) == pytest.approx(best)
        assert (
            pricer(items_of(instance, worths, cuts, prices), 0, np.arange(N), -1e3, 0, 1, 3).ceiling >= best
        )

        rows, limits = cuts.chained(prices, np.arange(N)), instance.limits
        root = root_of(QUICK, instance.points, instance.weights, 3, limits=limits)
        leaf = Leaf(worths / instance.units, np.zeros(1), rows.triples, rows.prices)
        gain, terms = gain_of(root, leaf, [], np.arange(N), instance.conflicts, QUICK)
        assert -sum(terms) == pytest.approx(prices @ cuts.bounds)
        for threshold in (found.ceiling, best - 1e-6, best - 1):
            bound = replace(QUICK, small=True).by_sets(gain, gain.limited, threshold)
            assert bound == threshold if threshold >= best or best == -1e3 else bound >= best


def test_a_cluster_takes_what_the_others_cannot_and_leaves_what_they_need():
    rooms = [ClusterLimits(0, 4, 0, math.inf), ClusterLimits(0, 4, 0, math.inf), ClusterLimits(3, 10, 0, 7.5)]
    ranges = limits_by_label(np.full(10, 2.0), rooms, ()).ranges(3, 1e-14)
    assert ranges.tolist() == [[[3, math.inf], [0, 7]], [[0, 4], [0, math.inf]]]
    ranges = limits_by_label(np.full(10, 2.0), [ClusterLimits(2, 10, 0, 7.5)] * 3, ()).ranges(3, 1e-14)
    assert ranges.tolist() == [[[2, 6], [6, 7]]]


def test_every_clustering_keeps_the_cut_of_every_zone():
    loads, rooms = (
        np.array([5, 4, 3, 3, 2, 1, 1.0]),
        [ClusterLimits(1, 4, 2, 7), ClusterLimits(2, 3, 0, 9), ClusterLimits(0, 7, 5, 8)],
    )
    limits, zones = limits_by_label(loads, rooms, ()), np.arange(1, 128)[:, None] >> np.arange(7) & 1 == 1
    fewest = np.full(len(zones), 9)
    for labels in np.ndindex((3,) * 7):
        held = np.array(labels) == np.arange(3)[:, None]
        sums = zip(rooms, held.sum(axis=1), held @ loads, strict=True)
        if all(a <= size <= b and c <= load <= e for (a, b, c, e), size, load in sums):
            fewest = np.minimum(fewest, (zones @ held.T).sum(axis=1))
    needs = limits.needs(3, zones, 1e-14)
    assert (needs <= fewest).all()
    assert fewest.max() == 3
    assert set(needs) == {1, 2, 3}

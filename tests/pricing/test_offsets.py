"""Pricing for large clusters under limits: the solver's search, the checker's and the ascent's sums."""

import itertools
import math
from dataclasses import replace

import brute_force
import numpy as np
import pytest
from by_hand import QUICK, bound_at, root_of

from mssc_dist.ascent.smoothed_dual import Pool, SmoothedDual, Smoothing, Start
from mssc_dist.ascent.strips import LimitedStrip
from mssc_dist.model.instance import Instance
from mssc_dist.model.limits import ClusterLimits, limits_by_label
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Cuts
from mssc_dist.pricing.limited import LimitedPricer
from mssc_dist.pricing.pricer import Aim, Prices
from mssc_dist.proof.certificate import Leaf, RegionSplit
from mssc_dist.support.team import Team

N, K = 9, 3
NO_PAIRS = np.empty((0, 2), np.int64)


def draw(seed, d):
    """An instance, its prices and its regions. Even seeds have limits on size alone, and no links."""
    rng, plain = np.random.default_rng([seed, d]), seed % 2 == 0
    points, loads = rng.normal(size=(N, d)), rng.integers(6, size=N) * rng.choice([1, 0.1], N)
    weights = np.ones(N) if plain else rng.choice([0, 0.01, 1, 1, 3], N)
    lightest, heaviest = rng.choice([0, 0.2 * loads.sum()]), rng.choice([math.inf, 0.5 * loads.sum()])
    sizes = int(rng.integers(4)), int(rng.integers(3, 7))
    room = ClusterLimits(*sizes, 0, math.inf) if plain else ClusterLimits(*sizes, lightest, heaviest)
    order, cuts = rng.permutation(N), rng.integers(4 if plain else 3)
    conflicts = order[3 * cuts :][: 0 if plain else 2 * rng.integers(2)].reshape(-1, 2)
    instance = Instance(
        points, 0 * points, weights, conflicts, 0.0, K, limits_by_label(loads, [room] * K, ())
    )
    regions = np.sort(rng.normal(size=(rng.integers(3), 2, d)), axis=1)
    multipliers = np.r_[[0.0] * len(instance.limits.counted_kinds(K)), rng.normal(0, 0.5, len(regions))]
    triples = Cuts(order[: 3 * cuts].reshape(-1, 3), rng.exponential(d / 2, cuts))
    return instance, Prices(rng.normal(d, d / 2, N), multipliers, triples), regions


def best_gain(instance, prices, regions, at_centroids=False):
    """Over every set that fits, with its centre in any cell that the regions' edges make of the hull."""
    hull = np.array([instance.points.min(axis=0), instance.points.max(axis=0)])
    (sizes, loads), points, weights = instance.limits.ranges(K, 1e-14)[0], instance.points, instance.weights
    sets = np.array([held for _, held in brute_force.allowed_subsets(N, cannot_link=instance.conflicts)])
    size, load = sets.sum(axis=1), sets @ instance.limits.loads
    sets = sets[(sizes[0] <= size) & (size <= sizes[1]) & (loads[0] <= load) & (load <= loads[1])]
    dues = (sets[:, prices.cuts.triples].sum(axis=2) > 1) @ prices.cuts.prices
    centroids = (sets * weights) @ points / np.maximum(sets @ weights, 1e-300)[:, None]
    edges = np.sort(np.vstack([hull, *regions]).clip(*hull), axis=0)
    best = -math.inf
    for cell in itertools.product(*(itertools.pairwise(np.unique(column)) for column in edges.T)):
        low, high = np.array(cell).T
        inside = ((regions[:, 0] <= low) & (low < regions[:, 1])).all(axis=1)
        squares = ((centroids.clip(low, high)[:, None] - points) ** 2).sum(axis=2)
        gains = (sets * (instance.units * prices.duals - weights * squares)).sum(axis=1) - dues
        if at_centroids:
            gains = gains[
                ((low - 1e-12 <= centroids) & (centroids <= high + 1e-12)).all(axis=1) | (sets @ weights == 0)
            ]
        bonus = prices.multipliers[len(prices.multipliers) - len(regions) :] @ inside
        best = max(best, gains.max(initial=-math.inf) + bonus)
    return best


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_ceiling_is_never_too_low_and_is_tight_under_sizes_alone(d):
    for seed in range(60):
        instance, prices, regions = draw(seed, d)
        best = best_gain(instance, prices, regions)
        for halted, tolerance in ((1, 1e-6), (0, 1.0), (0, 1e-6)):
            pricer = LimitedPricer(instance, Team(1), np.full(1, halted), regions)
            priced = pricer(prices, Aim(0.0, 0.0, tolerance))
            assert priced.ceiling >= best
        if seed % 2 == 0:
            prices = Prices(prices.duals, 0 * prices.multipliers)
            best, priced = best_gain(instance, prices, regions), pricer(prices, Aim(0, 0, 1e-6))
            assert priced.ceiling == pytest.approx(best, abs=1e-5)
            assert priced.gains.max() == pytest.approx(best, abs=1e-5)


def test_centres_and_exact_sets_earn_the_multipliers_of_their_kind_and_their_regions():
    counted = 0
    for seed in range(40):
        instance, prices, regions = draw(seed, 2)
        kinds = len(prices.multipliers) - len(regions)
        prices = Prices(prices.duals, np.r_[[0.7] * kinds, prices.multipliers[kinds:]])
        best, aim = best_gain(instance, prices, regions) + 0.7 * kinds, Aim(0.0, 1.0, 1e-6)
        pricer = LimitedPricer(instance, Team(1), np.zeros(1, int), regions)
        exact = pricer.exact(prices, aim, math.inf, 1).ceiling
        assert min(exact, pricer(prices, aim).ceiling) >= best
        assert len(regions) or exact == pytest.approx(max(best, 0), abs=1e-5)
        counted += kinds
    assert counted >= 10


def test_cuts_lower_the_ceiling_and_those_that_overlap_bound_nothing():
    points = np.array([[0.0, 0], [1, 0], [0.5, 0.8], *([9.0 + i, 9] for i in range(N - 3))])
    limits = limits_by_label(np.ones(N), [ClusterLimits(0, 4, 0, math.inf)] * K, ())
    pricer = LimitedPricer(
        Instance(points, 0 * points, np.ones(N), NO_PAIRS, 0.0, K, limits), Team(1), np.zeros(1, int)
    )

    def ceiling(*triples):
        cuts = Cuts(np.array(triples, np.int64).reshape(-1, 3), np.full(len(triples), 0.5))
        return pricer(Prices(np.r_[1.0, 1, 1, np.zeros(N - 3)], cuts=cuts), Aim(0.0, 0.0, 1e-7)).ceiling

    assert ceiling([0, 1, 2]) == pytest.approx(ceiling() - 0.5, abs=1e-5)
    assert ceiling([0, 1, 2], [2, 3, 4]) == math.inf


@pytest.mark.parametrize("d", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_leaf_with_cuts_proves_its_formula_and_never_more_than_centroids_allow(d):
    positive = 0
    for seed in range(200):
        instance, prices, regions = draw(seed, d)
        prices = Prices(
            prices.duals / 4, prices.multipliers / 4, Cuts(prices.cuts.triples, prices.cuts.prices / 8)
        )
        multipliers = prices.multipliers[len(prices.multipliers) - len(regions) :]
        # At most one centre, or at least one.
        path = [
            (RegionSplit(*map(tuple, box), int(pi < 0)), pi < 0)
            for box, pi in zip(regions, multipliers, strict=True)
        ]
        total = instance.units @ prices.duals + multipliers.sum() - prices.cuts.prices.sum()
        least, most = (total - K * max(0, best_gain(instance, prices, regions, at)) for at in (False, True))
        rules = {"cannot_link": instance.conflicts, "limits": instance.limits}
        root = root_of(QUICK, instance.points, instance.weights, K, **rules)
        large = replace(QUICK, small=False, by_load=instance.limits.prices_loads(K))
        leaf = Leaf(prices.duals, prices.multipliers, triples=prices.cuts.triples, prices=prices.cuts.prices)
        for target in (least * (1 - 1e-8), most * (1 + 1e-8), 2 * most) if least > 0 else ():
            bound = bound_at(large, root, leaf, path, target)
            assert bound == target if target < least else bound <= most
        positive += least > 0
    assert positive >= 20


@pytest.mark.parametrize("sizes", [(0, 45), (38, 160), (40, 40)], ids=str)
def test_the_ascent_gives_each_centre_about_the_gain_of_its_best_set(sizes):
    rng, n, k, mu, width = np.random.default_rng(0), 160, 4, 1e-3, 5e-4
    points, weights = rng.random((n, 2)), np.full(n, k / n)
    limits = limits_by_label(np.ones(n), [ClusterLimits(*sizes, 0, math.inf)] * k, ())
    subproblem = Subproblem(Instance(points, 0 * points, weights, NO_PAIRS, 0.0, k, limits), ())
    kinds, duals = len(limits.counted_kinds(k)), rng.uniform(0.1, 0.12, n)
    pool = Pool(rng.random((500, 2)), np.ones((500, kinds), bool))
    smoothing = Smoothing(mu, np.full(n, width), np.full(n, 0.004), 0.1, np.sqrt(mu / weights), duals)
    start = Start(weights, 1.0, duals, np.zeros(kinds), Cuts(np.empty((0, 3), np.int64), np.empty(0)))
    dual = SmoothedDual(
        subproblem, start, pool, smoothing, Team(1), lambda *how: LimitedStrip(subproblem.instance, *how)
    )
    steps = np.r_[rng.uniform(-0.002, 0.002, n), np.zeros(kinds)]

    terms = weights * (duals + steps[:n] - ((pool.centres[:, None] - points) ** 2).sum(axis=2))
    least, most = limits.ranges(k, 1e-14)[0, 0].clip(1, n).astype(int)
    best = np.sort(terms)[:, ::-1].cumsum(axis=1)[:, least - 1 : most].max(axis=1)
    assert np.maximum(terms, 0).sum(axis=1).max() > best.max() or least > 1
    assert dual.gains(steps) == pytest.approx(best, abs=1e-3)


def test_a_thin_slab_between_two_regions_is_no_dearer_than_a_thick_one():
    points, ones = np.random.default_rng(0).normal(size=(60, 4)), np.ones(60)
    instance = Instance(
        points,
        0 * points,
        ones,
        NO_PAIRS,
        0.0,
        K,
        limits_by_label(ones, [ClusterLimits(0, 25, 0, math.inf)] * K, ()),
    )

    def work(width):
        regions = np.tile([[-np.inf], [np.inf]], (2, 1, 4))
        regions[:, 0, 3] = 0.0, width
        pricer = LimitedPricer(instance, Team(1), np.zeros(1, int), regions)
        return pricer.work_up_to(Prices(3 * ones, np.array([0.1, -0.1])), Aim(0.0, 0.0, 1e-3), 1e9)

    assert work(1e-3) < 5 * work(1.0)

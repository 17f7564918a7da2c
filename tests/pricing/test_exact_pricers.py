"""Discs, boxes and the search on points, against enumeration and against each other."""

import itertools
import threading

import brute_force
import numpy as np
import pytest

from mssc_dist.model.instance import Instance, components
from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.choice import PRICERS
from mssc_dist.pricing.paper.discs import DiscPricer
from mssc_dist.pricing.point_search import MAX_CANDIDATES
from mssc_dist.pricing.points import PointSearch
from mssc_dist.pricing.pricer import Aim, Prices
from mssc_dist.pricing.principal.axes import principal_axes
from mssc_dist.pricing.principal.spectral import spectral_bounds, spectral_duals
from mssc_dist.pricing.racing_pricer import RacingPricer
from mssc_dist.support.team import Team


def instance_of(points, weights=None, conflicts=(), k=3):
    points = np.asarray(points, float)
    weights = np.ones(len(points)) if weights is None else weights
    return Instance(
        points, np.zeros_like(points), weights, np.array(conflicts, np.int64).reshape(-1, 2), 0.0, k
    )


def price(kind, instance, duals, threshold=0.0, tolerance=0.0, threads=1):
    pricer = kind(instance, Team(threads), np.zeros(1, np.int64))
    return pricer(Prices(duals), Aim(threshold, 0.0, tolerance))


def columns_of(instance, duals, priced):
    terms = duals - ((instance.positions - priced.centres[:, None]) ** 2).sum(axis=2)
    members = terms > 0
    members[:, np.unique(instance.conflicts)] &= ~priced.banned
    return members, (terms * members) @ instance.weights


def check_exact(kind, instance, duals, best):
    """Below the best gain the pricer finds a column, and from there it proves the maximum."""
    threshold = 0.0
    for _ in range(20):
        priced = price(kind, instance, duals, threshold, 1e-10 * best)
        assert priced.ceiling >= best * (1 - 1e-14)
        if priced.ceiling <= threshold + 1e-8 * best:
            break
        members, gains = columns_of(instance, duals, priced)
        assert not members[:, instance.conflicts].all(axis=2).any()
        assert gains.max() > threshold
        threshold = gains.max()
    assert threshold == pytest.approx(best, rel=1e-7, abs=0)


def small_case(seed, d):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 10))
    if seed % 2:
        # A small grid: duplicates, tangent circles, and many circles through one point.
        points, duals = rng.integers(0, 3, (n, d)) * 1.0, rng.choice([0, 0.25, 0.5, 1, 1, 1, 2, 4, -1], n)
    else:
        points, duals = rng.normal(size=(n, d)), rng.uniform(0, 2 * d, n)
    weights = [np.ones(n), rng.uniform(0.1, 5, n), 10.0 ** rng.integers(-8, 9, n)][seed % 3]
    if seed % 9 == 2:
        duals = duals / np.maximum(weights, 1)
    pairs = [pair for pair in itertools.combinations(range(n), 2) if seed % 5 < 2 and rng.random() < 0.25]
    return points + (1e6 if seed % 7 == 0 else 0), weights, duals, pairs


@pytest.mark.parametrize(
    ("kind", "d"),
    [
        (DiscPricer, 2),
        *((PRICERS["points"], d) for d in (2, 3, 9)),
        (RacingPricer, 3),
        pytest.param(RacingPricer, 9, marks=pytest.mark.slow),
    ],
)
def test_pricing_agrees_with_enumeration(kind, d):
    for seed in range(120):
        points, weights, duals, pairs = small_case(seed, d)
        best = brute_force.best_gain(points, weights, duals, cannot_link=pairs)
        check_exact(kind, instance_of(points, weights, pairs), duals, best)


@pytest.mark.parametrize("d", [2, 6])
def test_dinkelbach_needs_no_heuristic(d):
    for seed in range(120):
        points, weights, duals, pairs = small_case(seed, d)
        search = PointSearch(instance_of(points, weights, pairs), Team(1), np.zeros(1, np.int64))
        best = brute_force.best_gain(points, weights, duals, cannot_link=pairs)
        assert best * (1 - 1e-14) <= search.prove(duals, 0.0, 0.0).ceiling <= best * (1 + 1e-9)


@pytest.mark.parametrize("branched", [False, True])
@pytest.mark.parametrize("layout", ["random", "grid", "ring", "line"])
def test_discs_boxes_and_dinkelbach_agree(layout, branched):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        turn = np.arange(100) * 2 * np.pi / 100
        points = {
            "random": rng.uniform(0, 10, (100, 2)),
            "grid": np.argwhere(np.ones((10, 10))) * 1.0,
            "ring": 8 * np.column_stack([np.cos(turn), np.sin(turn)]),
            "line": np.column_stack([np.arange(100) // 2, np.zeros(100)]),
        }[layout]
        instance = instance_of(points)
        if branched:
            instance = instance.merged(components(100, np.argwhere(np.eye(100, k=1))[rng.choice(99, 8)]))
            near = np.argwhere(
                np.triu(((instance.points[:, None] - instance.points) ** 2).sum(axis=2) < 3, 1)
            )
            pairs = near[rng.choice(len(near), 12, replace=False)]
            instance = Instance(instance.points, instance.residuals, instance.weights, pairs, 0.0, 3)
        duals = rng.uniform(1, 6, instance.n) if seed else np.full(instance.n, 4.0)
        boxes = price(BoxPricer, instance, duals, tolerance=1e-9)
        best = boxes.gains.max()
        dinkelbach = PointSearch(instance, Team(2), np.zeros(1, np.int64)).prove(duals, 0.0, 1e-9)
        assert [boxes.ceiling, dinkelbach.ceiling] == pytest.approx([best, best], rel=1e-8)
        check_exact(DiscPricer, instance, duals, best * (1 - 1e-12))


def test_discs_return_the_columns_that_an_iteration_chooses_from():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        instance, duals = instance_of(rng.normal(size=(12, 2))), rng.uniform(0.3, 2, 12)
        pricer = DiscPricer(instance, Team(1), np.zeros(1, np.int64))
        groups = pricer.partition = np.unique(rng.integers(0, 7, 12), return_inverse=True)[1]
        priced = pricer(Prices(duals), Aim(0.5, 0.0, 0.0))

        def ranked(centres, instance=instance, duals=duals, groups=groups):
            for members in np.unique(((instance.points - centres[:, None]) ** 2).sum(axis=2) < duals, axis=0):
                gain = duals[members].sum() - brute_force.subset_cost(
                    instance.points, instance.weights, members
                )
                if gain > 0.5:
                    yield len(set(groups[members]) & set(groups[~members])), -gain

        sampled, returned = list(ranked(rng.uniform(-4, 4, (4000, 2)))), list(ranked(priced.centres))
        assert min(returned) <= min(sampled)
        assert min(rank for rank in returned if rank[0]) <= min(rank for rank in sampled if rank[0])
        assert -min(rank[1] for rank in returned) == pytest.approx(priced.ceiling)


@pytest.mark.parametrize("dual", [1.0, 1 + 1e-15, 1 - 1e-15, 0.25, 4.0])
@pytest.mark.parametrize("blur", [0, 1e-16, 1e-12])
def test_discs_on_circles_that_meet_in_a_point_touch_or_nearly_coincide(dual, blur):
    turn = np.arange(6) * np.pi / 3
    ring = np.column_stack([np.cos(turn), np.sin(turn)])
    points = np.r_[ring, ring[:3], [[0, 0]]] + blur * np.random.default_rng(0).normal(size=(10, 2))
    duals = np.full(10, dual)
    check_exact(DiscPricer, instance_of(points), duals, brute_force.best_gain(points, np.ones(10), duals))


@pytest.mark.parametrize(("kind", "d"), [(DiscPricer, 2), (PRICERS["points"], 5)])
def test_threads_do_not_change_the_answer(kind, d):
    rng = np.random.default_rng(0)
    instance, duals = instance_of(rng.normal(size=(200, d))), rng.uniform(0, d / 3, 200)
    one, three = (price(kind, instance, duals, threads=threads) for threads in (1, 3))
    assert one.ceiling == three.ceiling
    assert np.array_equal(one.centres, three.centres)


def test_a_halted_search_keeps_a_valid_ceiling():
    instance, duals = instance_of(np.random.default_rng(0).normal(size=(400, 60))), np.full(400, 58.0)
    halt = np.zeros(1, np.int64)
    search = PointSearch(instance, Team(1), halt)
    reached = search.climb(duals, instance.points).gains.max()
    threading.Timer(0.3, halt.fill, [1]).start()
    assert reached < search.prove(duals, reached, 0.0).ceiling < np.inf


def test_a_point_with_too_many_in_reach_is_not_left_out_of_the_ceiling():
    dust = np.random.default_rng(0).uniform(-10, 10, (MAX_CANDIDATES, 3))
    points = np.r_[[[30.0, 0, 0]], np.zeros((50, 3)), dust]
    duals = np.r_[1e4, np.full(50, 100.0), np.full(len(dust), 1e-9)]
    search = PointSearch(instance_of(points), Team(1), np.zeros(1, np.int64))
    # The first point gains most together with the fifty, though not with any one of them.
    assert search.prove(duals, 0.0, 1e-3).ceiling >= 1e4 + 50 * 100 - 30**2


def test_spectral_duals_have_a_valid_ceiling_and_a_positive_bound():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        points, weights = rng.normal(size=(8, [6, 30][seed % 2])) + 50, rng.uniform(0.5, 2, 8)
        instance = instance_of(points, weights, k=2)
        axes = principal_axes(instance, np.zeros(1, np.int64))
        duals, ceiling = spectral_duals(instance, axes, spectral_bounds(axes, 2).argmax())
        assert brute_force.best_gain(points, weights, duals) <= ceiling < weights @ duals / 2

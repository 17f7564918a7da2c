"""Box pricing against every subset."""

import itertools

import brute_force
import numpy as np
import pytest

from mssc_dist.master.columns import Batch
from mssc_dist.model.instance import Instance
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Pair, Region
from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.plane import PlanePricer
from mssc_dist.pricing.pricer import Aim, Prices
from mssc_dist.support.team import Team

NONE = np.empty(0)


def instance_of(points, weights, k=2):
    return Instance(points, np.zeros_like(points), weights, np.empty((0, 2), np.int64), 0.0, k)


def price(subproblem, duals, multipliers=NONE, halted=False, threads=1):
    pricer = BoxPricer(subproblem.instance, Team(threads), np.array([int(halted)]), subproblem.regions)
    return pricer(Prices(duals, multipliers), Aim(0.0, 0.0, 1e-10))


def sample(seed):
    rng = np.random.default_rng(seed)
    n, d = rng.integers(3, 9), 2 + seed % 3
    points = rng.integers(3, size=(n, d)).astype(float) if seed % 2 else 2 * rng.random((n, d))
    return rng, points, rng.integers(1, 4, n).astype(float)


@pytest.mark.parametrize("decisions", [0, 2, 6])
def test_the_ceiling_is_the_best_gain_and_a_column_attains_it(decisions):
    for seed in range(60):
        rng, points, weights = sample(seed)
        pairs = [rng.choice(len(points), 2, replace=False).tolist() for _ in range(decisions)]
        together = [pair for pair in pairs[::3] if seed % 5]
        merged = Subproblem(instance_of(points, weights), tuple(Pair(*pair, True) for pair in together))
        apart = [(a, b) for a, b in pairs if merged.merged_into[a] != merged.merged_into[b]]
        subproblem = Subproblem(
            merged.root, (*(Pair(*pair, True) for pair in together), *(Pair(*pair, False) for pair in apart))
        )
        duals = 3 * rng.random(subproblem.instance.n)
        expected = brute_force.best_gain(points, weights, subproblem.extend(duals), together, apart)

        priced = price(subproblem, duals)

        assert expected <= priced.ceiling <= expected + 1e-8
        columns = Batch.at(subproblem, duals, priced.centres, priced.banned)
        assert columns.gains(subproblem, duals, NONE).max() == pytest.approx(expected, abs=1e-8)


def test_regions_add_their_multipliers_where_the_centre_lies():
    for seed in range(0, 90, 3):
        rng, points, weights = sample(seed)
        corners = np.sort(rng.integers(0, 9, (2, 2, 2)) / 4, axis=1) + np.array([[0], [0.25]])
        regions = tuple(Region(tuple(lower), tuple(upper), 1, True) for lower, upper in corners)
        duals, multipliers = 2 * rng.random(len(points)), rng.normal(size=2)
        # Region edges cut the plane into cells; within one, a subset's best centre is its clamped centroid.
        edges = [np.r_[-9, np.unique(corners[..., axis]), 9] for axis in (0, 1)]
        expected = 0.0
        for cell in itertools.product(*map(itertools.pairwise, edges)):
            lower, upper = np.transpose(cell)
            bonus = multipliers @ ((corners[:, 0] <= lower) & (upper <= corners[:, 1])).all(axis=1)
            for _, members in brute_force.allowed_subsets(len(points)):
                w, p = weights[members], points[members]
                centre = np.clip(w @ p / max(w.sum(), 1e-300), lower, upper)
                expected = max(expected, bonus + w @ (duals[members] - ((p - centre) ** 2).sum(axis=1)))

        priced = price(Subproblem(instance_of(points, weights), regions), duals, multipliers)

        assert expected - 1e-12 <= priced.ceiling <= expected + 1e-8


@pytest.mark.parametrize(("kind", "spacing"), [(BoxPricer, 0.0), (PlanePricer, 1e-22), (PlanePricer, np.inf)])
def test_clusters_narrower_than_the_spacing_of_floats_keep_their_digits(kind, spacing):
    points = np.array([[-1e9, 0], [1e9, 0], [1e9, 1e-10], [1e9, 5e-10]])
    duals, weights = np.full(4, 2e-20), np.ones(4)
    pricer = kind(instance_of(points, weights), Team(1), np.zeros(1, np.int64))
    ceiling = pricer(Prices(duals), Aim(0.0, spacing, 1e-30)).ceiling
    assert ceiling / brute_force.best_gain(points, weights, duals) == pytest.approx(1, rel=1e-8)


def test_fanning_out_and_overflowing_the_output_change_no_ceiling():
    rng = np.random.default_rng(0)
    subproblem = Subproblem(instance_of(rng.random((4000, 2)), np.ones(4000)), ())
    duals = 0.002 * (1 + rng.random(4000))
    whole = price(subproblem, duals, threads=3)
    cramped = BoxPricer(subproblem.instance, Team(1), np.zeros(1, np.int64))
    cramped._capacity = 8
    small = cramped(Prices(duals), Aim(0.0, 0.0, 1e-10))

    assert len(small.gains) < len(whole.gains)
    assert small.ceiling == pytest.approx(whole.ceiling, abs=1e-9)
    best = whole.centres[whole.gains.argmax()]
    gain = np.maximum(duals - ((subproblem.positions - best) ** 2).sum(axis=1), 0).sum()
    assert gain <= whole.ceiling <= gain + 1e-9


def test_a_halted_search_claims_nothing():
    _, points, weights = sample(0)
    assert (
        price(Subproblem(instance_of(points, weights), ()), np.ones(len(points)), halted=True).ceiling
        == np.inf
    )

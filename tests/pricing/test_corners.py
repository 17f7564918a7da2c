"""The search on corners, the solver's and the checker's, against all subsets and against boxes."""

import copy
import itertools
from dataclasses import replace

import brute_force
import numpy as np
import pytest
from by_hand import QUICK, gain_of

from mssc_dist.model.instance import Instance, components
from mssc_dist.model.task import Cuts
from mssc_dist.model.witness import Corners
from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.corners import sweep
from mssc_dist.pricing.corners.sweep import CornerSearch
from mssc_dist.pricing.pricer import Aim, Prices
from mssc_dist.pricing.principal.axes import principal_axes
from mssc_dist.support.team import Team

RUNNING = np.zeros(1, np.int64)


def draw(seed, d, n=10):
    """Thin, rotated or gridded points, with some of: weights, a merged point, conflicts, cuts and regions."""
    rng = np.random.default_rng([seed, d])
    points = rng.normal(size=(n + 1, d)) * rng.choice([1.0, 0.5, 0.1]) ** np.arange(d)
    points = [points, points.round(), points @ np.linalg.qr(rng.normal(size=(d, d)))[0] + 1000][seed % 3]
    weights = [np.ones(n + 1), 10 ** rng.uniform(-2, 2, n + 1)][seed % 2]
    pairs = [pair for pair in itertools.combinations(range(1, 6), 2) if seed % 5 < 2 and rng.random() < 0.4]
    rows = Instance(points, np.zeros_like(points), weights, np.array(pairs, np.int64).reshape(-1, 2), 0.0, 2)
    instance = rows.merged(components(n + 1, np.array([(0, 1)])))
    duals, triples = (
        rng.uniform(-0.1, 1, n) * points.var(axis=0).sum() * 2,
        np.arange(n - (n - 1) // 3 * 3, n),
    )
    triples = triples.reshape(-1, 3)[2 * bool(pairs) : n * (seed % 4 > 0)]
    cuts = Cuts(triples, rng.random(len(triples)) * np.abs(instance.weights * duals)[triples].min(axis=1))
    corners = instance.positions[rng.integers(n, size=(3 * (seed % 7 < 3), 1))]
    regions = corners + rng.uniform(0, 1.5, (len(corners), 2, d)) * [[-1], [1]]
    regions = np.where(rng.random(regions.shape) < 0.2, [[-np.inf], [np.inf]], regions)
    multipliers = rng.normal(size=len(regions)) * np.abs(instance.weights * duals).mean()
    return instance, regions, Prices(duals, multipliers, cuts)


def best_gain(instance, regions, prices):
    """In a cell of the regions' grid, a set's best centre is its centroid clipped to the cell."""
    places, weights, d = instance.positions, instance.weights, instance.points.shape[1]
    edges = [np.unique(np.r_[-np.inf, regions[:, :, axis].ravel(), np.inf]) for axis in range(d)]
    sides = np.array(
        [list(zip(*cell, strict=True)) for cell in itertools.product(*map(itertools.pairwise, edges))]
    )
    inside = (regions[:, 0] <= sides[:, None, 0]) & (sides[:, None, 1] <= regions[:, 1])
    bonuses = inside.all(axis=2) @ prices.multipliers
    best = bonuses.max()
    for _, members in brute_force.allowed_subsets(instance.n, (), instance.conflicts):
        if members.any():
            gain = weights[members] @ prices.duals[members] - brute_force.subset_cost(
                places, weights, members
            )
            gain -= prices.cuts.prices @ (members[prices.cuts.triples].sum(axis=1) > 1)
            centroid = np.average(places[members], 0, weights[members])
            moves = ((centroid.clip(sides[:, 0], sides[:, 1]) - centroid) ** 2).sum(axis=1)
            best = max(best, gain + (bonuses - weights[members].sum() * moves).max())
    return best


def swept(instance, regions, prices, aim, rotated=False, threads=1):
    axes = principal_axes(instance, RUNNING) if rotated else None
    return list(CornerSearch(instance, Team(threads), RUNNING, regions, axes).sweep(prices, aim))


def checked(instance, regions, prices, threshold, rotated=False):
    boxes = [(*box, pi) for box, pi in zip(regions, prices.multipliers, strict=True)]
    sides = np.r_[
        instance.positions, np.nan_to_num(regions.reshape(-1, regions.shape[2]), posinf=0, neginf=0)
    ]
    hull, cuts = (sides.min(axis=0) - 1, sides.max(axis=0) + 1), (prices.cuts.triples, prices.cuts.prices)
    items = instance.points, instance.weights, prices.duals
    gain = replace(gain_of(QUICK, *items, instance.conflicts, cuts, boxes, instance.residuals), hull=hull)
    axes = principal_axes(instance, RUNNING).rotation if rotated else np.empty(0)
    return QUICK.by_search(gain, Corners(axes), threshold)


@pytest.mark.parametrize("d", [2, 3, *(pytest.param(d, marks=pytest.mark.slow) for d in (4, 9))])
def test_both_searches_find_the_best_of_all_subsets(d):
    for seed in range(42):
        instance, regions, prices = draw(seed, d, n=8 if d == 4 else 9)
        if d > 4:
            regions, prices = regions[:0], Prices(prices.duals, cuts=prices.cuts)
        best, rotated = best_gain(instance, regions, prices), seed % 2 and not len(regions)
        slices = swept(instance, regions, prices, Aim(0.0, np.inf, 1e-7 * best), rotated)
        assert best * (1 - 1e-11) <= slices[-1].ceiling <= best * (1 + 1e-6)
        assert max(part.gains.max(initial=0.0) for part in slices) == pytest.approx(best, rel=1e-6)
        assert checked(instance, regions, prices, best * 1.00001, rotated) == pytest.approx(best * 1.00001)
        for share in (0.0, 0.9, 0.99999):
            assert checked(instance, regions, prices, best * share, rotated) >= best * (1 - 1e-11)


@pytest.mark.parametrize("d", [2, 3, 5])
def test_on_many_points_every_slice_has_a_ceiling_and_the_last_agrees_with_boxes(d):
    for seed in range(14):
        instance, regions, prices = draw(seed, d, n=400)
        prices = Prices(0.3 * prices.duals, prices.multipliers)
        boxes = BoxPricer(instance, Team(1), RUNNING, regions)(prices, Aim(0.0, np.inf, 1e-7))
        best = boxes.gains.max()
        slices = swept(instance, regions, prices, Aim(0.0, np.inf, 1e-6 * best), threads=1 + seed % 2)
        assert min(part.ceiling for part in slices) >= best * (1 - 1e-11)
        assert slices[-1].ceiling <= best * (1 + 1e-5)
        assert checked(instance, regions, prices, best * 1.0001) == pytest.approx(best * 1.0001)
        assert checked(instance, regions, prices, best * 0.9999) >= best * (1 - 1e-11)


@pytest.mark.parametrize("d", [2, 4])
def test_on_many_points_under_cuts_a_centre_attains_the_ceiling_and_the_checker_finds_no_better(d):
    for seed in (2, 3, 7, 9, 13, 14):
        instance, regions, prices = draw(seed, d, n=400)
        regions, prices = regions[:0], Prices(0.3 * prices.duals, cuts=prices.cuts)
        slices = swept(instance, regions, prices, Aim(0.0, np.inf, 1e-7))
        centres, triples = np.concatenate([part.centres for part in slices]), prices.cuts.triples
        squares = ((instance.positions - centres[:, None]) ** 2).sum(axis=2)
        terms = instance.weights * (prices.duals - squares).clip(0)
        dues = np.minimum(np.sort(terms[:, triples])[..., :2].sum(axis=2), prices.cuts.prices)
        best = (terms.sum(axis=1) - dues.sum(axis=1)).max()
        assert dues.any() and best * (1 - 1e-11) <= slices[-1].ceiling <= best * (1 + 1e-5)
        assert checked(instance, regions, prices, best * 1.0001) == pytest.approx(best * 1.0001)


def test_merged_points_that_round_apart_gain_what_the_exact_ones_do():
    points, residuals = np.array([[2.0**52, 0], [2.0**52 + 1e4, 0]]), np.array([[0.4, 0], [-0.4, 0]])
    instance = Instance(points, residuals, np.ones(2), np.empty((0, 2), np.int64), 0.0, 2)
    slices = swept(instance, np.empty((0, 2, 2)), Prices(np.full(2, 1e8)), Aim(0.0, np.inf, 0.0))
    assert 1 <= slices[-1].ceiling / (2e8 - (1e4 - 0.8) ** 2 / 2) < 1.001


def test_a_scout_finds_a_best_centre_and_proves_nothing():
    instance, regions, prices = draw(4, 5, n=400)
    prices = Prices(0.3 * prices.duals)
    best = swept(instance, regions[:0], prices, Aim(0.0, np.inf, 1e-9))[-1].ceiling
    search = CornerSearch(instance, Team(1), RUNNING, regions[:0], None)
    aim = Aim(0.9 * best, 0.01 * best, 0.0)
    found = search.gathered(prices, aim, list(search.scout(prices, aim, exact=False)))
    assert found.ceiling == np.inf and 0.98 * best < found.gains.max() <= best
    terms = prices.duals - ((instance.positions - found.centres[:, None]) ** 2).sum(axis=2)
    assert (terms.clip(0) @ instance.weights >= found.gains * (1 - 1e-9)).all()


class DistantFarm:
    """Jobs and answers travel as copies, and the search is stopped in the middle of one slice."""

    width = 3

    def __init__(self, stop_at):
        self.slices, self._stop_at = 0, stop_at

    def __call__(self, work, jobs, halt, receive):
        self.slices += 1
        for index, job in enumerate(jobs):
            halt[0] = self.slices == self._stop_at and index > 0
            if not halt[0]:
                receive(index, copy.deepcopy(work(copy.deepcopy(job), halt)))


@pytest.mark.parametrize("stop_at", [1, None])
def test_a_farm_gives_the_same_ceiling_and_loses_no_box_when_stopped(stop_at, monkeypatch):
    instance, regions, prices = draw(4, 5, n=400)
    prices, aim = Prices(0.3 * prices.duals), Aim(0.0, np.inf, 1e-9)
    best = swept(instance, regions[:0], prices, aim)[-1].ceiling
    for name in ("_FIRST_SHARE", "_LOADING", "_FARMED_SHARE"):
        monkeypatch.setattr(sweep, name, 1)
    farm = DistantFarm(stop_at)
    search = CornerSearch(instance, Team(1), np.zeros(1, np.int64), regions[:0], None, farm)
    ceilings = [priced.ceiling for priced in search.sweep(prices, aim)]
    assert farm.slices and min(ceilings) >= best * (1 - 1e-8)
    assert (ceilings[-1] == pytest.approx(best, rel=1e-7)) == (stop_at is None)

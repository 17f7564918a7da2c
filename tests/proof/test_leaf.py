"""The bound of one leaf, for arbitrary duals, against enumeration in rational arithmetic."""

import itertools
from fractions import Fraction

import brute_force
import numpy as np
import pytest
from by_hand import BOTH, QUICK, bound_at, gain_of, root_of

from mssc_dist.proof.certificate import Leaf, PairSplit, RegionSplit
from mssc_dist.proof.core.items import components
from mssc_dist.proof.quick import boxes, spectrum, subsets
from mssc_dist.proof.quick.items import Items, clique_cover

exact = np.vectorize(Fraction, otypes=[object])


def random_pairs(rng, n, count):
    return np.array([rng.choice(n, 2, replace=False) for _ in range(count)], np.int64).reshape(-1, 2)


def plain_items(points, weights, duals, conflicts):
    return Items(points, np.zeros_like(points), weights, duals, *clique_cover(len(points), conflicts))


def search(method, items, threshold):
    stop = np.zeros(1, bool)
    if method is subsets:
        return subsets.bound_gain(items, threshold, stop)
    return boxes.bound_gain(items, items.anchors.min(axis=0), items.anchors.max(axis=0), threshold, stop)


@pytest.mark.parametrize("method", [boxes, subsets])
@pytest.mark.parametrize("d", [1, 2, 3, 5])
def test_a_search_accepts_a_threshold_just_above_the_best_gain_and_none_below(method, d):
    rng = np.random.default_rng(d)
    for _ in range(25):
        points = rng.normal(size=(8, d)).round(rng.choice([0, 9]))
        weights, duals = 10 ** rng.uniform(-1, 1, 8), rng.uniform(0, 2 * d, 8)
        conflicts = random_pairs(rng, 8, rng.choice([0, 3, 20]))
        best = brute_force.best_gain(points, weights, duals, cannot_link=conflicts)
        items = plain_items(points, weights, duals, conflicts)
        assert search(method, items, best * (1 + 1e-10)) == best * (1 + 1e-10)
        assert best <= search(method, items, best * (1 - 1e-12)) <= best * (1 + 1e-10)
        assert best <= search(method, items, 0.0) <= best * 1.07


@pytest.mark.parametrize("conflicts", [0, 30, 120])
def test_the_two_searches_agree_on_more_items_than_can_be_enumerated(conflicts):
    rng = np.random.default_rng(conflicts)
    for _ in range(5):
        points, weights, duals = rng.random((45, 2)), rng.uniform(1, 3, 45), rng.uniform(0.1, 0.3, 45)
        items = plain_items(points, weights, duals, random_pairs(rng, 45, conflicts))
        low, high = 0.0, weights @ duals
        while high - low > 1e-9 * high:
            middle = (low + high) / 2
            low, high = (low, middle) if search(subsets, items, middle) == middle else (middle, high)
        assert search(boxes, items, high * (1 + 1e-9)) == high * (1 + 1e-9)
        assert search(boxes, items, low * (1 - 1e-9)) > low * (1 - 1e-9)


def test_a_search_that_meets_nan_bounds_nothing():
    points, weights = np.array([[0.0], [0.1], [0.2], [9]]), np.array([1, np.nan, 1, 1])
    items = plain_items(points, weights, np.ones(4), np.empty((0, 2), np.int64))
    assert search(boxes, items, 0.0) == search(subsets, items, 0.0) == np.inf
    under_cuts = gain_of(QUICK, points, weights, np.ones(4), cuts=(np.array([[0, 1, 2]]), np.ones(1)))
    assert QUICK.by_search(under_cuts, None, 0.0) == np.inf


def test_the_spectral_bound_holds_for_any_duals_and_is_tight_for_its_own():
    rng = np.random.default_rng(0)
    for k in (1, 2, 3) * 10:
        points, weights = rng.normal(size=(7, 5)) + rng.choice([0, 1e9]), rng.uniform(1, 9, 7)
        duals = rng.uniform(0, 9, 7)
        items = plain_items(points, weights, duals, random_pairs(rng, 7, 0))
        assert spectrum.bound_gain(items, k) >= brute_force.best_gain(points, weights, duals)
    # Every subset of this simplex's corners gains exactly 1.
    simplex = plain_items(np.eye(5), np.ones(5), np.ones(5), random_pairs(rng, 5, 0))
    assert spectrum.bound_gain(simplex, 1) == pytest.approx(1, rel=1e-11)


def formula(points, weights, k, leaf, path):
    """The bound in docs/certificates.md, exactly. None if the leaf is empty."""
    pairs = [(split, first) for split, first in path if isinstance(split, PairSplit)]
    must, cannot = ([(s.first, s.second) for s, first in pairs if first == side] for side in (True, False))
    sets = [members for _, members in brute_force.allowed_subsets(len(points), must, cannot)][1:]
    if not np.any(sets, axis=0).all():
        return None
    regions = [(split, first) for split, first in path if isinstance(split, RegionSplit)]
    x, w, duals, multipliers = (
        exact(points),
        exact(weights),
        exact(leaf.duals),
        list(map(Fraction, leaf.multipliers)),
    )
    # A row's item is what every allowed set with that row also holds.
    centroids = x.copy()
    for row in range(len(x)):
        item = np.all([members for members in sets if members[row]], axis=0)
        centroids[row] = w[item] @ x[item] / w[item].sum()
    total = w @ (duals + ((x - centroids) ** 2).sum(axis=1))
    total += sum(pi * (s.count + (not first)) for pi, (s, first) in zip(multipliers, regions, strict=True))
    spans = []
    for axis, column in enumerate(centroids.T):
        edges = {edge[axis] for split, _ in regions for edge in (split.lower, split.upper)}
        cuts = sorted({min(column)} | {Fraction(e) for e in edges if min(column) < e <= max(column)})
        spans.append(list(zip(cuts, [*cuts[1:], max(column)], strict=True)))
    best = []
    for cell in itertools.product(*spans):
        low, high = np.array(cell).T
        inside = [all(split.lower <= low) and all(low < split.upper) for split, _ in regions]
        gains = [0]
        for s in sets:
            y = np.minimum(np.maximum(w[s] @ centroids[s] / w[s].sum(), low), high)
            gains.append(w[s] @ (duals[s] - ((centroids[s] - y) ** 2).sum(axis=1)))
        best.append(max(gains) + sum(itertools.compress(multipliers, inside)))
    return total - k * max(best)


@pytest.mark.parametrize("far", [0, 1e9])
@pytest.mark.parametrize(("d", "regions"), [(1, 3), (2, 0), (2, 2), (4, 0)])
@pytest.mark.parametrize("arithmetic", BOTH, ids=["quick", "exact"])
def test_a_leaf_proves_its_formula_and_never_more(d, regions, far, arithmetic):
    rng, n, k, positive = np.random.default_rng([d, regions]), 5, 2, 0
    for _ in range(15):
        points = rng.normal(size=(n, d)) * 3
        points[: n // 2] += far
        weights, pairs = rng.uniform(1, 2, n), random_pairs(rng, n, rng.integers(4))
        together = rng.random(len(pairs)) < 0.5
        if far:
            together &= (pairs[:, 0] < n // 2) == (pairs[:, 1] < n // 2)
        path = [(PairSplit(*pair), first) for pair, first in zip(pairs, together, strict=True)]
        multipliers = rng.uniform(0, 0.3, regions) * rng.choice([-1, 1], regions)
        for multiplier in multipliers:
            # Edges through the points themselves show whether regions are half-open.
            lower, upper = np.sort(points[rng.choice(n, 2, replace=False)], axis=0)
            path.append((RegionSplit(tuple(lower), tuple(upper), int(rng.integers(2))), multiplier < 0))
        leaf = Leaf(rng.uniform(1, 2, n)[components(n, pairs[together])], multipliers)
        root = root_of(arithmetic, points, weights, k)

        def bound(target, root=root, leaf=leaf, path=path):
            return bound_at(arithmetic, root, leaf, path, target)

        true = formula(points, weights, k, leaf, path)
        if true is None:
            assert bound(1e30) == 1e30
        elif true > 0:
            positive += 1
            assert bound(float(true) * (1 - 1e-9)) == float(true) * (1 - 1e-9)
            assert bound(float(true) * (1 + 1e-15)) <= true
        else:
            assert bound(1e-9) == 0
    assert positive >= 5


def test_a_region_too_small_to_square_still_holds_a_merged_centre():
    """Were the centre overlooked, the leaf would seem to have no clustering."""
    rows, weights = np.array([[0.0], [3e-170]]), np.array([2.0, 1])
    root = root_of(QUICK, rows, weights, 1, groups=np.zeros(2, np.int64), must_link=np.array([[0, 1]]))
    path = [(RegionSplit((5e-171,), (1.5e-170,), 0), False)]
    assert bound_at(QUICK, root, Leaf(np.zeros(1), np.ones(1)), path, 0.5) == 0

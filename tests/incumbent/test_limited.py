"""The incumbent search under limits, against enumeration and SciPy's assignment."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.incumbent.limits.exchanges import Rules
from mssc_dist.incumbent.limits.transport import Assignment, Freight, lloyd
from mssc_dist.model.channel import Channel
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem
from mssc_dist.model.stated_limits import with_limits
from mssc_dist.node.plan import plan_for
from mssc_dist.settings import Settings
from mssc_dist.support.team import Team


def searcher(problem, halted=False, threads=1):
    frame, channel = Frame.of(problem), Channel()
    heuristic = Heuristic(
        frame.instance, Settings(), Team(threads), None, plan_for(frame.instance, Settings()).incumbents
    )
    heuristic.begin(channel, np.random.default_rng(0))
    if halted:
        channel.stop()
    heuristic.start()
    return frame, heuristic


def planted(seed, n, k):
    """A problem whose limits and links are as tight as one hidden clustering allows."""
    rng = np.random.default_rng(seed)
    hidden = rng.permutation(np.r_[np.arange(k), rng.integers(k, size=n - k)])
    points = rng.integers(4, size=(n, 2)) if seed % 3 == 0 else rng.normal(size=(n, 1 + seed % 4))
    weights = np.r_[1, rng.integers(4, size=n - 1)] if seed % 2 else None
    pairs = rng.integers(n, size=(rng.choice([0, n // 2]), 2))
    same = hidden[pairs[:, 0]] == hidden[pairs[:, 1]]
    load = rng.integers(10, size=n) / 10
    sizes, loads = np.bincount(hidden), np.bincount(hidden, load)
    limits = {
        "min_size": sizes.min(),
        "max_size": sizes.max(),
        "sizes": sizes,
        "min_load": loads.min(),
        "max_load": loads.max(),
    }
    chosen = {name: limits[name] for name in rng.choice(list(limits), rng.integers(1, 4))}
    return with_limits(Problem.checked(points, k, weights, pairs[same], pairs[~same]), load=load, **chosen)


def enumerated(problem):
    n, k, limits = len(problem.points), problem.k, problem.limits
    labels = np.array(list(itertools.product(range(k), repeat=n)))
    inside = labels[:, None, :] == np.arange(k)[:, None]
    sizes, loads, mass = inside.sum(axis=2), inside @ limits.loads, inside @ problem.weights
    good = ((limits.min_size <= sizes) & (sizes <= limits.max_size)).all(axis=1)
    good &= ((limits.min_load - 1e-9 <= loads) & (loads <= limits.max_load + 1e-9)).all(axis=1)
    good &= (sizes == limits.sizes).all(axis=1) if limits.sizes else True
    good &= (labels[:, problem.must_link[:, 0]] == labels[:, problem.must_link[:, 1]]).all(axis=1)
    good &= (labels[:, problem.cannot_link[:, 0]] != labels[:, problem.cannot_link[:, 1]]).all(axis=1)
    sums = inside @ (problem.weights[:, None] * problem.points)
    explained = ((sums**2).sum(axis=2) / np.maximum(mass, 1e-9)).sum(axis=1)
    return problem.weights @ (problem.points**2).sum(axis=1) - explained[good].max()


def test_tight_small_cases_are_nearly_always_solved():
    problems = [problem for seed in range(80) if (problem := planted(seed, 8, 2 + seed % 5 // 2 % 2)).limits]
    optimal = 0
    for problem in problems:
        frame, heuristic = searcher(problem)
        cost, least = frame.to_user(heuristic.incumbent.best.cost), enumerated(problem)
        assert cost >= least - 1e-9
        optimal += cost <= least + 1e-9
    assert optimal >= 0.9 * len(problems) > 60


@pytest.mark.parametrize("n, k", [(6, 6), (12, 5), (40, 4), (90, 24)])
def test_planted_limits_are_met_and_breeding_keeps_them(n, k):
    for seed in range(12):
        if (problem := planted(seed, n, k)).limits:
            frame, heuristic = searcher(problem)
            first, guide = heuristic.incumbent.best, heuristic.guide()
            heuristic.round(guide.centres, np.ones(k), 2)
            heuristic.improve(1e6)
            labels, _ = frame.restore(heuristic.incumbent.best)
            assert heuristic.incumbent.cost <= first.cost
            assert problem.limits.breach(labels, k) is None and len(set(labels)) == k
            assert (guide.masses > 0).all() and 0 < guide.sigma < np.inf


@pytest.mark.parametrize("seed", range(30))
def test_one_step_of_the_transport_is_an_optimal_assignment(seed):
    rng = np.random.default_rng(seed)
    n, k = 40, int(rng.choice([1, 3, 7, 40]))
    points, centres = rng.normal(size=(n, 2 + seed % 2)), rng.normal(size=(k, 2 + seed % 2))
    weights, sizes = rng.integers(3, size=n) * 1.0, np.bincount(rng.integers(k, size=n), minlength=k)
    low, high = (sizes - rng.integers(3, size=k)).clip(0), sizes + rng.integers(3, size=k)
    costs = weights[:, None] * ((points[:, None] - centres) ** 2).sum(axis=2)
    seats = np.repeat(np.arange(k), high)
    needed = np.concatenate([np.arange(most) < least for least, most in zip(low, high, strict=True)])
    rows, taken = linear_sum_assignment(costs[:, seats] - 1e4 * needed)

    labels, prices = np.zeros(n, np.int64), rng.normal(size=k) * (seed % 3)
    unused, no_rivals = np.empty((0, 2)), (np.zeros(n + 1, np.int64), np.empty(0, np.int64))
    rules = Rules(points, weights, unused, unused, unused, *no_rivals, k)
    freight = Freight(0, 1.0, np.ones(n), low * 1.0, high * 1.0)
    lloyd(rules, freight, Assignment(centres, prices, labels), 0.0, 0, Channel().halt)
    found = np.bincount(labels, minlength=k)
    assert (low <= found).all() and (found <= high).all()
    assert costs[np.arange(n), labels].sum() == pytest.approx(costs[rows, seats[taken]].sum())


@pytest.mark.parametrize("limits", [{"balanced": True}, {"sizes": [4000, 10, 990]}, {"max_size": 1700}])
@pytest.mark.parametrize("halted", [False, True])
def test_sizes_are_met_on_many_points_even_after_a_halt(limits, halted):
    points = np.random.default_rng(0).normal(size=(5000, 2))
    problem = with_limits(Problem.checked(points, 3, must_link=[(0, 1), (1, 2), (7, 9)]), **limits)
    frame, heuristic = searcher(problem, halted)
    assert problem.limits.breach(frame.restore(heuristic.incumbent.best)[0], 3) is None


@pytest.mark.parametrize("both", [False, True])
def test_a_cap_on_uneven_loads_costs_little_on_many_points(both):
    rng = np.random.default_rng(0)
    points, load = rng.random((6000, 2)), rng.exponential(size=6000) * rng.integers(2, size=6000)
    plain = Problem.checked(points, 4, cannot_link=[(0, 1), (1, 2)])
    problem = with_limits(plain, load=load, max_load=1.002 * load.sum() / 4, max_size=1530 if both else None)
    frame, heuristic = searcher(problem)
    assert problem.limits.breach(frame.restore(heuristic.incumbent.best)[0], 4) is None
    # The four quarters of the square cost 1/24 a point.
    assert frame.to_user(heuristic.incumbent.cost) < 1.03 * 6000 / 24


@pytest.mark.parametrize(
    "limits", [{"balanced": True}, {"sizes": [6, 10] * 100}, {"load": np.arange(1600) % 5, "max_load": 18}]
)
def test_many_clusters_are_solved_in_tiles(limits):
    problem = with_limits(Problem.checked(np.random.default_rng(0).random((1600, 2)), 200), **limits)
    frame, heuristic = searcher(problem)
    assert problem.limits.breach(frame.restore(heuristic.incumbent.best)[0], 200) is None
    # Equal squares cost 1 / 6k a point.
    assert frame.to_user(heuristic.incumbent.cost) < 1600 / (6 * 200)


@pytest.mark.parametrize(("k", "size", "cap"), [(3, 33, 10**7), (5, 20, 10**6), (10, 10, 10**4)])
@pytest.mark.parametrize("balanced", [False, True])
def test_large_loads_that_must_fit_exactly_are_packed(k, size, cap, balanced):
    rng = np.random.default_rng(k)
    loads = rng.permuted(rng.multinomial(cap, rng.dirichlet(np.ones(size), k)).ravel())
    problem = Problem.checked(rng.random((k * size, 2)), k, cannot_link=[(0, 1), (1, 2)])
    frame, heuristic = searcher(with_limits(problem, load=loads, max_load=cap, balanced=balanced))
    labels = heuristic.incumbent.best.labels[frame.groups]
    assert np.bincount(labels, loads).tolist() == [cap] * k
    assert labels[0] != labels[1] != labels[2]
    assert not balanced or np.bincount(labels).tolist() == [size] * k


def test_without_a_clustering_there_is_still_a_guide():
    problem = Problem.checked([[0, 0], [1, 0], [5, 5]], 2, weights=[1, 0, 0])
    _, heuristic = searcher(with_limits(problem, load=[2, 2, 2], max_load=3))
    guide = heuristic.guide()
    assert heuristic.incumbent.best is None
    assert (guide.masses > 0).all() and 0 < guide.sigma < np.inf


def test_threads_do_not_change_the_result():
    costs = {searcher(planted(1, 200, 20), threads=threads)[1].incumbent.cost for threads in (1, 2)}
    assert len(costs) == 1

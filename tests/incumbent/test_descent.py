import brute_force
import numpy as np
import pytest

from mssc_dist.incumbent.conflicts import descend_apart
from mssc_dist.incumbent.descent import Hartigan
from mssc_dist.incumbent.outlets.descent import TrimmedLloyd
from mssc_dist.model.cells import Cells
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem

RUNNING = np.zeros(1, np.int64)


@pytest.mark.parametrize(
    ("n", "d", "k"), [(700, 2, 15), (700, 5, 15), (1100, 2, 70), (300, 40, 33), (31, 3, 9)]
)
def test_evolving_lowers_the_true_cost_until_no_single_move_pays(n, d, k):
    rng = np.random.default_rng(d)
    instance = Frame.of(Problem.checked(rng.random((n, d)), k, rng.uniform(0.5, 2, n))).instance
    search = Hartigan(instance.positions, instance.weights, k)
    donor, start = sorted((search.from_seed(seed, RUNNING) for seed in (1, 2)), key=lambda one: one.cost)

    end = search.evolved(start, donor.centres[None], 3e6, 3, RUNNING)

    assert end.cost < start.cost and 3e6 <= end.work < 4e6
    assert end.cost == pytest.approx(instance.cost(end.labels), rel=1e-10)
    assert end.centres == pytest.approx(instance.centres(end.labels))
    squares = ((instance.positions[:, None] - end.centres) ** 2).sum(axis=2)
    assert (squares.argmin(axis=1) == end.labels).all()
    masses, weights = np.bincount(end.labels, instance.weights), instance.weights
    own, rest = squares.min(axis=1), masses[end.labels] - weights
    squares[np.arange(n), end.labels] = np.inf
    joined = masses[squares.argmin(axis=1)]
    pays = squares.min(axis=1) * joined / (joined + weights) * rest < own * (rest + weights) * (1 - 1e-9)
    # A block meets only the centres within its reach, so a rare move may be missed.
    assert (pays & (rest > 1e-9)).mean() < 0.005


def test_a_remote_point_does_not_blur_the_cost():
    points = np.r_[np.random.default_rng(0).random((400, 2)), [[1e9, -1e9]]]
    instance = Frame.of(Problem.checked(points, 8)).instance
    search = Hartigan(instance.positions, instance.weights, 8)
    start = search.from_centres(instance.positions[:8], RUNNING)
    end = search.evolved(start, start.centres[None], 3e6, 0, RUNNING)
    assert end.cost == pytest.approx(instance.cost(end.labels), rel=1e-9)
    assert np.bincount(end.labels).min() == 1 and end.cost < start.cost


def test_a_rough_descent_saves_most_of_the_work_for_a_little_of_the_cost():
    points = np.random.default_rng(0).normal(size=(4000, 12))
    search = Hartigan(points, np.ones(4000), 10)
    rough, whole = (search.from_centres(points[:10], RUNNING, precision) for precision in (1e-3, 0.0))
    assert whole.cost < rough.cost < 1.01 * whole.cost and rough.work < 0.5 * whole.work


def test_seeding_puts_a_centre_in_each_of_many_separate_groups():
    middles = 1000.0 * np.indices((9, 9)).reshape(2, -1).T
    points = (middles[:, None] + np.random.default_rng(0).random((81, 20, 2))).reshape(-1, 2)
    centres = Hartigan(points, np.ones(len(points)), 81).seeded(7, RUNNING)
    assert len(np.unique(centres // 1000, axis=0)) == 81


@pytest.mark.parametrize("k", [0, 3, 40])
def test_trimmed_descent_sends_each_point_its_cheapest_way(k):
    points, fixed = np.random.default_rng(k).normal(size=(1100, 3)), [[1.0, 0, 0], [-1.0, 0, 0]]
    instance = Frame.of(Problem.checked(points, k + 2, fixed_centers=fixed, outliers=11)).instance
    search = TrimmedLloyd(instance)
    start = search.from_seed(0, RUNNING)

    end = search.evolved(start, start.centres[None], 1e7, 1, RUNNING)

    centres = np.r_[end.centres, instance.outlets.fixed]
    costs = instance.weights * ((instance.positions[:, None] - centres) ** 2).sum(axis=2).min(axis=1)
    assert end.cost == pytest.approx(np.sort(costs)[:-11].sum()) == pytest.approx(instance.cost(end.labels))
    assert end.cost < start.cost or k == 0


def test_coinciding_centres_leave_no_cluster_empty():
    points = np.random.default_rng(0).random((50, 2))
    optimum = Hartigan(points, np.ones(50), 6).from_centres(np.zeros((6, 2)), RUNNING)
    assert set(optimum.labels) == set(range(6))


def test_cells_stay_within_their_coarseness():
    instance = Frame.of(Problem.checked(np.random.default_rng(0).normal(size=(5001, 2)), 3)).instance
    cells = Cells(instance.positions, instance.weights, np.ones(instance.n)).up_to(1e-3)
    merged = instance.merged(cells)
    spread = ((instance.positions - merged.positions[cells]) ** 2).sum(axis=1)
    assert merged.n < instance.n / 4
    assert (np.bincount(cells, spread) / np.bincount(cells)).max() <= 1e-3


def test_descent_under_conflicts_keeps_them_apart_and_finds_the_optimum():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        points, weights, planted = rng.normal(size=(10, 3)), rng.uniform(0.5, 2, 10), rng.integers(3, size=10)
        cannot = [
            (a, b) for a in range(10) for b in range(a) if planted[a] != planted[b] and rng.random() < 0.4
        ]
        instance = Frame.of(Problem.checked(points, 3, weights, cannot_link=cannot)).instance
        labels = descend_apart(instance, instance.positions[:3], 1e9, seed, RUNNING).labels
        assert instance.allows(labels)
        best = brute_force.optimum(instance.positions, 3, instance.weights, (), instance.conflicts)
        assert instance.cost(labels) == pytest.approx(best)

import brute_force
import numpy as np
import pytest

from mssc_dist.incumbent.conflicts import descend_apart
from mssc_dist.incumbent.descent import LocalSearch
from mssc_dist.model.cells import Cells
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem

RUNNING = np.zeros(1, np.int64)


@pytest.mark.parametrize("d", [2, 5])
def test_evolving_lowers_the_true_cost_and_leaves_each_point_at_its_nearest_centre(d):
    rng = np.random.default_rng(d)
    instance = Frame.of(Problem.checked(rng.random((700, d)), 15, rng.uniform(0.5, 2, 700))).instance
    search = LocalSearch(instance.positions, instance.weights)
    start, donor = (search.from_seed(15, seed, RUNNING) for seed in (1, 2))

    end = search.evolved(start, donor.centres[None], 200, 3, RUNNING)

    assert end.cost < start.cost
    assert end.cost == pytest.approx(instance.cost(end.labels.astype(np.int64)), rel=1e-10)
    assert (
        ((instance.positions[:, None] - end.centres.T) ** 2).sum(axis=2).argmin(axis=1) == end.labels
    ).all()


def test_coinciding_centres_leave_no_cluster_empty():
    points = np.random.default_rng(0).random((50, 2))
    optimum = LocalSearch(points, np.ones(50)).from_centres(np.zeros((2, 6)), RUNNING)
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
        labels = descend_apart(instance, instance.positions[:3], 200, seed, np.zeros(1, np.int64))
        assert instance.allows(labels)
        best = brute_force.optimum(instance.positions, 3, instance.weights, (), instance.conflicts)
        assert instance.cost(labels) == pytest.approx(best)

"""The preconditioner against dense algebra, and in a solve."""

import numpy as np
import pytest

import mssc_dist
from mssc_dist.ascent import stiffness
from mssc_dist.ascent.stiffness import NO_STIFFNESS, ease, stiffness_of


@pytest.mark.parametrize("d", [2, 3])
def test_it_inverts_its_matrix(d):
    rng, n, cuts = np.random.default_rng(d), 400, 30
    positions = rng.random((n, d)) * [12, 2, 1][:d]
    positions = positions[np.argsort(positions[:, 0])]
    duals, entries = rng.uniform(0.8, 1.2, n), rng.uniform(0.1, 0.2, n)
    points = np.column_stack([duals, rng.uniform(0.5, 1.5, n), entries, positions])
    triples, prices = np.arange(3 * cuts).reshape(-1, 3), rng.uniform(0, 0.3, cuts)
    centres = positions[rng.integers(n, size=200)] + rng.normal(0, 0.05, (200, d))
    made = stiffness_of(points, duals, triples, prices, centres, rng.uniform(0, 0.06, 200))
    rows = np.zeros((len(made.firsts), n + cuts))
    np.add.at(rows, (np.repeat(np.arange(len(rows)), np.diff(made.starts)), made.variables), made.entries)
    gradient, scales = rng.normal(size=n + cuts + 2), rng.uniform(0.5, 2, n + cuts + 2)

    eased = ease(made, gradient, scales)

    inverse = np.linalg.inv(stiffness.KAPPA * np.eye(n + cuts) + rows.T @ rows) + np.outer(
        made.softer[0], made.softer[0]
    )
    scaled = gradient * scales
    assert eased == pytest.approx([*(inverse @ scaled[:-2]), *scaled[-2:]], rel=1e-3, abs=0.01)
    assert made.factor.shape[1] < len(rows) / 2
    assert rows[:, n:].any()


def test_without_rows_it_only_scales():
    assert ease(NO_STIFFNESS, np.array([1.0, -2.0]), np.array([3.0, 0.5])).tolist() == [3, -1]


def test_it_leaves_a_stalling_root_nothing_to_branch_on(data):
    result = mssc_dist.solve(mssc_dist.read(data / "tsplib" / "d15112.tsp"), 25, threads=1, backend="local")
    assert (result.status, result.nodes, result.stats.cg_iterations) == ("optimal", 1, 0)


def test_blobs_that_just_touch_at_a_point_still_meet():
    along = 0.1 * np.arange(201)
    points = np.column_stack([np.full(201, 0.1), np.ones(201), np.ones(201), along, 0 * along])
    made = stiffness_of(
        points, points[:, 0], np.empty((0, 3), int), np.empty(0), points[::6, 3:], np.ones(34)
    )
    assert made.firsts.tolist() == [0, *range(33)]

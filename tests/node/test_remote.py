"""Remote points: they change no proof, and cannot be used to forge one."""

import dataclasses

import brute_force
import numpy as np
import pytest

import mssc_dist
from mssc_dist.model.instance import Instance
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Region
from mssc_dist.model.witness import Remote
from mssc_dist.node.remote import with_remote_points
from mssc_dist.pricing.pricer import Prices
from mssc_dist.proof.certificate import Leaf
from mssc_dist.proof.format import archive

LOCAL = {"backend": "local", "threads": 1}


def with_strays(points, distance):
    d = points.shape[1]
    return np.r_[points, [np.full(d, distance), np.resize([-distance, 0.7 * distance], d)]]


@pytest.mark.parametrize("distance", [1e3, 1e9])
@pytest.mark.parametrize(("d", "pricing"), [(2, "auto"), (5, "auto"), (9, "cylinders"), (9, "semidefinite")])
def test_two_strays_and_two_more_clusters_change_nothing(d, pricing, distance, tmp_path):
    rng = np.random.default_rng(d)
    points = rng.normal(size=(150, d)) * 0.7 ** np.arange(d) + 2 * rng.normal(size=(4, d))[np.arange(150) % 4]
    rows, path = with_strays(points, distance), tmp_path / "proof"
    result = mssc_dist.solve(rows, 6, pricing=pricing, gap=1e-3, certificate=path, time_limit=60, **LOCAL)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(mssc_dist.solve(points, 4, **LOCAL).objective, rel=1e-3)
    leaves = [node for node in archive.read(path).tree if isinstance(node, Leaf)]
    assert all(isinstance(leaf.witness, Remote) and len(leaf.witness.points) == 2 for leaf in leaves)
    assert mssc_dist.verify(rows, path)


@pytest.mark.parametrize("options", [{}, {"branching": "ryan-foster", "ascent": False}])
def test_a_tree_beside_strays_agrees_with_enumeration(options, tmp_path):
    turns = np.arange(8) * np.pi / 4
    rings = np.column_stack([np.cos(turns), np.sin(turns)]) * np.tile([1, 4], 4)[:, None]
    rows, apart, nodes = with_strays(rings, 1e4), [(1, 5), (2, 8)], 0
    for k in (5, 6, 7):
        result = mssc_dist.solve(
            rows,
            k,
            cannot_link=apart,
            gap=0,
            node_limit=100,
            certificate=tmp_path / "proof",
            **options,
            **LOCAL,
        )
        assert result.objective == pytest.approx(brute_force.optimum(rows, k, cannot_link=apart))
        assert result.status == "optimal" and mssc_dist.verify(rows, tmp_path / "proof")
        nodes += result.nodes
    assert nodes > 3


@pytest.mark.parametrize("bonus", [0, 3])
@pytest.mark.parametrize("place", [2.5, 5, 7, 100])
def test_no_centre_gains_more_with_a_remote_point_however_near_it_is(place, bonus):
    """On a line, with a bonus for centres in a region around the last point."""
    values, weights, centres = np.array([0, 1, 2, place]), np.array([1, 1, 9, 0.5]), np.arange(-9, 110, 0.01)
    points, region = np.column_stack([values, 0 * values]), Region((place - 0.2, -1), (place + 1, 1), 1, True)
    subproblem = Subproblem(Instance(points, 0 * points, weights, np.empty((0, 2), int), 0.0, 2), (region,))

    def best_gain(duals):
        paid = np.maximum(duals - (centres[:, None] - values) ** 2, 0) @ weights
        return (paid + bonus * ((place - 0.2 <= centres) & (centres < place + 1))).max()

    prices = Prices(np.array([1.0, 1, 1, 0]), np.array([float(bonus)]))
    ceiling = best_gain(prices.duals)
    duals = with_remote_points(subproblem, np.array([3]), prices, ceiling)
    assert best_gain(duals) <= ceiling
    assert (np.sqrt(duals[:3]) + np.sqrt(duals[3]) < place - values[:3]).all()
    if place == 100:
        assert weights * duals == pytest.approx([1, 1, 9, ceiling - bonus])


def test_a_point_that_is_not_apart_cannot_be_called_remote(tmp_path):
    rows, path = with_strays(np.random.default_rng(0).normal(size=(40, 3)), 1e3), tmp_path / "proof"
    mssc_dist.solve(rows, 4, certificate=path, gap=0.05, **LOCAL)
    claim = archive.read(path)
    (leaf,) = claim.tree
    remote, near = leaf.witness.points, np.setdiff1d(np.arange(42), leaf.witness.points)
    raised = leaf.duals.copy()
    raised[remote] *= 3
    forgeries = [(raised, remote), (leaf.duals * 3, np.r_[remote, near[1:]]), (leaf.duals * 3, np.arange(42))]
    for duals, points in forgeries:
        forged = dataclasses.replace(leaf, duals=duals, witness=Remote(points, leaf.witness.rest))
        archive.write(path, dataclasses.replace(claim, lower_bound=claim.objective * 1.001, tree=(forged,)))
        verdict = mssc_dist.verify(rows, path)
        assert not verdict and verdict.lower_bound < claim.objective

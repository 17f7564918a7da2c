"""Triple cuts: in both pricings against every subset, and in whole solves."""

import dataclasses

import brute_force
import numpy as np
import pytest
from by_hand import QUICK, gain_of

import mssc_dist
from mssc_dist.ascent.triples import separate
from mssc_dist.master import seeds
from mssc_dist.model.instance import Instance
from mssc_dist.model.task import Cuts
from mssc_dist.node import linear_program
from mssc_dist.pricing.plane import PlanePricer
from mssc_dist.pricing.pricer import Aim, Prices
from mssc_dist.proof.certificate import Leaf
from mssc_dist.proof.format import archive
from mssc_dist.support.team import Team

NO_PAIRS = np.empty((0, 2), np.int64)


def test_solver_and_checker_both_find_the_best_gain_under_cuts():
    lowered = 0
    for seed in range(80):
        rng = np.random.default_rng(seed)
        points = rng.integers(3, size=(8, 2)).astype(float) if seed % 2 else 2 * rng.random((8, 2))
        points += 1e9 * (seed % 5 == 0)
        weights, duals = rng.integers(1, 4, 8).astype(float), 3 * rng.random(8)
        cuts = Cuts(rng.permutation(8)[:6].reshape(2, 3), 10 ** rng.uniform(-2, 1, 2))
        best = max(
            weights[members] @ duals[members]
            - brute_force.subset_cost(points, weights, members)
            - cuts.prices @ (members[cuts.triples].sum(axis=1) >= 2)
            for _, members in brute_force.allowed_subsets(8)
        )
        lowered += best < brute_force.best_gain(points, weights, duals)

        instance = Instance(points, np.zeros_like(points), weights, NO_PAIRS, 0.0, 2)
        pricer = PlanePricer(instance, Team(1), np.zeros(1, np.int64))
        ceiling = pricer(Prices(duals, cuts=cuts), Aim(0.0, 0.0, 1e-10)).ceiling
        assert best <= ceiling <= best + 1e-8

        gain = gain_of(QUICK, points, weights, duals, cuts=(cuts.triples, cuts.prices))
        assert QUICK.by_search(gain, None, best * (1 + 1e-9)) == best * (1 + 1e-9)
        assert QUICK.by_search(gain, None, best * (1 - 1e-12)) >= best
    assert lowered > 60


def test_separation_finds_the_odd_cycle_and_leaves_an_integral_solution_alone():
    corners = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, 0.8]])

    def found(centres):
        drawn = np.array([(*centre, 0.0) for centre in sorted(centres)])
        return separate(
            corners, np.tile([0.3, 0, 0.3], (3, 1)), drawn, 2, np.arange(2), 0.4, np.zeros(3, bool)
        )

    # Each column weighs a half.
    assert sorted(found([(0.5, 0.0), (0.25, 0.4), (0.75, 0.4)]).ravel()) == [0, 1, 2]
    assert not len(found([(0.5, 0.0), (0.5, 0.0), (0.5, 0.8), (0.5, 0.8)]))


def test_cuts_keep_the_optimum_of_all_partitions(monkeypatch, tmp_path):
    monkeypatch.setattr(seeds, "_MAX_ROWS", -100)
    monkeypatch.setattr(linear_program, "_CUTS_FROM", 0.0)
    used = 0
    for seed in range(6):
        rng, angles = np.random.default_rng(seed), np.pi / 4 * np.arange(8)
        points = np.column_stack([np.cos(angles), np.sin(angles)]) * np.resize([1, 4], 8)[:, None]
        points, weights = points + rng.normal(0, 0.02, (8, 2)), rng.uniform(0.95, 1.05, 8)
        best = brute_force.optimum(points, 3, weights)
        for node_limit in (1, 1000):
            options = {"gap": 1e-3, "node_limit": node_limit, "backend": "local"}
            result = mssc_dist.solve(points, 3, weights=weights, certificate=tmp_path / "proof", **options)
            assert result.lower_bound <= best <= result.objective * (1 + 1e-12)
            assert mssc_dist.verify(points, tmp_path / "proof", weights=weights)
            tree = archive.read(tmp_path / "proof").tree
            used += any(len(node.prices) for node in tree if isinstance(node, Leaf))
        assert result.status == "optimal"
    assert used >= 3


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """A run on evenly spread points, stopped after its root and resumed for two more nodes."""
    folder, rng = tmp_path_factory.mktemp("cuts"), np.random.default_rng(0)
    points = np.indices((24, 24)).reshape(2, -1).T + rng.uniform(-0.3, 0.3, (576, 2))
    for nodes in (1, 2):
        mssc_dist.solve(
            points, 22, node_limit=nodes, backend="local", checkpoint=folder, certificate=folder / "proof"
        )
    return points, folder / "proof"


def test_cuts_survive_a_checkpoint_and_are_in_the_certificate(stopped):
    points, path = stopped
    leaves = [node for node in archive.read(path).tree if isinstance(node, Leaf)]
    assert all(len(leaf.prices) > 10 for leaf in leaves)
    assert mssc_dist.verify(points, path)


@pytest.mark.parametrize(
    "damage",
    [
        lambda leaf: {"prices": leaf.prices / 2},
        lambda leaf: {"prices": -leaf.prices},
        lambda leaf: {"triples": np.roll(leaf.triples.ravel(), 1).reshape(-1, 3)},
        lambda leaf: {"triples": leaf.triples[:, [0, 0, 1]]},
    ],
    ids=["halved", "negative", "other points", "a point twice"],
)
def test_damaged_cuts_are_rejected(stopped, damage, tmp_path):
    points, path = stopped
    claim = archive.read(path)
    tree = [
        dataclasses.replace(node, **damage(node)) if isinstance(node, Leaf) else node for node in claim.tree
    ]
    archive.write(tmp_path / "proof", dataclasses.replace(claim, tree=tuple(tree)))
    verdict = mssc_dist.verify(points, tmp_path / "proof", time_limit=60)
    assert not verdict
    assert verdict.lower_bound < claim.lower_bound

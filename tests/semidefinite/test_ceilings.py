"""The relaxation, blocks and the spectrum: against enumeration, and through the checker."""

import dataclasses
import itertools

import brute_force
import numpy as np
import pytest

import mssc_dist
from mssc_dist.model.frame import Frame
from mssc_dist.model.limits import Limits
from mssc_dist.model.problem import Problem
from mssc_dist.model.stated_limits import with_limits
from mssc_dist.model.witness import Blocks, Corners, Cylinders, Projection
from mssc_dist.node import ways
from mssc_dist.node.linear_program import LinearProgram
from mssc_dist.pricing import eigenvalues
from mssc_dist.proof.format import archive
from mssc_dist.semidefinite import blocks, dealing
from mssc_dist.semidefinite.relaxation import Relaxation
from mssc_dist.support.team import Team

LOCAL = {"backend": "local", "threads": 1}


def blobs(n, d, k, apart, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, d)) * 0.85 ** np.arange(d) + apart * rng.normal(size=(k, d))[np.arange(n) % k]


@pytest.mark.parametrize("seed", range(12))
def test_every_proved_ceiling_is_above_the_best_gain(seed):
    rng, k = np.random.default_rng(seed), 2 + seed % 3
    links = {"must_link": [(0, 1)], "cannot_link": [(1, 2), (3, 4)]} if seed % 2 else {}
    instance = Frame.of(
        Problem.checked(rng.normal(size=(11, 6)), k, rng.uniform(0.1, 4, 11), **links)
    ).instance
    names = np.arange(instance.n)
    relaxation = Relaxation(instance, names, names % k, Team(1), np.zeros(1, np.int64), rng)
    for _ in range(8):
        relaxation.advance(0.0)
        proved = relaxation.prove(0.0)
        best = brute_force.best_gain(
            instance.positions, instance.weights, proved.duals, (), instance.conflicts
        )
        assert best <= proved.ceiling
    bound = instance.scatter + instance.weights @ proved.duals - k * proved.ceiling
    optimum = instance.scatter + brute_force.optimum(
        instance.positions, k, instance.weights, (), instance.conflicts
    )
    assert 0.9 * optimum < bound <= optimum


@pytest.mark.parametrize("seed", range(6))
def test_under_limits_the_bound_passes_the_free_optimum_but_not_the_limited_one(seed):
    rng = np.random.default_rng(seed)
    points, ones = rng.normal(size=(10, 5)) + 8 * (np.arange(10) < 2)[:, None], np.ones(10)
    frame = Frame.of(with_limits(Problem.checked(points, 2), min_size=4))
    relaxation = Relaxation(
        frame.instance, np.arange(10), np.arange(10) % 2, Team(1), np.zeros(1, np.int64), rng
    )
    for _ in range(8):
        relaxation.advance(0.0)
    proved = relaxation.prove(0.0)
    bound = frame.to_user(frame.instance.weights @ proved.duals - 2 * proved.ceiling)
    optimum = brute_force.limited_optimum(points, 2, ones, (), (), ones, {"min_size": 4})
    assert 2 * brute_force.optimum(points, 2) < bound <= optimum


@pytest.mark.parametrize("seed", range(8))
def test_the_prices_of_limits_give_a_ceiling_that_the_checker_confirms(seed, monkeypatch, tmp_path):
    monkeypatch.setattr(Limits, "small", lambda *_: False)
    monkeypatch.setattr(LinearProgram, "way", lambda self: iter(()))
    rng, path = np.random.default_rng(seed), tmp_path / "proof"
    points = rng.normal(size=(11, 6)) + 8 * (np.arange(11) < 2)[:, None]
    weights, loads = rng.uniform(0.5, 2, 11), rng.uniform(1, 3, 11)
    limits = [
        {"max_load": 0.6 * loads.sum()},
        {"min_load": 0.4 * loads.sum(), "max_size": 7},
        {"max_load": [0.7 * loads.sum(), 0.5 * loads.sum()]},
        {"sizes": [4, 7]},
    ][seed % 4]
    links = {"must_link": [(2, 3)] * (seed > 3), "cannot_link": [(4, 5)] * (seed > 3)}
    given = {"weights": weights, **limits} | ({} if "sizes" in limits else {"load": loads})
    options = {"pricing": "semidefinite", "node_limit": 1, "certificate": path} | LOCAL
    result = mssc_dist.solve(points, 2, **given, **links, **options)
    optimum = brute_force.limited_optimum(points, 2, weights, *links.values(), loads, limits)
    # Of limits for each cluster it knows only the widest.
    rise = 1.1 if seed % 4 < 2 else 0.9
    assert rise * brute_force.optimum(points, 2, weights, **links) < result.lower_bound <= optimum
    assert mssc_dist.verify(points, path, **given)


@pytest.mark.parametrize("seed", range(6))
def test_blocks_that_share_a_heavy_point_stay_under_the_optimum(seed, monkeypatch, tmp_path):
    monkeypatch.setattr(eigenvalues, "MAX_POINTS", 7)
    monkeypatch.setattr(blocks, "_FIRST_POINTS", 4)
    monkeypatch.setattr(blocks, "_LEAST_PER_CLUSTER", 2)
    monkeypatch.setattr(dealing, "_HEAVY", 1.2)
    monkeypatch.setattr(ways, "projections", lambda node, heads: None)
    monkeypatch.setattr(ways, "factored", lambda node: None)
    monkeypatch.setattr(LinearProgram, "way", lambda self: iter(()))
    rng = np.random.default_rng(seed)
    points, weights = blobs(12, 8, 2, 1.0, seed), rng.uniform(0.2, 3, 12)
    links = {"must_link": [(0, 2)], "cannot_link": [(1, 3), (4, 5)]} if seed % 2 else {}
    path = tmp_path / "proof"
    result = mssc_dist.solve(
        points, 2, weights=weights, certificate=path, pricing="semidefinite", **links, **LOCAL
    )
    assert any(len(block.shares) for block in archive.read(path).tree[0].witness.blocks)
    assert 0 < result.lower_bound <= brute_force.optimum(points, 2, weights, **links)
    assert mssc_dist.verify(points, path, weights=weights)


def test_dealing_keeps_all_weight_and_gives_a_stray_point_to_every_block():
    points = blobs(800, 5, 3, 3.0)
    points[0] += 60
    instance = Frame.of(Problem.checked(points, 3)).instance
    dealt = dealing.deal(instance, np.arange(800) % 3, 3)
    assert np.array_equal(np.bincount(dealt.points, dealt.shares), np.ones(800))
    stray = instance.points.sum(axis=1).argmax()
    assert all(stray in dealt.block(place, 1)[0] for place in range(8))
    assert np.bincount(dealt.places).max() < 130


def stopped_at(kind, points, k, path, monkeypatch, **options):
    """The certificate of a solve whose last bound has this kind of witness."""
    if kind == "blocks":
        monkeypatch.setattr(eigenvalues, "MAX_POINTS", 250)
        monkeypatch.setattr(dealing, "_HEAVY", 1.5)
    pricing = kind if kind in ("cylinders", "corners") else "semidefinite"
    gap = {"blocks": 0.05, "spectrum": 0.9}.get(kind, 1e-3)
    mssc_dist.solve(points, k, certificate=path, gap=gap, pricing=pricing, **options, **LOCAL)
    return archive.read(path)


WITNESSES = {
    "cylinders": Cylinders,
    "matrix": Blocks,
    "limits": Blocks,
    "blocks": Blocks,
    "spectrum": Projection,
    "corners": Corners,
}


@pytest.mark.parametrize("kind", WITNESSES)
def test_the_checker_refuses_a_raised_bound(kind, monkeypatch, tmp_path):
    points, path = blobs(400, 8, 3, 1.5), tmp_path / "proof"
    claim = stopped_at(kind, points, 3, path, monkeypatch, balanced=kind == "limits")
    (leaf,) = claim.tree
    assert isinstance(leaf.witness, WITNESSES[kind])
    assert kind != "blocks" or len(leaf.witness.blocks) > 1
    assert mssc_dist.verify(points, path)

    def is_refused(witness=leaf.witness, duals=leaf.duals):
        tree = (dataclasses.replace(leaf, witness=witness, duals=duals),)
        archive.write(path, dataclasses.replace(claim, lower_bound=claim.objective * 1.0001, tree=tree))
        verdict = mssc_dist.verify(points, path, time_limit=120)
        return not verdict and "prove a bound of" in verdict.reason and verdict.lower_bound < claim.objective

    assert is_refused()
    assert is_refused(duals=leaf.duals * 1.5)
    if isinstance(leaf.witness, Projection):
        assert is_refused(dataclasses.replace(leaf.witness, axes=leaf.witness.axes * 1.3), leaf.duals * 1.69)
    if isinstance(leaf.witness, Corners):
        assert is_refused(Corners(np.eye(8) * 1.3), leaf.duals * 1.69)
    if kind == "blocks":
        whole = [
            dataclasses.replace(block, shares=np.ones(len(block.shares))) for block in leaf.witness.blocks
        ]
        assert any(len(block.shares) for block in whole) and is_refused(Blocks(tuple(whole)))
    if isinstance(leaf.witness, Blocks):
        first, *others = leaf.witness.blocks
        assert is_refused(Blocks(tuple(others)))
        assert is_refused(Blocks((first, first, *others[1:])))
        changes = [{"level": 0.0}, {"level": 0.0, "dominant": first.dominant - 1}]
        changes += [
            {"level": 0.0, "prices": -first.prices},
            {"level": 0.0, "lifts": np.full(len(first.members), -9.0)},
        ]
        for row, price in itertools.product(range(4), (-9.0, 9.0)):
            limit_prices = np.outer(np.arange(4) == row, np.full(len(first.members), price))
            changes.append({"level": 0.0, "limit_prices": limit_prices})
        assert kind != "limits" or first.limit_prices.any()
        for change in changes:
            assert is_refused(Blocks((dataclasses.replace(first, **change), *others)))


@pytest.mark.parametrize("strong", [2, 3])
def test_a_few_strong_axes_are_priced_exactly_and_the_rest_by_their_spectrum(strong, monkeypatch, tmp_path):
    monkeypatch.setattr(ways, "factored", lambda node: None)
    monkeypatch.setattr(ways, "relaxation", lambda node, branches: None)
    rng, path = np.random.default_rng(strong), tmp_path / "proof"
    points = np.column_stack([blobs(6000, strong, 4, 2), 0.03 * rng.normal(size=(6000, 30))])
    points, weights = points @ np.linalg.qr(rng.normal(size=(30 + strong,) * 2))[0], rng.uniform(1, 2, 6000)
    result = mssc_dist.solve(points, 4, weights=weights, gap=0.02, certificate=path, **LOCAL)
    claim = archive.read(path)
    (leaf,) = claim.tree
    assert result.status == "optimal" and leaf.witness.head == strong
    assert mssc_dist.verify(points, path, weights=weights)

    raised = dataclasses.replace(leaf.witness, duals=1.5 * leaf.witness.duals)
    forged = dataclasses.replace(leaf, witness=raised, duals=leaf.duals + 0.5 * leaf.witness.duals)
    archive.write(path, dataclasses.replace(claim, lower_bound=claim.objective, tree=(forged,)))
    assert mssc_dist.verify(points, path, weights=weights).lower_bound < result.lower_bound


def test_a_tree_of_relaxations_survives_a_checkpoint(tmp_path):
    points = np.random.default_rng(3).normal(size=(60, 6))
    options = {"pricing": "semidefinite", "checkpoint": tmp_path, "certificate": tmp_path / "proof"} | LOCAL
    root = mssc_dist.solve(points, 4, node_limit=1, **options)
    below = mssc_dist.solve(points, 4, node_limit=4, **options)
    assert (root.status, below.nodes) == ("node_limit", 5)
    assert root.lower_bound < below.lower_bound
    assert len(archive.read(tmp_path / "proof").tree) > 1
    assert mssc_dist.verify(points, tmp_path / "proof")


def test_no_relaxation_is_larger_than_the_limit(monkeypatch):
    monkeypatch.setattr(eigenvalues, "MAX_POINTS", 300)
    points, sizes, real = blobs(1000, 12, 3, 0.5), [], Relaxation.__init__
    monkeypatch.setattr(
        Relaxation,
        "__init__",
        lambda self, instance, *rest: sizes.append(instance.n) or real(self, instance, *rest),
    )
    assert mssc_dist.solve(points, 3, gap=0.08, pricing="semidefinite", **LOCAL).status == "optimal"
    assert 100 < max(sizes) <= 300


@pytest.mark.parametrize(
    ("name", "k", "objective"),
    [("abalone", 3, 1005.068418), ("wdbc", 2, 77943099.88), ("energy_std", 12, 4874.555874)],
)
def test_real_tables_are_proved(name, k, objective, data, tmp_path):
    points = np.loadtxt(data / "dimensions" / f"{name}.txt.gz", skiprows=1)
    result = mssc_dist.solve(points, k, certificate=tmp_path / "proof", backend="local")
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, rel=1e-4))
    assert mssc_dist.verify(points, tmp_path / "proof")


@pytest.mark.filterwarnings("ignore:.*line 1")
def test_the_relaxation_of_many_small_clusters_does_not_go_astray(data):
    points = mssc_dist.read(data / "points" / "glass.csv")
    result = mssc_dist.solve(points, 40, gap=0.02, pricing="semidefinite", node_limit=1, **LOCAL)
    assert result.status == "optimal"


def test_with_outliers_blocks_promise_no_more_than_the_outliers_leave(monkeypatch):
    points = np.r_[blobs(2000, 12, 3, 1.0), 12 * np.random.default_rng(1).normal(size=(100, 12))]
    way, forecasts = blocks.BlockBound.way, []

    def noted(bound, cost, grows):
        for done in way(bound, cost, grows):
            forecasts.append(done.prospect / cost)
            yield done

    monkeypatch.setattr(blocks.BlockBound, "way", noted)
    mssc_dist.solve(points, 3, outliers=100, gap=0.3, time_limit=60, **LOCAL)
    assert 0.5 < forecasts[-1] < 1.1

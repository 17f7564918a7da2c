"""The factored ceiling: the solver's against enumeration, and the checker's against any witness at all."""

from dataclasses import replace

import brute_force
import numpy as np
import pytest

import mssc_dist
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.context import Context
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem
from mssc_dist.model.witness import Factored, Remote
from mssc_dist.proof.format import archive
from mssc_dist.proof.quick import factored
from mssc_dist.proof.quick.items import Items, clique_cover
from mssc_dist.semidefinite.factored import Factoring
from mssc_dist.support.team import Team

LOCAL = {"backend": "local", "threads": 1}


def blobs(n, d, k, spread, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, d)) + spread * rng.normal(size=(k, d))[np.arange(n) % k]


def small_case(seed):
    """Ten weighted points, near or far apart, with a good or a random clustering."""
    rng, k = np.random.default_rng(seed), 1 + seed % 4
    points = blobs(10, 2 + seed % 5, k, rng.choice([0, 2, 8, 1e5]), seed) + rng.choice([0, 1e7])
    links = [(0, k)] if seed % 3 == 0 else None
    frame = Frame.of(Problem.checked(points, k, 10 ** rng.uniform(-1, 1, 10), links))
    labels = np.empty(frame.instance.n, np.int64)
    labels[frame.groups] = np.arange(10) % k if seed % 5 else rng.integers(k, size=10)
    factoring = Factoring(frame.instance, labels, Context(Team(1), np.zeros(1, np.int64), rng))
    _, found = factoring.ceiling(factoring.widest * rng.choice([0.3, 1.1, 3]), -np.inf)
    return frame.instance, found, rng


def checked(instance, duals, witness):
    cliques = clique_cover(instance.n, instance.conflicts)
    items = Items(instance.points, instance.residuals, instance.weights, duals, *cliques)
    return factored.bound_gain(items, np.arange(instance.n), witness, np.zeros(1, bool), map)


def best_gain(instance, duals):
    places = (instance.points - instance.points[0]) + instance.residuals
    return brute_force.best_gain(places, instance.weights, duals)


@pytest.mark.parametrize("seed", range(30))
def test_the_checker_confirms_a_ceiling_that_is_above_the_best_gain(seed):
    instance, (duals, ceiling, witness), _ = small_case(seed)
    assert best_gain(instance, duals) <= checked(instance, duals, witness) <= ceiling < np.inf


@pytest.mark.parametrize("seed", range(30))
def test_no_forged_witness_proves_less_than_the_best_gain(seed):
    instance, (duals, _, witness), rng = small_case(seed)
    parts, pairs = len(witness.centres), len(witness.pairs)

    def shaken(values):
        return values * rng.choice([-1, 0, 0.5, 1, 1, 30], values.shape)

    forgeries = [
        {},
        {"lifts": shaken(witness.lifts)},
        {"prices": shaken(witness.prices)},
        {"centres": witness.centres + rng.normal(size=witness.centres.shape) * np.sqrt(duals.mean())},
        {"labels": rng.integers(-1, parts, size=instance.n)},
        {"labels": rng.integers(parts, size=instance.n)},
        {"directions": rng.normal(size=(len(witness.directions), 3)) * rng.choice([1e-3, 1, 1e200])},
        {"pairs": rng.integers(parts, size=(pairs, 2))},
        {
            "pairs": witness.pairs[:0],
            "prices": witness.prices[:0],
            "directions": witness.directions[: -2 * pairs or None],
        },
    ]
    for claimed in duals, duals * rng.uniform(1, 3, instance.n):
        best = best_gain(instance, claimed)
        for forged in forgeries:
            assert not checked(instance, claimed, replace(witness, level=0.0, **forged)) < best


@pytest.mark.parametrize("extra", ["nothing", "weights", "copies", "links", "remote", "balanced", "offset"])
def test_clusters_that_are_apart_are_proved_optimal_by_it(extra, tmp_path):
    points, k, options, rng = blobs(6000, 25, 6, 4), 6, {}, np.random.default_rng(1)
    if extra == "weights":
        options["weights"] = rng.uniform(0.2, 5, 6000)
    elif extra == "copies":
        points = np.repeat(points, rng.integers(1, 4, 6000), axis=0)
    elif extra == "links":
        options |= {"must_link": [(0, 6), (6, 12)], "cannot_link": [(0, 1)]}
    elif extra == "remote":
        points[0], k = 1e4, 7
    elif extra == "balanced":
        options["balanced"] = True
    elif extra == "offset":
        points += 1e6 * rng.normal(size=(6, 25))[np.arange(6000) % 6]
    result = mssc_dist.solve(points, k, certificate=tmp_path / "proof", time_limit=60, **options, **LOCAL)
    (leaf,) = archive.read(tmp_path / "proof").tree
    witness = leaf.witness.rest if isinstance(leaf.witness, Remote) else leaf.witness
    assert result.status == "optimal" and isinstance(witness, Factored)
    verdict = mssc_dist.verify(points, tmp_path / "proof", weights=options.get("weights"), max_gap=1e-4)
    assert verdict, verdict.reason


def test_a_certificate_with_raised_duals_or_a_misshapen_witness_is_refused(tmp_path):
    points, path = blobs(3000, 25, 4, 4), tmp_path / "proof"
    mssc_dist.solve(points, 4, certificate=path, **LOCAL)
    claim = archive.read(path)
    (leaf,) = claim.tree
    dearer = np.roll(claim.labels, 1, axis=0)
    dearer[100:] = claim.labels[100:]
    cost = float(brute_force.exact_cost(points, dearer))
    raised = replace(leaf, duals=leaf.duals * 1.01 * cost / claim.objective)
    archive.write(path, replace(claim, labels=dearer, objective=cost, lower_bound=cost, tree=(raised,)))
    verdict = mssc_dist.verify(points, path)
    assert not verdict and verdict.lower_bound <= claim.objective

    beyond = replace(leaf, witness=replace(leaf.witness, labels=leaf.witness.labels + 1))
    archive.write(path, replace(claim, tree=(beyond,)))
    with pytest.raises(mssc_dist.InputError, match="parts must be numbered"):
        mssc_dist.verify(points, path)


def test_it_is_tried_again_once_a_poor_first_clustering_is_beaten(monkeypatch, tmp_path):
    def poorly(self):
        self.incumbent.offer(np.arange(6000) // 1000)

    monkeypatch.setattr(Heuristic, "start", poorly)
    mssc_dist.solve(blobs(6000, 25, 6, 4), 6, certificate=tmp_path / "proof", time_limit=60, **LOCAL)
    assert isinstance(archive.read(tmp_path / "proof").tree[0].witness, Factored)

"""Rounded proofs still prove what is reported, in about 3 bytes a point."""

from fractions import Fraction

import numpy as np
import pytest
from ray_support import ENDLESS, ENDLESS_K

from mssc_dist import solve, verify
from mssc_dist.model.instance import Instance
from mssc_dist.model.task import Clustering, Cuts, Outcome, Proof, cutoff
from mssc_dist.proof.format import archive, records
from mssc_dist.search.report_writer import ReportWriter, slack

N, TOLERANCE = 900, 1e-4


def exact_sum(*arrays):
    return sum(np.prod([Fraction(value) for value in values]) for values in zip(*arrays, strict=True))


@pytest.mark.parametrize("kind", ["plain", "uneven", "equal", "huge", "tiny"])
@pytest.mark.parametrize("gap", [0, 0.002])
def test_rounding_raises_no_gain_and_loses_no_more_than_the_bound_gave_up(kind, gap):
    rng, scale = np.random.default_rng(0), 1e-295 if kind == "tiny" else 1.0
    weights = 10 ** rng.uniform(-9, 0, N) if kind == "uneven" else np.ones(N)
    duals = scale * 1e-3 * (np.ones(N) if kind == "equal" else rng.random(N))
    bound = weights @ duals / 2
    duals[0] *= 1e12 if kind == "huge" else 1
    cuts = Cuts(rng.permutation(N)[:30].reshape(10, 3), scale * 1e-3 * rng.random(10))
    instance = Instance(rng.random((N, 2)), np.zeros((N, 2)), weights, np.empty((0, 2), int), 0.0, 5)
    best = Clustering(bound * (1 + gap) / (1 - 0.99 * TOLERANCE), np.zeros(N, int))
    outcome, writer = (
        Outcome(1, Proof(bound, duals, np.empty(0), cuts), None),
        ReportWriter(instance, TOLERANCE),
    )

    report = writer.report(outcome, best, keep_proof=True)
    leaf = records.decode_leaf(report.proof, records.Shape(N, 2, 0), 0)
    prices = dict(zip(map(frozenset, leaf.triples.tolist()), leaf.prices, strict=True))
    assert (leaf.duals <= duals).all()
    assert (np.array([prices[frozenset(triple)] for triple in cuts.triples.tolist()]) >= cuts.prices).all()
    lost = exact_sum(weights, duals) - exact_sum(weights, leaf.duals)
    assert lost + exact_sum(leaf.prices) - exact_sum(cuts.prices) <= Fraction(bound) - Fraction(report.bound)
    assert report.bound == writer.report(outcome, best, keep_proof=False).bound
    assert report.bound >= min(bound, cutoff(best, TOLERANCE, 0)) * (
        1 - slack(instance, TOLERANCE) - gap / 199
    )
    if kind in ("plain", "uneven", "equal"):
        assert len(report.proof) < 3.5 * N


def test_a_search_with_rounded_proofs_verifies_stopped_and_closed(tmp_path):
    options = {"backend": "local", "threads": 1, "checkpoint": tmp_path, "certificate": tmp_path / "proof"}
    stopped = solve(ENDLESS, ENDLESS_K, node_limit=9, **options)
    assert verify(ENDLESS, tmp_path / "proof").lower_bound == pytest.approx(stopped.lower_bound, rel=1e-12)
    closed = solve(ENDLESS, ENDLESS_K, gap=0.9 * stopped.gap, **options)
    assert closed.status == "optimal" and verify(ENDLESS, tmp_path / "proof", max_gap=0.9 * stopped.gap)
    with archive.opened(tmp_path / "proof") as claim:
        sizes = [len(node) for node in claim.tree if isinstance(node, bytes)]
    assert len(sizes) > 2 and max(sizes) < 5 * len(ENDLESS)

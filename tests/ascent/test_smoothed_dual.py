"""The tiled, single-precision dual against its formula written out."""

import numpy as np
import pytest

from mssc_dist.ascent import smoothed_dual
from mssc_dist.ascent.smoothed_dual import Pool, SmoothedDual, Smoothing, Start
from mssc_dist.model.instance import Instance
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import NO_CUTS, Cuts, Pair, Region
from mssc_dist.support.team import Team


@pytest.mark.parametrize(("d", "threads"), [(2, 1), (2, 3), (4, 1)])
def test_weights_and_gains_match_the_dense_formula(d, threads, monkeypatch):
    monkeypatch.setattr(smoothed_dual, "_PAIRS_FOR_THREADS", 0)
    rng, n, k, mu = np.random.default_rng(d), 300, 4, 0.05
    points, weights = rng.random((n, d)), rng.uniform(0.5, 1.5, n) * k / n
    root = Instance(points, np.zeros_like(points), weights, np.empty((0, 2), np.int64), 0.0, k)
    subproblem = Subproblem(root, (Pair(0, 1, False), Region((0.2,) * d, (0.7,) * d, 1, True)))
    pool = Pool(rng.random((900, d)), rng.random((900, 2)) < 0.5)
    duals, widths = rng.uniform(0.2, 0.3, n), np.full(n, 0.01)
    smoothing = Smoothing(mu, widths, np.full(n, 0.05), 2.0, np.sqrt(mu / weights), duals)
    dual = SmoothedDual(
        subproblem, Start(weights, 1.0, duals, np.array([0.02]), NO_CUTS), pool, smoothing, Team(threads)
    )

    steps, rise = dual.maximise(50, 0.0, np.zeros(1, np.int64))

    assert rise > 0
    assert np.abs(steps[:n]).max() < 0.05
    terms = duals + steps[:n] - ((pool.centres[:, None] - points) ** 2).sum(axis=2)
    terms[:, :2][pool.banned] = -1
    bonus = subproblem.inside(pool.centres) @ (0.02 + steps[n:])
    rounded = np.where(terms > widths, terms, np.maximum(terms + widths, 0) ** 2 / (4 * widths))
    softmax = np.exp((rounded @ weights + bonus) / mu)
    softmax *= k / softmax.sum()
    assert dual.solution() == pytest.approx(softmax, rel=1e-3, abs=1e-6)
    assert dual.gains(steps) == pytest.approx(np.maximum(terms, 0) @ weights + bonus, abs=1e-5)
    # At the maximum, what is left uncovered balances the proximal pull.
    cover = softmax @ np.clip((terms + widths) / (2 * widths), 0, 1)
    free = np.abs(steps[:n]) < 0.04
    assert (1 - cover)[free] == pytest.approx(2.0 * steps[:n][free] / 0.05, abs=0.01)


def test_under_cuts_gains_match_the_formula_and_the_gradient_matches_the_value():
    rng, n, k, mu = np.random.default_rng(0), 150, 3, 0.05
    points, weights = rng.random((n, 2)), rng.uniform(0.5, 1.5, n) * k / n
    subproblem = Subproblem(Instance(points, 0 * points, weights, np.empty((0, 2), np.int64), 0.0, k), ())
    pool = Pool(rng.random((4000, 2)), np.empty((4000, 0), bool))
    duals, cuts = rng.uniform(0.2, 0.3, n), Cuts(np.arange(90).reshape(30, 3), rng.uniform(1e-3, 3e-3, 30))
    smoothing = Smoothing(mu, np.full(n, 0.01), np.full(n, 0.03), 0.1, np.sqrt(mu / weights), duals)
    dual = SmoothedDual(subproblem, Start(weights, 1.0, duals, np.empty(0), cuts), pool, smoothing, Team(1))
    steps = rng.uniform(-0.01, 0.01, n + 30)

    terms = weights * np.maximum(duals + steps[:n] - ((pool.centres[:, None] - points) ** 2).sum(axis=2), 0)
    triples = terms[:, cuts.triples]
    paid = np.minimum(dual.moved(steps)[0], triples.sum(axis=2) - triples.max(axis=2)).sum(axis=1)
    assert paid.max() > 0.01
    assert dual.gains(steps) == pytest.approx(terms.sum(axis=1) - paid, abs=1e-6)
    gradient = dual._evaluate(steps)[2]
    for place in (0, 1, 2, 40, 41, 120, n, n + 13):
        step = 2e-3 * np.eye(n + 30)[place]
        slope = (dual._evaluate(steps + step)[0] - dual._evaluate(steps - step)[0]) / 4e-3
        assert gradient[place] == pytest.approx(slope, abs=2e-4)

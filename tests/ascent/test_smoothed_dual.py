"""The tiled, single-precision dual against its formula written out."""

import numpy as np
import pytest

from mssc_dist.ascent import smoothed_dual
from mssc_dist.ascent.smoothed_dual import Pool, SmoothedDual, Smoothing
from mssc_dist.model.instance import Instance
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import NO_CUTS, Pair, Region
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
        subproblem, weights, 1.0, duals, np.array([0.02]), NO_CUTS, pool, smoothing, Team(threads)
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

"""The scout against the gain written out, and against exact pricing."""

import numpy as np
import pytest

import mssc_dist
from mssc_dist.ascent.guess import Guess
from mssc_dist.ascent.scout import Scout
from mssc_dist.model.context import Context
from mssc_dist.model.instance import Instance
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Cuts, Region
from mssc_dist.pricing.plane import PlanePricer
from mssc_dist.pricing.pricer import Aim
from mssc_dist.pricing.prover import Prover
from mssc_dist.support.team import Team


def landscape(seed, n=600, k=12):
    """Duals under which many centres gain about the same, with cuts and regions."""
    rng = np.random.default_rng(seed)
    points, weights = rng.random((n, 2)) * [2, 1] + 1e6 * (seed % 3 == 0), rng.uniform(0.5, 1.5, n)
    root = Instance(points, np.zeros_like(points), weights, np.empty((0, 2), np.int64), 0.0, k)
    corners = points[:2] - 0.15, points[:2] + 0.2
    regions = [Region(tuple(corners[0][j]), tuple(corners[1][j]), 1, j == 0) for j in range(2)]
    duals = rng.uniform(0.9, 1.1, n) * 2 / (np.pi * k)
    sigma = duals.mean() * n / k / 2
    cuts = Cuts(np.argsort(points[:, 0])[: n // 2].reshape(-1, 3), rng.uniform(0, 0.5, n // 6) * duals.mean())
    multipliers = np.array([0.3, -0.3]) * sigma * (seed % 2)
    guess = Guess(duals, multipliers, points[:0], 0.0, 1e-3, sigma, np.full(n, n / k), cuts)
    return Subproblem(root, tuple(regions)), guess


def gains_at(subproblem, guess, centres):
    squares = ((centres[:, None] - subproblem.positions) ** 2).sum(axis=2)
    terms = subproblem.instance.weights * np.maximum(guess.duals - squares, 0)
    triples = terms[:, guess.cuts.triples]
    lost = np.minimum(guess.cuts.prices, triples.sum(axis=2) - triples.max(axis=2)).sum(axis=1)
    return terms.sum(axis=1) - lost + subproblem.inside(centres) @ guess.multipliers


@pytest.mark.parametrize("seed", range(12))
def test_it_finds_the_best_centre_and_overstates_no_gain(seed):
    subproblem, guess = landscape(seed)
    context = Context(Team(1), np.zeros(1, np.int64), np.random.default_rng(seed))
    exact = PlanePricer(subproblem.instance, context.team, context.halt, subproblem.regions)
    best, spacing = exact(guess.prices, Aim(0.0, 0.0, 1e-9)).ceiling, 1e-3 * guess.sigma

    aim = Aim(best - 3 * spacing, spacing, 0.1 * spacing)
    found = Scout(subproblem, guess.sigma, context)(guess, aim, best - 0.3 * spacing, 200 * spacing)

    assert found.ceiling == np.inf
    assert found.gains.max() == pytest.approx(best, abs=0.5 * spacing)
    assert (found.gains <= gains_at(subproblem, guess, found.centres) + 1e-5 * guess.sigma).all()


def test_lesser_peaks_are_reported_down_to_the_depth():
    points, ones = np.array([[0.0, 0.0], [5.0, 0.3], [9.0, 4.0]]), np.ones(3)
    subproblem = Subproblem(Instance(points, 0 * points, ones, np.empty((0, 2), np.int64), 0.0, 3), ())
    guess = Guess(np.array([1.0, 0.9, 0.5]), np.empty(0), points[:0], 0.0, 1e-3, 1.0, ones)
    scout = Scout(subproblem, 1.0, Context(Team(1), np.zeros(1, np.int64), np.random.default_rng(0)))
    found = scout(guess, Aim(0.999, 1e-3, 1e-3), np.inf, 0.2)
    assert set(found.gains.round(2)) == {1.0, 0.9}


def test_more_centres_than_there_is_room_for_are_thinned_and_the_best_is_kept():
    subproblem, guess = landscape(2)
    scout = Scout(subproblem, guess.sigma, Context(Team(1), np.zeros(1, np.int64), np.random.default_rng(0)))
    aim = Aim(0.0, 1e-3 * guess.sigma, 1e-3 * guess.sigma)
    everything = scout(guess, aim, np.inf, 0.0)
    scout._room = 20

    few = scout(guess, aim, np.inf, 0.0)

    assert len(few.gains) <= 20 < len(everything.gains)
    assert few.gains.max() == pytest.approx(everything.gains.max(), rel=0.05)
    assert np.ptp(few.centres[:, 0]) > 1


def test_a_halted_scout_finds_nothing():
    subproblem, guess = landscape(2)
    scout = Scout(subproblem, guess.sigma, Context(Team(1), np.ones(1, np.int64), np.random.default_rng(0)))
    assert not len(scout(guess, Aim(0.0, 1e-3, 1e-3), np.inf, 0.0).gains)


def test_a_long_root_proves_what_the_scout_promises_on_the_way(monkeypatch):
    points, prove, bounds = np.random.default_rng(0).random((900, 2)), Prover.prove, []

    def noted(self, *arguments):
        bounds.append(prove(self, *arguments))
        return bounds[-1]

    def proofs():
        bounds.clear()
        mssc_dist.solve(points, 20, node_limit=1, threads=1, backend="local")
        return list(bounds)

    proofs()
    monkeypatch.setattr(Prover, "prove", noted)
    usual = proofs()
    monkeypatch.setattr("mssc_dist.ascent.proofs._SILENCE", 0)
    early = proofs()
    assert len(early) > len(usual)
    assert 0 < early[0] < usual[0]

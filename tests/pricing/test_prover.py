"""The prover's bound is the one inequality, rounded down. It fails closed, whichever pricer it holds."""

from fractions import Fraction

import numpy as np
import pytest

from mssc_dist.model.context import Context
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Cuts, Region
from mssc_dist.pricing.choice import PRICERS
from mssc_dist.pricing.pricer import Aim, Prices
from mssc_dist.pricing.prover import Prover
from mssc_dist.support.team import Team

DUALS = np.full(8, 0.05)
TRIPLES = np.array([[0, 1, 2], [3, 4, 5]])
REGIONS = Region((0.0, 0.0), (0.5, 0.5), 1, True), Region((-1.0, -1.0), (0.0, 0.0), 1, False)


def prover_for(pricing, decisions=()):
    instance = Frame.of(Problem.checked(np.random.default_rng(0).random((8, 2)), 2)).instance
    context = Context(Team(1), np.zeros(1, np.int64), np.random.default_rng(0))
    return Prover(Subproblem(instance, decisions), PRICERS[pricing], context)


@pytest.fixture(params=PRICERS)
def prover(request):
    return prover_for(request.param)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e300])
def test_what_is_not_a_modest_number_proves_nothing(prover, bad):
    spoilt = Prices(np.r_[bad, DUALS[1:]])
    assert prover.price(spoilt, Aim(0.0, 0.0, 0.0))[1] == -np.inf
    assert prover.price(Prices(DUALS), Aim(bad, 0.0, 0.0))[1] == -np.inf
    assert prover.price(Prices(DUALS), Aim(0.0, 0.0, bad))[1] == -np.inf
    assert prover.prove(spoilt, 0.0) == prover.prove(Prices(DUALS), bad) == -np.inf
    assert (prover.bound, prover.proof) == (0, None)
    assert prover.price(Prices(DUALS), Aim(0.0, 0.0, 0.0), np.inf)[1] == prover.bound > 0


def test_the_bound_is_just_under_the_exact_sum_of_its_terms():
    prover, rng = prover_for("boxes", REGIONS), np.random.default_rng(0)
    weights = prover.subproblem.instance.weights
    for _ in range(50):
        duals, (least, most, ceiling), paid = rng.random(8), rng.random(3), rng.random(2)
        exact = sum(Fraction(w) * Fraction(dual) for w, dual in zip(weights, duals, strict=True))
        exact += Fraction(least) - Fraction(most) - sum(map(Fraction, paid)) - 2 * Fraction(ceiling)
        bound = prover.prove(Prices(duals, np.array([least, -most]), Cuts(TRIPLES, paid)), ceiling)
        assert 0 <= exact - Fraction(bound) < 1e-9


@pytest.mark.parametrize("wrong", range(5))
def test_a_number_of_the_wrong_sign_proves_nothing(wrong):
    def bound(numbers):
        prices = Prices(DUALS, numbers[:2], Cuts(TRIPLES, numbers[2:4]))
        return prover_for("boxes", REGIONS).prove(prices, numbers[4])

    numbers = np.array([0.01, -0.01, 0.01, 0.01, 0.01])
    assert bound(numbers) > 0
    numbers[wrong] *= -1
    assert bound(numbers) == -np.inf

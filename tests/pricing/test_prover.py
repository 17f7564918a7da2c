"""The prover fails closed, whichever pricer it holds."""

import numpy as np
import pytest

from mssc_dist.model.context import Context
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.pricing.choice import PRICERS
from mssc_dist.pricing.pricer import Aim, Prices
from mssc_dist.pricing.prover import Prover
from mssc_dist.support.team import Team

DUALS = np.full(8, 0.05)


@pytest.fixture(params=PRICERS)
def prover(request):
    instance = Frame.of(Problem.checked(np.random.default_rng(0).random((8, 2)), 2)).instance
    context = Context(Team(1), np.zeros(1, np.int64), np.random.default_rng(0))
    return Prover(Subproblem(instance, ()), PRICERS[request.param], context)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e300])
def test_what_is_not_a_modest_number_proves_nothing(prover, bad):
    spoilt = Prices(np.r_[bad, DUALS[1:]])
    assert prover.price(spoilt, Aim(0.0, 0.0, 0.0))[1] == -np.inf
    assert prover.price(Prices(DUALS), Aim(bad, 0.0, 0.0))[1] == -np.inf
    assert prover.price(Prices(DUALS), Aim(0.0, 0.0, bad))[1] == -np.inf
    assert prover.prove(spoilt, 0.0) == prover.prove(Prices(DUALS), bad) == -np.inf
    assert (prover.bound, prover.proof) == (0, None)
    assert prover.price(Prices(DUALS), Aim(0.0, 0.0, 0.0), np.inf)[1] == prover.bound > 0

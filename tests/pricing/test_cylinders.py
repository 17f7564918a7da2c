"""The search on cylinders, the solver's and the checker's, against the best of all subsets."""

import brute_force
import numpy as np
import pytest
from by_hand import QUICK, gain_of

from mssc_dist.model.instance import Instance, components
from mssc_dist.model.witness import Cylinders
from mssc_dist.pricing.choice import PRICERS
from mssc_dist.pricing.pricer import Aim, Prices
from mssc_dist.pricing.principal import cylinders
from mssc_dist.support.team import Team


def draw(seed, d):
    """Eleven weighted points far from the origin, of which two are merged; and perhaps conflicts."""
    rng = np.random.default_rng([seed, d])
    points = rng.normal(size=(11, d)) * 0.6 ** np.arange(d) @ np.linalg.qr(rng.normal(size=(d, d)))[0] + 1000
    weights, must, cannot = rng.uniform(0.2, 3, 11), [(0, 1)], [(2, 3), (3, 4), (5, 6)][: seed % 4]
    rows = Instance(points, np.zeros_like(points), weights, np.array(cannot, np.int64).reshape(-1, 2), 0.0, 2)
    groups = components(11, np.array(must))
    instance, duals = rows.merged(groups), rng.uniform(0.5, 3, 10)
    best = brute_force.best_gain(instance.positions - 1000, instance.weights, duals, (), instance.conflicts)
    return instance, duals, best


@pytest.mark.parametrize("d", [2, 4, 9, 30])
def test_every_slice_has_a_ceiling_and_the_last_is_the_best_gain(d):
    for seed in range(12):
        instance, duals, best = draw(seed, d)
        pricer = PRICERS["cylinders"](instance, Team(1 + seed % 2), np.zeros(1, np.int64))
        slices = list(pricer.sweep(Prices(duals), Aim(0.0, np.inf, 1e-3 * best)))
        assert best * (1 - 1e-11) <= min(priced.ceiling for priced in slices) <= best * 1.02
        assert max(priced.gains.max(initial=0.0) for priced in slices) <= best * (1 + 1e-9)


def test_a_search_that_is_cut_short_still_gives_a_ceiling(monkeypatch):
    monkeypatch.setattr(cylinders, "_FIRST_SHARE", 1.0)
    instance, duals, best = draw(0, 9)
    pricer = PRICERS["cylinders"](instance, Team(1), np.zeros(1, np.int64))
    ceilings = [priced.ceiling for priced in pricer.sweep(Prices(duals), Aim(0.0, np.inf, 1e-3))]
    assert len(ceilings) > 1 and min(ceilings) >= best * (1 - 1e-11)


@pytest.mark.parametrize("d", [2, 4, 9, 30])
def test_the_checker_confirms_the_best_gain_and_nothing_less(d):
    for seed in range(12):
        instance, duals, best = draw(seed, d)
        items = instance.points, instance.weights, duals
        gain = gain_of(QUICK, *items, instance.conflicts, residuals=instance.residuals)
        assert QUICK.by_search(gain, Cylinders(), best * 1.001) == best * 1.001
        for share in (0.0, 0.7, 0.999):
            assert QUICK.by_search(gain, Cylinders(), best * share) >= best * (1 - 1e-11)

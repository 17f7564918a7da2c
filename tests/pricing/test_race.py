"""How the exact searches share their work, and what scouts may claim."""

import itertools

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.model.way import FLOOR, Account
from mssc_dist.pricing.pricer import Aim, Prices, drained
from mssc_dist.pricing.race import Race, Runner
from mssc_dist.pricing.racing_pricer import RacingPricer
from mssc_dist.pricing.slices import Step
from mssc_dist.support.team import Team


def test_the_search_whose_ceiling_falls_gets_the_work_and_the_others_their_floor():
    def steps(rate):
        return (Step(1 + 100 * rate**turn, np.empty(0), 1e6, False) for turn in itertools.count())

    runners = [Runner(Account(str(rate)), lambda rate=rate: rate) for rate in (1.0, 0.999, 0.9)]
    race = Race(runners, 0.0, 1.0)
    for _ in itertools.islice(race.run(steps), 250):
        pass
    stuck, slow, quick = race.spent.values()
    assert quick > 200e6 and min(stuck, slow) >= FLOOR * 250e6 - 1e6


def test_only_a_scout_that_was_saved_up_for_has_a_ceiling():
    rng = np.random.default_rng(0)
    points, prices = rng.normal(size=(1500, 5)), Prices(rng.uniform(2, 4, 1500))
    instance = Instance(points, 0 * points, np.ones(1500), np.empty((0, 2), np.int64), 0.0, 5)
    pricer = RacingPricer(instance, Team(1), np.zeros(1, np.int64))
    best = drained(pricer.sweep(prices, Aim(0.0, np.inf, 1e-6)), pricer.nothing).gains.max()
    aim = Aim(0.9 * best, 0.01 * best, 0.01 * best)
    pricer.earn(1e10)
    first, second = pricer(prices, aim), pricer(prices, aim)
    assert first.ceiling == np.inf and first.gains.max() > 0.98 * best
    assert best <= second.ceiling <= 1.011 * best

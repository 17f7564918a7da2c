"""One population under every strategy: where its jobs run, and how much work it takes."""

import pickle

import numpy as np
import pytest

from mssc_dist.incumbent.best import Incumbent
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.incumbent.outlets.packing import Packing
from mssc_dist.incumbent.outlets.shares import descend_on_shares
from mssc_dist.incumbent.population import Population
from mssc_dist.model.channel import Channel
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem
from mssc_dist.model.stated_limits import with_limits
from mssc_dist.node.plan import plan_for
from mssc_dist.settings import Settings
from mssc_dist.support.team import Team

POINTS = np.random.default_rng(0).random((600, 2))
PROBLEMS = {
    "plain": Problem.checked(POINTS, 40),
    "links": Problem.checked(POINTS, 40, cannot_link=[(i, i + 1) for i in range(99)]),
    "outliers": Problem.checked(POINTS, 40, outliers=9),
    "sizes": with_limits(Problem.checked(POINTS, 12), min_size=48, max_size=52),
    "sizes and outliers": with_limits(Problem.checked(POINTS, 12, outliers=9), max_size=50),
}


class Elsewhere:
    """A farm whose jobs and answers travel as pickles, and come back last first."""

    width, jobs = 3, 0

    def __call__(self, work, jobs, halt, receive):
        self.jobs += len(jobs)
        for index in reversed(range(len(jobs))):
            receive(index, pickle.loads(pickle.dumps(work(pickle.loads(pickle.dumps(jobs[index])), halt))))


def started(name, farm=None):
    instance = Frame.of(PROBLEMS[name]).instance
    incumbent, strategy = Incumbent(instance, 1e-4), plan_for(instance, Settings()).incumbents
    population = Population(strategy(incumbent, Team(1), np.random.default_rng(0)), farm)
    population.start()
    return population, incumbent


@pytest.mark.parametrize("name", PROBLEMS)
def test_breeding_improves_the_first_clustering_in_about_the_work_that_it_is_given(name):
    population, incumbent = started(name)
    first, before = incumbent.cost, population.work
    population.breed(4e7)
    assert incumbent.cost < first and incumbent.instance.allows(incumbent.best.labels)
    assert population.work - before < 4 * 4e7


def test_members_differ_and_the_best_is_the_incumbent():
    population, incumbent = started("plain")
    population.breed(5e6)
    costs = [member.cost for member in population.members]
    assert len(costs) > 2 and (np.diff(costs) > 0).all() and costs[0] == pytest.approx(incumbent.cost)


def test_a_farm_does_not_change_the_answer():
    farm = Elsewhere()
    (away, theirs), (home, ours) = started("plain", farm), started("plain")
    for population in away, home:
        population.press(1.1e8)
    assert farm.jobs == 2 and away.work == home.work
    assert theirs.best.labels.tolist() == ours.best.labels.tolist()


def test_a_search_that_finds_nothing_soon_takes_a_small_share():
    heuristic = Heuristic(Frame.of(Problem.checked(POINTS, 2)).instance, Settings(), Team(1))
    heuristic.begin(Channel(), np.random.default_rng(0))
    heuristic.start()
    taken = sum(heuristic.improve(1e6) for _ in range(200))
    assert 0.01 < taken / 2e8 < 0.06


def test_the_outlier_is_the_point_that_keeps_others_from_their_cluster():
    """The first point has six rivals in each group. The last one lies far off, and costs more itself."""
    rng = np.random.default_rng(0)
    points = np.r_[[[0, 0]], rng.normal(size=(29, 2)), rng.normal([20, 0], size=(30, 2)), [[-30, 0]]]
    links = [(0, i) for i in range(1, 7)] + [(0, i) for i in range(30, 36)]
    frame = Frame.of(Problem.checked(points, 2, cannot_link=links, outliers=1))
    strategy = plan_for(frame.instance, Settings()).incumbents
    incumbent = Incumbent(frame.instance, 1e-4)
    Population(strategy(incumbent, Team(1), rng)).start()
    assert np.flatnonzero(incumbent.best.labels[frame.groups] == 2).tolist() == [0]


@pytest.mark.parametrize(
    ("n", "k", "outliers", "limits"), [(120, 4, 8, {"max_size": 30}), (400, 8, 20, {"min_size": 44})]
)
def test_prices_choose_the_outliers_as_well_as_an_lp_does(n, k, outliers, limits):
    """Room is short on the crowded side, so points there stay out, though those on the other cost more."""
    points = np.random.default_rng(0).random((n, 2)) ** [2, 1] * [10, 1]
    instance = Frame.of(with_limits(Problem.checked(points, k, outliers=outliers), **limits)).instance
    packed, by_lp = Incumbent(instance, 1e-4), Incumbent(instance, 1e-4)
    Packing(packed, np.random.default_rng(0)).descend(instance.positions[n // k // 2 :: n // k])
    descend_on_shares(by_lp, instance.centres(packed.best.labels))
    assert packed.cost == pytest.approx(by_lp.cost, rel=0.01)

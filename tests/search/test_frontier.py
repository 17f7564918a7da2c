import math

import numpy as np

from mssc_dist.model.task import WarmStart
from mssc_dist.search.frontier import Frontier
from mssc_dist.search.tickets import Inheritance, Warm


def warm_start():
    return Warm(Inheritance((WarmStart(np.zeros(100), np.zeros(0), np.zeros((0, 2)), 0.1),) * 2), 0)


def test_nodes_leave_least_bound_first():
    frontier, bounds = Frontier(), np.random.default_rng(0).random(50)
    for id, bound in enumerate(bounds):
        frontier.push(id, bound, bound, None)
    assert frontier.bound == bounds.min()
    assert [frontier.pop()[0] for _ in bounds] == np.argsort(bounds).tolist()
    assert frontier.bound == math.inf


def test_past_the_budget_the_last_in_line_lose_their_warm_start_and_nothing_else():
    frontier, bounds = (
        Frontier(budget=10 * warm_start().inheritance.nbytes),
        np.random.default_rng(1).random(200),
    )
    for id, bound in enumerate(bounds):
        frontier.push(id, bound, bound, warm_start())
        assert (
            frontier.nbytes
            == sum(warm.inheritance.nbytes for warm in frontier.warm.values())
            <= frontier.budget
        )
    popped = [frontier.pop() for _ in bounds]
    assert [id for id, *_ in popped] == np.argsort(bounds).tolist()
    assert all(warm for *_, warm in popped[:9])
    assert frontier.nbytes == 0


def test_pruning_reports_the_least_bound_it_dropped():
    frontier = Frontier()
    for id, bound in enumerate([5.0, 1.0, 7.0, 3.0]):
        frontier.push(id, bound, bound, warm_start())
    assert frontier.prune(8.0) == math.inf
    assert frontier.prune(4.0) == 5.0
    assert set(frontier.warm) == {1, 3}
    assert [frontier.pop()[0] for _ in range(len(frontier))] == [1, 3]


def test_an_estimate_orders_the_nodes_but_is_never_the_bound():
    frontier = Frontier()
    frontier.push(1, 1.0, 5.0, warm_start())
    frontier.push(2, 2.0, 2.0, None)
    frontier.push(3, 3.0, 3.0, None)
    assert (frontier.pop()[0], frontier.bound) == (2, 1.0)
    assert (frontier.prune(2.5), len(frontier), frontier.bound) == (3.0, 1, 1.0)
    assert (frontier.pop()[0], frontier.bound) == (1, np.inf)


def test_what_siblings_share_counts_once_and_until_the_last_leaves():
    frontier, warm = Frontier(), warm_start()
    for side in (0, 1):
        frontier.push(1 + side, 1.0, 1.0, warm._replace(side=side))
    sizes = [frontier.nbytes, *(frontier.pop() and frontier.nbytes for _ in range(2))]
    assert sizes == [800, 800, 0]

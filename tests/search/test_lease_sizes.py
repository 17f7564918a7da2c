"""The size of leases, for nodes of 0.125 s and leases of 1 s."""

import math

import pytest

from mssc_dist.search.lease_sizes import Demand, LeaseSizes, reach
from mssc_dist.search.leases import Lease


@pytest.fixture
def sizes():
    sizes = LeaseSizes()
    sizes.learn(Lease(()), 1, 0.125)
    return sizes


@pytest.mark.parametrize(
    ("busy", "waiting", "allowance", "nodes"),
    [(10, 2, math.inf, 1), (256, 2, math.inf, 4), (511, 10**6, math.inf, 9), (511, 10**6, 100, 1)],
)
def test_leases_grow_as_the_workers_fill_up(sizes, busy, waiting, allowance, nodes):
    assert sizes.nodes(Demand(512, busy, waiting, 1.0), allowance) == nodes


def test_a_lease_gets_as_few_open_nodes_as_fill_it(sizes):
    demand, lease = Demand(512, 511, 10**6, 1.0), Lease((), nodes=8, seconds=1.0)
    for subtree, tickets in (1, 8), (8, 1):
        for _ in range(1000):
            solved = min(8, subtree * sizes.tickets(demand, 8))
            sizes.learn(lease, solved, solved / 8)
        assert sizes.tickets(demand, 8) in (tickets, max(1, tickets - 1))
    assert LeaseSizes().tickets(demand._replace(waiting=100), 800) == 1


def test_a_long_queue_keeps_a_lease_near_the_best_bound():
    assert reach(Demand(512, 511, 100, 1.0), 8) == 1
    assert reach(Demand(512, 511, 10**6, 1.0), 8) < 0.01

"""The size of leases, for nodes of 0.125 s and leases of 1 s."""

import math

import pytest

from mssc_dist.search.leases import Lease
from mssc_dist.search.terms import Market, Terms, reach


@pytest.fixture
def terms():
    terms = Terms()
    terms.learn(Lease(()), 1, 0.125)
    return terms


@pytest.mark.parametrize(
    ("busy", "waiting", "allowance", "nodes"),
    [(10, 2, math.inf, 1), (256, 2, math.inf, 4), (511, 10**6, math.inf, 9), (511, 10**6, 100, 1)],
)
def test_leases_grow_as_the_workers_fill_up(terms, busy, waiting, allowance, nodes):
    assert terms.nodes(Market(512, busy, waiting, 1.0), allowance) == nodes


def test_a_lease_gets_as_few_open_nodes_as_fill_it(terms):
    market, lease = Market(512, 511, 10**6, 1.0), Lease((), nodes=8, seconds=1.0)
    for subtree, tickets in (1, 8), (8, 1):
        for _ in range(1000):
            solved = min(8, subtree * terms.tickets(market, 8))
            terms.learn(lease, solved, solved / 8)
        assert terms.tickets(market, 8) in (tickets, max(1, tickets - 1))
    assert Terms().tickets(market._replace(waiting=100), 800) == 1


def test_a_long_queue_keeps_a_lease_near_the_best_bound():
    assert reach(Market(512, 511, 100, 1.0), 8) == 1
    assert reach(Market(512, 511, 10**6, 1.0), 8) < 0.01

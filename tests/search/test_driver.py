"""The driver and its tree, against workers that play out a made-up problem in any order."""

import io
import itertools
import math
import pickle
import random

import numpy as np
import pytest

from mssc_dist.model.task import Clustering, Pair
from mssc_dist.search import decisions, lease_sizes
from mssc_dist.search import driver as driver_module
from mssc_dist.search.driver import MAX_RETRIES, Driver
from mssc_dist.search.executor import Finished, Lost, Running
from mssc_dist.search.leases import PROVISIONAL, work_off
from mssc_dist.search.log import Log
from mssc_dist.search.state import State
from mssc_dist.search.tickets import Inheritance, Report
from mssc_dist.search.tree import Tree
from mssc_dist.settings import Settings

SIDES = tuple(decisions.encode(Pair(0, 1, side)) for side in (True, False))
DEPTH = 5


@pytest.fixture(autouse=True)
def wide_horizon(monkeypatch):
    """These trees are shallow, so each level is far from the one above."""
    monkeypatch.setattr(lease_sizes, "_NEAR", 1e3)


class Script:
    """Each path of `depth` decisions is a clustering. A node proves a little less than its best one."""

    capacity, warm_bytes = 1, 1 << 30

    def __init__(self, seed=0, workers=3, fails=lambda ticket: False, lease_seconds=0, depth=DEPTH):
        self.rng, self.workers, self.fails = random.Random(seed), workers, fails
        self.lease_seconds, self.depth = lease_seconds, depth
        self.costs = {path: 100 + self.rng.random() for path in itertools.product(SIDES, repeat=depth)}
        self.running, self.started, self.shared, self.stopped = [], [], [], False

    def best(self, path=()):
        return min(cost for full, cost in self.costs.items() if full[: len(path)] == path)

    def vacancies(self, waiting):
        return self.workers - len(self.running)

    def submit(self, lease):
        self.running.append((lease, min(self.shared, default=math.inf)))

    def share(self, incumbent):
        self.shared.append(incumbent.cost)

    def stop(self):
        self.stopped = True

    def wait(self, timeout):
        if not self.running:
            return []
        lease, known = job = self.rng.choice(self.running)
        if not self.stopped and self.rng.random() < 0.3:
            return [Running(self.report(lease.tickets[0], known, finished=False))]
        self.running.remove(job)
        before = len(self.started)
        reports = work_off(lease, lambda ticket: self.solve(ticket, known))
        if any(map(self.fails, self.started[before:])):
            return [Lost(lease, "it broke")]
        return [Finished(lease, reports, "stub", 1e-3)]

    def solve(self, ticket, known):
        self.started.append(ticket)
        # Each node gets what its own parent left it.
        assert (
            not ticket.path or ticket.warm.inheritance.start(ticket.warm.side) == ticket.path or self.stopped
        )
        return self.report(ticket, known, finished=not self.stopped)

    def report(self, ticket, known, finished):
        path, left = ticket.path, self.depth - len(ticket.path)
        bound = self.best(path) - 0.1 * left - 0.15 * (not finished)
        found = Clustering(self.costs[path + SIDES[:1] * left], np.zeros(1, np.int64))
        children = SIDES if finished and left else ()
        return Report(
            *(ticket.id, bound, pickle.dumps((bound, path)), found if found.cost < known else None, finished),
            children=children,
            estimates=(0.0,) * len(children),
            inheritance=Inheritance(tuple((*path, side) for side in children)) if children else None,
        )


def run(script, state=None, turns=math.inf, deadline=math.inf, **options):
    state = state or State(Tree(Log(io.BytesIO, "memory")))
    driver, bounds = Driver(state, script, Settings(gap=0, **options), 1000.0), []
    status = driver.run(deadline, lambda: len(bounds) >= turns, lambda: bounds.append(driver.lower_bound))
    return driver, status, [*bounds, driver.lower_bound]


def certified_bound(tree):
    """What the proofs that the tree kept prove, and no more. Each must be its own node's."""
    proofs = {id: tree.proof(id) for id, ends in tree.smallest_proof() if ends}
    proofs = {id: pickle.loads(proof) if proof else (0, ()) for id, proof in proofs.items()}
    assert all(path == tree.path(id) for id, (_, path) in proofs.items())
    return min(bound for bound, _ in proofs.values())


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_counts_nodes_in_flight_and_the_search_ends_at_the_optimum(seed):
    rng = random.Random(seed)
    script = Script(
        seed, workers=1 + seed % 6, fails=lambda ticket: rng.random() < 0.03, lease_seconds=seed % 2
    )
    driver, status, bounds = run(script)
    assert status == "optimal"
    assert driver.state.incumbent.cost == script.best() == script.shared[-1]
    assert bounds == sorted(bounds) and bounds[-1] <= script.best()
    assert script.shared == sorted(set(script.shared), reverse=True)
    assert certified_bound(driver.state.tree) == bounds[-1]
    assert driver.open_nodes == 0


@pytest.mark.parametrize("turns", range(1, 20))
def test_an_interrupted_search_proves_its_bound_and_can_go_on(turns):
    script = Script(turns, lease_seconds=turns % 2)
    driver, status, bounds = run(script, turns=turns)
    assert status in ("interrupted", "optimal") and not driver.in_flight
    assert certified_bound(driver.state.tree) == bounds[-1] <= script.best()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver_module, "prospect", lambda bound, start: bound)
        resumed, status, later = run(Script(turns, workers=5), driver.snapshot())
    assert status == "optimal" and resumed.state.incumbent.cost == script.best()
    assert later[0] >= bounds[-1]


@pytest.mark.parametrize("seed", range(5))
def test_workers_keep_subtrees_and_no_node_is_solved_twice(seed):
    script = Script(seed, workers=2, lease_seconds=1, depth=8)
    driver, status, bounds = run(script)
    assert status == "optimal" and driver.state.incumbent.cost == script.best()
    assert certified_bound(driver.state.tree) == bounds[-1]
    assert len({ticket.path for ticket in script.started}) == len(script.started) == driver.state.nodes
    assert any(ticket.id > PROVISIONAL for ticket in script.started)


def test_a_node_that_kills_its_workers_takes_no_other_with_it():
    poison = SIDES[:1] * 4
    script = Script(workers=1, lease_seconds=1, depth=8, fails=lambda ticket: ticket.path == poison)
    driver = run(script)[0]
    assert [driver.state.tree.path(id) for id in driver.abandoned] == [poison]


@pytest.mark.parametrize("limit", [1, 2, 5, 40])
def test_the_node_limit_holds_with_many_workers(limit):
    script = Script(workers=8, lease_seconds=1, depth=8)
    driver, status, _ = run(script, node_limit=limit)
    assert status == "node_limit"
    assert driver.state.nodes == len(script.started) == limit


def test_a_root_that_found_no_worker_in_time_still_gives_a_clustering():
    driver, status, _ = run(Script(workers=0), deadline=0)
    assert status == "time_limit" and driver.state.incumbent and driver.state.nodes == 0


def test_a_worker_that_ignores_the_stop_is_left_behind_with_its_bound(monkeypatch):
    monkeypatch.setattr(driver_module, "_GRACE_SECONDS", 0.01)
    script = Script()
    script.stop = lambda: setattr(script, "wait", lambda timeout: [])
    driver, status, bounds = run(script, turns=6)
    assert status == "interrupted" and driver.in_flight
    assert bounds[-1] == certified_bound(driver.state.tree) <= script.best()


def test_a_node_that_keeps_failing_is_given_up_with_its_parents_bound():
    script = Script(fails=lambda task: task.id == 1)
    script.rng.random = lambda: 1.0
    driver, status, bounds = run(script)
    assert status == "interrupted" and driver.abandoned == {1: "it broke"}
    assert [task.id for task in script.started].count(1) == 1 + MAX_RETRIES
    assert driver.state.retried_nodes == MAX_RETRIES
    assert bounds[-1] == driver.state.tree.bounds[0] == certified_bound(driver.state.tree)


def test_a_bound_above_the_ceiling_without_a_clustering_means_infeasible():
    script = Script()
    script.wait = lambda timeout: [Finished(script.running.pop()[0], [Report(0, 1001)], "stub")]
    assert run(script)[1] == "infeasible"

"""The driver and its tree, against workers that play out a made-up problem in any order."""

import math
import random

import numpy as np
import pytest

from mssc_dist.model.task import Child, Clustering, Outcome, Pair, Proof
from mssc_dist.search import driver as driver_module
from mssc_dist.search.driver import MAX_RETRIES, Driver
from mssc_dist.search.executor import Finished, Lost, Running
from mssc_dist.search.state import State
from mssc_dist.search.tree import Tree
from mssc_dist.settings import Settings

DEPTH = 5


def path_of(decisions):
    return tuple(decision.together for decision in decisions)


class Script:
    """Each path of DEPTH decisions is a clustering. A node proves a little less than its best one."""

    def __init__(self, seed=0, workers=3, fails=lambda task: False):
        self.rng, self.workers, self.fails = random.Random(seed), workers, fails
        self.costs = {tuple(map(bool, path)): 100 + self.rng.random() for path in np.ndindex(*[2] * DEPTH)}
        self.running, self.started, self.shared, self.stopped = [], [], [], False

    capacity = 1

    def best(self, path=()):
        return min(cost for full, cost in self.costs.items() if full[: len(path)] == path)

    def vacancies(self, waiting):
        return self.workers - len(self.running)

    def submit(self, task):
        self.running.append(task)
        self.started.append(task)

    def share(self, incumbent):
        self.shared.append(incumbent.cost)

    def stop(self):
        self.stopped = True

    def wait(self, timeout):
        if not self.running:
            return []
        task = self.rng.choice(self.running)
        path = path_of(task.decisions)
        bound = self.best(path) - 0.1 * (DEPTH - len(path))
        found = Clustering(self.costs[path + (True,) * (DEPTH - len(path))], np.zeros(1, np.int64))
        partial = Outcome(task.id, self.proof(bound - 0.15), found, finished=False)
        if not self.stopped and self.rng.random() < 0.3:
            return [Running(partial)]
        self.running.remove(task)
        if self.fails(task):
            return [Lost(task.id, "it broke")]
        if self.stopped:
            return [Finished(partial, "stub")]
        children = [Child(Pair(0, 1, side), None) for side in (True, False) if len(path) < DEPTH]
        return [Finished(Outcome(task.id, self.proof(bound), found, tuple(children)), "stub")]

    @staticmethod
    def proof(bound):
        return Proof(bound, np.array([bound]), np.zeros(0))


def run(script, state=None, turns=math.inf, deadline=math.inf, **options):
    driver = Driver(state or State(Tree(keep_proofs=True)), script, Settings(gap=0, **options), 1000.0)
    bounds = []
    status = driver.run(deadline, lambda: len(bounds) >= turns, lambda: bounds.append(driver.lower_bound))
    return driver, status, [*bounds, driver.lower_bound]


def certified_bound(tree):
    """What the duals that the tree kept prove, and no more."""
    least = min(tree.nodes[id].bound for id in tree.leaves())
    return min(node.proof.duals[0] if node.proof else 0 for node, ends in tree.smallest_proof(least) if ends)


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_counts_nodes_in_flight_and_the_search_ends_at_the_optimum(seed):
    rng = random.Random(seed)
    script = Script(seed, workers=1 + seed % 6, fails=lambda task: rng.random() < 0.05)
    driver, status, bounds = run(script)
    assert status == "optimal"
    assert driver.state.incumbent.cost == script.best() == script.shared[-1]
    assert bounds == sorted(bounds) and bounds[-1] <= script.best()
    assert script.shared == sorted(set(script.shared), reverse=True)
    assert certified_bound(driver.state.tree) == bounds[-1]
    assert driver.open_nodes == 0


@pytest.mark.parametrize("turns", range(1, 20))
def test_an_interrupted_search_proves_its_bound_and_can_go_on(turns):
    script = Script(turns)
    driver, status, bounds = run(script, turns=turns)
    assert status in ("interrupted", "optimal") and not driver.in_flight
    assert certified_bound(driver.state.tree) == bounds[-1] <= script.best()
    resumed, status, later = run(Script(turns, workers=5), driver.snapshot())
    assert status == "optimal" and resumed.state.incumbent.cost == script.best()
    assert later[0] >= bounds[-1]


@pytest.mark.parametrize("limit", [1, 2, 5])
def test_the_node_limit_holds_with_many_workers(limit):
    script = Script(workers=8)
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
    assert bounds[-1] == driver.state.tree.nodes[0].bound == certified_bound(driver.state.tree)


def test_a_bound_above_the_ceiling_without_a_clustering_means_infeasible():
    script = Script()
    script.wait = lambda timeout: [
        Finished(Outcome(script.running.pop().id, script.proof(1001), None), "stub")
    ]
    assert run(script)[1] == "infeasible"

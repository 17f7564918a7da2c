"""Nodes side by side in one process."""

import random
import threading
import time

import numpy as np
import pytest

import mssc_dist
from mssc_dist.node.solver import NodeSolver


@pytest.fixture(scope="module")
def points():
    return np.indices((30, 30)).reshape(2, -1).T + np.random.default_rng(0).uniform(-0.3, 0.3, (900, 2))


@pytest.mark.slow
def test_nodes_overlap_and_timing_changes_nothing(points, monkeypatch, tmp_path):
    solve, running, most = NodeSolver.solve, set(), []

    def late(self, *arguments):
        running.add(threading.get_ident())
        most.append(len(running))
        time.sleep(random.uniform(0, 0.1))
        outcome = solve(self, *arguments)
        running.discard(threading.get_ident())
        return outcome

    options = {"threads": 2, "node_limit": 15, "backend": "local"}
    first = mssc_dist.solve(points, 40, **options)
    monkeypatch.setattr(NodeSolver, "solve", late)
    second = mssc_dist.solve(points, 40, certificate=tmp_path / "proof", **options)

    assert max(most) == 2
    assert (second.nodes, second.objective, second.lower_bound) == (15, first.objective, first.lower_bound)
    assert mssc_dist.verify(points, tmp_path / "proof")


def test_a_stop_loses_no_node_in_any_lane(points, tmp_path):
    stop, options = threading.Event(), {"threads": 3, "backend": "local", "checkpoint": tmp_path, "gap": 0}
    stopped = mssc_dist.solve(
        points, 40, stop=stop, progress=lambda now: now.nodes > 6 and stop.set(), **options
    )
    resumed = mssc_dist.solve(points, 40, node_limit=4, certificate=tmp_path / "proof", **options)

    assert (stopped.status, resumed.nodes) == ("interrupted", stopped.nodes + 4)
    assert stopped.lower_bound <= resumed.lower_bound
    assert mssc_dist.verify(points, tmp_path / "proof")

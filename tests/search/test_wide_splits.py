"""A split on several regions at once, for workers that would otherwise idle."""

import numpy as np

import mssc_dist
from mssc_dist.runtime.backends import Backend

GRID = np.indices((20, 20)).reshape(2, -1).T


def test_the_root_gets_a_child_for_each_idle_worker_and_the_proof_holds(monkeypatch, tmp_path):
    narrow = mssc_dist.solve(GRID, 37, node_limit=1, backend="local")
    monkeypatch.setattr(Backend, "capacity", 9)
    options = {"backend": "local", "checkpoint": tmp_path, "certificate": tmp_path / "proof"}
    wide = mssc_dist.solve(GRID, 37, node_limit=1, **options)
    assert (narrow.history[-1].open_nodes, wide.history[-1].open_nodes) == (2, 8)
    assert mssc_dist.verify(GRID, tmp_path / "proof").leaves == 1

    monkeypatch.setattr(Backend, "capacity", 1)
    deeper = mssc_dist.solve(GRID, 37, node_limit=14, **options)
    assert deeper.lower_bound > wide.lower_bound
    verdict = mssc_dist.verify(GRID, tmp_path / "proof")
    assert verdict
    assert verdict.leaves >= 8

import runpy
from pathlib import Path

import pytest

from mssc_dist import Settings
from mssc_dist.model.task import Clustering
from mssc_dist.search.tickets import Report

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "scaling.py"))


def test_the_replay_of_a_tree_worked_by_hand():
    def replay(workers, *costs):
        return SCRIPT["replay"](tree, workers, costs, Settings(), 100.0)

    def branching(bound):
        return Report(0, bound, children=(b"a", b"b"), estimates=(0.0, 0.0))

    tree = {
        (): (4, branching(1)),
        (b"a",): (1, branching(2)),
        (b"b",): (3, Report(0, 200)),
        (b"a", b"a"): (5, Report(0, 200)),
    }
    assert replay(1, 0, 0) == (13, 0)
    # The second child of a was never solved. With workers to spare it is, in the mean time of 3.25.
    assert replay(2, 0, 0) == (10, 0) and replay(3, 0, 0) == (10, 1)
    assert replay(1, 0.25, 0.25) == (15, 0)


def test_a_grown_tree_has_the_real_times_and_rises_and_is_whole_at_its_own_gap():
    def branching(bound, **more):
        return Report(0, bound, children=(b"a", b"b"), estimates=(0.0, 0.0), **more)

    root = branching(10, clustering=Clustering(100.0, None))
    tree = SCRIPT["resampled"]({(): (4, root), (b"a",): (1, branching(20)), (b"b",): (3, branching(35))}, 7)
    assert sorted((report.bound, seconds) for seconds, report in tree.values()) == [
        *((10, 4), (20, 1), (30, 1), (35, 3), (40, 1), (45, 3), (55, 3))
    ]
    assert (gap := SCRIPT["proved_gap"](tree)) == pytest.approx(0.65)
    assert SCRIPT["replay"](tree, 8, (0, 0), Settings(gap=gap), 200.0) == (9, 0)

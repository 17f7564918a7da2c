import runpy
from pathlib import Path

from mssc_dist import Settings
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

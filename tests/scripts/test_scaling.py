import runpy
from pathlib import Path

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "scaling.py"))


def test_the_replay_of_a_tree_worked_by_hand():
    node, replay = SCRIPT["Recorded"], SCRIPT["replay"]
    # Node 4 was never solved.
    tree = {0: node(4, 1, (1, 2)), 1: node(1, 2, (3, 4)), 2: node(3, 3, ()), 3: node(5, 4, ())}
    assert replay(tree, 1, 0) == 13
    assert replay(tree, 2, 0) == replay(tree, 512, 0) == 10
    assert replay(tree, 1, 0.5) == 15
    assert replay(tree, 512, 100) == 405

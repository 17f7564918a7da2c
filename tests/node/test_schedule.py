"""Who gets a node's work, with ways that only pretend."""

from types import SimpleNamespace

from mssc_dist.model.way import Slice
from mssc_dist.node.schedule import Claimant, run


class Gap:
    """A goal whose incumbent costs 1."""

    incumbent, cutoff, bound = SimpleNamespace(cost=1.0), 0.9999, 0.0

    @property
    def done(self):
        return self.bound >= self.cutoff


def closing_after(goal, slices, forecast):
    for left in reversed(range(slices)):
        yield Slice(1.0, 1.0, left) if forecast else Slice(1.0)
    goal.bound = 1.0
    yield Slice(0.0)


def stuck_at(goal, bound, promise):
    while True:
        goal.bound = max(goal.bound, bound)
        yield Slice(1.0, promise, 1.0)


def test_work_goes_to_the_way_that_will_close_the_node():
    goal = Gap()
    stuck, closing = Claimant(stuck_at(goal, 0.9, 0.9)), Claimant(closing_after(goal, 200, forecast=True))
    assert run([stuck, closing], goal) == () and goal.done
    assert 10 < stuck.spent < 50


def test_a_way_that_promises_and_never_delivers_cannot_keep_the_node():
    goal = Gap()
    boaster, closing = Claimant(stuck_at(goal, 0.5, 1.0)), Claimant(closing_after(goal, 100, forecast=False))
    run([boaster, closing], goal)
    assert goal.done and boaster.spent < 15 * closing.spent


def test_a_way_is_not_begun_before_the_others_have_spent_its_fee():
    goal = Gap()
    dear = Claimant(stuck_at(goal, 0.5, 1.0), fee=100.0)
    run([Claimant(closing_after(goal, 90, forecast=False)), dear], goal)
    assert goal.done and dear.spent == 0


def test_children_end_the_node_and_a_search_for_clusterings_cannot_keep_it():
    def branching():
        yield Slice(1.0)
        return ("left", "right")

    goal = Gap()
    assert run([Claimant(stuck_at(goal, 0.5, 0.5)), Claimant(branching())], goal) == ("left", "right")
    assert run([Claimant(stuck_at(goal, 0.5, 0.5), bounds=False), Claimant(iter(()))], goal) == ()

"""Who gets a node's work: with ways that only pretend, and with the real ones."""

from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

import mssc_dist
from mssc_dist.model.way import FLOOR, Account, Slice
from mssc_dist.node import schedule
from mssc_dist.node.schedule import Entrant, run


class Gap:
    """A goal whose incumbent costs 1."""

    incumbent, cutoff, bound = SimpleNamespace(cost=1.0), 0.9999, 0.0

    @property
    def done(self):
        return self.bound >= self.cutoff


def entrant(way, **options):
    return Entrant(Account("pretender"), way, **options)


def closing_after(goal, slices, forecast):
    for left in reversed(range(slices)):
        yield Slice(1.0, 1.0, left) if forecast else Slice(1.0, 0.0)
    goal.bound = 1.0
    yield Slice(0.0)


def stuck_at(goal, bound, promise, fee=0.0):
    yield Slice(0.0, promise, fee=fee)
    while True:
        goal.bound = max(goal.bound, bound)
        yield Slice(1.0, promise, 1.0)


def test_work_goes_to_the_way_that_will_close_the_node():
    goal = Gap()
    stuck, closing = entrant(stuck_at(goal, 0.9, 0.9)), entrant(closing_after(goal, 200, forecast=True))
    assert run([stuck, closing], goal) == () and goal.done
    assert 5 < stuck.account.spent < 20


def test_a_way_that_promises_and_never_delivers_cannot_keep_the_node():
    goal = Gap()
    boaster, closing = entrant(stuck_at(goal, 0.5, 1.0)), entrant(closing_after(goal, 100, forecast=False))
    run([boaster, closing], goal)
    assert goal.done and boaster.account.spent <= closing.account.spent / FLOOR


def test_an_easy_node_never_meets_a_dear_way():
    goal = Gap()
    dear = entrant(stuck_at(goal, 0.5, 0.5, fee=100.0))
    run([entrant(closing_after(goal, 90, forecast=True)), dear], goal)
    assert goal.done and dear.account.spent == 0


def test_a_way_that_waits_takes_no_part_until_its_time():
    goal, begun = Gap(), []
    closing = entrant(closing_after(goal, 100, forecast=False))

    def waiting():
        yield Slice(0.0, 1.0, until=lambda: closing.account.spent >= 50)
        begun.append(closing.account.spent)

    run([entrant(waiting(), bounds=False), closing], goal)
    assert begun == [50]


def test_children_end_the_node_and_a_search_for_clusterings_cannot_keep_it():
    def branching():
        yield Slice(1.0)
        return ("left", "right")

    goal = Gap()
    assert run([entrant(stuck_at(goal, 0.5, 0.5)), entrant(branching())], goal) == ("left", "right")
    assert run([entrant(stuck_at(goal, 0.5, 0.5), bounds=False), entrant(iter(()))], goal) == ()


def test_the_searches_on_exact_sets_keep_their_floor_from_node_to_node(monkeypatch):
    accounts = set()

    def watched(entrants, goal):
        accounts.update(each.account for each in entrants)
        return run(entrants, goal)

    monkeypatch.setattr(schedule, "run", watched)
    points = np.random.default_rng(0).normal(size=(120, 2))
    result = mssc_dist.solve(points, 24, balanced=True, node_limit=3, backend="local", threads=1)
    assert result.nodes > 1
    assert sorted(account.name for account in accounts) == ["annealing", "dives", "exact sets", "plunges"]
    assert all(account.spent > FLOOR * account.seen > 0 for account in accounts)


@pytest.mark.parametrize("thick", [3, 12])
def test_every_real_way_gets_its_floor_less_one_slice(thick, monkeypatch):
    """The work is tallied here, from the slices, and the node is ended once there is enough of it."""
    seen, spent, fees, slices = defaultdict(float), defaultdict(float), defaultdict(float), []

    def watched(entrants, goal):
        def tallied(each, way):
            for done in way:
                for account in {account for other in entrants for account in other.accounts}:
                    seen[account] += done.work
                spent[each.account] += done.work
                fees[each.account] = max(fees[each.account], done.fee)
                slices.append(done.work)
                if sum(slices) > 1e9:
                    return
                yield done

        for each in entrants:
            each.way = tallied(each, each.way)
        return run(entrants, goal)

    monkeypatch.setattr(schedule, "run", watched)
    points = np.random.default_rng(0).normal(size=(500, 12)) * np.where(np.arange(12) < thick, 1, 0.3)
    mssc_dist.solve(points, 4, node_limit=1, backend="local", threads=1)
    names = {account.name for account in seen}
    assert names >= {"linear program", "relaxation", "incumbents", "factored", "projections"}
    assert thick == 12 or names >= {"corners", "principal corners", "cylinders", "points"}
    # Others' last slices may not have been made up for yet.
    unanswered = sum(sorted(slices)[-2:])
    assert sum(slices) > 2 * unanswered
    for account, work in seen.items():
        assert spent.get(account, account.spent) + fees[account] >= FLOOR * (work - unanswered), account.name


def test_a_large_promise_does_not_starve_a_modest_and_sure_gain():
    goal, second = Gap(), 1e9

    def boasting():
        while True:
            yield Slice(0.1 * second, 1.0, 20 * second)

    def halving():
        for left in range(60, 0, -1):
            yield Slice(0.1 * second, 0.5, 0.1 * left * second)
        goal.bound = 1.0
        yield Slice(0.0)

    boaster = entrant(boasting())
    run([boaster, entrant(halving())], goal)
    assert goal.done and boaster.account.spent < 8 * second

"""Runs a node's ways, by the rule of `model/way.py`, until one ends the node."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from mssc_dist.branching.children import Children
from mssc_dist.incumbent.goal import Goal
from mssc_dist.model.way import CLOSED, Account, Bid, Slice, Way, choose


@dataclass(eq=False)
class Entrant:
    """A way and its last slice. The node goes on while one is left that can `bound` it.

    A way that ends with children ends the node.
    """

    account: Account
    way: Way[Children | None]
    bounds: bool = True
    last: Slice = field(default_factory=lambda: Slice(0.0))

    @property
    def accounts(self) -> Sequence[Account]:
        if self.last.until and not self.last.until():
            return ()
        return self.last.searches or (self.account,)

    def bids(self, goal: Goal) -> list[Bid]:
        last = self.last
        halvings = (
            1.0 if last.prospect is None else math.log2(_gap(goal, goal.bound) / _gap(goal, last.prospect))
        )
        wait = max(last.wait, last.fee) + max(halvings - 1, 0.0) * self.account.overdue
        return [Bid(account, halvings, wait, last.fee) for account in self.accounts]


def _gap(goal: Goal, bound: float) -> float:
    cost = goal.incumbent.cost
    return max((cost - bound) if bound < goal.cutoff else CLOSED * (cost - goal.cutoff), 1e-12 * cost, 1e-300)


def run(entrants: list[Entrant], goal: Goal) -> Children:
    while any(each.bounds for each in entrants) and not goal.done:
        bids = {bid: each for each in entrants for bid in each.bids(goal)}
        chosen, gap = bids[choose(list(bids))], _gap(goal, goal.bound)
        try:
            done = chosen.last = next(chosen.way)
        except StopIteration as end:
            if end.value and not goal.done:
                children: Children = end.value
                return children
            entrants.remove(chosen)
            continue
        for each in entrants:
            # Searches keep their own accounts, since they also race where nothing can pause.
            for account in () if each is chosen else each.accounts:
                account.seen += done.work
        if done.searches:
            chosen.account.debt += done.work
        else:
            chosen.account.charge(done.work, [chosen.account])
        for account in {chosen.account, *chosen.accounts}:
            account.relieve(min(1.0, _gap(goal, goal.bound) / gap))
    return ()

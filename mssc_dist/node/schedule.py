"""Which way to a bound gets the next slice of a node's work."""

import math
from dataclasses import dataclass, field

from mssc_dist.branching.children import Children
from mssc_dist.incumbent.goal import Goal
from mssc_dist.model.way import Slice, Way

# A way whose next step another has passed keeps this share of the pace of one with no forecast.
_BEHIND = 0.15
# As a share of the incumbent's cost.
_FIRST_BOUND = 0.65
# Nobody minds being without a bound for so many nanoseconds.
_MOMENT = 1e8


@dataclass(eq=False)
class Claimant:
    """A way, about the work before it can show anything, and whether it can lift the bound.

    A way that ends with children ends the node. A `sure` one gives a bound on any data.
    """

    way: Way[Children | None]
    fee: float = 0.0
    bounds: bool = True
    sure: bool = False
    spent: float = 0.0
    last: Slice = field(default_factory=lambda: Slice(0.0))

    def claim(self, goal: Goal) -> float:
        return 1.0 if self._is_urgent(goal) else self.last.claim

    def is_owed(self, goal: Goal, total: float) -> bool:
        fee = min(self.fee, math.sqrt(self.fee * _MOMENT)) if self._is_urgent(goal) else self.fee
        return max(self.spent, fee) < self.claim(goal) * total

    def _is_urgent(self, goal: Goal) -> bool:
        """Until there is a bound to speak of, a sure way comes first."""
        return self.sure and goal.bound < _FIRST_BOUND * goal.incumbent.cost

    def pace(self, goal: Goal) -> float:
        """The halvings of the gap that it expects for each unit of work."""
        prospect, wait = self.last.prospect, self.last.wait
        if not self.bounds:
            return -1.0
        blind = 1 / max(self.spent, self.fee, 1.0)
        if prospect is None:
            return blind
        cost = goal.incumbent.cost
        left = max(cost - prospect, 0.5 * (cost - goal.cutoff), 1e-12 * cost)
        return max(
            _BEHIND * blind * (self.last.claim > 0), math.log2((cost - goal.bound) / left) / max(wait, 1.0)
        )


def run(claimants: list[Claimant], goal: Goal) -> Children:
    """Work goes to a way that has had less than its claim, or else to the one with the best pace."""
    total = 0.0
    while any(each.bounds for each in claimants) and not goal.done:
        # No slice is to take longer than all before it, during which another way might have ended.
        ready = [each for each in claimants if each.last.fee <= total]
        ready = ready if any(each.bounds for each in ready) else claimants
        owed = [each for each in ready if each.is_owed(goal, total)]
        if owed:
            chosen = min(owed, key=lambda each: each.spent / each.claim(goal))
        else:
            chosen = max(ready, key=lambda each: each.pace(goal))
        try:
            chosen.last = next(chosen.way)
        except StopIteration as end:
            if end.value and not goal.done:
                children: Children = end.value
                return children
            claimants.remove(chosen)
        else:
            chosen.spent, total = chosen.spent + chosen.last.work, total + chosen.last.work
    return ()

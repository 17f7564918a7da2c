"""Exact searches that take turns, since nothing tells beforehand which will end first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

from mssc_dist.model.way import Account, Bid, choose
from mssc_dist.pricing.pricer import Aim, Priced, Prices
from mssc_dist.support.arrays import Ints


class Search(Protocol):
    def sweep(self, prices: Prices, aim: Aim) -> Iterator[Priced]:
        """As `Pricer.sweep`."""


@dataclass(eq=False)
class Runner:
    """A search, which is built when it first runs. `work` is what its last sweep took, if it won."""

    account: Account
    build: Callable[[], Search | None]
    work: float = 0.0

    @cached_property
    def search(self) -> Search | None:
        return self.build()


def race(
    runners: list[Runner], start: float, prices: Prices, aim: Aim, halt: Ints, won: Callable[[Runner], None]
) -> Iterator[Priced]:
    """The slices of all runners, until one has `won`, or none is left. The first has a head `start`."""
    left, best = {runner.account: runner for runner in runners}, aim.threshold
    spent, ceilings = dict.fromkeys(runners, 0.0), dict.fromkeys(runners, float("inf"))
    sweeps: dict[Runner, Iterator[Priced]] = {}
    for runner in runners[1:]:
        runner.account.debt = max(runner.account.debt, start)
    while left and not halt[0]:
        runner = left[choose([Bid(account) for account in left]).account]
        if runner not in sweeps:
            sweeps[runner] = runner.search.sweep(prices, aim) if runner.search else iter(())
        if (priced := next(sweeps[runner], None)) is not None:
            ceilings[runner], best = priced.ceiling, priced.gains.max(initial=best)
            spent[runner] += priced.work
            runner.account.charge(priced.work, left)
            yield replace(priced, searches=tuple(left))
        elif ceilings[runner] <= best + 2 * aim.tolerance + 1e-7 * abs(best):
            runner.work, runner.account.debt = spent[runner], 0.0
            won(runner)
            return
        else:
            # It ran out of digits, or could only relax a conflict.
            del left[runner.account]

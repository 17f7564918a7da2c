"""Exact searches that take turns, since nothing tells beforehand which will end first."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

from mssc_dist.model.way import Account, Bid, choose
from mssc_dist.pricing.pricer import Priced
from mssc_dist.pricing.slices import Search, Step

Kind = TypeVar("Kind", bound=Search, covariant=True)
Progress = TypeVar("Progress", Priced, Step)


@dataclass(eq=False)
class Runner(Generic[Kind]):
    """A search, which is built when it first runs."""

    account: Account
    build: Callable[[], Kind | None]

    @cached_property
    def search(self) -> Kind | None:
        return self.build()


class Race(Generic[Kind]):
    """Runners share the work as a node's ways do. The first has a head `start`.

    A search's gap is the way from its ceiling down to the `floor`. One that shrinks it is relieved of debt,
    so the work goes to the search that is getting somewhere.
    """

    def __init__(self, runners: list[Runner[Kind]], start: float, floor: float) -> None:
        self.left, self._floor = {runner.account: runner for runner in runners}, floor
        self.spent, self.ceilings = dict.fromkeys(runners, 0.0), dict.fromkeys(runners, math.inf)
        for runner in runners[1:]:
            runner.account.debt = max(runner.account.debt, start)

    def run(
        self, begin: Callable[[Kind], Iterator[Progress]]
    ) -> Iterator[tuple[Runner[Kind], Progress | None]]:
        """Each slice, with its runner. None says that this one has ended and left."""
        sweeps: dict[Runner[Kind], Iterator[Progress]] = {}
        while self.left:
            runner = self.left[choose([Bid(account) for account in self.left]).account]
            if runner not in sweeps:
                sweeps[runner] = begin(runner.search) if runner.search else iter(())
            if (done := next(sweeps[runner], None)) is None:
                del self.left[runner.account]
            else:
                self._charge(runner, done.work, done.ceiling)
            yield runner, done

    def _charge(self, runner: Runner[Kind], work: float, ceiling: float) -> None:
        runner.account.charge(work, self.left)
        if self._floor < ceiling < self.ceilings[runner] < math.inf:
            runner.account.relieve((ceiling - self._floor) / (self.ceilings[runner] - self._floor))
        self.spent[runner], self.ceilings[runner] = self.spent[runner] + work, ceiling

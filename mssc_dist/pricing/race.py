"""Exact searches that take turns, since nothing tells beforehand which will end first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from mssc_dist.pricing.pricer import Aim, Priced, Prices
from mssc_dist.support.arrays import Ints

# The leader runs alone for this many times the work that it is expected to take, and for so many nanoseconds.
_HEAD_START, _LEAST_START = 2, 1e7
_LEAST_SHARE = 1 / 16


class Search(Protocol):
    def sweep(self, prices: Prices, aim: Aim) -> Iterator[Priced]:
        """As `Pricer.sweep`."""


@dataclass(eq=False)
class Runner:
    """A search, which is built when it first runs. Each race that it loses halves its `share` of the next.

    `work` is what its last sweep took, if it won.
    """

    build: Callable[[], Search | None]
    share: float = 1.0
    work: float = 0.0

    @cached_property
    def search(self) -> Search | None:
        return self.build()


def head_start(expected: float) -> float:
    return _LEAST_START + _HEAD_START * expected


def race(
    runners: list[Runner], start: float, prices: Prices, aim: Aim, halt: Ints, won: Callable[[Runner], None]
) -> Iterator[Priced]:
    """The slices of all runners, until one has `won`, or none is left. The first has a head `start`."""
    spent, best = dict.fromkeys(runners, 0.0), aim.threshold
    sweeps: dict[Runner, Iterator[Priced]] = {}
    ceilings = dict.fromkeys(runners, float("inf"))
    while spent and not halt[0]:
        runner = min(spent, key=lambda each: (spent[each] - start * (each is runners[0])) / each.share)
        if runner not in sweeps:
            sweeps[runner] = runner.search.sweep(prices, aim) if runner.search else iter(())
        if (priced := next(sweeps[runner], None)) is not None:
            ceilings[runner], best = priced.ceiling, priced.gains.max(initial=best)
            spent[runner] += priced.work
            yield priced
        elif ceilings[runner] <= best + 2 * aim.tolerance + 1e-7 * abs(best):
            for other in sweeps:
                other.share = 1.0 if other is runner else max(_LEAST_SHARE, other.share / 2)
            runner.work = spent[runner]
            won(runner)
            return
        else:
            # It ran out of digits, or could only relax a conflict.
            del spent[runner]

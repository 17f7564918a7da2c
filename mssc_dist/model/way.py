"""A way to close a node's gap: a generator that works in slices, and keeps what it has proved."""

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

Ending = TypeVar("Ending")
# The ascent and the searches that it pays for count in meetings of a point with 16 centres, each about this
# long.
NANOSECONDS = 3.0
# The share of the work that a way gets if its forecast is poor, since that may be wrong.
CLAIM = 0.08


class Slice(NamedTuple):
    """The work just done, and a forecast: with `wait` more, the bound will be `prospect`.

    Work is counted in operations, each about a nanosecond on one core, so a solve repeats exactly. A way that
    has no forecast is thought to halve the gap with as much work again as it has had. `claim` is a share of
    all work that it gets whatever its forecast. `fee` is the least that its next slice will take, if that is
    much.
    """

    work: float
    prospect: float | None = None
    wait: float = 0.0
    claim: float = CLAIM
    fee: float = 0.0


Way = Generator[Slice, None, Ending]


def retold(way: Way[Ending], tell: Callable[[Slice], Slice]) -> Way[Ending]:
    """The same way, with other forecasts."""
    while True:
        try:
            done = next(way)
        except StopIteration as end:
            ending: Ending = end.value
            return ending
        yield tell(done)

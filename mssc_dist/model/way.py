"""The ways to close a node's gap, and the one rule by which they share its work.

A way is a generator that works in slices, and keeps what it has proved. Each gets at least `FLOOR` of the
work that is done while it takes part, less one slice. The rest goes to the one that expects to halve the gap
soonest.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

Ending = TypeVar("Ending")
# The ascent and the searches that it pays for count in meetings of a point with 16 centres, each about this
# long.
NANOSECONDS = 3.0

FLOOR = 0.04
# To close the node counts as leaving this share of the tolerance.
CLOSED = 0.1
# No forecast counts for fewer halvings of the gap, so of ways that promise nothing the cheapest goes on.
_LEAST_HALVINGS = 0.05
# A way that shrinks the gap by a factor is left with this power of it of its debt.
_RELIEF = 2.0
# So many nanoseconds of debt are not yet overdue.
_GRACE = 1e9
# An exact search that leads runs alone for so many times its expected work, and for so many nanoseconds.
_HEAD_START, _LEAST_START = 2.0, 1e7


class Slice(NamedTuple):
    """The work just done, and a forecast: with `wait` more, the bound will be `prospect`.

    Work is counted in operations, each about a nanosecond on one core, so a solve repeats exactly. Without a
    prospect, a way is thought to halve the gap. `fee` is the least that its next slice will take.
    While a way waits for exact pricing, the `searches` stand in its place, and the work is theirs.
    One that has nothing to do takes no part `until` that says so.
    """

    work: float
    prospect: float | None = None
    wait: float = 0.0
    fee: float = 0.0
    searches: Sequence["Account"] = ()
    until: Callable[[], bool] | None = None


Way = Generator[Slice, None, Ending]


@dataclass(eq=False)
class Account:
    """What a way has `spent`, of the work that it has `seen`. Its `debt` is what has not paid off yet."""

    name: str
    spent: float = 0.0
    seen: float = 0.0
    debt: float = 0.0

    @property
    def overdue(self) -> float:
        """The debt that a large promise does not excuse. It counts for each halving that is promised."""
        return max(0.0, self.debt - _GRACE)

    def charge(self, work: float, present: Iterable["Account"]) -> None:
        """For a slice of its own, which all that are `present` see."""
        self.spent, self.debt = self.spent + work, self.debt + work
        for account in present:
            account.seen += work

    def relieve(self, gap_left: float) -> None:
        """For a slice that left this share of the gap."""
        self.debt *= gap_left**_RELIEF


class Bid(NamedTuple):
    """A forecast, in halvings of the gap."""

    account: Account
    halvings: float = 1.0
    wait: float = 0.0
    fee: float = 0.0

    @property
    def arrears(self) -> float:
        return FLOOR * self.account.seen - self.account.spent - self.fee

    @property
    def pace(self) -> float:
        """The debt counts as waiting, so a forecast that does not come true weighs less and less."""
        return max(self.halvings, _LEAST_HALVINGS) / max(max(self.wait, self.fee) + self.account.debt, 1.0)


def choose(bids: Sequence[Bid]) -> Bid:
    """Who gets the next slice."""
    owed = max(bids, key=lambda bid: bid.arrears)
    return owed if owed.arrears > 0 else max(bids, key=lambda bid: bid.pace)


def head_start(expected: float) -> float:
    """The debt with which exact searches enter a race, if another is expected to end it with so much work."""
    return _LEAST_START + _HEAD_START * expected


def with_forecasts(way: Way[Ending], tell: Callable[[Slice], Slice]) -> Way[Ending]:
    """The same way, with other forecasts."""
    while True:
        try:
            done = next(way)
        except StopIteration as end:
            ending: Ending = end.value
            return ending
        yield tell(done)

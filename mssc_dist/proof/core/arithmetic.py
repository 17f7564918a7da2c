"""All that differs between the exact check and the quick one: their numbers, and their ceilings."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from mssc_dist.model.witness import Blocks, Corners, Cylinders, Factored, Projection
from mssc_dist.proof.certificate import Certificate
from mssc_dist.proof.core.gain import Gain, Hull, Limited
from mssc_dist.proof.core.items import Merged, Number, Numbers
from mssc_dist.proof.flaws import OutOfTime
from mssc_dist.support.arrays import Bools, Floats, Ints

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
# Terms below this cannot overflow in a sum. Larger ones prove nothing, and nor does NaN.
LARGEST = 1e270


@dataclass(frozen=True, eq=False)
class Arithmetic(ABC):
    """`stop[0]` is set once the time is up, and `share` may spread work over threads.

    Each method `by_…` returns a ceiling: a number that is at least `top`, and may be infinite. A search need
    show no less than its `limit`.
    """

    stop: Bools
    share: Map = map

    # An operation errs by at most `roundoff` relatively, or by far less than a `speck` if it underflows.
    # Both are 0 for fractions, so that every allowance in the core vanishes.
    roundoff: ClassVar[Number]
    speck: ClassVar[Number]

    def tick(self) -> None:
        if self.stop[0]:
            raise OutOfTime

    def number(self, value: Number) -> Number:
        return self.numbers([value]).item()

    @abstractmethod
    def numbers(self, values: Any) -> Numbers:
        """The nearest numbers to these floats or fractions."""

    @abstractmethod
    def working_copy(self, claim: Certificate, places: Floats, weights: Floats) -> tuple[Numbers, Numbers]:
        """The places and the weights in working units, with no rounding."""

    @abstractmethod
    def hull(self, merged: Merged, error: Number) -> Hull:
        """A closed box that holds the items' true centroids."""

    @abstractmethod
    def by_search(self, gain: Gain, witness: Corners | Cylinders | None, limit: Number) -> Number:
        """The witness only names a search that should end soon."""

    @abstractmethod
    def by_blocks(self, gain: Gain, witness: Blocks) -> Number: ...

    @abstractmethod
    def by_factor(self, gain: Gain, witness: Factored) -> Number: ...

    @abstractmethod
    def by_projection(self, gain: Gain, witness: Projection, limit: Number) -> Number: ...

    @abstractmethod
    def by_balls(self, gain: Gain, remote: Ints) -> Number:
        """For the centres in the balls of these items only. Infinite if one such ball meets any other."""

    @abstractmethod
    def by_sets(self, gain: Gain, limited: Limited, limit: Number) -> Number: ...

    @abstractmethod
    def by_runs(self, gain: Gain, limited: Limited, limit: Number) -> Number: ...

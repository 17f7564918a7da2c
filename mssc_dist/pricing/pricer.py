"""The pricing problem, max_y gain(y), as every method of solving it presents it."""

from dataclasses import dataclass
from typing import Protocol

from mssc_dist.support.arrays import Bools, Floats


def rounding_margin(n: int) -> float:
    """More than the relative error of a sum over n points, carried down any chain of boxes."""
    return 2.0**-53 * (16 * n + 32768)


@dataclass(frozen=True, eq=False)
class Priced:
    """A proved upper bound on the gain, and centres (M, d) with their gains (M,).

    The column of a centre is every point with λ_i > |p_i - y|², except those that its row of `banned`
    marks. `banned` has a column for each point in a conflict, in the order of `np.unique(conflicts)`.
    """

    ceiling: float
    centres: Floats
    gains: Floats
    banned: Bools


class Pricer(Protocol):
    def __call__(
        self, duals: Floats, multipliers: Floats, *, threshold: float, spacing: float, tolerance: float
    ) -> Priced:
        """Find a spread of centres whose gain is above `threshold`, the best among them.

        Gains closer than `spacing` need not be told apart. The ceiling allows for rounding, and is within
        `tolerance` of max(threshold, best gain) unless the search was cut short.
        """

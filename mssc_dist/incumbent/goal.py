"""When a node may stop."""

from collections.abc import Callable
from dataclasses import dataclass

from mssc_dist.incumbent.best import Incumbent


@dataclass(frozen=True, eq=False)
class Goal:
    """A node aims to lift its bound past the incumbent's cut-off. `proved` gives its own bound so far."""

    incumbent: Incumbent
    inherited: float
    proved: Callable[[], float]

    @property
    def cutoff(self) -> float:
        return self.incumbent.cutoff

    @property
    def bound(self) -> float:
        return max(self.proved(), self.inherited)

    @property
    def closed(self) -> bool:
        return self.bound >= self.cutoff

    @property
    def done(self) -> bool:
        # A cost that underflows sets no scale to work on, and the solve is refused for it.
        return (
            self.closed
            or self.incumbent.channel.stopped
            or self.incumbent.cost < self.incumbent.instance.floor
        )

    @property
    def allowance(self) -> float:
        """The excess gain of the best centre that would use up the whole tolerance."""
        incumbent = self.incumbent
        return incumbent.tolerance * incumbent.cost / max(incumbent.instance.k, 1)

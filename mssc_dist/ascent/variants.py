"""What limits and outlets change in the ascent. The plan picks one variant for the whole solve."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mssc_dist.ascent.guess import Guess
from mssc_dist.ascent.offsets.balls import ratios, squared_radii
from mssc_dist.ascent.smoothed_dual import SmoothedDual
from mssc_dist.ascent.strips import DenseStrip, Layout, LimitedStrip, Strip, TiledStrip
from mssc_dist.model.instance import Instance
from mssc_dist.pricing.pricer import Pricer
from mssc_dist.support.arrays import Bools, Floats, Ints

# From this many points on, the scout and the preconditioner pay.
LARGE = 800
# A region is violated if its count is off by this many centres.
_VIOLATED = 0.05


def _plain_dual(guess: Guess, shares: Floats | None, *given: Any) -> SmoothedDual:
    return SmoothedDual(*given)


@dataclass(frozen=True)
class Variant:
    """A centre takes the points whose ball holds it. `dual` is made as `OutletDual` is."""

    dual: Callable[..., SmoothedDual] = _plain_dual
    # Factors on the number of preconditioned steps in a round, and on their length.
    steps: ClassVar[int] = 1
    softness: ClassVar[float] = 1.0
    # The share of the gap that the first cuts have to close.
    worthwhile: ClassVar[float] = 0.0
    scouts: ClassVar[bool] = True
    # Whether the LP's value is likely to reach the cut-off.
    tight: ClassVar[bool] = True

    def is_large(self, instance: Instance) -> bool:
        """Whether the preconditioner pays, and in the plane the scout."""
        return instance.n >= LARGE

    def strip(self, instance: Instance, pricer: Pricer, plain: bool) -> Callable[[Layout, Ints], Strip]:
        """A table suits a `plain` dual with centres from climbing alone, which are too sparse for tiles."""
        return DenseStrip if plain and pricer.supports.climbs and pricer.expected_work is None else TiledStrip

    def balls(self, instance: Instance, duals: Floats, columns: Floats, weights: Floats) -> Floats:
        """Each point's λ, what that falls by for a unit of offset, and its squared radius in a solution."""
        return np.column_stack([duals, np.zeros(instance.n), duals])

    def sizes(self, typical: Floats, squares: Floats) -> Floats:
        """The size of each ball for the preconditioner, from that of λ and from its squared radius."""
        return typical

    def far_regions(self, violations: Floats, idle: Bools, free: Bools, kinds: int) -> Bools:
        """The regions whose multipliers have far to go: the new and violated ones."""
        return idle & (violations > _VIOLATED)


class WithOffsets(Variant):
    """Under limits, each centre has an offset that shrinks or widens all balls until its cluster fits."""

    # A change spreads over the whole map, and offsets make up for a part of any step in λ.
    steps, softness = 2, 1.5
    # Cuts treble the cost of a round.
    worthwhile = 0.045
    scouts = tight = False

    def is_large(self, instance: Instance) -> bool:
        """Small clusters have no ascent."""
        return True

    def strip(self, instance: Instance, pricer: Pricer, plain: bool) -> Callable[[Layout, Ints], Strip]:
        return partial(LimitedStrip, instance)

    def balls(self, instance: Instance, duals: Floats, columns: Floats, weights: Floats) -> Floats:
        return np.column_stack([duals, ratios(instance), squared_radii(instance, duals, columns, weights)])

    def sizes(self, typical: Floats, squares: Floats) -> Floats:
        return np.clip(squares, 1e-3 * typical, typical)

    def far_regions(self, violations: Floats, idle: Bools, free: Bools, kinds: int) -> Bools:
        """A cluster cannot make room for another, so all that are in force have."""
        far = (~idle & free) | (violations > 0.4 * _VIOLATED)
        far[:kinds] = False
        return far

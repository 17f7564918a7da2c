"""The pricing problem, max_y gain(y), as every method of solving it presents it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.model.task import NO_CUTS, Cuts
from mssc_dist.model.way import Account
from mssc_dist.model.witness import Witness
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.farm import Farm
from mssc_dist.support.team import Team


def rounding_margin(n: int) -> float:
    """More than the relative error of a sum over n points, carried down any chain of boxes."""
    return 2.0**-53 * (16 * n + 32768)


@dataclass(frozen=True, eq=False)
class Prices:
    """What a cluster earns or pays: λ for each point, a multiplier for each region, and the cuts.

    `tolls` are for the rows of the node's outlets, if it has any. No pricer reads them. With
    `fixed_ceilings`, the fixed centres count as clusters, where the caller has proved that no set gains more.
    """

    duals: Floats
    multipliers: Floats = field(default_factory=lambda: np.empty(0))
    cuts: Cuts = NO_CUTS
    tolls: Floats = field(default_factory=lambda: np.empty(0))
    fixed_ceilings: Floats = field(default_factory=lambda: np.empty(0))


class Aim(NamedTuple):
    """Centres count if they gain more than `threshold`, and gains within `spacing` need not be told apart.

    The ceiling allows for rounding, and is within `tolerance` of max(threshold, best gain) unless the search
    was cut short.
    """

    threshold: float
    spacing: float
    tolerance: float


@dataclass(frozen=True, eq=False)
class Priced:
    """A proved upper bound on the gain, and centres (M, d) with their gains (M,).

    The column of a centre is every point with λ_i > |p_i - y|², except those that its row of `banned`
    marks. `banned` has a column for each point in a conflict, in the order of `np.unique(conflicts)`.
    Under limits, further columns mark the kind of cluster, and the limits decide where a column ends.
    """

    ceiling: float
    centres: Floats
    gains: Floats
    banned: Bools
    witness: Witness | None = None
    work: float = 0.0  # in about nanoseconds
    searches: tuple[Account, ...] = ()  # those that are still in a race


@dataclass(frozen=True)
class Supports:
    """What a pricer can price beyond weights, merged points and conflicts, which all of them can.

    `cells` says that it is cheap on any number of points, so the ascent may run it on coarse copies.
    `climbs` says that exact pricing may be out of reach, so that most calls only climb and prove nothing.
    """

    regions: bool = False
    cuts: bool = False
    cells: bool = False
    climbs: bool = False
    max_dimension: float = math.inf


class Pricer(ABC):
    """Prices one subproblem. `regions` (r, 2, d) holds the lower and upper corner of each region.

    Ignoring cuts only raises a ceiling, so any pricer may be given them. Only one that supports regions may
    be given those.
    """

    supports: ClassVar[Supports] = Supports()

    def __init__(self, instance: Instance, team: Team, halt: Ints, regions: Floats | None = None) -> None:
        self._instance, self._team, self._halt = instance, team, halt
        self._regions = np.empty((0, 2, instance.points.shape[1])) if regions is None else regions
        # For a pricer that has a use for them: the group of each point in Q, the centres in use, and a farm.
        self.partition: Ints | None = None
        self.pool = instance.points[:0]
        self.farm: Farm | None = None

    @property
    def expected_work(self) -> float | None:
        """About what exact pricing would take, for a pricer that climbs and has a sign of it."""
        return None

    @property
    def takes_regions(self) -> bool:
        """Whether regions would be within reach below this node."""
        return self.supports.regions

    @property
    def takes_cuts(self) -> bool:
        return self.supports.cuts

    @cached_property
    def nothing(self) -> Priced:
        """No centres and no ceiling."""
        ends = len(np.unique(self._instance.conflicts))
        return Priced(math.inf, self._instance.points[:0], np.empty(0), np.empty((0, ends), bool))

    @abstractmethod
    def __call__(self, prices: Prices, aim: Aim) -> Priced:
        """Find a spread of centres whose gain is above the threshold, the best among them."""

    def sweep(self, prices: Prices, aim: Aim) -> Iterator[Priced]:
        """Search for a ceiling in slices. Each gives the ceiling so far, and its own centres and work."""
        yield self(prices, aim)

    def earn(self, work: float) -> None:  # noqa: B027
        """Hear of work that was done on the last centres, so as to spend a like amount on the next."""


def drained(slices: Iterator[Priced], nothing: Priced, work: float = math.inf) -> Priced:
    """All that the slices give, until they end or have taken `work`."""
    parts = [nothing]
    for priced in slices:
        parts.append(priced)
        if (work := work - priced.work) <= 0:
            break
    lowest = min(parts, key=lambda part: part.ceiling)
    return replace(joined(parts, lowest.ceiling), witness=lowest.witness)


def joined(parts: list[Priced], ceiling: float) -> Priced:
    """The centres and the work of all parts, and the witness of the last."""
    arrays = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("centres", "gains", "banned")
    )
    centres, gains, banned = arrays
    return Priced(ceiling, centres, gains, banned, parts[-1].witness, sum(part.work for part in parts))


def promising(gain: float, threshold: float, tolerance: float) -> bool:
    """Whether a heuristic's column will surely enter the master, so that the exact search can wait."""
    return gain > threshold * (1 + 1e-8) + tolerance


def distinct(ceiling: float, threshold: float, *parts: Priced) -> Priced:
    """The centres of `parts` above the threshold, best first and each once."""
    whole = joined(list(parts), ceiling)
    centres, gains, banned = whole.centres, whole.gains, whole.banned
    order = np.lexsort((*centres.T[:2], -gains))
    order = order[gains[order] > threshold]
    fresh = np.ones(len(order), bool)
    fresh[1:] = (np.diff(centres[order], axis=0) != 0).any(axis=1) | np.diff(banned[order], axis=0).any(
        axis=1
    )
    return replace(
        whole, centres=centres[order[fresh]], gains=gains[order[fresh]], banned=banned[order[fresh]]
    )


class NoPricer(Pricer):
    """For a problem whose centres are all fixed."""

    def __call__(self, prices: Prices, aim: Aim) -> Priced:
        return self.nothing

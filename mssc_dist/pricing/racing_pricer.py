"""Pricing beyond the plane. Proofs come from a race, and other centres from a scout or from climbing."""

import math
import weakref
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar, cast

import numpy as np

from mssc_dist.model.instance import Instance, components
from mssc_dist.model.way import Account, head_start
from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.corners.scouting import Scouting
from mssc_dist.pricing.corners.sweep import CornerSearch
from mssc_dist.pricing.points import PointSearch
from mssc_dist.pricing.pricer import Aim, Priced, Pricer, Prices, Supports, drained, joined, promising
from mssc_dist.pricing.principal.axes import principal_axes
from mssc_dist.pricing.principal.climbing import Climber, exploring_work
from mssc_dist.pricing.principal.cylinders import CylinderSearch
from mssc_dist.pricing.race import Race, Runner
from mssc_dist.pricing.slices import Search
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.team import Team

# Corners try every set of the points that conflicts join, so a group may have this many.
_MOST_JOINED = 16
_MOST_AXES = 200
# A region can be 2^d boxes, since a box has one wall on each axis.
_MOST_AXES_FOR_REGIONS = 8


def suits_corners(instance: Instance) -> bool:
    ends, pairs = np.unique(instance.conflicts, return_inverse=True)
    largest = np.bincount(components(len(ends), pairs.reshape(-1, 2)), minlength=1).max()
    return bool(largest <= _MOST_JOINED and instance.points.shape[1] <= _MOST_AXES)


class RacingPricer(Pricer):
    supports = Supports(regions=True, cuts=True, cells=True, climbs=True)
    searches: ClassVar[tuple[str, ...]] = ("corners", "principal corners", "cylinders", "points")

    def __init__(self, instance: Instance, team: Team, halt: Ints, regions: Floats | None = None) -> None:
        super().__init__(instance, team, halt, regions)
        # A cycle would keep the searches' large arrays until the collector's rare full pass.
        build = partial(RacingPricer._build, cast(RacingPricer, weakref.proxy(self)))
        self._runners = {name: Runner(Account(name), partial(build, name)) for name in self._eligible()}
        # Sets of points are slow on large clusters, and cylinders must branch on conflicts.
        debts = {"points": 30.0 * instance.n**3 / instance.k**2, "cylinders": 1e6 * len(instance.conflicts)}
        for name, runner in self._runners.items():
            runner.account.debt = debts.get(name, 0.0)
        cornered = [runner for name, runner in self._runners.items() if name.endswith("corners")]
        self._scouting = Scouting(cast(list[Runner[CornerSearch]], cornered))
        # The search that ended the last race, and the work that it took.
        self._winner: Runner[Search] | None = None
        self._won_in = 0.0
        self._latest: tuple[Prices, Aim] | None = None

    def _eligible(self) -> list[str]:
        ruled_out = set() if suits_corners(self._instance) else {"corners", "principal corners"}
        if len(self._regions):
            return [] if ruled_out else ["corners"]
        if self._instance.points.shape[1] == 2:
            # A line is held as a plane, so a witness could not name axes for it.
            ruled_out.add("principal corners")
        return [name for name in self.searches if name not in ruled_out] or ["points"]

    def _build(self, name: str) -> Search | None:
        instance, team, halt = self._instance, self._team, self._halt
        if name == "points":
            return PointSearch(instance, team, halt)
        if name == "corners":
            return CornerSearch(instance, team, halt, self._regions, None, self.farm)
        if (axes := principal_axes(instance, halt)) is None:
            return None
        if name == "cylinders":
            return CylinderSearch(instance, team, halt, axes, self._climber)
        return CornerSearch(instance, team, halt, self._regions, axes, self.farm)

    @cached_property
    def _climber(self) -> Climber:
        return Climber(self._instance, self._team, self._halt)

    @cached_property
    def _boxes(self) -> BoxPricer:
        """For regions that corners cannot price."""
        return BoxPricer(self._instance, self._team, self._halt, self._regions)

    @property
    def _leader(self) -> Runner[Search] | None:
        first = self._scouting.runners[:1] or self._runners.values()
        return self._winner or min(first, key=lambda runner: runner.account.debt, default=None)

    @property
    def expected_work(self) -> float | None:
        return self._scouting.expected

    @property
    def takes_cuts(self) -> bool:
        return self._leader in self._scouting.runners

    @property
    def takes_regions(self) -> bool:
        """Regions lie along the points' own axes, so the search on those must be nearly the quickest."""
        if len(self._regions):
            return True
        if not (self.takes_cuts and self._latest) or self._instance.points.shape[1] > _MOST_AXES_FOR_REGIONS:
            return False
        own, work, (prices, aim) = self._runners["corners"], 2 * self._head_start, self._latest
        if own is self._leader or own.search is None:
            return True
        return (
            drained(own.search.sweep(prices, aim._replace(spacing=math.inf)), self.nothing, work).work < work
        )

    @property
    def _head_start(self) -> float:
        expected = (self.expected_work or 0.0) * self.takes_cuts
        return head_start(max(expected, self._won_in))

    def earn(self, work: float) -> None:
        self._scouting.saved += work

    def __call__(self, prices: Prices, aim: Aim) -> Priced:
        if aim.spacing > 0:
            return self._explore(prices, aim)
        # The master gets a proof as soon as it has earned one, and waits for one when nothing else is found.
        found = self._explore(prices, aim._replace(spacing=max(aim.tolerance, 1e-3 * abs(aim.threshold))))
        earned = self._winner and self._won_in < self._scouting.saved
        if not earned and promising(found.gains.max(initial=-math.inf), aim.threshold, aim.tolerance):
            return found
        proved = drained(self.sweep(prices, aim._replace(spacing=math.inf)), self.nothing)
        self._scouting.spend(proved.work)
        return joined([found, proved], proved.ceiling)

    def sweep(self, prices: Prices, aim: Aim) -> Iterator[Priced]:
        runners = self._scouting.runners if prices.cuts and self._scouting.runners else self._runners.values()
        ranked = sorted(runners, key=lambda runner: runner is not self._leader)
        race, best = Race(ranked, self._head_start, aim.threshold), aim.threshold
        for runner, priced in race.run(lambda search: search.sweep(prices, aim)):
            if priced is not None:
                best = priced.gains.max(initial=best)
                yield replace(priced, searches=tuple(race.left))
            # A search also ends where it runs out of digits, or can only relax a conflict.
            elif race.ceilings[runner] <= best + 2 * aim.tolerance + 1e-7 * abs(best):
                self._winner, self._won_in, self._latest = runner, race.spent[runner], (prices, aim)
                runner.account.debt = 0.0
                return
            if self._halt[0]:
                return
        if len(self._regions) and not (prices.cuts or self._halt[0]):
            yield self._boxes(prices, aim)

    def _explore(self, prices: Prices, aim: Aim) -> Priced:
        if not self._runners:
            return self._boxes(Prices(prices.duals, prices.multipliers), aim)
        self._scouting.saved += 2 * exploring_work(self._instance)
        # Climbing knows no regions and no cuts.
        found, ended = self._scouting(prices, aim, insist=bool(len(self._regions) or prices.cuts))
        if ended:
            self._latest = prices, aim
            return found[0]
        pool = np.concatenate([self.pool, *(part.centres[:: 1 + len(part.centres) // 100] for part in found)])
        return joined([*found, self._climber.explore(prices.duals, aim.threshold, pool)], math.inf)


def keeping_to(*names: str) -> type[RacingPricer]:
    """The pricer that runs only these searches."""
    cornered = "corners" in names
    supports = replace(RacingPricer.supports, regions=cornered, cuts=cornered, cells=cornered)
    return type("RacingPricer", (RacingPricer,), {"searches": names, "supports": supports})

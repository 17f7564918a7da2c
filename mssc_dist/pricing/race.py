"""Pricing beyond the plane, where nothing tells beforehand which search will end, or whether any will."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Protocol

import numpy as np

from mssc_dist.model.instance import Instance, components
from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.corners.sweep import CornerSearch
from mssc_dist.pricing.points import PointSearch
from mssc_dist.pricing.pricer import Aim, Priced, Pricer, Prices, Supports, drained, joined, promising
from mssc_dist.pricing.principal.axes import principal_axes
from mssc_dist.pricing.principal.climbing import Climber
from mssc_dist.pricing.principal.cylinders import CylinderSearch
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.team import Team

# The last winner runs alone for this many times the work that it then took, and for so many nanoseconds.
_HEAD_START, _LEAST_START, _LEAST_SHARE = 2, 1e7, 1 / 16
# A proof takes about this many times the work of a scout.
_PROOF = 8
# The two searches on corners are much alike, and sets of points win only on small clusters, where all is
# quick.
_FIRST_SHARES = {"corners": 0.6, "principal corners": 0.6, "points": 0.3}
# Until a scout has ended, each that fails after a fair try leaves the next this share of its income.
_FADING = 0.6
# It takes the scout's place if it is this short, or within this many times the work between two calls.
_CHEAP, _AFFORDABLE = 2e7, 4
# Corners try every set of the ends that conflicts join, so there may be this many; and they have room for so
# many axes.
_MOST_JOINED, _MOST_AXES = 16, 200
# A region is 2^d boxes, each with one wall on each axis.
_MOST_WALLS = 8


def suits_corners(instance: Instance) -> bool:
    ends, pairs = np.unique(instance.conflicts, return_inverse=True)
    largest = np.bincount(components(len(ends), pairs.reshape(-1, 2)), minlength=1).max()
    return bool(largest <= _MOST_JOINED and instance.points.shape[1] <= _MOST_AXES)


class Search(Protocol):
    def sweep(self, prices: Prices, aim: Aim) -> Iterator[Priced]:
        """As `Pricer.sweep`."""


@dataclass(eq=False)
class _Runner:
    """A search, which is built when it first runs. `work` is what its last sweep took, if it won.

    Each race that it loses halves its `share` of the next.
    """

    build: Callable[[], Search | None]
    share: float
    work: float = 0.0

    @cached_property
    def search(self) -> Search | None:
        return self.build()


class RacePricer(Pricer):
    """The exact searches take turns until one ends. Between proofs, centres come from a scout or from
    climbing."""

    supports = Supports(regions=True, cuts=True, cells=True, climbs=True)
    searches: ClassVar[tuple[str, ...]] = ("corners", "principal corners", "cylinders", "points")

    def __init__(self, instance: Instance, team: Team, halt: Ints, regions: Floats | None = None) -> None:
        super().__init__(instance, team, halt, regions)
        self._runners = {
            name: _Runner(partial(self._build, name), _FIRST_SHARES.get(name, 1.0))
            for name in self._eligible()
        }
        self._scouts = [runner for name, runner in self._runners.items() if name.endswith("corners")]
        self._leader = next(iter(self._runners.values()))
        # Work that a scout may use, and what it is thought to need.
        self._saved = self._needed = 0.0
        self._compared = self._exact = False
        self._income, self._trust = 0.0, 1.0
        self._latest: tuple[Prices, Aim] | None = None

    def _eligible(self) -> list[str]:
        cornered = suits_corners(self._instance)
        if len(self._regions):
            return ["corners" if cornered else "boxes"]
        ruled_out: tuple[str, ...] = () if cornered else ("corners", "principal corners")
        # A line is held as a plane, so a witness could not name axes for it.
        ruled_out += ("principal corners",) * (self._instance.points.shape[1] == 2)
        return [name for name in self.searches if name not in ruled_out] or ["points"]

    def _build(self, name: str) -> Search | None:
        instance, team, halt = self._instance, self._team, self._halt
        if name == "boxes":
            return BoxPricer(instance, team, halt, self._regions)
        if name == "points":
            return self._points
        if name == "corners":
            return CornerSearch(instance, team, halt, self._regions, None)
        if (axes := principal_axes(instance, halt)) is None:
            return None
        if name == "cylinders":
            return CylinderSearch(instance, team, halt, axes, self._climber)
        return CornerSearch(instance, team, halt, self._regions, axes)

    @cached_property
    def _climber(self) -> Climber:
        return Climber(self._instance, self._team, self._halt)

    @cached_property
    def _points(self) -> PointSearch:
        return PointSearch(self._instance, self._team, self._halt)

    def __call__(self, prices: Prices, aim: Aim) -> Priced:
        if aim.spacing > 0:
            return self._explore(prices, aim)
        # The master gets a proof as soon as it has earned one, and waits for one when nothing else is found.
        found = self._explore(prices, aim._replace(spacing=max(aim.tolerance, 1e-3 * abs(aim.threshold))))
        earned = 0 < self._leader.work < self._saved
        if not earned and promising(found.gains.max(initial=-math.inf), aim.threshold, aim.tolerance):
            return found
        proved = drained(self.sweep(prices, aim._replace(spacing=math.inf)), self.nothing)
        self._saved = max(0.0, self._saved - proved.work)
        return joined([found, proved], proved.ceiling)

    @property
    def takes_cuts(self) -> bool:
        return self._leader in self._scouts

    @property
    def takes_regions(self) -> bool:
        if len(self._regions):
            return True
        if not self.takes_cuts or self._instance.points.shape[1] > _MOST_WALLS or self._latest is None:
            return False
        own, work = (
            self._runners["corners"],
            2 * (_HEAD_START * max(self._leader.work, self.expected_work or 0.0) + _LEAST_START),
        )
        return own is self._leader or bool(
            own.search
            and drained(
                own.search.sweep(self._latest[0], self._latest[1]._replace(spacing=math.inf)),
                self.nothing,
                work,
            ).work
            < work
        )

    def earn(self, work: float) -> None:
        self._saved, self._income = self._saved + work * self._trust, work

    def sweep(self, prices: Prices, aim: Aim) -> Iterator[Priced]:
        runners = self._scouts if prices.cuts and self._scouts else list(self._runners.values())
        leader = self._leader if self._leader in runners else runners[0]
        start = _LEAST_START + _HEAD_START * max(
            leader.work, (self.expected_work or 0.0) * (leader in self._scouts)
        )
        spent, sweeps, best = dict.fromkeys(runners, 0.0), {}, aim.threshold
        while spent and not self._halt[0]:
            runner = min(spent, key=lambda each: (spent[each] - start * (each is leader)) / each.share)
            if runner not in sweeps:
                sweeps[runner] = runner.search.sweep(prices, aim) if runner.search else iter(()), self.nothing
            slices, last = sweeps[runner]
            if (priced := next(slices, None)) is not None:
                sweeps[runner], best = (slices, priced), max(best, priced.gains.max(initial=best))
                spent[runner] += priced.work
                yield priced
            elif last.ceiling <= best + 2 * aim.tolerance + 1e-7 * abs(best):
                for other in sweeps:
                    other.share = 1.0 if other is runner else max(_LEAST_SHARE, other.share / 2)
                self._leader, runner.work, self._latest = runner, spent[runner], (prices, aim)
                return
            else:
                # It ran out of digits, or could only relax a conflict.
                del spent[runner]
        if len(self._regions) and self._scouts and not (prices.cuts or self._halt[0]):
            yield BoxPricer(self._instance, self._team, self._halt, self._regions)(prices, aim)

    def _explore(self, prices: Prices, aim: Aim) -> Priced:
        """A scout if one can be afforded. Climbing knows no regions and no cuts, so with those it must be."""
        if len(self._regions) and not self._scouts:
            return drained(self.sweep(prices, aim), self.nothing)
        self._saved += 2 * self._climber.work * self._trust
        bound, found = bool(len(self._regions) or prices.cuts), []
        if self._scouts and (bound or self._saved > self._needed):
            budget = math.inf if bound else self._saved
            found.append(priced := self._scout(prices, aim, budget))
            if priced.work > budget and self._exact:
                self._exact = False
                found.append(priced := self._scout(prices, aim, budget))
            if priced.work <= budget:
                self._saved, self._needed = max(0.0, self._saved - priced.work), priced.work
                self._compare_axes(prices, aim)
                self.expected_work, self._latest = (
                    self._needed * (1 if self._exact else _PROOF),
                    (prices, aim),
                )
                self._exact = self.expected_work < max(_CHEAP, _AFFORDABLE * self._income)
                return priced
            self._saved, self._needed = 0.0, 2 * priced.work
            if self.expected_work is None:
                self._scouts.reverse()
                self._trust *= _FADING if priced.work > _PROOF * _CHEAP / 2 else 1.0
            else:
                self.expected_work = max(self.expected_work, _PROOF * self._needed)
        pool = np.concatenate([self.pool, *(part.centres[:: 1 + len(part.centres) // 100] for part in found)])
        return joined([*found, self._climber.explore(prices.duals, aim.threshold, pool)], math.inf)

    def _scout(self, prices: Prices, aim: Aim, work: float) -> Priced:
        search = self._scouts[0].search
        return (
            search.scout(prices, aim, work, self._exact) if isinstance(search, CornerSearch) else self.nothing
        )

    def _compare_axes(self, prices: Prices, aim: Aim) -> None:
        """Once scouting takes a while, try it on the other axes too, and keep the quicker."""
        if len(self._scouts) > 1 and not self._compared and self._needed > _LEAST_START / 4:
            self._compared = True
            self._scouts.reverse()
            if not 0 < self._scout(prices, aim, self._needed).work < 0.8 * self._needed:
                self._scouts.reverse()
        if not self._leader.work:
            self._leader = self._scouts[0]


def keeping_to(*names: str) -> type[RacePricer]:
    """The pricer that runs only these searches."""
    cornered = "corners" in names
    supports = replace(RacePricer.supports, regions=cornered, cuts=cornered, cells=cornered)
    return type("RacePricer", (RacePricer,), {"searches": names, "supports": supports})

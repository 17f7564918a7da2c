"""The search on corners for one subproblem, on one set of axes, in slices that are shared among threads."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mssc_dist.model.instance import Instance, among_ends, extent
from mssc_dist.model.witness import Corners
from mssc_dist.pricing.boxes import with_regions
from mssc_dist.pricing.corners.box import BOUND, boxes_of
from mssc_dist.pricing.corners.cells import cells_of
from mssc_dist.pricing.corners.rivals import ban_rivals, rivals_for
from mssc_dist.pricing.corners.search import (
    BEST,
    CEILING,
    FLOOR,
    SPACING,
    WORK,
    Room,
    new_state,
    room_for,
    search_boxes,
)
from mssc_dist.pricing.corners.shortlist import list_all
from mssc_dist.pricing.corners.thinning import thinned
from mssc_dist.pricing.corners.tiles import DUAL, POSITION, table_of
from mssc_dist.pricing.pricer import Aim, Priced, Prices, rounding_margin
from mssc_dist.pricing.principal.axes import Axes, grown
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.team import Team

# In nanoseconds: a job's least and largest share of a slice; and the least for each coordinate, which it must
# load.
_FIRST_SHARE, _LARGEST_SHARE, _LOADING = 5e5, 2e7, 20
# A scout counts on this share of a box's squared reach. A peak is seldom far out, and seldom sharp.
_DARING = 0.4
# It reports so many centres at most.
_POOL, _POOL_PER_CLUSTER = 100, 25
_OVERHEAD = 1e5


class _Terms(NamedTuple):
    """The tables of the free points and of the cuts, and the rows of the ends of conflicts."""

    free: Floats
    cuts: Floats
    ends: Floats


class CornerSearch:
    """On principal `axes`, or on the instance's own, which regions need."""

    def __init__(
        self, instance: Instance, team: Team, halt: Ints, regions: Floats, axes: Axes | None
    ) -> None:
        self._instance, self._team, self._halt, self._regions, self._axes = (
            instance,
            team,
            halt,
            regions,
            axes,
        )
        n, d = instance.points.shape
        places = axes.rotated if axes else instance.positions
        merged = instance.residuals.any(axis=1)
        self._blur = axes.blur if axes else 2.0**-52 * np.abs(places).sum(axis=1) * merged
        self._points = np.column_stack([instance.weights, np.zeros(n), places])
        self._ends, self._rivals = among_ends(instance.conflicts)
        self._hull = with_regions(extent(places), regions)
        self._rounding = rounding_margin(n + d)
        self._witness = Corners(axes.rotation if axes else np.empty((d, 0)))
        self._cells: dict[bytes, tuple[Floats, Floats, Floats, np.ndarray]] = {}
        self._rooms: list[tuple[_Terms, Room]] = []

    def sweep(self, prices: Prices, aim: Aim) -> Iterator[Priced]:
        """After each slice, the ceiling so far and the new centres."""
        terms = self._terms(prices)
        for ceiling, found, work in self._slices(terms, prices.multipliers, aim, 1.0):
            yield self._priced(terms, ceiling, found, work)

    def scout(self, prices: Prices, aim: Aim, budget: float, exact: bool) -> Priced:
        """A sweep's centres, thinned out. Unless `exact`, it finds nearly all for a part of the work."""
        terms, parts, spent, lowest = (
            self._terms(prices),
            [np.empty((0, self._points.shape[1]))],
            0.0,
            math.inf,
        )
        aim, daring = (aim, 1.0) if exact else (aim._replace(tolerance=aim.spacing), _DARING)
        for ceiling, found, work in self._slices(terms, prices.multipliers, aim, daring):
            parts.append(found)
            lowest, spent = ceiling, spent + work
            if spent > budget:
                break
        if len(found := np.concatenate(parts)):
            found = found[thinned(found, aim.spacing, _POOL + _POOL_PER_CLUSTER * self._instance.k)]
        return self._priced(terms, lowest if exact and spent <= budget else math.inf, found, spent)

    def _slices(
        self, terms: _Terms, multipliers: Floats, aim: Aim, daring: float
    ) -> Iterator[tuple[float, Floats, float]]:
        pending, state = self._first_boxes(multipliers), new_state(aim, daring)
        least = share = max(_FIRST_SHARE, _LOADING * self._points.size)
        while len(pending) and not self._halt[0]:
            count = min(len(pending), 1 if self._team.size == 1 else 2 * self._team.size)
            # A single box is only opened up, so that all threads get a part.
            budget = least if count < self._team.size else share * self._team.size / count
            jobs = [np.ascontiguousarray(pending[job::count]) for job in range(count)]
            states, left, found = zip(
                *self._team.map(partial(self._run, terms, state, budget), jobs), strict=True
            )
            for column in (FLOOR, SPACING, BEST, CEILING):
                state[column] = np.max([each[column] for each in states])
            pending = np.concatenate(left)
            pending = pending[np.argsort(-pending[:, BOUND], kind="stable")]
            pending = pending[~(pending[:, BOUND] <= state[FLOOR])]
            ceiling = float(np.max([state[FLOOR], state[CEILING], pending[:, BOUND].max(initial=0.0)]))
            yield ceiling, np.concatenate(found), _OVERHEAD + sum(each[WORK] for each in states)
            share = max(least, min(2 * share, _LARGEST_SHARE))

    def _terms(self, prices: Prices) -> _Terms:
        points, cuts = self._points.copy(), prices.cuts
        points[:, DUAL] = grown(prices.duals, self._blur)
        paid, free = cuts.prices > 0, points[:, DUAL] > 0
        free[cuts.triples[paid]] = free[self._ends] = False
        filler = np.r_[0.0, 0.0, points[0, POSITION:]]
        triples = np.column_stack(
            [points[cuts.triples[paid]].reshape(-1, 3 * len(filler)), cuts.prices[paid]]
        )
        tables = table_of(points[free], filler), table_of(triples, np.r_[filler, filler, filler, 0.0])
        return _Terms(*tables, points[self._ends])

    def _first_boxes(self, multipliers: Floats) -> Floats:
        active = multipliers != 0
        if (key := active.tobytes()) not in self._cells:
            self._cells = {key: cells_of(self._hull, self._regions[active])}
        lower, upper, walls, held = self._cells[key]
        return boxes_of(
            lower, upper, walls, held @ multipliers[active] + self._rounding * np.abs(multipliers).sum()
        )

    def _run(
        self, terms: _Terms, state: Floats, budget: float, boxes: Floats
    ) -> tuple[Floats, Floats, Floats]:
        (n, d), state, ends = self._instance.points.shape, state.copy(), len(self._ends)
        try:
            loaded, room = self._rooms.pop()
        except IndexError:
            loaded, room = None, room_for(n, d, ends, 2000 + 100 * self._instance.k)
        if loaded is not terms:
            list_all(room.lists, terms.free, terms.cuts, ends)
        rule = rivals_for(terms.ends, *self._rivals)
        begun, top, found = search_boxes(rule, boxes, state, self._rounding, budget, room, self._halt)
        answer = state, np.concatenate([room.stack[:top], boxes[begun:]]), room.found[:found].copy()
        self._rooms.append((terms, room))
        return answer

    def _priced(self, terms: _Terms, ceiling: float, found: Floats, work: float) -> Priced:
        centres, banned = found[:, 2:].copy(), np.empty((len(found), len(self._ends)), bool)
        if banned.size:
            rule, scratch = rivals_for(terms.ends, *self._rivals), np.zeros(centres.shape[1])
            ban_rivals(rule, np.arange(len(self._ends)), centres, scratch, banned)
        if axes := self._axes:
            centres = axes.origin + centres @ axes.rotation.T
        return Priced(ceiling, centres, found[:, 0].copy(), banned, self._witness, work)

"""The search on corners for one subproblem, on one set of axes, in slices that are shared among threads."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from mssc_dist.model.instance import Instance, among_ends, extent
from mssc_dist.model.witness import Corners
from mssc_dist.pricing.boxes import with_regions
from mssc_dist.pricing.corners.box import BOUND, boxes_of
from mssc_dist.pricing.corners.cells import cells_of
from mssc_dist.pricing.corners.jobs import Answer, Job, Terms, run_job, unanswered
from mssc_dist.pricing.corners.rivals import ban_rivals, rivals_for
from mssc_dist.pricing.corners.search import (
    BEST,
    CEILING,
    FLOOR,
    SPACING,
    WORK,
    Room,
    new_state,
)
from mssc_dist.pricing.corners.thinning import thinned
from mssc_dist.pricing.corners.tiles import DUAL, POSITION, table_of
from mssc_dist.pricing.pricer import Aim, Priced, Prices, rounding_margin
from mssc_dist.pricing.principal.axes import Axes, grown
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.farm import Farm
from mssc_dist.support.team import Team

# In nanoseconds: a job's least and largest share of a slice; and the least for each coordinate, which it must
# load.
_FIRST_SHARE, _LARGEST_SHARE, _LOADING = 5e5, 2e7, 20
# A scout counts on this share of a box's squared reach. A peak is seldom far out, and seldom sharp.
_DARING = 0.4
# It reports so many centres at most.
_POOL, _POOL_PER_CLUSTER = 100, 25
_OVERHEAD = 1e5
# Open boxes take about this many bytes at most.
_OPEN_BYTES = 1e6
# A job on a cluster takes this long, beside which its journey is short.
_FARMED_SHARE = 4e8


class CornerSearch:
    """On principal `axes`, or on the instance's own, which regions need."""

    def __init__(
        self,
        instance: Instance,
        team: Team,
        halt: Ints,
        regions: Floats,
        axes: Axes | None,
        farm: Farm | None = None,
    ) -> None:
        self._instance, self._regions, self._axes = instance, regions, axes
        self._team, self._halt, self._farm = team, halt, farm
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
        self._rooms: list[tuple[Terms, Room]] = []

    def sweep(self, prices: Prices, aim: Aim) -> Iterator[Priced]:
        """After each slice, the ceiling so far and the new centres."""
        terms = self._terms(prices)
        for ceiling, found, work in self._slices(terms, prices.multipliers, aim, 1.0):
            yield self._priced(terms, ceiling, found, work)

    def scout(self, prices: Prices, aim: Aim, budget: float, exact: bool) -> Priced:
        """A sweep's centres, thinned out. Unless `exact`, it finds nearly all for a part of the work."""
        terms, parts = self._terms(prices), [np.empty((0, self._points.shape[1]))]
        spent, lowest = 0.0, math.inf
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
        self, terms: Terms, multipliers: Floats, aim: Aim, daring: float
    ) -> Iterator[tuple[float, Floats, float]]:
        pending, state = self._first_boxes(multipliers), new_state(aim, daring)
        spent = 0.0
        while len(pending) and not self._halt[0]:
            states, left, found = zip(*self._answers(terms, state, pending, spent), strict=True)
            for column in (FLOOR, SPACING, BEST, CEILING):
                state[column] = np.max([each[column] for each in states])
            pending = _in_turn(np.concatenate(left), state[FLOOR])
            ceiling = float(np.max([state[FLOOR], state[CEILING], pending[:, BOUND].max(initial=0.0)]))
            work = _OVERHEAD + pending.nbytes / 4 + sum(each[WORK] for each in states)
            yield ceiling, np.concatenate(found), work
            spent += work

    def _answers(self, terms: Terms, state: Floats, pending: Floats, spent: float) -> list[Answer]:
        """One slice. They grow with the work `spent`, and a long search takes what a cluster has free."""
        threads, least = self._team.size, max(_FIRST_SHARE, _LOADING * self._points.size)

        def jobs(count: int, budget: float) -> list[Job]:
            return [
                Job(terms, state, np.ascontiguousarray(pending[job::count]), budget) for job in range(count)
            ]

        if (
            self._farm
            and spent > _FARMED_SHARE
            and threads < (width := min(self._farm.width, len(pending) // 4))
        ):
            farmed = jobs(width, max(least, _FARMED_SHARE))
            answers = list(map(unanswered, farmed))
            self._farm(run_job, farmed, self._halt, answers.__setitem__)
            return answers
        count = min(len(pending), 1 if threads == 1 else 2 * threads)
        # A single box is only opened up, so that all threads get a part.
        budget = (
            least if count < threads else max(least * threads, min(spent, _LARGEST_SHARE * threads)) / count
        )
        return self._team.map(partial(run_job, halt=self._halt, rooms=self._rooms), jobs(count, budget))

    def _terms(self, prices: Prices) -> Terms:
        points, cuts = self._points.copy(), prices.cuts
        points[:, DUAL] = grown(prices.duals, self._blur)
        paid, free = cuts.prices > 0, points[:, DUAL] > 0
        free[cuts.triples[paid]] = free[self._ends] = False
        filler = np.r_[0.0, 0.0, points[0, POSITION:]]
        triples = np.column_stack(
            [points[cuts.triples[paid]].reshape(-1, 3 * len(filler)), cuts.prices[paid]]
        )
        tables = table_of(points[free], filler), table_of(triples, np.r_[filler, filler, filler, 0.0])
        return Terms(
            *tables,
            points[self._ends],
            self._rivals,
            len(points),
            self._rounding,
            2000 + 100 * self._instance.k,
        )

    def _first_boxes(self, multipliers: Floats) -> Floats:
        active = multipliers != 0
        if (key := active.tobytes()) not in self._cells:
            self._cells = {key: cells_of(self._hull, self._regions[active])}
        lower, upper, walls, held = self._cells[key]
        return boxes_of(
            lower, upper, walls, held @ multipliers[active] + self._rounding * np.abs(multipliers).sum()
        )

    def _priced(self, terms: Terms, ceiling: float, found: Floats, work: float) -> Priced:
        centres, banned = found[:, 2:].copy(), np.empty((len(found), len(self._ends)), bool)
        if banned.size:
            rule, scratch = rivals_for(terms.ends, *self._rivals), np.zeros(centres.shape[1])
            ban_rivals(rule, np.arange(len(self._ends)), centres, scratch, banned)
        if axes := self._axes:
            centres = axes.origin + centres @ axes.rotation.T
        return Priced(ceiling, centres, found[:, 0].copy(), banned, self._witness, work)


def _in_turn(boxes: Floats, floor: float) -> Floats:
    """Those that are open, highest first. That opens ever more, so of many the lowest go first."""
    bounds = boxes[:, BOUND]
    order = np.argsort(-bounds, kind="stable")
    order = order[~(bounds[order] <= floor)]
    return boxes[order[::-1] if len(order) * boxes[:1].nbytes > _OPEN_BYTES else order]

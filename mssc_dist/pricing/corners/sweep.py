"""The search on corners for one subproblem, on one set of axes, in slices that are shared among threads."""

import math
from collections.abc import Iterator

import numpy as np

from mssc_dist.model.instance import Instance, among_ends, extent
from mssc_dist.model.witness import Corners
from mssc_dist.pricing.cells import with_regions
from mssc_dist.pricing.corners.box import BONUS, first_boxes
from mssc_dist.pricing.corners.jobs import Terms, run_job
from mssc_dist.pricing.corners.rivals import ban_rivals, rivals_for
from mssc_dist.pricing.corners.search import Workspace
from mssc_dist.pricing.corners.thinning import thinned
from mssc_dist.pricing.corners.tiles import DUAL, POSITION, table_of
from mssc_dist.pricing.pricer import Aim, Priced, Prices, rounding_margin
from mssc_dist.pricing.principal.axes import Axes, grown
from mssc_dist.pricing.slices import Answer, Job, Search, Step, new_state
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.farm import Farm
from mssc_dist.support.team import Team

# In nanoseconds: a job's first share of a slice; and the least for each coordinate, which it must load.
_FIRST_SHARE, _LOADING = 5e5, 20
# A scout counts on this share of a box's squared reach. A peak is seldom far out, and seldom sharp.
_REACH_SHARE = 0.4
# It reports so many centres at most.
_POOL, _POOL_PER_CLUSTER = 100, 25
# A job on a cluster takes this long, beside which its journey is short.
_FARMED_SHARE = 4e8


class CornerSearch(Search):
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
        super().__init__(instance, team, halt)
        self._regions, self._axes, self._farm = regions, axes, farm
        n, d = instance.points.shape
        places = axes.rotated if axes else instance.positions
        merged = instance.residuals.any(axis=1)
        self._blur = axes.blur if axes else 2.0**-52 * np.abs(places).sum(axis=1) * merged
        self._points = np.column_stack([instance.weights, np.zeros(n), places])
        self._ends, self._rivals = among_ends(instance.conflicts)
        self._hull = with_regions(extent(places), regions)
        self._rounding = rounding_margin(n + d)
        self._witness = Corners(axes.rotation if axes else np.empty((d, 0)))
        self._cells: dict[bytes, tuple[Floats, Bools]] = {}
        self._spare: list[tuple[Terms, Workspace]] = []

    def sweep(self, prices: Prices, aim: Aim) -> Iterator[Priced]:
        for ceiling, found, work, _ in self._slices(self._job(prices, aim, 1.0)):
            yield self._priced(prices, ceiling, found, work)

    def scout(self, prices: Prices, aim: Aim, exact: bool) -> Iterator[Step]:
        """Unless `exact`, it finds nearly all centres for a part of the work, and proves no ceiling."""
        aim, reach_share = (aim, 1.0) if exact else (aim._replace(tolerance=aim.spacing), _REACH_SHARE)
        return self._slices(self._job(prices, aim, reach_share))

    def gathered(self, prices: Prices, aim: Aim, steps: list[Step]) -> Priced:
        """A scout's centres, thinned out, without a ceiling."""
        if len(found := np.concatenate([step.found for step in steps])):
            found = found[thinned(found, aim.spacing, _POOL + _POOL_PER_CLUSTER * self._instance.k)]
        return self._priced(prices, math.inf, found, sum(step.work for step in steps))

    def _run(self, job: Job) -> Answer:
        return run_job(job, self._halt, self._spare)

    def _answers(self, whole: Job, spent: float) -> list[Answer]:
        """A long search takes what a cluster has free."""
        farm = self._farm if spent > _FARMED_SHARE else None
        if farm is None or (width := min(farm.width, len(whole.nodes) // 4)) <= self._team.size:
            return super()._answers(whole, spent)
        jobs = whole.dealt(width, max(whole.budget, _FARMED_SHARE))
        # A job that is halted keeps its boxes open.
        answers = [Answer(job.state, job.nodes, self._points[:0]) for job in jobs]
        farm(run_job, jobs, self._halt, answers.__setitem__)
        return answers

    def _job(self, prices: Prices, aim: Aim, reach_share: float) -> Job:
        multipliers, active = prices.multipliers, prices.multipliers != 0
        if (key := active.tobytes()) not in self._cells:
            self._cells = {key: first_boxes(self._hull, self._regions[active])}
        boxes, held = self._cells[key][0].copy(), self._cells[key][1]
        boxes[:, BONUS] = held @ multipliers[active] + self._rounding * np.abs(multipliers).sum()
        state = np.r_[new_state(aim), self._rounding, reach_share]
        return Job(self._terms(prices), state, boxes, max(_FIRST_SHARE, _LOADING * self._points.size))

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
        return Terms(*tables, points[self._ends], self._rivals, len(points), 2000 + 100 * self._instance.k)

    def _priced(self, prices: Prices, ceiling: float, found: Floats, work: float) -> Priced:
        centres, banned = found[:, 2:].copy(), np.empty((len(found), len(self._ends)), bool)
        if banned.size:
            ends = self._points[self._ends]
            ends[:, DUAL] = grown(prices.duals[self._ends], self._blur[self._ends])
            rule, scratch = rivals_for(ends, *self._rivals), np.zeros(centres.shape[1])
            ban_rivals(rule, np.arange(len(self._ends)), centres, scratch, banned)
        if axes := self._axes:
            centres = axes.origin + centres @ axes.rotation.T
        return Priced(ceiling, centres, found[:, 0].copy(), banned, self._witness, work)

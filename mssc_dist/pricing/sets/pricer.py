"""The search on sets, with its arrays, fanned out across cores."""

from typing import NamedTuple

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.model.limits import BOX_AXES
from mssc_dist.model.set_cuts import SetCuts
from mssc_dist.pricing.cells import cover
from mssc_dist.pricing.pricer import rounding_margin
from mssc_dist.pricing.sets.rules import Items, Partial
from mssc_dist.pricing.sets.search import Found, Job, Wanted, search
from mssc_dist.pricing.sets.terms import Stack
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.team import Team

_POINTS_PER_JOB, _MOST_JOBS = 50, 8
# Halving stops at this depth, which is beyond the range of float64 in the plane.
_DEPTH = 4500


class Cell(NamedTuple):
    """A box of centres, the walls that a set's centre keeps within, and what a centre there is given."""

    box: Floats
    walls: Floats
    bonus: float


class Best(NamedTuple):
    """A ceiling on the gain of one kind of cluster, and sets above the threshold, each with its cell."""

    ceiling: float
    members: Ints
    gains: Floats
    cells: Ints


def ranges_of(instance: Instance) -> Floats:
    return instance.cluster_limits.ranges(instance.k, instance.load_blur)


def by_point(bundles: Ints, n: int) -> tuple[Ints, Ints]:
    """`starts` and `listed`, as in `Items`."""
    order = np.argsort(bundles.ravel(), kind="stable")
    return np.searchsorted(bundles.ravel()[order], np.arange(n + 1)), order // bundles.shape[1]


def items_of(instance: Instance, worths: Floats, cuts: SetCuts, prices: Floats) -> Items:
    limits, conflicts, n = instance.cluster_limits, instance.conflicts, instance.n
    cuts, prices = cuts[prices > 0], prices[prices > 0]
    bundles = np.full((len(conflicts) + len(cuts.odd), cuts.odd.shape[1] + 1), n)
    bundles[: len(conflicts), :2], bundles[len(conflicts) :, :-1] = conflicts, cuts.odd
    dues = np.concatenate([np.full(len(conflicts), np.inf), prices[: len(cuts.odd)]])
    points = instance.points, instance.residuals, instance.weights, worths
    zones = (1 << np.arange(len(cuts.zones))) @ cuts.zones, prices[len(cuts.odd) :]
    return Items(
        *points, np.array([limits.counts, limits.loads]), bundles, dues, *by_point(bundles, n), *zones
    )


def workspace(items: Items, squares: Floats, sets: int, width: int) -> tuple[Partial, Stack, Found]:
    """Arrays for one search at a time, with room for so many `sets` of up to `width` points."""
    n, d = items.anchors.shape
    depth = n + 8 + (0 if len(squares) else _DEPTH)
    lists = np.empty(n, np.int64), np.arange(n), np.zeros(n + 1, bool)
    counts = np.zeros(2 * len(items.prices), np.int64), np.zeros(n + 1, np.int64)
    part = Partial(*lists, *counts, np.zeros((n + 1, 4)), np.empty((6, n)), np.empty((8, n)))
    nodes = np.empty((depth, 4), np.int64), np.empty((depth, 2, d)), np.empty(depth)
    stack = Stack(*nodes, np.empty((3, d)), squares, np.empty_like(squares))
    seen = np.zeros(4 * sets + 1, np.int64)
    return part, stack, Found(np.empty((sets, width), np.int64), np.empty(sets), keys_of(n), seen)


def keys_of(n: int) -> Ints:
    """A number for each point, so that their sums tell sets apart."""
    keys = np.arange(1, n + 1) * 6364136223846793005
    return (keys ^ (keys >> 29)) * 1442695040888963407


def widest_set(instance: Instance) -> int:
    """No set that fits has more points."""
    most = ranges_of(instance)[:, :, 1].max(axis=0) * (1 + 1e-9)
    measures = instance.cluster_limits.counts, instance.cluster_limits.loads
    return max(
        1,
        min(int((np.sort(each).cumsum() <= limit).sum()) for each, limit in zip(measures, most, strict=True)),
    )


class SetPricer:
    """Finds the best sets of an instance under limits. `work` counts its operations."""

    def __init__(self, instance: Instance, team: Team, halt: Ints, *, boxes: bool = False) -> None:
        self._team, self._halt, (n, d) = team, halt, instance.points.shape
        self.ranges, self.work, self._width = ranges_of(instance), 0, widest_set(instance)
        boxes |= d <= BOX_AXES
        self._squares = np.zeros((0, 0) if boxes else (n, n))
        for axis, residual in () if boxes else zip(instance.points.T, instance.residuals.T, strict=True):
            self._squares += (axis[:, None] - axis + (residual[:, None] - residual)) ** 2
        jobs, walls = min(n // _POINTS_PER_JOB, _MOST_JOBS) * boxes, np.outer([-1, 1], np.full(d, np.inf))
        self.cells = [Cell(box, walls, 0.0) for box in cover(instance, np.empty((0, 2, d)), jobs)]

    def __call__(
        self,
        items: Items,
        kind: int,
        among: Ints,
        threshold: float,
        tolerance: float,
        spacing: float,
        patience: float,
    ) -> Best:
        """Search the sets of the points `among`, in all `cells`. The numbers are those of `Wanted`."""
        (n, d), ranges = items.anchors.shape, self.ranges[kind]
        rest = float(tolerance), float(spacing), float(patience), rounding_margin(n + d)
        sets = 200 + min(20 * n, 4_000_000 // self._width) // len(self.cells)

        def search_in(cell: Cell) -> tuple[float, Ints, Floats, int]:
            part, stack, found = workspace(items, self._squares, sets, self._width)
            part.open[: len(among)], wanted = among, Wanted(float(threshold - cell.bonus), *rest)
            job = Job(items, ranges, cell.walls, wanted, part, stack, found)
            ceiling, count, work = search(job, cell.box, len(among), self._halt)
            return ceiling + cell.bonus, found.members[:count], found.gains[:count] + cell.bonus, work

        ceilings, members, gains, work = zip(*self._team.map(search_in, self.cells), strict=True)
        self.work += sum(work)
        cells = np.repeat(np.arange(len(gains)), list(map(len, gains)))
        return Best(float(np.max(ceilings)), np.concatenate(members), np.concatenate(gains), cells)

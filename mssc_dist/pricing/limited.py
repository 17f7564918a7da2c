"""Pricing for large clusters under limits: centres for the ascent, and exact sets for the master."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mssc_dist.model.instance import Instance, adjacency
from mssc_dist.model.set_cuts import SetCuts
from mssc_dist.model.task import Cuts
from mssc_dist.pricing.cells import cells_of, cover
from mssc_dist.pricing.members import Members
from mssc_dist.pricing.offsets.search import Findings, search_box
from mssc_dist.pricing.offsets.search import Wanted as WantedCentres
from mssc_dist.pricing.offsets.sums import ROWS, Items, Slots
from mssc_dist.pricing.pricer import Aim, Priced, Pricer, Prices, Supports, rounding_margin
from mssc_dist.pricing.sets import pricer as sets
from mssc_dist.pricing.sets.search import Job, Wanted, search
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.lanes import aligned
from mssc_dist.support.team import Team

_POINTS_PER_JOB = 100
# The ascent meets each centre with about a cluster's points.
_MOST_MEETINGS, _MOST_PER_CLUSTER, _LEAST_PER_CLUSTER = 1.5e6, 120, 12
# Limits flatten the gain about its peaks, so the ascent would pay dearly to tell near ties apart.
_COARSER = 3.0
_COLUMN_STEPS = 40.0
_SLOT_NANOSECONDS, _AXIS_NANOSECONDS = 15.0, 5.0


class Exact(NamedTuple):
    """A ceiling, the best gain that was seen, and sets as `members_of` gives them, with their centres."""

    ceiling: float
    gain: float
    starts: Ints
    members: Members
    centres: Floats


def measures(instance: Instance) -> tuple[Floats, Floats]:
    """The amounts (2, n), the priced one first; and for each kind of cluster, their least and most (2, 2)."""
    limits = instance.cluster_limits
    ranges = sets.ranges_of(instance)
    amounts = np.array([limits.counts, limits.loads], float)
    ranges[:, :, 1] = np.minimum(ranges[:, :, 1], amounts.sum(axis=1) * [1, 1 + rounding_margin(instance.n)])
    if limits.prices_loads(instance.k):
        return amounts[::-1].copy(), ranges[:, ::-1].copy()
    return amounts, ranges


def _items_of(instance: Instance, duals: Floats, cuts: Cuts, amounts: Floats, rounding: float) -> Items:
    """Larger worths and smaller weights pay for the rounding of each term."""
    worths, paid = instance.units * duals, cuts.prices > 0
    worths += rounding * (np.abs(worths) + instance.weights * (instance.residuals**2).sum(axis=1))
    points = instance.points, instance.residuals, instance.weights * (1 - rounding), worths, amounts
    rivals = instance.conflicts, *adjacency(instance.n, instance.conflicts)
    plain = np.flatnonzero(np.bincount(cuts.triples[paid].ravel(), minlength=instance.n) == 0)
    return Items(*points, cuts.triples[paid], cuts.prices[paid], plain, *rivals)


def _slots_for(items: Items) -> Slots:
    n = len(items.weights)
    lists = np.empty(n, np.int64), np.empty(n), np.empty(n), np.empty(2, np.int64), np.full(n, -1)
    return Slots(*lists, aligned(ROWS, n, float), aligned(1, len(items.conflicts), float))


def columns_at(
    instance: Instance, duals: Floats, centres: Floats, kinds: Ints
) -> tuple[Ints, Members, Bools]:
    """The best set that is found for each centre, as `members_of` gives them; and which centres have one."""
    n, ranges, halt, rows = instance.n, sets.ranges_of(instance), np.zeros(1, np.int64), []
    items = sets.items_of(instance, instance.units * duals, SetCuts.of(instance), np.empty(0))
    part, stack, best = sets.workspace(items, np.empty((0, 0)), 1, n)
    wanted = Wanted(-np.inf, 0.0, np.inf, _COLUMN_STEPS, rounding_margin(n))
    for centre, kind in zip(centres, kinds, strict=True):
        box, best.seen[:] = np.array([centre, centre]), 0
        count = search(Job(items, ranges[kind], box, wanted, part, stack, best), box, n, halt)[1]
        rows.append(best.members[:count].ravel()[best.members[:count].ravel() < n])
    return *_listed([row for row in rows if len(row)]), np.array([len(row) > 0 for row in rows], bool)


def _listed(rows: list[Ints]) -> tuple[Ints, Members]:
    members = np.concatenate([np.empty(0, np.int64), *map(np.sort, rows)])
    return np.cumsum([0, *map(len, rows)]), members.astype(np.int32)


class LimitedPricer(Pricer):
    """The first multipliers are those of the kinds of cluster, if the subproblem counts them."""

    supports = Supports(regions=True, cuts=True, cells=True)

    def __init__(self, instance: Instance, team: Team, halt: Ints, regions: Floats | None = None) -> None:
        super().__init__(instance, team, halt, regions)
        n, k = instance.n, instance.k
        self._amounts, self._ranges = measures(instance)
        self._boxes = cover(instance, self._regions, min(n // _POINTS_PER_JOB, max(8, 4 * team.size)))
        self._ends, self._rng = np.unique(instance.conflicts), np.random.default_rng(0)
        self._rounding = rounding_margin(n + instance.points.shape[1])
        self._most_centres = int(
            k * max(_LEAST_PER_CLUSTER, min(_MOST_PER_CLUSTER + 300 / k, _MOST_MEETINGS / n))
        )

    @cached_property
    def nothing(self) -> Priced:
        instance = self._instance
        traits = len(self._ends) + len(instance.counted_kinds)
        return Priced(np.inf, instance.points[:0], np.empty(0), np.empty((0, traits), bool))

    def __call__(self, prices: Prices, aim: Aim) -> Priced:
        if not (searches := self._searches(prices, aim)):
            return self.nothing
        parts = self._team.map(lambda search_for: search_for(np.inf), searches)
        gains, rounding = np.concatenate([part.gains for part in parts]), self._rounding
        kept = self._thinned(gains, aim)
        return Priced(
            float(np.max([0.0, *(part.ceiling for part in parts)]))
            + rounding * float(np.abs(prices.multipliers).sum()),
            np.concatenate([part.centres for part in parts])[kept],
            gains[kept],
            np.concatenate([part.banned for part in parts])[kept],
            work=sum(part.work for part in parts),
        )

    def work_up_to(self, prices: Prices, aim: Aim, nanoseconds: float) -> float:
        """The work of a search, which is broken off once it has reached that much."""
        work = 0.0
        for search_for in self._searches(prices, aim):
            if work < nanoseconds:
                work += search_for(nanoseconds - work).work
        return work

    def _searches(self, prices: Prices, aim: Aim) -> list[Callable[[float], Priced]]:
        """One for each kind and box, which takes the most work it may do. None with small clusters' cuts."""
        instance, d, rounding = self._instance, self._instance.points.shape[1], self._rounding
        counted = len(prices.multipliers) - len(self._regions)
        bonuses = prices.multipliers[:counted] if counted else np.zeros(1)
        active = prices.multipliers[counted:] != 0
        items = _items_of(instance, prices.duals, prices.cuts, self._amounts[0], rounding)
        uses = np.bincount(np.r_[items.triples.ravel(), self._ends], minlength=instance.n)
        if uses.max() > 1 or (prices.cuts.prices < 0).any():
            return []
        given = items, (self._regions[active], prices.multipliers[counted:][active])
        coarse = _COARSER if 0 < aim.spacing < np.inf else 1.0
        slot = _SLOT_NANOSECONDS + _AXIS_NANOSECONDS * d

        def price(kind: int, box: Floats, nanoseconds: float) -> Priced:
            bonus, limits, room = float(bonuses[kind]), self._ranges[kind, 0], 4 * self._most_centres
            out = Findings(
                np.empty((room, d)), np.empty(room), np.empty((room, len(self._ends)), bool), self._ends
            )
            numbers = aim.threshold - bonus, coarse * aim.spacing, coarse * aim.tolerance, *limits, rounding
            wanted = WantedCentres(*map(float, (*numbers, nanoseconds / slot)))
            ceiling, found, work = search_box(*given, box, wanted, _slots_for(items), out, self._halt)
            traits = np.column_stack([out.banned[:found], np.tile(np.arange(counted) == kind, (found, 1))])
            ceiling += bonus + rounding * abs(ceiling)
            centres, gains = out.centres[:found].copy(), out.gains[:found] + bonus
            return Priced(ceiling, centres, gains, traits, work=slot * work)

        return [partial(price, kind, box) for kind in range(len(bonuses)) for box in self._boxes]

    def exact(self, prices: Prices, aim: Aim, patience: float, most: int) -> Exact:
        """Up to `most` sets that obey every rule. `patience` is the search's, in each of its cells."""
        instance, pricer, n = self._instance, self._sets, self._instance.n
        counted = len(prices.multipliers) - len(self._regions)
        multipliers, space = prices.multipliers[counted:], np.full_like(self._boxes[0], np.inf) * [[-1], [1]]
        sides, held = cells_of(space, self._regions[multipliers != 0])
        pieces = zip(sides, held @ multipliers[multipliers != 0], strict=True)
        cells = [sets.Cell(box.clip(*walls), walls, bonus) for walls, bonus in pieces for box in self._boxes]
        pricer.cells = [cell for cell in cells if (cell.box[0] < cell.box[1]).all()]
        items = sets.items_of(instance, instance.units * prices.duals, SetCuts.of(instance), np.empty(0))
        ceiling, found = 0.0, []
        for kind, bonus in enumerate(prices.multipliers[:counted].tolist() or [0.0]):
            best = pricer(
                items, kind, np.arange(n), aim.threshold - bonus, aim.tolerance, aim.spacing, patience
            )
            ceiling = float(np.maximum(ceiling, best.ceiling + bonus))
            found += [(gain + bonus, row[row < n], cell) for row, gain, cell in zip(*best[1:], strict=True)]
        found.sort(key=lambda one: -one[0])
        rows, centres = [], []
        for _, row, cell in found[:most]:
            if len(row):
                weights, (box, walls, _) = instance.weights[row], pricer.cells[cell]
                middle = weights @ self._positions[row] / weights.sum() if weights.any() else box[0]
                rows.append(row)
                centres.append(middle.clip(walls[0], np.nextafter(walls[1], -np.inf)))
        ceiling += rounding_margin(n) * (ceiling + float(np.abs(prices.multipliers).sum()))
        gain = found[0][0] if found else aim.threshold
        return Exact(ceiling, gain, *_listed(rows), np.reshape(centres, (-1, self._positions.shape[1])))

    @cached_property
    def _sets(self) -> sets.SetPricer:
        return sets.SetPricer(self._instance, self._team, self._halt, boxes=True)

    @cached_property
    def _positions(self) -> Floats:
        return self._instance.positions

    def _thinned(self, gains: Floats, aim: Aim) -> Ints:
        """The best few, and a fair sample of the others: a small hill needs centres as much as a high one."""
        if len(gains) <= self._most_centres:
            return np.arange(len(gains))
        lots = self._rng.random(len(gains))
        lots[np.argsort(-gains, kind="stable")[: self._most_centres // (10 if aim.spacing else 2)]] = -1
        return np.sort(np.argsort(lots, kind="stable")[: self._most_centres])

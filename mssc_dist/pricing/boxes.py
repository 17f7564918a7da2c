"""Box pricing for one subproblem, fanned out across cores."""

from dataclasses import replace
from functools import partial

import numpy as np

from mssc_dist.model.instance import Instance, among_ends
from mssc_dist.pricing.box_links import Links
from mssc_dist.pricing.box_search import Findings, Terms, search_box
from mssc_dist.pricing.cells import cover
from mssc_dist.pricing.pricer import Aim, Priced, Pricer, Prices, Supports, joined, rounding_margin
from mssc_dist.pricing.slices import new_state
from mssc_dist.support.arrays import Floats, Ints, dimension_argument
from mssc_dist.support.team import Team

_POINTS_PER_JOB = 400
_MAX_ZOOMS = 64


class BoxPricer(Pricer):
    supports = Supports(regions=True, cells=True)

    def __init__(self, instance: Instance, team: Team, halt: Ints, regions: Floats | None = None) -> None:
        super().__init__(instance, team, halt, regions)
        n, d = instance.points.shape
        self._rounding = rounding_margin(n)
        ends, (starts, rivals) = among_ends(instance.conflicts)
        is_plain = np.asarray(~instance.residuals.any(axis=1))
        self._linked = np.r_[ends, np.setdiff1d(np.flatnonzero(~is_plain), ends)]
        is_plain[ends] = False
        self._plain = np.flatnonzero(is_plain)
        self._ends = len(ends)
        table = np.column_stack([np.zeros(n), instance.weights, instance.points, instance.residuals])
        self._plain_table = np.ascontiguousarray(table[self._plain, : 2 + d])
        starts = np.r_[starts, np.full(len(self._linked) - len(ends), starts[-1])]
        self._links = Links(table[self._linked], starts, rivals, np.empty((0, 0)))
        jobs = min(n // _POINTS_PER_JOB, max(8, 4 * team.size))
        self._boxes = cover(instance, self._regions, jobs)
        self._capacity = min(20_000 + 400 * instance.k, 50_000_000 // (1 + self._ends))

    def __call__(self, prices: Prices, aim: Aim) -> Priced:
        duals, multipliers, active = prices.duals, prices.multipliers, prices.multipliers != 0
        self._plain_table[:, 0], self._links.table[:, 0] = duals[self._plain], duals[self._linked]
        regions = self._regions[active], multipliers[active]
        terms = Terms(self._plain_table, self._links, *regions, self._rounding)
        priced = _joined(self._team.map(partial(self._search, terms, aim), self._boxes))
        margin = self._rounding * float(np.abs(multipliers).sum())
        return replace(priced, ceiling=float(np.maximum(0.0, priced.ceiling)) + margin)

    def _search(self, terms: Terms, aim: Aim, box: Floats, zoom: bool = True) -> Priced:
        d, room = box.shape[1], self._capacity
        tables = np.empty((room, d)), np.empty(room), np.empty((room, self._ends), bool)
        out = Findings(*tables, np.empty((_MAX_ZOOMS * zoom, 2, d)), np.zeros(2, np.int64))
        terms = terms._replace(links=terms.links.private())
        ceiling = search_box(terms, box, new_state(aim), out, self._halt, dimension_argument(d))
        found, stuck = out.counts
        parts = [Priced(ceiling, out.centres[:found], out.gains[:found], out.banned[:found])]
        # Seen from its own corner, a box that ran out of digits has all of them again.
        for corner, opposite in out.stuck[:stuck]:
            near = np.array([np.zeros(d), opposite - corner])
            part = self._search(_seen_from(corner, terms), aim, near, zoom=False)
            parts.append(replace(part, centres=part.centres + corner))
        return _joined(parts)


def _seen_from(corner: Floats, terms: Terms) -> Terms:
    plain, linked = terms.plain.copy(), terms.links.table.copy()
    for table in plain, linked:
        table[:, 2 : 2 + len(corner)] -= corner
    return terms._replace(
        plain=plain, links=terms.links._replace(table=linked), regions=terms.regions - corner
    )


def _joined(parts: list[Priced]) -> Priced:
    return parts[0] if len(parts) == 1 else joined(parts, float(np.max([part.ceiling for part in parts])))

"""Box pricing for one subproblem, fanned out across cores."""

from dataclasses import replace
from functools import partial

import numpy as np

from mssc_dist.model.instance import Instance, among_ends
from mssc_dist.pricing.box_search import Findings, Terms, search_box
from mssc_dist.pricing.cells import cover
from mssc_dist.pricing.pricer import Aim, Priced, Pricer, Prices, Supports, joined, rounding_margin
from mssc_dist.support.arrays import Floats, Ints, dimension_argument
from mssc_dist.support.team import Team

_POINTS_PER_JOB = 400
_MAX_ZOOMS = 64


class BoxPricer(Pricer):
    """Cuts are for the plane, and for points that are neither merged nor in a conflict."""

    supports = Supports(regions=True, cuts=True, cells=True)

    def __init__(self, instance: Instance, team: Team, halt: Ints, regions: Floats | None = None) -> None:
        super().__init__(instance, team, halt, regions)
        n, d = instance.points.shape
        self._rounding = rounding_margin(n)
        ends, (starts, self._rivals) = among_ends(instance.conflicts)
        is_plain = np.asarray(~instance.residuals.any(axis=1))
        self._linked = np.r_[ends, np.setdiff1d(np.flatnonzero(~is_plain), ends)]
        is_plain[ends] = False
        self._plain = np.flatnonzero(is_plain)
        self._ends = len(ends)
        table = np.column_stack([np.zeros(n), instance.weights, instance.points, instance.residuals])
        self._plain_table = np.ascontiguousarray(table[self._plain, : 2 + d])
        self._link_table = table[self._linked]
        self._starts = np.r_[starts, np.full(len(self._linked) - len(ends), starts[-1])]
        jobs = min(n // _POINTS_PER_JOB, max(8, 4 * team.size))
        self._boxes = cover(instance, self._regions, jobs)
        self._capacity = min(20_000 + 400 * instance.k, 50_000_000 // (1 + self._ends))

    @property
    def takes_cuts(self) -> bool:
        return self._instance.points.shape[1] == 2

    def __call__(self, prices: Prices, aim: Aim) -> Priced:
        duals, multipliers, cuts = prices.duals, prices.multipliers, prices.cuts
        self._plain_table[:, 0] = duals[self._plain]
        self._link_table[:, 0] = duals[self._linked]
        plain, triples = self._plain_table, np.empty((0, 3, 5))
        if cuts:
            paid = cuts.prices > 0
            rows = np.searchsorted(self._plain, cuts.triples[paid])
            triples = np.dstack([plain[rows], np.repeat(cuts.prices[paid, None], 3, axis=1)])
            plain = np.delete(plain, rows.ravel(), axis=0)
        active = multipliers != 0
        terms = Terms(
            plain,
            self._link_table,
            triples,
            self._starts,
            self._rivals,
            self._regions[active],
            multipliers[active],
        )
        priced = _joined(self._team.map(partial(self._search, terms, Aim(*map(float, aim))), self._boxes))
        return replace(
            priced,
            ceiling=float(np.maximum(0.0, priced.ceiling))
            + self._rounding * float(np.abs(multipliers).sum()),
        )

    def _search(self, terms: Terms, aim: Aim, box: Floats, zoom: bool = True) -> Priced:
        d, room = box.shape[1], self._capacity
        out = Findings(
            np.empty((room, d)),
            np.empty(room),
            np.empty((room, self._ends), bool),
            np.empty((_MAX_ZOOMS * zoom, 2, d)),
        )
        ceiling, found, narrow = search_box(
            terms, box, *aim, self._rounding, out, self._halt, dimension_argument(d)
        )
        parts = [Priced(ceiling, out.centres[:found], out.gains[:found], out.banned[:found])]
        # Seen from its own corner, a box that ran out of digits has all of them again.
        for corner, opposite in out.stuck[:narrow]:
            near = np.array([np.zeros(d), opposite - corner])
            part = self._search(_seen_from(corner, terms), aim, near, zoom=False)
            parts.append(replace(part, centres=part.centres + corner))
        return _joined(parts)


def _seen_from(corner: Floats, terms: Terms) -> Terms:
    plain, links, triples = terms.plain.copy(), terms.links.copy(), terms.triples.copy()
    for table in filter(len, (plain, links, triples)):
        table[..., 2 : 2 + len(corner)] -= corner
    return terms._replace(plain=plain, links=links, triples=triples, regions=terms.regions - corner)


def _joined(parts: list[Priced]) -> Priced:
    return parts[0] if len(parts) == 1 else joined(parts, float(np.max([part.ceiling for part in parts])))

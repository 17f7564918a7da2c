"""The paper's pricing: the cells of the discs; under conflicts a heuristic, then Dinkelbach's search."""

import numpy as np

from mssc_dist.model.instance import Instance, among_ends
from mssc_dist.pricing.paper.disc_sweep import BROKEN, CENTROID, FIELDS, GAIN, INSIDE, Discs, sweep_circles
from mssc_dist.pricing.point_search import Terms, Wanted, search_anchor
from mssc_dist.pricing.points import PointSearch
from mssc_dist.pricing.pricer import (
    Aim,
    Priced,
    Pricer,
    Prices,
    Supports,
    distinct,
    promising,
    rounding_margin,
)
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.team import Team

_CIRCLES_PER_JOB = 64
_COMPATIBLE_PER_CIRCLE = 10
_COMPATIBLE = 256


class DiscPricer(Pricer):
    """Enumerates the O(n²) sets of discs with a common point.

    With `partition` set to the group of each point in Q, and `spacing` 0, it returns what a CG iteration
    chooses from: the best compatible columns, and the best and the least incompatible others.
    Each is then named by a point of its cell, and comes with the gain at its centroid.
    """

    supports = Supports(max_dimension=2)

    def __init__(self, instance: Instance, team: Team, halt: Ints, regions: Floats | None = None) -> None:
        super().__init__(instance, team, halt, regions)
        self._search = PointSearch(instance, team, halt) if len(instance.conflicts) else None
        self._unlinked = ~np.isin(np.arange(instance.n), instance.conflicts)

    def __call__(self, prices: Prices, aim: Aim) -> Priced:
        duals, (threshold, spacing, tolerance) = prices.duals, aim
        selective = self.partition is not None and spacing == 0
        threshold, tolerance = max(float(threshold), 0.0), float(tolerance)
        ceiling, cells, _ = self._sweep(duals, threshold, tolerance)
        if selective:
            chosen, name = self._select(cells), INSIDE
        else:
            chosen, name = cells[np.unique(cells[:, GAIN], return_index=True)[1]], CENTROID
        centres = np.ascontiguousarray(chosen[:, name : name + 2])
        if self._search is None:
            return Priced(ceiling, centres, chosen[:, GAIN].copy(), np.empty((len(chosen), 0), bool))

        starts = cells[
            np.unique(cells[:, GAIN], return_index=True)[1][-4 * len(duals) :], CENTROID : CENTROID + 2
        ]
        climbed = self._search.climb(duals, np.ascontiguousarray(starts))
        parts = [climbed, self._allowed(duals, centres, chosen[:, GAIN])]
        best = max(part.gains.max(initial=0.0) for part in parts)
        if ceiling > max(threshold, best) + tolerance and not promising(best, threshold, tolerance):
            parts.append(self._dinkelbach(self._search, duals, max(threshold, best), tolerance))
            ceiling = min(ceiling, parts[-1].ceiling)
        return distinct(ceiling, threshold, *parts)

    def _sweep(
        self, duals: Floats, threshold: float, tolerance: float, room: int = 0
    ) -> tuple[float, Floats, Floats]:
        """The ceiling without conflicts, the cells, and unless `room` is 0 every core above the threshold."""
        instance = self._instance
        groups = np.arange(instance.n) if self.partition is None else self.partition
        points = instance.points, instance.residuals, instance.weights, duals
        discs, aim = (
            Discs(*points, groups, np.bincount(groups), self._unlinked),
            Aim(threshold, 0.0, tolerance),
        )

        def sweep(circles: Ints, room: int = room) -> tuple[float, Floats, Floats]:
            cells = np.full((len(circles), 2 + _COMPATIBLE_PER_CIRCLE, FIELDS), -np.inf)
            cores = np.empty((room, 6))
            ceiling, listed = sweep_circles(discs, circles, aim, cells, cores, self._halt)
            if listed > room:
                return sweep(circles, listed)
            return ceiling, cells[cells[:, :, GAIN] > -np.inf], cores[:listed]

        jobs = np.array_split(np.arange(instance.n), 1 + instance.n // _CIRCLES_PER_JOB)
        ceilings, cells, cores = zip(*self._team.map(sweep, jobs), strict=True)
        return max(ceilings), np.concatenate(cells), np.concatenate(cores)

    def _dinkelbach(self, search: PointSearch, duals: Floats, level: float, tolerance: float) -> Priced:
        """The exact search under conflicts, one cell at a time.

        The best set lies in a cell that would gain more than `level` without conflicts, and takes all of its
        core. So the core is one point, and the quadratic has a variable only for each point in a conflict.
        """
        instance = self._instance
        ends, (starts, rivals) = among_ends(instance.conflicts)
        coreless = search.prove(np.where(self._unlinked, 0.0, duals), level, tolerance)
        free_ceiling, _, cores = self._sweep(duals, level, tolerance, room=4096)
        rows = np.r_[ends, 0]
        table = instance.points[rows], instance.residuals[rows], instance.weights[rows], duals[rows]
        points, residuals, weights, prices = table
        terms, later = (
            Terms(*table, np.empty((0, 0)), np.r_[starts, starts[-1]], rivals),
            np.arange(len(ends)),
        )
        ceiling, members = max(level, coreless.ceiling), np.empty(len(rows), bool)
        centres, allowed = list(coreless.centres), list(~coreless.banned)
        cores = cores[np.argsort(-cores[:, 0], kind="stable")]
        firsts = np.unique(cores[:, 1:].copy().view("V40"), return_index=True)[1]
        for promise, anchor, gain, weight, *shift in cores[np.sort(firsts)].tolist():
            if promise <= ceiling or self._halt[0]:
                ceiling = max(ceiling, promise)
                break
            if gain > 0:
                points[-1], residuals[-1] = (
                    instance.points[int(anchor)],
                    instance.residuals[int(anchor)] + shift,
                )
                weights[-1], prices[-1] = weight, gain / weight
                wanted = Wanted(float(level), tolerance / 2, np.inf)
                bound, best, _ = search_anchor(terms, len(ends), later, wanted, members, self._halt)
                ceiling = max(ceiling, min(bound, promise))
                if best > level:
                    level = best
                    centres.append(np.average((points + residuals)[members], 0, weights[members]))
                    allowed.append(members[:-1].copy())
        found = search.climb(
            duals, np.reshape(centres, (-1, 2)), np.array(allowed, bool).reshape(-1, len(ends))
        )
        ceiling += rounding_margin(instance.n) * float(instance.weights @ np.maximum(duals, 0))
        return Priced(ceiling if free_ceiling < np.inf else np.inf, found.centres, found.gains, found.banned)

    def _select(self, cells: Floats) -> Floats:
        cells = cells[np.argsort(-cells[:, GAIN], kind="stable")]
        # A cell is met from each of its arcs, with the same gain and centroid but for rounding.
        key = cells[:, [GAIN, CENTROID, CENTROID + 1]]
        repeated = np.zeros(len(cells), bool)
        repeated[1:] = (np.abs(np.diff(key, axis=0)) <= 1e-11 * np.abs(key[1:])).all(axis=1)
        cells = cells[~repeated]
        # Rounding may push a point out of its cell. The best cell's centroid is sure to lie inside.
        cells[:1, INSIDE : INSIDE + 2] = cells[:1, CENTROID : CENTROID + 2]
        broken, count = cells[:, BROKEN], 2 * self._instance.k + 10
        others = np.flatnonzero(broken > 0)
        mildest = others[np.argsort(broken[others], kind="stable")]
        return cells[
            np.unique(np.r_[np.flatnonzero(broken == 0)[:_COMPATIBLE], others[:count], mildest[:count]])
        ]

    def _allowed(self, duals: Floats, centres: Floats, gains: Floats) -> Priced:
        """The cells whose columns hold no conflict."""
        ends, edges = np.unique(self._instance.conflicts, return_inverse=True)
        members = ((self._instance.positions[ends] - centres[:, None]) ** 2).sum(axis=2) < duals[ends]
        free = ~members[:, edges.reshape(-1, 2)].all(axis=2).any(axis=1)
        return Priced(np.inf, centres[free], gains[free], ~members[free])

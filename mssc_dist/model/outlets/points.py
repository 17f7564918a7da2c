"""Outlets for the solver's points, in working units."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mssc_dist.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class PointOutlets:
    """Outlet j is the j-th `fixed` centre, and the next is to stay out. Its label is k + j, for k free ones.

    So many rows stay out for nothing as there are `outliers`, and any more at `price` times their weight.
    `ranges` is from `fixed_ranges`, or None without limits. Row r has `row_weights[r]`, and is in the point
    `row_points[r]`. A point that stays out does not pay its entry of `scatters`. The `barred_rows` have links
    that contradict each other, so they must stay out.
    """

    fixed: Floats
    outliers: int
    price: float
    ranges: Floats | None
    row_points: Ints
    row_weights: Floats
    scatters: Floats
    barred_rows: Ints

    @property
    def out(self) -> int:
        return len(self.fixed)

    @cached_property
    def counts(self) -> Ints:
        """The rows in each point."""
        return np.bincount(self.row_points)

    @property
    def leave_out(self) -> bool:
        return self.outliers > 0 or self.price < math.inf

    @property
    def barred(self) -> Ints:
        return np.unique(self.row_points[self.barred_rows])

    def merged(self, groups: Ints, scatters: Floats) -> "PointOutlets":
        """`scatters` is what merging adds to each group."""
        return replace(
            self, row_points=groups[self.row_points], scatters=scatters + np.bincount(groups, self.scatters)
        )

    def payment(self, out: Bools) -> float:
        """What it costs that these points stay out, which is infinite if they may not."""
        weights = self.row_weights[out[self.row_points]]
        if (paying := len(weights) - self.outliers) <= 0:
            return 0.0
        return self.price * float(np.sort(weights)[:paying].sum()) if self.price < math.inf else math.inf

    def ways_out(self, weights: Floats) -> tuple[Ints, Ints, Floats]:
        """For points with these weights: a point, how many of its rows are free, and what the rest pay."""
        points, counts = np.arange(len(weights)), self.counts
        ways = [(points[:0], counts[:0], weights[:0])]
        if self.outliers:
            ways.append((points, counts, 0 * weights))
        if self.price < math.inf:
            ways.append((points, 0 * counts, self.price * weights))
        for point in np.flatnonzero(counts > 1) if len(ways) == 3 else ():
            # The heaviest rows are the free ones. Among equal rows any mixture is in proportion.
            rows = np.sort(self.row_weights[self._rows[point]])
            paying = np.flatnonzero(np.diff(rows)) + 1
            ways.append(
                (np.full(len(paying), point), len(rows) - paying, self.price * rows.cumsum()[paying - 1])
            )
        found, free, costs = map(np.concatenate, zip(*ways, strict=True))
        return found, free, costs

    @cached_property
    def _rows(self) -> list[Ints]:
        return np.split(np.argsort(self.row_points, kind="stable"), self.counts.cumsum()[:-1])

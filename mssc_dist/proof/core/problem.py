"""The working copy: the data in working units, the cost of a clustering, and which rows form a point."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from mssc_dist.proof.certificate import Certificate
from mssc_dist.proof.core.arithmetic import Arithmetic
from mssc_dist.proof.core.items import Number, Numbers, components, merge, renumber, squares, sums
from mssc_dist.proof.core.limits import Rooms
from mssc_dist.proof.core.twins import looks_of
from mssc_dist.proof.flaws import require
from mssc_dist.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Problem:
    """Rows in working units, in which a cost is `unit` times the user's. k counts the free centres.

    So many `outliers` stay out for nothing, and further rows at `price` times their weight, if there is one.
    `error` bounds the relative rounding of a sum over rows, and `underflow` all that underflow can lose.
    """

    rows: Numbers
    weights: Numbers
    unit: Fraction
    k: int
    fixed: Numbers
    outliers: int
    price: Number | None
    error: Number
    underflow: Number
    speck: Number

    @classmethod
    def of(cls, claim: Certificate, rows: Floats, weights: Floats, arithmetic: Arithmetic) -> "Problem":
        (n, d), outlets, speck = rows.shape, claim.outlets, arithmetic.speck
        places = np.concatenate([rows, outlets.fixed]) if outlets else rows
        places, weights = arithmetic.working_copy(claim, places, weights)
        length, price = Fraction(2) ** claim.length_exponent, None
        if outlets and outlets.distance < math.inf:
            distance = Fraction(outlets.distance) * length
            require(distance < 1e120, "its outlier distance is out of range")
            # Only a distance of 0 may cost nothing. What this adds is within the allowance for underflow.
            price = max(arithmetic.number(distance**2), speck * (distance > 0))
        mass, extent = 1 + weights.sum(), 1 + d * max(places.max(), -places.min()) ** 2
        # So no cost can overflow.
        require(Fraction(mass) * Fraction(4 * extent + (price or 0)) < 1e307, "its scaling is out of range")
        return cls(
            rows=places[:n],
            weights=weights,
            unit=length**2 * Fraction(2) ** claim.weight_exponent,
            k=claim.free_k,
            fixed=places[n:],
            outliers=outlets.outliers if outlets else 0,
            price=price,
            error=(4 * n + d + 64) * arithmetic.roundoff,
            underflow=speck * 2**100 * mass * extent,
            speck=speck,
        )

    @property
    def leaves_out(self) -> bool:
        return self.outliers > 0 or self.price is not None

    def cost(self, labels: Ints) -> tuple[Fraction, Fraction]:
        """The cost as computed, and a number that the true cost cannot exceed.

        The first labels are those of the fixed centres, and -1 stays out.
        """
        rows, weights, heavy = self.rows, self.weights, self.weights > 0
        seated, out = heavy & (labels >= 0) & (labels < len(self.fixed)), np.sort(weights[labels < 0])
        ways, paying = rows[seated] - self.fixed[labels[seated]], out[: max(0, len(out) - self.outliers)]
        require(self.price is not None or not len(paying), f"its labels leave out {len(out)} rows")
        total = (weights[seated] * squares(ways)).sum() + (self.price or 0) * paying.sum()
        costly = ways.any() or (self.price and paying.any())
        if len(free := np.flatnonzero(heavy & (labels >= len(self.fixed)))):
            rows = rows if len(free) == len(rows) else rows.take(free, axis=0)
            clusters = merge(rows, weights[free], renumber(labels[free]), self.speck)
            total, costly = total + clusters.scatters.sum(), costly or clusters.spreads.any()
        return Fraction(total), self._at_most(total) if costly else Fraction(0)

    def most_cost(self) -> Fraction:
        """No clustering costs more than one cluster of all rows, and each row's dearest outlet."""
        dearest = np.full(len(self.rows), self.price or 0, self.rows.dtype)
        for centre in self.fixed:
            dearest = np.maximum(dearest, squares(self.rows - centre))
        return self.cost(np.full(len(self.rows), len(self.fixed)))[1] + self._at_most(self.weights @ dearest)

    def _at_most(self, computed: Number) -> Fraction:
        return Fraction(computed) * (1 + Fraction(self.error)) + Fraction(self.underflow)


@dataclass(frozen=True, eq=False)
class Root:
    """The rows that count, the point of each, the pairs of points in conflict, and any limits."""

    problem: Problem
    points: Ints
    conflicts: Ints
    rooms: Rooms | None

    @classmethod
    def of(cls, claim: Certificate, problem: Problem, arithmetic: Arithmetic) -> "Root":
        """Check that some optimal clustering keeps the rows of each point together."""
        groups, rows, n = claim.groups, problem.rows, len(claim.groups)
        require(not problem.weights[groups < 0].any(), "it leaves out a row that has weight")
        # Under limits every row takes up room.
        present = groups if claim.limits else groups[problem.weights > 0]
        require(present.min() >= 0, "it leaves out a row, though there are limits")
        require(np.bincount(present, minlength=groups.max() + 1).all(), "one of its points has no weight")

        parts, linked = components(n, claim.must_link), np.zeros(n, bool)
        linked[claim.must_link] = linked[claim.cannot_link] = True
        kept, leaders = np.flatnonzero(groups >= 0), np.zeros(groups.max() + 1, np.int64)
        leaders[groups[kept]] = kept
        led = kept[leaders[groups[kept]] != kept]
        leader = leaders[groups[led]]
        # Wherever rows are counted, copies may have to part.
        counted = bool(claim.limits or problem.outliers)
        copy = ~linked[led] & ~linked[leader] & (rows[led] == rows[leader]).all(axis=1) & (not counted)
        require((copy | (parts[led] == parts[leader])).all(), "it merges rows that a clustering may separate")

        # Copies become one row, so that a leaf's work does not grow with their number.
        carrier = np.arange(n)
        carrier[led[copy]] = leader[copy]
        weights, conflicts = sums(carrier, problem.weights, n), groups[claim.cannot_link]
        kept = kept if counted else np.flatnonzero(weights)
        problem = replace(problem, rows=rows if len(kept) == n else rows[kept], weights=weights[kept])
        rooms = Rooms.of(claim, arithmetic) if claim.limits else None
        return cls(problem, groups[kept], conflicts[(conflicts >= 0).all(axis=1)], rooms)

    @property
    def has_outlets(self) -> bool:
        return len(self.problem.fixed) > 0 or self.problem.leaves_out

    @cached_property
    def looks(self) -> Ints:
        assert self.rooms
        traits = np.column_stack([self.problem.rows, self.problem.weights, self.rooms.amounts])
        return looks_of(traits, self.points)

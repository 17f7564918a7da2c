"""The smoothed dual with outlets. Each column of their table is a constraint, that a λ stay under its cap.

They are met by an augmented Lagrangian, whose multipliers are the columns' shares. So the λ of a point that
takes an outlet ends on its cap, and the bound loses nothing to this smoothing.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mssc_dist.ascent.guess import Guess
from mssc_dist.ascent.smoothed_dual import SmoothedDual
from mssc_dist.ascent.stiffness import KAPPA
from mssc_dist.ascent.variants import Variant
from mssc_dist.support.arrays import Bools, Floats

# A column further than this many reaches from its cap takes no part in a round.
_NEAR = 3.0
_TIGHT = 1e-6


class OutletDual(SmoothedDual):
    """Its last variables are steps in the tolls. The λ of a point at an outlet follows what it pays there.

    `shares` has one for each column of the table: those of the last round, or else None to guess them.
    """

    def __init__(self, guess: Guess, shares: Floats | None, *given: Any) -> None:
        super().__init__(*given)
        table, instance, smoothing = self._subproblem.table, self._subproblem.instance, self.smoothing
        self._guess, self._inner = guess, len(self._all_weights) + len(self._multipliers)
        self._size_of_table, self._tolls = len(table.costs), guess.tolls / guess.sigma
        # A λ that may not be negative can lie above its cap.
        worths = np.minimum(instance.units * guess.duals + table.scatters, table.caps(guess.tolls))
        slacks = (table.costs + table.tolled(guess.tolls) - worths[table.points]) / guess.sigma
        self._near: Bools = slacks < _NEAR * (self._weights * smoothing.reach)[table.points]
        table = self._table = table[self._near]
        self._slacks, self._widths = slacks[self._near], 2 * (self._weights * smoothing.widths)[table.points]
        self._start = self._first_shares() if shares is None else shares[self._near]
        self._shares_found = self._start
        totals = np.bincount(table.points, self._start, instance.n)
        self._following = self._start / np.maximum(totals, 1.0)[table.points] / self._weights[table.points]
        self._at_outlet = totals > 0.02
        # A toll meets about the points that lie within a width of the edge of their outlet.
        stiffness = table.amounts**2 * (self._start * smoothing.mu**0.5 / self._widths)[table.columns]
        least = 1 / np.median(self._weights * smoothing.widths)
        self._toll_stiffness = np.bincount(table.rows, stiffness, len(self._tolls)) + least

    def _first_shares(self) -> Floats:
        """What the pool leaves uncovered goes to the columns that are at their cap."""
        points, tight = self._table.points, self._slacks <= _TIGHT * self._widths
        gradient = super()._evaluate(np.zeros(self._inner))[2][: len(self._weights)]
        uncovered = (gradient / self._weights).clip(0, 1)
        return tight * (uncovered / np.maximum(np.bincount(points, tight, len(uncovered)), 1))[points]

    def precondition(self, variant: Variant, expected: tuple[Floats, Floats] | None) -> None:
        smoothing = self.smoothing
        walled = np.sqrt(KAPPA * 2 * smoothing.widths / self._weights)
        scales = np.where(self._at_outlet, np.minimum(smoothing.scales, walled), smoothing.scales)
        self.smoothing = replace(smoothing, scales=scales)
        super().precondition(variant, expected)

    def _scales(self) -> Floats:
        return np.concatenate([super()._scales(), self._toll_stiffness**-0.5])

    def _own(self, steps: Floats) -> Floats:
        own, table = steps[: self._inner].copy(), self._table
        if len(self._tolls):
            followed = self._following * table.tolled(steps[self._inner :])
            own[: len(self._weights)] += np.bincount(table.points, followed, len(self._weights))
        return own

    def _evaluate(self, steps: Floats) -> tuple[float, float, Floats, float]:
        own, table, n, moves = self._own(steps), self._table, len(self._weights), steps[self._inner :]
        value, smooth, gradient, off = super()._evaluate(own)
        rises = (self._weights * own[:n])[table.points] - self._slacks - table.tolled(moves)
        shares = self._shares_found = np.maximum(self._start + rises / self._widths, 0.0)
        # A toll below 0 is priced like the wrong sign of a region's multiplier.
        owed = np.minimum(self._tolls + moves, 0.0) * 10 * self._toll_stiffness
        terms = -0.5 * (self._widths @ shares**2 + owed @ (self._tolls + moves)) - moves @ table.bounds
        off -= np.abs(gradient[:n]).sum() / self._subproblem.instance.k
        gradient[:n] -= self._weights * np.bincount(table.points, shares, n)
        of_tolls = table.used(shares) - table.bounds - owed
        off += (
            np.abs(gradient[:n]).sum() + np.abs(of_tolls).sum() * self._weights.mean()
        ) / self._subproblem.instance.k
        of_tolls += table.used(self._following * gradient[table.points])
        return value + terms, smooth + terms, np.concatenate([gradient, of_tolls]), off

    def settled(self, steps: Floats) -> tuple[Floats, Floats]:
        """With no λ above its cap."""
        guess, own, n = self._guess, self._own(steps), len(self._weights)
        tolls = guess.sigma * np.maximum(self._tolls + steps[self._inner :], 0.0)
        room = (self._subproblem.caps(tolls) - guess.duals) * self._subproblem.instance.units
        room /= guess.sigma * self._weights
        whole = np.bincount(self._table.points, self._shares_found, n) > 0.98
        own[:n] = np.where(whole, room, np.minimum(own[:n], room))
        return own, tolls

    @property
    def shares(self) -> Floats:
        shares = np.zeros(self._size_of_table)
        shares[self._near] = np.minimum(self._shares_found, 1.0)
        return shares

    @property
    def work(self) -> int:
        return super().work + self.evaluations * 6 * (len(self._slacks) + len(self._weights))

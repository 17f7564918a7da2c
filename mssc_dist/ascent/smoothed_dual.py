"""The dual function over a pool of centres, smoothed, and its maximisation near a given point.

    Σ w λ + Σ π count − Σ prices − k μ log Σ_y exp(gain_τ(y) / μ) − proximal terms

Everything here is scaled so that an average cluster has weight 1 and cost 1.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mssc_dist.ascent.grouping import LANES
from mssc_dist.ascent.proximal import (
    move_hinges,
    multiplier_terms,
    next_direction,
    price_terms,
    proximal_terms,
)
from mssc_dist.ascent.stiffness import NO_STIFFNESS, Stiffness, ease, stiffness_of, with_region
from mssc_dist.ascent.strips import Layout, LimitedStrip, Moved, Strip, TiledStrip
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Cuts
from mssc_dist.support.arrays import Bools, Floats, Ints, Singles
from mssc_dist.support.team import Team

if TYPE_CHECKING:
    from mssc_dist.ascent.variants import Variant

_MEMORY = 8
# Below this many point-tile pairs, waking another thread costs more than it saves.
_PAIRS_FOR_THREADS = 40_000


@dataclass(frozen=True, eq=False)
class Pool:
    """Centres (M, d), each with the conflict ends that it may not take, and under limits its kind."""

    centres: Floats
    banned: Bools

    def __getitem__(self, rows: Bools | Ints) -> "Pool":
        return Pool(self.centres[rows], self.banned[rows])

    def __add__(self, other: "Pool") -> "Pool":
        return Pool(
            np.concatenate([self.centres, other.centres]), np.concatenate([self.banned, other.banned])
        )


@dataclass(frozen=True, eq=False)
class Smoothing:
    """The softmax's temperature μ; for each point its hinge's width τ, its λ's reach, step and size."""

    mu: float
    widths: Floats
    reach: Floats
    pull: float
    scales: Floats
    sizes: Floats


class Start(NamedTuple):
    """The point that steps are taken from, in the ascent's units. `unit` scales a length."""

    weights: Floats
    unit: float
    duals: Floats
    multipliers: Floats
    cuts: Cuts


class SmoothedDual:
    """The variables are steps in λ, in the cuts, and in the multipliers.

    A cut's variable acts like the λ of its first point: a step δ lowers its price by wδ.
    """

    def __init__(
        self,
        subproblem: Subproblem,
        start: Start,
        pool: Pool,
        smoothing: Smoothing,
        team: Team,
        strip: Callable[[Layout, Ints], Strip] = TiledStrip,
    ) -> None:
        weights, unit, duals, multipliers, cuts = start
        self._subproblem, self._weights, self._multipliers = subproblem, weights, multipliers
        self.smoothing, self._team, self._size = smoothing, team, len(pool.centres)
        n, inside = len(weights), subproblem.held(pool.centres, pool.banned)
        first, kinds = _kinds(np.column_stack([inside, pool.banned]))
        self._held, self._zeros = inside[first].astype(float), np.zeros(len(first))
        points = np.column_stack([duals, weights, smoothing.reach + smoothing.widths, subproblem.positions])

        self._prices, self._leads = cuts.prices, cuts.triples[:, 0]
        self._all_weights = np.concatenate([weights, weights[self._leads]])
        self._all_reach = np.concatenate([smoothing.reach, smoothing.reach[self._leads]])
        self._cut_weights, self._cut_widths = weights[self._leads], smoothing.widths[self._leads]
        limits = cuts.prices + (weights * points[:, 2])[self._leads]

        ends = subproblem.conflict_ends
        self._hinges, self._shifts = self._hinge_table(smoothing.widths), np.empty(n)
        rest = cuts.triples, limits, unit, cuts.prices, self._hinges, smoothing.mu
        layout = Layout(points, pool.centres, kinds, ends, pool.banned[first], *rest)
        threaded = self._size / LANES * n / subproblem.instance.k > _PAIRS_FOR_THREADS
        self._parts = team.map(partial(strip, layout), _strips(pool.centres, team.size if threaded else 1))
        self._covers, self._shares = np.empty((len(self._parts), n + len(cuts))), np.empty(len(self._parts))
        self._tops = np.empty(len(self._parts))
        self.pairs = sum(part.pairs for part in self._parts)
        self.evaluations = 0
        self._layout, self._stiffness, self._free = layout, NO_STIFFNESS, np.ones(len(multipliers))

    def precondition(self, variant: "Variant", expected: tuple[Floats, Floats] | None) -> None:
        """Prepare for about these columns and weights, or else for the pool's weights as they stand."""
        layout, smoothing, self._variant = self._layout, self.smoothing, variant
        if expected is None:
            self._evaluate(np.zeros(len(self._scales())))
        columns, weights = expected or (np.column_stack([layout.centres, self.offsets()]), self.solution())
        instance, area = self._subproblem.instance, layout.unit**-2
        _, ratios, squares = variant.balls(instance, layout.points[:, 0] * area, columns, weights).T.copy()
        sizes = variant.sizes(smoothing.sizes, squares / area)
        points, self._origin = layout.points.copy(), columns[0, :-1]
        points[:, 2] = self._weights * smoothing.scales / smoothing.mu**0.5
        points[:, 3:] = (points[:, 3:] - self._origin) * layout.unit
        solution = (columns[:, :-1] - self._origin) * layout.unit, weights
        offsets = (ratios, columns[:, -1] / area) if ratios.any() else None
        self._stiffness = stiffness_of(points, sizes, layout.triples, self._prices, *solution, offsets)

    def _stiffness_for(self, gradient: Floats) -> Stiffness:
        """With the regions whose multipliers have far to go."""
        stiffness, subproblem, n = self._stiffness, self._subproblem, len(self._all_weights)
        if stiffness is NO_STIFFNESS:
            return stiffness
        violations, idle = gradient[n : n + len(self._free)] * subproblem.signs, self._multipliers == 0
        violated = self._variant.far_regions(violations, idle, self._free > 0, subproblem.kinds)
        if not violated.any():
            return stiffness
        inside = subproblem.inside(stiffness.blobs[:, 2:] / self._layout.unit + self._origin)
        for region in np.flatnonzero(violated):
            stiffness = with_region(stiffness, inside[:, region - subproblem.kinds], n + int(region))
        return stiffness

    @property
    def work(self) -> int:
        """The effort so far, in meetings of a point with a tile. Unlike time, it is repeatable."""
        return self.evaluations * (self.pairs + 2 * len(self._weights) + 4000)

    def maximise(
        self,
        iterations: int,
        imbalance: float,
        halt: Ints,
        first: Floats | None = None,
        held: Bools | None = None,
    ) -> tuple[Floats, float]:
        """L-BFGS, until the cover's error is below `imbalance`. Returns the steps and the rise.

        It starts from the steps `first`, or from zero, and leaves alone the multipliers marked as `held`.
        """
        self._free[:] = 1.0 if held is None else ~held
        scales = self._scales()
        steps = np.zeros(len(scales)) if first is None else first
        memory, curvatures = np.empty((3, _MEMORY, len(scales)), np.float32), np.empty((2, _MEMORY))
        value, start, gradient, _ = self._evaluate(steps)
        stiffness = self._stiffness_for(gradient)
        eased = ease(stiffness, gradient, scales)
        smooth, direction = start, eased * scales * (1 if stiffness is NO_STIFFNESS else 0.5)
        slope, stored = float((direction * gradient).sum()), 0
        for _ in range(iterations):
            length = 1.0
            for _ in range(12):
                trial = steps + (direction if length == 1 else length * direction)
                new_value, new_smooth, new_gradient, off = self._evaluate(trial)
                shortfall = value + slope * length - new_value
                if shortfall <= (1 - 1e-4) * slope * length or halt[0]:
                    break
                length *= min(0.5, max(0.1, 0.5 * slope * length / shortfall))
            if not new_value > value:
                self._evaluate(steps)
                break
            before, eased = eased, ease(stiffness, new_gradient, scales)
            stored, slope = next_direction(
                direction, length, gradient, new_gradient, before, eased, scales, memory, curvatures, stored
            )
            steps, value, smooth, gradient = trial, new_value, new_smooth, new_gradient
            if not slope > 0 or off < imbalance or halt[0]:
                break
        return steps, smooth - start

    def _scales(self) -> Floats:
        scales = self.smoothing.scales
        return np.concatenate([scales, scales[self._leads], [self.smoothing.mu**0.5] * len(self._free)])

    @property
    def shares(self) -> Floats | None:
        """Of the columns to outlets, for a dual that has them."""
        return None

    def settled(self, steps: Floats) -> tuple[Floats, Floats]:
        """The steps of `maximise` as `moved` and `gains` take them, and the tolls at outlets."""
        return steps, steps[:0]

    def moved(self, steps: Floats) -> tuple[Floats, Floats]:
        """The prices and the multipliers after these steps."""
        n, end = len(self._weights), len(self._all_weights)
        prices = self._prices - self._cut_weights * steps[n:end] if end > n else self._prices
        return prices, self._multipliers + steps[end:] if len(steps) > end else self._multipliers

    def solution(self) -> Floats:
        """The weight of each centre at the last evaluation. They sum to k."""
        parts = zip(self._parts, self._shares, strict=True)
        return self._by_centre([part.weights() * share for part, share in parts])

    def offsets(self) -> Floats:
        """The θ of each centre at the last evaluation, which is 0 without limits."""
        found = [part.offsets() for part in self._parts if isinstance(part, LimitedStrip)]
        return self._by_centre(found) / self._layout.unit**2 if found else np.zeros(self._size)

    def gains(self, steps: Floats) -> Floats:
        """The gain of each centre, without smoothing. It overwrites the solution."""
        widths = self.smoothing.widths * 1e-4
        hinges = self._hinge_table(widths)
        move_hinges(steps, self._weights, widths, hinges, self._shifts)
        self._softmax(hinges, *self.moved(steps))
        parts = zip(self._parts, self._tops, strict=True)
        return self._by_centre([part.gains() + top for part, top in parts])

    def _by_centre(self, tables: list[Floats]) -> Floats:
        out = np.empty(self._size + 1)  # Unused lanes land on the last entry.
        for part, table in zip(self._parts, tables, strict=True):
            out[part.members] = table
        return out[:-1]

    def _hinge_table(self, widths: Floats) -> Singles:
        table = np.empty((len(widths), 4), np.float32)
        widths = np.maximum(widths, 1e-30)
        table[:, 0] = widths
        table[:, 1], table[:, 2], table[:, 3] = 2 * widths, 0.5 * self._weights / widths, 0.5 / widths
        return table

    def _softmax(
        self, hinges: Singles, prices: Floats, multipliers: Floats
    ) -> tuple[float, Sequence[Floats]]:
        """μ log Σ exp(gain / μ), and each strip's sum for each kind of centre."""
        mu, k = self.smoothing.mu, self._subproblem.instance.k
        moved = Moved(
            hinges, self._shifts, prices, self._held @ multipliers if len(multipliers) else self._zeros
        )
        if len(self._parts) == 1:
            top, total, by_kind = self._parts[0].softmax(moved, mu, self._covers[0])
            self._tops[0], self._shares[0] = top, k / total
            return top + mu * math.log(total), [by_kind]

        def run(part: int) -> tuple[float, float, Floats]:
            return self._parts[part].softmax(moved, mu, self._covers[part])

        tops, totals, kinds = zip(*self._team.map(run, range(len(self._parts))), strict=True)
        self._tops[:], top = tops, max(tops)
        factors = np.exp((self._tops - top) / mu)
        total = factors @ totals
        self._shares[:] = factors * (k / total)
        return top + mu * np.log(total), kinds

    def _evaluate(self, steps: Floats) -> tuple[float, float, Floats, float]:
        """The value with and without proximal terms, the gradient, and the cover's mean error."""
        self.evaluations += 1
        subproblem, smoothing, n = self._subproblem, self.smoothing, len(self._all_weights)
        move_hinges(steps, self._weights, smoothing.widths, self._hinges, self._shifts)
        prices, multipliers = self.moved(steps)
        level, by_kind = self._softmax(self._hinges, prices, multipliers)
        gradient = np.empty(len(steps))
        value, penalty, imbalance = proximal_terms(
            steps, self._all_weights, self._all_reach, smoothing.pull, self._covers, self._shares, gradient
        )
        value -= subproblem.instance.k * level
        if len(prices):
            value -= price_terms(prices, self._cut_weights, self._cut_widths, gradient[n - len(prices) : n])
        if len(multipliers):
            counts, signs, found = subproblem.counts, subproblem.signs, self._shares @ by_kind @ self._held
            worth, pull, off = multiplier_terms(
                multipliers, steps[n:], counts, signs, found, self._free, smoothing.mu, gradient[n:]
            )
            value, penalty, imbalance = value + worth, penalty + pull, imbalance + off
        return value - penalty, value, gradient, imbalance / subproblem.instance.k


def _kinds(patterns: Bools) -> tuple[Ints, Ints]:
    """One row for each distinct pattern, and the number of each row's pattern."""
    if patterns.shape[1] == 0:
        return np.zeros(1, np.int64), np.zeros(len(patterns), np.int64)
    if patterns.shape[1] < 63:
        keys = (patterns.astype(np.int64) << np.arange(patterns.shape[1])).sum(axis=1)
    else:
        packed = np.ascontiguousarray(np.packbits(patterns, axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, kinds = np.unique(keys, return_index=True, return_inverse=True)
    return first, kinds


def _strips(centres: Floats, count: int) -> list[Ints]:
    """Equal shares of the centres, cut across their longest axis."""
    count = min(count, len(centres))
    if count == 1:
        return [np.arange(len(centres))]
    axis = centres[:, np.ptp(centres[:: 1 + len(centres) // 256], axis=0).argmax()]
    cuts = [len(centres) * part // count for part in range(1, count)]
    return np.split(np.argpartition(axis, cuts), cuts)

"""What one centre can gain at a leaf. The most that it can is called `top`."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mssc_dist.proof.core.items import Merged, Number, Numbers
from mssc_dist.support.arrays import Ints

# The lower and the upper corner of a box, and the multiplier that a centre earns in it.
Region = tuple[Sequence[Number], Sequence[Number], Number]
Hull = tuple[Numbers, Numbers]
NO_CUTS = np.empty((0, 3), np.int64), np.empty(0)


class Limited(NamedTuple):
    """What limits add to a gain. `amounts` (items, 2) are the items' sizes and loads.

    S is a cluster of one of the `kinds`: it fits that room (2, 2), which has the least and most of each
    amount, and earns that multiplier. It pays the price of each of the `odd_sets` for each pair that it holds
    there, and earns that of each of the `zones` that it reaches. With `runs`, S is a run of so many
    neighbours on a line, at least and at most.
    """

    amounts: Numbers
    kinds: list[tuple[Numbers, Number]]
    odd_sets: Sequence[tuple[set[int], Number]] = ()
    zones: Sequence[tuple[set[int], Number]] = ()
    runs: tuple[int, int] | None = None

    @property
    def span(self) -> Numbers:
        """The room that holds those of all kinds."""
        rooms = np.array([room for room, _ in self.kinds])
        return np.column_stack([rooms[..., 0].min(axis=0), rooms[..., 1].max(axis=0)])

    def weight_range(self, weights: Numbers) -> tuple[Number, Number]:
        """The least and the most that a cluster weighs, unless it is empty."""
        lightest, heaviest = weights.min(), weights.sum()
        for amounts, (least, most) in zip(self.amounts.T, self.span, strict=True):
            if len(ratios := weights[amounts > 0] / amounts[amounts > 0]):
                lightest = max(lightest, least * ratios.min())
                heaviest = min(heaviest, most * ratios.max() + weights[amounts == 0].sum())
        return lightest, max(lightest, heaviest)


@dataclass(frozen=True, eq=False)
class Gain:
    """gain(S, y) = Σ_{i∈S} W_i (λ_i − |m_i − y|²), for the `merged` items and their `duals`.

    y lies in the `hull`, and earns the multiplier of each of the `regions` that it lies in. S holds no pair
    of `conflicts`. `cuts` has triples and their prices: S pays for each triple of which it holds two items.
    `owners` has the item of each point, and `error` bounds the relative rounding of a sum.
    """

    merged: Merged
    duals: Numbers
    hull: Hull
    regions: list[Region]
    conflicts: Ints
    cuts: tuple[Ints, Numbers]
    owners: Ints
    k: int
    error: Number
    limited: Limited | None = None

    @property
    def weights(self) -> Numbers:
        return self.merged.weights

    @property
    def worths(self) -> Numbers:
        """W λ. Under limits an item may have no weight, and its term is then λ."""
        return np.where(self.weights > 0, self.weights, 1) * self.duals

    @cached_property
    def centroids(self) -> Numbers:
        return np.asarray(self.merged.anchors + self.merged.residuals)

    @cached_property
    def rivals(self) -> set[tuple[int, int]]:
        """The conflicts, each in both orders."""
        return {(a, b) for pair in self.conflicts.tolist() for a, b in (pair, pair[::-1])}


def cells(hull: Hull, regions: list[Region], tick: Callable[[], None]) -> Iterator[Region]:
    """Cut the hull into cells that no region's edge crosses, each with the sum of its regions' multipliers.

    Cells are half-open like regions, and are yielded closed.
    """
    lower, upper = (corner.tolist() for corner in hull)
    stack = [(lower, [math.inf] * len(upper), 0, 0)]
    while stack:
        tick()
        low, high, done, earned = stack.pop()
        if done == len(regions):
            yield low, list(map(min, high, upper)), earned
            continue
        start, end, multiplier = regions[done]
        start, end = list(map(max, low, start)), list(map(min, high, end))
        if any(a >= b or a > last for a, b, last in zip(start, end, upper, strict=True)):
            stack.append((low, high, done + 1, earned))
            continue
        # The rest of the cell, by the first axis on which a centre is outside the region.
        for axis in range(len(low)):
            for a, b in ((low[axis], start[axis]), (end[axis], high[axis])):
                if a < b and a <= upper[axis]:
                    part = [*start[:axis], a, *low[axis + 1 :]], [*end[:axis], b, *high[axis + 1 :]]
                    stack.append((*part, done + 1, earned))
        stack.append((start, end, done + 1, earned + multiplier))

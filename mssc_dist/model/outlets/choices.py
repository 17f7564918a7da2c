"""Which fixed centres a point gets a column for, and a floor on what it pays at the others."""

from typing import NamedTuple

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel

# Beyond so many columns, each point has only its nearest centres, and at least so many.
MOST_COLUMNS, _FEWEST = 1_000_000, 6
# A square of a distance may underflow below the second.
_BLOCK, _TINY = 512, 1e-150


class Unlisted(NamedTuple):
    """These `points` have no column for centres at `squares` or farther, which they might have a use for."""

    instance: Instance
    points: Ints
    squares: Floats

    def lowered(self, caps: Floats, prices: Floats, rounding: float) -> Floats:
        """The caps with those centres too, if a row and a unit of load have `prices` (F, 2) there."""
        instance, outlets, points = self.instance, self.instance.outlets, self.points
        assert outlets is not None
        limits, residuals = instance.limits, instance.residuals[points]
        amounts = np.column_stack([limits.counts, limits.loads])[points] if limits else 0 * residuals[:, :2]
        weights, own = instance.weights[points] * (1 - 2 * rounding), outlets.scatters[points]
        own = own - 2 * rounding * (own + instance.weights[points] * (residuals**2).sum(axis=1))
        floors = weights * self.squares + amounts @ prices.min(axis=0)
        near = own + floors < caps[points]
        given = instance.points[points[near]], residuals[near], weights[near], amounts[near]
        floors[near] = np.maximum(floors[near], _cheapest(*given, _axes(outlets.fixed), prices, 1)[1][:, 0])
        caps[points] = np.minimum(caps[points], own + floors)
        return caps


def choices(instance: Instance, decided: Bools) -> tuple[Ints, Ints, Floats, Unlisted]:
    """Points, fixed centres, and their squared distances. A point that a seat has `decided` has them all."""
    outlets = instance.outlets
    assert outlets is not None
    # Only a point under limits or in conflict has any use for a centre beyond the nearest.
    torn = np.full(instance.n, outlets.ranges is not None)
    torn[instance.conflicts] = True
    torn &= ~decided
    width = min(outlets.out, max(_FEWEST, MOST_COLUMNS // max(int(torn.sum()), 1)))
    parts = []
    for chosen, count in ((~torn & ~decided, min(outlets.out, 1)), (decided, outlets.out), (torn, width)):
        own = np.flatnonzero(chosen)
        homes, squares = nearest_few(instance.points[own], instance.residuals[own], outlets.fixed, count)
        parts.append((np.repeat(own, count), homes.ravel(), squares.ravel()))
    short = own[: len(own) * (width < outlets.out)]
    unlisted = Unlisted(instance, short, squares[: len(short)].max(axis=1, initial=0.0))
    points, homes, squares = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(points * outlets.out + homes, kind="stable")
    return points[order], homes[order], squares[order], unlisted


def nearest_few(points: Floats, residuals: Floats, centres: Floats, count: int) -> tuple[Ints, Floats]:
    """For points in k-d order, so many of their nearest centres (n, count), and the squared distances."""
    homes, squares = np.zeros((len(points), count), np.int64), np.zeros((len(points), count))
    ones, zeros = np.ones(len(points)), np.zeros((max(len(points), len(centres)), 2))
    step = _BLOCK if len(centres) > _BLOCK // 8 else max(len(points), 1)
    for start in range(0, len(points) if count else 0, step):
        block, rest = points[start : start + step], residuals[start : start + step]
        # By the triangle inequality, the others are not among the nearest of any point in the block.
        reach = np.linalg.norm(np.ptp(block, axis=0)) + np.linalg.norm(np.abs(rest).max(axis=0))
        distances = np.linalg.norm(centres - block[0], axis=1)
        near = np.flatnonzero(
            distances <= 1.001 * (np.partition(distances, count - 1)[count - 1] + 2 * reach) + _TINY
        )
        found, squares[start : start + step] = _cheapest(
            block, rest, ones, zeros, _axes(centres[near]), zeros, count
        )
        homes[start : start + step] = near[found]
    return homes, squares


def _axes(centres: Floats) -> Floats:
    return np.ascontiguousarray(centres.T)


@kernel
def _cheapest(
    points: Floats,
    residuals: Floats,
    weights: Floats,
    amounts: Floats,
    axes: Floats,
    prices: Floats,
    count: int,
) -> tuple[Ints, Floats]:
    """For each point, so many of the centres `axes` (d, F), and what it pays there. Bounds come from here."""
    homes, paid = np.zeros((len(points), count), np.int64), np.full((len(points), count), np.inf)
    squares = np.empty(axes.shape[1])
    for i in range(len(points) if count else 0):
        squares[:] = 0.0
        for t in range(len(axes)):
            place, residual = points[i, t], residuals[i, t]
            for c in range(len(squares)):
                squares[c] += ((place - axes[t, c]) + residual) ** 2
        weight, rows, load, last = weights[i], amounts[i, 0], amounts[i, 1], np.inf
        for c in range(len(squares)):
            value = weight * squares[c] + rows * prices[c, 0] + load * prices[c, 1]
            if count == len(squares):
                homes[i, c], paid[i, c] = c, value
            elif value < last:
                rank = count - 1
                while rank and paid[i, rank - 1] > value:
                    homes[i, rank], paid[i, rank], rank = homes[i, rank - 1], paid[i, rank - 1], rank - 1
                homes[i, rank], paid[i, rank] = c, value
                last = paid[i, count - 1]
    return homes, paid

"""Local search on one set of points. It ignores conflicts."""

from dataclasses import dataclass

import numpy as np

from mssc_dist.incumbent.moves import BLOCK, Labels, descend, evolve, seed_centres
from mssc_dist.support.arrays import Floats, Ints

_MAX_SEEDING_WORK = 300_000_000


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    """`centres` is (d, k). The cost leaves out the instance's scatter. `work` is in nanoseconds."""

    cost: float
    centres: Floats
    labels: Labels
    reach: Floats
    work: float


class LocalSearch:
    """`points` (n, d) should be in k-d order, and n at least the number of clusters."""

    def __init__(self, points: Floats, weights: Floats) -> None:
        self.axes = np.ascontiguousarray(points.T)
        self.weights = weights
        starts = np.arange(0, len(weights), BLOCK)
        self.boxes = np.array([edge.reduceat(self.axes, starts, axis=1) for edge in (np.minimum, np.maximum)])

    def from_centres(self, centres: Floats, halt: Ints) -> LocalOptimum:
        """Descend from centres (d, k)."""
        centres, blocks = np.array(centres, order="C"), self.boxes.shape[2]
        labels, reach = np.zeros(len(self.weights), np.int32), np.empty(blocks)
        cost, work = descend(
            self.axes, self.weights, self.boxes, centres, labels, reach, np.ones(blocks, bool), halt
        )
        return LocalOptimum(cost, centres, labels, reach, work)

    def from_seed(self, k: int, seed: int, halt: Ints) -> LocalOptimum:
        """Descend from k-means++, or if that would take seconds, from points evenly spaced in the order."""
        n = len(self.weights)
        if n * k * len(self.axes) > _MAX_SEEDING_WORK:
            places = (np.arange(k) + np.random.default_rng(seed).random(k)) * (n / k)
            return self.from_centres(self.axes[:, np.minimum(places.astype(np.int64), n - 1)], halt)
        centres = seed_centres(self.axes, self.weights, k, np.array([seed], np.uint64), halt)
        return self.from_centres(centres, halt)

    def evolved(
        self, start: LocalOptimum, donors: Floats, trials: int, seed: int, halt: Ints
    ) -> LocalOptimum:
        """The best of `trials` swaps and crossovers with `donors` (m, d, k), each kept if it helps."""
        return LocalOptimum(
            *evolve(
                *(self.axes, self.weights, self.boxes, start.centres, start.labels, start.reach, start.cost),
                *(donors, trials, np.array([seed], np.uint64), halt),
            )
        )

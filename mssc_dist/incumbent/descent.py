"""Local search on one set of points: what a population needs of it, and that of plain k-means."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mssc_dist.incumbent.blocks import BLOCK, Clusters, Costs, blocks_of, clusters_at
from mssc_dist.incumbent.moves import evolve
from mssc_dist.incumbent.variation import Random, seed_centres
from mssc_dist.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    """A clustering with its centres (k, d), and about the nanoseconds that it took to find.

    Under limits, it has so many `breaches` of them, and the `prices` (k, 2) of a row and of a unit of load.
    """

    cost: float
    centres: Floats
    labels: Ints
    work: float = 0.0
    breaches: int = 0
    prices: Floats | None = None

    @property
    def rank(self) -> tuple[int, float]:
        return self.breaches, self.cost


class LocalSearch(Protocol):
    """Plain data, so that it can go to another machine. After a `halt`, it only assigns the points."""

    @property
    def n(self) -> int: ...

    def from_seed(self, seed: int, halt: Ints) -> LocalOptimum: ...

    def from_centres(self, centres: Floats, halt: Ints) -> LocalOptimum: ...

    def evolved(
        self, start: LocalOptimum, donors: Floats, work: float, seed: int, halt: Ints
    ) -> LocalOptimum:
        """After swaps, and crossovers with `donors` (m, k, d), for so much work. Each is kept if it helps."""


class Hartigan:
    """For k clusters of `points` (n, d), which should be in k-d order. Its costs leave out their scatter."""

    def __init__(self, points: Floats, weights: Floats, k: int) -> None:
        self.n, self.k, self.blocks = len(weights), k, blocks_of(points, weights)
        self._no_donors = np.empty((0, k, points.shape[1]))

    def from_seed(self, seed: int, halt: Ints) -> LocalOptimum:
        return self.from_centres(self.seeded(seed, halt), halt)

    def seeded(self, seed: int, halt: Ints) -> Floats:
        """Centres by greedy k-means++."""
        blocks, state = self.blocks, np.array([seed], np.uint64)
        clusters = clusters_at(blocks, np.zeros(self._no_donors.shape[1:]))
        clusters.reach[: len(blocks.axes)] = np.inf
        odds = Costs(blocks.weights.copy(), np.empty(len(blocks.axes)), np.empty((0, 0)))
        seed_centres(blocks, clusters, odds, odds.each.reshape(-1, BLOCK).sum(axis=1), state, halt)
        return clusters.centres.T[: self.k]

    def from_centres(self, centres: Floats, halt: Ints, precision: float = 0.0) -> LocalOptimum:
        """Until a sweep gains under `precision` of the cost."""
        start = clusters_at(self.blocks, centres)
        return self._found(*evolve(self.blocks, start, precision, *variations(self._no_donors), halt))

    def evolved(
        self, start: LocalOptimum, donors: Floats, work: float, seed: int, halt: Ints
    ) -> LocalOptimum:
        clusters = clusters_at(self.blocks, start.centres)
        return self._found(*evolve(self.blocks, clusters, 0.0, *variations(donors, work, seed), halt))

    def _found(self, best: Clusters, cost: float, work: float) -> LocalOptimum:
        return LocalOptimum(cost, best.centres.T[: self.k], best.labels[: self.n].astype(np.int64), work)


def variations(donors: Floats, work: float = 0.0, seed: int = 0) -> tuple[Floats, float, Random]:
    """As kernels take them."""
    return donors.transpose(0, 2, 1).copy(), float(work), np.array([seed], np.uint64)

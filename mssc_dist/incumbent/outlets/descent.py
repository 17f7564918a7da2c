"""Local search with outlets, on one set of points. It ignores conflicts and limits."""

from dataclasses import replace

import numpy as np

from mssc_dist.incumbent.blocks import blocks_of, clusters_at, padded
from mssc_dist.incumbent.descent import LocalOptimum, variations
from mssc_dist.incumbent.outlets.trimming import Exits, evolve
from mssc_dist.model.instance import Instance
from mssc_dist.model.outlets.table import Table
from mssc_dist.support.arrays import Floats, Ints

_FAR, MOST_SEEDING = 1e290, 50_000_000


def spaced(points: Floats, k: int, rng: np.random.Generator) -> Floats:
    """k of the points, evenly spaced in their order."""
    n = len(points)
    return points[np.minimum((np.arange(k) + rng.random(k)) * (n / k), n - 1).astype(np.int64)]


class TrimmedLloyd:
    """Its costs have the scatter of the points that pay it. That of the others could dwarf them."""

    def __init__(self, instance: Instance) -> None:
        self.n, self._k, self._points = instance.n, instance.k, instance.positions
        outlets = instance.known_outlets
        paying = replace(outlets, outliers=0, ranges=None, barred_rows=outlets.barred_rows[:0])
        table = Table.of(replace(instance, conflicts=instance.conflicts[:0], outlets=paying))
        homes = instance.k + np.append(table.outlets, 0)[table.cheapest(table.costs)]
        fares = np.minimum(table.least(table.costs), _FAR)
        tables = padded(homes, 0), padded(fares, 0), padded(outlets.scatters, 0), padded(outlets.counts, 1)
        self._exits = Exits(*tables, outlets.outliers, instance.k + outlets.out)
        self._blocks = blocks_of(self._points, instance.weights)

    def from_seed(self, seed: int, halt: Ints) -> LocalOptimum:
        """As k-means++, but no point counts for more than it would pay to stay out.

        If that would take seconds, the centres are `spaced`.
        """
        exits, rng, chosen, n, k = self._exits, np.random.default_rng(seed), list[int](), self.n, self._k
        if k * self._points.size > MOST_SEEDING:
            return self.from_centres(spaced(self._points, k, rng), halt)
        costs, axes = (exits.fares - exits.scatters)[:n].clip(0), self._points.T.copy()
        odds = weights = self._blocks.weights[:n]
        last = n - 1 - min(n - 1, 2 * exits.outliers * n // int(exits.counts[:n].sum()))
        while len(chosen) < k and odds.any() and not halt[0]:
            chosen.append(int(rng.choice(n, p=odds / odds.sum())))
            costs = np.minimum(costs, weights * ((axes - axes[:, chosen[-1:]]) ** 2).sum(axis=0))
            odds = np.minimum(costs, np.partition(costs, last)[last])
        return self.from_centres(self._points[chosen + rng.integers(n, size=k - len(chosen)).tolist()], halt)

    def from_centres(self, centres: Floats, halt: Ints) -> LocalOptimum:
        return self._evolved(centres, np.empty((0, *centres.shape)), 0.0, 0, halt)

    def evolved(
        self, start: LocalOptimum, donors: Floats, work: float, seed: int, halt: Ints
    ) -> LocalOptimum:
        return self._evolved(start.centres, donors, work, seed, halt)

    def _evolved(self, centres: Floats, donors: Floats, work: float, seed: int, halt: Ints) -> LocalOptimum:
        blocks, start = self._blocks, clusters_at(self._blocks, centres)
        centres, labels, cost, work = evolve(
            blocks, self._exits, start, *variations(donors, work, seed), halt
        )
        return LocalOptimum(cost, centres.T[: self._k], labels[: self.n], work)

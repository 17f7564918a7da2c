"""Local search with outlets, on one set of points. It ignores conflicts and limits."""

from dataclasses import replace

import numpy as np

from mssc_dist.incumbent.descent import LocalOptimum, LocalSearch
from mssc_dist.incumbent.outlets.trimming import Ground, descend, evolve
from mssc_dist.model.instance import Instance
from mssc_dist.model.outlets.table import Table
from mssc_dist.support.arrays import Floats, Ints

_FAR, MOST_SEEDING = 1e290, 50_000_000


def spaced(axes: Floats, k: int, rng: np.random.Generator) -> Floats:
    """Centres (d, k) at points that are evenly spaced in their order."""
    n = axes.shape[1]
    return axes[:, np.minimum((np.arange(k) + rng.random(k)) * (n / k), n - 1).astype(np.int64)]


class OutletSearch(LocalSearch):
    """Its costs have the scatter of the points that pay it. That of the others could dwarf them."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance.positions, instance.weights)
        outlets = instance.outlets
        assert outlets is not None
        paying = replace(outlets, outliers=0, rooms=None, barred_rows=outlets.barred_rows[:0])
        table = Table.of(replace(instance, conflicts=instance.conflicts[:0], outlets=paying))
        homes = instance.k + np.append(table.outlets, 0)[table.cheapest(table.costs)]
        fares = np.minimum(table.least(table.costs), _FAR)
        rules = outlets.scatters, outlets.counts, outlets.outliers, instance.k + outlets.out
        self._ground = Ground(self.axes, self.weights, self.boxes, homes.astype(np.int32), fares, *rules)

    def from_centres(self, centres: Floats, halt: Ints) -> LocalOptimum:
        n, centres = len(self.weights), np.array(centres, order="C")
        near, labels = np.zeros((2, n), np.int32)
        cost, _, work = descend(self._ground, centres, near, labels, np.empty(n), _FAR, halt)
        return LocalOptimum(cost, centres, labels, np.empty(0), work)

    def from_seed(self, k: int, seed: int, halt: Ints) -> LocalOptimum:
        """As k-means++, but no point counts for more than it would pay to stay out.

        If that would take seconds, the centres are `spaced`.
        """
        ground, rng, chosen = self._ground, np.random.default_rng(seed), list[int]()
        n, costs = len(self.weights), (ground.fares - ground.scatters).clip(0)
        if k * self.axes.size > MOST_SEEDING:
            return self.from_centres(spaced(self.axes, k, rng), halt)
        strays = min(n - 1, 2 * ground.outliers * n // int(ground.counts.sum()))
        while len(chosen) < k:
            odds = (
                np.minimum(costs, np.partition(costs, n - 1 - strays)[n - 1 - strays])
                if chosen
                else self.weights
            )
            if halt[0] or not odds.any():
                chosen += rng.integers(n, size=k - len(chosen)).tolist()
                break
            chosen.append(int(rng.choice(n, p=odds / odds.sum())))
            costs = np.minimum(
                costs, self.weights * ((self.axes - self.axes[:, chosen[-1:]]) ** 2).sum(axis=0)
            )
        return self.from_centres(self.axes[:, chosen], halt)

    def evolved(
        self, start: LocalOptimum, donors: Floats, trials: int, seed: int, halt: Ints
    ) -> LocalOptimum:
        centres, work = evolve(self._ground, start.centres, donors, trials, np.array([seed], np.uint64), halt)
        found = self.from_centres(centres, halt)
        return replace(found if found.cost < start.cost else start, work=work + found.work)

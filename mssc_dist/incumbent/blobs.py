"""A fractional solution, summarised: for rounding it, and for finding a region to branch on."""

from dataclasses import dataclass

import numpy as np

from mssc_dist.incumbent.rounding import gather, pick_apart
from mssc_dist.model.ordering import kd_order
from mssc_dist.support.arrays import Floats, Ints

_SAMPLES_PER_CLUSTER = 40


@dataclass(frozen=True, eq=False)
class Blobs:
    """Weighted centres, each with the squared radius of a cluster there.

    `stakes` says how many times as dear as most that cluster is, or else 1.
    """

    centres: Floats
    weights: Floats
    areas: Floats
    stakes: Floats

    @staticmethod
    def sample(centres: Floats, weights: Floats, k: int) -> tuple[Ints, Floats]:
        """Some of a solution's centres, and the weight that each stands for. Heavy ones keep their own."""
        unit = k / (_SAMPLES_PER_CLUSTER * k + 2000)
        # Drawn in k-d order, the sample has nearly the true weight in every box.
        order = np.flatnonzero(weights > 1e-3 * unit)
        order = order[kd_order(centres[order])]
        weights = weights[order]
        light = np.where(weights < unit, weights, 0.0)
        drawn = np.diff(np.floor(np.cumsum(light) / unit + 0.5), prepend=0.0) * unit
        rows = np.flatnonzero(sampled := np.where(weights < unit, drawn, weights))
        return order[rows], sampled[rows]

    def merged(self) -> "Blobs":
        """Without the centres that lie on the one before."""
        steps = (np.diff(self.centres, axis=0, prepend=np.inf) ** 2).sum(axis=1)
        starts = np.flatnonzero(steps > 2e-4 * self.areas)
        return self._at(starts, np.add.reduceat(self.weights, starts))

    def _at(self, rows: Ints, weights: Floats) -> "Blobs":
        return Blobs(self.centres[rows], weights, self.areas[rows], self.stakes[rows])

    def gathered(self, closeness: float) -> "Blobs":
        order = np.argsort(-self.weights, kind="stable")
        weights = gather(self.centres, self.weights, self.areas, order, closeness)
        return self._at(np.flatnonzero(weights > 0), weights[weights > 0])

    def rounded(self, k: int, noise: float, rng: np.random.Generator) -> Floats:
        """k heavy centres that overlap little."""
        weights = self.weights * (1 + noise * rng.random(len(self.weights)))
        return self.centres[pick_apart(self.centres, weights, self.areas, k)]

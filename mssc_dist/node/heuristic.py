"""When and how hard a worker searches for clusterings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mssc_dist.arrays import Floats, Ints
from mssc_dist.node.blobs import Blobs
from mssc_dist.node.channel import Channel
from mssc_dist.node.incumbent import Incumbent
from mssc_dist.node.instance import Instance
from mssc_dist.node.local_search import nearest
from mssc_dist.node.multistart import multistart
from mssc_dist.node.population import Population
from mssc_dist.node.team import Team
from mssc_dist.settings import Settings

T = dict(share=1.0, least=0.1)


@dataclass(frozen=True, eq=False)
class Guide:
    """A good clustering, which sets every scale in a node. `sigma` is its cost for each cluster."""

    labels: Ints
    centres: Floats
    masses: Floats
    sigma: float

    def blobs(self, centres: Floats, weights: Floats) -> Blobs:
        rows, weights = Blobs.sample(weights, len(self.masses))
        return Blobs(
            centres[rows], weights, 2 * self.sigma / self.masses[nearest(centres[rows], self.centres)]
        )


class Heuristic:
    def __init__(self, instance: Instance, settings: Settings, team: Team) -> None:
        self._instance, self._settings, self._team = instance, settings, team
        self.incumbent = Incumbent(instance, settings.tolerance)
        self._guide: Guide | None = None
        self._relaxed: Ints | None = None
        self._share, self._credit = T["share"], 0.0

    @cached_property
    def _population(self) -> Population:
        return Population(self._instance, self.incumbent, self._team, self._rng)

    def begin(self, channel: Channel, rng: np.random.Generator) -> None:
        self.incumbent.channel, self._rng = channel, rng

    def start(self) -> None:
        """The first search."""
        self._relaxed = self._population.start().labels.astype(np.int64)
        if self._settings.heuristic == "multistart":
            self._population.seed(
                [multistart(self._instance, self._team, self._rng, self.incumbent.channel.halt)]
            )

    def guide(self) -> Guide:
        """The incumbent, or while conflicts allow none, a clustering that ignores them."""
        if self.incumbent.best is None and self._relaxed is None:
            self.start()
        best, instance = self.incumbent.best, self._instance
        labels = best.labels if best else self._relaxed
        assert labels is not None
        if self._guide is None or self._guide.labels is not labels:
            masses = np.bincount(labels, instance.weights, instance.k)
            masses[masses == 0] = masses.mean()
            cost = best.cost if best else instance.ceiling() / 2
            spread = max(cost - instance.scatter, 1e-6 * cost)
            self._guide = Guide(labels, instance.centres(labels), masses, spread / instance.k)
        return self._guide

    def round(self, centres: Floats, weights: Floats, tries: int) -> None:
        """Descend from roundings of a fractional solution."""
        if self._settings.heuristic == "population":
            blobs, k = self.guide().blobs(centres, weights).gathered(0.1), self._instance.k
            self._population.seed([blobs.rounded(k, 0.3 + min(turn, 3), self._rng) for turn in range(tries)])

    def improve(self, work: float) -> None:
        """Breed in proportion to the `work` that left a gap open: less after each failure, more after a success."""
        if self._settings.heuristic != "population":
            return
        self._credit += self._share * work
        population, before = self._population, self.incumbent.cost
        trials = int(self._credit / population.trial_work)
        if trials < 4 * self._instance.k:
            return
        self._credit = 0.0
        population.seed([self.guide().centres])
        population.breed(trials)
        improved = self.incumbent.cost < before * (1 - 0.1 * self._settings.tolerance)
        self._share = T["share"] if improved else max(T["least"], 0.6 * self._share)

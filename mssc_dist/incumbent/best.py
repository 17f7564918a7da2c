"""The best clustering that a worker knows, its own or the driver's."""

import numpy as np

from mssc_dist.model.channel import Channel
from mssc_dist.model.instance import Instance
from mssc_dist.model.task import Clustering, cutoff
from mssc_dist.support.arrays import Ints


class Incumbent:
    def __init__(self, instance: Instance, tolerance: float) -> None:
        self.instance, self.tolerance = instance, tolerance
        self._ceiling = instance.ceiling() if instance.constrained else np.inf
        self._own: Clustering | None = None
        self.channel = Channel()

    @property
    def best(self) -> Clustering | None:
        shared = self.channel.incumbent
        return shared if shared and (self._own is None or shared.cost <= self._own.cost) else self._own

    @property
    def cost(self) -> float:
        return best.cost if (best := self.best) else self._ceiling

    @property
    def cutoff(self) -> float:
        return cutoff(self.best, self.tolerance, self._ceiling)

    def offer(self, labels: Ints) -> None:
        """Keep a clustering of the root's points if it is allowed and better."""
        if self.instance.allows(labels):
            cost = self.instance.cost(labels)
            if cost < self.cost:
                self._own = Clustering(cost, labels.astype(np.int64))
                self.channel.post(clustering=self._own)

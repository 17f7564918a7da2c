"""The first partition Q."""

import numpy as np

from mssc_dist.incumbent.descent import Hartigan
from mssc_dist.model.instance import Instance
from mssc_dist.support.arrays import Ints


def initial_partition(
    level: str, instance: Instance, labels: Ints, rng: np.random.Generator, halt: Ints
) -> Ints:
    """The clusters of `labels`, cut by a finer k-means clustering at the levels n/4 and n/2."""
    if level == "n":
        return np.arange(instance.n)
    if level != "k":
        count = max(2, instance.n // int(level[2:]))
        search = Hartigan(instance.positions, instance.units, count)
        labels = labels * count + search.from_seed(int(rng.integers(2**63)), halt).labels
    return np.unique(labels, return_inverse=True)[1]

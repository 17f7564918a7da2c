"""Lloyd's method under cannot-links."""

import numpy as np

from mssc_dist.incumbent.colouring import exchange, separate
from mssc_dist.model.instance import Instance, among_ends
from mssc_dist.model.nearest import nearest
from mssc_dist.support.arrays import Floats, Ints


def descend_apart(instance: Instance, centres: Floats, rng: np.random.Generator, halt: Ints) -> Ints | None:
    """Labels that keep every conflict apart, starting from `centres` (k, d); None if none were found."""
    ends, (starts, rivals) = among_ends(instance.conflicts)
    positions, colours = instance.positions, None
    best, least = None, np.inf
    while best is None or not halt[0]:
        costs = sum((axis[ends, None] - at) ** 2 for axis, at in zip(positions.T, centres.T, strict=True))
        costs = costs * instance.weights[ends, None]
        if colours is None:
            colours = costs.argmin(axis=1)
            if not separate(costs, starts, rivals, colours, rng.random(200 * len(ends))):
                return None
        exchange(costs, starts, rivals, colours)
        labels = nearest(positions, centres)
        labels[ends] = colours
        cost = instance.cost(labels)
        if cost >= least * (1 - 1e-9):
            break
        best, least, centres = labels, cost, instance.centres(labels)
    return best

"""The ball within which a centre takes a point under limits. It depends on the centre's offset."""

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.model.nearest import nearest
from mssc_dist.pricing.limited import measures
from mssc_dist.support.arrays import Floats

# The centres that are looked at, for each cluster.
_SAMPLE = 8


def ratios(instance: Instance) -> Floats:
    """What each λ falls by for a unit of θ: its share of the priced amount over that of the weight."""
    amounts, units = measures(instance)[0][0], instance.units
    return np.asarray(amounts / units * (units.sum() / (amounts.sum() or 1.0)))


def drawn_from(columns: Floats, weights: Floats, count: int) -> Floats:
    """So many rows in proportion to their weights, sorted by their first entry."""
    order = np.argsort(columns[:, 0])
    running = np.cumsum(weights[order])
    return columns[order[np.searchsorted(running, (np.arange(count) + 0.5) * running[-1] / count)]]


def squared_radii(instance: Instance, duals: Floats, columns: Floats, weights: Floats) -> Floats:
    """About each point's ball, for the weighty centre next to it. A column is a centre and its offset."""
    sample, positions = drawn_from(columns, weights, _SAMPLE * instance.k), instance.positions
    own = sample[nearest(positions, sample[:, :-1].copy())]
    return np.maximum(duals - own[:, -1] * ratios(instance), ((positions - own[:, :-1]) ** 2).sum(axis=1))

"""Lloyd's method on an LP's shares of the points. Only its end is rounded to whole points.

Under cannot-links, a point that stays out frees its rivals. The LP sees that, and no point's own cost does.
"""

from dataclasses import replace

import numpy as np

from mssc_dist.incumbent.best import Incumbent
from mssc_dist.incumbent.outlets.assignment import relax, round_off
from mssc_dist.model.instance import Instance
from mssc_dist.model.limits import SLACK
from mssc_dist.model.outlets.table import Table
from mssc_dist.support.arrays import Floats

_MOST_STEPS = 60
# A descent ends when a step gains less than this share, or this share of its way to the incumbent.
_SETTLED, _HOPELESS = 1e-6, 0.05
_ROUNDING_WORK = 2e7


def descend_on_shares(incumbent: Incumbent, centres: Floats) -> float:
    """From free centres in the order of their ranges. Offers the result, and returns the work."""
    instance, halt = incumbent.instance, incumbent.channel.halt
    tolls, last, work = np.empty(0), np.inf, 0.0
    for step in range(_MOST_STEPS):
        all_fixed = _all_fixed(instance, centres)
        table = Table.of(all_fixed)
        # A table that lists only the nearest centres gains and loses rows as they move.
        first = table.first_tolls(np.full(instance.n, np.inf))
        tolls = tolls if len(tolls) == len(first) else first
        relaxed = relax(table, tolls, all_fixed.ceiling(), halt)
        cost, tolls, work = float(table.costs @ relaxed.shares), relaxed.tolls, work + relaxed.work
        if not relaxed.fit or (incumbent.best and last - cost < _HOPELESS * (cost - incumbent.cost)):
            break
        ended = last - cost <= _SETTLED * cost or step == _MOST_STEPS - 1
        # A run may be stopped long before the end.
        if ended or (incumbent.best is None and step == 0):
            work += _ROUNDING_WORK
            if (chosen := round_off(table, relaxed, halt)) is not None:
                incumbent.offer(table.outlets[chosen])
        if ended:
            break
        centres, last = _centroids(instance, table, relaxed.shares, centres), cost
    return work


def _centroids(instance: Instance, table: Table, shares: Floats, centres: Floats) -> Floats:
    used = (shares > 0) & (table.outlets < instance.k)
    points, homes = table.points[used], table.outlets[used]
    weights = shares[used] * instance.weights[points]
    masses, ways = np.bincount(homes, weights, instance.k), instance.positions[points] - centres[homes]
    sums = np.column_stack([np.bincount(homes, weights * axis, instance.k) for axis in ways.T])
    return centres + sums / np.where(masses > 0, masses, 1.0)[:, None]


def _all_fixed(instance: Instance, centres: Floats) -> Instance:
    """The instance with these as fixed centres too, so that its outlets are the labels."""
    outlets = instance.known_outlets
    ranges = outlets.ranges
    if instance.limits and ranges is not None:
        own = np.array(sorted(instance.limits.by_label(instance.k)), float).reshape(-1, 2, 2)
        ranges = np.concatenate([own * [[1, 1], [1 - SLACK / 2, 1 + SLACK / 2]], ranges])
    fixed = np.concatenate([centres, outlets.fixed])
    return replace(instance, k=0, outlets=replace(outlets, fixed=fixed, ranges=ranges))

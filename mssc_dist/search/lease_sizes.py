"""The size of the next lease: how many nodes it may solve, how many it is given, and how far it may go."""

import math
from typing import NamedTuple

from mssc_dist.search.leases import MOST_NODES, Lease

# The reach of a lease when one round of leases would take the whole queue.
_NEAR = 0.35
# The share of a lease that is open nodes: at first, at least, and its change with each report.
_FIRST_SHARE, _LEAST_SHARE, _STEP = 0.25, 0.01, 1.01


class Demand(NamedTuple):
    """The workers, how many are busy, the nodes that wait, and the seconds that a lease may take."""

    workers: int
    busy: int
    waiting: int
    seconds: float


def reach(demand: Demand, nodes: int) -> float:
    """The share of the way from its best node to the cut-off, within which a lease keeps children.

    A long queue has better nodes to offer, and a stopped search proves only its least bound.
    """
    return min(1.0, _NEAR * nodes * demand.workers / (1 + demand.waiting))


class LeaseSizes:
    """It learns the time of a node, and how many open nodes fill a lease."""

    def __init__(self) -> None:
        self._node_seconds, self._open_share = math.inf, _FIRST_SHARE

    def nodes(self, demand: Demand, allowance: float) -> int:
        """Leases are short while workers idle, so that none waits for another's nodes."""
        full = demand.seconds / self._node_seconds
        spare = min(max(2 * demand.waiting, full * demand.busy), allowance) / demand.workers
        return max(1, int(min(1 + full, spare, MOST_NODES)))

    def tickets(self, demand: Demand, nodes: int) -> int:
        return min(math.ceil(self._open_share * nodes), 1 + 2 * demand.waiting // demand.workers)

    def learn(self, lease: Lease, solved: int, seconds: float) -> None:
        each, before = seconds / solved, self._node_seconds
        self._node_seconds = each if before == math.inf else 0.8 * before + 0.2 * each
        if lease.nodes > 2:
            # Open nodes that wait in a lease are lost to other workers, so it gets as few as will fill it.
            dry = solved < 0.9 * lease.nodes and seconds < 0.9 * lease.seconds
            self._open_share = min(max(self._open_share * (_STEP if dry else 1 / _STEP), _LEAST_SHARE), 1.0)

"""What a worker does between two reports: the nodes that it is given, then the best of their subtrees."""

import heapq
import time
from collections.abc import Callable
from typing import NamedTuple

from mssc_dist.search.tickets import Report, Ticket, Warm

MOST_NODES = 1024
# The tree numbers its nodes when it hears of them. Until then they have ids above this.
PROVISIONAL = 1 << 40


class Lease(NamedTuple):
    """Solve at most `nodes`, start none after `seconds`, and go on to no child beyond the `horizon`."""

    tickets: tuple[Ticket, ...]
    keep_proofs: bool = False
    nodes: int = 1
    seconds: float = 0.0
    horizon: float = 0.0


def work_off(
    lease: Lease, solve: Callable[[Ticket], Report], now: Callable[[], float] = time.monotonic
) -> list[Report]:
    """Parents come before their children. A stop ends the lease, and so does news of a better clustering."""
    end, reports = now() + lease.seconds, list[Report]()
    # Each with the place of its parent's report, and which child it is.
    line = sorted((ticket.prospect, ticket.id, ticket, -1, 0) for ticket in lease.tickets)
    while line:
        *_, ticket, parent, side = heapq.heappop(line)
        if parent >= 0:
            kept = list(reports[parent].kept or (0, 0))
            kept[side] = ticket.id
            inheritance = None if all(kept) else reports[parent].inheritance
            reports[parent] = reports[parent]._replace(kept=tuple(kept), inheritance=inheritance)
        reports.append(report := solve(ticket))
        if len(reports) >= lease.nodes or now() >= end or report.clustering or not report.finished:
            break
        bound = max(ticket.bound, report.bound)
        for side, (decision, estimate) in enumerate(zip(report.children, report.estimates, strict=True)):
            if (prospect := max(bound, estimate)) <= lease.horizon:
                id = PROVISIONAL + 2 * (MOST_NODES * lease.tickets[0].id + len(reports)) + side
                warm = Warm(report.inheritance, side) if report.inheritance else None
                child = Ticket(id, (*ticket.path, decision), bound, prospect, warm)
                heapq.heappush(line, (prospect, id, child, len(reports) - 1, side))
    return reports

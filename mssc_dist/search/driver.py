"""The one loop of branch-and-price: hand out the best open nodes, and take in what they prove."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import chain

from mssc_dist.model.task import cutoff, prospect
from mssc_dist.result import Status
from mssc_dist.search.executor import Event, Executor, Finished, Lost
from mssc_dist.search.forecast import Forecast
from mssc_dist.search.frontier import Frontier
from mssc_dist.search.lease_sizes import Demand, LeaseSizes, reach
from mssc_dist.search.leases import Lease
from mssc_dist.search.state import State
from mssc_dist.search.tickets import Report, Ticket, Warm
from mssc_dist.settings import Settings
from mssc_dist.support import clock

MAX_RETRIES = 3
_FIRST_TURN_SECONDS = 0.004
_TURN_SECONDS = 0.05
_GRACE_SECONDS = 1.0


class Driver:
    """`ceiling` is more than any clustering costs; it stands in for the incumbent until there is one.

    `slack` is the share of its bound that a closed node may lose to rounding.
    """

    def __init__(
        self, state: State, executor: Executor, settings: Settings, ceiling: float, slack: float = 0.0
    ) -> None:
        self.state = state
        self.executor = executor
        self.settings = settings
        self.ceiling, self._slack = ceiling, slack
        self.frontier = Frontier()
        self.forecast = Forecast()
        self.in_flight: dict[int, Ticket] = {}
        self.abandoned: dict[int, str] = {}
        self._failures: Counter[int] = Counter()
        self._settled_bound = math.inf
        self._nodes_before = state.nodes
        self._heard = state.nodes > 0
        # The leases in flight, and how many nodes they may solve.
        self.leases, self._leased, self._sizes = 0, 0, LeaseSizes()
        for id in state.tree.leaves():
            warm = state.warm.pop(id, None)
            self._queue(id, prospect(0.0, warm.inheritance.start(warm.side) if warm else None), warm)

    @property
    def cutoff(self) -> float:
        incumbent = self.state.incumbent
        return cutoff(incumbent, self.settings.tolerance, self.ceiling) * (
            1 - self._slack if incumbent else 1
        )

    @property
    def lower_bound(self) -> float:
        running = map(self.state.tree.bounds.__getitem__, self.in_flight)
        return min(self._settled_bound, self.frontier.bound, *running)

    @property
    def open_nodes(self) -> int:
        return len(self.frontier) + len(self.in_flight)

    def share_done(self) -> float | None:
        """An estimate of how much of the tree has been solved."""
        if not self.open_nodes:
            return 1.0
        running = (max(self.state.tree.bounds[id], one.prospect) for id, one in self.in_flight.items())
        bounds = chain(self.frontier.prospects(), running)
        return self.forecast.share_done(self.state.nodes, self.cutoff, bounds)

    def snapshot(self) -> State:
        """The state with the warm starts of all open nodes. It is valid until the next turn."""
        running = {id: ticket.warm for id, ticket in self.in_flight.items() if ticket.warm}
        return replace(self.state, warm=self.frontier.warm | running)

    def run(
        self,
        deadline: float,
        interrupted: Callable[[], bool],
        on_turn: Callable[[], object],
        seconds: Callable[[], float] = clock.now,
    ) -> Status:
        """Search until the gap closes or a limit is reached. `deadline` is on the clock `seconds`."""
        if self.state.incumbent:
            self.executor.share(self.state.incumbent)
        status: Status | None = None
        began = seconds()
        while status is None:
            self._dispatch()
            if self._has_work():
                # Turns start short, so that a quick solve has a history too.
                turn = min(_TURN_SECONDS, _FIRST_TURN_SECONDS + (seconds() - began) / 5)
                self._take_in(max(0.0, min(turn, deadline - seconds())))
            on_turn()
            if not self._has_work():
                status = "interrupted" if self._node_allowance() > 0 or not self.frontier else "node_limit"
            elif interrupted():
                status = "interrupted"
            elif seconds() >= deadline:
                status = "time_limit"
        self._wind_down()
        if self.lower_bound >= self.cutoff:
            return "optimal" if self.state.incumbent else "infeasible"
        return status

    def _node_allowance(self) -> float:
        started = self.state.nodes - self._nodes_before + self._leased
        return (self.settings.node_limit or math.inf) - started

    def _has_work(self) -> bool:
        return bool(self.in_flight) or (len(self.frontier) > 0 and self._node_allowance() > 0)

    def _dispatch(self) -> None:
        self.frontier.budget = self.executor.warm_bytes
        for _ in range(self.executor.vacancies(int(min(len(self.frontier), self._node_allowance())))):
            if not self.frontier or self._node_allowance() <= 0:
                return
            self._start(self._sizes.nodes(self._demand(), self._node_allowance()))

    def _demand(self) -> Demand:
        executor = self.executor
        return Demand(max(1, executor.capacity), self.leases, len(self.frontier), executor.lease_seconds)

    def _start(self, nodes: int) -> None:
        tree, tickets, most = self.state.tree, list[Ticket](), self._sizes.tickets(self._demand(), nodes)
        while self.frontier and len(tickets) < most:
            id, promise, warm = self.frontier.pop()
            ticket = self.in_flight[id] = Ticket(id, tree.path(id), tree.bounds[id], promise, warm)
            if self._failures[id]:
                if tickets:
                    self._queue(id, promise, self.in_flight.pop(id).warm)
                    break
                # Alone, so that a node which kills its worker takes no other with it.
                nodes = 1
            tickets.append(ticket)
        demand, best = self._demand(), tickets[0].prospect
        horizon = best + reach(demand, nodes) * (self.cutoff - best)
        lease = Lease(tuple(tickets), tree.log is not None, nodes, demand.seconds, horizon)
        self.leases, self._leased = self.leases + 1, self._leased + lease.nodes
        self.executor.submit(lease)

    def _queue(self, id: int, estimate: float, warm: Warm | None) -> None:
        bound = self.state.tree.bounds[id]
        if bound < self.cutoff:
            self.frontier.push(id, bound, max(bound, estimate), warm)
        else:
            self._settled_bound = min(self._settled_bound, bound)

    def _wind_down(self) -> None:
        self.executor.stop()
        end = clock.now() + _GRACE_SECONDS
        while self.in_flight and clock.now() < end:
            self._take_in(_TURN_SECONDS)
        # Even a stopped root owes a first clustering, and one that found no worker is started for it now.
        for _ in range(MAX_RETRIES + 1):
            if self.state.incumbent is None and not self._heard and self.frontier:
                self._start(1)
            while self.state.incumbent is None and 0 in self.in_flight:
                self._take_in(_TURN_SECONDS)

    def _take_in(self, timeout: float) -> None:
        for event in self.executor.wait(timeout):
            self._handle(event)

    def _handle(self, event: Event) -> None:
        if not isinstance(event, Finished | Lost):
            self._learn(event.report.id if event.report.id in self.in_flight else None, event.report)
            return
        self.leases, self._leased = self.leases - 1, self._leased - event.lease.nodes
        # By the id that the worker knows each by.
        held = {ticket.id: self.in_flight.pop(ticket.id) for ticket in event.lease.tickets}
        if isinstance(event, Lost):
            for ticket in held.values():
                self._retry(ticket, event.reason)
            return
        self._heard = True
        if event.seconds and 0 not in held:
            self._sizes.learn(event.lease, len(event.reports), event.seconds)
        for report in event.reports:
            if report.finished:
                self.state.nodes_by_worker[event.worker] += 1
            if report.effort:
                self.state.effort.add(report.effort, root=report.id == 0)
            # It is unknown if an incumbent that its worker had not heard of has closed a node above it.
            solved = held.pop(report.id, None)
            self._learn(solved.id if solved else None, report)
            if solved and report.finished:
                self._finish(solved, report, held)
            elif solved:
                self._queue(solved.id, solved.prospect, solved.warm)
        for ticket in held.values():
            self._queue(ticket.id, ticket.prospect, ticket.warm)

    def _learn(self, id: int | None, report: Report) -> None:
        if report.clustering and self.state.offer(report.clustering):
            self.executor.share(report.clustering)
            self._settled_bound = min(self._settled_bound, self.frontier.prune(self.cutoff))
        if id is not None:
            self.state.tree.prove(id, report.bound, report.proof)

    def _finish(self, ticket: Ticket, report: Report, held: dict[int, Ticket]) -> None:
        """Children that the worker kept go into `held`."""
        tree, closing = self.state.tree, self.cutoff
        bound = tree.bounds[ticket.id]
        tree.settle(ticket.id)
        if ticket.id:
            self.forecast.learn(min(max((bound, *report.estimates[:1])), closing) - ticket.prospect)
        if bound >= closing:
            self._settled_bound = min(self._settled_bound, bound)
        elif report.children:
            below = list(enumerate(tree.branch(ticket.id, report.children)))
            for branch in () if report.kept else report.runners_up:
                if self.open_nodes + len(held) + 2 * len(below) > self.executor.capacity:
                    break
                below = [(side, id) for side, above in below for id in tree.branch(above, branch)]
            for side, id in below:
                warm, estimate = (
                    Warm(report.inheritance, side) if report.inheritance else None,
                    report.estimates[side],
                )
                if report.kept and report.kept[side]:
                    held[report.kept[side]] = Ticket(id, (), bound, max(bound, estimate), warm)
                else:
                    self._queue(id, estimate, warm)
        else:
            self._abandon(ticket.id, "its bound could not be raised in floating point")

    def _retry(self, ticket: Ticket, reason: str) -> None:
        self._failures[ticket.id] += 1
        if self._failures[ticket.id] > MAX_RETRIES:
            self._abandon(ticket.id, reason)
        else:
            self.state.retried_nodes += 1
            self._queue(ticket.id, ticket.prospect, ticket.warm)

    def _abandon(self, id: int, reason: str) -> None:
        self.abandoned[id] = reason
        self._settled_bound = min(self._settled_bound, self.state.tree.bounds[id])

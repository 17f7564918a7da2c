"""The one loop of branch-and-price: hand out the best open nodes, and take in what they prove."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import chain

from mssc_dist.model.task import Outcome, Task, WarmStart, cutoff, prospect
from mssc_dist.result import Status
from mssc_dist.search.executor import Event, Executor, Finished, Lost
from mssc_dist.search.forecast import Forecast
from mssc_dist.search.frontier import Frontier
from mssc_dist.search.state import State
from mssc_dist.settings import Settings
from mssc_dist.support import clock

MAX_RETRIES = 3
_FIRST_TURN_SECONDS = 0.004
_TURN_SECONDS = 0.05
_GRACE_SECONDS = 1.0


class Driver:
    """`ceiling` is more than any clustering costs; it stands in for the incumbent until there is one."""

    def __init__(self, state: State, executor: Executor, settings: Settings, ceiling: float) -> None:
        self.state = state
        self.executor = executor
        self.settings = settings
        self.ceiling = ceiling
        self.frontier = Frontier()
        self.forecast = Forecast()
        self.in_flight: dict[int, Task] = {}
        self.abandoned: dict[int, str] = {}
        self._failures: Counter[int] = Counter()
        self._settled_bound = math.inf
        self._nodes_before = state.nodes
        self._heard = state.nodes > 0
        for id in state.tree.leaves():
            self._queue(id, state.warm.pop(id, None))

    @property
    def cutoff(self) -> float:
        return cutoff(self.state.incumbent, self.settings.tolerance, self.ceiling)

    @property
    def lower_bound(self) -> float:
        running = (self.state.tree.nodes[id].bound for id in self.in_flight)
        return min(self._settled_bound, self.frontier.bound, *running)

    @property
    def open_nodes(self) -> int:
        return len(self.frontier) + len(self.in_flight)

    def share_done(self) -> float | None:
        """An estimate of how much of the tree has been solved."""
        if not self.open_nodes:
            return 1.0
        running = (
            prospect(self.state.tree.nodes[id].bound, task.warm) for id, task in self.in_flight.items()
        )
        bounds = chain(self.frontier.prospects(), running)
        return self.forecast.share_done(self.state.nodes, self.cutoff, bounds)

    def snapshot(self) -> State:
        """The state with the warm starts of all open nodes. It is valid until the next turn."""
        running = {id: task.warm for id, task in self.in_flight.items() if task.warm}
        return replace(self.state, warm=self.frontier.warm | running)

    def run(self, deadline: float, interrupted: Callable[[], bool], on_turn: Callable[[], object]) -> Status:
        """Search until the gap closes or a limit is reached. `deadline` is on the monotonic clock."""
        if self.state.incumbent:
            self.executor.share(self.state.incumbent)
        status: Status | None = None
        began = clock.now()
        while status is None:
            self._dispatch()
            if self._has_work():
                # Turns start short, so that a quick solve has a history too.
                now = clock.now()
                turn = min(_TURN_SECONDS, _FIRST_TURN_SECONDS + (now - began) / 5)
                self._take_in(max(0.0, min(turn, deadline - now)))
            on_turn()
            if not self._has_work():
                status = "interrupted" if self._node_allowance() > 0 or not self.frontier else "node_limit"
            elif interrupted():
                status = "interrupted"
            elif clock.now() >= deadline:
                status = "time_limit"
        self._wind_down()
        if self.lower_bound >= self.cutoff:
            return "optimal" if self.state.incumbent else "infeasible"
        return status

    def _node_allowance(self) -> float:
        started = self.state.nodes - self._nodes_before + len(self.in_flight)
        return (self.settings.node_limit or math.inf) - started

    def _has_work(self) -> bool:
        return bool(self.in_flight) or (len(self.frontier) > 0 and self._node_allowance() > 0)

    def _dispatch(self) -> None:
        for _ in range(self.executor.vacancies(int(min(len(self.frontier), self._node_allowance())))):
            if not self.frontier or self._node_allowance() <= 0:
                return
            self._start(*self.frontier.pop())

    def _start(self, id: int, warm: WarmStart | None) -> None:
        tree = self.state.tree
        self.in_flight[id] = Task(id, tree.decisions(id), tree.nodes[id].bound, warm)
        self.executor.submit(self.in_flight[id])

    def _queue(self, id: int, warm: WarmStart | None) -> None:
        bound = self.state.tree.nodes[id].bound
        if bound < self.cutoff:
            self.frontier.push(id, bound, warm)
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
                self._start(*self.frontier.pop())
            while self.state.incumbent is None and 0 in self.in_flight:
                self._take_in(_TURN_SECONDS)

    def _take_in(self, timeout: float) -> None:
        for event in self.executor.wait(timeout):
            self._handle(event)

    def _handle(self, event: Event) -> None:
        if isinstance(event, Lost):
            self._retry(self.in_flight.pop(event.id), event.reason)
            return
        outcome, state = event.outcome, self.state
        if outcome.clustering and state.offer(outcome.clustering):
            self.executor.share(outcome.clustering)
            self._settled_bound = min(self._settled_bound, self.frontier.prune(self.cutoff))
        if outcome.proof and outcome.id in self.in_flight:
            state.tree.prove(outcome.id, outcome.proof)
        if isinstance(event, Finished):
            self._finish(self.in_flight.pop(outcome.id), outcome, event.worker)

    def _finish(self, task: Task, outcome: Outcome, worker: str) -> None:
        tree = self.state.tree
        bound = tree.nodes[task.id].bound
        self._heard = True
        self.state.effort.add(outcome.effort, root=task.id == 0)
        if not outcome.finished:
            self._queue(task.id, task.warm)
            return
        self.state.nodes_by_worker[worker] += 1
        if task.decisions:
            reached = prospect(bound, outcome.children[0].warm if outcome.children else None)
            self.forecast.learn(min(reached, self.cutoff) - prospect(task.bound, task.warm))
        if bound >= self.cutoff:
            self._settled_bound = min(self._settled_bound, bound)
        elif outcome.children:
            ids = tree.branch(task.id, [child.decision for child in outcome.children])
            below = [(id, child.warm) for id, child in zip(ids, outcome.children, strict=True)]
            for branch in outcome.runners_up:
                if self.open_nodes + 2 * len(below) <= self.executor.capacity:
                    below = [(id, warm) for above, warm in below for id in tree.branch(above, list(branch))]
            for id, warm in below:
                self._queue(id, warm)
        else:
            self._abandon(task.id, "its bound could not be raised in floating point")

    def _retry(self, task: Task, reason: str) -> None:
        self._failures[task.id] += 1
        if self._failures[task.id] > MAX_RETRIES:
            self._abandon(task.id, reason)
        else:
            self.state.retried_nodes += 1
            self._queue(task.id, task.warm)

    def _abandon(self, id: int, reason: str) -> None:
        self.abandoned[id] = reason
        self._settled_bound = min(self._settled_bound, self.state.tree.nodes[id].bound)

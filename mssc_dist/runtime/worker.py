"""What solves nodes on a Ray actor. One thread solves; another carries the incumbent in and progress out."""

import pickle
import threading
from contextlib import suppress
from copy import deepcopy
from typing import Any

import ray

from mssc_dist.model.channel import Channel
from mssc_dist.model.instance import Instance
from mssc_dist.model.task import Clustering, Outcome
from mssc_dist.node.solver import NodeSolver
from mssc_dist.runtime.farm import RayFarm
from mssc_dist.search.leases import PROVISIONAL, Lease, work_off
from mssc_dist.search.report_writer import ReportWriter
from mssc_dist.search.tickets import Report, Ticket
from mssc_dist.settings import Settings
from mssc_dist.support import clock

# After this a node starts cold: its warm start may be on a machine that is gone.
_FETCH_SECONDS = 2.0


class NodeWorker:
    """Arrays from the object store are read-only, and kernels need them writable, so all are copied."""

    def __init__(self, data: tuple[Instance, Settings], threads: int) -> None:
        instance, settings = deepcopy(data[0]), data[1]
        self._lock = threading.Lock()
        self._channel = Channel()
        self._reported: Outcome | None = None
        self._keep_proofs, self._lost = False, clock.lost()
        self._solver = NodeSolver(instance, settings, threads, RayFarm)
        self._writer = ReportWriter(instance, settings.tolerance)

    def solve(self, lease: Lease, incumbent: Clustering | None, parked: int) -> Any:
        """The pickle of the reports, their time and the pause; then `parked` warm starts or None.

        Ray leaves large values on this machine until another needs them. A report has the number of its own.
        `incumbent` may be None if this actor was told of the best one before.
        """
        self.learn(incumbent)
        self._keep_proofs, began = lease.keep_proofs, clock.now()
        _fetch_warm_starts(lease)
        reports, values = work_off(lease, self._solve_node), list[bytes | None]()
        for inheritance in [report.inheritance for report in reports if report.inheritance][:parked]:
            values.append(inheritance.frozen())
            inheritance.content = len(values)
        answer = pickle.dumps((reports, clock.now() - began, self._pause()), 4)
        return (answer, *values, *[None] * (parked - len(values))) if parked else answer

    def learn(self, incumbent: Clustering | None) -> None:
        with self._lock:
            if incumbent and self._is_better(incumbent):
                self._channel.incumbent = deepcopy(incumbent)

    def report(self) -> tuple[bytes | None, float, bool]:
        """The pickle of the running node's progress, if it has made any; the pause; whether it compiles."""
        last, self._reported = self._reported, self._channel.progress
        now, news = self._reported, None
        if now is not None and now is not last:
            news = pickle.dumps(self._report(now, self._keep_proofs and now.id < PROVISIONAL), 4)
        return news, self._pause(), clock.is_compiling()

    def stop(self) -> None:
        """Stop the running node, and any that is still on its way here."""
        self._channel.stop()

    def close(self) -> None:
        self._solver.close()

    def _pause(self) -> float:
        """The seconds that kernels have taken to compile or to load, since it last told them."""
        with self._lock:
            before, self._lost = self._lost, clock.lost()
            return self._lost - before

    def _solve_node(self, ticket: Ticket) -> Report:
        outcome = self._solver.solve(ticket.task(), self._channel)
        self._channel.progress = None
        return self._report(outcome, self._keep_proofs)

    def _is_better(self, clustering: Clustering) -> bool:
        known = self._channel.incumbent
        return known is None or clustering.cost < known.cost

    def _report(self, outcome: Outcome, keep_proof: bool) -> Report:
        report = self._writer.report(outcome, self._channel.incumbent, keep_proof)
        return (
            report
            if report.clustering and self._is_better(report.clustering)
            else report._replace(clustering=None)
        )


def _fetch_warm_starts(lease: Lease) -> None:
    inheritances = [ticket.warm.inheritance for ticket in lease.tickets if ticket.warm]
    if parked := {
        inheritance.content: inheritance
        for inheritance in inheritances
        if isinstance(inheritance.content, ray.ObjectRef)
    }:
        for arrived in ray.wait(list(parked), num_returns=len(parked), timeout=_FETCH_SECONDS)[0]:
            with suppress(ray.exceptions.RayError):
                parked[arrived].content = ray.get(arrived, timeout=_FETCH_SECONDS)

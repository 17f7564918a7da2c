"""What the driver asks of whatever runs its nodes."""

from typing import NamedTuple, Protocol

from mssc_dist.model.task import Clustering
from mssc_dist.search.leases import Lease
from mssc_dist.search.tickets import Report


class Finished(NamedTuple):
    """A worker is done with a lease, after `seconds` of work. Nodes without a report were not begun."""

    lease: Lease
    reports: list[Report]
    worker: str
    seconds: float = 0.0


class Running(NamedTuple):
    """What a node in flight has so far."""

    report: Report


class Lost(NamedTuple):
    """A lease's worker died or raised."""

    lease: Lease
    reason: str


Event = Finished | Running | Lost


class Executor(Protocol):
    @property
    def capacity(self) -> int:
        """How many leases could run at once, if there were that many."""

    @property
    def lease_seconds(self) -> float:
        """How long a worker should go between reports. With 0, a lease is one node."""

    @property
    def warm_bytes(self) -> int:
        """The room for the warm starts of open nodes."""

    def vacancies(self, waiting: int) -> int:
        """How many leases can start now, given that `waiting` nodes are queued. Called on every turn."""

    def submit(self, lease: Lease) -> None: ...

    def share(self, incumbent: Clustering) -> None:
        """Tell running and future nodes of a better clustering."""

    def wait(self, timeout: float) -> list[Event]:
        """What has happened, waiting up to `timeout` seconds for a lease to end."""

    def stop(self) -> None:
        """Ask running nodes to return what they have. One more lease may follow, which starts as stopped."""

    def close(self) -> None: ...

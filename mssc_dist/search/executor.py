"""What the driver asks of whatever runs its nodes."""

from dataclasses import dataclass
from typing import Protocol

from mssc_dist.model.task import Clustering, Outcome, Task


@dataclass(frozen=True)
class Finished:
    """A worker is done with a task, whether solved or stopped."""

    outcome: Outcome
    worker: str


@dataclass(frozen=True)
class Running:
    """What a node in flight has so far."""

    outcome: Outcome


@dataclass(frozen=True)
class Lost:
    """A task's worker died or raised."""

    id: int
    reason: str


Event = Finished | Running | Lost


class Executor(Protocol):
    @property
    def capacity(self) -> int:
        """How many tasks could run at once, if there were that many."""

    def vacancies(self, waiting: int) -> int:
        """How many tasks can start now, given that `waiting` are queued. Called on every turn of the loop."""

    def submit(self, task: Task) -> None: ...

    def share(self, incumbent: Clustering) -> None:
        """Tell running and future nodes of a better clustering."""

    def wait(self, timeout: float) -> list[Event]:
        """What has happened, waiting up to `timeout` seconds for a task to end."""

    def stop(self) -> None:
        """Ask running nodes to return what they have. One more task may follow, which starts as stopped."""

    def close(self) -> None: ...

"""Long, independent jobs, which a cluster could share."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from mssc_dist.support.arrays import Ints
from mssc_dist.support.team import Team

Work = Callable[[Any, Ints], Any]
Receiver = Callable[[int, Any], None]


class Farm(Protocol):
    @property
    def width(self) -> int:
        """About how many jobs could run at once."""

    def __call__(self, work: Work, jobs: Sequence[Any], halt: Ints, receive: Receiver) -> None:
        """Call `receive(index, work(job, halt))` for each job, from any thread, until all are done or halted.

        `work` is a function of a module, and jobs and answers are plain data.
        """


class ThreadFarm:
    def __init__(self, team: Team) -> None:
        self._team = team

    @property
    def width(self) -> int:
        return self._team.size

    def __call__(self, work: Work, jobs: Sequence[Any], halt: Ints, receive: Receiver) -> None:
        def run(index: int) -> None:
            if not halt[0]:
                receive(index, work(jobs[index], halt))

        self._team.map(run, range(len(jobs)))

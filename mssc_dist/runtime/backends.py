"""Which nodes run in this process and which on Ray, and the move from one to the other.

Ray is imported only when it is used: most solves end long before it could start.
"""

import logging
import math
import threading
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import TYPE_CHECKING

from mssc_dist.errors import InputError
from mssc_dist.model.instance import Instance
from mssc_dist.model.task import Clustering
from mssc_dist.result import Phase, Progress
from mssc_dist.runtime.local import LocalExecutor
from mssc_dist.search.executor import Event, Finished
from mssc_dist.search.leases import Lease
from mssc_dist.search.stopwatch import Stopwatch
from mssc_dist.settings import Settings
from mssc_dist.support.team import available_cores

if TYPE_CHECKING:
    from mssc_dist.runtime.connection import Connection
    from mssc_dist.runtime.gauges import Gauges
    from mssc_dist.runtime.pool import Pool

RAY_START_SECONDS = 8.0
# With fewer open nodes than actors, or than this, threads use the cores better.
ENOUGH_NODES = 8
_SHARED_TURN_SECONDS = 0.005

_log = logging.getLogger("mssc_dist")


def wants_ray(settings: Settings) -> bool:
    """Whether the settings ask for Ray from the start."""
    named = "address" if settings.address is not None else "dashboard" if settings.dashboard else None
    if named and settings.backend == "local":
        raise InputError(f"backend local does not use Ray, so it cannot go with the option {named}")
    return settings.backend == "ray" or named is not None


class Backend:
    """The executor of a solve. `root` says that the root is still to be solved; `name` labels the gauges.

    On this machine the root runs in-process on all cores, while Ray starts in the background if it is wanted.
    On a cluster that others share, every node runs on CPUs that an actor has reserved.
    """

    def __init__(
        self, instance: Instance, settings: Settings, name: str, stopwatch: Stopwatch, *, root: bool
    ) -> None:
        self._instance, self._settings, self._name, self._stopwatch = instance, settings, name, stopwatch
        self._root, self._insists = root, wants_ray(settings)
        cores = available_cores()
        self._threads = settings.threads or max(1, cores // (settings.workers or cores))
        self._actors = settings.workers or cores // self._threads
        own = settings.threads or cores
        if self._insists:
            # The actors idle during the root, so it has their cores.
            own = max(own, min(cores, self._actors * self._threads))
        self._local = LocalExecutor(instance, settings, own)
        enough = 1 if settings.workers else self._local.cores
        self._may_move = settings.backend == "auto" and not self._insists and self._actors > enough
        self._tree_born = math.inf if root else 0.0
        self._incumbent: Clustering | None = None
        self._pool: Pool | None = None
        self._gauges: Gauges | None = None
        self._starting: Future[Connection] | None = None
        self._stopped = threading.Event()
        self._cleanup = ExitStack()
        self._shared = False

    def start(self, cancel: threading.Event) -> None:
        """Connect now if the user must hear of a wrong address, or waits for the dashboard's URL."""
        if self._insists:
            self._stopwatch.enter("starting")
            from mssc_dist.runtime.connection import joins_cluster
            from mssc_dist.runtime.head import Cancelled

            if not (self._settings.dashboard or joins_cluster(self._settings)):
                self._start_in_background()
                return
            try:
                connection = self._connect(cancel)
            except Cancelled:
                return
            self._shared = not connection.embedded
            self._open_pool(connection)

    def publish(self, progress: Progress) -> None:
        if self._gauges:
            self._gauges.update(progress)

    @property
    def capacity(self) -> int:
        if self._pool and self._pool.capacity:
            return self._pool.capacity
        return self._actors if self._insists else 1

    @property
    def lease_seconds(self) -> float:
        return self._current.lease_seconds

    @property
    def warm_bytes(self) -> int:
        return (self._pool or self._local).warm_bytes

    def vacancies(self, waiting: int) -> int:
        if not self._stopped.is_set():
            self._follow_ray(waiting)
        remote = self._pool.vacancies(waiting) if self._pool else 0
        return self._local.vacancies(waiting) if self._runs_here else remote

    def submit(self, lease: Lease) -> None:
        self._current.submit(lease)

    def share(self, incumbent: Clustering) -> None:
        self._incumbent = incumbent
        self._local.share(incumbent)
        if self._pool:
            self._pool.share(incumbent)

    def wait(self, timeout: float) -> list[Event]:
        self._stopwatch.enter(self._phase)
        if self._pool and self._local.busy:
            events = self._local.wait(min(timeout, _SHARED_TURN_SECONDS) if self._pool.busy else timeout)
            events += self._pool.wait(0)
        elif self._pool:
            events = self._pool.wait(timeout)
        elif self._starting and not self._local.busy:
            wait([self._starting], timeout)
            return []
        else:
            events = self._local.wait(timeout)
        if self._root and any(isinstance(event, Finished) for event in events):
            self._root, self._tree_born = False, self._stopwatch.seconds()
        return events

    def stop(self) -> None:
        self._stopped.set()
        self._local.stop()
        if self._pool:
            self._pool.stop()

    def close(self) -> None:
        self._stopped.set()
        self._local.close()
        if self._starting:
            wait([self._starting])
        self._gauges = None
        self._cleanup.close()

    @property
    def _phase(self) -> Phase:
        if self._local.busy:
            return "solving"
        return self._pool.phase if self._pool else "starting" if self._starting else "solving"

    @property
    def _current(self) -> "LocalExecutor | Pool":
        return self._local if self._runs_here or not self._pool else self._pool

    @property
    def _runs_here(self) -> bool:
        if self._stopped.is_set() or (self._root and not self._shared):
            return True
        return not self._insists and not (self._pool and self._pool.serving)

    def _follow_ray(self, waiting: int) -> None:
        if self._may_move and self._is_worth_moving(waiting):
            self._may_move = False
            _log.info("the tree is large: starting Ray")
            self._start_in_background()
        if self._starting and self._starting.done():
            started, self._starting = self._starting, None
            if error := started.exception():
                self._do_without_ray(str(error))
            else:
                self._open_pool(started.result())
        if self._pool and self._pool.failure:
            if self._root and self._shared:
                raise InputError(self._pool.failure)
            self._do_without_ray(self._pool.failure)

    def _is_worth_moving(self, waiting: int) -> bool:
        now = self._stopwatch.seconds()
        remaining = (self._settings.time_limit or math.inf) - now
        return (
            now - self._tree_born > RAY_START_SECONDS
            and remaining > 2 * RAY_START_SECONDS
            and waiting >= min(self._actors, ENOUGH_NODES)
        )

    def _start_in_background(self) -> None:
        starter = ThreadPoolExecutor(1, "mssc-ray")
        self._starting = starter.submit(self._connect, self._stopped)
        starter.shutdown(wait=False)

    def _connect(self, cancel: threading.Event) -> "Connection":
        from mssc_dist.runtime.connection import connect

        return self._cleanup.enter_context(connect(self._settings, cancel))

    def _open_pool(self, connection: "Connection") -> None:
        from mssc_dist.runtime.gauges import Gauges
        from mssc_dist.runtime.pool import Pool

        threads = self._threads if connection.embedded else self._settings.threads or 1
        root = self._root and self._shared
        self._pool = Pool(
            self._instance, self._settings, threads, connection, self._stopwatch.credit, root=root
        )
        self._cleanup.callback(self._pool.close)
        self._gauges = Gauges(self._name, self._instance.k)
        if self._incumbent:
            self._pool.share(self._incumbent)

    def _do_without_ray(self, cause: str) -> None:
        _log.info(f"{' '.join(cause.split())}; carrying on in this process")
        self._pool, self._gauges, self._insists = None, None, False
        self._cleanup.close()

"""The leaves of a certificate, checked as Ray tasks on whichever CPUs of a cluster are free."""

import pickle
import time
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np

from mssc_dist import __version__
from mssc_dist.errors import InputError
from mssc_dist.proof.core.tree import Job
from mssc_dist.proof.leaves import Bounds, LeafCheck, Spread, on_threads
from mssc_dist.runtime.connection import Connection, connect
from mssc_dist.runtime.releases import check_release
from mssc_dist.settings import Settings
from mssc_dist.support import clock
from mssc_dist.support.arrays import Bools
from mssc_dist.support.blas import serial_blas

# A task takes about this long, or holds this much.
_TASK_SECONDS, _TASK_BYTES = 1.0, 1 << 18
_TURN_SECONDS, _SURVEY_SECONDS = 0.2, 5.0


@contextmanager
def on_cluster(address: str) -> Iterator[Spread]:
    with connect(Settings(address=address)) as connection:

        def spread(check: LeafCheck, jobs: Iterator[Job], count: int, stop: Bools) -> Bounds:
            # A lone leaf is best shared by this machine's threads.
            return (
                on_threads(check, jobs, count, stop)
                if count == 1
                else _as_tasks(connection, check, jobs, count, stop)
            )

        yield spread


def _check_leaves(release: str, check: bytes, jobs: bytes) -> tuple[list[Fraction], float]:
    """Pickles, since Ray's own arrays are read-only, which to Numba is another type."""
    check_release(release, "the checker", "a worker")
    bound, began = pickle.loads(check), clock.now()
    with serial_blas():
        return [bound(job, np.zeros(1, bool)) for job in pickle.loads(jobs)], clock.now() - began


def _as_tasks(
    connection: Connection, check: LeafCheck, jobs: Iterator[Job], left: int, stop: Bools
) -> Bounds:
    import ray

    task, shared = ray.remote(num_cpus=1)(_check_leaves), ray.put(pickle.dumps(check, 4))
    running: list[Any] = []
    size, window, surveyed = 1.0, 0, -np.inf
    try:
        while not stop[0]:
            if time.monotonic() - surveyed > _SURVEY_SECONDS:
                # Tasks that wait keep the CPUs busy, and let an autoscaler see the demand.
                window, surveyed = 2 * max(1, connection.cpus()), time.monotonic()
            # Towards the end tasks shrink, so that all CPUs finish together.
            while len(running) < window and (chunk := _take(jobs, min(size, left / window))):
                running.append(task.remote(__version__, shared, pickle.dumps(chunk, 4)))
                left -= len(chunk)
            if not running:
                return
            ended, running = ray.wait(running, timeout=_TURN_SECONDS)
            for bounds, seconds in ray.get(ended):
                size = min(2 * size, _TASK_SECONDS * len(bounds) / max(seconds, 1e-6))
                yield from bounds
    except ray.exceptions.RayError as error:
        cause = getattr(error, "cause", None)
        if isinstance(cause, InputError):
            raise cause from None
        raise InputError(f"the check failed on the cluster: {cause or type(error).__name__!s:.200}") from None
    finally:
        for unfinished in running:
            ray.cancel(unfinished, force=True)


def _take(jobs: Iterator[Job], most: float) -> list[Job]:
    chunk, room = [], _TASK_BYTES
    for job in jobs:
        chunk.append(job)
        room -= len(job[0]) if isinstance(job[0], bytes) else job[0].duals.nbytes
        if len(chunk) >= most or room <= 0:
            break
    return chunk

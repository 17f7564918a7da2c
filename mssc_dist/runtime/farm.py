"""A node's independent jobs as Ray tasks, on whichever CPUs of a cluster are free."""

import pickle
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

import numpy as np
import ray

from mssc_dist.support.arrays import Ints
from mssc_dist.support.blas import serial_blas
from mssc_dist.support.farm import Receiver, Work
from mssc_dist.support.team import Team

_TURN_SECONDS = 0.01
# For so long, Ray's count of free CPUs may leave out those of tasks that have ended.
_STALE_SECONDS = 1.0


def _block(parcel: bytes) -> bytes:
    """Ray cancels a task by interrupting this thread. A killed worker would take seconds to replace."""
    halt = np.zeros(1, np.int64)

    def run() -> bytes:
        # Here no interrupt can cut the imports short.
        work, job = pickle.loads(parcel)
        with serial_blas():
            return _packed(work(job, halt))

    with ThreadPoolExecutor(1, "mssc-job") as thread:
        try:
            answer = thread.submit(run)
            # Python drops an interrupt that lands in a finaliser, so the flag counts too.
            while not (wait([answer], _TURN_SECONDS).done or ray.get_runtime_context().is_canceled()):
                pass
        finally:
            halt[0] = 1
    return answer.result()


def _packed(value: Any) -> bytes:
    """Ray's own protocol would give back read-only arrays, which to Numba are another type."""
    return bytes(ray.cloudpickle.dumps(value, 4))


class RayFarm:
    """Ray takes jobs from the front and the team from the back, and the first answer counts.

    So a cluster with no free CPU, or one that loses a task, costs nothing but time.
    """

    def __init__(self, team: Team) -> None:
        self._team = team
        self._remote = ray.remote(num_cpus=1, max_retries=0)(_block)
        self._free, self._helpers, self._helped = 0, 0, 0.0

    @property
    def width(self) -> int:
        recent = self._helpers if time.monotonic() - self._helped < _STALE_SECONDS else 0
        self._free = max(recent, int(ray.available_resources().get("CPU", 0)))
        return self._team.size + self._free

    def __call__(self, work: Work, jobs: Sequence[Any], halt: Ints, receive: Receiver) -> None:
        # The team begins the last ones at once, and a copy would only keep a CPU from the next call.
        offered = range(len(jobs) - self._team.size)
        tasks, fetched = dict[Any, int](), 0
        halts, answered, lock = np.zeros((len(jobs), 1), np.int64), set[int](), threading.Lock()

        def finish(index: int, answer: Any) -> None:
            with lock:
                if index not in answered:
                    answered.add(index)
                    halts[index] = 1
                    receive(index, answer)

        def run_here(index: int) -> None:
            if not halts[index, 0]:
                finish(index, work(jobs[index], halts[index]))

        with ThreadPoolExecutor(1, "mssc-farm") as thread:
            here = thread.submit(self._team.map, run_here, range(len(jobs))[::-1])
            try:
                tasks.update((self._remote.remote(_packed((work, jobs[index]))), index) for index in offered)
                while tasks and not (here.done() or halt[0]):
                    for task in ray.wait(list(tasks), timeout=_TURN_SECONDS)[0]:
                        index = tasks.pop(task)
                        with suppress(ray.exceptions.RayError):
                            finish(index, pickle.loads(ray.get(task)))
                            fetched += 1
                while not (halt[0] or wait([here], _TURN_SECONDS).done):
                    pass
            finally:
                halts[:] = 1
                for task in tasks:
                    ray.cancel(task)
            here.result()
        self._helpers, self._helped = min(self._free, fetched), time.monotonic()

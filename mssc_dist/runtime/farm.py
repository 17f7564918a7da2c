"""A node's independent jobs as Ray tasks, on whichever CPUs of a cluster are free."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np
import ray

from mssc_dist.support.arrays import Ints
from mssc_dist.support.blas import serial_blas
from mssc_dist.support.farm import Receiver, Work
from mssc_dist.support.team import Team

_TURN_SECONDS = 0.05


def _block(work: Work, job: Any) -> Any:
    """Ray cancels a task by interrupting this thread. A killed worker would take seconds to replace."""
    halt = np.zeros(1, np.int64)

    def run() -> Any:
        with serial_blas():
            # Arrays from the object store are read-only, which to Numba is another type.
            return work(deepcopy(job), halt)

    with ThreadPoolExecutor(1, "mssc-job") as thread:
        try:
            answer = thread.submit(run)
            while not wait([answer], _TURN_SECONDS).done:
                pass
        finally:
            halt[0] = 1
    return answer.result()


class RayFarm:
    """Ray takes jobs from the front and the team from the back, and the first answer counts.

    So a cluster with no free CPU, or one that loses a task, costs nothing but time.
    """

    def __init__(self, team: Team) -> None:
        self._team = team
        self._remote = ray.remote(num_cpus=1, max_retries=0)(_block)
        self._free = 0

    @property
    def width(self) -> int:
        # Ray's count may still include the tasks that have just ended.
        before, self._free = self._free, int(ray.available_resources().get("CPU", 0))
        return self._team.size + max(before, self._free)

    def __call__(self, work: Work, jobs: Sequence[Any], halt: Ints, receive: Receiver) -> None:
        tasks = {self._remote.remote(work, job): index for index, job in enumerate(jobs)}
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
                while tasks and not (here.done() or halt[0]):
                    for task in ray.wait(list(tasks), timeout=_TURN_SECONDS)[0]:
                        index = tasks.pop(task)
                        with suppress(ray.exceptions.RayError):
                            finish(index, deepcopy(ray.get(task)))
                while not (halt[0] or wait([here], _TURN_SECONDS).done):
                    pass
            finally:
                halts[:] = 1
                for task in tasks:
                    ray.cancel(task)
            here.result()

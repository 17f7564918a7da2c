"""Fan-out across cores. Kernels release the GIL, so plain threads do, and no Numba threading layer starts."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Job = TypeVar("Job")
Answer = TypeVar("Answer")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Team:
    """The calling thread and `size - 1` others."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._others = ThreadPoolExecutor(max(1, size - 1), "mssc-team")

    def map(
        self, work: Callable[[Job], Answer], jobs: Sequence[Job], *, parallel: bool = True
    ) -> list[Answer]:
        """Answers in the order of the jobs, whichever thread ran each."""
        if not parallel or self.size == 1 or len(jobs) == 1:
            return [work(job) for job in jobs]
        answers: dict[int, Answer] = {}
        pending = iter(range(len(jobs)))

        def drain() -> None:
            for index in pending:
                answers[index] = work(jobs[index])

        helpers = [self._others.submit(drain) for _ in range(min(self.size, len(jobs)) - 1)]
        drain()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return [answers[index] for index in range(len(jobs))]

    def close(self) -> None:
        self._others.shutdown(wait=False)

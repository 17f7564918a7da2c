"""Fan-out across cores. Kernels release the GIL, so plain threads do, and no Numba threading layer starts."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from mssc_dist.support.blas import serial_thread

Job = TypeVar("Job")
Answer = TypeVar("Answer")


def available_cores() -> int:
    """The cores that this process may run on, or fewer if its container has a CPU limit."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *map(math.ceil, _cpu_quotas(Path("/proc/self")))])


def _cpu_quotas(process: Path) -> Iterator[float]:
    """The limits on the process's control group and on those above it, in either version of cgroups."""
    for group in _cpu_groups(process):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            # No limit reads "max" or -1.
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
                if quota > 0:
                    yield quota / period


def _cpu_groups(process: Path) -> Iterator[Path]:
    with suppress(OSError, ValueError):
        memberships = [line.split(":", 2) for line in (process / "cgroup").read_text().splitlines()]
        paths = {controller: Path(path) for _, names, path in memberships for controller in names.split(",")}
        for mount in (process / "mountinfo").read_text(errors="replace").splitlines():
            _, _, _, root, folder, *_, kind, _, options = mount.split(" ")
            controller = {"cgroup2": "", "cgroup": "cpu" if "cpu" in options.split(",") else None}.get(kind)
            if controller in paths:
                # A container mounts only its own part of the hierarchy.
                path = paths[controller]
                inner = path.relative_to(root) if path.is_relative_to(root) else Path()
                yield from (folder / part for part in (inner, *inner.parents))


class Team:
    """The calling thread and `size - 1` others."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._others = ThreadPoolExecutor(max(1, size - 1), "mssc-team", serial_thread)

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

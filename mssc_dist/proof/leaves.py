"""The bounds of the leaves as they stream past: in turn, on threads, or wherever a caller likes."""

from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice

from mssc_dist.proof.certificate import RegionSplit
from mssc_dist.proof.core.arithmetic import Arithmetic, Map
from mssc_dist.proof.core.leaf import leaf_bound
from mssc_dist.proof.core.problem import Root
from mssc_dist.proof.core.tree import Job
from mssc_dist.proof.flaws import OUT_OF_TIME, OutOfTime, require
from mssc_dist.proof.format import records
from mssc_dist.support.arrays import Bools
from mssc_dist.support.blas import serial_blas, serial_thread
from mssc_dist.support.team import available_cores


@dataclass(frozen=True, eq=False)
class LeafCheck:
    """What is the same for each leaf. A call gives the leaf's bound, or 0 once the time is up."""

    root: Root
    shape: records.Shape
    targets: list[Fraction]
    arithmetic: Arithmetic

    def __call__(self, job: Job, stop: Bools, share: Map = map) -> Fraction:
        leaf, path = job
        if isinstance(leaf, bytes):
            regions = sum(isinstance(split, RegionSplit) for split, _ in path)
            leaf = records.decode_leaf(leaf, self.shape, regions)
        if stop[0] or self.targets[0] == 0:
            return Fraction(0)
        arithmetic = replace(self.arithmetic, stop=stop, share=share)
        try:
            return leaf_bound(self.root, leaf, path, self.targets, arithmetic)
        except OutOfTime:
            return Fraction(0)


Bounds = Generator[Fraction, None, None]
# Given the jobs and their number, it yields the bound of each in any order. It may end early once stopped.
Spread = Callable[[LeafCheck, Iterator[Job], int, Bools], Bounds]


def in_turn(check: LeafCheck, jobs: Iterator[Job], count: int, stop: Bools) -> Bounds:
    """Until a leaf falls short. An exact search does not tell by how much, so there is no bound to report."""
    for number, job in enumerate(jobs, 1):
        bound = check(job, stop)
        short = OUT_OF_TIME if stop[0] else f"its duals prove less than it claims, at leaf {number}"
        require(bound >= check.targets[-1], short)
        yield bound


def on_threads(check: LeafCheck, jobs: Iterator[Job], count: int, stop: Bools) -> Bounds:
    """Threads take whole leaves if there are enough of them, and otherwise share each leaf."""
    threads = available_cores()
    with serial_blas(), ThreadPoolExecutor(threads, initializer=serial_thread) as pool:
        try:
            if count < 2 * threads:
                yield from (check(job, stop, pool.map) for job in jobs)
            running: set[Future[Fraction]] = set()
            while True:
                running |= {pool.submit(check, job, stop) for job in islice(jobs, 2 * threads - len(running))}
                if not running:
                    return
                ended, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (one.result() for one in ended)
        except BaseException:
            stop[0] = True
            raise

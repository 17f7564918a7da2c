"""The bound of a tree, from its leaves as they stream past: here on threads, or wherever a caller likes."""

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from itertools import islice, takewhile

from mssc_dist.proof.ceilings import Map
from mssc_dist.proof.certificate import Leaf, Node, RegionSplit, Split
from mssc_dist.proof.core.tree import Path, Walk
from mssc_dist.proof.format import records
from mssc_dist.proof.leaf import Root, leaf_bound
from mssc_dist.support.arrays import Bools
from mssc_dist.support.blas import serial_blas, serial_thread
from mssc_dist.support.team import available_cores

Job = tuple[Leaf | bytes, Path]


@dataclass(frozen=True, eq=False)
class LeafCheck:
    """What is the same for each leaf. A call gives the leaf's bound, and at most `target`."""

    root: Root
    shape: records.Shape
    target: float

    def __call__(self, job: Job, stop: Bools, share: Map = map) -> float:
        leaf, path = job
        if isinstance(leaf, bytes):
            regions = sum(isinstance(split, RegionSplit) for split, _ in path)
            leaf = records.decode_leaf(leaf, self.shape, regions)
        if stop[0] or self.target == 0:
            return 0.0
        return leaf_bound(self.root, leaf, path, self.target, stop, share)


# Given the jobs and their number, it yields the bound of each in any order. It may end early once stopped.
Spread = Callable[[LeafCheck, Iterator[Job], int, Bools], Generator[float, None, None]]
# Told how many leaves are checked, and of how many.
Listener = Callable[[int, int], None]


def tree_bound(
    check: LeafCheck,
    tree: Iterable[Node],
    leaves: int,
    stop: Bools,
    spread: Spread,
    listener: Listener | None,
) -> float:
    """The least bound of a leaf. One that was not checked proves nothing."""
    walk, least, done = Walk(tree), check.target, 0
    jobs = ((node, way.path()) for node, way in walk if not isinstance(node, Split))
    with closing(spread(check, takewhile(lambda job: not stop[0], jobs), leaves, stop)) as bounds:
        for done, bound in enumerate(bounds, 1):
            least = min(least, bound if bound > 0 else 0.0)
            if listener:
                listener(done, leaves)
    # Judged by this pass, in case the file has changed since its leaves were counted.
    return least if walk.covers and not walk.overruns and done == walk.leaves else 0.0


def on_threads(
    check: LeafCheck, jobs: Iterator[Job], count: int, stop: Bools
) -> Generator[float, None, None]:
    """Threads take whole leaves if there are enough of them, and otherwise share each leaf."""
    threads = available_cores()
    with serial_blas(), ThreadPoolExecutor(threads, initializer=serial_thread) as pool:
        try:
            if count < 2 * threads:
                yield from (check(job, stop, pool.map) for job in jobs)
            running: set[Future[float]] = set()
            while True:
                running |= {pool.submit(check, job, stop) for job in islice(jobs, 2 * threads - len(running))}
                if not running:
                    return
                ended, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (one.result() for one in ended)
        except BaseException:
            stop[0] = True
            raise

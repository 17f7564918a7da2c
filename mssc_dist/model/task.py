"""What goes into a node and what comes out: plain data, in working units."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, is_dataclass
from itertools import islice
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from mssc_dist.model.witness import NO_TOLLS, Block, Tolls, Witness
from mssc_dist.support import clock
from mssc_dist.support.arrays import Floats, Ints, Singles

Step = TypeVar("Step")


@dataclass(frozen=True)
class Pair:
    """A Ryan-Foster decision on two points of the root instance."""

    first: int
    second: int
    together: bool


@dataclass(frozen=True)
class Region:
    """The box lower <= y < upper holds at least, or else at most, `count` centres."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    count: int
    at_least: bool


@dataclass(frozen=True)
class Seat:
    """A point of the root instance takes an outlet, or does not."""

    point: int
    outlet: int
    taken: bool


Decision = Pair | Region | Seat
Branch = tuple[Decision, Decision]


@dataclass(frozen=True, eq=False)
class Cuts:
    """Disjoint triples (T, 3) of root points. A cluster that holds two points of one pays its price."""

    triples: Ints
    prices: Floats

    def __len__(self) -> int:
        return len(self.prices)


NO_CUTS = Cuts(np.empty((0, 3), np.int64), np.empty(0))


@dataclass(frozen=True, eq=False)
class Proof:
    """A lower bound, with the λ of each root point and the multiplier of each region that give it."""

    bound: float
    duals: Floats
    multipliers: Floats
    cuts: Cuts = NO_CUTS
    witness: Witness | None = None
    tolls: Tolls = NO_TOLLS


@dataclass(frozen=True, eq=False)
class Clustering:
    cost: float
    labels: Ints


def cutoff(incumbent: Clustering | None, tolerance: float, ceiling: float) -> float:
    """The bound that closes a node. A hundredth of the tolerance is left for the checker's rounding."""
    return ceiling if incumbent is None else incumbent.cost * (1 - 0.99 * tolerance)


@dataclass(frozen=True, eq=False)
class Columns:
    """The partition Q of the root's points, and columns: packed bits over its groups, and centres."""

    partition: Ints
    covers: NDArray[np.uint8]
    centres: Floats


@dataclass(frozen=True, eq=False)
class Relaxed:
    """Where a semidefinite relaxation ended. The arrays are for the members of `block`."""

    block: Block
    weights: Floats
    duals: Floats
    factor: Singles


@dataclass(frozen=True, eq=False)
class WarmStart:
    """What a child inherits. It saves time and nothing else, so it can be dropped.

    `estimate` is about the bound that its parent would have had from exact pricing, if it went without.
    """

    duals: Floats
    multipliers: Floats
    centres: Floats
    smoothing: float
    columns: Columns | None = None
    gain: float = 0.0
    cuts: Cuts = NO_CUTS
    relaxed: Relaxed | None = None
    estimate: float = 0.0
    tolls: Tolls = NO_TOLLS

    @property
    def nbytes(self) -> int:
        return _nbytes(self)


def _nbytes(value: object) -> int:
    if is_dataclass(value):
        return sum(map(_nbytes, vars(value).values()))
    return value.nbytes if isinstance(value, np.ndarray) else 0


@dataclass(frozen=True, eq=False)
class Task:
    """A node to solve. `bound` is already proved for it."""

    id: int
    decisions: tuple[Decision, ...] = ()
    bound: float = 0.0
    warm: WarmStart | None = None


def prospect(bound: float, warm: WarmStart | None) -> float:
    """A node's bound; or where its parent was not priced exactly, about what that would have proved."""
    return max(bound, warm.estimate) if warm else bound


@dataclass
class Effort:
    cg_iterations: int = 0
    q_updates: int = 0
    rows_start: int = 0
    rows_total: int = 0
    rows_end: int = 0
    root_iterations: int = 0
    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    def add(self, node: "Effort", *, root: bool) -> None:
        """Count a node's effort in this total. Rows are the root's alone."""
        self.cg_iterations += node.cg_iterations
        self.q_updates += node.q_updates
        for phase, seconds in node.seconds.items():
            self.seconds[phase] += seconds
        if root:
            self.rows_start, self.rows_total, self.rows_end = node.rows_start, node.rows_total, node.rows_end
            self.root_iterations = node.cg_iterations

    def count_iteration(self, rows: int) -> None:
        """For a solve of a master with so many rows."""
        self.cg_iterations, self.rows_total = self.cg_iterations + 1, self.rows_total + rows
        self.rows_start, self.rows_end = self.rows_start or rows, rows

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        start = clock.now()
        yield
        self.seconds[name] += clock.now() - start

    def timed(self, name: str, steps: Iterator[Step]) -> Iterator[Step]:
        """The steps, with the time that each takes counted for a phase."""
        while True:
            with self.phase(name):
                taken = list(islice(steps, 1))
            if not taken:
                return
            yield taken[0]


@dataclass(frozen=True, eq=False)
class Child:
    decision: Decision
    warm: WarmStart | None


@dataclass(frozen=True, eq=False)
class Outcome:
    """The end of a node. It has two children (together or at-most first), or none.

    With `finished` false the node was stopped or is still running, and this is what it has so far.
    The children can be split further by the `runners_up`, if workers would otherwise idle.
    """

    id: int
    proof: Proof | None
    clustering: Clustering | None
    children: tuple[Child, ...] = ()
    finished: bool = True
    effort: Effort = field(default_factory=Effort)
    runners_up: tuple[Branch, ...] = ()

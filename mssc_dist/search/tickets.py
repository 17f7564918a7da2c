"""Tasks and outcomes as the driver handles them: small tuples, with all that is large in bytes."""

import pickle
from collections.abc import Iterator
from dataclasses import is_dataclass
from typing import Any, NamedTuple

import numpy as np

from mssc_dist.model.task import Clustering, Effort, Task, WarmStart
from mssc_dist.search import decisions

Starts = tuple[WarmStart | None, ...]


class Inheritance:
    """The warm starts of one node's children, which share most of their arrays.

    `content` is the starts themselves, their pickle once they have travelled, or an executor's note of where
    it keeps that. `holders` counts the open nodes that have it.
    """

    __slots__ = ("content", "holders", "nbytes")

    def __init__(self, content: Any, nbytes: int | None = None) -> None:
        self.content, self.holders = content, 0
        self.nbytes = sum(dict(_sizes(content)).values()) if nbytes is None else nbytes

    def __reduce__(self) -> tuple[Any, ...]:
        return Inheritance, (self.frozen(), self.nbytes)

    def frozen(self) -> Any:
        # Unlike Ray's own protocol, this one gives back arrays that kernels can write to.
        return pickle.dumps(self.content, 4) if isinstance(self.content, tuple) else self.content

    def start(self, side: int) -> WarmStart | None:
        """None if it is not at hand."""
        starts = pickle.loads(self.content) if isinstance(self.content, bytes) else self.content
        return starts[side] if isinstance(starts, tuple) else None


def _sizes(value: object) -> Iterator[tuple[int, int]]:
    if isinstance(value, np.ndarray):
        yield id(value), value.nbytes
    elif isinstance(value, tuple) or is_dataclass(value):
        for part in value if isinstance(value, tuple) else vars(value).values():
            yield from _sizes(part)


class Warm(NamedTuple):
    inheritance: Inheritance
    side: int


class Ticket(NamedTuple):
    """A node to solve. `prospect` is its bound, or about what its parent would have proved if priced."""

    id: int
    path: tuple[bytes, ...] = ()
    bound: float = 0.0
    prospect: float = 0.0
    warm: Warm | None = None

    def task(self) -> Task:
        start = self.warm.inheritance.start(self.warm.side) if self.warm else None
        return Task(self.id, tuple(map(decisions.decode, self.path)), self.bound, start)


class Report(NamedTuple):
    """An outcome. `proof` is a leaf's record in a certificate.

    The `children` come with `estimates` of their bounds. `kept` has the id under which the same worker went
    on to solve each, or 0.
    """

    id: int
    bound: float = 0.0
    proof: bytes | None = None
    clustering: Clustering | None = None
    finished: bool = True
    effort: Effort | None = None
    children: tuple[bytes, ...] = ()
    estimates: tuple[float, ...] = ()
    inheritance: Inheritance | None = None
    runners_up: tuple[tuple[bytes, ...], ...] = ()
    kept: tuple[int, ...] = ()

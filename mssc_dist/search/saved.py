"""What the files of a checkpoint hold, in every version, and whether that fits an instance."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mssc_dist.errors import InputError
from mssc_dist.model.instance import Instance
from mssc_dist.model.task import Clustering, Decision, Effort, Proof, Relaxed, WarmStart
from mssc_dist.search import decisions
from mssc_dist.search.report_writer import exact_record
from mssc_dist.search.state import State
from mssc_dist.search.tree import NOWHERE, Tree


@dataclass(eq=False)
class Node:
    """As versions 1 and 2 list them."""

    parent: int | None = None
    decision: Decision | None = None
    bound: float = 0.0
    improved: bool = False
    proof: Proof | None = None
    children: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Saved:
    """`problem` and `layout` are digests of the user's input and of the working copy that duals refer to.

    The first `length` bytes of the log count, and the `journal` ends at that place in it.
    """

    problem: str
    layout: str
    k: int
    pricing: str
    effort: Effort
    nodes_by_worker: Counter[str]
    retried_nodes: int
    length: int = 0
    journal: int = NOWHERE
    loose: dict[int, NDArray[np.uint8]] = field(default_factory=dict)
    # Versions 1 and 2 have these instead of a log.
    nodes: list[Node] | None = None
    incumbent: Clustering | None = None
    warm: dict[int, WarmStart] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class WarmStarts:
    starts: dict[int, WarmStart]


def replant(nodes: list[Node], tree: Tree, n: int) -> None:
    """Grow a new `tree` into the one that an early version lists."""
    if not nodes or nodes[0].parent is not None:
        raise InputError("it is damaged")
    for first, second in zip(nodes[1::2], nodes[2::2], strict=False):
        parent, ids = first.parent, (len(tree), len(tree) + 1)
        if parent is None or parent != second.parent or not (first.decision and second.decision):
            raise InputError("it is damaged")
        if not 0 <= parent < len(tree) or nodes[parent].children != ids:
            raise InputError("it is damaged")
        tree.branch(parent, [decisions.encode(first.decision), decisions.encode(second.decision)])
    if len(tree) != len(nodes) or any(node.proof and node.proof.duals.shape != (n,) for node in nodes):
        raise InputError("it is damaged")
    for id, node in enumerate(nodes):
        tree.bounds[id] = node.bound
        if node.proof:
            tree.loose[id] = exact_record(node.proof)
            tree.settle(id)


def fits(state: State, instance: Instance) -> bool:
    """Kernels check no index, so whatever reaches one must have the instance's shape."""
    n, d = instance.points.shape
    labels = state.incumbent.labels if state.incumbent else np.zeros(n, np.int64)
    return (
        labels.shape == (n,)
        and bool(((labels >= 0) & (labels < instance.label_count)).all())
        and all(
            decisions.fits(code, n, d, instance.label_count - instance.k) for code in state.tree.decisions[1:]
        )
        and all(0 <= id < len(state.tree) for id in state.tree.loose)
    )


def suits(start: WarmStart, instance: Instance) -> bool:
    n, d = instance.points.shape
    shaped = start.duals.shape == (n,) and start.centres.shape[1:] == (d,)
    names = start.tolls.names
    shaped &= names.shape == (len(start.tolls.values), 3) and bool((names[names[:, 1] >= 0, 1:] < n).all())
    return shaped and (start.relaxed is None or _is_whole(start.relaxed, n))


def _is_whole(relaxed: Relaxed, n: int) -> bool:
    block = relaxed.block
    size = len(block.members)
    return (
        relaxed.weights.shape == relaxed.duals.shape == relaxed.factor.shape[:1] == (size,)
        and block.dominant.shape == (size * (size + 1) // 2,)
        and (block.limit_prices.shape == (4, size) or not block.limit_prices.size)
        and block.corners.shape == (len(block.prices), 3)
        and bool(((block.members >= 0) & (block.members < n)).all())
        and bool(((block.corners >= 0) & (block.corners < size)).all())
    )

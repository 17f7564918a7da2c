"""From a finished or stopped search to its certificate."""

from collections.abc import Iterator
from os import PathLike
from typing import Any

import numpy as np

from mssc_dist.model.frame import Frame
from mssc_dist.model.task import Pair, Region, Seat
from mssc_dist.proof.certificate import (
    Certificate,
    Leaf,
    Node,
    PairSplit,
    RegionSplit,
    SeatSplit,
    fingerprint,
)
from mssc_dist.proof.format import archive
from mssc_dist.result import Result
from mssc_dist.search import decisions
from mssc_dist.search.tree import Tree


def write_certificate(
    path: str | PathLike[str],
    frame: Frame,
    tree: Tree,
    result: Result,
    tolerance: float,
    reading: dict[str, Any],
) -> None:
    """Write the claim of `result`, with as much of `tree` as proves it."""
    problem = frame.problem
    kinds = len(frame.instance.counted_kinds)
    certificate = Certificate(
        k=problem.k,
        status=result.status,
        tolerance=tolerance,
        objective=result.objective,
        lower_bound=result.lower_bound,
        labels=result.labels,
        fingerprint=fingerprint(problem.points, problem.weights),
        reading=reading,
        must_link=problem.must_link,
        cannot_link=problem.cannot_link,
        origin=frame.origin,
        length_exponent=frame.length_exponent,
        weight_exponent=frame.weight_exponent,
        groups=frame.groups,
        limits=problem.limits,
        outlets=problem.outlets,
        tree=_preorder(tree, frame.instance.n, len(frame.origin), kinds),
    )
    archive.write(path, certificate)


def _preorder(tree: Tree, n: int, d: int, kinds: int) -> Iterator[Node]:
    for id, ends in tree.smallest_proof():
        if ends:
            # Only a root that has proved nothing is without a proof.
            yield tree.proof(id) or Leaf(np.zeros(n), np.zeros(kinds))
            continue
        match decisions.decode(tree.decisions[tree.children[id]]):
            case Pair(first, second):
                yield PairSplit(first, second)
            case Seat(point, outlet):
                yield SeatSplit(point, outlet)
            case Region(lower, upper, count):
                yield RegionSplit(lower[:d], upper[:d], count)

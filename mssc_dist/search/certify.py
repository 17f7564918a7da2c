"""From a finished or stopped search to its certificate."""

from collections.abc import Iterator
from os import PathLike
from typing import Any

import numpy as np

from mssc_dist.model.frame import Frame
from mssc_dist.model.task import Pair, Region
from mssc_dist.proof import archive
from mssc_dist.proof.certificate import Certificate, Leaf, PairSplit, RegionSplit, fingerprint
from mssc_dist.result import Result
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
    kinds = len(problem.limits.counted_kinds(problem.k)) if problem.limits else 0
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
        tree=tuple(_preorder(tree, frame.instance.n, len(frame.origin), kinds)),
    )
    archive.write(path, certificate)


def _preorder(tree: Tree, n: int, d: int, kinds: int) -> Iterator[Leaf | PairSplit | RegionSplit]:
    least = min(tree.nodes[id].bound for id in tree.leaves())
    regions_above = [0]
    for node, ends in tree.smallest_proof(least):
        regions = regions_above.pop()
        if ends:
            proof = node.proof
            if proof is None:
                yield Leaf(np.zeros(n), np.zeros(kinds + regions))
            else:
                yield Leaf(
                    proof.duals, proof.multipliers, proof.cuts.triples, proof.cuts.prices, proof.witness
                )
            continue
        match tree.nodes[node.children[0]].decision:
            case Pair(first, second):
                yield PairSplit(int(first), int(second))
            case Region(lower, upper, count):
                regions += 1
                yield RegionSplit(lower[:d], upper[:d], int(count))
        regions_above += [regions, regions]

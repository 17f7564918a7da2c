"""From a finished or stopped search to its certificate."""

import os
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mssc_dist.errors import InputError
from mssc_dist.frame import Frame
from mssc_dist.node.task import Pair, Region
from mssc_dist.proof import archive
from mssc_dist.proof.certificate import Certificate, Leaf, PairSplit, RegionSplit, fingerprint
from mssc_dist.result import Result
from mssc_dist.search.tree import Tree


def check_destination(path: str | PathLike[str]) -> None:
    """Refuse now what could not be written after the solve."""
    target = Path(os.path.realpath(path))
    if os.path.exists(target) and not os.path.isfile(target):
        cause = "it is a folder" if os.path.isdir(target) else "it is not a regular file"
    elif not os.path.isdir(target.parent):
        cause = "its folder does not exist"
    elif not os.access(target.parent, os.W_OK | os.X_OK):
        cause = "its folder is not writable"
    else:
        return
    raise InputError(f"cannot write the certificate to {path}: {cause}")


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
        tree=tuple(_preorder(tree, frame.instance.n, len(frame.origin))),
    )
    archive.write(path, certificate)


def _preorder(tree: Tree, n: int, d: int) -> Iterator[Leaf | PairSplit | RegionSplit]:
    least = min(tree.nodes[id].bound for id in tree.leaves())
    regions_above = [0]
    for node, ends in tree.smallest_proof(least):
        regions = regions_above.pop()
        if ends:
            proof = node.proof
            if proof is None:
                yield Leaf(np.zeros(n), np.zeros(regions))
            else:
                yield Leaf(proof.duals, proof.multipliers, proof.cuts.triples, proof.cuts.prices)
            continue
        match tree.nodes[node.children[0]].decision:
            case Pair(first, second):
                yield PairSplit(int(first), int(second))
            case Region(lower, upper, count):
                regions += 1
                yield RegionSplit(lower[:d], upper[:d], int(count))
        regions_above += [regions, regions]

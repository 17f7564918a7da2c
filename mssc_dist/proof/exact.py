"""`verify` with `exact`: the core on a certificate's file, with its figures turned into floats."""

import math
import sys
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

from mssc_dist.model.problem import Problem
from mssc_dist.proof.certificate import Certificate, Leaf, Split
from mssc_dist.proof.core.claim import establish
from mssc_dist.proof.core.tree import Walk
from mssc_dist.proof.flaws import OUT_OF_TIME, require
from mssc_dist.proof.format import records
from mssc_dist.support.arrays import Bools


def establish_exactly(
    claim: Certificate,
    data: Problem,
    found: dict[str, Any],
    stop: Bools,
    progress: Callable[[int, int], None] | None,
    leaves: int,
) -> None:
    """Put each figure into `found` once it is established, and raise at the first flaw."""

    def tree() -> Iterator[Leaf | Split]:
        walk, shape = Walk(claim.tree), records.Shape.of(claim)
        for node, way in walk:
            yield records.decode_leaf(node, shape, way.regions) if isinstance(node, bytes) else node
            if progress and not isinstance(node, Split):
                progress(walk.leaves, leaves)

    def tick() -> None:
        require(not stop[0], OUT_OF_TIME)

    figures = {}
    for name, figure in establish(claim, tree(), data.points, data.weights, tick):
        figures[name], found[name] = figure, _as_float(figure, -math.inf if name == "lower_bound" else None)
    if (objective := figures.get("objective")) is not None:
        found["gap"] = _as_float(1 - figures["lower_bound"] / objective, math.inf) if objective else 0.0


def _as_float(number: Fraction, towards: float | None) -> float:
    """The nearest float, or the nearest on the side of `towards`."""
    nearest = float(min(number, Fraction(sys.float_info.max)))
    if towards is None or nearest == number or (nearest > number) == (towards > 0):
        return nearest
    return math.nextafter(nearest, towards)

"""What a certificate holds."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mssc_dist.model.limits import Limits
from mssc_dist.model.outlets import Outlets
from mssc_dist.model.witness import NO_TOLLS, Tolls, Witness
from mssc_dist.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Leaf:
    """λ for each point, and a multiplier for each region split above this leaf, from the root down.

    Under limits, a multiplier for each counted kind of cluster comes first.
    Each of the `triples` of points is a cut, with its entry of `prices`.
    """

    duals: Floats
    multipliers: Floats
    triples: Ints = field(default_factory=lambda: np.empty((0, 3), np.int64))
    prices: Floats = field(default_factory=lambda: np.empty(0))
    witness: Witness | None = None
    tolls: Tolls = NO_TOLLS


@dataclass(frozen=True)
class PairSplit:
    """Two points share a cluster in the first subtree, and do not in the second."""

    first: int
    second: int


@dataclass(frozen=True)
class RegionSplit:
    """The box lower <= y < upper holds at most `count` centres in the first subtree, more in the second."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    count: int


@dataclass(frozen=True)
class SeatSplit:
    """A point takes an outlet in the first subtree, and does not in the second."""

    point: int
    outlet: int


Split = PairSplit | RegionSplit | SeatSplit
# Bytes are a leaf's record, as it is in the file.
Node = Leaf | bytes | Split


@dataclass(frozen=True, eq=False)
class Certificate:
    """A claim in the user's units, and its proof in working units.

    Working coordinates are (x - origin) * 2**length_exponent and working weights w * 2**weight_exponent,
    both without rounding. `groups` maps each row to its point, or to -1 if it has no weight.
    `tree` is in preorder.
    """

    k: int
    status: str
    tolerance: float
    objective: float | None
    lower_bound: float
    labels: Ints
    fingerprint: str
    reading: dict[str, Any]
    must_link: Ints
    cannot_link: Ints
    origin: Floats
    length_exponent: int
    weight_exponent: int
    groups: Ints
    tree: Iterable[Node]
    limits: Limits | None = None
    outlets: Outlets | None = None

    @property
    def free_k(self) -> int:
        """The clusters whose centre is free."""
        return self.k - (len(self.outlets.fixed) if self.outlets else 0)


def fingerprint(points: Floats, weights: Floats) -> str:
    """SHA-256 of the shape, the points and the weights. Adding zero turns -0 into 0."""
    digest = hashlib.sha256(np.array(points.shape, "<i8").tobytes())
    for values in (points, weights):
        step = 1 + 2**15 * len(values) // values.size
        for start in range(0, len(values), step):
            digest.update(np.ascontiguousarray(values[start : start + step] + 0.0, "<f8").data)
    return digest.hexdigest()

"""What a checker needs beside the duals to prove a ceiling again. docs/certificates.md has the arguments."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mssc_dist.support.arrays import Floats, Ints, Singles

Vertices = NDArray[np.int32]


@dataclass(frozen=True)
class Cylinders:
    """The ceiling is proved by a search on cylinders."""


@dataclass(frozen=True, eq=False)
class Corners:
    """The ceiling is proved by a search on corners: on `axes` (d, d), or with none, on the points' own."""

    axes: Floats


@dataclass(frozen=True, eq=False)
class Block:
    """Some points, and a matrix whose eigenvalues are at most `level` and bound the gain among them.

    `members` are points of the root. `dominant` is the lower triangle, by rows and in multiples of `unit`, of
    a matrix above that of the gains. Each row of `corners` is a triangle cut on places in `members`.
    A block that holds only `shares` of its members' weights has `duals` of its own. Under limits, a block of
    all points may have `limit_prices` (4, members) for the least and most size and load. Version 2 of the
    certificate has `lifts` in their place.
    """

    members: Ints
    level: float
    unit: float
    dominant: Singles
    corners: Vertices
    prices: Floats
    lifts: Floats = field(default_factory=lambda: np.empty(0))
    shares: Floats = field(default_factory=lambda: np.empty(0))
    duals: Floats = field(default_factory=lambda: np.empty(0))
    limit_prices: Floats = field(default_factory=lambda: np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class Blocks:
    """The ceiling is the sum of those of blocks, which together hold at most all of each point."""

    blocks: tuple[Block, ...]


@dataclass(frozen=True, eq=False)
class Projection:
    """On the first `head` columns of `axes` (d, r), `duals` gain at most `level`.

    What a leaf's duals have beyond those is bounded by the spectrum of the other columns.
    """

    axes: Floats
    head: int
    duals: Floats
    level: float


@dataclass(frozen=True, eq=False)
class Factored:
    """Parts with `centres`, from which the gains' matrix follows as a thin product, with a top of `level`.

    `labels` has each root point's part, or -1. In each part, λ is the squared distance plus its lift.
    `pairs` (m, 2) are the parts that do not lie apart, and each has an entry of `prices`. The duals pay for
    the `directions`, which have a row for each of the product's d + 2 parts + 2m columns.
    """

    labels: Ints
    centres: Floats
    lifts: Floats
    pairs: Ints
    prices: Floats
    directions: Floats
    level: float


@dataclass(frozen=True, eq=False)
class Remote:
    """No centre gains from one of these root points and from any other. `rest` is for the others."""

    points: Ints
    rest: Cylinders | Corners | Blocks | Projection | Factored | None


Witness = Cylinders | Corners | Blocks | Projection | Factored | Remote


@dataclass(frozen=True, eq=False)
class Tolls:
    """Prices at outlets. Each row of `names` has an outlet, and then two root points in conflict.

    Or it has an outlet, -1, and a limit: 0 and 1 for the least and most rows, 2 and 3 for the load.
    """

    names: Ints
    values: Floats


NO_TOLLS = Tolls(np.empty((0, 3), np.int64), np.empty(0))

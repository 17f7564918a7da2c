"""Which method prices a solve. It is decided on the root, for the whole tree."""

from typing import NamedTuple

from mssc_dist.errors import InputError
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.cylinders import CylinderPricer
from mssc_dist.pricing.discs import DiscPricer
from mssc_dist.pricing.points import PointPricer
from mssc_dist.pricing.pricer import Pricer
from mssc_dist.support.arrays import Floats, Ints

PRICERS: dict[str, type[Pricer]] = {
    "boxes": BoxPricer,
    "discs": DiscPricer,
    "points": PointPricer,
    "cylinders": CylinderPricer,
}

# Boxes multiply with the dimension. In four, they are still the fastest for clusters of more points than this.
_BOXES_FROM = 10
# Sets of points multiply with the size of a cluster.
_CYLINDERS_FROM = 20
# Balls of very different sizes are slow to tell apart by boxes, but sets of points know no scale.
_FEW_POINTS, _UNEVEN = 40, 1e4


class Shape(NamedTuple):
    """All that the choice depends on."""

    n: int
    d: int
    k: int
    conflicts: bool
    weight_ratio: float

    @classmethod
    def of(cls, points: Floats, k: int, weights: Floats, conflicts: Ints) -> "Shape":
        ratio = float(weights.max() / weights[weights > 0].min())
        return cls(len(points), points.shape[1], k, len(conflicts) > 0, ratio)


def pricer_for(subproblem: Subproblem, pricing: str) -> type[Pricer]:
    """The root's method. Regions come only from a tree that boxes began, and they go on with it."""
    root = subproblem.root
    method = PRICERS[choose_method(Shape.of(root.points, root.k, root.weights, root.conflicts), pricing)]
    return method if method.supports.regions or not len(subproblem.regions) else BoxPricer


def choose_method(shape: Shape, pricing: str) -> str:
    """The key in `PRICERS` for the option `pricing`."""
    n, d, k, conflicts, weight_ratio = shape
    climber = "cylinders" if n > max(_FEW_POINTS, _CYLINDERS_FROM * k) else "points"
    if pricing == "semidefinite" or (pricing == "auto" and n <= _FEW_POINTS and weight_ratio > _UNEVEN):
        return climber
    if pricing == "auto":
        return "boxes" if d <= 3 or (d == 4 and n > _BOXES_FROM * k and not conflicts) else climber
    if d > PRICERS[pricing].supports.max_dimension:
        raise InputError(
            f"pricing by {pricing} works in the plane, but the points have {d} dimensions; set pricing to auto"
        )
    return pricing

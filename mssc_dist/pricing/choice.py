"""Which method prices a solve. It is decided on the root, for the whole tree."""

from typing import NamedTuple

import numpy as np

from mssc_dist.errors import InputError
from mssc_dist.model.instance import Instance
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.discs import DiscPricer
from mssc_dist.pricing.eigenvalues import most_points
from mssc_dist.pricing.limited import LimitedPricer
from mssc_dist.pricing.points import PointPricer
from mssc_dist.pricing.pricer import Pricer
from mssc_dist.pricing.principal.cylinders import CylinderPricer
from mssc_dist.support.arrays import Floats, Ints

PRICERS: dict[str, type[Pricer]] = {
    "boxes": BoxPricer,
    "discs": DiscPricer,
    "points": PointPricer,
    "cylinders": CylinderPricer,
}

# Boxes multiply with the dimension. In four, they are still fastest for clusters of more points than this.
_BOXES_FROM = 10
# Sets of points multiply with the size of a cluster.
_CYLINDERS_FROM = 20
# Balls of very different sizes are slow to tell apart by boxes, but sets of points know no scale.
_FEW_POINTS, _UNEVEN = 40, 1e4
_REMOTE = 1e5
# Under limits, boxes serve up to this dimension.
_MOST_BOX_AXES = 5


class Shape(NamedTuple):
    """All that the choice depends on."""

    n: int
    d: int
    k: int
    conflicts: bool
    weight_ratio: float
    remote: bool

    @classmethod
    def of(cls, points: Floats, k: int, weights: Floats, conflicts: Ints) -> "Shape":
        ratio = float(weights.max() / weights[weights > 0].min())
        return cls(len(points), points.shape[1], k, len(conflicts) > 0, ratio, _remote(points))


def _remote(points: Floats) -> bool:
    """Whether some point is so far out that principal axes would round the others together."""
    if points.shape[1] <= 3:
        return False
    sample = points[:: 1 + len(points) // 200]
    middle = np.median(sample, axis=0)
    distances = np.abs(sample - middle).max(axis=1)
    farthest = max((points.max(axis=0) - middle).max(), (middle - points.min(axis=0)).max())
    return bool(distances.any() and farthest > _REMOTE * np.median(distances[distances > 0]))


def pricer_for(subproblem: Subproblem, pricing: str) -> type[Pricer]:
    """The root's method. Regions come only from a tree that boxes began, and they go on with it."""
    root = subproblem.root
    if root.limits:
        return LimitedPricer
    method = PRICERS[choose_method(Shape.of(root.points, root.k, root.weights, root.conflicts), pricing)]
    return method if method.supports.regions or not len(subproblem.regions) else BoxPricer


def choose_method(shape: Shape, pricing: str) -> str:
    """The key in `PRICERS` for the option `pricing`."""
    n, d, k, conflicts, weight_ratio, remote = shape
    climber = "cylinders" if n > max(_FEW_POINTS, _CYLINDERS_FROM * k) and not remote else "points"
    if pricing == "semidefinite" or (pricing == "auto" and n <= _FEW_POINTS and weight_ratio > _UNEVEN):
        return climber
    if pricing == "auto":
        return "boxes" if d <= 3 or (d == 4 and n > _BOXES_FROM * k and not conflicts) else climber
    # Cylinders only relax cannot-links, which can leave a gap. Sets of so few points are exact.
    if pricing == "cylinders" and conflicts and n <= _FEW_POINTS:
        return "points"
    if d > PRICERS[pricing].supports.max_dimension:
        raise InputError(
            f"pricing by {pricing} works in the plane, but the points have {d} dimensions; use auto"
        )
    return pricing


def relaxes_limits(root: Instance) -> bool:
    """Whether the semidefinite relaxation comes before boxes under limits, where it sees only weights."""
    d = root.points.shape[1]
    if root.limits is None or root.limits.small(root.k, d) or not root.weights.all():
        return False
    return d > _MOST_BOX_AXES or (d > 3 and _limits_weights(root))


def unused_limits(root: Instance, pricing: str) -> list[str]:
    """Notices of what the bound cannot make use of."""
    limits, notices = root.limits, []
    if limits is None:
        return []
    if pricing not in ("auto", "boxes", "semidefinite"):
        notices.append(f"pricing by {pricing} knows no limits, so boxes were used")
    relaxed = pricing == "semidefinite" or (pricing == "auto" and relaxes_limits(root))
    uneven = limits.sizes and limits.max_size - limits.min_size > 1
    if relaxed and (root.n > most_points(root.points.shape[1]) or uneven or not _limits_weights(root)):
        notices.append("in this many dimensions the bound uses the limits only in part, so it may stay weak")
    elif limits.on_sizes and limits.on_loads and not limits.small(root.k, root.points.shape[1]):
        priced, other = ("load", "size") if limits.prices_loads(root.k) else ("size", "load")
        notices.append(
            f"the bound rests mainly on the limit on {priced}, and is weaker where {other} binds too"
        )
    return notices


def _limits_weights(root: Instance) -> bool:
    """Whether all that is limited is in proportion to the weights."""
    limits = root.limits
    assert limits is not None
    measures = [limits.counts] * limits.on_sizes + [limits.loads] * limits.on_loads
    return all(
        np.allclose(each / each.sum(), root.weights / root.weights.sum(), 1e-9, 0) for each in measures
    )

"""Which method prices a solve. It is decided on the root, for the whole tree."""

import math

from mssc_dist.errors import InputError
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.discs import DiscPricer
from mssc_dist.pricing.points import PointPricer
from mssc_dist.pricing.pricer import Pricer

PRICERS: dict[str, type[Pricer]] = {"boxes": BoxPricer, "discs": DiscPricer, "points": PointPricer}

# Boxes multiply with the dimension, and sets of points with the size of a cluster. In 4, 5 and 6 dimensions,
# boxes are faster for clusters of more than this many points.
_BOXES_FROM = {4: 10, 5: 30, 6: 60}
# Balls of very different sizes are slow to tell apart by boxes, but sets of points know no scale.
_FEW_POINTS, _UNEVEN = 40, 1e4


def pricer_for(subproblem: Subproblem, pricing: str) -> type[Pricer]:
    """The root's method. Regions come only from a tree that boxes began, and they go on with it."""
    root = subproblem.root
    ratio = float(root.weights.max() / root.weights.min())
    method = PRICERS[choose_method(root.n, root.points.shape[1], root.k, pricing, ratio)]
    return method if method.supports.regions or not len(subproblem.regions) else BoxPricer


def choose_method(n: int, d: int, k: int, pricing: str, weight_ratio: float = 1.0) -> str:
    """The key in `PRICERS` for the option `pricing`."""
    if pricing == "auto":
        if n <= _FEW_POINTS and weight_ratio > _UNEVEN:
            return "points"
        return "boxes" if d <= 3 or n > k * _BOXES_FROM.get(d, math.inf) else "points"
    if d > PRICERS[pricing].supports.max_dimension:
        raise InputError(
            f"pricing by {pricing} works in the plane, but the points have {d} dimensions; "
            "set pricing to auto, boxes or points"
        )
    return pricing

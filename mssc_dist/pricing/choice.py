"""Which method prices a solve. It is decided on the root, for the whole tree."""

import math

from mssc_dist.errors import InputError
from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.discs import DiscPricer
from mssc_dist.pricing.points import PointPricer
from mssc_dist.pricing.pricer import Pricer

PRICERS: dict[str, type[Pricer]] = {"boxes": BoxPricer, "discs": DiscPricer, "points": PointPricer}

# Boxes multiply with the dimension, and sets of points with the size of a cluster. In 4, 5 and 6 dimensions,
# boxes are faster for clusters of more than this many points.
_BOXES_FROM = {4: 10, 5: 30, 6: 60}


def choose_method(n: int, d: int, k: int, pricing: str) -> str:
    """The key in `PRICERS` for the option `pricing`."""
    if pricing == "auto":
        return "boxes" if d <= 3 or n > k * _BOXES_FROM.get(d, math.inf) else "points"
    if d > PRICERS[pricing].supports.max_dimension:
        raise InputError(
            f"pricing by {pricing} works in the plane, but the points have {d} dimensions; "
            "set pricing to auto, boxes or points"
        )
    return pricing

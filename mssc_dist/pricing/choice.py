"""Which method prices balls. It is decided on the root, for the whole tree."""

from mssc_dist.errors import InputError
from mssc_dist.model.instance import Instance
from mssc_dist.pricing.paper.discs import DiscPricer
from mssc_dist.pricing.plane import PlanePricer
from mssc_dist.pricing.pricer import Pricer
from mssc_dist.pricing.racing_pricer import RacingPricer, keeping_to, suits_corners

PRICERS: dict[str, type[Pricer]] = {
    "boxes": PlanePricer,
    "discs": DiscPricer,
    "corners": keeping_to("corners", "principal corners"),
    "cylinders": keeping_to("cylinders"),
    "points": keeping_to("points"),
}

# Balls of very different sizes are slow to tell apart by boxes, but sets of points know no scale.
_FEW_POINTS, _UNEVEN = 40, 1e4


def method_for(root: Instance, pricing: str) -> type[Pricer]:
    d, few = root.points.shape[1], root.n <= _FEW_POINTS
    if pricing == "auto" and few and root.weights.max() > _UNEVEN * root.weights.min():
        return PRICERS["points"]
    if pricing in ("auto", "semidefinite"):
        # Only boxes branch on conflicts, which is worth more than speed in so few dimensions.
        boxed = d == 2 or (d == 3 and not suits_corners(root))
        return PlanePricer if boxed and pricing == "auto" else RacingPricer
    # Cylinders only relax cannot-links, which can leave a gap. Sets of so few points are exact.
    if pricing == "cylinders" and few and len(root.conflicts):
        return PRICERS["points"]
    check_dimension(d, pricing)
    return PRICERS[pricing]


def check_dimension(d: int, pricing: str) -> None:
    if pricing in PRICERS and d > PRICERS[pricing].supports.max_dimension:
        raise InputError(
            f"pricing by {pricing} works in the plane, but the points have {d} dimensions; use auto"
        )

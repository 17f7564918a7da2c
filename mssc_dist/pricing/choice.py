"""Which method prices a solve. It is decided on the root, for the whole tree."""

from mssc_dist.errors import InputError
from mssc_dist.model.instance import Instance
from mssc_dist.model.limits import BOX_AXES
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.eigenvalues import most_points
from mssc_dist.pricing.limited import LimitedPricer
from mssc_dist.pricing.paper.discs import DiscPricer
from mssc_dist.pricing.pricer import NoPricer, Pricer
from mssc_dist.pricing.racing_pricer import RacingPricer, keeping_to, suits_corners

PRICERS: dict[str, type[Pricer]] = {
    "boxes": BoxPricer,
    "discs": DiscPricer,
    "corners": keeping_to("corners", "principal corners"),
    "cylinders": keeping_to("cylinders"),
    "points": keeping_to("points"),
}

# Balls of very different sizes are slow to tell apart by boxes, but sets of points know no scale.
_FEW_POINTS, _UNEVEN = 40, 1e4
# Under limits, a search on boxes is sure to end up to this dimension.
SURE_AXES = 5


def pricer_for(subproblem: Subproblem, pricing: str) -> type[Pricer]:
    """The root's method. Regions come only from a tree that could price them, and they go on with that."""
    if subproblem.root.k == 0:
        return NoPricer
    if subproblem.root.limits:
        return LimitedPricer
    method = _method(subproblem.root, pricing)
    return method if method.supports.regions or not len(subproblem.regions) else BoxPricer


def _method(root: Instance, pricing: str) -> type[Pricer]:
    d, few = root.points.shape[1], root.n <= _FEW_POINTS
    if pricing == "auto" and few and root.weights.max() > _UNEVEN * root.weights.min():
        return PRICERS["points"]
    if pricing in ("auto", "semidefinite"):
        # Only boxes branch on conflicts, which is worth more than speed in so few dimensions.
        boxed = d == 2 or (d == 3 and not suits_corners(root))
        return BoxPricer if boxed and pricing == "auto" else RacingPricer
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


def relaxes_limits(root: Instance) -> bool:
    """Whether the semidefinite relaxation shares a node with boxes under limits."""
    d = root.points.shape[1]
    if root.limits is None or root.outlets or root.limits.small(root.k, d):
        return False
    return d > BOX_AXES and bool(root.weights.all())


def unused_limits(root: Instance, pricing: str) -> list[str]:
    """Notices of what the bound cannot make use of."""
    limits, d, notices = root.limits, root.points.shape[1], []
    if limits is None or root.k == 0:
        return []
    if pricing not in ("auto", "boxes", "semidefinite"):
        notices.append(f"pricing by {pricing} knows no limits, so boxes were used")
    relaxed = pricing == "semidefinite" or (pricing == "auto" and relaxes_limits(root) and d > SURE_AXES)
    uneven = limits.each or (limits.sizes and limits.max_size - limits.min_size > 1)
    if relaxed and (root.n > most_points(d) or uneven):
        notices.append("in this many dimensions the bound uses the limits only in part, so it may stay weak")
    elif limits.on_sizes and limits.on_loads and not (relaxed or limits.small(root.k, d)):
        priced, other = ("load", "size") if limits.prices_loads(root.k) else ("size", "load")
        notices.append(
            f"the bound rests mainly on the limit on {priced}, and is weaker where {other} binds too"
        )
    return notices

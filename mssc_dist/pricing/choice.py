"""Which method prices a subproblem."""

import math

from mssc_dist.errors import InputError
from mssc_dist.model.instance import Instance
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.discs import DiscPricer
from mssc_dist.pricing.points import PointPricer
from mssc_dist.pricing.pricer import Pricer
from mssc_dist.settings import Settings
from mssc_dist.support.arrays import Ints
from mssc_dist.support.team import Team

# Boxes multiply with the dimension, and sets of points with the size of a cluster. In 4, 5 and 6 dimensions,
# boxes are faster for clusters of more than this many points.
_BOXES_FROM = {4: 10, 5: 30, 6: 60}


def pricing_method(instance: Instance, settings: Settings) -> str:
    """Decided on the root, for the whole tree. Only boxes can price regions."""
    return choose_method(instance.n, instance.points.shape[1], instance.k, settings.pricing)


def choose_method(n: int, d: int, k: int, pricing: str) -> str:
    if pricing == "discs" and d > 2:
        raise InputError(
            f"disc pricing works in the plane, but the points have {d} dimensions; "
            "set pricing to auto, boxes or points"
        )
    if pricing != "auto":
        return pricing
    return "boxes" if d <= 3 or n > k * _BOXES_FROM.get(d, math.inf) else "points"


def make_pricer(method: str, subproblem: Subproblem, team: Team, halt: Ints) -> Pricer:
    if method == "boxes":
        return BoxPricer(subproblem.instance, team, halt, subproblem.regions)
    if method == "discs":
        return DiscPricer(subproblem.instance, team, halt)
    return PointPricer(subproblem.instance, team, halt)


def focus(pricer: Pricer, partition: Ints) -> None:
    """Tell a pricer of the current partition Q, if it has a use for it."""
    if isinstance(pricer, DiscPricer):
        pricer.partition = partition

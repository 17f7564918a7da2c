"""Which method prices a subproblem."""

from mssc_dist.arrays import Ints
from mssc_dist.node.box_pricing import BoxPricer
from mssc_dist.node.disc_pricing import DiscPricer
from mssc_dist.node.instance import Instance
from mssc_dist.node.point_pricing import PointPricer
from mssc_dist.node.pricing import Pricer
from mssc_dist.node.subproblem import Subproblem
from mssc_dist.node.team import Team
from mssc_dist.settings import Settings


def pricing_method(instance: Instance, settings: Settings) -> str:
    """Decided on the root, for the whole tree. Only boxes can price regions."""
    if settings.pricing != "auto":
        return settings.pricing
    return "boxes" if instance.points.shape[1] <= 5 else "points"


def make_pricer(method: str, subproblem: Subproblem, team: Team, halt: Ints) -> Pricer:
    if method == "boxes":
        return BoxPricer(subproblem.instance, team, halt, subproblem.regions)
    return {"discs": DiscPricer, "points": PointPricer}[method](subproblem.instance, team, halt)


def focus(pricer: Pricer, partition: Ints) -> None:
    """Tell a pricer of the current partition Q, if it has a use for it."""
    if isinstance(pricer, DiscPricer):
        pricer.partition = partition

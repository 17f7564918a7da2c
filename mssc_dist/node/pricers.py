"""Which method prices a subproblem."""

from mssc_dist.arrays import Ints
from mssc_dist.node.box_pricing import BoxPricer
from mssc_dist.node.instance import Instance
from mssc_dist.node.pricing import Pricer
from mssc_dist.node.subproblem import Subproblem
from mssc_dist.node.team import Team
from mssc_dist.settings import Settings


def pricing_method(instance: Instance, settings: Settings) -> str:
    """Decided on the root, for the whole tree. Only boxes can price regions."""
    return "boxes"


def make_pricer(method: str, subproblem: Subproblem, team: Team, halt: Ints) -> Pricer:
    return BoxPricer(subproblem.instance, team, halt, subproblem.regions)


def focus(pricer: Pricer, partition: Ints) -> None:
    """Tell a pricer of the current partition Q, if it has a use for it."""

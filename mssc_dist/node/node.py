"""What the routes and the ways of one node share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mssc_dist.branching.children import Children
from mssc_dist.branching.values import RegionValues
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.context import Context
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Branch, Task
from mssc_dist.pricing.prover import Prover
from mssc_dist.settings import Settings

if TYPE_CHECKING:
    from mssc_dist.node.plan import Plan


@dataclass(frozen=True, eq=False)
class Node:
    """`runners_up` receives the regions that were probed and not branched on, strongest first."""

    task: Task
    plan: "Plan"
    prover: Prover
    heuristic: Heuristic
    goal: Goal
    values: RegionValues
    settings: Settings
    context: Context
    runners_up: list[Branch] = field(default_factory=list)

    @property
    def subproblem(self) -> Subproblem:
        return self.prover.subproblem


# A route ends a node, or gives None to pass it on. No children mean that it is closed, stopped or given up.
Route = Callable[[Node], Children | None]


def follow(node: Node, routes: Iterable[Route]) -> Children:
    for route in routes:
        if (children := route(node)) is not None:
            return children
    return ()

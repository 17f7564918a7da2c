"""What the ways of one node share."""

from dataclasses import dataclass, field

from mssc_dist.branching.values import RegionValues
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.context import Context
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Branch, Task
from mssc_dist.pricing.prover import Prover
from mssc_dist.settings import Settings


@dataclass(frozen=True, eq=False)
class Node:
    """`runners_up` receives the regions that were probed and not branched on, strongest first."""

    task: Task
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

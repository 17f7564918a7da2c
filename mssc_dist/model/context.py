"""What the stages of one node compute with."""

from dataclasses import dataclass, field

import numpy as np

from mssc_dist.model.task import Effort
from mssc_dist.support.arrays import Ints
from mssc_dist.support.farm import Farm, ThreadFarm
from mssc_dist.support.team import Team


@dataclass(frozen=True, eq=False)
class Context:
    """Threads, the stop flag that kernels poll, the node's random numbers, its effort, and a farm."""

    team: Team
    halt: Ints
    rng: np.random.Generator
    effort: Effort = field(default_factory=Effort)
    farm: Farm = field(default_factory=lambda: ThreadFarm(Team(1)))

"""A worker's means of solving nodes: its threads and its incumbent search outlive each task."""

import numpy as np

from mssc_dist.node.channel import Channel
from mssc_dist.node.heuristic import Heuristic
from mssc_dist.node.instance import Instance
from mssc_dist.node.task import Outcome, Task
from mssc_dist.node.team import Team
from mssc_dist.node.visit import Visit
from mssc_dist.settings import Settings


class NodeSolver:
    def __init__(self, instance: Instance, settings: Settings, threads: int) -> None:
        self._instance, self._settings = instance, settings
        self._team = Team(threads)
        self._heuristic = Heuristic(instance, settings, self._team)

    def solve(self, task: Task, channel: Channel) -> Outcome:
        rng = np.random.default_rng([self._settings.seed, task.id])
        self._heuristic.begin(channel, rng)
        return Visit(self._instance, self._settings, self._team, self._heuristic, task, channel, rng).run()

    def close(self) -> None:
        self._team.close()

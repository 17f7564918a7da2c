"""A worker: a function from a task to an outcome."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mssc_dist.branching.values import RegionValues
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.channel import Channel
from mssc_dist.model.context import Context
from mssc_dist.model.instance import Instance
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Outcome, Task
from mssc_dist.node.node import Node, follow
from mssc_dist.node.plan import plan_for
from mssc_dist.pricing.prover import Prover
from mssc_dist.settings import Settings
from mssc_dist.support import kernel_crew
from mssc_dist.support.blas import serial_blas
from mssc_dist.support.farm import Farm, ThreadFarm
from mssc_dist.support.team import Team

# In costs of the incumbent.
_TOO_DEAR = 1.5


class NodeSolver:
    """Its threads, its population of clusterings and what it knows of regions outlive each task."""

    def __init__(
        self, instance: Instance, settings: Settings, threads: int, farm: Callable[[Team], Farm] = ThreadFarm
    ) -> None:
        kernel_crew.expect(instance.points.shape[1])
        self._instance, self._settings = instance, settings
        self._team, self._threads = Team(threads), threads
        self._farm = farm(self._team)
        self._plan, self._values = plan_for(instance, settings), RegionValues()
        self._heuristic = Heuristic(instance, settings, self._team, self._farm, self._plan.incumbents)

    def solve(self, task: Task, channel: Channel, threads: int | None = None) -> Outcome:
        """`threads` leaves some of the solver's threads out."""
        self._team.size = threads or self._threads
        rng = np.random.default_rng([self._settings.seed, task.id])
        context = Context(self._team, channel.halt, rng, farm=self._farm)
        channel.begin(task.id)
        self._heuristic.begin(channel, context.rng)
        with serial_blas():
            subproblem = Subproblem(self._root_for(context), task.decisions)
            prover = Prover(subproblem, self._plan.pricer_for(subproblem), context, channel.post)
            goal = Goal(self._heuristic.incumbent, task.bound, lambda: prover.bound)
            node = Node(
                task, self._plan, prover, self._heuristic, goal, self._values, self._settings, context
            )
            children = follow(node, self._plan.routes)
        finished = bool(children) or goal.closed or not channel.stopped
        best = self._heuristic.incumbent.best
        return Outcome(
            task.id, prover.proof, best, children, finished, context.effort, tuple(node.runners_up)
        )

    def _root_for(self, context: Context) -> Instance:
        """A group of rows that must stay out, for its scatter or its links, is made merely too dear."""
        if not self._plan.caps_scatters:
            return self._instance
        with context.effort.phase("incumbent"):
            self._heuristic.guide()
        best = self._heuristic.incumbent.best
        return self._instance.with_scatters_up_to(_TOO_DEAR * best.cost) if best else replace(self._instance)

    def close(self) -> None:
        self._team.close()

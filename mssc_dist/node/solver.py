"""A worker: a function from a task to an outcome."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mssc_dist.branching.children import Children
from mssc_dist.branching.values import RegionValues
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.channel import Channel
from mssc_dist.model.context import Context
from mssc_dist.model.instance import Instance
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Clustering, Outcome, Task
from mssc_dist.node.all_fixed import assign, pack
from mssc_dist.node.closed_forms import solve_directly
from mssc_dist.node.core import Core, remote_points
from mssc_dist.node.few_points import has_few_points, solve_few_points
from mssc_dist.node.node import Node
from mssc_dist.node.small_clusters import SmallClusters, has_small_clusters
from mssc_dist.node.ways import solve_node
from mssc_dist.pricing.choice import pricer_for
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
        self._heuristic = Heuristic(instance, settings, self._team, self._farm)
        self._values = RegionValues()
        self._core: Core | None = None
        self._judged: Clustering | None = None

    def solve(self, task: Task, channel: Channel, threads: int | None = None) -> Outcome:
        """`threads` leaves some of the solver's threads out."""
        self._team.size = threads or self._threads
        rng = np.random.default_rng([self._settings.seed, task.id])
        context = Context(self._team, channel.halt, rng, farm=self._farm)
        channel.begin(task.id)
        self._heuristic.begin(channel, context.rng)
        subproblem = Subproblem(self._root_for(task, context), task.decisions)
        prover = Prover(subproblem, pricer_for(subproblem, self._settings.pricing), context, channel.post)
        goal = Goal(self._heuristic.incumbent, task.bound, lambda: prover.bound)
        node = Node(task, prover, self._heuristic, goal, self._values, self._settings, context)
        with serial_blas():
            children = self._solve(node)
            if channel.stopped and self._instance.k == 0:
                pack(node)
        finished = bool(children) or goal.closed or not channel.stopped
        best = self._heuristic.incumbent.best
        return Outcome(
            task.id, prover.proof, best, children, finished, context.effort, tuple(node.runners_up)
        )

    def _root_for(self, task: Task, context: Context) -> Instance:
        """A group of rows that must stay out, for its scatter or its links, is made merely too dear."""
        instance, outlets = self._instance, self._instance.outlets
        if not (instance.k and outlets and outlets.leave_out and (instance.scatter or len(outlets.barred))):
            return instance
        if has_few_points(instance, task, self._settings):
            return instance
        with serial_blas(), context.effort.phase("incumbent"):
            self._heuristic.guide()
        best = self._heuristic.incumbent.best
        return instance.with_scatters_up_to(_TOO_DEAR * best.cost) if best else replace(instance)

    def _solve(self, node: Node) -> Children:
        if has_few_points(self._instance, node.task, self._settings):
            return solve_few_points(node)
        if node.subproblem.instance.k == 0:
            return assign(node)
        if solve_directly(node.prover, node.goal):
            return ()
        if has_small_clusters(node.subproblem, node.settings):
            return SmallClusters(node.task, node.prover, node.heuristic, node.goal, node.context).run()
        if node.task.id == 0 and node.subproblem.root is self._instance:
            with node.context.effort.phase("incumbent"):
                self._heuristic.start()
            if self._instance.outlets and node.goal.done:
                return ()
        if (core := self._core_for(node)) and ((children := core.solve(node)) or node.goal.done):
            return children
        return solve_node(node)

    def _core_for(self, node: Node) -> Core | None:
        if (best := self._heuristic.incumbent.best) is not self._judged:
            self._judged, remote = best, remote_points(self._heuristic)
            if not (self._core and np.array_equal(remote, self._core.remote)):
                self._core = Core(node, remote) if len(remote) else None
        return self._core if self._core and self._core.suits(node.task.decisions) else None

    def close(self) -> None:
        self._team.close()

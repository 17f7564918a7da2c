"""A worker: a function from a task to an outcome."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from mssc_dist.branching.values import RegionValues
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.bench import Bench
from mssc_dist.model.channel import Channel
from mssc_dist.model.instance import Instance
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Outcome, Task
from mssc_dist.node.stages import Stages
from mssc_dist.pricing.choice import pricer_for
from mssc_dist.pricing.prover import Prover
from mssc_dist.settings import Settings
from mssc_dist.support.blas import serial_blas
from mssc_dist.support.farm import Farm, ThreadFarm
from mssc_dist.support.team import Team


class NodeSolver:
    """Its threads, its population of clusterings and what it knows of regions outlive each task."""

    def __init__(
        self, instance: Instance, settings: Settings, threads: int, farm: Callable[[Team], Farm] = ThreadFarm
    ) -> None:
        self._instance, self._settings = instance, settings
        self._team, self._threads = Team(threads), threads
        self._farm = farm(self._team)
        self._heuristic = Heuristic(instance, settings, self._team)
        self._values = RegionValues()

    def solve(self, task: Task, channel: Channel, threads: int | None = None) -> Outcome:
        """`threads` leaves some of the solver's threads out."""
        self._team.size = threads or self._threads
        rng = np.random.default_rng([self._settings.seed, task.id])
        bench = Bench(self._team, channel.halt, rng, farm=self._farm)
        channel.begin(task.id)
        self._heuristic.begin(channel, bench.rng)
        subproblem = Subproblem(self._instance, task.decisions)
        prover = Prover(subproblem, pricer_for(subproblem, self._settings.pricing), bench, channel.post)
        stages = Stages(task, prover, self._heuristic, self._values, self._settings, bench)
        with serial_blas() if self._instance.points.shape[1] > 3 else nullcontext():
            children = stages.run()
        finished = bool(children) or stages.goal.closed or not channel.stopped
        best, runners_up = self._heuristic.incumbent.best, tuple(stages.chooser.runners_up)
        return Outcome(task.id, prover.proof, best, children, finished, bench.effort, runners_up)

    def close(self) -> None:
        self._team.close()

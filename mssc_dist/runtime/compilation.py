"""Kernels are compiled, or read from Numba's cache, before a solve's clock starts."""

import logging
from functools import cache

import numpy as np
from numba.core import event

from mssc_dist.frame import Frame
from mssc_dist.node.channel import Channel
from mssc_dist.node.solver import NodeSolver
from mssc_dist.node.task import Task
from mssc_dist.problem import Problem
from mssc_dist.settings import Settings


class _Announcer(event.Listener):
    def __init__(self) -> None:
        self._said = False

    def on_start(self, _: event.Event) -> None:
        if not self._said:
            self._said = True
            logging.getLogger("mssc_dist").info(
                "compiling kernels; this happens once, and takes about a minute"
            )

    def on_end(self, _: event.Event) -> None:
        pass


def load_kernels(problem: Problem, settings: Settings) -> None:
    """Make ready the kernels that this solve can call."""
    _rehearse(min(problem.points.shape[1], 7), len(problem.cannot_link) > 0, settings.pricing)


@cache
def _rehearse(d: int, conflicts: bool, pricing: str) -> None:
    # A pentagon in two clusters has a fractional root, so its solve passes through every stage.
    angles = 2 * np.pi / 5 * np.arange(5)
    points = 1e-3 * np.random.default_rng(0).random((5, d))
    points[:, :2] += np.column_stack([np.cos(angles), np.sin(angles)])[:, :d]
    with event.install_listener("numba:compile", _Announcer()):
        problem = Problem.checked(points, 2, cannot_link=[(0, 2)] if conflicts else None)
        solver = NodeSolver(Frame.of(problem).instance, Settings(gap=0, pricing=pricing), 1)
        solver.solve(Task(0), Channel())
        solver.close()

"""Kernels are compiled, or read from Numba's cache, before a solve's clock starts."""

import logging
from functools import cache

import numpy as np
from numba.core import event

from mssc_dist.ascent.projection import HEAD
from mssc_dist.ascent.triples import separate
from mssc_dist.model.channel import Channel
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem
from mssc_dist.model.stated_limits import with_limits
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Task
from mssc_dist.node.solver import NodeSolver
from mssc_dist.pricing.choice import PRICERS, Shape, choose_method, pricer_for
from mssc_dist.pricing.eigenvalues import most_points
from mssc_dist.semidefinite.blocks import Job, deal, solve_block
from mssc_dist.settings import Settings
from mssc_dist.support.kernel_cache import one_compiler
from mssc_dist.support.team import Team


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


@one_compiler()
def load_kernels(problem: Problem, settings: Settings) -> None:
    """Make ready the kernels that this solve can call."""
    (n, d), conflicts = problem.points.shape, len(problem.cannot_link) > 0
    on_line = not conflicts and (problem.points[:, 1:] == problem.points[0, 1:]).all()
    # Merging copies and links leaves fewer points, and that can change the method.
    if problem.limits:
        _rehearse(2, conflicts, "auto", limited=True)
        if d > 3 or settings.pricing == "semidefinite":
            _rehearse_relaxation()
        if d > 3 and n > most_points(d):
            _rehearse(HEAD, False, "boxes")
        return
    shape = Shape.of(problem.points, problem.k, problem.weights, problem.cannot_link)
    for method in sorted({choose_method(shape._replace(n=count), settings.pricing) for count in (n, 1)}):
        if on_line:
            _rehearse(1, False, method)
        if d > 1 or conflicts:
            _rehearse(min(max(d, 2), 4), conflicts, method)
        if settings.pricing == "semidefinite" or (d > 3 and PRICERS[method].supports.climbs):
            _rehearse_relaxation()
            if n > most_points(d):
                _rehearse(HEAD, False, "boxes")


@cache
def _rehearse_relaxation() -> None:
    points, labels = np.random.default_rng(0).random((12, 4)), np.arange(12) % 2
    with event.install_listener("numba:compile", _Announcer()):
        instance = Frame.of(Problem.checked(points, 2)).instance
        solve_block(
            Job(instance, np.arange(12), deal(instance, labels, 1), instance.ceiling(), 0), Channel().halt
        )


@cache
def _rehearse(d: int, conflicts: bool, method: str, limited: bool = False) -> None:
    # The LP gives each of two pentagons two and a half clusters, so the solve passes through every stage.
    # Under limits so few points would be enumerated, so there each corner has two.
    places = np.arange(20 if limited else 10) % 10
    angles, points = 4 * np.pi / 10 * places, 1e-3 * np.random.default_rng(0).random((len(places), d))
    points[:, :2] += np.column_stack([np.cos(angles) + 9 * (places > 4), np.sin(angles)])[:, :d]
    with event.install_listener("numba:compile", _Announcer()):
        problem = Problem.checked(points, 5, cannot_link=[(0, 2)] if conflicts else None)
        problem = with_limits(problem, balanced=limited)
        frame, channel = Frame.of(problem), Channel()
        instance = frame.instance
        solver = NodeSolver(instance, Settings.model_validate({"gap": 0, "pricing": method}), 1)
        if clustering := solver.solve(Task(0), channel).clustering:
            frame.restore(clustering)
        solver.close()
        pricer = pricer_for(Subproblem(instance, ()), method)(instance, Team(1), channel.halt)
        pricer.rehearse()
        if pricer.supports.cuts and d == 2:
            # Only larger instances get cuts.
            separate(np.zeros(1, np.int64), np.empty(0, np.int32), 1, np.zeros(1, np.int64), np.ones(1, bool))

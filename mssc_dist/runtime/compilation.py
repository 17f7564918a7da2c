"""Kernels are compiled, or read from Numba's cache, before a solve's clock starts."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing
from functools import cache

import numpy as np
from numba.core import event

from mssc_dist.ascent.projection import HEAD
from mssc_dist.ascent.scout import LARGE
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.channel import Channel
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem
from mssc_dist.model.stated_limits import with_limits
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Task
from mssc_dist.node.solver import NodeSolver
from mssc_dist.pricing.choice import PRICERS, Shape, choose_method, pricer_for
from mssc_dist.pricing.eigenvalues import most_points
from mssc_dist.runtime.families import compiling_aside, rehearse_rest
from mssc_dist.semidefinite.blocks import Job, deal, solve_block
from mssc_dist.settings import Settings
from mssc_dist.support.team import Team, available_cores

_THREAD = "mssc-rehearsal"


class _NotCached(Exception):
    pass


class _CacheOnly(event.Listener):
    """Stops a rehearsal at the first kernel that is not in the cache."""

    def on_start(self, _: event.Event) -> None:
        if threading.current_thread().name == _THREAD:
            raise _NotCached

    def on_end(self, _: event.Event) -> None:
        pass


def _run(rehearsal: Callable[[], object]) -> None:
    """In a thread of its own: HiGHS fixes the size of a thread's pool, and the caller may use it too."""
    ended: Future[object] = Future()

    def work() -> None:
        try:
            ended.set_result(rehearsal())
        except BaseException as error:
            ended.set_exception(error)

    threading.Thread(target=work, name=_THREAD, daemon=True).start()
    ended.result()


def _is_cached(rehearsal: Callable[[], object]) -> bool:
    try:
        with event.install_listener("numba:compile", _CacheOnly()):
            _run(rehearsal)
    except _NotCached:
        return False
    return True


def load_kernels(problem: Problem, settings: Settings) -> None:
    """Make ready the kernels that this solve can call."""
    (n, d), conflicts = problem.points.shape, len(problem.cannot_link) > 0
    on_line = not conflicts and (problem.points[:, 1:] == problem.points[0, 1:]).all()
    if problem.limits:
        _rehearse(2, conflicts, "auto", limited=True)
        if d > 3 or settings.pricing == "semidefinite":
            _rehearse_relaxation()
        if d > 3 and n > most_points(d):
            _rehearse(HEAD, False, "boxes", large=n >= LARGE)
        return
    # Merging copies and links leaves fewer points, and that can change the method.
    shape = Shape.of(problem.points, problem.k, problem.weights, problem.cannot_link)
    for method in sorted({choose_method(shape._replace(n=count), settings.pricing) for count in (n, 1)}):
        if on_line:
            _rehearse(1, False, method)
        if d > 1 or conflicts:
            _rehearse(min(max(d, 2), 4), conflicts, method, large=n >= LARGE)
        if settings.pricing == "semidefinite" or (d > 3 and PRICERS[method].supports.climbs):
            _rehearse_relaxation()
            if n > most_points(d):
                _rehearse(HEAD, False, "boxes", large=n >= LARGE)


def load_farm_kernels() -> None:
    _rehearse_relaxation()


@cache
def _rehearse_relaxation() -> None:
    def rehearsal() -> None:
        instance = Frame.of(Problem.checked(np.random.default_rng(0).random((12, 4)), 2)).instance
        labels = deal(instance, np.arange(12) % 2, 1)
        solve_block(Job(instance, np.arange(12), labels, instance.ceiling(), 0), Channel().halt)

    if not _is_cached(rehearsal):
        rehearsal()


@cache
def _rehearse(d: int, conflicts: bool, method: str, *, limited: bool = False, large: bool = False) -> None:
    # The LP gives each of two pentagons two and a half clusters, so the solve passes through every stage.
    # Under limits so few points would be enumerated, so there each corner has two.
    places = np.arange(20 if limited else 10) % 10
    angles, points = 4 * np.pi / 10 * places, 1e-3 * np.random.default_rng(0).random((len(places), d))
    points[:, :2] += np.column_stack([np.cos(angles) + 9 * (places > 4), np.sin(angles)])[:, :d]
    problem = with_limits(
        Problem.checked(points, 5, cannot_link=[(0, 2)] if conflicts else None), balanced=limited
    )
    settings = Settings.model_validate({"gap": 0, "pricing": method})

    def rehearsal() -> None:
        frame, channel = Frame.of(problem), Channel()
        with closing(NodeSolver(frame.instance, settings, 1)) as solver:
            if clustering := solver.solve(Task(0), channel).clustering:
                frame.restore(clustering)
        root = Subproblem(frame.instance, ())
        rehearse_rest(root, pricer_for(root, method)(frame.instance, Team(1), channel.halt), large)

    if _is_cached(rehearsal):
        return
    if d > 1 and available_cores() > 1:
        with compiling_aside(d, method, limited, large):
            heuristic = Heuristic(Frame.of(problem).instance, settings, Team(1))
            heuristic.begin(Channel(), np.random.default_rng(0))
            heuristic.start()
    _run(rehearsal)

"""`sweep`."""

import operator
import threading
import time
from bisect import bisect_left
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from itertools import takewhile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mssc_dist.dataset import Dataset, stated_outlets
from mssc_dist.errors import InputError
from mssc_dist.keywords import Keywords
from mssc_dist.model.description import outlets_in_force
from mssc_dist.model.frame import Frame
from mssc_dist.model.instance import components
from mssc_dist.model.problem import Problem, checked_outlets, checked_points
from mssc_dist.model.stated_limits import HeavyRow, ImpossibleLimits, with_limits
from mssc_dist.pricing.choice import check_dimension
from mssc_dist.result import Progress, Result, Stats
from mssc_dist.runtime.signals import stop_requests
from mssc_dist.settings import Settings, with_options
from mssc_dist.support.destinations import check_file, check_folder, numbered
from mssc_dist.sweeps.monotony import no_worse
from mssc_dist.sweeps.result import Sweep, remove_stale
from mssc_dist.sweeps.step import Step
from mssc_dist.sweeps.steps import solve_all


def sweep(
    X: ArrayLike | Dataset,
    ks: Iterable[int],
    *,
    initial: ArrayLike | None = None,
    certificate: str | PathLike[str] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: Callable[[int, Progress], None] | None = None,
    ended: Callable[[Result], None] = lambda result: None,
    settings: Settings | dict[str, Any] | None = None,
    **keywords: Any,
) -> Sweep:
    """`solve` for each k in `ks`, up to the number of distinct points. Limits apply to each k.

    With fixed centres it starts at their number, and ends that much later.

    A k for which the limits on clusters plainly cannot hold is `infeasible`, and `initial` is for the
    smallest of the others. The proof for k = 5 goes to proof-k5.zip if `certificate` is proof.zip, and its
    checkpoint to the folder k5 in `checkpoint`. `progress` is called with k and its progress, and
    `ended` with each result as it comes.

    >>> [round(result.objective, 9) for result in sweep([0, 2, 10], range(1, 9)).results]
    [56.0, 2.0, 0.0]
    """
    statement, options = Keywords.among(keywords)
    settings, asked = with_options(settings, options), _ascending(ks)
    problem, dataset, planned, shortened = _within_reach(X, statement, asked)
    possible, ruled_out = _screened(problem, planned, dataset)
    steps = _plan(Step("", dataset, 0, settings, initial), list(possible), certificate, checkpoint)
    if any(not one.limits for one in possible.values()):
        check_dimension(problem.points.shape[1], settings.pricing)

    start = time.monotonic()
    with stop_requests() as stop:
        found = _solve_each(steps, settings, progress or (lambda k, now: None), ended, stop)
        complete = not stop.is_set()
        results: list[Result] = []
        for step in (step for step in steps if step.k in found):
            can_split = results and not dataset.limits
            results.append(no_worse(found[step.k], results[-1], step) if can_split else found[step.k])
    results = sorted([*results, *ruled_out.values()], key=lambda result: result.k)
    notices = [f"k = {result.k}: {notice}" for result in results for notice in result.notices] + shortened
    if len(results) < len(planned):
        notices.append(f"interrupted with {len(planned) - len(results)} value(s) of k not started")
    swept = Sweep(tuple(results), complete, time.monotonic() - start, tuple(notices), tuple(ruled_out))
    if certificate is not None:
        remove_stale(swept, Path(certificate))
    return swept


def _within_reach(
    X: ArrayLike | Dataset, statement: Keywords, asked: range | list[int]
) -> tuple[Problem, Dataset, list[int], list[str]]:
    """The stated problem, the values of k that it allows, and a notice for each end that was cut."""
    fixed, notices = _count_fixed(X, statement.fixed_centers), []
    wanted = asked[bisect_left(asked, fixed) :] if 0 < asked[0] < fixed <= asked[-1] else asked
    # If no k is enough for the fixed centres, the error names the largest.
    problem, dataset = statement.stated(X, wanted[-1] if 0 < wanted[0] < fixed else wanted[0])
    # Limits can part copies of a row.
    parts = components(len(problem.points), problem.must_link)
    distinct = int(parts.max()) + 1 if dataset.limits else Frame.of(problem).instance.n
    planned = list(takewhile(lambda k: k <= max(distinct + fixed, wanted[0]), wanted))
    Problem.checked(problem.points, planned[-1], **stated_outlets(dataset))
    if wanted[0] > asked[0]:
        notices.append(f"the sweep starts at k = {wanted[0]}: k counts the {fixed} fixed centres")
    if planned[-1] < wanted[-1]:
        points = "points to separate" if dataset.limits else "distinct points"
        points += " beside the fixed centres" * bool(fixed)
        notices.append(f"the sweep ends at k = {planned[-1]}: there are only {distinct} {points}")
    return problem, dataset, planned, notices


def _ascending(ks: Iterable[int]) -> range | list[int]:
    try:
        wanted = ks if isinstance(ks, range) and ks.step > 0 else sorted(set(map(operator.index, ks)))
    except TypeError:
        raise InputError(f"ks must be whole numbers, such as range(2, 21); got {ks!r}") from None
    if not wanted:
        raise InputError("ks is empty")
    return wanted


def _count_fixed(X: ArrayLike | Dataset, fixed_centers: ArrayLike | None) -> int:
    if (fixed := stated_outlets(X, fixed_centers).get("fixed_centers")) is None:
        return 0
    outlets = checked_outlets(X.points if isinstance(X, Dataset) else checked_points(X), fixed)
    return len(outlets.fixed) if outlets else 0


def _screened(
    problem: Problem, ks: list[int], given: Dataset
) -> tuple[dict[int, Problem], dict[int, Result]]:
    """The problem for each k that the limits may allow, and the result for each other k."""
    possible, causes = {}, {}
    for k in ks:
        try:
            possible[k] = with_limits(replace(problem, k=k), load=given.loads, **given.limits)
        except HeavyRow:
            raise
        except ImpossibleLimits as error:
            causes[k] = str(error)
    if not causes:
        return possible, {}
    frame, (n, d) = Frame.of(replace(problem, cannot_link=problem.cannot_link[:0])), problem.points.shape
    bound, nothing = frame.to_user(frame.instance.ceiling()), (np.empty(0, np.int64), np.empty((0, d)))
    outlets = outlets_in_force(problem, given)
    return possible, {
        k: Result("infeasible", None, bound, None, n, k, *nothing, 0, 0.0, Stats(), (cause,), outlets=outlets)
        for k, cause in causes.items()
    }


def _plan(
    first: Step,
    ks: list[int],
    certificate: str | PathLike[str] | None,
    checkpoint: str | PathLike[str] | None,
) -> list[Step]:
    steps: list[Step] = []
    for k in ks:
        proof = None if certificate is None else numbered(Path(certificate), k)
        folder = None if checkpoint is None else Path(checkpoint) / f"k{k}"
        if proof:
            check_file(proof, "the certificate")
        if folder:
            check_folder(folder)
        initial = None if steps else first.initial
        steps.append(Step(f"k = {k}", first.dataset, k, first.settings, initial, proof, folder))
    return steps


def _solve_each(
    steps: list[Step],
    settings: Settings,
    progress: Callable[[int, Progress], None],
    ended: Callable[[Result], None],
    stop: threading.Event,
) -> dict[int, Result]:
    found = {}
    with closing(solve_all(steps, settings, lambda step, now: progress(step.k, now), stop)) as outcomes:
        for step, outcome in outcomes:
            if isinstance(outcome, InputError):
                raise outcome
            found[step.k] = outcome
            ended(outcome)
    return found

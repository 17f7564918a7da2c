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

from mssc_dist.api import solve, stated
from mssc_dist.dataset import Dataset, stated_outlets
from mssc_dist.errors import InputError
from mssc_dist.model.description import outlets_in_force
from mssc_dist.model.frame import Frame
from mssc_dist.model.instance import components
from mssc_dist.model.problem import Pairs, Problem, checked_outlets, checked_points
from mssc_dist.model.stated_limits import HeavyRow, ImpossibleLimits, LoadLimit, SizeLimit, with_limits
from mssc_dist.pricing.choice import check_dimension
from mssc_dist.proof.format import archive
from mssc_dist.result import Progress, Result, Stats, relative_gap
from mssc_dist.runtime.signals import stop_requests
from mssc_dist.settings import Settings, with_options
from mssc_dist.support.arrays import Ints
from mssc_dist.support.destinations import check_file, check_folder, numbered
from mssc_dist.sweeps.result import Sweep, remove_stale
from mssc_dist.sweeps.step import IN_PROCESS, Step
from mssc_dist.sweeps.steps import solve_all


def sweep(
    X: ArrayLike | Dataset,
    ks: Iterable[int],
    *,
    weights: ArrayLike | None = None,
    must_link: Pairs | None = None,
    cannot_link: Pairs | None = None,
    min_size: SizeLimit = None,
    max_size: SizeLimit = None,
    balanced: bool = False,
    sizes: Iterable[int] | None = None,
    min_load: LoadLimit = None,
    max_load: LoadLimit = None,
    load: ArrayLike | None = None,
    fixed_centers: ArrayLike | None = None,
    outliers: int | str | None = None,
    outlier_distance: float | None = None,
    initial: ArrayLike | None = None,
    certificate: str | PathLike[str] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: Callable[[int, Progress], None] | None = None,
    ended: Callable[[Result], None] = lambda result: None,
    settings: Settings | dict[str, Any] | None = None,
    **options: Any,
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
    settings, asked = with_options(settings, options), _ascending(ks)
    fixed = _count_fixed(X, fixed_centers)
    wanted = asked[bisect_left(asked, fixed) :] if 0 < asked[0] < fixed <= asked[-1] else asked
    # If no k is enough for the fixed centres, the error names the largest.
    problem, dataset = stated(X, wanted[-1] if 0 < wanted[0] < fixed else wanted[0], locals())
    limits = dataset.limits
    # Limits can part copies of a row.
    parts = components(len(problem.points), problem.must_link)
    distinct = int(parts.max()) + 1 if limits else Frame.of(problem).instance.n
    planned = list(takewhile(lambda k: k <= max(distinct + fixed, wanted[0]), wanted))
    Problem.checked(problem.points, planned[-1], **stated_outlets(dataset))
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
            result = found[step.k]
            if results and not limits:
                result = _no_worse(result, results[-1], step)
            results.append(result)
    results = sorted([*results, *ruled_out.values()], key=lambda result: result.k)
    notices = [f"k = {result.k}: {notice}" for result in results for notice in result.notices]
    if wanted[0] > asked[0]:
        notices.append(f"the sweep starts at k = {wanted[0]}: k counts the {fixed} fixed centres")
    if planned[-1] < wanted[-1]:
        points = "points to separate" if limits else "distinct points"
        points += " beside the fixed centres" * bool(fixed)
        notices.append(f"the sweep ends at k = {planned[-1]}: there are only {distinct} {points}")
    if len(results) < len(planned):
        notices.append(f"interrupted with {len(planned) - len(results)} value(s) of k not started")
    swept = Sweep(tuple(results), complete, time.monotonic() - start, tuple(notices), tuple(ruled_out))
    if certificate is not None:
        remove_stale(swept, Path(certificate))
    return swept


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


def _split(dataset: Dataset, fewer: Result, k: int) -> Ints:
    """The labels of `fewer`, with a new cluster for each of the groups of must-linked rows that lie worst."""
    assert dataset.weights is not None and dataset.must_link is not None
    parts = components(fewer.n, dataset.must_link)
    centres = fewer.centers if fewer.centers_scaled is None else fewer.centers_scaled
    pulls = dataset.weights[:, None] * (dataset.points - centres[fewer.labels])
    squares = sum(np.bincount(parts, axis) ** 2 for axis in pulls.T)
    savings = squares / np.maximum(np.bincount(parts, dataset.weights), np.finfo(float).tiny)
    labels, worst = fewer.labels.copy(), np.argsort(-savings, kind="stable")
    # A group that stays out might cost more in a cluster of its own.
    for label, part in zip(range(fewer.k, k), worst[~np.isin(worst, parts[labels < 0])], strict=False):
        labels[parts == part] = label
    return labels


def _no_worse(result: Result, fewer: Result, step: Step) -> Result:
    """`result`, with a split of the clustering for a smaller k if that is better. Its bound still holds."""
    if fewer.objective is None or (result.objective is not None and result.objective <= fewer.objective):
        return result
    dataset, settings = step.dataset, step.settings
    split = solve(
        dataset,
        result.k,
        initial=_split(dataset, fewer, result.k),
        settings=with_options(settings, IN_PROCESS),
        time_limit=0,
    )
    assert split.objective is not None
    # Where a split saves nothing, the same cost summed in another order may round up.
    objective = min(split.objective, fewer.objective)
    bound = min(result.lower_bound, objective)
    gap = relative_gap(objective, bound)
    status = "optimal" if gap is not None and gap <= settings.tolerance else result.status
    claim: dict[str, Any] = {"status": status, "objective": objective, "lower_bound": bound}
    if step.certificate:
        archive.amend(step.certificate, labels=split.labels, **claim)
    stats = result.stats
    if result.objective is not None and stats.root_gap is not None:
        stats = replace(stats, root_gap=relative_gap(objective, result.objective * (1 - stats.root_gap)))
    history = (*result.history, replace(result.history[-1], objective=objective, lower_bound=bound))
    kept = ("nodes", "seconds", "notices", "overhead", "earlier_seconds", "settings")
    effort = {name: getattr(result, name) for name in kept}
    return replace(split, gap=gap, stats=stats, history=history, **effort, **claim)

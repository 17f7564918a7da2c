"""`sweep`."""

import operator
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mssc_dist.api import solve, stated_problem
from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.model.frame import Frame
from mssc_dist.model.instance import components
from mssc_dist.model.problem import Problem
from mssc_dist.proof import archive
from mssc_dist.result import Progress, Result, relative_gap
from mssc_dist.runtime.compilation import load_kernels
from mssc_dist.runtime.signals import stop_requests
from mssc_dist.settings import Settings, with_options
from mssc_dist.support.arrays import Ints
from mssc_dist.support.destinations import check_file, check_folder, numbered
from mssc_dist.sweeps.result import Sweep
from mssc_dist.sweeps.steps import IN_PROCESS, Step, solve_all


def sweep(
    X: ArrayLike | Dataset,
    ks: Iterable[int],
    *,
    weights: ArrayLike | None = None,
    must_link: ArrayLike | None = None,
    cannot_link: ArrayLike | None = None,
    initial: ArrayLike | None = None,
    certificate: str | PathLike[str] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: Callable[[int, Progress], None] | None = None,
    settings: Settings | dict[str, Any] | None = None,
    **options: Any,
) -> Sweep:
    """`solve` for each k in `ks`, up to the number of distinct points. Limits apply to each k.

    `initial` is for the smallest k. The proof for k = 5 goes to proof-k5.zip if `certificate` is proof.zip,
    and its checkpoint to the folder k5 in `checkpoint`. `progress` is called with k and its progress.

    >>> [round(result.objective, 9) for result in sweep([0, 2, 10], range(1, 9)).results]
    [56.0, 2.0, 0.0]
    """
    settings, wanted = with_options(settings, options), _ascending(ks)
    dataset, problem = _stated(X, wanted[0], weights=weights, must_link=must_link, cannot_link=cannot_link)
    distinct = Frame.of(problem).instance.n
    steps = _plan(wanted, max(distinct, wanted[0]), initial, certificate, checkpoint)
    Problem.checked(problem.points, steps[-1].k)
    load_kernels(problem, settings)

    start = time.monotonic()
    with stop_requests() as stop:
        found = solve_all(dataset, settings, steps, progress or (lambda k, now: None), stop)
        complete = not stop.is_set()
        results: list[Result] = []
        for step in (step for step in steps if step.k in found):
            result = found[step.k]
            results.append(_no_worse(result, results[-1], dataset, settings, step) if results else result)
    notices = [f"k = {result.k}: {notice}" for result in results for notice in result.notices]
    if steps[-1].k < wanted[-1]:
        notices.append(f"the sweep ends at k = {steps[-1].k}: there are only {distinct} distinct points")
    if len(results) < len(steps):
        notices.append(f"interrupted with {len(steps) - len(results)} value(s) of k not started")
    return Sweep(tuple(results), complete, time.monotonic() - start, tuple(notices))


def _ascending(ks: Iterable[int]) -> range | list[int]:
    try:
        wanted = ks if isinstance(ks, range) and ks.step > 0 else sorted(set(map(operator.index, ks)))
    except TypeError:
        raise InputError(f"ks must be whole numbers, such as range(2, 21); got {ks!r}") from None
    if not wanted:
        raise InputError("ks is empty")
    return wanted


def _stated(X: ArrayLike | Dataset, k: int, **given: ArrayLike | None) -> tuple[Dataset, Problem]:
    """The arguments, checked, as the one object that travels to each worker."""
    problem = stated_problem(X, k, **given)
    reading = X.reading if isinstance(X, Dataset) else {}
    return Dataset(
        problem.points, problem.weights, problem.must_link, problem.cannot_link, reading=reading
    ), problem


def _plan(
    wanted: Iterable[int],
    most: int,
    initial: ArrayLike | None,
    certificate: str | PathLike[str] | None,
    checkpoint: str | PathLike[str] | None,
) -> list[Step]:
    steps: list[Step] = []
    for k in wanted:
        if k > most:
            break
        proof = None if certificate is None else numbered(Path(certificate), k)
        folder = None if checkpoint is None else Path(checkpoint) / f"k{k}"
        if proof:
            check_file(proof, "the certificate")
        if folder:
            check_folder(folder)
        steps.append(Step(k, None if steps else initial, proof, folder))
    return steps


def _split(dataset: Dataset, fewer: Result, k: int) -> Ints:
    """The labels of `fewer`, with a new cluster for each of the groups of must-linked rows that lie worst."""
    assert dataset.weights is not None and dataset.must_link is not None
    parts = components(fewer.n, dataset.must_link)
    pulls = dataset.weights[:, None] * (dataset.points - fewer.centers[fewer.labels])
    squares = sum(np.bincount(parts, axis) ** 2 for axis in pulls.T)
    savings = squares / np.maximum(np.bincount(parts, dataset.weights), np.finfo(float).tiny)
    labels = fewer.labels.copy()
    for label, part in zip(range(fewer.k, k), np.argsort(-savings, kind="stable"), strict=False):
        labels[parts == part] = label
    return labels


def _no_worse(result: Result, fewer: Result, dataset: Dataset, settings: Settings, step: Step) -> Result:
    """`result`, with a split of the clustering for a smaller k if that is better. Its bound still holds."""
    if fewer.objective is None or (result.objective is not None and result.objective <= fewer.objective):
        return result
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
        archive.write(step.certificate, replace(archive.read(step.certificate), labels=split.labels, **claim))
    stats = result.stats
    if result.objective is not None and stats.root_gap is not None:
        stats = replace(stats, root_gap=relative_gap(objective, result.objective * (1 - stats.root_gap)))
    history = (*result.history, replace(result.history[-1], objective=objective, lower_bound=bound))
    return replace(
        result, gap=gap, labels=split.labels, centers=split.centers, stats=stats, history=history, **claim
    )

"""A larger k never costs more: the clustering for a smaller one can be split."""

from dataclasses import replace
from typing import Any

import numpy as np

from mssc_dist.api import solve
from mssc_dist.dataset import Dataset
from mssc_dist.model.instance import components
from mssc_dist.proof.format import archive
from mssc_dist.result import Result, relative_gap
from mssc_dist.settings import with_options
from mssc_dist.support.arrays import Ints
from mssc_dist.sweeps.step import IN_PROCESS, Step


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


def no_worse(result: Result, fewer: Result, step: Step) -> Result:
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

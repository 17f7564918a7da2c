"""That a certificate is for the stated limits, and that its clustering keeps them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mssc_dist.model.limits import SLACK, Limits
from mssc_dist.model.problem import Problem, checked_amounts
from mssc_dist.model.stated_limits import ImpossibleLimits, with_limits
from mssc_dist.proof.certificate import Certificate
from mssc_dist.proof.flaws import Unsupported, require
from mssc_dist.support.arrays import Ints


def check_limits(claim: Certificate, data: Problem, load: ArrayLike | None, stated: dict[str, Any]) -> None:
    held = claim.limits
    if stated:
        try:
            given = with_limits(replace(data, k=claim.k, outlets=claim.outlets), load=load, **stated).limits
        except ImpossibleLimits as error:
            raise Unsupported(f"it is for other limits: {error}") from None
        require((given and given.to_dict()) == (held and held.to_dict()), "it is for other limits")
    if held and held.on_loads and (load is not None or stated):
        loads = data.weights if load is None else checked_amounts(load, len(data.points), "load", "load")
        require(np.array_equal(loads, held.loads), "it is for other loads")


def check_clusters(labels: Ints, k: int, limits: Limits) -> None:
    """A row that stays out has the label -1."""
    labels, limits = labels[labels >= 0], limits.among(labels >= 0)
    sizes = np.bincount(labels, minlength=k)
    least, most, lightest, heaviest = np.array(limits.by_label(k), float).T
    fits = (np.maximum(least, limits.min_size) <= sizes) & (sizes <= np.minimum(most, limits.max_size))
    require(bool(fits.all()), "its labels break a limit on size")
    loads = [math.fsum(part) for part in np.split(limits.loads[np.argsort(labels)], np.cumsum(sizes)[:-1])]
    fits = (lightest * (1 - SLACK) <= loads) & (loads <= heaviest * (1 + SLACK))
    require(bool(fits.all()), "its labels break a limit on load")

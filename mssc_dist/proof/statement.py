"""That a certificate is for the problem that its reader states."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mssc_dist.model.outlets import Outlets
from mssc_dist.model.problem import Problem, checked_amounts
from mssc_dist.model.stated_limits import ImpossibleLimits, with_limits
from mssc_dist.proof.certificate import Certificate, fingerprint
from mssc_dist.proof.flaws import Unsupported, require
from mssc_dist.support.arrays import Ints


def check_data(claim: Certificate, data: Problem) -> None:
    same = claim.fingerprint == fingerprint(data.points, data.weights)
    require(same and data.points.shape == (len(claim.groups), len(claim.origin)), "it is for other data")


def check_links(kind: str, held: Ints, given: Ints) -> None:
    """Neither the order of the pairs counts, nor the order within one, nor a repeat."""
    ours, theirs = (set(map(tuple, np.sort(pairs, axis=1).tolist())) for pairs in (given, held))
    difference = f"it lacks {len(ours - theirs)} of the given pairs, and adds {len(theirs - ours)}"
    require(ours == theirs, f"it is for other {kind}-links: {difference}")


def check_outlets(held: Outlets | None, given: Outlets | None) -> None:
    nothing = Outlets(np.empty(0))
    ours, theirs = held or nothing, given or nothing
    require(len(theirs.fixed) or not len(ours.fixed), "it has fixed centres, and none are stated")
    require(ours.fixed.tolist() == theirs.fixed.tolist(), "it is for other fixed centres")
    require(theirs.leave_out or not ours.leave_out, "it lets rows stay out, and no outliers are stated")
    require(ours.outliers == theirs.outliers, f"it is for {ours.outliers} outliers, not {theirs.outliers}")
    require(ours.distance == theirs.distance, "it is for another outlier distance")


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


def check_gap(gap: float | None, max_gap: float) -> None:
    if gap is None:
        raise Unsupported("it holds no clustering, so it proves no gap")
    require(gap <= max_gap, f"its gap is {gap:.6g}, above the limit of {float(max_gap):.6g}")

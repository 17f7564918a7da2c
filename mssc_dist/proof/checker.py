"""`verify`: what a certificate proves about the data. docs/certificates.md gives the argument."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import asdict, dataclass
from fractions import Fraction
from itertools import takewhile
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mssc_dist.dataset import Dataset, stated_outlets
from mssc_dist.errors import InputError
from mssc_dist.model.outlets import KEYWORDS as OUTLET_KEYWORDS
from mssc_dist.model.problem import Problem, checked_outlets
from mssc_dist.model.stated_limits import KEYWORDS
from mssc_dist.proof import statement
from mssc_dist.proof.certificate import Certificate
from mssc_dist.proof.core.claim import establish
from mssc_dist.proof.core.problem import Root
from mssc_dist.proof.core.tree import Job, Walk
from mssc_dist.proof.exact.arithmetic import Rational
from mssc_dist.proof.flaws import NOT_COVERED, OUT_OF_TIME, Unsupported, require
from mssc_dist.proof.format import archive
from mssc_dist.proof.format.records import Shape
from mssc_dist.proof.leaves import Bounds, LeafCheck, Spread, in_turn, on_threads
from mssc_dist.proof.quick.arithmetic import Quick

TIME_LIMIT = 3600.0


@dataclass(frozen=True)
class Verdict:
    """`status` is what the certificate claims, and `reason` is why that is not `verified`.

    `objective`, `lower_bound` and `gap` are what the checker has itself established, or None.
    `tolerance` is the gap that the certificate counts as optimal, and `limits` are its limits on clusters.
    `outlets` has the number of its fixed centres and of its outliers, and its outlier distance.
    `exact` is whether the check was in rational arithmetic.
    """

    verified: bool
    reason: str | None
    status: str
    objective: float | None
    lower_bound: float | None
    gap: float | None
    n: int
    k: int
    must_links: int
    cannot_links: int
    leaves: int
    seconds: float
    tolerance: float | None = None
    limits: dict[str, Any] | None = None
    outlets: dict[str, Any] | None = None
    exact: bool = False

    def __bool__(self) -> bool:
        return self.verified

    @property
    def undecided(self) -> bool:
        """Whether the time ran out or an exact check met what it does not cover, with no flaw so far."""
        return (self.reason or "").startswith((OUT_OF_TIME, NOT_COVERED))

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {"format_version": 1} | asdict(self) | {"undecided": self.undecided}


def verify(
    X: ArrayLike | Dataset,
    certificate: str | PathLike[str],
    *,
    weights: ArrayLike | None = None,
    k: int | None = None,
    must_link: ArrayLike | None = None,
    cannot_link: ArrayLike | None = None,
    max_gap: float | None = None,
    time_limit: float = TIME_LIMIT,
    load: ArrayLike | None = None,
    strict: bool = False,
    progress: Callable[[int, int], None] | None = None,
    fixed_centers: ArrayLike | None = None,
    outliers: int | str | None = None,
    outlier_distance: float | None = None,
    exact: bool = False,
    **limits: Any,
) -> Verdict:
    """Check the certificate that `solve` wrote for `X` and `weights`.

    It holds k, the links, the loads and the limits itself, and they must match those that are given. Any of
    the `limits` of `solve` states them all. A dataset with links of either kind gives both kinds. Once any
    part of the problem is stated, its fixed centres and outliers must be stated too. With `strict`, k must be
    given, and the certificate may have no links or limits that are not. The verdict is true if the claim is
    supported within `time_limit` seconds, with a gap of at most `max_gap`. `progress` is told how many leaves
    are checked, and of how many. An `exact` check is in rational arithmetic, which is slower and leaves
    some certificates `undecided`. A malformed file raises `InputError`.
    """
    limits |= stated_outlets(X, fixed_centers, outliers, outlier_distance)
    if isinstance(X, Dataset):
        weights = X.weights if weights is None else weights
        if X.must_link is not None or X.cannot_link is not None:
            must_link = next(pairs for pairs in (must_link, X.must_link, ()) if pairs is not None)
            cannot_link = next(pairs for pairs in (cannot_link, X.cannot_link, ()) if pairs is not None)
        load, limits = X.loads if load is None else load, X.limits | limits
        X = X.points
    with archive.opened(certificate) as claim:
        stated: dict[str, Any] = {"k": k, "must_link": must_link, "cannot_link": cannot_link, "load": load}
        return check(
            claim,
            X,
            weights,
            time_limit,
            max_gap=max_gap,
            strict=strict,
            progress=progress,
            exact=exact,
            **stated,
            **limits,
        )


def check(
    claim: Certificate,
    points: ArrayLike,
    weights: ArrayLike | None,
    time_limit: float,
    *,
    k: int | None = None,
    must_link: ArrayLike | None = None,
    cannot_link: ArrayLike | None = None,
    max_gap: float | None = None,
    load: ArrayLike | None = None,
    strict: bool = False,
    progress: Callable[[int, int], None] | None = None,
    spread: Spread = on_threads,
    exact: bool = False,
    **limits: Any,
) -> Verdict:
    """`verify`, for a certificate that is already open."""
    if not time_limit > 0:
        raise InputError(f"the time limit must be above 0, got {time_limit}")
    if max_gap is not None and not (isinstance(max_gap, Real) and max_gap >= 0):
        raise InputError(f"the largest gap must be a number of at least 0, got {max_gap!r}")
    if strict and k is None:
        raise InputError("a strict check needs k")
    start = time.monotonic()
    given = {name: value for name in OUTLET_KEYWORDS if (value := limits.pop(name, None)) is not None}
    data = Problem.checked(
        points, 1 if k is None else k, weights, must_link, cannot_link, **({} if k is None else given)
    )
    given_outlets = checked_outlets(data.points, **given)
    if unknown := limits.keys() - {*KEYWORDS, "capacities"}:
        raise TypeError(f"verify() got an unexpected keyword argument {min(unknown)!r}")
    limits = {name: value for name, value in limits.items() if value is not None and value is not False}
    found: dict[str, Any] = dict.fromkeys(["objective", "lower_bound", "gap", "reason"])
    # A first pass finds a damaged file before hours are spent on it.
    walk, stop = Walk(claim.tree).finish(), np.zeros(1, bool)
    arithmetic, spread = (Rational(stop), in_turn) if exact else (Quick.of(claim, stop), spread)

    def bounds(root: Root, targets: list[Fraction], jobs: Iterator[Job]) -> Bounds:
        each = LeafCheck(root, Shape.of(claim), targets, arithmetic)
        with closing(spread(each, takewhile(lambda job: not stop[0], jobs), walk.leaves, stop)) as checked:
            for done, bound in enumerate(checked, 1):
                yield bound
                if progress:
                    progress(done, walk.leaves)

    timer = threading.Timer(min(time_limit, threading.TIMEOUT_MAX), stop.fill, [True])
    timer.start()
    try:
        statement.check_data(claim, data)
        require(k is None or data.k == claim.k, f"it is for k = {claim.k}, not {k}")
        if strict or must_link is not None:
            statement.check_links("must", claim.must_link, data.must_link)
        if strict or cannot_link is not None:
            statement.check_links("cannot", claim.cannot_link, data.cannot_link)
        require(not strict or limits or not claim.limits, "it has limits on clusters, and none are stated")
        if given or limits or any(part is not None for part in (k, must_link, cannot_link, load)):
            statement.check_outlets(claim.outlets, given_outlets)
        statement.check_limits(claim, data, load, limits)
        for name, figure in establish(claim, walk, data.points, data.weights, arithmetic, bounds):
            found[name] = figure
        # A proof that no clustering exists leaves nothing open.
        if max_gap is not None and claim.status != "infeasible":
            statement.check_gap(found["gap"], max_gap)
    except Unsupported as flaw:
        found["reason"] = str(flaw)
    finally:
        timer.cancel()
    return Verdict(
        verified=found["reason"] is None,
        status=claim.status,
        n=len(data.points),
        k=claim.k,
        must_links=len(claim.must_link),
        cannot_links=len(claim.cannot_link),
        leaves=walk.leaves,
        seconds=time.monotonic() - start,
        tolerance=claim.tolerance,
        limits=claim.limits.to_dict() if claim.limits else None,
        outlets=claim.outlets.to_dict() if claim.outlets else None,
        exact=bool(exact),
        **found,
    )

"""`verify`: what a certificate proves about the data. docs/certificates.md gives the argument."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mssc_dist.dataset import Dataset, stated_outlets
from mssc_dist.errors import InputError
from mssc_dist.model.outlets import KEYWORDS as OUTLET_KEYWORDS
from mssc_dist.model.outlets import fixed_ranges
from mssc_dist.model.problem import Problem, checked_outlets
from mssc_dist.model.stated_limits import KEYWORDS
from mssc_dist.proof import outlets
from mssc_dist.proof.certificate import Certificate, fingerprint
from mssc_dist.proof.core.tree import Walk
from mssc_dist.proof.exact import establish_exactly
from mssc_dist.proof.flaws import NOT_COVERED, OUT_OF_TIME, Unsupported, require
from mssc_dist.proof.format import archive
from mssc_dist.proof.format.records import Shape
from mssc_dist.proof.items import components, merge, renumber
from mssc_dist.proof.leaf import ROUNDOFF, Root
from mssc_dist.proof.leaves import LeafCheck, Listener, Spread, on_threads, tree_bound
from mssc_dist.proof.limits.limits_check import check_clusters, check_limits
from mssc_dist.support.arrays import Bools, Floats, Ints

TIME_LIMIT = 3600.0
# How far a claimed number may lie from the established one, relatively. The gap gets no such allowance.
AGREEMENT = 1e-9
# How much of the objective underflow may blur, relatively.
_BLUR = AGREEMENT / 100
# So many coordinates are converted at a time, which keeps them in cache.
_AT_ONCE = 2**15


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
    progress: Listener | None = None,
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

    def bound(root: Root, target: float) -> float:
        require(not walk.overruns, "its tree goes on after the last leaf")
        require(walk.covers, "its leaves do not cover all clusterings: a branch is missing")
        return tree_bound(
            LeafCheck(root, Shape.of(claim), target), claim.tree, walk.leaves, stop, spread, progress
        )

    timer = threading.Timer(min(time_limit, threading.TIMEOUT_MAX), stop.fill, [True])
    timer.start()
    try:
        _check_data(claim, data)
        require(k is None or data.k == claim.k, f"it is for k = {claim.k}, not {k}")
        if strict or must_link is not None:
            _check_links("must", claim.must_link, data.must_link)
        if strict or cannot_link is not None:
            _check_links("cannot", claim.cannot_link, data.cannot_link)
        require(not strict or limits or not claim.limits, "it has limits on clusters, and none are stated")
        if given or limits or any(part is not None for part in (k, must_link, cannot_link, load)):
            outlets.check_stated(claim.outlets, given_outlets)
        check_limits(claim, data, load, limits)
        if exact:
            establish_exactly(claim, data, found, stop, progress, walk.leaves)
        else:
            _establish(claim, data, found, bound, stop)
        # A proof that no clustering exists leaves nothing open.
        if max_gap is not None and claim.status != "infeasible":
            _check_gap(found["gap"], max_gap)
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


def _check_data(claim: Certificate, data: Problem) -> None:
    same = claim.fingerprint == fingerprint(data.points, data.weights)
    require(same and data.points.shape == (len(claim.groups), len(claim.origin)), "it is for other data")


def _check_links(kind: str, held: Ints, given: Ints) -> None:
    """Neither the order of the pairs counts, nor the order within one, nor a repeat."""
    ours, theirs = (set(map(tuple, np.sort(pairs, axis=1).tolist())) for pairs in (given, held))
    difference = f"it lacks {len(ours - theirs)} of the given pairs, and adds {len(theirs - ours)}"
    require(ours == theirs, f"it is for other {kind}-links: {difference}")


def _check_gap(gap: float | None, max_gap: float) -> None:
    if gap is None:
        raise Unsupported("it holds no clustering, so it proves no gap")
    require(gap <= max_gap, f"its gap is {gap:.6g}, above the limit of {float(max_gap):.6g}")


def _establish(
    claim: Certificate,
    data: Problem,
    found: dict[str, Any],
    bound_tree: Callable[[Root, float], float],
    stop: Bools,
) -> None:
    """Put each figure into `found` once it is established, and raise at the first flaw."""
    figures = [claim.tolerance, claim.lower_bound, claim.objective or 0.0]
    require(np.isfinite(figures).all(), "it claims a number that is not finite")
    places, weights = _working_copy(claim, data)
    rows, root = places[: len(weights)], _root(claim, places, weights)
    exponent = 2 * claim.length_exponent + claim.weight_exponent
    claimed = _scaled(claim.lower_bound, exponent, 0.0)

    def cost(labels: Ints) -> tuple[float, float]:
        """The sum of squares, and a number that it cannot exceed."""
        total, nothing = outlets.cost(root.outlets, rows, weights, labels) if root.outlets else (0.0, True)
        if len(heavy := np.flatnonzero((weights > 0) & (labels >= claim.k - claim.free_k))):
            owners = renumber(labels[heavy])
            clusters = merge(
                rows if len(heavy) == len(rows) else rows.take(heavy, axis=0), weights[heavy], owners
            )
            total += clusters.scatter
            nothing &= clusters.scatter == 0 and (rows[heavy] == clusters.anchors[owners]).all()
        return (0.0, 0.0) if nothing else (total, total * (1 + root.error) + root.underflow)

    objective, needed = math.inf, 0.0
    if claim.objective is not None:
        require(claim.status != "infeasible", "it claims that no clustering exists, and holds one")
        _check_labels(claim)
        objective, most = cost(claim.labels)
        found["objective"] = _stated_cost(objective, root.underflow, exponent) if most else 0.0
        agrees = math.isclose(found["objective"], claim.objective, rel_tol=AGREEMENT)
        require(agrees, f"its labels cost {found['objective']:.12g}, not {claim.objective:.12g}")
        if claim.status == "optimal":
            needed = most * (1 - claim.tolerance + 8 * ROUNDOFF)
    elif claim.status == "infeasible":
        needed = cost(np.full(len(rows), claim.k - claim.free_k))[1]
        needed += outlets.most_cost(root.outlets, rows, weights) * (1 + root.error) if root.outlets else 0.0
        needed = needed * (1 + 8 * ROUNDOFF) + root.underflow
    else:
        require(claim.status != "optimal", "it claims an optimum, and holds no clustering")

    bound = min(bound_tree(root, max(claimed, needed)), objective)
    found["lower_bound"] = _scaled(bound, -exponent, 0.0)
    if claim.objective is not None:
        found["gap"] = 1 - bound / objective if objective else 0.0
    enough = bound >= needed and found["lower_bound"] >= claim.lower_bound * (1 - AGREEMENT)
    require(enough or not stop[0], OUT_OF_TIME)
    proved = f"its duals prove a bound of {found['lower_bound']:.12g}"
    require(enough or bound < needed, f"{proved}, not {claim.lower_bound:.12g}")
    require(enough, f"{proved}, and {claim.status} needs {_scaled(needed, -exponent):.12g}")


def _stated_cost(cost: float, underflow: float, exponent: int) -> float:
    """A positive cost in the user's units, unless underflow has blurred it in those or in working units."""
    stated = _scaled(cost, -exponent)
    sharp = underflow <= _BLUR * cost and math.isclose(_scaled(stated, exponent), cost, rel_tol=_BLUR)
    require(sharp, "its labels cost more than 0, but so little that float64 underflows")
    return stated


def _scaled(value: float, exponent: int, towards: float | None = None) -> float:
    """value × 2**exponent. Where that rounds, it rounds `towards` that side if one is given."""
    with np.errstate(over="ignore"):
        result = float(np.ldexp(value, exponent))
        exact = np.ldexp(result, -exponent) == value
    return result if exact or towards is None else math.nextafter(result, towards)


def _working_copy(claim: Certificate, data: Problem) -> tuple[Floats, Floats]:
    """The rows and then the fixed centres; and the weights."""
    places = np.concatenate([data.points, claim.outlets.fixed]) if claim.outlets else data.points
    rows, step = np.empty(places.shape), 1 + _AT_ONCE // places.shape[1]
    for start in range(0, len(places), step):
        given = places[start : start + step]
        shifted = given - claim.origin
        # Knuth's two-sum gives the exact error of the subtraction.
        back = shifted - given
        require(not ((given - (shifted - back)) - (claim.origin + back)).any(), "its shift is not exact")
        rows[start : start + step] = _exactly_scaled(shifted, claim.length_exponent)
    weights = _exactly_scaled(data.weights, claim.weight_exponent)
    for values, exponent in ((rows, claim.length_exponent), (weights, claim.weight_exponent)):
        require(exponent == 0 or 0.5 <= max(values.max(), -values.min()) < 1, "its scaling is out of range")
    return rows, weights


def _exactly_scaled(values: Floats, exponent: int) -> Floats:
    with np.errstate(over="ignore"):
        scaled: Floats = np.ldexp(values, exponent)
    require((np.ldexp(scaled, -exponent) == values).all(), "its scaling is not exact")
    return scaled


def _root(claim: Certificate, places: Floats, weights: Floats) -> Root:
    """Check that some optimal clustering keeps the rows of each point together, and gather the points."""
    groups, rows, (n, d) = claim.groups, places[: len(weights)], (len(weights), places.shape[1])
    counted = bool(claim.limits or (claim.outlets and claim.outlets.outliers))
    require(not weights[groups < 0].any(), "it leaves out a row that has weight")
    # Under limits every row takes up room. Wherever rows are counted, copies may have to part.
    presence = np.ones(n) if claim.limits else weights
    require(presence[groups < 0].sum() == 0, "it leaves out a row, though there are limits")
    require(np.bincount(groups + 1, presence)[1:].all(), "one of its points has no weight")
    parts, linked = components(n, claim.must_link), np.zeros(n, bool)
    linked[claim.must_link] = linked[claim.cannot_link] = True
    kept = np.flatnonzero(groups >= 0)
    leaders = np.zeros(groups.max() + 1, np.int64)
    leaders[groups[kept]] = kept
    led = kept[leaders[groups[kept]] != kept]
    leader = leaders[groups[led]]
    copy = ~linked[led] & ~linked[leader] & (rows[led] == rows[leader]).all(axis=1) & (not counted)
    require((copy | (parts[led] == parts[leader])).all(), "it merges rows that a clustering may separate")
    # Copies become one row, so that a leaf's work does not grow with their number.
    carrier = np.arange(n)
    carrier[led[copy]] = leader[copy]
    totals = np.bincount(carrier, weights, n).astype(np.float64)
    heavy, conflicts = kept if counted else np.flatnonzero(totals), groups[claim.cannot_link]
    return Root(
        rows=rows if len(heavy) == n else rows.take(heavy, axis=0),
        weights=totals[heavy],
        points=groups[heavy],
        conflicts=conflicts[(conflicts >= 0).all(axis=1)],
        k=claim.free_k,
        error=(4 * n + d + 64) * ROUNDOFF,
        underflow=2.0**-900
        * (1 + float(weights.sum()))
        * (1 + d * float(max(places.max(), -places.min())) ** 2),
        limits=claim.free_limits,
        outlets=_working_outlets(claim, places[n:]),
    )


def _working_outlets(claim: Certificate, fixed: Floats) -> outlets.Terms | None:
    if (stated := claim.outlets) is None:
        return None
    distance = _scaled(stated.distance, claim.length_exponent)
    require(stated.distance == math.inf or distance < 1e120, "its outlier distance is out of range")
    # Only a distance of 0 may cost nothing. What this adds is within the allowance for underflow.
    price = max(distance * distance, 2.0**-1000 * (stated.distance > 0))
    rooms = fixed_ranges(claim.limits, claim.k, stated) if claim.limits else None
    return outlets.Terms(fixed, stated.outliers, price, rooms)


def _check_labels(claim: Certificate) -> None:
    labels, least = claim.labels, -1 if claim.outlets and claim.outlets.leave_out else 0
    k = claim.k - max(0, claim.free_k - len(labels))
    require(labels.min() >= least and labels.max() < k, f"its labels are not all from {least} to {k - 1}")
    require(k == claim.k or not claim.limits, "it has limits, and more clusters than rows")
    apart = claim.cannot_link[(labels[claim.cannot_link] >= 0).all(axis=1)]
    for name, pairs, together in (("must", claim.must_link, True), ("cannot", apart, False)):
        for first, second in pairs[(labels[pairs[:, 0]] == labels[pairs[:, 1]]) != together][:1]:
            raise Unsupported(f"its labels break the {name}-link pair ({first}, {second})")
    if claim.limits:
        check_clusters(labels, claim.k, claim.limits)

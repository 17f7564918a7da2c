"""The verdict: when a certificate supports its claim."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from functools import partial

import numpy as np

from mssc_dist.proof.certificate import Certificate, Node
from mssc_dist.proof.core.arithmetic import Arithmetic
from mssc_dist.proof.core.problem import Problem, Root
from mssc_dist.proof.core.tree import Job, Walk, tree_bound
from mssc_dist.proof.flaws import Unsupported, require
from mssc_dist.support.arrays import Floats

# How far a claimed number may lie from the established one, relatively. The gap gets no such allowance.
AGREEMENT = Fraction(1, 10**9)
# How much of the objective underflow may blur, relatively.
_BLUR = AGREEMENT / 100

# It gives the `leaf_bound` of each job for a root and targets, in any order and wherever it likes.
Bounds = Callable[[Root, list[Fraction], Iterator[Job]], Iterable[Fraction]]


def establish(
    claim: Certificate,
    walk: Walk[Node],
    rows: Floats,
    weights: Floats,
    arithmetic: Arithmetic,
    bounds: Bounds,
) -> Iterator[tuple[str, float]]:
    """Yield the `objective`, `lower_bound` and `gap` as they are established. Raise at the first flaw.

    `walk` is a finished pass over the tree.
    """
    figures = [claim.tolerance, claim.lower_bound, claim.objective or 0.0]
    require(np.isfinite(figures).all(), "it claims a number that is not finite")
    problem = Problem.of(claim, rows, weights, arithmetic)
    root, unit = Root.of(claim, problem, arithmetic), problem.unit

    objective, needed = None, Fraction(0)
    if claim.objective is not None:
        require(claim.status != "infeasible", "it claims that no clustering exists, and holds one")
        objective, most = cost_of_labels(claim, problem, root)
        yield "objective", (shown := rounded(objective / unit))
        stated = Fraction(claim.objective) * unit
        agrees = abs(objective - stated) <= AGREEMENT * max(objective, stated)
        require(agrees, f"its labels cost {shown:.12g}, not {claim.objective:.12g}")
        if claim.status == "optimal":
            needed = most * (1 - Fraction(claim.tolerance))
    elif claim.status == "infeasible":
        # Any number above the cost of every clustering will do.
        needed = problem.most_cost() * (1 + Fraction(1, 2**60)) + Fraction(1, 2**4000)
    else:
        require(claim.status != "optimal", "it claims an optimum, and holds no clustering")

    require(not walk.overruns, "its tree goes on after the last leaf")
    require(walk.covers, "its leaves do not cover all clusterings: a branch is missing")
    claimed = Fraction(claim.lower_bound) * unit
    targets = sorted({max(claimed, needed), max(claimed * (1 - AGREEMENT), needed)}, reverse=True)
    bound = tree_bound(claim.tree, targets[0], partial(bounds, root, targets))
    bound = bound if objective is None else min(bound, objective)
    yield "lower_bound", (shown := rounded(bound / unit, -math.inf))
    if objective is not None:
        yield "gap", rounded(1 - bound / objective, math.inf) if objective else 0.0
    if bound < targets[-1]:
        arithmetic.tick()
        proved = f"its duals prove a bound of {shown:.12g}"
        require(bound >= needed, f"{proved}, and {claim.status} needs {rounded(needed / unit):.12g}")
        raise Unsupported(f"{proved}, not {claim.lower_bound:.12g}")


def cost_of_labels(claim: Certificate, problem: Problem, root: Root) -> tuple[Fraction, Fraction]:
    """Check that the labels are a clustering. Returns its cost, and a number that this cannot exceed."""
    labels, least = claim.labels, -1 if problem.leaves_out else 0
    k = claim.k - max(0, claim.free_k - len(labels))
    require(labels.min() >= least and labels.max() < k, f"its labels are not all from {least} to {k - 1}")
    apart = claim.cannot_link[(labels[claim.cannot_link] >= 0).all(axis=1)]
    for name, pairs, together in (("must", claim.must_link, True), ("cannot", apart, False)):
        for first, second in pairs[(labels[pairs[:, 0]] == labels[pairs[:, 1]]) != together][:1]:
            raise Unsupported(f"its labels break the {name}-link pair ({first}, {second})")
    cost, most = problem.cost(labels)
    if root.rooms:
        root.rooms.check(labels)
    # Underflow may have blurred a positive cost in working units, or may blur it in the user's.
    blur = max(Fraction(problem.underflow), abs(Fraction(rounded(cost / problem.unit)) * problem.unit - cost))
    require(
        not most or blur <= _BLUR * cost, "its labels cost more than 0, but so little that float64 underflows"
    )
    return cost, most


def rounded(number: Fraction, towards: float | None = None) -> float:
    """The nearest float, or the nearest on the side of `towards`."""
    nearest = float(min(number, Fraction(sys.float_info.max)))
    if towards is None or nearest == number or (nearest > number) == (towards > 0):
        return nearest
    return math.nextafter(nearest, towards)

"""The verdict: when a certificate supports its claim."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

from numpy.typing import ArrayLike

from mssc_dist.proof.certificate import Certificate, Leaf, Split
from mssc_dist.proof.core.leaf import terms_of
from mssc_dist.proof.core.limits import Rooms
from mssc_dist.proof.core.problem import Points, Problem, Tick, exact
from mssc_dist.proof.core.tree import Walk
from mssc_dist.proof.core.witnesses import top_is_at_most
from mssc_dist.proof.flaws import NotCovered, Unsupported, require

# How far a claimed number may lie from the true one, relatively. The gap gets no such allowance.
AGREEMENT = Fraction(1, 10**9)
MOST_COORDINATES = 200_000


def establish(
    claim: Certificate, tree: Iterable[Leaf | Split], rows: ArrayLike, weights: ArrayLike, tick: Tick
) -> Iterator[tuple[str, Fraction]]:
    """Yield the `objective`, and then the `lower_bound`, in the user's units. Raise at the first flaw."""
    if len(claim.groups) * len(claim.origin) > MOST_COORDINATES:
        raise NotCovered(f"data with over {MOST_COORDINATES:,} coordinates")
    problem = Problem.of(claim, rows, weights)
    rooms, points = Rooms.of(claim), Points.of(claim, problem)
    tolerance, claimed, stated = exact([claim.tolerance, claim.lower_bound, claim.objective or 0.0])

    objective, needed = None, Fraction(0)
    if claim.objective is not None:
        require(claim.status != "infeasible", "it claims that no clustering exists, and holds one")
        check_labels(claim, problem)
        if rooms:
            rooms.check(claim.labels.tolist())
        objective = problem.cost(claim.labels.tolist()) / problem.unit
        yield "objective", objective
        agrees = abs(objective - stated) <= AGREEMENT * objective
        require(agrees, f"its labels cost something else than {claim.objective:.12g}")
        if claim.status == "optimal":
            needed = objective * (1 - tolerance)
    elif claim.status == "infeasible":
        # Any number above the cost of every clustering will do.
        needed = problem.most_cost() / problem.unit * (1 + Fraction(1, 2**60)) + Fraction(1, 2**4000)
    else:
        require(claim.status != "optimal", "it claims an optimum, and holds no clustering")

    targets = [max(claimed, needed), max(claimed * (1 - AGREEMENT), needed)]
    bound = tree_bound(problem, points, rooms, tree, [target * problem.unit for target in targets], tick)
    bound /= problem.unit
    yield "lower_bound", bound if objective is None else min(bound, objective)


def check_labels(claim: Certificate, problem: Problem) -> None:
    labels = claim.labels.tolist()
    least = -1 if problem.outliers or problem.price is not None else 0
    in_range = least <= min(labels) and max(labels) < claim.k
    require(in_range, f"its labels are not all from {least} to {claim.k - 1}")
    for first, second in claim.must_link.tolist():
        require(labels[first] == labels[second], f"its labels break the must-link pair ({first}, {second})")
    for first, second in claim.cannot_link.tolist():
        apart = labels[first] != labels[second] or labels[first] < 0
        require(apart, f"its labels break the cannot-link pair ({first}, {second})")


def tree_bound(
    problem: Problem,
    points: Points,
    rooms: Rooms | None,
    tree: Iterable[Leaf | Split],
    targets: list[Fraction],
    tick: Tick,
) -> Fraction:
    """The first of the falling `targets` that every leaf proves. Each clustering reaches some leaf."""
    walk = Walk(tree)
    for node, way in walk:
        tick()
        require(not walk.overruns, "its tree goes on after the last leaf")
        # No cost is below 0, and a leaf without terms holds no clustering.
        if isinstance(node, Split) or targets[0] <= 0:
            continue
        if (terms := terms_of(problem, points, rooms, node, way.path(), tick)) is None:
            continue
        base, gain = terms
        for target in dict.fromkeys(targets):
            # The cost is at least base − k · top.
            spare, k = base - target, problem.k
            if top_is_at_most(spare / k, gain, node.witness, tick) if k else spare >= 0:
                targets = targets[targets.index(target) :]
                break
        else:
            # The solver may have kept more pairs apart than the splits name.
            if rooms and gain.conflicts and len(set(map(tuple, problem.rows))) < len(problem.rows):
                raise NotCovered("twins, which are equal rows under limits")
            raise Unsupported(f"its duals prove less than it claims, at leaf {walk.leaves}")
    require(walk.covers, "its leaves do not cover all clusterings: a branch is missing")
    return targets[0]

"""What a node's decisions allow, and what its children allow between them, against all labellings."""

import itertools

import numpy as np
import pytest

from mssc_dist.model.channel import Channel
from mssc_dist.model.context import Context
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem
from mssc_dist.model.stated_limits import with_limits
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Clustering, Pair, Region, Seat, Task, cutoff
from mssc_dist.node.solver import NodeSolver
from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.pricer import Aim, Prices
from mssc_dist.pricing.prover import Prover
from mssc_dist.settings import Settings
from mssc_dist.support.team import Team

ANGLES = 2 * np.pi * np.arange(5) / 5
PENTAGON = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
# The LP gives each of them two and a half of five clusters.
PENTAGONS = np.r_[PENTAGON, PENTAGON + np.array([9, 0])] + np.random.default_rng(0).normal(0, 0.02, (10, 2))
# Regions are for clusters of many points.
BLURRED = np.repeat(PENTAGONS, 6, axis=0) + np.random.default_rng(0).normal(0, 0.01, (60, 2))
# The LP seats each of its points by half at each of two fixed centres.
CYCLE = [(point, (point + 1) % 5) for point in range(5)]


def root_of(points, k, limits=None, **rules):
    return Frame.of(with_limits(Problem.checked(points, k, **rules), **(limits or {}))).instance


def keeps(root, labels, decision):
    """Whether a clustering is on this side of a branch."""
    if isinstance(decision, Seat):
        return (labels[decision.point] == root.k + decision.outlet) == decision.taken
    if isinstance(decision, Pair):
        return (labels[decision.first] == labels[decision.second]) == decision.together
    centres = root.centres(labels)
    held = ((decision.lower <= centres) & (centres < decision.upper)).all(axis=1).sum()
    return held >= decision.count if decision.at_least else held <= decision.count


def admits(subproblem, labels):
    """Whether the subproblem's points, conflicts and columns to outlets can express a clustering."""
    own, table, k = labels[subproblem.representatives()], subproblem.table, subproblem.root.k
    first, second = own[subproblem.instance.conflicts].T
    columns = set(zip(table.points.tolist(), (k + table.outlets).tolist(), strict=True))
    placed = (not table.seated[i] if label < k else (i, label) in columns for i, label in enumerate(own))
    return (own[subproblem.merged_into] == labels).all() and (first != second).all() and all(placed)


@pytest.mark.parametrize(
    "decisions",
    [
        (Pair(0, 1, True), Pair(1, 2, False), Pair(3, 4, False)),
        (Pair(0, 4, False), Pair(2, 3, True), Pair(3, 4, True)),
        (Seat(0, 0, True), Seat(1, 1, False), Seat(2, 0, False)),
        (Seat(4, 1, True), Pair(3, 4, True), Seat(0, 0, False), Seat(0, 1, False)),
    ],
    ids=["pairs", "chain", "seats", "both"],
)
def test_a_subproblem_admits_just_the_clusterings_that_keep_its_decisions(decisions):
    root = root_of(PENTAGON, 3, fixed_centers=[[0.1, 0.2]], outlier_distance=1)
    subproblem, verdicts = Subproblem(root, decisions), []
    for labels in map(np.array, itertools.product(range(root.label_count), repeat=root.n)):
        verdicts.append(all(keeps(root, labels, decision) for decision in decisions))
        assert admits(subproblem, labels) == verdicts[-1]
    assert any(verdicts) and not all(verdicts)


@pytest.mark.parametrize(
    "rule, root, settings",
    [
        (Region, root_of(BLURRED, 5), {}),
        (Pair, root_of(PENTAGONS, 5), {"branching": "ryan-foster"}),
        (Pair, root_of(PENTAGONS, 5, {"max_size": 3}, outlier_distance=9), {}),
        (
            Seat,
            root_of(PENTAGON, 2, fixed_centers=PENTAGON[:2] / 9, cannot_link=CYCLE, outlier_distance=5),
            {},
        ),
    ],
    ids=["region", "pair", "pair with outlets", "seat"],
)
def test_each_clustering_lies_in_exactly_one_child(rule, root, settings):
    children = NodeSolver(root, Settings(gap=0, **settings), 1).solve(Task(0), Channel()).children
    assert [type(child.decision) for child in children] == [rule, rule]
    rng, sides = np.random.default_rng(0), set()
    for _ in range(300):
        seeds = root.positions[rng.choice(root.n, root.label_count, replace=False)]
        labels = ((root.positions[:, None] - seeds) ** 2).sum(axis=2).argmin(axis=1)
        sides.add(tuple(bool(keeps(root, labels, child.decision)) for child in children))
    assert sides == {(True, False), (False, True)}


@pytest.mark.parametrize("count, at_least", [(0, False), (1, False), (1, True), (2, True)])
def test_a_region_adds_its_multiplier_for_each_centre_that_it_counts(count, at_least):
    """Under the best duals, all three clusters gain the ceiling. One lies in the box, and two outside."""
    root = root_of([[0, 0], [0, 1], [1, 0], [9, 0], [9, 1], [12, 0], [12, 1]], 3)
    outcome = NodeSolver(root, Settings(gap=0), 1).solve(Task(0), Channel())
    region = Region((-np.inf, -np.inf), (root.positions[:, 0].max() / 3, np.inf), count, at_least)
    context, best = Context(Team(1), Channel().halt, np.random.default_rng(0)), outcome.clustering.cost
    prover, size = Prover(Subproblem(root, (region,)), BoxPricer, context), 0.01 * best

    def bound(multiplier):
        return prover.price(Prices(outcome.proof.duals, np.array([multiplier])), Aim(0, 0, 1e-9 * best))[1]

    # A bonus in the box lifts the ceiling of all three, and a fine there leaves the ceiling as it is.
    right, rise = (size, count - 3) if at_least else (-size, -count)
    assert bound(right) == pytest.approx(best + rise * size, rel=1e-6)
    assert bound(-right) == -np.inf


def test_a_node_closes_only_within_the_tolerance_of_the_incumbent():
    incumbent = Clustering(200.0, np.zeros(1, np.int64))
    assert 198 < cutoff(incumbent, 0.01, 1e9) < 198.1
    assert cutoff(None, 0.01, 1e9) == 1e9

"""Nodes and trees: the master's part, inheritance, coarse rungs, and failures of HiGHS."""

import csv

import brute_force
import highspy
import numpy as np
import pytest

import mssc_dist
from mssc_dist.model.channel import Channel
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem
from mssc_dist.model.task import Pair, Task
from mssc_dist.node.solver import NodeSolver
from mssc_dist.settings import Settings


def pentagons(seed=0):
    """Two of them. In five clusters the LP gives each two and a half, so the root is fractional."""
    angles = 4 * np.pi * np.arange(10) / 10
    points = np.column_stack([np.cos(angles) + 9 * (np.arange(10) > 4), np.sin(angles)])
    return points + np.random.default_rng(seed).normal(0, 0.02, (10, 2))


def solve(points, k, **options):
    return mssc_dist.solve(points, k, backend="local", time_limit=120, **options)


@pytest.mark.filterwarnings("ignore:.*GEO coordinates")
def test_the_papers_small_cases_are_optimal_inside_their_brackets(data):
    with (data / "paper_results.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["gap"] == "1e-4"]
    assert len(rows) == 20
    for row in rows:
        result = solve(mssc_dist.read(data / "tsplib" / f"{row['instance']}.tsp"), int(row["k"]))
        assert result.status == "optimal"
        assert result.gap <= 1e-4
        assert result.objective >= float(row["root_bound"]) * (1 - 1e-8)
        assert result.lower_bound <= float(row["best_objective"]) * (1 + 1e-8)
        if row["paper_nodes"] != "1":
            assert result.nodes > 1
            assert 100 * result.stats.root_gap == pytest.approx(
                float(row["paper_root_gap_percent"]), abs=0.02
            )


@pytest.mark.parametrize("branching", ["auto", "ryan-foster"])
@pytest.mark.parametrize("ascent", [True, False])
def test_trees_end_at_the_optimum_of_all_partitions(branching, ascent):
    for seed in range(3):
        points, k = pentagons(seed), 5
        result = solve(points, k, gap=0, branching=branching, ascent=ascent)
        best = brute_force.optimum(points, k)
        assert result.status == "optimal"
        assert result.lower_bound <= best == pytest.approx(result.objective, rel=1e-8)
        assert result.stats.cg_iterations > 0
        assert result.nodes > 1


def test_children_inherit_the_partition_and_only_columns_that_respect_their_decision():
    instance = Frame.of(Problem.checked(pentagons(), 5)).instance
    solver = NodeSolver(instance, Settings(gap=0, branching="ryan-foster"), 1)
    outcome = solver.solve(Task(0), Channel())

    assert [child.decision.together for child in outcome.children] == [True, False]
    for child in outcome.children:
        pair, columns = child.decision, child.warm.columns
        first, second = np.unpackbits(columns.covers, axis=1)[
            :, columns.partition[[pair.first, pair.second]]
        ].T
        assert len(first) > 0
        assert (first == second).all() if pair.together else not (first & second).any()
        assert columns.partition.max() + 1 == outcome.effort.rows_end
        below = solver.solve(Task(1, (pair,), outcome.proof.bound, child.warm), Channel(outcome.clustering))
        assert below.proof.bound > 0.99 * outcome.proof.bound


def test_a_node_without_its_warm_start_still_bounds_its_own_optimum():
    points = pentagons()
    frame = Frame.of(Problem.checked(points, 3))
    decisions = Pair(*frame.groups[[0, 4]], True), Pair(*frame.groups[[1, 2]], False)
    outcome = NodeSolver(frame.instance, Settings(gap=0), 1).solve(Task(5, decisions), Channel())
    assert frame.to_user(outcome.proof.bound) <= brute_force.optimum(points, 3, None, [(0, 4)], [(1, 2)])
    assert outcome.proof.bound >= outcome.clustering.cost * (1 - 1e-8)


def test_duals_from_cells_are_priced_on_all_points(tmp_path):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(30_000, 2)) + 4 * rng.integers(2, size=(30_000, 2))
    result = solve(points, 4, gap=0.01, certificate=tmp_path / "proof")
    assert result.status == "optimal"
    assert mssc_dist.verify(points, tmp_path / "proof").gap <= 0.01


def test_one_seed_gives_one_answer():
    points = np.random.default_rng(1).random((900, 2))
    first, second = (solve(points, 12, gap=1e-3, threads=2) for _ in range(2))
    assert (first.objective, first.lower_bound, first.nodes) == (
        second.objective,
        second.lower_bound,
        second.nodes,
    )
    assert (first.labels == second.labels).all()


@pytest.mark.parametrize("period", [1, 2])
def test_a_failing_highs_costs_time_at_most(period, monkeypatch, tmp_path):
    """With every run failing, the ascent and pairs do without it. With every other one, it recovers."""
    real, runs = highspy.Highs.run, []

    def run(highs):
        runs.append(None)
        return highs.clearSolver() if len(runs) % period == 0 else real(highs)

    monkeypatch.setattr(highspy.Highs, "run", run)
    points = np.random.default_rng(3).random((60, 2))
    result = solve(points, 4, gap=0, certificate=tmp_path / "proof")

    assert runs
    assert mssc_dist.verify(points, tmp_path / "proof")
    assert (result.status, result.stats.abandoned_nodes) == ("optimal", 0)


def test_wrong_duals_from_highs_never_make_a_wrong_bound(monkeypatch):
    real, rng = highspy.Highs.getSolution, np.random.default_rng(0)

    def lie(highs):
        solution = real(highs)
        solution.row_dual = np.array(solution.row_dual) * rng.uniform(0.5, 2, len(solution.row_dual))
        return solution

    monkeypatch.setattr(highspy.Highs, "getSolution", lie)
    result = solve(pentagons(), 5, gap=0)
    assert result.status != "time_limit"
    assert 0 < result.lower_bound <= brute_force.optimum(pentagons(), 5)


def test_a_root_that_just_misses_the_cut_off_is_closed_by_patience(data):
    result = solve(mssc_dist.read(data / "tsplib" / "d15112.tsp"), 25, threads=1, node_limit=3)
    assert result.status == "optimal"

"""The paper's choices: each on its own, and through `solve`."""

import csv
from types import SimpleNamespace

import brute_force
import numpy as np
import pytest

import mssc_dist
from mssc_dist.errors import InputError
from mssc_dist.incumbent import multistart
from mssc_dist.master.aggregation import initial_partition
from mssc_dist.master.columns import Batch
from mssc_dist.master.disaggregation import Disaggregation
from mssc_dist.master.dual_box import EstimatedBox
from mssc_dist.model.instance import Instance
from mssc_dist.model.subproblem import Subproblem

RUNNING = np.zeros(1, np.int64)
pytestmark = pytest.mark.filterwarnings("ignore:.*line 1")
LOCAL = {"backend": "local", "threads": 1}
OPTIONS = {
    "heuristic": ["population", "multistart"],
    "ascent": [True, False],
    "aggregation": ["k", "n/4", "n/2", "n"],
    "dual_box": ["centred", "estimated"],
    "disaggregation": ["anchored", "average", "sparse", "complementary"],
    "partition_update": ["min-inc", "min-rc"],
    "columns_per_iteration": [None, 1, 10],
    "pricing": ["auto", "boxes", "discs", "points"],
    "branching": ["auto", "ryan-foster"],
}


def variations(preset):
    base = mssc_dist.Settings(preset=preset)
    changed = [{name: value} for name in OPTIONS for value in OPTIONS[name] if value != getattr(base, name)]
    return [{"preset": preset, **change} for change in [{}, *changed]]


def instance_of(points, k, weights=None):
    weights = np.ones(len(points)) if weights is None else weights
    return Instance(points, np.zeros_like(points), weights, np.empty((0, 2), np.int64), 0.0, k)


@pytest.fixture(autouse=True)
def few_restarts(monkeypatch):
    monkeypatch.setattr(multistart, "STARTS", 100)


@pytest.mark.slow
@pytest.mark.parametrize("options", variations("fast") + variations("paper")[:1], ids=str)
def test_every_option_proves_the_optima_of_ruspini(options, data, tmp_path):
    points = mssc_dist.read(data / "points" / "ruspini.txt")
    rows = csv.DictReader((data / "published_optima.csv").read_text().splitlines())
    optima = {int(row["k"]): float(row["objective"]) for row in rows if "ruspini" in row["file"]}
    for k in range(2, 11):
        result = mssc_dist.solve(points, k, certificate=tmp_path / f"{k}.zip", **options, **LOCAL)
        assert (result.status, result.objective) == ("optimal", pytest.approx(optima[k], rel=1e-9))
        assert mssc_dist.verify(points, tmp_path / f"{k}.zip")
        assert result.nodes > 1 or k != 8


@pytest.mark.parametrize("options", variations("paper"), ids=str)
def test_every_change_to_the_paper_preset_agrees_with_enumeration(options):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        turn = np.arange(7) * 2 * np.pi / 7
        # A ring has a fractional root, so the search branches.
        points = np.column_stack([np.cos(turn), np.sin(turn)]) + seed * rng.normal(size=(7, 2))
        given = {"weights": rng.uniform(0.5, 3, 7), "cannot_link": [(0, 1), (1, 2)]} if seed > 1 else {}
        result = mssc_dist.solve(points, 3, gap=0, **given, **options, **LOCAL)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(brute_force.optimum(points, 3, **given))


def test_the_paper_preset_refuses_three_dimensions():
    with pytest.raises(InputError, match="in the plane, but the points have 30 dimensions"):
        mssc_dist.solve(np.eye(30), 2, preset="paper", **LOCAL)


@pytest.mark.parametrize(("level", "least"), [("k", 3), ("n/4", 20), ("n/2", 40), ("n", 80)])
def test_the_first_partition_refines_the_incumbent(level, least):
    rng = np.random.default_rng(0)
    instance = instance_of(rng.random((80, 2)), 3)
    labels = (3 * instance.points[:, 0]).astype(np.int64)
    partition = initial_partition(level, instance, labels, rng, RUNNING)
    assert least <= len(set(zip(partition, labels, strict=True))) == partition.max() + 1 < 2 * least


def test_the_estimated_box_is_the_papers_and_widens_by_half_at_each_end():
    rng = np.random.default_rng(0)
    labels, partition, weights = np.arange(18) % 3, np.arange(18) % 6, rng.uniform(1, 2, 18)
    points = rng.normal(size=(18, 2)) + 6 * labels[:, None]
    box = EstimatedBox(instance_of(points, 3, weights), labels, np.ones(18))
    first = box.around(partition, np.ones(18))

    def cost(members):
        return brute_force.subset_cost(points, weights, members)

    for group, (lower, upper) in enumerate(first):
        members, home = partition == group, labels == group % 3
        others = [labels == other for other in range(3) if other != group % 3]
        assert lower == pytest.approx(cost(home) - cost(home & ~members))
        assert upper == pytest.approx(min(cost(other | members) - cost(other) for other in others))
    box.widen(partition, np.arange(6) == 2)
    half = (first[2, 1] - first[2, 0]) / 2
    first[2] = max(0, first[2, 0] - half), first[2, 1] + half
    assert box.around(partition, np.ones(18)) == pytest.approx(first)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("average", [2, 2, 2, 3]),
        ("anchored", [1, 2, 3, 3]),
        ("complementary", [0, 3, 3, 3]),
        ("sparse", None),
    ],
)
def test_disaggregation_keeps_the_total_of_each_group(rule, expected):
    subproblem = Subproblem(instance_of(np.array([[0.0, 0], [1, 0], [2, 0], [-1, 0]]), 2), ())
    disaggregation = Disaggregation(rule, subproblem, np.random.default_rng(0), RUNNING)
    # The column {0, 3} cuts the first group, and is dearest when point 0 has none of that group's dual.
    disaggregation.remember(
        Batch.of(subproblem, np.array([0, 2]), np.array([0, 3], np.int32), np.zeros((1, 2)))
    )
    solution = SimpleNamespace(group_duals=np.array([6.0, 3.0]), sigma=1.0, multipliers=np.empty(0))
    duals = disaggregation(solution, np.array([0, 0, 0, 1]), np.array([10.0, 20, 30, 5]))
    assert duals == pytest.approx(expected) if expected else sorted(duals) == [0, 0, 3, 6]

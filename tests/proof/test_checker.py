"""What the checker accepts, and that it rejects every false claim."""

import pickle
import subprocess
import sys
from dataclasses import replace

import brute_force
import numpy as np
import pytest
from by_hand import claim_of

from mssc_dist import Dataset, InputError, solve, verify
from mssc_dist.proof.certificate import Leaf, PairSplit, RegionSplit, fingerprint
from mssc_dist.proof.checker import check
from mssc_dist.proof.format import archive
from mssc_dist.proof.quick import boxes

TURNS = np.arange(6) * np.pi / 3
# Two staggered triangles: for k = 3 the root has a gap of 7%.
POINTS = np.column_stack([np.cos(TURNS), np.sin(TURNS)]) * np.tile([1, 3], 3)[:, None]
OPTIMUM = brute_force.optimum(POINTS, 3)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("proof") / "certificate.zip"
    solve(POINTS, 3, gap=0, branching="ryan-foster", backend="local", threads=1, certificate=path)
    return path


@pytest.fixture
def honest(path):
    return archive.read(path)


def rejection(certificate, points=POINTS, weights=None, time_limit=60, **changes):
    verdict = check(replace(certificate, **changes), points, weights, time_limit)
    assert not verdict
    if points is POINTS and verdict.lower_bound is not None and "k" not in changes:
        assert verdict.lower_bound <= OPTIMUM
    return verdict.reason


def with_duals(certificate, change):
    return tuple(
        replace(node, duals=change(node.duals)) if isinstance(node, Leaf) else node
        for node in certificate.tree
    )


def test_an_honest_certificate_is_verified(path):
    verdict = verify(POINTS, path)
    assert (verdict.verified, verdict.reason, verdict.status, verdict.n, verdict.k) == (
        True,
        None,
        "optimal",
        6,
        3,
    )
    assert verdict.leaves > 1
    assert verdict.objective == pytest.approx(OPTIMUM, rel=1e-14)
    assert OPTIMUM * (1 - 1e-8) <= verdict.lower_bound <= OPTIMUM
    assert 0 <= verdict.gap <= 1e-8


def test_a_stopped_run_proves_the_bound_that_it_reached_and_no_optimum(tmp_path):
    result = solve(POINTS, 3, node_limit=1, backend="local", certificate=tmp_path / "stopped.zip")
    verdict = verify(POINTS, tmp_path / "stopped.zip")
    assert (verdict.verified, verdict.status) == (True, "node_limit")
    assert verdict.lower_bound == pytest.approx(result.lower_bound, rel=1e-9)
    stopped = archive.read(tmp_path / "stopped.zip")
    assert "optimal needs" in rejection(stopped, status="optimal")
    assert "duals prove" in rejection(stopped, lower_bound=result.lower_bound * 1.01)


@pytest.mark.parametrize("factor", [1 + 1e-7, 1.01, 1e300])
def test_a_raised_bound(honest, factor):
    assert "duals prove" in rejection(honest, lower_bound=honest.lower_bound * factor)


@pytest.mark.parametrize(
    "damage",
    [
        lambda duals: duals * 0,
        lambda duals: -duals,
        lambda duals: duals * 10,
        lambda duals: np.roll(duals, 1),
        lambda duals: duals + 1e20,
        lambda duals: duals + 1e308,
    ],
)
def test_damaged_duals(honest, damage):
    assert "duals prove" in rejection(honest, tree=with_duals(honest, damage))


def test_a_removed_leaf(honest):
    for index, node in enumerate(honest.tree):
        if isinstance(node, Leaf):
            assert "do not cover" in rejection(honest, tree=honest.tree[:index] + honest.tree[index + 1 :])
    assert "do not cover" in rejection(honest, tree=())
    assert "goes on" in rejection(honest, tree=honest.tree + honest.tree[-1:])


def test_a_leaf_that_stands_in_for_the_whole_tree(honest):
    for node in honest.tree:
        if isinstance(node, Leaf):
            assert "duals prove" in rejection(honest, tree=(node,))


def test_changed_labels(honest):
    worse = np.array([0, 1, 2, 0, 1, 2])
    assert "labels cost" in rejection(honest, labels=worse)
    assert "optimal needs" in rejection(honest, labels=worse, objective=brute_force.exact_cost(POINTS, worse))
    assert "from 0 to 2" in rejection(honest, labels=np.arange(6), objective=0.0)
    assert "from 0 to 2" in rejection(honest, labels=honest.labels - 1)


def test_labels_that_break_a_link(honest):
    apart = np.array([[0, np.argmax(honest.labels != honest.labels[0])]])
    together = np.flatnonzero(honest.labels == np.bincount(honest.labels).argmax())[None, :2]
    assert "break the must-link" in rejection(honest, must_link=apart)
    assert "break the cannot-link" in rejection(honest, cannot_link=together)


def test_other_data(honest):
    nudged = POINTS.copy()
    nudged[0, 0] = np.nextafter(nudged[0, 0], 2)
    for points in (nudged, POINTS[::-1], POINTS[:2], POINTS.reshape(4, 3)):
        assert "other data" in rejection(honest, points)
    assert "other data" in rejection(honest, weights=np.full(6, 2))
    assert "labels cost" in rejection(honest, POINTS * 0.9, fingerprint=fingerprint(POINTS * 0.9, np.ones(6)))


def test_more_clusters_than_were_solved_for(honest):
    assert "duals prove" in rejection(honest, k=4)


def test_a_false_status(honest):
    nothing = {"objective": None, "labels": np.empty(0, np.int64)}
    assert "holds one" in rejection(honest, status="infeasible")
    assert "infeasible needs" in rejection(honest, status="infeasible", **nothing)
    assert "holds no clustering" in rejection(honest, **nothing)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"origin": np.array([1e20, 0])}, "shift is not exact"),
        ({"length_exponent": -1070}, "scaling is not exact"),
        ({"length_exponent": 1100}, "scaling is not exact"),
        ({"length_exponent": -600, "objective": 0.0, "lower_bound": 0.0}, "scaling is out of range"),
        ({"weight_exponent": -1074}, "scaling is out of range"),
        ({"groups": np.array([0, 0, 1, 2, 3, 4])}, "merges rows"),
        ({"groups": np.array([-1, 0, 1, 2, 3, 4])}, "leaves out a row"),
        ({"groups": np.array([0, 1, 2, 3, 5, 5])}, "has no weight"),
    ],
)
def test_an_unsound_working_copy(honest, changes, reason):
    assert reason in rejection(honest, **changes)


def test_copies_merge_only_without_links():
    points = np.array([[0.0], [0], [5]])
    merged = claim_of(points, 2, [Leaf(np.zeros(2), np.empty(0))], 0.0, groups=np.array([0, 0, 1]))
    assert check(merged, points, None, 60)
    assert "merges rows" in rejection(merged, points, cannot_link=np.array([[0, 2]]))


def test_a_multiplier_counts_only_with_the_right_sign():
    """One cluster of 0 and 2 costs 2, and its centre cannot lie between 9 and 10."""
    points = np.array([[0.0], [2]])

    def claim(bound, count, *leaves):
        tree = [RegionSplit((9.0,), (10.0,), count)]
        return claim_of(
            points, 1, tree + [Leaf(np.full(2, dual), np.array([pi])) for dual, pi in leaves], bound
        )

    assert check(claim(1.999, 0, (4.0, 0.0), (0.0, 50.0)), points, None, 60)
    assert "bound of 0," in rejection(claim(1.999, 0, (4.0, 0.0), (0.0, 0.0)), points)
    assert "bound of 0," in rejection(claim(40.0, 1, (0.0, 50.0), (0.0, 50.0)), points)


def labelled(points, labels, objective, weights=None, **fields):
    """A claim that the labels cost `objective`, in a working copy scaled into [1/2, 1)."""
    weights = np.ones(len(points)) if weights is None else weights
    scaling = {
        "length_exponent": -int(np.frexp(points.max())[1]),
        "fingerprint": fingerprint(points, weights),
    }
    claim = claim_of(points, max(labels) + 1, [Leaf(np.zeros(len(points)), np.empty(0))], 0.0, **scaling)
    return replace(claim, labels=np.array(labels), objective=objective, **fields)


@pytest.mark.parametrize("status", ["optimal", "time_limit"])
@pytest.mark.parametrize(
    ("values", "weights", "labels", "objective"),
    [
        ([0, 1e-70, 1e-69, 1.1e-69, 1e100], None, [0, 1, 1, 1, 2], 0.0),
        ([0, 1e-170, 5e-170], None, [0, 0, 1], 0.0),
        ([0, 1e-161, 5e-161], None, [0, 0, 1], 5e-323),
        ([0, 1e-10, 1], [1e-310, 1, 1], [0, 0, 1], 0.0),
    ],
)
def test_a_cost_that_underflows_is_not_taken_for_0(values, weights, labels, objective, status):
    points, weights = np.array(values)[:, None], weights and np.array(weights)
    verdict = check(labelled(points, labels, objective, weights, status=status), points, weights, 60)
    assert (verdict.verified, verdict.objective, verdict.gap) == (False, None, None)
    assert "underflows" in verdict.reason


def test_tiny_figures_get_no_absolute_allowance():
    points = np.array([[0.0], [2.0**-500], [2.0**-499]])
    assert check(labelled(points, [0, 0, 1], 2.0**-1001), points, None, 60).objective == 2.0**-1001
    assert check(labelled(points, [0, 1, 2], 0.0, status="optimal"), points, None, 60)
    assert "labels cost 0," in rejection(labelled(points, [0, 1, 2], 1e-321), points)
    assert "bound of 0," in rejection(labelled(points, [0, 1, 2], 0.0, lower_bound=1e-321), points)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_nan_in_a_claim_proves_nothing(honest):
    for name in ("objective", "lower_bound", "tolerance"):
        assert "not finite" in rejection(honest, **{name: np.nan})
    assert "bound of 0," in rejection(honest, tree=with_duals(honest, lambda duals: duals * np.nan))


def test_nan_from_the_search_of_one_cell_proves_nothing(monkeypatch):
    points = np.array([[0.0], [2]])
    leaves = [Leaf(np.full(2, 4.0), np.array([pi])) for pi in (-1e-6, 1e-6)]
    claim = claim_of(points, 1, [RegionSplit((1.5,), (np.inf,), 0), *leaves], 1.9)
    assert check(claim, points, None, 60)
    search = boxes.bound_gain
    monkeypatch.setattr(boxes, "bound_gain", lambda *given: np.nan if given[1][0] == 0 else search(*given))
    assert "bound of 0," in rejection(claim, points)


def test_the_stated_problem_must_be_the_certificates(tmp_path):
    must, cannot, path = np.array([[0, 1], [2, 3]]), np.array([[4, 5]]), tmp_path / "linked.zip"
    solve(POINTS, 3, must_link=must, cannot_link=cannot, backend="local", threads=1, certificate=path)
    assert verify(POINTS, path) and verify(Dataset(POINTS), path)
    assert verify(Dataset(POINTS, must_link=must, cannot_link=cannot), path, k=3)
    assert verify(POINTS, path, must_link=[(3, 2), (0, 1), (1, 0)])
    assert verify(Dataset(POINTS, must_link=must[:1]), path, must_link=must, cannot_link=cannot)
    for X, stated, reason in (
        (POINTS, {"k": 2}, "it is for k = 3, not 2"),
        (POINTS, {"must_link": []}, "must-links: it lacks 0 of the given pairs, and adds 2"),
        (
            POINTS,
            {"cannot_link": [(4, 5), (0, 5)]},
            "cannot-links: it lacks 1 of the given pairs, and adds 0",
        ),
        (Dataset(POINTS, must_link=must), {}, "other cannot-links"),
        (Dataset(POINTS, must_link=must[:1], cannot_link=cannot), {}, "other must-links"),
    ):
        verdict = verify(X, path, **stated)
        assert not verdict and reason in verdict.reason
    with pytest.raises(InputError, match="rows from 0 to 5"):
        verify(POINTS, path, must_link=[(0, 6)])


def test_max_gap_overrules_the_certificates_tolerance(honest, path):
    worse = np.array([0, 1, 2, 0, 1, 2])
    lax = replace(honest, labels=worse, objective=brute_force.exact_cost(POINTS, worse), tolerance=0.9999)
    verdict = check(lax, POINTS, None, 60)
    assert (verdict.verified, verdict.status, verdict.tolerance) == (True, "optimal", 0.9999)
    assert check(lax, POINTS, None, 60, max_gap=verdict.gap)
    assert "above the limit of 0.01" in check(lax, POINTS, None, 60, max_gap=0.01).reason
    assert verify(POINTS, path, max_gap=honest.tolerance)
    unlabelled = replace(honest, status="time_limit", objective=None, labels=np.empty(0, np.int64))
    assert "proves no gap" in check(unlabelled, POINTS, None, 60, max_gap=1).reason
    for bad in (-1, np.nan, "1%"):
        with pytest.raises(InputError, match="largest gap"):
            verify(POINTS, path, max_gap=bad)


def test_a_deep_tree_needs_no_recursion_and_ends_in_time():
    leaf = Leaf(np.zeros(6), np.empty(0))
    tree = [PairSplit(0, 1), leaf] * 20_000 + [leaf]
    assert rejection(claim_of(POINTS, 3, tree, 1.0), time_limit=0.3)


def test_a_search_that_would_never_end_meets_the_time_limit():
    points = np.random.default_rng(0).normal(size=(300, 12))
    claim = claim_of(points, 20, [Leaf(np.full(300, 10.0), np.empty(0))], 1000.0)
    assert "out of time" in rejection(claim, points, time_limit=0.3)
    with pytest.raises(InputError, match="time limit"):
        check(claim, points, None, float("nan"))


@pytest.mark.parametrize(("n", "d", "k", "limit"), [(5000, 2, 3, None), (5000, 1, 9, None), (200, 40, 4, 1)])
def test_certificates_of_larger_solves(tmp_path, n, d, k, limit):
    points = np.random.default_rng(0).normal(size=(n, d)) * np.linspace(3, 1, d)
    result = solve(points, k, gap=0.01, time_limit=limit, backend="local", certificate=tmp_path / "c.zip")
    assert verify(points, tmp_path / "c.zip").lower_bound == pytest.approx(result.lower_bound, rel=1e-9)


def test_verifying_imports_no_solver(path, tmp_path):
    np.savetxt(tmp_path / "points.txt", POINTS)
    script = (
        "import sys; from mssc_dist.cli import main;"
        "code = main(['verify', *sys.argv[1:]]); print(*sys.modules); sys.exit(code)"
    )
    command = [sys.executable, "-c", script, tmp_path / "points.txt", path]
    modules = (
        subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1].split()
    )
    assert "mssc_dist.proof.quick.boxes" in modules
    packages = "api runtime search node branching master ascent incumbent pricing model.frame model.instance"
    solver = [f"mssc_dist.{name}" for name in packages.split()]
    assert not {"highspy", "ray", *solver} & set(modules)


@pytest.mark.parametrize(
    "extra",
    [{"balanced": True}, {"max_load": 3}, {"must_link": [(0, 1)]}, {"cannot_link": [(0, 1)]}],
)
def test_a_strict_check_allows_nothing_that_is_not_stated(tmp_path, path, extra):
    solve(POINTS, 3, backend="local", threads=1, certificate=tmp_path / "proof", **extra)
    assert verify(POINTS, tmp_path / "proof", k=3, max_gap=1e-4)
    assert not verify(POINTS, tmp_path / "proof", k=3, max_gap=1e-4, strict=True)
    assert verify(POINTS, tmp_path / "proof", k=3, strict=True, **extra)
    assert verify(POINTS, path, k=3, strict=True) and not verify(POINTS, path, k=3, strict=True, **extra)


def test_a_leaf_can_be_checked_in_another_process(honest):
    def by_pickles(each, jobs, count, stop):
        for job in jobs:
            bound, sent = pickle.loads(pickle.dumps((each, job), 4))
            yield pickle.loads(pickle.dumps(bound(sent, np.zeros(1, bool))))

    assert check(honest, POINTS, None, 60, spread=by_pickles)


def test_a_leaf_whose_bound_never_comes_back_proves_nothing(honest):
    def all_but_one(each, jobs, count, stop):
        yield from (each(job, stop) for job in list(jobs)[1:])

    assert "bound of 0," in check(honest, POINTS, None, 60, spread=all_but_one).reason

"""The quick check and the exact one, on honest certificates and on forgeries."""

import math
import shlex
import sys
from dataclasses import replace
from fractions import Fraction
from functools import cache
from pathlib import Path

import brute_force
import numpy as np
import pytest
from by_hand import claim_of

from mssc_dist import solve, verify
from mssc_dist.cli import main
from mssc_dist.io.reader import reread
from mssc_dist.model.witness import Tolls
from mssc_dist.proof.certificate import Leaf, PairSplit, RegionSplit, SeatSplit
from mssc_dist.proof.checker import check
from mssc_dist.proof.format import archive

RELEASED = Path(__file__).parents[1] / "released"
LOCAL = {"backend": "local", "threads": 1}


@cache
def released(name):
    """A certificate, its points and its weights."""
    folder, claim = (RELEASED / name).parent, archive.read(RELEASED / name / "certificate.zip")
    files = dict(shlex.split(line)[:2] for line in (folder / "commands.txt").read_text().splitlines())
    data = reread(str(folder / files[Path(name).name]), claim.reading)
    return claim, data.points, data.weights


def both(claim, points, weights=None):
    return [check(claim, points, weights, 60, exact=exactly) for exactly in (False, True)]


def with_leaves(claim, change):
    return replace(claim, tree=tuple(change(node) if isinstance(node, Leaf) else node for node in claim.tree))


def forgeries(claim):
    yield replace(claim, lower_bound=claim.objective * (1 + 1e-7))
    yield replace(claim, objective=claim.objective * (1 - 1e-7))
    yield replace(claim, labels=np.r_[claim.labels[:-1], (claim.labels[-1] + 1) % claim.k])
    if not claim.limits:
        yield replace(claim, k=claim.k + 1)
    yield replace(claim, status="infeasible", objective=None, labels=claim.labels[:0])
    yield replace(claim, groups=np.where(claim.groups == 0, -1, claim.groups))
    yield replace(claim, groups=np.maximum(claim.groups - 1, 0))
    yield replace(claim, tree=claim.tree[:-1])
    yield replace(claim, tree=claim.tree + claim.tree[-1:])
    yield with_leaves(claim, lambda leaf: replace(leaf, duals=leaf.duals * 0.9))
    yield with_leaves(claim, lambda leaf: replace(leaf, duals=leaf.duals + 1e300))


def assert_agreement(claim, points, weights=None):
    quick, core = both(claim, points, weights)
    assert (quick.reason, core.reason, quick.exact, core.exact) == (None, None, False, True)
    for figure in ("objective", "lower_bound"):
        assert getattr(core, figure) == pytest.approx(getattr(quick, figure), rel=1e-9)
    for index, forged in enumerate(forgeries(claim)):
        quick, core = both(forged, points, weights)
        assert (index, quick.verified, core.verified, core.undecided) == (index, False, False, False)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * name.endswith(("cuts", "cylinders")))
        for path in sorted(RELEASED.glob("*/*/certificate.zip"))
        for name in [path.parent.relative_to(RELEASED).as_posix()]
    ],
)
def test_both_paths_accept_a_released_certificate_and_refuse_its_forgeries(name):
    assert_agreement(*released(name))


@pytest.mark.parametrize(
    "rules",
    [
        {"outliers": 2},
        {"outlier_distance": 1.0, "must_link": [(0, 1)], "cannot_link": [(0, 1), (2, 3)]},
        {"fixed_centers": [[0, 0]], "cannot_link": [(0, 1), (1, 2), (4, 5)]},
        {"max_size": 4, "outliers": 2},
        {"fixed_centers": [[0, 0]], "min_size": 4, "max_load": 7.5},
        {"fixed_centers": [[0, 0], [1, 1]], "max_load": 7.2, "outlier_distance": 2.0},
    ],
)
def test_both_paths_agree_on_outlets(rules, tmp_path):
    rng = np.random.default_rng(1)
    points, weights = rng.normal(size=(14, 2)), rng.uniform(1, 2, 14)
    solve(points, 3, weights=weights, certificate=tmp_path / "proof", **rules, **LOCAL)
    assert_agreement(archive.read(tmp_path / "proof"), points, weights)


def test_both_paths_agree_on_runs_along_a_line(tmp_path):
    points = np.random.default_rng(5).normal(size=(15, 1))
    solve(points, 4, min_size=3, certificate=tmp_path / "proof", **LOCAL)
    assert_agreement(archive.read(tmp_path / "proof"), points)


def random_tree(rng, claim, duals, cuts, splits, regions=0):
    """Any splits, and any duals near `duals`, with multipliers, cuts and tolls of either sign."""
    n, size = len(duals), np.abs(duals).mean() / 30
    outlets = len(claim.outlets.fixed) + 1 if claim.outlets else 0
    if not splits:
        names = np.array([[outlets - 1, -1, 1], [0, *claim.groups[claim.cannot_link[0]]], [0, 3, 4]])
        tolls = Tolls(names, rng.normal(1, 1, 3) * [30 * size, size, size]) if outlets else Leaf.tolls
        priced = rng.integers(n, size=(cuts, 3)), rng.normal(size, size, cuts)
        return [Leaf(duals + rng.normal(0, size, n), rng.normal(0, size, regions), *priced, tolls=tolls)]
    if (kind := splits[0]) is RegionSplit:
        split = RegionSplit((-math.inf, rng.normal(0, 0.2)), (rng.normal(0, 0.2), math.inf), 1)
    else:
        split = kind(int(rng.integers(n)), int(rng.integers(n if kind is PairSplit else outlets)))
    below = rng, claim, duals, cuts, splits[1:], regions + (kind is RegionSplit)
    return [split, *random_tree(*below), *random_tree(*below)]


@pytest.mark.slow
@pytest.mark.parametrize("rules", [{}, {"fixed_centers": [[0, 0]], "outliers": 1, "outlier_distance": 2.0}])
def test_both_paths_prove_as_much_from_any_tree(rules, tmp_path):
    rng, positive = np.random.default_rng(2), 0
    points = rng.normal(size=(9, 2))
    solve(points, 3, cannot_link=[(0, 1)], node_limit=1, certificate=tmp_path / "proof", **rules, **LOCAL)
    honest = replace(archive.read(tmp_path / "proof"), status="node_limit")
    duals = next(node.duals for node in honest.tree if isinstance(node, Leaf))
    for cuts in (0, 0, 2) * 4:
        splits = rng.choice([PairSplit, RegionSplit, SeatSplit][: 2 + bool(rules)], rng.integers(3)).tolist()
        claim = replace(honest, tree=tuple(random_tree(rng, honest, duals, cuts, splits)))
        # Close in on the most that the quick path accepts.
        low, high = 0.0, honest.objective
        for middle in ((low + high) / 2 for _ in range(10)):
            accepted = check(replace(claim, lower_bound=middle), points, None, 60)
            low, high = (middle, high) if accepted else (low, middle)
        assert check(replace(claim, lower_bound=low), points, None, 60, exact=True)
        # Under cuts the quick path ignores conflicts, so the exact one may prove more.
        assert cuts or not check(replace(claim, lower_bound=high), points, None, 60, exact=True)
        positive += low > honest.objective / 4
    assert positive >= 3


def test_an_exact_check_proves_the_optimum_and_turns_no_fraction_into_a_float(tmp_path, monkeypatch):
    points = np.random.default_rng(3).normal(size=(8, 2))
    solve(points, 3, gap=0, certificate=tmp_path / "proof", **LOCAL)
    callers, convert = set(), Fraction.__float__

    def noted(number):
        callers.add(sys._getframe(1).f_code.co_name)
        return convert(number)

    with monkeypatch.context() as patch:
        patch.setattr(Fraction, "__float__", noted)
        verdict = verify(points, tmp_path / "proof", exact=True)
    assert verdict.objective == pytest.approx(brute_force.optimum(points, 3), rel=1e-14)
    assert verdict and verdict.gap <= 1e-8
    # Only to report the objective, the bound and the gap.
    assert callers == {"rounded"}


def test_links_that_no_clustering_keeps_are_proved_so(tmp_path):
    points, links = np.arange(8.0).reshape(4, 2), [(0, 1), (1, 2), (0, 2)]
    solve(points, 2, cannot_link=links, certificate=tmp_path / "proof", **LOCAL)
    claim = archive.read(tmp_path / "proof")
    assert claim.status == "infeasible" and all(both(claim, points))
    assert not any(both(replace(claim, cannot_link=claim.cannot_link[1:]), points))


def test_what_the_exact_check_does_not_cover_is_undecided():
    points = np.zeros((101, 2000))
    quick, core = both(claim_of(points, 2, [Leaf(np.zeros(101), np.empty(0))]), points)
    assert quick and not core and core.undecided and core.lower_bound is None
    assert "does not cover data with over" in core.reason


def test_an_exact_check_keeps_to_its_time_limit():
    verdict = check(*released("f2926db/cuts"), 0.01, exact=True)
    assert not verdict and verdict.undecided and "ran out of time" in verdict.reason


def test_the_command_says_that_its_arithmetic_was_exact(capsys, monkeypatch):
    folder = RELEASED / "f2926db"
    command = ["verify", str(folder / "lattice.txt"), str(folder / "regions" / "certificate.zip"), "--exact"]
    assert main(command) == 0
    assert capsys.readouterr().out.split()[:4] == ["verified", "yes", "arithmetic", "exact"]
    # With this, no cluster can be reached even if the refusal is lost.
    monkeypatch.setitem(sys.modules, "mssc_dist.runtime.checking", None)
    assert main([*command, "--address", "auto"]) == 2
    assert "takes no --address" in capsys.readouterr().err

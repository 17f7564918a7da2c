"""The exact core: against enumeration, and as the judge of the quick path."""

import itertools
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

from mssc_dist import solve, verify
from mssc_dist.cli import main
from mssc_dist.io.reader import reread
from mssc_dist.model.context import Context
from mssc_dist.model.frame import Frame
from mssc_dist.model.limits import ClusterLimits, limits_by_label
from mssc_dist.model.problem import Problem
from mssc_dist.model.witness import Block, Blocks, Factored, Projection, Remote, Tolls
from mssc_dist.proof.certificate import Leaf, PairSplit, RegionSplit, SeatSplit
from mssc_dist.proof.checker import check
from mssc_dist.proof.core.algebra import top_eigenvalue
from mssc_dist.proof.core.boxes import search_boxes
from mssc_dist.proof.core.leaf import Gain
from mssc_dist.proof.core.limits import Limited, Rooms
from mssc_dist.proof.core.problem import exact
from mssc_dist.proof.core.spectra import by_factor
from mssc_dist.proof.core.subsets import search_subsets
from mssc_dist.proof.core.witnesses import top_is_at_most
from mssc_dist.proof.flaws import Unsupported
from mssc_dist.proof.format import archive
from mssc_dist.semidefinite.factored import Factoring
from mssc_dist.support.team import Team

RELEASED = Path(__file__).parents[1] / "released"
LOCAL = {"backend": "local", "threads": 1}
# Far below what float64 can tell apart.
HAIR = Fraction(1, 10**24)


def patient():
    pass


def outcome(search):
    try:
        while True:
            next(search)
    except StopIteration as end:
        return end.value


def random_gain(rng, d, conflicts=0, cuts=0, regions=0, n=6):
    points = rng.normal(size=(n, d)).round(rng.choice([0, 9])) + rng.choice([0, 1e9])
    pairs = [rng.choice(n, 2, replace=False).tolist() for _ in range(conflicts)]
    triples = rng.permutation(n)[: 3 * cuts].reshape(-1, 3).tolist()
    # Edges through the points themselves show whether regions are half-open.
    corners = [np.sort(points[rng.choice(n, 2, replace=False)], axis=0).tolist() for _ in range(regions)]
    return Gain(
        weights=exact(10 ** rng.uniform(-1, 1, n)),
        centroids=exact(points),
        duals=exact(rng.uniform(-0.5, 2 * d, n)),
        conflicts={(a, b) for pair in pairs for a, b in (pair, pair[::-1])},
        cuts=[(triple, Fraction(rng.uniform(0, 3))) for triple in triples],
        regions=[(RegionSplit(*map(tuple, box), 0), Fraction(rng.normal(0, 3))) for box in corners],
        owners=list(range(n)),
        k=2,
    )


def enumerated_top(gain):
    """Every set, in every cell of the grid that the regions' edges make."""
    spans, n = [], len(gain.duals)
    for axis, column in enumerate(gain.centroids.T):
        edges = {Fraction(side[axis]) for split, _ in gain.regions for side in (split.lower, split.upper)}
        starts = sorted({min(column)} | {edge for edge in edges if min(column) < edge <= max(column)})
        spans.append(list(zip(starts, [*starts[1:], max(column)], strict=True)))
    sets = [list(s) for size in range(1, n + 1) for s in itertools.combinations(range(n), size)]
    sets = [s for s in sets if gain.conflicts.isdisjoint(itertools.combinations(s, 2))]
    best = []
    for cell in itertools.product(*spans):
        (low, high), gains = np.array(cell).T, [0]
        for s in sets:
            weights, places = gain.weights[s], gain.centroids[s]
            centre = np.minimum(np.maximum(weights @ places / weights.sum(), low), high)
            paid = sum(price for triple, price in gain.cuts if len({*triple} & {*s}) >= 2)
            gains.append(weights @ (gain.duals[s] - ((places - centre) ** 2).sum(axis=1)) - paid)
        inside = [pi for split, pi in gain.regions if all(split.lower <= low) and all(low < split.upper)]
        best.append(max(gains) + sum(inside))
    return max(best)


@pytest.mark.parametrize(
    ("d", "conflicts", "cuts", "regions"),
    [(1, 0, 0, 3), (2, 0, 0, 0), (2, 7, 0, 0), (2, 0, 2, 0), (2, 3, 1, 1), (3, 2, 2, 0)],
)
def test_boxes_find_the_top_to_24_digits(d, conflicts, cuts, regions):
    rng = np.random.default_rng([d, conflicts, cuts])
    for _ in range(8):
        gain = random_gain(rng, d, conflicts, cuts, regions)
        top = enumerated_top(gain)
        assert outcome(search_boxes(top + HAIR, gain))
        assert not outcome(search_boxes(top - HAIR, gain))


@pytest.mark.parametrize("conflicts", [0, 5])
def test_subsets_find_the_top_to_24_digits(conflicts):
    rng = np.random.default_rng(conflicts)
    for _ in range(8):
        gain = random_gain(rng, 5, conflicts)
        top = enumerated_top(gain)
        assert outcome(search_subsets(top + HAIR, gain, patient))
        assert not outcome(search_subsets(top - HAIR, gain, patient))


@pytest.mark.parametrize("scale", [Fraction(1, 10**400), 1, 10**400], ids=["tiny", "plain", "huge"])
def test_an_eigenvalue_is_bounded_from_above_and_closely(scale):
    for n in range(2, 12):
        # The Laplacian of a complete graph has the eigenvalues 0 and n.
        laplacian = exact(n * np.eye(n) - 1) * scale / 3
        assert 0 <= top_eigenvalue(laplacian, patient) / scale - Fraction(n, 3) < 1e-12
        assert 0 <= top_eigenvalue(-laplacian, patient) / scale < 1e-12


def random_witness(rng, kind, gain):
    (n, d), places = gain.centroids.shape, gain.centroids.astype(float)
    if kind is Projection:
        axes = np.linalg.qr(rng.normal(size=(d, d)))[0] * rng.choice([1, 3])
        return Projection(axes, int(rng.integers(3)), rng.uniform(-1, 3, n), 0.0)
    if kind is Factored:
        parts, pairs = np.arange(n) % 2, np.array([[0, 1]])[: rng.integers(2)]
        centres = np.array([places[parts == part].mean(axis=0) for part in (0, 1)])
        directions = rng.normal(size=(d + 4 + 2 * len(pairs), rng.integers(2))) / 9
        return Factored(
            parts, centres, rng.normal(size=2), pairs, rng.normal(1, 1, len(pairs)), directions, 0
        )
    if kind is Remote:
        return Remote(np.array([0]), Projection(np.eye(d), 2, np.full(n, 99.0), 0.0))
    blocks = []
    for members in np.array_split(rng.permutation(n), rng.integers(1, 3)) * rng.integers(1, 3):
        size, own = len(members), len(members) * rng.integers(2)
        dominant = rng.normal(-3, 3, size * (size + 1) // 2).astype(np.float32)
        cuts = rng.integers(size, size=(2, 3)), rng.normal(size=2)
        shares = {"shares": rng.choice([0.5, 1], own), "duals": rng.uniform(0, 4, own)}
        blocks.append(Block(members, 0.0, 1.0, dominant, *cuts, **shares))
    return Blocks(tuple(blocks))


@pytest.mark.parametrize("kind", [Blocks, Factored, Projection, Remote])
def test_no_witness_proves_less_than_the_top(kind):
    rng, usable = np.random.default_rng(0), 0
    for _ in range(25):
        gain = random_gain(rng, 3, rng.integers(3))
        gain.centroids[0] += int(rng.choice([0, 9]))
        top, witness = enumerated_top(gain), random_witness(rng, kind, gain)
        try:
            assert not top_is_at_most(top - HAIR, gain, witness, patient)
            usable += top_is_at_most(100 * top + 100, gain, witness, patient)
        except Unsupported:
            continue
    assert usable >= 5


@pytest.mark.parametrize("spread", [1, 3, 9])
def test_the_core_confirms_the_solvers_factored_ceiling(spread):
    rng, parts = np.random.default_rng(spread), np.arange(30) % 3
    frame = Frame.of(Problem.checked(rng.normal(size=(30, 5)) + spread * np.eye(5)[parts], 3, 1.0 + parts))
    instance, labels = frame.instance, np.empty(30, np.int64)
    labels[frame.groups] = parts
    factoring = Factoring(instance, labels, Context(Team(1), np.zeros(1, np.int64), rng))
    _, (duals, ceiling, witness) = factoring.ceiling(factoring.widest * 1.1, -np.inf)
    gain = Gain(*map(exact, (instance.weights, instance.points, duals)), set(), [], [], list(range(30)), 3)
    assert ceiling / 2 < by_factor(gain, witness, patient) <= ceiling


def enumerated_top_under_limits(gain):
    """Each set counts at its centroid. All items have weight, and no cluster is empty."""
    limited, n, gains = gain.limited, len(gain.duals), []
    for s in (list(s) for size in range(1, n + 1) for s in itertools.combinations(range(n), size)):
        weights, places, held = gain.weights[s], gain.centroids[s], limited.amounts[s].sum(axis=0)
        centre = weights @ places / weights.sum()
        total = weights @ (gain.duals[s] - ((places - centre) ** 2).sum(axis=1))
        total += sum(pi for box, pi in gain.regions if all(box.lower <= centre) and all(centre < box.upper))
        total += sum(price for zone, price in limited.zones if zone & {*s})
        total -= sum(len(odd & {*s}) // 2 * price for odd, price in limited.odd_sets)
        if gain.conflicts.isdisjoint(itertools.combinations(s, 2)):
            gains += [total + mu for low, high, mu in limited.kinds if all(low <= held) and all(held <= high)]
    return max(gains)


def with_limits(rng, gain, cuts):
    n = len(gain.duals)
    amounts = exact(np.column_stack([np.ones(n), rng.uniform(1, 3, n)]))
    kinds = [
        (
            exact([rng.integers(1, 3), rng.uniform(0, 4)]),
            exact([most, rng.uniform(6, 12)]),
            Fraction(rng.normal()),
        )
        for most in (3, 5)
    ]
    odd_sets, zones = (
        [({*rng.permutation(n)[:size].tolist()}, Fraction(rng.uniform(0, 2))) for size in sizes[:cuts]]
        for sizes in ((3, 5), (2, 3))
    )
    return replace(gain, limited=Limited(amounts, kinds, odd_sets, zones, False))


@pytest.mark.parametrize(("conflicts", "cuts"), [(0, 0), (4, 0), (1, 2)])
def test_sets_find_the_top_under_limits_to_24_digits(conflicts, cuts):
    rng = np.random.default_rng([conflicts, cuts])
    for regions in (0, 1) * 4:
        gain = with_limits(rng, random_gain(rng, 2, conflicts, n=8), cuts)
        half = RegionSplit((float(gain.centroids[:, 0].mean()) + 0.01, -math.inf), (math.inf,) * 2, 0)
        gain = replace(gain, regions=[(half, Fraction(rng.normal(0, 3)))] * regions)
        top = enumerated_top_under_limits(gain)
        assert top_is_at_most(top + HAIR, gain, None, patient)
        assert not top_is_at_most(top - HAIR, gain, None, patient)


def test_no_lifts_or_prices_of_limits_prove_less_than_the_top():
    rng = np.random.default_rng(0)
    for _ in range(30):
        gain = with_limits(rng, random_gain(rng, 3, n=4), 0)
        gain = replace(gain, duals=gain.duals + 9)
        prices = rng.normal(0, 3, (4, 1)) * np.ones(4)
        extra = {"lifts": rng.normal(0, 9, 4)} if rng.integers(2) else {"limit_prices": prices}
        block = Block(np.arange(4), 0.0, 1.0, np.full(10, -1e9), np.empty((0, 3), int), np.empty(0), **extra)
        top = enumerated_top_under_limits(gain)
        assert not top_is_at_most(top - HAIR, gain, Blocks((block,)), patient)
        assert top_is_at_most(top + 10**4, gain, Blocks((block,)), patient)


def test_rooms_admit_just_the_clusterings_that_keep_the_limits_and_each_reaches_a_zone_often_enough():
    loads, caps = np.array([1.5, 2, 2, 3, 0.5, 1]), [4.5, 3.5, 3.5]
    limits = limits_by_label(loads, [ClusterLimits(1, 3, 1.0, cap) for cap in caps], ())
    rooms, kept = Rooms.of(replace(released("16fe24f/loads")[0], k=3, limits=limits)), []
    for labels in itertools.product(range(3), repeat=6):
        sizes, held = np.bincount(labels, minlength=3), np.bincount(labels, loads, 3)
        if ((sizes >= 1) & (sizes <= 3) & (held >= 1) & (held <= caps)).all():
            rooms.check(list(labels))
            kept.append(np.array(labels))
        else:
            with pytest.raises(Unsupported, match="break a limit"):
                rooms.check(list(labels))
    for zone, needs in (([0], 1), ([1, 3], 2), ([0, 1, 2, 3], 3)):
        assert rooms.reaching(rooms.amounts[zone].sum(axis=0)) == needs
        assert min(len({*labels[zone]}) for labels in kept) == needs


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
        *(f"f2926db/{name}" for name in ("pairs", "stopped-pairs", "links", "line", "dimensions")),
        *(f"16fe24f/{name}" for name in ("block", "projection", "lifts", "loads")),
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
        # Under cuts the quick path ignores conflicts, so the core may prove more.
        assert cuts or not check(replace(claim, lower_bound=high), points, None, 60, exact=True)
        positive += low > honest.objective / 4
    assert positive >= 3


def test_an_exact_check_proves_the_optimum_and_turns_no_fraction_into_a_float(tmp_path, monkeypatch):
    points = np.random.default_rng(3).normal(size=(8, 2))
    solve(points, 3, gap=0, certificate=tmp_path / "proof", **LOCAL)
    converted, convert = [], Fraction.__float__
    with monkeypatch.context() as patch:
        patch.setattr(Fraction, "__float__", lambda number: converted.append(number) or convert(number))
        verdict = verify(points, tmp_path / "proof", exact=True)
    assert verdict.objective == pytest.approx(brute_force.optimum(points, 3), rel=1e-14)
    assert verdict and verdict.gap <= 1e-8
    # Only to report the objective, the bound and the gap.
    assert len(converted) == 3


def test_links_that_no_clustering_keeps_are_proved_so(tmp_path):
    points, links = np.arange(8.0).reshape(4, 2), [(0, 1), (1, 2), (0, 2)]
    solve(points, 2, cannot_link=links, certificate=tmp_path / "proof", **LOCAL)
    claim = archive.read(tmp_path / "proof")
    assert claim.status == "infeasible" and all(both(claim, points))
    assert not any(both(replace(claim, cannot_link=claim.cannot_link[1:]), points))


def test_what_the_core_does_not_cover_is_undecided(tmp_path):
    points = np.random.default_rng(4).normal(size=(8, 2))
    solve(points, 2, max_size=4, outliers=1, certificate=tmp_path / "proof", **LOCAL)
    quick, core = both(archive.read(tmp_path / "proof"), points)
    assert quick and not core and core.undecided and core.lower_bound is None
    assert "does not cover limits together with" in core.reason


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

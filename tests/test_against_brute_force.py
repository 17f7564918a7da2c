"""Whole solves at gap 0 against enumeration, each with its certificate checked.

MSSC_CASES sets the least number of generated cases in all, and MSSC_SEED another seed for them.
"""

import math
import os

import brute_force
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

from mssc_dist import InputError, solve, verify
from mssc_dist.ascent import variants
from mssc_dist.master import seeds
from mssc_dist.node import linear_program


def scattered(rng, n, d):
    return rng.normal(size=(n, d))


def grid(rng, n, d):
    side = math.ceil(n ** (1 / d))
    cells = rng.choice(side**d, n, replace=False)
    return np.column_stack(np.unravel_index(cells, (side,) * d)).astype(float)


def duplicates(rng, n, d):
    distinct = scattered(rng, max(1, 2 * n // 3), d).round(1)
    return distinct[rng.integers(len(distinct), size=n)]


def collinear(rng, n, d):
    steps = np.arange(n) if rng.random() < 0.5 else rng.normal(size=n)
    return np.outer(steps, rng.integers(1, 4, d) * rng.choice([-1, 0, 1], d, p=[0.4, 0.2, 0.4])).astype(float)


def cocircular(rng, n, d):
    corners = n - rng.integers(2)
    turns = np.arange(corners) / corners if rng.random() < 0.7 else rng.random(corners)
    points = np.zeros((n, max(2, d)))
    points[:corners, 0], points[:corners, 1] = np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)
    return points


def two_rings(corners, ratio):
    """Staggered rings, whose linear programme often averages rotations of one clustering, and has a gap."""
    turns = np.arange(2 * corners) * np.pi / corners
    return np.column_stack([np.cos(turns), np.sin(turns)]) * np.tile([1, ratio], corners)[:, None]


def rings(rng, n, d):
    points = np.pad(two_rings(max(3, n // 2), rng.uniform(2, 3)), [(0, 0), (0, max(0, d - 2))])
    return points + rng.normal(size=points.shape) * rng.choice([0, 0.01])


def offset(rng, n, d):
    return rng.choice([scattered, grid])(rng, n, d) + 1e9 * rng.choice([-1, 1], d)


def scaled(rng, n, d):
    return rng.choice([scattered, grid, cocircular])(rng, n, d) * 10.0 ** rng.integers(-9, 10)


def far_clusters(rng, n, d):
    sites = rng.integers(-1, 2, (rng.integers(2, 4), d)) * 10.0 ** rng.choice([3, 6, 9])
    return sites[rng.integers(len(sites), size=n)] + scattered(rng, n, d) * 10.0 ** rng.choice([0, -3, -9])


def outlier(rng, n, d):
    points = rng.choice([scattered, grid])(rng, n, d)
    points[0] = rng.normal(size=d) * 10.0 ** rng.choice([3, 6, 9, 12])
    return points


FAMILIES = [scattered, grid, duplicates, collinear, cocircular, offset, scaled, far_clusters, outlier, rings]
DIMENSIONS = [1, 2, 3, 4, 5, 6, 9, 12]
CHANGES = ["shift", "scale", "rotate", "shuffle"]
GENERATED_TESTS = 43
EXAMPLES = math.ceil(int(os.environ.get("MSSC_CASES", 590)) / GENERATED_TESTS)
# As bits: among its integers Hypothesis mixes in the constants of whatever source happens to be imported.
SEEDS = st.tuples(*[st.booleans()] * 32).map(lambda bits: sum(bit << at for at, bit in enumerate(bits)))


def seeded(test):
    # The cases come from a seed, and a smaller seed is no simpler: shrinking would only take time.
    chosen = settings(
        max_examples=EXAMPLES,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.differing_executors],
    )
    return seed(int(os.environ.get("MSSC_SEED", 0)))(chosen(test))


def draw(number, family, d=None):
    rng = np.random.default_rng([number, FAMILIES.index(family), d or 0])
    n = int(rng.integers(3, 11))
    points = family(rng, n, d or int(rng.choice([1, 2, 2, 2, 2, 3])))
    return rng, points, int(rng.integers(2, min(len(points), 6) + 1)) if rng.random() < 0.95 else 1


@pytest.fixture
def prove(tmp_path):
    """Solve, and hold the result and its certificate against enumeration."""

    def run(points, k, weights=None, must_link=(), cannot_link=(), **options):
        path, links = tmp_path / "certificate.zip", {"must_link": must_link, "cannot_link": cannot_link}
        best = brute_force.optimum(points, k, weights, **links)
        options |= {"gap": 0, "backend": "local", "threads": 1, "time_limit": 60}
        result = solve(points, k, weights=weights, certificate=path, **links, **options)
        verdict = verify(points, path, weights=weights, time_limit=60)
        assert verdict.verified, verdict.reason
        assert result.status == ("optimal" if best < np.inf else "infeasible")
        if best < np.inf:
            assert max(result.lower_bound, verdict.lower_bound) <= best * (1 + 1e-13)
            assert result.objective == pytest.approx(best, rel=1e-8, abs=0)
            exact = brute_force.exact_cost(points, result.labels, weights)
            assert [result.objective, verdict.objective] == pytest.approx([exact, exact], rel=1e-12, abs=0)
            assert all(result.labels[a] == result.labels[b] for a, b in must_link)
            assert all(result.labels[a] != result.labels[b] for a, b in cannot_link)
        return result

    return run


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@seeded
@given(number=SEEDS)
def test_awkward_geometry(prove, family, number):
    _, points, k = draw(number, family)
    prove(points, k)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@seeded
@given(number=SEEDS)
def test_the_ways_of_large_instances_on_small_ones(prove, monkeypatch, family, number):
    """The scout, the preconditioner, cuts and trees of regions."""
    monkeypatch.setattr(variants, "LARGE", 0)
    monkeypatch.setattr(seeds, "_MAX_ROWS", -100)
    monkeypatch.setattr(linear_program, "_CUTS_FROM", 0.0)
    rng, points, k = draw(number, family)
    prove(points, k, *(draw_constraints(rng, len(points), k) if number % 3 == 0 else ()))


def draw_constraints(rng, n, k):
    """Weights and links that the solver accepts, though the links may allow no clustering."""
    weights = [np.ones(n), rng.integers(1, 5, n), 10 ** rng.uniform(-3, 3, n)][rng.integers(3)].astype(float)
    must = [tuple(rng.choice(n, 2, replace=False).tolist()) for _ in range(rng.integers(3))]
    part = np.arange(n)
    for a, b in must:
        part[part == part[a]] = part[b]
    density = rng.choice([0, 0.1, 0.3, 0.7])
    cannot = [(a, b) for a in range(n) for b in range(a) if part[a] != part[b] and rng.random() < density]
    # A row without weight is refused if its cannot-links could matter.
    row = rng.integers(n)
    if rng.random() < 0.3 and sum(part[row] in part[list(pair)] for pair in cannot) < k:
        weights[row] = 0
    return weights, must, cannot


@pytest.mark.parametrize("d", DIMENSIONS)
@seeded
@given(number=SEEDS, family=st.sampled_from([scattered, grid, duplicates, offset, rings]))
def test_weights_and_links(prove, d, family, number):
    rng, points, k = draw(number, family, d)
    prove(points, k, *draw_constraints(rng, len(points), k))


METHODS = [{}, {"preset": "paper", "heuristic": "population"}, {"ascent": False}]
METHODS += [{"pricing": pricing} for pricing in ("boxes", "corners", "points", "cylinders", "semidefinite")]


@pytest.mark.parametrize("options", METHODS, ids=str)
@seeded
@given(number=SEEDS, family=st.sampled_from([scattered, grid, duplicates, collinear]))
def test_every_method_for_any_k(prove, options, family, number):
    most = 2 if "preset" in options else 5 if options.get("pricing") in ("boxes", "cylinders") else 12
    rng, points, _ = draw(number, family, 1 + number % most)
    k = int(rng.choice([1, len(points), *rng.integers(1, len(points) + 1, 4)]))
    prove(points, k, *(draw_constraints(rng, len(points), k) if number % 5 < 2 else ()), **options)


@pytest.mark.parametrize("decades", [8, 20, 45, 100])
@seeded
@given(number=SEEDS, family=st.sampled_from([scattered, grid, duplicates]))
def test_weights_of_any_allowed_ratio(prove, decades, family, number):
    rng, points, k = draw(number, family, int(np.random.default_rng(number).choice([1, 2, 2, 3, 7, 12])))
    n, (_, must, cannot) = len(points), draw_constraints(rng, len(points), k)
    powers = rng.random(n) if number % 2 else rng.random(n) < 0.7
    prove(points, k, 10.0 ** (-0.999 * decades * powers), must, cannot)


def test_weights_beyond_the_digits_of_a_centre_may_leave_a_gap_but_never_a_false_claim(tmp_path):
    rng, points, k = draw(3724, scattered, 7)
    _, must, cannot = draw_constraints(rng, len(points), k)
    stated = {"weights": 1e-45 ** (rng.random(len(points)) < 0.7), "must_link": must, "cannot_link": cannot}
    result = solve(points, k, **stated, gap=0, backend="local", node_limit=10, certificate=tmp_path / "proof")
    best = brute_force.optimum(points, k, **stated)
    assert result.lower_bound <= best <= result.objective * (1 + 1e-12)
    assert result.status != "optimal" or result.objective == pytest.approx(best, rel=1e-8, abs=0)
    assert verify(points, tmp_path / "proof", **stated)


@pytest.mark.parametrize("d", [4, 5, 8])
def test_one_cluster_of_integer_rows(prove, d):
    for number in range(25):
        prove(np.random.default_rng(number).integers(10, size=(6 + number % 5, d)).astype(float), 1)


@pytest.mark.parametrize("light", [1e-40, 1e-99])
def test_light_points_in_conflict_beside_a_heavy_one(prove, light):
    weights = np.array([1, light, light, light, light])
    result = prove(np.array([7.0, 8, 2, 5, 1]), 3, weights, cannot_link=[(0, 1), (1, 2)])
    assert result.objective == pytest.approx(4.5 * light, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("points", "weights", "cause"),
    [
        ([0, 1e-70, 1e-69, 1.1e-69, 1e100], None, "too wide a range"),
        ([[0, 0], [0, 1e-130], [1e-125, 0], [1, 1], [1, 1]], None, "too wide a range"),
        ([0, 1e-170, 5e-170, 7e-170], None, "below 1e-300"),
        ([0, 1, 2, 3], [1, 1, 1, 1e-120], "weights.3. is 1e-120"),
    ],
)
def test_magnitudes_that_underflow_are_refused_by_name(points, weights, cause):
    with pytest.raises(InputError, match=cause):
        solve(points, 3, weights=weights, backend="local")


def test_magnitudes_just_inside_the_range_are_solved(prove):
    assert prove(np.array([0, 1e-10, 1e-9, 1.1e-9, 1e100]), 3).objective == pytest.approx(
        1e-20, rel=1e-9, abs=0
    )
    assert prove(np.array([0, 1e-200, 1, 3, 7]), 3).objective == pytest.approx(2 / 3)
    assert prove(np.array([0, 0, 1e-200, 1e100]), 3).objective == 0


@pytest.mark.parametrize("change", CHANGES)
@seeded
@given(number=SEEDS, family=st.sampled_from([scattered, grid, duplicates, cocircular]))
def test_the_optimum_follows_the_data(prove, change, family, number):
    rng, points, k = draw(number, family)
    # On this lattice a shift by 1e9 is exact.
    points, (n, d), factor = np.round(points * 2**16) / 2**16, points.shape, 10 ** rng.uniform(-9, 9)
    changed, ratio = {
        "shift": (points + rng.integers(-(10**9), 10**9, d), 1),
        "scale": (points * factor, factor**2),
        "rotate": (np.einsum("ij,jk", points, np.linalg.qr(rng.normal(size=(d, d)))[0]), 1),
        "shuffle": (points[rng.permutation(n)], 1),
    }[change]
    before = solve(points, k, gap=0, backend="local", threads=1).objective
    assert prove(changed, k).objective == pytest.approx(before * ratio, rel=2e-8, abs=0)


@pytest.mark.parametrize("d", DIMENSIONS)
@pytest.mark.parametrize("k", [2, 3])
def test_links_that_allow_no_clustering(prove, d, k):
    """An odd ring needs three clusters, and four with a hub."""
    ring = [(i, (i + 1) % 5) for i in range(5)] + [(i, 5) for i in range(5 * (k - 2))]
    points = scattered(np.random.default_rng(d), 7, d)
    assert prove(points, k, cannot_link=ring).status == "infeasible"
    assert prove(points, k + 1, cannot_link=ring).status == "optimal"


@pytest.mark.parametrize(
    ("corners", "ratio", "k", "d", "options"),
    [
        (3, 3, 3, 2, {}),
        (4, 2, 3, 2, {}),
        (5, 3, 5, 2, {}),
        (5, 3, 3, 2, {"branching": "ryan-foster"}),
        (3, 3, 3, 2, {"preset": "paper"}),
        (3, 3, 3, 3, {"cannot_link": [(1, 3)]}),
        (3, 3, 3, 6, {}),
    ],
)
@pytest.mark.parametrize("shift", [0, 1e9])
def test_gaps_that_only_branching_closes(prove, corners, ratio, k, d, options, shift):
    points = np.pad(two_rings(corners, ratio), [(0, 0), (0, d - 2)]) + shift
    result = prove(points, k, **options)
    assert result.nodes > 1
    # Beyond the plane, cuts come first.
    assert result.stats.root_gap > (1e-8 if d > 3 else 1e-3)


def test_infeasibility_that_only_branching_proves(prove):
    """Grötzsch's graph needs 4 colours, but only 2.9 in fractions."""
    links = [(i, (i + 1) % 5) for i in range(5)] + [(5 + i, 10) for i in range(5)]
    links += [(5 + i, (i + step) % 5) for i in range(5) for step in (1, 4)]
    result = prove(scattered(np.random.default_rng(0), 11, 2), 3, cannot_link=links)
    assert result.status == "infeasible"
    assert result.nodes > 1

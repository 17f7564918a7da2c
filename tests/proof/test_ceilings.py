"""Ceilings on the gain: the exact ones against enumeration, and the quick ones against the exact."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from by_hand import BOTH, EXACT, QUICK, gain_of, root_of

from mssc_dist.model.context import Context
from mssc_dist.model.frame import Frame
from mssc_dist.model.limits import ClusterLimits, limits_by_label
from mssc_dist.model.problem import Problem
from mssc_dist.model.witness import Block, Blocks, Corners, Cylinders, Factored, Projection, Remote
from mssc_dist.proof.core.gain import Limited
from mssc_dist.proof.core.witnesses import ceiling
from mssc_dist.proof.exact.algebra import exact, top_eigenvalue
from mssc_dist.proof.exact.boxes import search_boxes
from mssc_dist.proof.exact.subsets import search_subsets
from mssc_dist.proof.flaws import Unsupported
from mssc_dist.semidefinite.factored import Factoring
from mssc_dist.support.team import Team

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


def top_is_at_most(limit, gain, witness=None):
    return ceiling(gain, witness, limit, EXACT) <= limit


def random_gain(rng, d, conflicts=0, cuts=0, regions=0, n=6, remote=0):
    points = rng.normal(size=(n, d)).round(rng.choice([0, 9])) + rng.choice([0, 1e9])
    points[0] += remote
    pairs = np.array([rng.choice(n, 2, replace=False) for _ in range(conflicts)], np.int64).reshape(-1, 2)
    triples = rng.permutation(n)[: 3 * cuts].reshape(-1, 3), rng.uniform(0, 3, cuts)
    # Edges through the points themselves show whether regions are half-open.
    corners = [np.sort(points[rng.choice(n, 2, replace=False)], axis=0).tolist() for _ in range(regions)]
    boxes = [(*box, rng.normal(0, 3)) for box in corners]
    return gain_of(
        EXACT, points, 10 ** rng.uniform(-1, 1, n), rng.uniform(-0.5, 2 * d, n), pairs, triples, boxes
    )


def in_floats(gain):
    floats = gain_of(QUICK, gain.centroids, gain.weights, gain.duals, gain.conflicts, gain.cuts, gain.regions)
    if not gain.limited:
        return floats
    amounts, kinds, *cuts, runs = gain.limited
    kinds = [(room.astype(float), float(multiplier)) for room, multiplier in kinds]
    cuts = [[(items, float(price)) for items, price in one] for one in cuts]
    return replace(floats, limited=Limited(amounts.astype(float), kinds, *cuts, runs))


def enumerated_top(gain):
    """Every set, in every cell of the grid that the regions' edges make."""
    spans, n = [], len(gain.duals)
    for axis, column in enumerate(gain.centroids.T):
        edges = {Fraction(side[axis]) for *sides, _ in gain.regions for side in sides}
        starts = sorted({min(column)} | {edge for edge in edges if min(column) < edge <= max(column)})
        spans.append(list(zip(starts, [*starts[1:], max(column)], strict=True)))
    sets = [list(s) for size in range(1, n + 1) for s in itertools.combinations(range(n), size)]
    sets = [s for s in sets if gain.rivals.isdisjoint(itertools.combinations(s, 2))]
    best = []
    for cell in itertools.product(*spans):
        (low, high), gains = np.array(cell).T, [0]
        for s in sets:
            weights, places = gain.weights[s], gain.centroids[s]
            centre = np.minimum(np.maximum(weights @ places / weights.sum(), low), high)
            paid = sum(price for triple, price in zip(*gain.cuts, strict=True) if len({*triple} & {*s}) >= 2)
            gains.append(weights @ (gain.duals[s] - ((places - centre) ** 2).sum(axis=1)) - paid)
        inside = [pi for lower, upper, pi in gain.regions if all(lower <= low) and all(low < upper)]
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
        assert outcome(search_boxes(top + HAIR, gain, patient))
        assert not outcome(search_boxes(top - HAIR, gain, patient))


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
        gain = random_gain(rng, 3, rng.integers(3), remote=rng.choice([0, 9]))
        top, witness = enumerated_top(gain), random_witness(rng, kind, gain)
        try:
            assert not top_is_at_most(top - HAIR, gain, witness)
            usable += top_is_at_most(100 * top + 100, gain, witness)
        except Unsupported:
            continue
    assert usable >= 5


@pytest.mark.parametrize("spread", [1, 3, 9])
def test_exact_arithmetic_confirms_the_solvers_factored_ceiling(spread):
    rng, parts = np.random.default_rng(spread), np.arange(30) % 3
    frame = Frame.of(Problem.checked(rng.normal(size=(30, 5)) + spread * np.eye(5)[parts], 3, 1.0 + parts))
    instance, labels = frame.instance, np.empty(30, np.int64)
    labels[frame.groups] = parts
    factoring = Factoring(instance, labels, Context(Team(1), np.zeros(1, np.int64), rng))
    _, (duals, top, witness) = factoring.ceiling(factoring.widest * 1.1, -np.inf)
    gain = gain_of(EXACT, instance.points, instance.weights, duals)
    assert top / 2 < EXACT.by_factor(gain, witness) <= top


def enumerated_top_under_limits(gain):
    """Each set counts at its centroid. All items have weight, and no cluster is empty."""
    limited, n, gains = gain.limited, len(gain.duals), []
    for s in (list(s) for size in range(1, n + 1) for s in itertools.combinations(range(n), size)):
        weights, places, held = gain.weights[s], gain.centroids[s], limited.amounts[s].sum(axis=0)
        centre = weights @ places / weights.sum()
        total = weights @ (gain.duals[s] - ((places - centre) ** 2).sum(axis=1))
        total += sum(pi for low, high, pi in gain.regions if all(low <= centre) and all(centre < high))
        total += sum(price for zone, price in limited.zones if zone & {*s})
        total -= sum(len(odd & {*s}) // 2 * price for odd, price in limited.odd_sets)
        if gain.rivals.isdisjoint(itertools.combinations(s, 2)):
            gains += [
                total + mu
                for room, mu in limited.kinds
                if all(room[:, 0] <= held) and all(held <= room[:, 1])
            ]
    return max(gains)


def with_limits(rng, gain, cuts):
    n = len(gain.duals)
    amounts = exact(np.column_stack([np.ones(n), rng.uniform(1, 3, n)]))
    kinds = [
        (exact([[rng.integers(1, 3), most], [rng.uniform(0, 4), rng.uniform(6, 12)]]), Fraction(rng.normal()))
        for most in (3, 5)
    ]
    odd_sets, zones = (
        [({*rng.permutation(n)[:size].tolist()}, Fraction(rng.uniform(0, 2))) for size in sizes[:cuts]]
        for sizes in ((3, 5), (2, 3))
    )
    return replace(gain, limited=Limited(amounts, kinds, odd_sets, zones))


@pytest.mark.parametrize(("conflicts", "cuts"), [(0, 0), (4, 0), (1, 2)])
def test_sets_find_the_top_under_limits_to_24_digits(conflicts, cuts):
    rng = np.random.default_rng([conflicts, cuts])
    for regions in (0, 1) * 4:
        gain = with_limits(rng, random_gain(rng, 2, conflicts, n=8), cuts)
        half = (float(gain.centroids[:, 0].mean()) + 0.01, -math.inf), (math.inf,) * 2
        gain = replace(gain, regions=[(*half, Fraction(rng.normal(0, 3)))] * regions)
        top = enumerated_top_under_limits(gain)
        assert top_is_at_most(top + HAIR, gain)
        assert not top_is_at_most(top - HAIR, gain)


def test_no_lifts_or_prices_of_limits_prove_less_than_the_top():
    rng = np.random.default_rng(0)
    for _ in range(30):
        gain = with_limits(rng, random_gain(rng, 3, n=4), 0)
        gain = replace(gain, duals=gain.duals + 9)
        prices = rng.normal(0, 3, (4, 1)) * np.ones(4)
        extra = {"lifts": rng.normal(0, 9, 4)} if rng.integers(2) else {"limit_prices": prices}
        block = Block(np.arange(4), 0.0, 1.0, np.full(10, -1e9), np.empty((0, 3), int), np.empty(0), **extra)
        top = enumerated_top_under_limits(gain)
        assert not top_is_at_most(top - HAIR, gain, Blocks((block,)))
        assert top_is_at_most(top + 10**4, gain, Blocks((block,)))


def assert_sound_and_tight(gain, witness=None, arithmetic=QUICK, tight=True):
    """Close in on the least limit that the quick search shows. The exact one shows it, and hardly less."""
    floats = in_floats(gain)
    low, high = 0.0, ceiling(floats, witness, 0.0, arithmetic)
    while high - low > 1e-13 * high:
        middle = (low + high) / 2
        found = ceiling(floats, witness, middle, arithmetic)
        low, high = (low, middle) if found <= middle else (middle, min(found, high))
    # The core allows for the rounding of a sum of multipliers.
    slack = 1e-14 * (high + sum(abs(pi) for *_, pi in floats.regions))
    assert top_is_at_most(Fraction(high + slack), gain)
    assert not (tight and high > 0 and top_is_at_most(Fraction(high * (1 - 1e-6)), gain))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("witness", "d", "conflicts", "cuts", "regions"),
    [
        (None, 2, 5, 0, 2),
        (None, 2, 0, 3, 2),
        (None, 5, 4, 0, 0),
        (Corners(np.empty(0)), 3, 4, 0, 2),
        (Corners(np.eye(3)[::-1]), 3, 0, 3, 0),
        (Cylinders(), 4, 4, 0, 0),
    ],
    ids=["boxes", "triples", "subsets", "corners", "rotated corners", "cylinders"],
)
def test_a_quick_search_shows_what_the_exact_one_does(witness, d, conflicts, cuts, regions):
    rng = np.random.default_rng([d, conflicts, cuts])
    for _ in range(6):
        gain = random_gain(rng, d, conflicts, cuts, regions, n=19)
        # Far from the origin, corners cannot halve a box often enough.
        assert_sound_and_tight(gain, witness, tight=witness is None or gain.centroids.max() < 1e6)


@pytest.mark.parametrize("small", [True, False])
@pytest.mark.parametrize(("conflicts", "cuts"), [(0, 0), (4, 1), (1, 2)])
def test_a_quick_search_under_limits_shows_what_the_exact_one_does(conflicts, cuts, small):
    rng = np.random.default_rng([conflicts, cuts])
    for _ in range(4):
        gain = with_limits(rng, random_gain(rng, 2, conflicts, n=10), cuts)
        gain = gain if small else replace(gain, limited=gain.limited._replace(zones=()))
        assert_sound_and_tight(gain, arithmetic=replace(QUICK, small=small))


def test_cuts_are_priced_where_a_centroid_has_more_digits_than_a_float():
    rng = np.random.default_rng(0)
    points, residuals = rng.normal(size=(6, 2)) + 1e12, rng.normal(size=(6, 2)) / 9
    cuts = np.arange(6).reshape(2, 3), np.ones(2)
    floats, gain = (
        gain_of(one, points, np.ones(6), np.full(6, 3), cuts=cuts, residuals=residuals) for one in BOTH
    )
    top = float(enumerated_top(gain))
    assert ceiling(floats, None, top * (1 + 1e-10), QUICK) == top * (1 + 1e-10)
    assert ceiling(floats, None, top * (1 - 1e-10), QUICK) >= top


def test_rooms_admit_just_the_clusterings_that_keep_the_limits_and_each_reaches_a_zone_often_enough():
    loads, caps = np.array([1.5, 2, 2, 3, 0.5, 1]), [4.5, 3.5, 3.5]
    limits = limits_by_label(loads, [ClusterLimits(1, 3, 1.0, cap) for cap in caps], ())
    rooms, kept = root_of(EXACT, np.zeros((6, 1)), np.ones(6), 3, limits=limits).rooms, []
    for labels in itertools.product(range(3), repeat=6):
        sizes, held = np.bincount(labels, minlength=3), np.bincount(labels, loads, 3)
        if ((sizes >= 1) & (sizes <= 3) & (held >= 1) & (held <= caps)).all():
            rooms.check(np.array(labels))
            kept.append(np.array(labels))
        else:
            with pytest.raises(Unsupported, match="break a limit"):
                rooms.check(np.array(labels))
    for zone, needs in (([0], 1), ([1, 3], 2), ([0, 1, 2, 3], 3)):
        assert rooms.reaching(np.isin(range(6), zone)) == needs
        assert min(len({*labels[zone]}) for labels in kept) == needs

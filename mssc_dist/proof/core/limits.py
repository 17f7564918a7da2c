"""Limits on clusters: what a cluster may hold, and a leaf's multipliers and cuts under them."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import accumulate

import numpy as np

from mssc_dist.proof.certificate import Certificate, Leaf
from mssc_dist.proof.core.arithmetic import Arithmetic
from mssc_dist.proof.core.items import Number, Numbers, sums
from mssc_dist.proof.flaws import require
from mssc_dist.support.arrays import Bools, Floats, Ints

# A load may pass its limit by the share 1e-12, and by what a test of that in float64 may let through.
SLACK = Fraction(1, 10**12) + Fraction(1, 2**51)
# Beyond these, cuts are left out. That keeps the tables of a search small.
MOST_ZONES, LARGEST_ODD_SET = 62, 99

Cuts = list[tuple[set[int], Number]]


def stated_rooms(claim: Certificate) -> list[tuple[int, int, float, float]]:
    """For each label, the least and most size and the least and most load."""
    if (limits := claim.limits) is None:
        return []
    count = claim.k - max(0, claim.free_k - len(claim.groups))
    sizes = [(size, size) for size in limits.sizes] or [(limits.min_size, limits.max_size)] * count
    return [*limits.each] or [(*pair, limits.min_load, limits.max_load) for pair in sizes]


def kinds_of(claim: Certificate) -> list[tuple[int, int]]:
    """A label of each kind of free cluster, and how many there must be: 0 if the kind has no multiplier."""
    stated = stated_rooms(claim)
    kinds = sorted(Counter(stated[claim.k - claim.free_k :]).items(), reverse=True)
    counted = len(kinds) > 1 or any(fewest or lightest for (fewest, _, lightest, _), _ in kinds)
    last_label = {room: label for label, room in enumerate(stated)}
    return [(last_label[room], count * counted) for room, count in kinds]


@dataclass(frozen=True, eq=False)
class Rooms:
    """Each row's size and load (n, 2), and each label's `least` and `most` (k, 2) of them.

    These are integers in either arithmetic: `wholes` counts loads in a unit that divides them all. `amounts`
    and `ends` (k, 2, 2) are the same in the user's unit. A sum of such loads may be off by the share `blur`.
    """

    wholes: Numbers
    least: Numbers
    most: Numbers
    amounts: Numbers
    ends: Numbers
    blur: Number
    kinds: list[tuple[int, int]]

    @classmethod
    def of(cls, claim: Certificate, arithmetic: Arithmetic) -> "Rooms":
        assert claim.limits
        loads, n = claim.limits.loads, len(claim.groups)
        require(claim.free_k <= n, "it has limits, and more clusters than rows")
        whole_loads, per_load = _as_integers(loads)
        wholes = np.column_stack([np.ones(n, object), whole_loads])
        least, most = _implied(claim, wholes[np.argsort(loads)], per_load)
        ends = np.stack([least, most], axis=-1) * np.array([[1], [Fraction(1, per_load)]])
        blur = 4 * (n + 8) * arithmetic.roundoff * (whole_loads.sum() >= 2**53)
        amounts = arithmetic.numbers(np.column_stack([np.ones(n), loads]))
        return cls(wholes, least, most, amounts, arithmetic.numbers(ends), blur, kinds_of(claim))

    def room(self, label: int) -> Numbers:
        """Ends between which the computed sums of such a cluster lie."""
        return np.asarray(self.ends[label] * np.array([[1, 1], [1 - self.blur, 1 + self.blur]]))

    def check(self, labels: Ints) -> None:
        held = sums(labels[labels >= 0], self.wholes[labels >= 0], len(self.least))
        fits = (self.least <= held) & (held <= self.most)
        # The ends on size may follow from those on load.
        require(fits[:, 1].all(), "its labels break a limit on load")
        require(fits[:, 0].all(), "its labels break a limit on size")

    def reaching(self, zone: Bools) -> int:
        """The fewest clusters that reach into a zone of rows, which is not empty."""
        fewest = 1
        for inside, (total, largest, smallest) in zip(self.wholes[zone].sum(0), self._running, strict=True):
            # So many of the largest are too few to hold it, and so many of the smallest fit outside it.
            too_few, fit = bisect_left(largest, inside), bisect_right(smallest, total - inside)
            fewest = max(fewest, too_few + 1, len(self.least) - fit)
        return fewest

    @cached_property
    def _running(self) -> list[tuple[int, list[int], list[int]]]:
        return [
            (wholes.sum(), [*accumulate(sorted(np.maximum(most, 0))[::-1])], [*accumulate(sorted(least))])
            for wholes, least, most in zip(self.wholes.T, self.least.T, self.most.T, strict=True)
        ]

    def run_sizes(self) -> tuple[int, int]:
        """The fewest and the most rows of a cluster that is not empty, if all rows and clusters are alike."""
        (fewest, lightest), (most, heaviest), load = self.least[0], self.most[0], self.wholes[0, 1]
        if load:
            fewest, most = max(fewest, -(-lightest // load)), min(most, heaviest // load)
        return min(max(fewest, 1), len(self.wholes) + 1), most


def _as_integers(loads: Floats) -> tuple[Numbers, int]:
    """The loads times a power of two, and that power."""
    values, places = np.unique(loads, return_inverse=True)
    ratios = [value.as_integer_ratio() for value in values.tolist()]
    per_load = max(denominator for _, denominator in ratios)
    return np.array([top * (per_load // bottom) for top, bottom in ratios], object)[places], per_load


def _implied(claim: Certificate, rising: Numbers, per_load: int) -> tuple[Numbers, Numbers]:
    """The least and most of each label, by its own limits and by the others'. The rows rise in load."""
    assert claim.limits
    stated, totals, ends = stated_rooms(claim), rising.sum(axis=0), {}
    for room in set(stated):
        lightest = math.ceil(Fraction(room[2]) * (1 - SLACK) * per_load)
        heaviest = math.floor(Fraction(room[3]) * (1 + SLACK) * per_load) if room[3] < math.inf else totals[1]
        sizes = max(room[0], claim.limits.min_size), min(room[1], claim.limits.max_size)
        ends[room] = (sizes[0], lightest), (sizes[1], heaviest)
    least, most = np.array([ends[room] for room in stated], object).transpose(1, 0, 2)
    least, most, staying_out = np.minimum(least, totals + 1), np.minimum(most, totals), 0
    if outlets := claim.outlets:
        # A fixed centre takes no more rows than the lightest that fit, and no fewer than the heaviest needed.
        fixed, loads = slice(len(outlets.fixed)), rising[:, 1]
        most[fixed, 0] = np.minimum(most[fixed, 0], loads.cumsum().searchsorted(most[fixed, 1], "right"))
        needed = np.r_[0, loads[::-1].cumsum()].searchsorted(least[fixed, 1])
        least[fixed, 0] = np.maximum(least[fixed, 0], needed)
        staying_out = totals if outlets.distance < math.inf else rising[::-1][: outlets.outliers].sum(axis=0)
    # A cluster must take what the others cannot, and leave them what they need.
    must_take = totals - staying_out - (most.sum(axis=0) - most)
    may_take = totals - (least.sum(axis=0) - least)
    return np.maximum(least, must_take), np.minimum(most, np.maximum(may_take, -1))


def odd_sets_of(leaf: Leaf, owners: Ints) -> tuple[Cuts, list[Number]]:
    """The odd sets with the price of a pair, and their terms in the base."""
    chains: list[tuple[list[int], list[Number]]] = []
    priced = leaf.prices > 0
    for points, price in zip(leaf.triples[priced].tolist(), leaf.prices[priced].tolist(), strict=True):
        if points[1] == points[2] and chains:
            chains[-1][0].extend(owners[points[:2]].tolist())
            chains[-1][1].append(price)
        else:
            chains.append((owners[points].tolist(), [price]))
    # m rows name 2m + 1 items, of which the clusters hold at most m disjoint pairs.
    chains = [(items, prices) for items, prices in chains if len(set(items)) == len(items) <= LARGEST_ODD_SET]
    odd_sets = [(set(items), min(prices)) for items, prices in chains]
    return odd_sets, [-price for _, prices in chains for price in prices]


def zones_of(leaf: Leaf, owners: Ints, row_items: Ints, rooms: Rooms) -> tuple[Cuts, list[Number]]:
    """The zones with what a cluster earns for reaching each, and their terms in the base."""
    zones: Cuts = []
    for items, price in zip(owners[leaf.triples].tolist(), leaf.prices.tolist(), strict=True):
        if price < 0:
            zones.append((set(items), -price))
        elif price == 0 and zones:
            zones[-1][0].update(items)
    zones = zones[:MOST_ZONES]
    shared = [(zone, earned / rooms.reaching(np.isin(row_items, list(zone)))) for zone, earned in zones]
    return shared, [earned for _, earned in zones]

"""Bounding `top` by a search on boxes of centres.

The items are put into disjoint bundles: the triples of the cuts, cliques of conflicts, and lone items. An
option of a bundle is a subset that S may hold, and its gain is a quadratic in the centre y. So a centre
gains at most the sum of each bundle's best option. Conflicts between bundles are left to branching.

Lengths and gains are counted in units so small that all numbers are integers. A gain that is no whole number
of units is raised to the next, and the limit is lowered, so each step is an inequality between integers.
"""

import math
from collections.abc import Generator, Iterator
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from mssc_dist.proof.core.gain import Gain, cells
from mssc_dist.proof.core.items import squares
from mssc_dist.proof.exact.algebra import Tick, exact
from mssc_dist.proof.flaws import NotCovered

# It yields after each step, and returns whether nothing exceeds the limit.
Search = Generator[None, None, bool]
# The least and the greatest value on each axis.
Box = list[tuple[int, int]]
# (c, W, *s) stands for c + 2 s·y − W |y|².
Quadratic = list[int]
# A slope between 0 and 1 is a multiple of 1 / _STEPS.
_STEPS = 2**24


class Option(NamedTuple):
    """`members` lists only the items that have a conflict."""

    gain: Quadratic
    members: tuple[int, ...]

    def plus(self, other: "Option") -> "Option":
        return Option(added(self.gain, other.gain), self.members + other.members)


def added(first: Quadratic, second: Quadratic, times: int = 1) -> Quadratic:
    return [a + times * b for a, b in zip(first, second, strict=True)]


def value(quadratic: Quadratic, place: list[int]) -> int:
    total, weight, *pulls = quadratic
    for pull, y in zip(pulls, place, strict=True):
        total += (2 * pull - weight * y) * y
    return total


def peak(quadratic: Quadratic, box: Box) -> int:
    """At least the maximum over the box. On each axis it lies at the vertex of a parabola, or at an end."""
    total, weight, *pulls = quadratic
    for pull, (low, high) in zip(pulls, box, strict=True):
        if weight * low < pull < weight * high:
            total += pull * pull // weight + 1
        else:
            total += max((2 * pull - weight * low) * low, (2 * pull - weight * high) * high)
    return total


class Units(NamedTuple):
    """The number of units in a length of 1, and in a gain of 1."""

    per_length: int
    per_gain: int

    @classmethod
    def of(cls, limit: Fraction, gain: Gain) -> "Units":
        """Edges of regions, each W and each W m become whole numbers."""
        edges = [edge for lower, upper, _ in gain.regions for edge in (*lower, *upper)]
        places = [*gain.centroids.ravel(), *(Fraction(edge) for edge in edges if math.isfinite(edge))]
        # The largest power of two in any denominator, and room to halve boxes.
        per_length = max(place.denominator & -place.denominator for place in places) << 64
        pulls = gain.centroids * gain.weights[:, None] * per_length
        per_gain = math.lcm(*(one.denominator for one in (*gain.weights, *pulls.ravel()))) * per_length**2
        return cls(per_length, per_gain * math.ceil(2**128 / (abs(limit) * per_gain)) if limit else per_gain)

    def cells(self, gain: Gain, tick: Tick) -> Iterator[tuple[Box, Fraction]]:
        """Each cell with its sum of π. A side that is no region's edge is rounded outward."""
        for lower, upper, earned in cells(gain.hull, gain.regions, tick):
            sides = zip(exact(lower) * self.per_length, exact(upper) * self.per_length, strict=True)
            yield [(math.floor(low), math.ceil(high)) for low, high in sides], earned

    def terms(self, gain: Gain) -> list[Quadratic]:
        """W (λ − |m − y|²) for each item. Under limits an item may have no weight, and its term is then λ."""
        per_weight, terms = self.per_gain // self.per_length**2, []
        for weight, centroid, dual in zip(gain.weights, gain.centroids, gain.duals, strict=True):
            constant = weight * (dual - squares(centroid)) if weight else dual
            pulls = (int(pull) for pull in centroid * weight * per_weight * self.per_length)
            terms.append([math.ceil(constant * self.per_gain), int(weight * per_weight), *pulls])
        return terms


def search_boxes(limit: Fraction, gain: Gain, tick: Tick) -> Search:
    """Whether top ≤ `limit`."""
    units = Units.of(limit, gain)
    bundles = list(bundles_of(gain, units.terms(gain), units.per_gain))
    for cell, earned in units.cells(gain, tick):
        if not (yield from search_cell(math.floor((limit - earned) * units.per_gain), cell, bundles, gain)):
            return False
    return True


def bundles_of(gain: Gain, terms: list[Quadratic], per_gain: int) -> Iterator[list[Option]]:
    rivals: dict[int, set[int]] = {}
    for item, rival in gain.rivals:
        rivals.setdefault(item, set()).add(rival)

    def option(items: tuple[int, ...], price: Fraction = Fraction(0)) -> Option:
        total = [math.ceil(-price * per_gain)] + [0] * (len(terms[0]) - 1)
        for item in items:
            total = added(total, terms[item])
        return Option(total, tuple(item for item in items if item in rivals))

    left = set(range(len(terms)))
    for triple, price in zip(gain.cuts[0].tolist(), gain.cuts[1], strict=True):
        left -= set(triple)
        subsets = [items for size in range(4) for items in combinations(triple, size)]
        allowed = [items for items in subsets if gain.rivals.isdisjoint(combinations(items, 2))]
        yield [option(items, price * (len(items) >= 2)) for items in allowed]
    while left:
        clique = [left.pop()]
        for other in sorted(rivals.get(clique[0], set()) & left):
            if rivals[other].issuperset(clique):
                clique.append(other)
                left.remove(other)
        yield [option(()), *(option((item,)) for item in clique)]


def search_cell(limit: int, cell: Box, bundles: list[list[Option]], gain: Gain) -> Search:
    """A node is a box, the items that S may not hold, the sum of the settled bundles, and the open ones."""
    nothing = Option([0] * (len(cell) + 2), ())
    stack = [(cell, frozenset[int](), nothing, bundles)]
    while stack:
        yield
        box, banned, settled, unsettled = stack.pop()
        settled, unsettled, chosen, roof = examine(box, settled, unsettled)
        if peak(roof, box) <= limit * _STEPS:
            continue
        if peak(chosen.gain, box) > limit:
            clash = next((pair for pair in combinations(chosen.members, 2) if pair in gain.rivals), None)
            if clash is None:
                return False
            # S lacks one of the two. Options that were beaten may now be best, so all come back.
            for without in (banned | {item} for item in clash):
                allowed = [[one for one in bundle if without.isdisjoint(one.members)] for bundle in bundles]
                stack.append((box, without, nothing, allowed))
        elif unsettled:
            stack += [(half, banned, settled, unsettled) for half in halves(box)]
    return True


def examine(
    box: Box, settled: Option, bundles: list[list[Option]]
) -> tuple[Option, list[list[Option]], Option, Quadratic]:
    """Drop each option that is nowhere in the box above the one that is best in its middle.

    Returns the sum of the bundles with one option left, the other bundles, the sum of all best options,
    and a quadratic that is at least _STEPS times the gain throughout the box.
    """
    middle, zero = [(low + high) // 2 for low, high in box], [0] * len(settled.gain)
    unsettled, chosen, roof = [], Option(zero, ()), zero
    for options in bundles:
        best = max(options, key=lambda option: value(option.gain, middle))
        kept = [best]
        for other in options:
            if other is best or (high := peak(lead := added(other.gain, best.gain, -1), box)) <= 0:
                continue
            kept.append(other)
            # The chord: for low ≤ t ≤ high and 0 ≤ a ≤ 1, max(0, t) ≤ a t + max(−a low, (1 − a) high).
            low = -peak(added(zero, lead, -1), box)
            slope = _STEPS * high // (high - low)
            roof = added(roof, lead, slope)
            roof[0] += max(-slope * low, (_STEPS - slope) * high)
        if len(kept) == 1:
            settled = settled.plus(best)
        else:
            unsettled.append(kept)
            chosen = chosen.plus(best)
    chosen = chosen.plus(settled)
    return settled, unsettled, chosen, added(roof, chosen.gain, _STEPS)


def halves(box: Box) -> list[Box]:
    axis = max(range(len(box)), key=lambda axis: box[axis][1] - box[axis][0])
    low, high = box[axis]
    if high - low < 2:
        raise NotCovered("a gain that is decided in a box of 2⁻⁶⁴ of the data's last digit")
    middle = (low + high) // 2
    return [[*box[:axis], side, *box[axis + 1 :]] for side in ((low, middle), (middle, high))]

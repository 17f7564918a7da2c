"""Limits on clusters: what a cluster may hold, and a leaf's cuts under them."""

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate

import numpy as np

from mssc_dist.proof.certificate import Certificate, Leaf
from mssc_dist.proof.core.problem import Exact, exact
from mssc_dist.proof.flaws import NotCovered, require

# A load may pass its limit by this share.
SLACK = Fraction(1, 10**12)
MOST_CLUSTERS = 10_000


@dataclass(frozen=True, eq=False)
class Rooms:
    """Each row's `amounts` (n, 2) of size and load, and each label's `least` and `most` (k, 2) of them.

    `kinds` has a label of each kind, with the number of clusters of that kind if it has a multiplier.
    """

    amounts: Exact
    least: Exact
    most: Exact
    kinds: list[tuple[int, int | None]]

    @classmethod
    def of(cls, claim: Certificate) -> "Rooms | None":
        if (limits := claim.limits) is None:
            return None
        if claim.outlets:
            raise NotCovered("limits together with fixed centres or outliers")
        if claim.k > MOST_CLUSTERS:
            raise NotCovered(f"limits on over {MOST_CLUSTERS:,} clusters")
        sizes = [(size, size) for size in limits.sizes] or [(limits.min_size, limits.max_size)] * claim.k
        stated: list[tuple[int, int, float, float]] = [*limits.each]
        stated = stated or [(*pair, limits.min_load, limits.max_load) for pair in sizes]
        counted = limits.min_size or limits.min_load or limits.sizes or limits.each
        falling = sorted(Counter(stated).items(), reverse=True)
        kinds = [(stated.index(room), count if counted else None) for room, count in falling]

        amounts = exact(np.column_stack([np.ones(len(limits.loads)), limits.loads]))
        totals = amounts.sum(axis=0)
        least, most = np.zeros((2, claim.k, 2), object)
        for label, (fewest, largest, lightest, heaviest) in enumerate(stated):
            least[label] = max(fewest, limits.min_size), Fraction(lightest) * (1 - SLACK)
            cap = Fraction(heaviest) * (1 + SLACK) if heaviest < math.inf else totals[1]
            most[label] = min(largest, limits.max_size, totals[0]), min(cap, totals[1])
        for measure in (0, 1):
            if all(amount.denominator == 1 for amount in amounts[:, measure]):
                least[:, measure] = [math.ceil(end) for end in least[:, measure]]
                most[:, measure] = [math.floor(end) for end in most[:, measure]]
        # A cluster must take what the others cannot, and leave them what they need.
        must_take, may_take = totals - (most.sum(axis=0) - most), totals - (least.sum(axis=0) - least)
        return cls(amounts, np.maximum(least, must_take), np.minimum(most, may_take), kinds)

    def check(self, labels: list[int]) -> None:
        held = np.zeros(self.least.shape, object)
        np.add.at(held, labels, self.amounts)
        fits = (self.least <= held) & (held <= self.most)
        require(fits[:, 0].all(), "its labels break a limit on size")
        require(fits[:, 1].all(), "its labels break a limit on load")

    def reaching(self, inside: Exact) -> int:
        """The fewest clusters that reach into a zone with these amounts, which is not empty."""
        outside, fewest = self.amounts.sum(axis=0) - inside, 1
        for measure in (0, 1):
            # So many of the largest are too few to hold it, and so many of the smallest fit outside it.
            largest = accumulate(sorted(self.most[:, measure], reverse=True))
            too_few = sum(held < inside[measure] for held in largest)
            fit = sum(held <= outside[measure] for held in accumulate(sorted(self.least[:, measure])))
            fewest = max(fewest, too_few + 1, len(self.least) - fit)
        return fewest


@dataclass(frozen=True, eq=False)
class Limited:
    """What limits add to a leaf's gain. S is a cluster of one of the `kinds`: (least, most, multiplier).

    It pays the price of each of the `odd_sets` for each pair that it holds there, and earns that of each of
    the `zones` that it reaches. `amounts` (items, 2) are sizes and loads. With `in_runs`, S is a run.
    """

    amounts: Exact
    kinds: list[tuple[Exact, Exact, Fraction]]
    odd_sets: list[tuple[set[int], Fraction]]
    zones: list[tuple[set[int], Fraction]]
    in_runs: bool


def limited_terms(
    rooms: Rooms, leaf: Leaf, members: list[list[int]], owners: list[int], with_cuts: bool, in_runs: bool
) -> tuple[Fraction, Limited]:
    """What the kinds and the cuts add to the base, and to the gain."""
    amounts = np.array([rooms.amounts[rows].sum(axis=0) for rows in members], object)
    base, kinds = Fraction(0), []
    for index, (label, count) in enumerate(rooms.kinds):
        multiplier = Fraction(0) if count is None else exact(leaf.multipliers)[index]
        base += multiplier * (count or 0)
        kinds.append((rooms.least[label], rooms.most[label], multiplier))

    chains: list[tuple[list[int], list[Fraction]]] = []
    reached: list[tuple[set[int], Fraction]] = []
    for points, price in zip(leaf.triples.tolist(), exact(leaf.prices), strict=True) if with_cuts else ():
        items = [owners[point] for point in points]
        if price > 0 and points[1] == points[2] and chains:
            chains[-1][0].extend(items[:2])
            chains[-1][1].append(price)
        elif price > 0:
            chains.append((items, [price]))
        elif price < 0:
            reached.append((set(items), -price))
        elif reached:
            reached[-1][0].update(items)
    # m rows name 2m + 1 items, of which the clusters hold at most m disjoint pairs.
    chains = [(items, prices) for items, prices in chains if len(set(items)) == len(items)]
    base += sum(earned for _, earned in reached) - sum(sum(prices) for _, prices in chains)
    odd_sets = [(set(items), min(prices)) for items, prices in chains]
    zones = [(zone, earned / rooms.reaching(amounts[list(zone)].sum(axis=0))) for zone, earned in reached]
    return base, Limited(amounts, kinds, odd_sets, zones, in_runs)

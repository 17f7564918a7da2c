"""A leaf: every clustering there costs at least base − k · top, where top is the most that a centre gains."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from mssc_dist.proof.certificate import Leaf, PairSplit, RegionSplit, SeatSplit
from mssc_dist.proof.core.limits import Limited, Rooms, limited_terms
from mssc_dist.proof.core.outlets import outlet_costs
from mssc_dist.proof.core.problem import Exact, Points, Problem, Tick, components, exact, members_of
from mssc_dist.proof.core.tree import Path

Region = tuple[RegionSplit, Fraction]
Cut = tuple[list[int], Fraction]


@dataclass(frozen=True, eq=False)
class Gain:
    """gain(S, y) = Σ_{i∈S} W_i (λ_i − |m_i − y|²), for the items' `weights`, `duals` and `centroids`.

    S holds no pair in `conflicts`, and pays the price of each of the `cuts` of which it holds two items.
    y earns the multiplier of each of the `regions` that it lies in. `owners` has the item of each point.
    """

    weights: Exact
    centroids: Exact
    duals: Exact
    conflicts: set[tuple[int, int]]
    cuts: list[Cut]
    regions: list[Region]
    owners: list[int]
    k: int
    limited: Limited | None = None


def terms_of(
    problem: Problem, points: Points, rooms: Rooms | None, leaf: Leaf, path: Path, tick: Tick
) -> tuple[Fraction, Gain] | None:
    """The base and the gain, or None if no clustering reaches the leaf."""
    pairs = [((one.first, one.second), first) for one, first in path if isinstance(one, PairSplit)]
    owners = components(len(points.members), [pair for pair, together in pairs if together])
    apart = points.conflicts + [pair for pair, together in pairs if not together]
    conflicts = {(owners[a], owners[b]) for pair in apart for a, b in (pair, pair[::-1])}
    seats = [(owners[one.point], one.outlet, first) for one, first in path if isinstance(one, SeatSplit)]

    items = list(members_of(owners).values())
    members = [[row for point in item for row in points.members[point]] for item in items]
    weights = np.array([problem.weights[rows].sum() for rows in members], object)
    centroids = np.array([problem.centroid(rows) for rows in members], object)
    duals = exact([leaf.duals[item].max() for item in items])

    costs, owed = outlet_costs(problem, members, owners, conflicts, leaf.tolls, tick)
    base, free, out = -owed, -1, len(problem.fixed)
    for item, (rows, choices) in enumerate(zip(members, costs, strict=True)):
        tick()
        if problem.k:
            choices[free] = problem.scatter(rows) + (weights[item] or 1) * duals[item]
        allowed = choices.keys() & {out} if (item, item) in conflicts else set(choices)
        for seated, outlet, taken in seats:
            if seated == item:
                allowed = allowed & {outlet} if taken else allowed - {outlet}
        if not allowed:
            return None
        base += min(choices[choice] for choice in allowed)

    regions, counted = regions_of(leaf, path)
    between = {(a, b) for a, b in conflicts if a != b}
    gain = Gain(weights, centroids, duals, between, [], regions, owners, problem.k)
    if rooms is None:
        cuts = cuts_of(leaf, owners)
        return base + counted - sum(price for _, price in cuts), replace(gain, cuts=cuts)
    with_cuts = leaf.witness is None or not weights.all()
    in_runs = not (path or between or len(leaf.prices)) and swaps_freely(problem, rooms, len(members))
    added, limited = limited_terms(rooms, leaf, members, owners, with_cuts, in_runs)
    return base + counted + added, replace(gain, limited=limited)


def swaps_freely(problem: Problem, rooms: Rooms, items: int) -> bool:
    """Whether all clusters are alike, and the items are rows that differ on the first axis alone."""
    traits = np.column_stack([problem.rows[:, 1:], problem.weights, rooms.amounts])
    return len(rooms.kinds) == 1 and items == len(traits) and bool((traits == traits[0]).all())


def regions_of(leaf: Leaf, path: Path) -> tuple[list[Region], Fraction]:
    """The regions with their π, and Σ π c. A π of the wrong sign counts as 0."""
    splits = [(split, first) for split, first in path if isinstance(split, RegionSplit)]
    regions, counted = [], Fraction(0)
    # Any multipliers of kinds come first.
    multipliers = exact(leaf.multipliers)[len(leaf.multipliers) - len(splits) :]
    for (split, at_most), multiplier in zip(splits, multipliers, strict=True):
        if multiplier < 0 if at_most else multiplier > 0:
            regions.append((split, multiplier))
            counted += multiplier * (split.count if at_most else split.count + 1)
    return regions, counted


def cuts_of(leaf: Leaf, owners: list[int]) -> list[Cut]:
    """The triples of items with a price above 0. If any share an item, all are dropped."""
    priced = zip(leaf.triples.tolist(), exact(leaf.prices), strict=True)
    cuts = [([owners[point] for point in triple], price) for triple, price in priced if price > 0]
    return cuts if len({item for triple, _ in cuts for item in triple}) == 3 * len(cuts) else []

"""A leaf: every clustering there costs at least base − k · top, where top is the most that a centre gains."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from mssc_dist.proof.certificate import Leaf, PairSplit, RegionSplit, SeatSplit
from mssc_dist.proof.core.arithmetic import LARGEST, Arithmetic
from mssc_dist.proof.core.gain import NO_CUTS, Gain, Limited, Region
from mssc_dist.proof.core.items import Number, Numbers, components, merge, sums
from mssc_dist.proof.core.limits import Rooms, odd_sets_of, zones_of
from mssc_dist.proof.core.outlets import outlet_terms
from mssc_dist.proof.core.problem import Root
from mssc_dist.proof.core.tree import Path
from mssc_dist.proof.core.twins import kept_apart
from mssc_dist.proof.core.witnesses import ceiling, searches_sets
from mssc_dist.support.arrays import Ints


def leaf_bound(
    root: Root, leaf: Leaf, path: Path, targets: list[Fraction], arithmetic: Arithmetic
) -> Fraction:
    """A bound on every clustering at the leaf, and at most the first of the falling `targets`.

    A search aims at each target in turn, until it gives a ceiling.
    """
    owners, conflicts, seats = decisions(root, path)
    # Only an item in conflict with itself has a seat where there are no outlets.
    if len(seats) and not root.has_outlets:
        return targets[0]
    leaf = in_numbers(leaf, arithmetic)
    with np.errstate(over="ignore", invalid="ignore"):
        if not magnitude(root, leaf) < LARGEST:
            return Fraction(0)
        gain, terms = gain_of(root, leaf, path, owners, conflicts, arithmetic)
        if not root.has_outlets:
            of_items = np.concatenate([[gain.merged.scatters.sum()], gain.worths])
        elif (paid := outlet_terms(root, gain, seats, leaf.tolls, arithmetic)) is None:
            return targets[0]
        else:
            of_items = paid
        summed = np.concatenate([of_items, np.array(terms, of_items.dtype)])
        size = np.abs(summed).sum() + gain.k * np.abs(leaf.multipliers).sum()
    if not size < LARGEST:
        return Fraction(0)

    error, size = Fraction(gain.error), Fraction(size)
    base = Fraction(summed.sum()) - error * size - Fraction(root.problem.underflow)
    scale = gain.k * (1 + error)
    for target in targets:
        # The aim is a little lower, since a ceiling's last sums may round up.
        spare = base - min(target, 2 * size) - 16 * Fraction(arithmetic.roundoff) * size
        top = ceiling(gain, leaf.witness, arithmetic.number(spare / scale), arithmetic) if gain.k else 0
        arithmetic.tick()
        if top < LARGEST:
            return max(Fraction(0), min(target, base - scale * Fraction(max(top, 0))))
    return Fraction(0)


def decisions(root: Root, path: Path) -> tuple[Ints, Ints, Ints]:
    """The item of each point, the conflicts between items, and the seats as rows of (item, outlet, taken)."""
    pairs = [(split.first, split.second, first) for split, first in path if isinstance(split, PairSplit)]
    decided = np.array(pairs, np.int64).reshape(-1, 3)
    owners = components(int(root.points.max()) + 1, decided[decided[:, 2] == 1, :2])
    apart = decided[decided[:, 2] == 0, :2]
    # An outlet can tell twins apart.
    if root.rooms and len(apart) and not root.has_outlets:
        apart = kept_apart(root.looks, root.conflicts, decided)
    conflicts = owners[np.concatenate([root.conflicts, apart])]
    clashing = conflicts[:, 0] == conflicts[:, 1]
    seats = [(owners[one.point], one.outlet, first) for one, first in path if isinstance(one, SeatSplit)]
    # An item in conflict with itself can only stay out.
    seats = seats * root.has_outlets + [
        (item, len(root.problem.fixed), True) for item in conflicts[clashing, 0]
    ]
    return owners, conflicts[~clashing], np.array(seats, np.int64).reshape(-1, 3)


def in_numbers(leaf: Leaf, arithmetic: Arithmetic) -> Leaf:
    duals, multipliers, prices, tolls = map(
        arithmetic.numbers, (leaf.duals, leaf.multipliers, leaf.prices, np.maximum(leaf.tolls.values, 0))
    )
    return Leaf(duals, multipliers, leaf.triples, prices, leaf.witness, replace(leaf.tolls, values=tolls))


def magnitude(root: Root, leaf: Leaf) -> Number:
    """More than any term that the leaf's own numbers give rise to."""
    problem = root.problem
    amounts = root.rooms.amounts.sum() if root.rooms else len(problem.rows)
    of_duals = np.abs(leaf.duals).max() * (1 + problem.weights.sum())
    return of_duals + leaf.tolls.values.sum() * (1 + amounts) + np.abs(leaf.prices).sum()


def gain_of(
    root: Root, leaf: Leaf, path: Path, owners: Ints, conflicts: Ints, arithmetic: Arithmetic
) -> tuple[Gain, list[Number]]:
    """The gain, and the terms that regions, kinds and cuts add to the base."""
    problem = root.problem
    roundings = 2 * (len(leaf.multipliers) + len(leaf.prices) + 2 * len(leaf.tolls.values))
    error = problem.error + roundings * arithmetic.roundoff
    merged = merge(problem.rows, problem.weights, owners[root.points], problem.speck)
    duals = np.full(len(merged.weights), -np.inf, leaf.duals.dtype)
    np.maximum.at(duals, owners, leaf.duals)
    regions, terms = regions_of(leaf, path)
    cuts = NO_CUTS if root.rooms else triples_of(leaf, owners)
    gain = Gain(
        merged, duals, arithmetic.hull(merged, error), regions, conflicts, cuts, owners, problem.k, error
    )
    if root.rooms is None:
        return gain, [*terms, *-cuts[1]]
    limited, of_limits = under_limits(root, root.rooms, leaf, gain, at_root=not path)
    return replace(gain, limited=limited), terms + of_limits


def regions_of(leaf: Leaf, path: Path) -> tuple[list[Region], list[Number]]:
    """The regions with their π, and π c for each. A π of the wrong sign counts as 0."""
    splits = [(split, first) for split, first in path if isinstance(split, RegionSplit)]
    regions: list[Region] = []
    terms = []
    # Any multipliers of kinds come first.
    multipliers = leaf.multipliers[len(leaf.multipliers) - len(splits) :].tolist()
    for (split, at_most), multiplier in zip(splits, multipliers, strict=True):
        if multiplier < 0 if at_most else multiplier > 0:
            regions.append((split.lower, split.upper, multiplier))
            terms.append(multiplier * (split.count if at_most else split.count + 1))
    return regions, terms


def triples_of(leaf: Leaf, owners: Ints) -> tuple[Ints, Numbers]:
    """The triples of items with a price above 0. If any share an item, all are dropped."""
    triples, prices = owners[leaf.triples[leaf.prices > 0]], leaf.prices[leaf.prices > 0]
    return (triples, prices) if len(np.unique(triples)) == triples.size else NO_CUTS


def under_limits(
    root: Root, rooms: Rooms, leaf: Leaf, gain: Gain, at_root: bool
) -> tuple[Limited, list[Number]]:
    """What the kinds and the cuts add to the gain, and their terms in the base."""
    kinds, terms, row_items = [], [], gain.owners[root.points]
    for index, (label, count) in enumerate(rooms.kinds):
        multiplier = leaf.multipliers[index] if count else 0
        kinds.append((rooms.room(label), multiplier))
        terms.append(multiplier * count)
    limited = Limited(sums(row_items, rooms.amounts, len(gain.duals)), kinds)
    if at_root and not len(leaf.prices) and swaps_freely(root, rooms, gain):
        return limited._replace(runs=rooms.run_sizes()), terms
    if not searches_sets(gain, leaf.witness):
        return limited, terms
    odd_sets, dues = odd_sets_of(leaf, gain.owners)
    # Zones count on every row to be in a free cluster.
    zones, earned = ([], []) if root.has_outlets else zones_of(leaf, gain.owners, row_items, rooms)
    return limited._replace(odd_sets=odd_sets, zones=zones), terms + dues + earned


def swaps_freely(root: Root, rooms: Rooms, gain: Gain) -> bool:
    """Whether all clusters are alike, and the items are rows without links that differ on one axis alone."""
    if root.has_outlets or len(gain.conflicts) or len(rooms.kinds) > 1 or len(gain.duals) < len(root.points):
        return False
    return all((trait == trait[0]).all() for trait in (gain.weights, rooms.amounts, root.problem.rows[:, 1:]))

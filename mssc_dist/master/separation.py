"""Odd sets and zones whose cuts a fractional solution breaks."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from mssc_dist.master.set_kernels import violated
from mssc_dist.master.sets import ZERO, Sets
from mssc_dist.model.instance import Instance
from mssc_dist.model.set_cuts import SetCuts
from mssc_dist.support.arrays import Bools, Floats, Ints

# The least violation, and how many triples of one round may share a point.
_VIOLATION, _CUTS_PER_POINT = 0.03, 2
# Larger odd sets slow pricing down, and only very small clusters form the cycles that call for them.
_LARGEST_ODD_SET, _CYCLES_UP_TO = 61, 4.0


def broken(instance: Instance, sets: Sets, weights: Floats, most_zones: int) -> SetCuts:
    """Cuts that the `sets` break with these weights, which cover every point."""
    sets, weights = sets[weights > ZERO], weights[weights > ZERO]
    fractional = weights < 1 - ZERO
    odd, shares = _triples(sets[fractional], weights[fractional]), weights.tolist()
    groups, reaches, inner = [], [], []
    (pairs, together), positions = sets.pairs(weights), instance.positions
    squares = ((positions[pairs[:, 0]] - positions[pairs[:, 1]]) ** 2).sum(axis=1)
    # Groups grow by how much their points share, and again by how near they lie.
    joins = (pairs[np.argsort(order, kind="stable")] for order in (-together, squares))
    for points, touching, uneven, within in chain(*(_groups(sets, weights, each) for each in joins)):
        small = instance.n <= _CYCLES_UP_TO * instance.k and 3 < len(points) <= _LARGEST_ODD_SET
        if small and len(points) % 2 and sum(shares[owner] for owner in uneven) < 0.5:
            odd.append(tuple(sorted(points)))
        groups.append(np.array(points))
        reaches.append(sum(map(shares.__getitem__, touching)))
        inner.append(within)
    # A cluster that does not lie within a group reaches into the rest.
    reached = np.r_[reaches, weights.sum() - np.array(inner)]
    return SetCuts.of(instance, list(dict.fromkeys(odd)), _short_zones(instance, groups, reached, most_zones))


def _triples(sets: Sets, weights: Floats) -> list[tuple[int, ...]]:
    """The worst come first, and few overlap."""
    n, points = sets.n, sets.members.ravel()
    order = np.argsort(points, kind="stable")
    triples, excess = np.empty((6 * n, 3), np.int64), np.empty(6 * n)
    starts = np.searchsorted(points[order], np.arange(n + 1))
    count = violated(sets.members, weights, starts, order // sets.members.shape[1], triples, excess)
    worst = np.argsort(-excess[:count], kind="stable")[: int((excess[:count] > _VIOLATION).sum())]
    uses, chosen = [0] * n, []
    for triple in dict.fromkeys(map(tuple, np.sort(triples[worst], axis=1).tolist())):
        if all(uses[point] < _CUTS_PER_POINT for point in triple):
            chosen.append(triple)
            for point in triple:
                uses[point] += 1
    return chosen


def _groups(
    sets: Sets, weights: Floats, pairs: Ints
) -> Iterator[tuple[list[int], dict[int, int], set[int], float]]:
    """Join these pairs in turn. Each group on the way comes with the sets that reach
    into it, those that hold an odd number of its points, and the weight of those within it."""
    n = sets.n
    groups, sizes, shares = [[point] for point in range(n)], (sets.members < n).sum(axis=1), weights.tolist()
    held: list[dict[int, int]] = [{} for _ in range(n + 1)]
    for owner, members in enumerate(sets.members.tolist()):
        for point in members:
            held[point][owner] = 1
    uneven, full = [set(counts) for counts in held], sizes.tolist()
    within = np.bincount(sets.members[sizes == 1, 0], weights[sizes == 1], n).tolist()
    for first, second in pairs.tolist():
        if groups[first] is groups[second]:
            continue
        theirs, ours = sorted((groups[first], groups[second]), key=len)
        name, other = ours[0], theirs[0]
        for owner, count in held[other].items():
            total = held[name][owner] = held[name].get(owner, 0) + count
            within[name] += shares[owner] * (count < total == full[owner])
        uneven[name] ^= uneven[other]
        within[name] += within[other]
        ours += theirs
        for point in theirs:
            groups[point] = ours
        yield ours, held[name], uneven[name], within[name]


def _short_zones(instance: Instance, groups: list[Ints], reached: Floats, most: int) -> list[Bools]:
    """Of the groups and then their rests, those that lack the most clusters and differ from each other."""
    limits = instance.cluster_limits
    amounts = np.array([limits.counts, limits.loads])
    held = np.array([amounts[:, group].sum(axis=1) for group in groups]).reshape(-1, 2).T
    rest = amounts.sum(axis=1)[:, None] - held
    lacking = limits.needs_for(instance.k, np.c_[held, rest], np.c_[rest, held], instance.load_blur) - reached
    chosen: list[Bools] = []
    for place in np.argsort(-lacking, kind="stable")[: int((lacking > 3 * _VIOLATION).sum())]:
        group = groups[place % len(groups)]
        zone = (np.bincount(group, minlength=instance.n) > 0) ^ (place >= len(groups))
        if len(chosen) == most:
            break
        if all((zone != other).sum() > 0.3 * min(len(group), instance.n - len(group)) for other in chosen):
            chosen.append(zone)
    return chosen

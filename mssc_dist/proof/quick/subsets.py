"""A bound on the gain of one cluster by a search on items, for many dimensions. See docs/certificates.md.

At its centroid, a set S of weight W has W × (gain − threshold) = Σ_i slope_i + Σ_{i<j} bond_ij, where
slope_i = w_i (w_i λ_i − threshold) and bond_ij = w_i w_j (λ_i + λ_j − |m_i − m_j|²).
"""

import math

import numpy as np

from mssc_dist.proof.quick.items import ROUNDOFF, Items
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel

_SWEEPS = 4


def suits(items: Items, threshold: float) -> bool:
    """Whether the matrix of bonds is small, and products of weights stay in range."""
    least = float(items.weights.min())
    small = least >= 2.0**-100 or least * threshold >= 2.0**-900
    return len(items.weights) <= 3000 and small and items.weights.max() <= 2.0**100


@kernel(error_model="numpy")
def bound_gain(items: Items, threshold: float, stop: Bools) -> float:
    """`threshold` (>= 0) if no gain anywhere exceeds it, or else a larger bound. Infinite once stopped."""
    wanted, weights, n = threshold, items.weights, len(items.weights)
    # Raising every term by this much pays for the rounding of every sum below.
    allowance = 8 * (n + 8) * ROUNDOFF
    duals = items.duals * (1 + allowance)
    bonds, splits = _bonds(items, duals, stop), np.empty((n, n))
    # The weight and the sum of the items in S, the open items, and their slopes; all for a threshold of 0.
    stack = [(0.0, 0.0, np.arange(n), weights * (weights * duals))]
    while stack:
        if stop[0]:
            return math.inf
        weight, total, among, slopes = stack.pop()
        if math.isnan(total):
            return math.inf
        if total > threshold * weight:
            threshold = total / weight * (1 + 4 * ROUNDOFF)
            threshold += (threshold - wanted) / 16
        cost = threshold * (1 - allowance)
        useful, reach = _useful(bonds, among, slopes - cost * weights[among])
        among, slopes = among[useful], slopes[useful]
        net = slopes - cost * weights[among]
        if len(among) == 0 or _roof(bonds, among, net, splits) * (1 + allowance) <= cost * weight - total:
            continue
        place = _most_decisive(bonds, among, reach[useful])
        item, slope = among[place], slopes[place]
        among[place], slopes[place] = among[-1], slopes[-1]
        among, slopes = among[:-1], slopes[:-1]
        stack.append((weight, total, among, slopes))
        stack.append((weight + weights[item], total + slope, among, slopes + bonds[item][among]))
    return threshold


@kernel
def _bonds(items: Items, duals: Floats, stop: Bools) -> Floats:
    """Two items with a conflict, or whose balls of radius √λ do not meet, have the bond −∞."""
    anchors, residuals, weights = items.anchors, items.residuals, items.weights
    bonds = np.zeros((len(duals), len(duals)))
    for i in range(len(duals)):
        if stop[0]:
            break
        for j in range(i):
            apart = 0.0
            for axis in range(anchors.shape[1]):
                way = anchors[i, axis] - anchors[j, axis]
                apart += (way + (residuals[i, axis] - residuals[j, axis])) ** 2
            meet = apart < (math.sqrt(duals[i]) + math.sqrt(duals[j])) ** 2
            bond = weights[i] * (weights[j] * (duals[i] + duals[j] - apart))
            bonds[i, j] = bonds[j, i] = bond if meet else -math.inf
        for clique in items.cliques[items.clique_starts[i] : items.clique_starts[i + 1]]:
            for j in items.members[items.member_starts[clique] : items.member_starts[clique + 1]]:
                if j < i:
                    bonds[i, j] = bonds[j, i] = -math.inf
    return bonds


@kernel
def _useful(bonds: Floats, among: Ints, slopes: Floats) -> tuple[Bools, Floats]:
    """Which items could still add to a set, and the most that each could add."""
    useful, reach, changed = np.ones(len(among), np.bool_), slopes.copy(), True
    while changed:
        changed = False
        for a in range(len(among)):
            if useful[a]:
                most, row = slopes[a], bonds[among[a]]
                for b in range(len(among)):
                    most += max(0.0, row[among[b]]) if useful[b] else 0.0
                reach[a] = most
                if most <= 0:
                    useful[a], changed = False, True
    return useful, reach


@kernel
def _roof(bonds: Floats, among: Ints, slopes: Floats, splits: Floats) -> float:
    """A bound on what the open items add, by making each bond linear.

    A positive bond is shared between its ends. A negative one pays a price once, and charges it to both.
    Any such split gives a bound. The sweeps choose good ones, and the last sums them afresh.
    """
    guide, sums, paid = slopes.copy(), slopes.copy(), 0.0
    for sweep in range(_SWEEPS):
        for a in range(len(among)):
            for b in range(a):
                bond = bonds[among[a], among[b]]
                if sweep == 0:
                    splits[a, b] = max(0.0, bond) / 2
                    guide[a] += splits[a, b]
                    guide[b] += splits[a, b]
                    continue
                sign = 1.0 if bond > 0 else -1.0
                split = min(max(splits[a, b] + (guide[b] - sign * guide[a]) / 2, 0.0), abs(bond))
                guide[a] += sign * (split - splits[a, b])
                guide[b] -= split - splits[a, b]
                splits[a, b] = split
                if sweep == _SWEEPS - 1:
                    sums[a] += sign * split
                    sums[b] += bond - split if bond > 0 else -split
                    paid += 0.0 if bond > 0 else split
    for value in sums:
        paid += 0.0 if value <= 0 else value
    return paid


@kernel
def _most_decisive(bonds: Floats, among: Ints, reach: Floats) -> int:
    """The place of an item that offers much and rules out much. Any choice is valid."""
    place, best = 0, 0.0
    for a in range(len(among)):
        harm = 0.0
        for b in range(len(among)):
            harm += min(max(0.0, -bonds[among[a], among[b]]), reach[b])
        if harm * reach[a] > best:
            place, best = a, harm * reach[a]
    return place

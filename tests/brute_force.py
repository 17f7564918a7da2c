"""Answers by enumeration, sharing no code with the solver."""

import math
from fractions import Fraction

import numpy as np


def subset_cost(points, weights, members):
    """The sum of squares from pairwise differences, which loses no digits to an offset."""
    p, w = points[members], weights[members]
    if w.sum() == 0:
        return 0.0
    return float(w @ ((p[:, None] - p[None]) ** 2).sum(axis=2) @ w / (2 * w.sum()))


def exact_cost(points, labels, weights=None):
    """The sum of squares of a clustering, in rational arithmetic."""
    points = np.asarray(points, float).reshape(len(labels), -1)
    weights = np.ones(len(points)) if weights is None else np.asarray(weights, float)
    total = Fraction(0)
    for label in set(np.asarray(labels).tolist()):
        rows = np.flatnonzero(np.asarray(labels) == label)
        w = [Fraction(weights[row]) for row in rows]
        for axis in points[rows].T if any(w) else ():
            x = [Fraction(value) for value in axis]
            first = sum(a * b for a, b in zip(w, x, strict=True))
            total += sum(a * b * b for a, b in zip(w, x, strict=True)) - first * first / sum(w)
    return float(total)


def allowed_subsets(n, must_link=(), cannot_link=()):
    """Pairs (bit mask, members) for every subset that respects the links."""
    for mask in range(1 << n):
        members = np.array([mask >> i & 1 for i in range(n)], bool)
        if all(members[a] == members[b] for a, b in must_link) and not any(
            members[a] and members[b] for a, b in cannot_link
        ):
            yield mask, members


def best_gain(points, weights, duals, must_link=(), cannot_link=()):
    """max over subsets of Σ w λ less the subset's sum of squares."""
    return max(
        weights[members] @ duals[members] - subset_cost(points, weights, members)
        for _, members in allowed_subsets(len(points), must_link, cannot_link)
    )


def optimum(points, k, weights=None, must_link=(), cannot_link=()):
    """The least cost over all partitions into at most k clusters; infinite if the links allow none."""
    points = np.asarray(points, float).reshape(len(points), -1)
    n = len(points)
    weights = np.ones(n) if weights is None else np.asarray(weights, float)
    cost = np.full(1 << n, np.inf)
    for mask, members in allowed_subsets(n, must_link, cannot_link):
        cost[mask] = subset_cost(points, weights, members)
    masks, best = np.arange(1 << n), cost.copy()
    for _ in range(k - 1):
        fewer = best.copy()
        for mask in np.flatnonzero(np.isfinite(cost)):
            rest = masks[masks & mask == 0]
            best[rest | mask] = np.minimum(best[rest | mask], fewer[rest] + cost[mask])
    return float(best[-1])


def rooms_of(n, k, limits):
    """For each label: its least and greatest size, and its least and greatest load."""
    defaults = {"min_size": 0, "max_size": n, "min_load": 0, "max_load": np.inf}
    rooms = np.array([np.broadcast_to(limits.get(name, value), k) for name, value in defaults.items()], float)
    if limits.get("balanced"):
        rooms[0], rooms[1] = rooms[0].clip(n // k), rooms[1].clip(None, -(-n // k))
    if "sizes" in limits:
        rooms[0], rooms[1] = rooms[0].clip(limits["sizes"]), rooms[1].clip(None, limits["sizes"])
    return (rooms * [[1], [1], [1 - 1e-12], [1 + 1e-12]]).T


def limited_optimum(points, k, weights, must_link, cannot_link, loads, limits):
    """The least cost of k clusters, some perhaps empty, under `solve`'s limits; or infinity."""
    n = len(points)
    cost, sizes, held = np.full(1 << n, np.inf), np.zeros(1 << n), np.zeros(1 << n)
    for mask, members in allowed_subsets(n, must_link, cannot_link):
        cost[mask] = subset_cost(points, weights, members)
        sizes[mask], held[mask] = members.sum(), math.fsum(loads[members])
    masks, best = np.arange(1 << n), np.r_[0.0, np.full((1 << n) - 1, np.inf)]
    for least, most, lightest, heaviest in rooms_of(n, k, limits):
        fewer, best = best, np.full(1 << n, np.inf)
        fits = (least <= sizes) & (sizes <= most) & (lightest <= held) & (held <= heaviest)
        for mask in np.flatnonzero(np.isfinite(cost) & fits):
            rest = masks[masks & mask == 0]
            best[rest | mask] = np.minimum(best[rest | mask], fewer[rest] + cost[mask])
    return float(best[-1])

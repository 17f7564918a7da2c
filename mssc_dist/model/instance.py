"""The points that the solver works on, and how must-links merge them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mssc_dist.model.limits import Limits, unlimited
from mssc_dist.model.moments import moments
from mssc_dist.model.outlets.points import PointOutlets
from mssc_dist.support.arrays import Floats, Ints

RESOLUTION = 1e-230


@dataclass(frozen=True, eq=False)
class Instance:
    """Weighted points (n, d) with d >= 2, and the pairs (c, 2) that may not share a cluster.

    A merged point lies at `points + residuals`: one member's exact position, plus the short way from there
    to the centroid. Rounding their sum would blur tight clusters far from the origin. `scatter` is the
    merged members' sum of squares, which every clustering pays. Under `limits`, a weight may be 0.
    With `outlets`, k and the limits are those of the clusters whose centre is free.
    """

    points: Floats
    residuals: Floats
    weights: Floats
    conflicts: Ints
    scatter: float
    k: int
    limits: Limits | None = None
    outlets: PointOutlets | None = None

    @property
    def n(self) -> int:
        return len(self.weights)

    @property
    def positions(self) -> Floats:
        """Rounded positions, for everything but bounds. They may be `points` itself: only read them."""
        return self.points + self.residuals if self._has_residuals else self.points

    @cached_property
    def _has_residuals(self) -> bool:
        return bool(self.residuals.any())

    @cached_property
    def units(self) -> Floats:
        """What each λ is multiplied by: the weight, or 1 for a point that has none."""
        return self.weights if self.limits is None else np.where(self.weights > 0, self.weights, 1.0)

    @cached_property
    def copies(self) -> Ints:
        """A number for each point, which single rows share if no cost or limit tells them apart."""
        if (limits := self.limits) is None or self.outlets:
            return np.arange(self.n)
        merged = np.where(limits.counts > 1, np.arange(self.n), -1)
        traits = np.column_stack([self.points, self.weights, limits.loads * limits.on_loads, merged])
        return np.asarray(np.unique(traits + 0.0, axis=0, return_inverse=True)[1].ravel())

    @cached_property
    def cluster_limits(self) -> Limits:
        """`limits`, or without any, ones that every cluster keeps."""
        if self.limits:
            return self.limits
        counts = self.outlets.counts if self.outlets else np.ones(self.n, np.int64)
        return unlimited(counts, np.zeros(self.n))

    @property
    def known_outlets(self) -> PointOutlets:
        """`outlets`, for the parts that the plan picks only where there are some."""
        assert self.outlets is not None
        return self.outlets

    @property
    def fixed_ranges(self) -> Floats:
        """The least and most (F, 2, 2) of size and load at each fixed centre. Without limits, no rows."""
        ranges = self.outlets.ranges if self.outlets else None
        return np.empty((0, 2, 2)) if ranges is None else ranges

    @property
    def counted_kinds(self) -> list[int]:
        """How many clusters there must be of each kind that needs a count."""
        return self.limits.counted_kinds(self.k) if self.limits else []

    @property
    def load_blur(self) -> float:
        """More than the relative error of a sum of loads, and more than the checker allows for."""
        return 2.0**-50 * (int(self.limits.counts.sum()) + 8) if self.limits else 0.0

    @property
    def constrained(self) -> bool:
        """Whether there may be no clustering at all."""
        barred = self.outlets is not None and len(self.outlets.barred_rows) > 0
        return barred or len(self.conflicts) > 0 or self.limits is not None

    @property
    def label_count(self) -> int:
        return self.k + (self.outlets.out + 1 if self.outlets else 0)

    def allows(self, labels: Ints) -> bool:
        if self.outlets:
            return labels.max() < self.label_count and self._allows_with(self.outlets, labels)
        first, second = labels[self.conflicts].T
        if labels.max() >= self.k or (first == second).any():
            return False
        return self.limits is None or self.limits.breach(labels, self.k) is None

    def _allows_with(self, outlets: PointOutlets, labels: Ints) -> bool:
        (first, second), free, out = labels[self.conflicts].T, labels < self.k, self.k + outlets.out
        if ((first == second) & (first != out)).any() or outlets.payment(labels == out) == np.inf:
            return False
        if (labels[outlets.barred] != out).any():
            return False
        if self.limits is None or outlets.ranges is None:
            return True
        held = np.column_stack(self.limits.held(labels, self.label_count, True))[self.k : out]
        fits = ((outlets.ranges[..., 0] <= held) & (held <= outlets.ranges[..., 1])).all()
        return bool(fits) and (self.k == 0 or self.limits.among(free).breach(labels[free], self.k) is None)

    @cached_property
    def total_weight(self) -> float:
        """The total weight, and at least 1."""
        return max(1.0, float(self.units.sum()))

    @cached_property
    def floor(self) -> float:
        """The least positive cost that float64 can be trusted with on these points."""
        return RESOLUTION * max(1.0, float(self.weights.max())) * max(1.0, float(np.ptp(self.points))) ** 2

    def merged(self, groups: Ints) -> "Instance":
        """One point for each group. Groups are numbered from 0, without holes."""
        conflicts = np.unique(np.sort(groups[self.conflicts], axis=1), axis=0)
        if (count := int(groups.max()) + 1) == self.n and not self._has_residuals:
            # The points only change places, and zeros that are never written take no memory.
            order = np.empty(count, np.int64)
            order[groups] = np.arange(count)
            anchors, means = self.points.take(order, axis=0), np.zeros(self.points.shape)
            weights, scatters = self.weights[order], np.zeros(count)
        else:
            anchors, means, weights, scatters = self._moments(groups, count)
        limits = self.limits.merged(groups) if self.limits else None
        outlets = self.outlets.merged(groups, scatters) if self.outlets else None
        scatter = self.scatter + float(scatters.sum())
        return Instance(anchors, means, weights, conflicts, scatter, self.k, limits, outlets)

    def with_scatters_up_to(self, most: float) -> "Instance":
        """A relaxation in which no point has a scatter above `most`, and a barred one has just that."""
        assert self.outlets is not None
        scatters = np.minimum(self.outlets.scatters, most)
        scatters[self.outlets.barred] = most
        outlets = replace(self.outlets, scatters=scatters, barred_rows=self.outlets.barred_rows[:0])
        return replace(self, scatter=float(scatters.sum()), outlets=outlets)

    def cost(self, labels: Ints) -> float:
        if (outlets := self.outlets) is None:
            return self.scatter + float(self._moments(labels, int(labels.max()) + 1)[3].sum())
        out = labels == self.k + outlets.out
        fixed = (labels >= self.k) & ~out
        ways = (self.points[fixed] - outlets.fixed[labels[fixed] - self.k]) + self.residuals[fixed]
        paid = outlets.scatters[~out].sum() + self.weights[fixed] @ (ways**2).sum(axis=1)
        return float(paid + self.cluster_costs(labels).sum()) + outlets.payment(out)

    def cluster_costs(self, labels: Ints) -> Floats:
        """What each of the k clusters costs, beyond `scatter`."""
        return self._moments(labels, self.label_count)[3][: self.k]

    def centres(self, labels: Ints) -> Floats:
        """The k centroids. An empty cluster gets the first point."""
        anchors, means, _, _ = self._moments(labels, self.label_count)
        return (anchors + means)[: self.k]

    def ceiling(self) -> float:
        """More than any clustering costs, so that a bound above it proves there is none."""
        anchor, mean, weight, scatter = self._moments(np.zeros(self.n, np.int64), 1)
        most = self.scatter + float(scatter[0])
        if outlets := self.outlets:
            most += outlets.out * most + weight[0] * (((anchor - outlets.fixed) + mean) ** 2).sum()
            most += outlets.price * self.weights.sum() if outlets.price < np.inf else 0.0
        return 2 * float(most) or 1.0

    def _moments(self, groups: Ints, count: int) -> tuple[Floats, Floats, Floats, Floats]:
        anchors, means, weights, scatters = moments(self.points, self.residuals, self.weights, groups, count)
        return anchors, means, weights, scatters


def extent(points: Floats) -> Floats:
    """The least and greatest value (2, d) on each axis. NumPy is slow at this on tall arrays."""
    axes = np.ascontiguousarray(points.T)
    return np.array([axes.min(axis=1), axes.max(axis=1)])


def components(n: int, pairs: Ints) -> Ints:
    """Number the connected components of a graph in the order of their first vertices."""
    parent: dict[int, int] = {}

    def find(vertex: int) -> int:
        while (above := parent.get(vertex, vertex)) != vertex:
            parent[vertex] = parent.get(above, above)
            vertex = parent[vertex]
        return vertex

    for first, second in pairs.tolist():
        low, high = sorted((find(first), find(second)))
        parent[high] = low
    roots = np.arange(n)
    for vertex in list(parent):
        roots[vertex] = find(vertex)
    return (np.cumsum(roots == np.arange(n)) - 1)[roots]


class Adjacency(NamedTuple):
    """Vertex i is paired with `rivals[starts[i] : starts[i + 1]]`."""

    starts: Ints
    rivals: Ints


def adjacency(n: int, pairs: Ints) -> Adjacency:
    arcs = np.r_[pairs, pairs[:, ::-1]]
    arcs = arcs[np.argsort(arcs[:, 0], kind="stable")]
    return Adjacency(np.searchsorted(arcs[:, 0], np.arange(n + 1)), np.ascontiguousarray(arcs[:, 1]))


def among_ends(pairs: Ints) -> tuple[Ints, Adjacency]:
    """The vertices that are in some pair, and their adjacency by their places in that list."""
    ends, edges = np.unique(pairs, return_inverse=True)
    return ends, adjacency(len(ends), edges.reshape(-1, 2))

"""From the user's rows to the solver's points, and back.

The working copy is an exact image of the input, so a bound on one is a bound on the other.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mssc_dist.errors import InputError
from mssc_dist.model.instance import RESOLUTION, Instance, components, extent
from mssc_dist.model.nearest import nearest
from mssc_dist.model.ordering import kd_order
from mssc_dist.model.problem import Problem, dense
from mssc_dist.model.task import Clustering
from mssc_dist.support.arrays import Bools, Floats, Ints

MAX_WEIGHT_RATIO = 1e100
LEAST_OBJECTIVE = 1e-300

_NO_PAIRS = np.empty((0, 2), np.int64)


@dataclass(frozen=True, eq=False)
class Frame:
    """`rows` holds every row in working units; `groups` maps each to a point of `instance`, or to -1."""

    problem: Problem
    origin: Floats
    length_exponent: int
    weight_exponent: int
    rows: Floats
    groups: Ints
    instance: Instance

    @classmethod
    def of(cls, problem: Problem) -> "Frame":
        _check_weights(problem.weights)
        origin = _exact_origin(problem.points)
        rows, length_exponent = _exact_scale(problem.points - origin)
        weights, weight_exponent = _exact_scale(problem.weights)
        if rows.shape[1] == 1:
            rows = np.column_stack([rows, np.zeros(len(rows))])
        groups = _group(problem, rows)
        kept = groups >= 0
        conflicts = (np.cumsum(kept) - 1)[problem.cannot_link[kept[problem.cannot_link].all(axis=1)]]
        plain = _plain(rows.compress(kept, axis=0), weights[kept], problem.k, conflicts)
        instance = replace(plain, limits=problem.limits).merged(groups[kept])
        return cls(problem, origin, length_exponent, weight_exponent, rows, groups, instance)

    def to_user(self, cost: float) -> float:
        return math.ldexp(cost, -2 * self.length_exponent - self.weight_exponent)

    def check_cost(self, clustering: Clustering) -> None:
        """Refuse a problem whose best clustering costs more than 0, but too little for float64."""
        cost = clustering.cost
        if cost >= self.instance.floor and self.to_user(cost) >= LEAST_OBJECTIVE:
            return
        rows, labels = (
            self.rows[self.problem.weights > 0],
            clustering.labels[self.groups[self.problem.weights > 0]],
        )
        _, first, cluster = np.unique(labels, return_index=True, return_inverse=True)
        if (rows == rows[first][cluster]).all():
            return
        if cost >= self.instance.floor:
            raise InputError(
                f"the sum of squares is below {LEAST_OBJECTIVE:g}, where float64 underflows; "
                "multiply the coordinates or the weights by a large number"
            )
        raise InputError(
            f"the magnitudes span too wide a range: the sum of squares is below about {RESOLUTION:g} of the "
            "largest weight times the largest squared coordinate, where float64 underflows; "
            "cluster the far points apart from the rest"
        )

    def restore(self, clustering: Clustering) -> tuple[Ints, Floats]:
        """Labels for the user's rows, and centres in the user's units.

        Clusters are numbered by first appearance, except that label j keeps to the j-th of a list of limits.
        """
        k, kept = self.problem.k, self.groups >= 0
        labels = np.where(kept, clustering.labels[self.groups], -1)
        centres = self.instance.centres(clustering.labels)
        limits = self.problem.limits
        if limits is None:
            self._use_spare_clusters(labels, centres)
            self._place_weightless(labels, centres)
        else:
            self._centre_weightless(labels, centres)
        first_row = np.full(k, len(labels))
        np.minimum.at(first_row, labels, np.arange(len(labels)))
        order = np.argsort(first_row, kind="stable")
        if limits and (limits.sizes or limits.each):
            kinds, rooms = limits.kinds_of(labels, k), limits.rooms(k)
            assert kinds is not None
            by_kind = order[np.argsort(kinds[order], kind="stable")]
            order[sorted(range(k), key=rooms.__getitem__, reverse=True)] = by_kind
        centres = np.ldexp(centres[order, : len(self.origin)], -self.length_exponent) + self.origin
        return np.argsort(order)[labels], centres

    def adopt(self, initial: ArrayLike) -> tuple[float, Clustering]:
        """The cost of the user's clustering, and a clustering of the instance that is no worse."""
        labels = _initial_labels(self.problem, initial)
        kept = self.groups >= 0
        rows = _plain(
            self.rows[kept], np.ldexp(self.problem.weights[kept], self.weight_exponent), self.problem.k
        )
        start = np.empty(self.instance.n, np.int64)
        start[self.groups[kept]] = labels[kept]
        # Copies of a row are one point here, so those that the user separated go to the nearest centre.
        split = np.unique(self.groups[kept & (start[self.groups] != labels)])
        start[split] = nearest(self.instance.points[split], rows.centres(labels[kept]))
        return rows.cost(labels[kept]), Clustering(self.instance.cost(start), start)

    def _use_spare_clusters(self, labels: Ints, centres: Floats) -> None:
        """With more clusters than distinct points, give each spare one a repeated row."""
        spare = np.setdiff1d(np.arange(self.problem.k), labels)
        if len(spare):
            repeated = (self.groups >= 0) & ~_linked(self.problem)
            repeated[np.unique(self.groups, return_index=True)[1]] = False
            movers = np.flatnonzero(repeated)[: len(spare)]
            labels[movers] = spare[: len(movers)]
            centres[labels[movers]] = self.rows[movers]

    def _centre_weightless(self, labels: Ints, centres: Floats) -> None:
        """A cluster without weight is centred on its rows."""
        for cluster in np.setdiff1d(labels, labels[self.problem.weights > 0]):
            centres[cluster] = self.rows[labels == cluster].mean(axis=0)

    def _place_weightless(self, labels: Ints, centres: Floats) -> None:
        """Give rows without weight the nearest centre that their links allow."""
        linked = _linked(self.problem)
        free = (labels < 0) & ~linked
        labels[free] = nearest(self.rows[free], centres)
        if (labels >= 0).all():
            return
        parts = components(len(labels), self.problem.must_link)
        pairs = self.problem.cannot_link
        for part in np.unique(parts[labels < 0]):
            members = parts == part
            distances = ((centres - self.rows[members].mean(axis=0)) ** 2).sum(axis=1)
            taken = labels[pairs[:, ::-1][members[pairs]]]
            distances[taken[taken >= 0]] = np.inf
            labels[members] = distances.argmin()


def _plain(points: Floats, weights: Floats, k: int, conflicts: Ints = _NO_PAIRS) -> Instance:
    return Instance(points, np.zeros_like(points), weights, conflicts, 0.0, k)


def _check_weights(weights: Floats) -> None:
    heaviest = float(weights.max())
    for row in np.flatnonzero((weights > 0) & (weights * MAX_WEIGHT_RATIO < heaviest))[:1]:
        raise InputError(
            f"weights[{row}] is {weights[row]:g} and the largest weight is {heaviest:g}; positive weights "
            f"may differ by a factor of {MAX_WEIGHT_RATIO:g} at most, so set the smallest to 0"
        )


def _exact_origin(points: Floats) -> Floats:
    """Shift an axis only where no subtraction rounds (Sterbenz's lemma). No other shift gains digits."""
    low, high = extent(points)
    return np.where((low > 0) & (high <= 2 * low), low, np.where((high < 0) & (low >= 2 * high), high, 0.0))


def _exact_scale(values: Floats) -> tuple[Floats, int]:
    exponent = -math.frexp(float(np.abs(values).max()))[1]
    scaled = np.ldexp(values, exponent)
    return (scaled, exponent) if (np.ldexp(scaled, -exponent) == values).all() else (values, 0)


def _linked(problem: Problem) -> Bools:
    linked = np.zeros(len(problem.points), bool)
    linked[problem.must_link] = linked[problem.cannot_link] = True
    return linked


def _group(problem: Problem, rows: Floats) -> Ints:
    """Merge must-linked rows, and copies that have no links; number the groups in k-d order.

    Under limits, copies may have to part, and a row without weight still takes up room.
    """
    parts = components(len(rows), problem.must_link)
    weighty = (np.bincount(parts, problem.weights) > 0)[parts] | (problem.limits is not None)
    _check_links(problem, parts, weighty)
    linked = _linked(problem)
    free, tied = np.flatnonzero(weighty & ~linked), np.flatnonzero(weighty & linked)
    # Sorting finds the copies, and makes the result independent of the order of the rows.
    free = free[_lexical_order(rows.take(free, axis=0))]
    fresh = np.ones(len(free), bool)
    fresh[1:] = np.diff(rows.take(free, axis=0), axis=0).any(axis=1) | (problem.limits is not None)
    _, first, part = np.unique(parts[tied], return_index=True, return_inverse=True)
    leaders = np.r_[free[fresh], tied[first]]
    number, groups = np.empty(len(leaders), np.int64), np.full(len(rows), -1)
    number[kd_order(rows[leaders])] = np.arange(len(leaders))
    groups[free], groups[tied] = number[np.cumsum(fresh) - 1], number[fresh.sum() + part]
    return groups


def _lexical_order(rows: Floats) -> Ints:
    order = np.argsort(rows[:, 0])
    # Sorting on all axes is slow, and only ties need it.
    equal = np.diff(rows[order, 0]) == 0
    tied = (np.r_[equal, False] | np.r_[False, equal])[: len(order)]
    order[tied] = order[tied][np.lexsort(rows[order[tied]].T[::-1])]
    return order


def _check_links(problem: Problem, parts: Ints, weighty: Bools) -> None:
    pairs = parts[problem.cannot_link]
    for first, second in problem.cannot_link[pairs[:, 0] == pairs[:, 1]][:1]:
        cause = "it names one row twice" if first == second else "must-links join those rows"
        raise InputError(f"cannot-link pair ({first}, {second}) is a contradiction: {cause}")
    degree = np.bincount(np.unique(np.sort(pairs, axis=1), axis=0).ravel(), minlength=len(parts))
    for row in np.flatnonzero(~weighty & (degree[parts] >= problem.k))[:1]:
        raise InputError(
            f"row {row} has weight 0, so it cannot affect the clustering, but its {degree[parts[row]]} "
            f"cannot-links could with k = {problem.k}; give it a weight or drop links"
        )


def _initial_labels(problem: Problem, initial: ArrayLike) -> Ints:
    given, n = np.asarray(dense(initial, "initial")), len(problem.points)
    if given.shape != (n,):
        raise InputError(
            f"the initial clustering needs one label for each of {n} rows, got shape {given.shape}"
        )
    names, labels = np.unique(given.astype(str) if given.dtype == object else given, return_inverse=True)
    if len(names) > problem.k:
        raise InputError(f"the initial clustering has {len(names)} clusters, more than k = {problem.k}")
    for name, pairs, together in (("must", problem.must_link, True), ("cannot", problem.cannot_link, False)):
        for first, second in pairs[(labels[pairs[:, 0]] == labels[pairs[:, 1]]) != together][:1]:
            raise InputError(f"the initial clustering breaks the {name}-link pair ({first}, {second})")
    if problem.limits and (breach := problem.limits.breach(labels, problem.k)):
        raise InputError(f"the initial clustering breaks a limit: {breach}")
    return labels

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
from mssc_dist.model.outlets import Outlets, fixed_ranges, free_limits
from mssc_dist.model.outlets.points import PointOutlets
from mssc_dist.model.problem import Problem, dense
from mssc_dist.model.task import Clustering
from mssc_dist.support.arrays import Bools, Floats, Ints

MAX_WEIGHT_RATIO = 1e100
LEAST_OBJECTIVE = 1e-300
_MAX_PRICE = 1e202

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
        n, stated = len(problem.points), problem.outlets
        places = np.concatenate([problem.points, stated.fixed]) if stated else problem.points
        origin = _exact_origin(places)
        rows, length_exponent = _exact_scale(places - origin)
        weights, weight_exponent = _exact_scale(problem.weights)
        if rows.shape[1] == 1:
            rows = np.column_stack([rows, np.zeros(len(rows))])
        rows, fixed = rows[:n], rows[n:]
        groups, barred = _group(problem, rows), _barred(problem)
        kept, binding = groups >= 0, (groups >= 0) & ~barred
        conflicts = (np.cumsum(kept) - 1)[problem.cannot_link[binding[problem.cannot_link].all(axis=1)]]
        plain = _plain(
            rows if kept.all() else rows.compress(kept, axis=0), weights[kept], problem.k, conflicts
        )
        instance = _under_rules(plain, problem, fixed, length_exponent, barred[kept]).merged(groups[kept])
        return cls(problem, origin, length_exponent, weight_exponent, rows, groups, instance)

    def to_user(self, cost: float) -> float:
        return math.ldexp(cost, -2 * self.length_exponent - self.weight_exponent)

    def check_cost(self, clustering: Clustering) -> None:
        """Refuse a problem whose best clustering costs more than 0, but too little for float64."""
        cost = clustering.cost
        if cost >= self.instance.floor and self.to_user(cost) >= LEAST_OBJECTIVE:
            return
        if self._costs_nothing(clustering.labels):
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

    def _costs_nothing(self, of_points: Ints) -> bool:
        heavy, k, stated = self.problem.weights > 0, self.instance.k, self.problem.outlets
        rows, labels = self.rows[heavy], of_points[self.groups[heavy]]
        centres = np.empty((self.instance.label_count, rows.shape[1]))
        centres[labels], out = rows, np.zeros(len(rows), bool)
        if stated and self.instance.outlets:
            centres[k:-1], out = self.instance.outlets.fixed, labels == len(centres) - 1
            if stated.distance > 0 and out.sum() > stated.outliers:
                return False
        return bool((rows == centres[labels])[~out].all())

    def restore(self, clustering: Clustering) -> tuple[Ints, Floats]:
        """Labels for the user's rows, and centres in the user's units.

        Fixed centres come first. The other clusters are numbered by first appearance, except that label j
        keeps to the j-th of a list of limits. A row that stays out has -1.
        """
        instance, stated, kept = self.instance, self.problem.outlets, self.groups >= 0
        k, labels = instance.k, np.where(kept, clustering.labels[self.groups], -1)
        centres = instance.centres(clustering.labels)
        if instance.limits:
            self._centre_weightless(labels, centres)
        elif instance.outlets:
            self._place_weightless(labels, np.concatenate([centres, instance.outlets.fixed]))
        else:
            self._use_spare_clusters(labels, centres)
            self._place_weightless(labels, centres)
        order = self._in_order(labels)
        centres = np.ldexp(centres[order, : len(self.origin)], -self.length_exponent) + self.origin
        if stated is None:
            return np.argsort(order)[labels], centres
        names = np.r_[len(stated.fixed) + np.argsort(order), np.arange(len(stated.fixed)), -1]
        return names[labels], np.concatenate([stated.fixed, centres[:k]])

    def _in_order(self, labels: Ints) -> Ints:
        """The clusters with a free centre, as the user gets them."""
        k, limits = self.instance.k, free_limits(self.problem.limits, self.problem.k, self.problem.outlets)
        first_row = np.full(self.instance.label_count, len(labels))
        np.minimum.at(first_row, labels, np.arange(len(labels)))
        order = np.argsort(first_row[:k], kind="stable")
        if limits and (limits.sizes or limits.each):
            kinds, by_label = limits.among(labels < k).kinds_of(labels[labels < k], k), limits.by_label(k)
            assert kinds is not None
            by_kind = order[np.argsort(kinds[order], kind="stable")]
            order[sorted(range(k), key=by_label.__getitem__, reverse=True)] = by_kind
        return order

    def adopt(self, initial: ArrayLike) -> tuple[float, Clustering]:
        """The cost of the user's clustering, and a clustering of the instance that is no worse."""
        problem, instance, kept = self.problem, self.instance, self.groups >= 0
        labels, outlets = _initial_labels(problem, initial), instance.outlets
        rows = _plain(self.rows[kept], np.ldexp(problem.weights[kept], self.weight_exponent), problem.k)
        fixed = outlets.fixed if outlets else self.rows[:0]
        rows = _under_rules(rows, problem, fixed, self.length_exponent, _barred(problem)[kept])
        if outlets and not rows.allows(labels[kept]):
            cause = "breaks a limit" if rows.cost(labels[kept]) < math.inf else "leaves out too many rows"
            raise InputError(f"the initial clustering {cause}")
        start = np.empty(instance.n, np.int64)
        start[self.groups[kept]] = labels[kept]
        # Copies of a row are one point here, so those that the user separated go to the nearest centre.
        split = np.unique(self.groups[kept & (start[self.groups] != labels)])
        centres = np.concatenate([rows.centres(labels[kept]), *([outlets.fixed] if outlets else [])])
        start[split] = self._nearest(instance.points[split], centres)
        return rows.cost(labels[kept]), Clustering(instance.cost(start), start)

    def _nearest(self, places: Floats, centres: Floats) -> Ints:
        """The label of the nearest centre, or for staying out if that is cheaper."""
        labels, outlets = nearest(places, centres), self.instance.outlets
        if outlets:
            labels[((places - centres[labels]) ** 2).sum(axis=1) > outlets.price] = len(centres)
        return labels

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
        for cluster in np.setdiff1d(labels[labels < len(centres)], labels[self.problem.weights > 0]):
            centres[cluster] = self.rows[labels == cluster].mean(axis=0)

    def _place_weightless(self, labels: Ints, centres: Floats) -> None:
        """Give rows without weight the nearest centre that their links allow. With none, they stay out."""
        linked = _linked(self.problem)
        free = (labels < 0) & ~linked
        labels[free] = self._nearest(self.rows[free], centres)
        if (labels >= 0).all():
            return
        parts = components(len(labels), self.problem.must_link)
        pairs = self.problem.cannot_link
        for part in np.unique(parts[labels < 0]):
            members = parts == part
            distances = ((centres - self.rows[members].mean(axis=0)) ** 2).sum(axis=1)
            taken = labels[pairs[:, ::-1][members[pairs]]]
            distances[taken[(taken >= 0) & (taken < len(centres))]] = np.inf
            stuck = distances.min() == np.inf or members[pairs].all(axis=1).any()
            labels[members] = len(centres) if stuck else distances.argmin()


def _plain(points: Floats, weights: Floats, k: int, conflicts: Ints = _NO_PAIRS) -> Instance:
    return Instance(points, np.zeros(points.shape), weights, conflicts, 0.0, k)


def _under_rules(
    rows: Instance, problem: Problem, fixed: Floats, length_exponent: int, barred: Bools
) -> Instance:
    """Single rows with the problem's limits and outlets. `fixed` is in working units."""
    if (stated := problem.outlets) is None:
        return replace(rows, limits=problem.limits)
    with np.errstate(over="ignore"):
        price = float(np.ldexp(stated.distance, length_exponent) ** 2)
    if stated.distance < math.inf and not price < _MAX_PRICE:
        raise InputError("the outlier distance is over 1e100 times the extent of the points; leave it out")
    ranges = fixed_ranges(problem.limits, problem.k, stated) if problem.limits else None
    outlets = PointOutlets(
        fixed,
        stated.outliers,
        price,
        ranges,
        np.arange(rows.n),
        rows.weights,
        np.zeros(rows.n),
        np.flatnonzero(barred),
    )
    limits = free_limits(problem.limits, problem.k, stated)
    return replace(rows, k=problem.k - len(fixed), limits=limits, outlets=outlets)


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

    Under limits, or with a number of outliers, copies may have to part. Under limits, a row without weight
    still takes up room.
    """
    parts = components(len(rows), problem.must_link)
    weighty = (np.bincount(parts, problem.weights) > 0)[parts] | (problem.limits is not None)
    _check_links(problem, parts, weighty)
    linked = _linked(problem)
    free, tied = np.flatnonzero(weighty & ~linked), np.flatnonzero(weighty & linked)
    # Sorting finds the copies, and makes the result independent of the order of the rows.
    free = free[_lexical_order(rows.take(free, axis=0))]
    fresh = np.ones(len(free), bool)
    parting = problem.limits is not None or bool(problem.outlets and problem.outlets.outliers)
    fresh[1:] = np.diff(rows.take(free, axis=0), axis=0).any(axis=1) | parting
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


def _barred(problem: Problem) -> Bools:
    """The rows whose links contradict each other. Cannot-links do not bind them once they stay out."""
    parts = components(len(problem.points), problem.must_link)
    first, second = parts[problem.cannot_link].T
    return np.isin(parts, first[first == second])


def _check_links(problem: Problem, parts: Ints, weighty: Bools) -> None:
    pairs, stated, barred = parts[problem.cannot_link], problem.outlets, _barred(problem)
    if stated and stated.distance < math.inf:
        return
    outliers = stated.outliers if stated else 0
    if barred.sum() > outliers or not weighty[barred].all():
        clashing = problem.cannot_link[pairs[:, 0] == pairs[:, 1]]
        first, second = clashing[weighty[clashing[:, 0]].argmin()]
        cause = "it names one row twice" if first == second else "must-links join those rows"
        if barred.sum() > outliers > 0:
            cause += f"; such links take {barred.sum()} rows to stay out, and only {outliers} may"
        elif outliers:
            cause += f"; to stay out as one of the outliers, row {first} needs a weight above 0"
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
    count, out = problem.k, np.zeros(n, bool)
    if problem.outlets:
        labels = _initial_with_outlets(given, problem.k, problem.outlets)
        out = labels == problem.k
    else:
        names, labels = np.unique(given.astype(str) if given.dtype == object else given, return_inverse=True)
        count = len(names)
    if count > problem.k:
        raise InputError(f"the initial clustering has {count} clusters, more than k = {problem.k}")
    apart = problem.cannot_link[~out[problem.cannot_link].any(axis=1)]
    for name, pairs, together in (("must", problem.must_link, True), ("cannot", apart, False)):
        for first, second in pairs[(labels[pairs[:, 0]] == labels[pairs[:, 1]]) != together][:1]:
            raise InputError(f"the initial clustering breaks the {name}-link pair ({first}, {second})")
    if problem.limits and not problem.outlets and (breach := problem.limits.breach(labels, problem.k)):
        raise InputError(f"the initial clustering breaks a limit: {breach}")
    return labels


def _initial_with_outlets(given: np.ndarray, k: int, outlets: Outlets) -> Ints:
    """In the solver's numbering. -1 is out, and the first numbers are the fixed centres'."""
    names, labels = np.unique(given.astype(str), return_inverse=True)
    count, plain = len(outlets.fixed), [name.removesuffix(".0") for name in names.tolist()]
    special = {str(label): k - count + label for label in range(count)} | {"-1": k}
    free = [name for name in dict.fromkeys(plain) if name not in special]
    if len(free) > k - count:
        raise InputError(
            f"the initial clustering has {len(free)} clusters with a free centre, more than {k - count}"
        )
    numbers = special | {name: label for label, name in enumerate(free)}
    return np.array([numbers[name] for name in plain])[labels]

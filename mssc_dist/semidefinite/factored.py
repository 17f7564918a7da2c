"""A ceiling in time linear in n: the relaxation's multipliers, written down from a clustering.

The idea is from Iguchi, Mixon, Peterson and Villar. Point i lies at x_i from the centre of its cluster a, and
gets λ_i = |x_i|² + worth / W_a, so that each cluster gains the same. For j in cluster b, the entry of Γ (see
`pricing/eigenvalues.py`) is then x_i·x_j − f_ib − f_ja, where f_ib is linear in x_i. Between clusters that
lie apart it is raised to x_i·x_j, and between neighbours by a product of two hinges. That leaves F S F' for a
thin F, so a Gram matrix has all its eigenvalues. The bound holds for any clustering, and meets its cost if
the clusters are well apart. No fastmath: bounds come from here.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg import eigh

from mssc_dist.model.context import Context
from mssc_dist.model.instance import Instance
from mssc_dist.model.witness import Factored
from mssc_dist.pricing.pricer import rounding_margin
from mssc_dist.support.arrays import Bools, Floats, Ints

Answer = TypeVar("Answer")

# The most columns of F. Nothing can stop a factorisation, and one of this order takes about a second.
MAX_WIDTH = 2000
_ROUNDOFF = 2.0**-53
_ROWS, _AT_ONCE = 2048, 64
# A checker sums over the input's rows, of which there may be many more, and allows more for that.
_ROOM = 4e-9


class Ceiling(NamedTuple):
    """The witness's labels are for the instance's points."""

    duals: Floats
    ceiling: float
    witness: Factored


class _Layout(NamedTuple):
    """F has d offsets; a mark and a sum of f for each cluster; and two hinges for each pair of neighbours."""

    lifts: Floats
    pairs: Ints
    hinges: Ints
    width: int


def pass_work(instance: Instance, columns: int) -> float:
    """About the nanoseconds of a pass over all points that multiplies their offsets by so many columns."""
    n, d = instance.points.shape
    return 1e5 * instance.k + n * (30 + 3 * d + 3 * instance.k + 0.05 * (d + columns) * columns)


class Factoring:
    """`widest` is the clusters' scatter along its top axis: no lesser worth can prove them optimal."""

    def __init__(self, instance: Instance, labels: Ints, context: Context) -> None:
        self._instance, self._context = instance, context
        used = np.bincount(labels, minlength=instance.k) > 0
        self._centres, self._labels = instance.centres(labels)[used], (np.cumsum(used) - 1)[labels]
        self._masses, (count, d) = np.bincount(self._labels, instance.weights), self._centres.shape
        self._apart = np.array([((self._centres - centre) ** 2).sum(axis=1) for centre in self._centres])
        clusters = np.split(
            np.argsort(self._labels, kind="stable"), np.cumsum(np.bincount(self._labels))[:-1]
        )
        self._batches = [
            (a, rows[at : at + _ROWS]) for a, rows in enumerate(clusters) for at in range(0, len(rows), _ROWS)
        ]
        self._scatter, self._least = np.zeros((d, d)), np.full((count, count), np.inf)
        self._squares = np.zeros(instance.n)
        for (cluster, _), (scatter, least) in self._each(self._survey):
            self._scatter += scatter
            self._least[cluster] = np.minimum(self._least[cluster], least)
        self.widest = float(eigh(self._scatter, eigvals_only=True, subset_by_index=[d - 1, d - 1])[0])
        self.work = pass_work(instance, d // 2) + 0.1 * d**3

    def parts(self, worth: float) -> bool:
        """Whether under this worth the mean of each two clusters' f is positive, as a tight bound needs."""
        lifts = worth / self._masses
        return bool(((self._apart > lifts + lifts[:, None]) | np.eye(len(lifts), dtype=bool)).all())

    def work_for(self, worth: float) -> float:
        """About the nanoseconds of `ceiling`. Infinite if there are too many neighbours."""
        layout = self._layout(worth)
        columns = 2 + 4 * len(layout.pairs) // len(self._centres)
        work = 2 * pass_work(self._instance, columns + self._instance.k) + 0.3 * layout.width**3 + 5e5
        return work if layout.width <= MAX_WIDTH else math.inf

    def ceiling(self, worth: float, beyond: float) -> tuple[float, Ceiling | None]:
        """About the bound when each cluster gains `worth`, and the proof of it if that is `beyond`."""
        self.work += self.work_for(worth)
        try:
            with np.errstate(all="ignore"):
                return self._ceiling(worth, beyond)
        except np.linalg.LinAlgError:
            return -math.inf, None

    def _ceiling(self, worth: float, beyond: float) -> tuple[float, Ceiling | None]:
        instance, layout, k = self._instance, self._layout(worth), self._instance.k
        gram = self._gram(layout)
        prices = self._prices(layout, gram)
        signs = self._signs(layout, prices)
        # The Gram matrix is raised past its rounding. Then F = Q root' for a Q that lengthens no vector.
        error = (2 * _ROWS + len(self._batches) + layout.width + 16) * _ROUNDOFF
        np.fill_diagonal(gram, gram.diagonal() * (1 + 8 * layout.width * error) + 2.0**-950)
        if self._context.halt[0] or not np.isfinite(gram).all():
            return -math.inf, None
        root = np.linalg.cholesky(gram)
        pulled = signs @ root
        if not np.isfinite(matrix := root.T @ pulled).all():
            return -math.inf, None
        values, vectors = eigh(matrix, subset_by_index=[max(0, layout.width - k), layout.width - 1])
        values = np.maximum(values, 1e-6 * worth)
        total = instance.scatter + float(instance.weights @ self._squares) + len(self._centres) * worth
        if not (estimate := total - float(values.sum()) - (k - len(values)) * values[0]) > beyond:
            return estimate, None
        # An eigenvalue above the k-th costs its excess once if the duals pay for it, and else k times.
        high = values > values[0] * (1 + 1e-7)
        level = float(values[~high].max())
        directions = pulled @ (vectors[:, high] * np.sqrt(values[high] - level) / values[high])
        turned, lengths = root.T @ directions, np.sqrt(gram.diagonal())
        size = float(lengths @ np.abs(signs) @ lengths + ((lengths @ np.abs(directions)) ** 2).sum())
        margin = 2 * rounding_margin(2 * layout.width) * (size + level)
        level = _confirmed(matrix - turned @ turned.T, level, margin)
        witness = Factored(self._labels, self._centres, layout.lifts, layout.pairs, prices, directions, level)
        duals, magnitude = self._duals(layout, directions)
        ceiling = level + margin + (_ROOM + rounding_margin(instance.n)) * magnitude
        return estimate, None if self._context.halt[0] else Ceiling(duals, ceiling, witness)

    def _each(self, read: Callable[[int, Ints], Answer]) -> Iterator[tuple[tuple[int, Ints], Answer]]:
        """Each batch of a cluster's points with its answer, until a halt."""
        for start in range(0, len(self._batches), _AT_ONCE):
            batches = [] if self._context.halt[0] else self._batches[start : start + _AT_ONCE]
            parallel = self._instance.n > 2 * _ROWS and len(batches) > 1
            answers = self._context.team.map(lambda batch: read(*batch), batches, parallel=parallel)
            yield from zip(batches, answers, strict=True)

    def _offsets(self, cluster: int, rows: Ints) -> Floats:
        offsets = self._instance.points.take(rows, axis=0)
        offsets -= self._centres[cluster]
        offsets += self._instance.residuals.take(rows, axis=0)
        return offsets

    def _slack(self, cluster: int, rows: Ints, offsets: Floats, others: Ints | slice) -> Floats:
        """f towards the `others`, without the lift. It is rounded down, which raises the entries."""
        apart, slip = self._apart[cluster, others], 4 * (offsets.shape[1] + 16) * _ROUNDOFF
        slack = offsets @ (self._centres[cluster] - self._centres[others]).T
        slack += (0.25 - slip) * apart
        slack -= slip * self._squares[rows, None]
        return slack

    def _survey(self, cluster: int, rows: Ints) -> tuple[Floats, Floats]:
        offsets = self._offsets(cluster, rows)
        self._squares[rows] = np.einsum("ij,ij->i", offsets, offsets)
        least = self._slack(cluster, rows, offsets, slice(None)).min(axis=0)
        offsets *= np.sqrt(self._instance.weights[rows])[:, None]
        return offsets.T @ offsets, least

    def _layout(self, worth: float) -> _Layout:
        (count, d), lifts = self._centres.shape, worth / self._masses
        least = self._least - lifts[:, None] / 2
        apart: Bools = least + least.T > 1e-7 * self._apart
        pairs, hinges = np.argwhere(np.triu(~apart, 1)), np.zeros((count, count), np.int64)
        first, second = pairs.T
        hinges[first, second], hinges[second, first] = d + 2 * count + np.arange(pairs.size).reshape(2, -1)
        return _Layout(lifts, pairs, hinges, d + 2 * count + pairs.size)

    def _rows(self, layout: _Layout, cluster: int, rows: Ints) -> tuple[Floats, Floats, Ints]:
        """These points' offsets, the rest of their rows of F, and the columns of that rest."""
        (count, d), near = self._centres.shape, np.flatnonzero(layout.hinges[cluster])
        touched, offsets = np.r_[cluster, near], self._offsets(cluster, rows)
        slack = self._slack(cluster, rows, offsets, touched) - (0.5 + 8 * _ROUNDOFF) * layout.lifts[cluster]
        hinges = np.maximum(slack[:, 1:] + (self._apart[cluster] / 4 - layout.lifts / 2)[near], 0)
        columns = np.r_[d + cluster, d + count + touched, layout.hinges[cluster, near]]
        return offsets, np.column_stack([np.ones(len(rows)), slack, hinges]), columns

    def _gram(self, layout: _Layout) -> Floats:
        def products(cluster: int, rows: Ints) -> tuple[Floats, Floats, Ints]:
            offsets, rest, columns = self._rows(layout, cluster, rows)
            weighted = rest.T * self._instance.weights[rows]
            return weighted @ offsets, weighted @ rest, columns

        gram, d = np.zeros((layout.width, layout.width)), len(self._scatter)
        gram[:d, :d] = self._scatter
        for _, (across, among, columns) in self._each(products):
            gram[columns, :d] += across
            gram[np.ix_(columns, columns)] += among
        gram[:d, d:] = gram[d:, :d].T
        return gram

    def _prices(self, layout: _Layout, gram: Floats) -> Floats:
        """Those under which a pair's product cancels the mean of its f, if no hinge is at 0."""
        d, (first, second) = len(self._scatter), layout.pairs.T
        ours, theirs = (
            np.sqrt(gram[layout.hinges[a, b], d + a] / self._masses[a])
            for a, b in ((first, second), (second, first))
        )
        return np.divide(1, ours * theirs, out=np.zeros(len(first)), where=ours * theirs > 1e-250)

    def _signs(self, layout: _Layout, prices: Floats) -> Floats:
        (count, d), (first, second) = self._centres.shape, layout.pairs.T
        signs, marks = np.diag(np.arange(layout.width) < d).astype(float), np.arange(d, d + count)
        signs[marks, marks + count] = signs[marks + count, marks] = -1
        ours, theirs = layout.hinges[first, second], layout.hinges[second, first]
        signs[ours, theirs] = signs[theirs, ours] = prices
        return signs

    def _duals(self, layout: _Layout, directions: Floats) -> tuple[Floats, float]:
        """λ, and the magnitude of all that went into it.

        A direction z adds (Σ w z)² / W to a set's gain, which is at most Σ w z². A point whose λ cannot pay
        that gets none, and is then in no best set.
        """
        instance, paid, d = self._instance, np.zeros(self._instance.n), len(self._scatter)

        def pay(cluster: int, rows: Ints) -> None:
            offsets, rest, columns = self._rows(layout, cluster, rows)
            along = offsets @ directions[:d] + rest @ directions[columns]
            paid[rows] = np.einsum("ij,ij->i", along, along)

        if directions.size:
            list(self._each(pay))
        duals = self._squares + layout.lifts[self._labels]
        moved = np.einsum("ij,ij->i", instance.residuals, instance.residuals)
        return np.maximum(duals - paid, 0.0), instance.scatter + float(
            instance.weights @ (duals + paid + moved)
        )


def _confirmed(matrix: Floats, level: float, margin: float) -> float:
    """A level that no eigenvalue is above, by a Cholesky factorisation; or infinity."""
    order = len(matrix)
    for slack in margin + level * 1e-9, 100 * margin + level * 1e-6:
        try:
            root = np.linalg.cholesky(np.eye(order) * (level + slack) - matrix)
        except np.linalg.LinAlgError:
            continue
        return level + slack + 4 * (order + 8) * _ROUNDOFF * float((root**2).sum())
    return math.inf

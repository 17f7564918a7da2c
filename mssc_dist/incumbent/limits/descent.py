"""Local search under limits, on all points, on a sample of them, or on a few clusters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mssc_dist.incumbent.descent import LocalOptimum
from mssc_dist.incumbent.limits.exchanges import Rules, settle
from mssc_dist.incumbent.limits.transport import Assignment, Freight, lloyd
from mssc_dist.model.instance import Instance, adjacency
from mssc_dist.model.limits import SLACK, Limits
from mssc_dist.model.nearest import nearest
from mssc_dist.support.arrays import Floats, Ints

# With this many points to a cluster, one point hardly matters, and the transport also suits loads.
_FINE = 50
# The coarsest sample has about this many points to a cluster.
_SAMPLE_PER_CLUSTER, _LEAST_SAMPLE = 32, 1200
_DESCENT_WORK = 4_000_000_000
# The nanoseconds of the Python around a descent, and of one of the kernels' operations.
OVERHEAD, _OPERATION = 1e5, 0.5
_NO_PAIRS = np.empty((0, 2), np.int64)


def _play(low: Floats, high: Floats, amounts: Floats, column: int) -> float:
    """The share by which the ranges leave room around the total of one amount."""
    total = float(amounts.sum())
    return float(min(high[:, column].sum() - total, total - low[:, column].sum())) / (total or 1.0)


@dataclass(frozen=True, eq=False)
class LimitedSearch:
    """The fields are those of `Rules`. Cluster c keeps its own ranges, so the order of centres matters.

    The last clusters have `fixed` centres. Without `precise`, descents end early.
    """

    points: Floats
    weights: Floats
    amounts: Floats
    low: Floats
    high: Floats
    conflicts: Ints
    fixed: Floats
    precise: bool = True

    @classmethod
    def of(cls, instance: Instance) -> "LimitedSearch":
        limits, outlets, fixed = instance.limits, instance.outlets, instance.points[:0]
        if limits is None:
            limits = Limits(np.ones(instance.n, np.int64), np.zeros(instance.n), 0, instance.n)
        # The kinds in reverse, so the roomiest clusters come last.
        rooms = np.array(sorted(limits.by_label(instance.k)), float).reshape(-1, 4)
        if outlets:
            fixed, own = outlets.fixed, np.tile([0, instance.n, 0, np.inf], (outlets.out, 1))
            if outlets.ranges is not None:
                own = outlets.ranges.reshape(-1, 4) / [1, 1, 1 - SLACK, 1 + SLACK]
            rooms = np.concatenate([rooms, own])
        low, high = np.zeros((len(rooms), 2)), np.zeros((len(rooms), 2))
        low[:, 0], high[:, 0], lightest, heaviest = rooms.T
        amounts = np.column_stack([limits.counts, np.zeros(instance.n)])
        if (lightest.any() or heaviest.min() < np.inf) and limits.loads.any():
            unit = (limits.loads / limits.counts).max()
            least, most = lightest * (1 - SLACK / 2) / unit, heaviest * (1 + SLACK / 2) / unit
            if (limits.loads == unit * limits.counts).all():
                # Equal loads only count rows, and the transport is better at that.
                low[:, 0], high[:, 0] = low[:, 0].clip(np.ceil(least)), high[:, 0].clip(None, np.floor(most))
            else:
                amounts[:, 1] = limits.loads / unit
                low[:, 1], high[:, 1] = least, np.minimum(most, 2 * amounts[:, 1].sum())
        return cls(instance.positions, instance.weights, amounts, low, high, instance.conflicts, fixed)

    @property
    def n(self) -> int:
        return len(self.weights)

    @property
    def k(self) -> int:
        return len(self.low)

    @property
    def free(self) -> int:
        return self.k - len(self.fixed)

    @cached_property
    def on_loads(self) -> bool:
        return bool(self.high[:, 1].any())

    @cached_property
    def uneven(self) -> bool:
        """Whether clusters differ in their limits."""
        return bool((self.low != self.low[0]).any() or (self.high != self.high[0]).any())

    @cached_property
    def rules(self) -> Rules:
        pairs = adjacency(self.n, self.conflicts) if len(self.conflicts) else None
        starts, rivals = pairs or (np.zeros(self.n + 1, np.int64), np.empty(0, np.int64))
        return Rules(self.points, self.weights, self.amounts, self.low, self.high, starts, rivals, self.free)

    @cached_property
    def _freight(self) -> Freight | None:
        """What the transport is to share out, if it can help."""
        rows, loads = np.ascontiguousarray(self.amounts.T)
        if not self.on_loads or _play(self.low, self.high, rows, 0) < min(
            0.2, _play(self.low, self.high, loads, 1)
        ):
            return Freight(0, 1.0, rows, self.low[:, 0].copy(), self.high[:, 0].copy())
        if self.n < _FINE * self.k or not loads.any():
            return None
        unit, mean = min(loads.max(), 4 * loads.mean()), loads.sum() / self.k
        # The transport overshoots by up to a unit, so it aims inside the range where there is room.
        low = self.low[:, 1] + ((mean - self.low[:, 1]) / 2).clip(0, unit)
        high = self.high[:, 1] - ((self.high[:, 1] - mean) / 2).clip(0, unit)
        return Freight(1, unit, loads / unit, low / unit, high / unit)

    def samples(self) -> list["LimitedSearch"]:
        """Ever finer ones, if clusters are large. Each can give the next its centres and prices."""
        stride, samples = self.n // max(_LEAST_SAMPLE, _SAMPLE_PER_CLUSTER * self.k), []
        while stride >= 3:
            samples.append(self._sample(stride))
            stride //= 5
        return samples

    def _sample(self, stride: int) -> "LimitedSearch":
        """Every `stride`-th point, with ranges in proportion. Conflicts are dropped."""
        points, amounts = self.points[::stride].copy(), self.amounts[::stride].copy()
        weights = np.add.reduceat(self.weights, np.arange(0, self.n, stride)) / stride
        # Each point stands for the load of its stride, which evens out the sample's luck.
        amounts[:, 0] = 1
        amounts[:, 1] = np.add.reduceat(self.amounts[:, 1], np.arange(0, self.n, stride)) / stride
        share, margin = len(points) / self.amounts[:, 0].sum(), amounts[:, 1].mean() / 2
        low = np.column_stack([np.floor(self.low[:, 0] * share), self.low[:, 1] / stride - margin])
        high = np.column_stack([np.ceil(self.high[:, 0] * share), self.high[:, 1] / stride + margin])
        return LimitedSearch(points, weights, amounts, low, high, _NO_PAIRS, self.fixed, self.precise)

    def part(self, members: Ints, clusters: Ints) -> "LimitedSearch":
        """These points, to be shared among these clusters. Both lists ascend."""
        conflicts = self.conflicts
        if len(conflicts):
            places = np.searchsorted(members, conflicts).clip(None, len(members) - 1)
            conflicts = places[(members[places] == conflicts).all(axis=1)]
        tables = (table.take(members, axis=0) for table in (self.points, self.weights, self.amounts))
        points, weights, amounts = tables
        rooms, fixed = (
            (self.low[clusters], self.high[clusters]),
            self.fixed[clusters[clusters >= self.free] - self.free],
        )
        return LimitedSearch(points, weights, amounts, *rooms, conflicts, fixed, self.precise)

    def cost(self, own_centres: Floats) -> float:
        """With a centre (n, d) for each point."""
        offsets = self.points - own_centres
        return float(np.einsum("i,ij,ij->", self.weights, offsets, offsets))

    def matched(self, centres: Floats) -> Floats:
        """The centres in an order that gives the larger sizes to those that attract more rows."""
        if not self.uneven:
            return centres
        attracted = np.bincount(nearest(self.points, centres), self.amounts[:, 0], self.k)
        return self.pinned(centres[np.argsort(attracted[: self.free], kind="stable")])

    def pinned(self, centres: Floats) -> Floats:
        """The free ones of these centres, and the fixed ones."""
        return np.ascontiguousarray(np.concatenate([centres[: self.free], self.fixed]))

    def descend(
        self, centres: Floats, prices: Floats | None, halt: Ints, strength: float = 8.0, bar: float = np.inf
    ) -> LocalOptimum:
        """A local optimum near `centres`. One that will hardly get below the cost `bar` is left rough."""
        centres, work = self.pinned(centres), 0
        prices = np.zeros((self.k, 2)) if prices is None else prices.copy()
        if freight := self._freight:
            labels, own = np.arange(self.n) * self.k // self.n, prices[:, freight.column] * freight.unit
            fine = self.n >= _FINE * self.k
            exact = not (self.on_loads or len(self.conflicts))
            # With a limit that the transport does not know, it takes a single step.
            budget = 0 if self.on_loads and freight.column == 0 else _DESCENT_WORK
            for precision in (3e-4, 1e-6)[: 1 + (budget > 0 and (exact or fine) and self.precise)]:
                cost, spent = lloyd(
                    self.rules, freight, Assignment(centres, own, labels), precision, budget, halt
                )
                prices[:, freight.column], work = own / freight.unit, work + spent
                if exact and cost > bar * (1.01 + self.k / self.n):
                    return LocalOptimum(cost, centres, labels, OVERHEAD + _OPERATION * work, self.n, prices)
            strength = 0.0 if budget > 0 and (exact or fine) else strength
        else:
            labels = np.arange(self.n) * self.k // self.n if halt[0] else nearest(self.points, centres)
        breaches, cost, spent = settle(self.rules, centres, prices, labels, strength, _DESCENT_WORK, halt)
        return LocalOptimum(cost, centres, labels, OVERHEAD + _OPERATION * (work + spent), breaches, prices)

    def polish(self, labels: Ints, halt: Ints) -> LocalOptimum:
        """A local optimum near `labels`, and no worse if they are allowed."""
        labels, prices = labels.astype(np.int64), np.zeros((self.k, 2))
        centres = np.repeat(self.points[:1], self.k, axis=0)
        centres[labels] = self.points
        centres = self.pinned(centres)
        breaches, cost, work = settle(self.rules, centres, prices, labels, 0.0, _DESCENT_WORK, halt)
        return LocalOptimum(cost, centres, labels, OVERHEAD + _OPERATION * work, breaches, prices)

    def dealt(self) -> Ints:
        """Runs of the points' order. Where only sizes are limited and no point has two rows, they fit."""
        counts, low = self.amounts[:, 0].astype(np.int64), self.low[:, 0].astype(np.int64)
        room, high = low.copy(), self.high[:, 0].astype(np.int64)
        while (left := int(counts.sum() - room.sum())) > 0:
            # Fill up evenly. Equal loads can leave too little room, and then any sizes will do.
            roomy = np.flatnonzero((room < high) | (room >= high).all())[:left]
            room[roomy] += np.minimum(left // len(roomy), (high - room)[roomy].clip(1))
        labels, single = np.empty(self.n, np.int64), counts == 1
        runs = np.repeat(np.arange(self.k), room)[np.cumsum(counts) - 1]
        for i in sorted(np.flatnonzero(~single), key=lambda i: -counts[i]):
            labels[i] = runs[i] if room[runs[i]] >= counts[i] else room.argmax()
            room[labels[i]] -= counts[i]
        labels[single] = np.repeat(np.arange(self.k), room.clip(0))[: single.sum()]
        return labels


def in_order(instance: Instance, labels: Ints) -> Ints:
    """A clustering that keeps the limits, renumbered so that each cluster has its ranges in a search."""
    kinds = instance.cluster_limits.kinds_of(labels, instance.k)
    assert kinds is not None
    return np.argsort(np.argsort(-kinds, kind="stable"))[labels]

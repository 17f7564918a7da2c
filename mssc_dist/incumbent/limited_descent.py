"""Local search under limits, on all points, on a sample of them, or on a few clusters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mssc_dist.incumbent.exchanges import Rules, settle
from mssc_dist.incumbent.transport import lloyd
from mssc_dist.model.instance import Instance, adjacency
from mssc_dist.model.limits import SLACK
from mssc_dist.model.nearest import nearest
from mssc_dist.support.arrays import Floats, Ints

# The transport keeps k² numbers.
_MOST_TRANSPORTED = 2048
_DESCENT_WORK = 4_000_000_000
_NO_PAIRS = np.empty((0, 2), np.int64)


@dataclass(frozen=True, eq=False)
class Layout:
    """A clustering, with its centres (k, d) and the prices (k, 2) of a row and of a unit of load."""

    breaches: int
    cost: float
    labels: Ints
    centres: Floats
    prices: Floats
    work: int = 0

    @property
    def rank(self) -> tuple[int, float]:
        return self.breaches, self.cost


@dataclass(frozen=True, eq=False)
class LimitedSearch:
    """The fields are those of `Rules`. Cluster c keeps its own ranges, so the order of centres matters."""

    points: Floats
    weights: Floats
    amounts: Floats
    low: Floats
    high: Floats
    conflicts: Ints

    @classmethod
    def of(cls, instance: Instance) -> "LimitedSearch":
        limits, k = instance.limits, instance.k
        assert limits is not None
        low, high = np.zeros((k, 2)), np.zeros((k, 2))
        low[:, 0], high[:, 0] = (
            sorted(limits.sizes) or limits.min_size,
            sorted(limits.sizes) or limits.max_size,
        )
        amounts = np.column_stack([limits.counts, np.zeros(instance.n)])
        if limits.on_loads and limits.loads.any():
            unit = (limits.loads / limits.counts).max()
            least, most = limits.min_load * (1 - SLACK / 2) / unit, limits.max_load * (1 + SLACK / 2) / unit
            if (limits.loads == unit * limits.counts).all():
                # Equal loads only count rows, and the transport is better at that.
                low[:, 0], high[:, 0] = low[:, 0].clip(np.ceil(least)), high[:, 0].clip(None, np.floor(most))
            else:
                amounts[:, 1] = limits.loads / unit
                low[:, 1], high[:, 1] = least, min(most, 2 * amounts[:, 1].sum())
        return cls(instance.positions, instance.weights, amounts, low, high, instance.conflicts)

    @property
    def n(self) -> int:
        return len(self.weights)

    @property
    def k(self) -> int:
        return len(self.low)

    @cached_property
    def on_loads(self) -> bool:
        return bool(self.high[0, 1] > 0)

    @cached_property
    def uneven(self) -> bool:
        """Whether clusters differ in their sizes."""
        return bool(self.high[0, 0] != self.high[-1, 0])

    @cached_property
    def _rules(self) -> Rules:
        pairs = adjacency(self.n, self.conflicts) if len(self.conflicts) else None
        starts, rivals = pairs or (np.zeros(self.n + 1, np.int64), np.empty(0, np.int64))
        return Rules(self.points, self.weights, self.amounts, self.low, self.high, starts, rivals)

    @cached_property
    def _rows(self) -> tuple[Ints, Ints, Ints]:
        counts, low, high = (table[:, 0].astype(np.int64) for table in (self.amounts, self.low, self.high))
        return counts, low, high

    def sample(self, stride: int) -> "LimitedSearch":
        """Every `stride`-th point, with ranges in proportion. Conflicts are dropped."""
        points, weights, loads = (
            table[::stride].copy() for table in (self.points, self.weights, self.amounts)
        )
        # The load of the whole stride evens out the sample's luck.
        loads[:, 0], loads[:, 1] = (
            1,
            np.add.reduceat(self.amounts[:, 1], np.arange(0, self.n, stride)) / stride,
        )
        weights = np.add.reduceat(self.weights, np.arange(0, self.n, stride)) / stride
        share, margin = len(points) / self.amounts[:, 0].sum(), loads[:, 1].mean() / 4
        low = np.column_stack([np.floor(self.low[:, 0] * share), self.low[:, 1] / stride - margin])
        high = np.column_stack([np.ceil(self.high[:, 0] * share), self.high[:, 1] / stride + margin])
        return LimitedSearch(points, weights, loads, low, high, _NO_PAIRS)

    def part(self, members: Ints, clusters: Ints) -> "LimitedSearch":
        """These points, to be shared among these clusters. Both lists ascend."""
        conflicts = self.conflicts
        if len(conflicts):
            places = np.searchsorted(members, conflicts).clip(None, len(members) - 1)
            conflicts = places[(members[places] == conflicts).all(axis=1)]
        tables = (table.take(members, axis=0) for table in (self.points, self.weights, self.amounts))
        points, weights, amounts = tables
        return LimitedSearch(points, weights, amounts, self.low[clusters], self.high[clusters], conflicts)

    def matched(self, centres: Floats) -> Floats:
        """The centres in an order that gives the larger sizes to those that attract more rows."""
        if not self.uneven:
            return centres
        attracted = np.bincount(nearest(self.points, centres), self.amounts[:, 0], self.k)
        return centres[np.argsort(attracted, kind="stable")]

    def descend(
        self, centres: Floats, prices: Floats | None, halt: Ints, strength: float = 8.0, bar: float = np.inf
    ) -> Layout:
        """A local optimum near `centres`. One that will hardly get below the cost `bar` is left rough."""
        centres, work = np.array(centres, order="C"), 0
        prices = np.zeros((self.k, 2)) if prices is None else prices.copy()
        counts, low, high = self._rows
        sized = not self.on_loads or low[-1] > 0 or high[0] < counts.sum()
        if sized and self.k <= _MOST_TRANSPORTED:
            labels, row_prices = np.zeros(self.n, np.int64), prices[:, 0].copy()
            exact = not (self.on_loads or len(self.conflicts))
            # The transport knows sizes alone, so with other limits it takes a single step.
            budget = 0 if self.on_loads else _DESCENT_WORK
            for precision in (3e-4, 1e-6)[: 1 + exact]:
                tables = self.points, self.weights, counts, low, high
                cost, spent = lloyd(*tables, centres, row_prices, labels, precision, budget, halt)
                prices[:, 0], work = row_prices, work + spent
                if exact and cost > bar * (1.01 + self.k / self.n):
                    return Layout(self.n, cost, labels, centres, prices, work)
            strength = 0.0 if exact else strength
        else:
            labels = np.arange(self.n) * self.k // self.n if halt[0] else nearest(self.points, centres)
        breaches, cost, spent = settle(self._rules, centres, prices, labels, strength, _DESCENT_WORK, halt)
        return Layout(breaches, cost, labels, centres, prices, work + spent)

    def polish(self, labels: Ints, halt: Ints, budget: int = _DESCENT_WORK) -> Layout:
        """A local optimum near `labels`, and no worse if they are allowed."""
        labels, prices = labels.astype(np.int64), np.zeros((self.k, 2))
        centres = np.repeat(self.points[:1], self.k, axis=0)
        centres[labels] = self.points
        breaches, cost, work = settle(self._rules, centres, prices, labels, 0.0, budget, halt)
        return Layout(breaches, cost, labels, centres, prices, work)

    def dealt(self) -> Ints:
        """Runs of the points' order. Where only sizes are limited and no point has two rows, they fit."""
        counts, low, _ = self._rows
        share, extra = divmod(int(counts.sum()), self.k)
        room = low.copy() if self.uneven else share + (np.arange(self.k) < extra)
        labels, single = np.empty(self.n, np.int64), counts == 1
        runs = np.repeat(np.arange(self.k), room)[np.cumsum(counts) - 1]
        for i in sorted(np.flatnonzero(~single), key=lambda i: -counts[i]):
            labels[i] = runs[i] if room[runs[i]] >= counts[i] else room.argmax()
            room[labels[i]] -= counts[i]
        labels[single] = np.repeat(np.arange(self.k), room.clip(0))[: single.sum()]
        return labels

    def patched(self, whole: Layout, members: Ints, clusters: Ints, part: Layout, gain: float) -> Layout:
        """`whole`, with a better layout of one `part`."""
        labels, centres, prices = whole.labels.copy(), whole.centres.copy(), whole.prices.copy()
        labels[members], centres[clusters], prices[clusters] = (
            clusters[part.labels],
            part.centres,
            part.prices,
        )
        return replace(whole, cost=whole.cost - gain, labels=labels, centres=centres, prices=prices)

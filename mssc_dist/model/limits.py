"""Limits on the size and the load of clusters, as the user states them and as the solver holds them."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mssc_dist.support.arrays import Bools, Floats, Ints

# A load may pass its limit by this share, so that 0.1 + 0.2 fits under 0.3.
SLACK = 1e-12
# Sets are searched in boxes up to this dimension, and by their pairs of points above it.
BOX_AXES = 3
# A split keeps its points' twins apart only if that makes at most so many pairs. Certificates rely on it.
MOST_TWIN_PAIRS = 2500
# A point's zones are the bits of one number.
MOST_ZONES = 62
_MOST_RUNS = 100_000_000
# Small clusters, by their points and by all points: in boxes, and by pairs. The simplex slows down with the
# number of points that share a column.
FEW_POINTS, _SMALL, _MOST_POINTS, _MOST_FILL = 36, 22, 6000, 400_000
_SMALL_IN_PAIRS, _MOST_IN_PAIRS = 6, 300


class ClusterLimits(NamedTuple):
    """What one cluster may hold."""

    min_size: int
    max_size: int
    min_load: float
    max_load: float

    @property
    def allows_empty(self) -> bool:
        return not (self.min_size or self.min_load)


@dataclass(frozen=True, eq=False)
class Limits:
    """What each of the k clusters may hold. A point has `counts` rows, and its entry of `loads`.

    With `sizes`, the clusters have exactly those numbers of rows, in some order. Where they differ in more
    than that, `each` has the limits of every label. The four single limits hold for all clusters alike.
    Up to the `spare` rows and load need not go to these clusters.
    """

    counts: Ints
    loads: Floats
    min_size: int
    max_size: int
    sizes: tuple[int, ...] = ()
    min_load: float = 0.0
    max_load: float = math.inf
    each: tuple[ClusterLimits, ...] = ()
    spare: tuple[float, float] = (0.0, 0.0)

    @property
    def on_loads(self) -> bool:
        return any(own.min_load > 0 or own.max_load < math.inf for own in self.each or [self._shared])

    @property
    def on_sizes(self) -> bool:
        rows = int(self.counts.sum())
        return any(own.min_size > 0 or own.max_size < rows for own in self.each or [self._shared])

    @property
    def _shared(self) -> ClusterLimits:
        return ClusterLimits(self.min_size, self.max_size, self.min_load, self.max_load)

    def stated(self, name: str) -> Any:
        """One of the four limits: a number, or a list by label where clusters differ in it."""
        values = [getattr(own, name) for own in self.each]
        told_by_sizes = self.sizes and name.endswith("size")
        return values if len(set(values)) > 1 and not told_by_sizes else getattr(self, name)

    def to_dict(self) -> dict[str, Any]:
        """The limits as JSON data, without the loads."""
        return {
            "min_size": self.stated("min_size"),
            "max_size": self.stated("max_size"),
            "sizes": list(self.sizes),
            "min_load": self.stated("min_load"),
            "max_load": _without_infinity(self.stated("max_load")),
        }

    def by_label(self, k: int) -> list[ClusterLimits]:
        """The limits of each label."""
        exact = [ClusterLimits(size, size, self.min_load, self.max_load) for size in self.sizes]
        return list(self.each) or exact or [self._shared] * k

    def kinds(self, k: int) -> list[tuple[ClusterLimits, int]]:
        """Each kind of cluster, and how many there are. Largest first."""
        if not (self.sizes or self.each):
            return [(self._shared, k)]
        return sorted(Counter(self.by_label(k)).items(), reverse=True)

    def counted_kinds(self, k: int) -> list[int]:
        """How many clusters of each kind there must be. Alike ones that may be empty need no count."""
        counted = self.min_size or self.min_load or self.sizes or self.each
        return [count for _, count in self.kinds(k)] if counted else []

    def ranges(self, k: int, blur: float) -> Floats:
        """For each kind, the least and most (2, 2) of its size and of its load, or infinity.

        A cluster must also take what the others cannot, and leave them what they need. The ranges allow for
        sums of loads that are off by the share `blur`. Whole loads round them inwards.
        """
        kinds, counts = zip(*self.kinds(k), strict=True)
        ranges = np.array(kinds, float).reshape(-1, 2, 2)
        totals = np.array([self.counts.sum(), self.loads.sum()])
        whole = np.array([True, totals[1] < 2**52 and (self.loads == np.floor(self.loads)).all()])
        outward = 1 + np.outer([0, 1], [-1, 1]) * blur

        def inward(ends: Floats) -> Floats:
            return np.where(
                whole[:, None], np.stack([np.ceil(ends[..., 0]), np.floor(ends[..., 1])], -1), ends
            )

        totals = totals[:, None] * outward
        ranges *= outward + np.outer([0, 1], [-SLACK, SLACK])
        ranges[..., 1] = np.minimum(ranges[..., 1], totals[:, 1])
        ranges = inward(ranges)
        shares = np.concatenate([0 * ranges[:1], np.reshape(counts, (-1, 1, 1)) * ranges, 0 * ranges[:1]])
        others = shares.cumsum(axis=0)[:-2] + shares[::-1].cumsum(axis=0)[::-1][2:]
        others += (np.reshape(counts, (-1, 1, 1)) - 1) * ranges
        implied = inward(totals - np.outer(np.minimum(self.spare, totals[:, 1]), [1, 0]) - others[..., ::-1])
        least, most = np.maximum(ranges, implied)[..., 0], np.minimum(ranges, implied)[..., 1]
        return np.stack([least, np.where(most < inward(totals)[:, 1], most, np.inf)], axis=-1)

    def span(self, k: int, blur: float) -> Floats:
        """The least and most (2, 2) of size and of load, over all kinds."""
        ranges = self.ranges(k, blur)
        return np.column_stack([ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)])

    def needs(self, k: int, zones: Bools, blur: float) -> Ints:
        """The fewest clusters that reach into each zone of points."""
        amounts = np.array([self.counts, self.loads])
        inside, outside = (np.einsum("mi,zi->mz", amounts, part) for part in (zones, ~zones))
        return self.needs_for(k, inside, outside, blur)

    def needs_for(self, k: int, inside: Floats, outside: Floats, blur: float) -> Ints:
        """The same from sizes and loads (2, z): so many hold those `inside`, and the rest fit `outside`."""
        ranges = np.repeat(self.ranges(k, blur), [count for _, count in self.kinds(k)], axis=0)
        needs = np.zeros(inside.shape[1], np.int64)
        for held, rest, (least, most) in zip(inside, outside, ranges.transpose(1, 2, 0), strict=True):
            holding = np.searchsorted(np.r_[0, np.sort(most)[::-1].cumsum()], held)
            needs = np.max(
                [needs, holding, k - np.searchsorted(np.sort(least).cumsum(), rest, "right")], axis=0
            )
        return needs

    def small(self, k: int, d: int) -> bool:
        """Whether clusters have so few points that their sets are searched one by one."""
        n, size = len(self.counts), len(self.counts) / max(k, 1)
        if d > BOX_AXES:
            return n <= FEW_POINTS or (size <= _SMALL_IN_PAIRS and n <= _MOST_IN_PAIRS)
        return n <= FEW_POINTS or (size <= _SMALL and n <= _MOST_POINTS and n * size**2 <= _MOST_FILL)

    def run_sizes(self, k: int) -> tuple[int, int] | None:
        """The least and greatest size of a cluster that is not empty, if that is all that the limits say.

        It is for a line, where each run of points is tried, so it is also None if that would take too long.
        """
        n, sizes = len(self.counts), np.arange(1, len(self.counts) + 1)
        if len(self.kinds(k)) > 1 or self.counts.max() > 1 or n * n > _MOST_RUNS * k:
            return None
        if self.on_loads and np.ptp(self.loads):
            return None
        sizes = sizes[self._fits(sizes, sizes * self.loads[0], k)[:, 0]]
        return (int(sizes[0]), int(sizes[-1])) if len(sizes) and k * sizes[0] <= n <= k * sizes[-1] else None

    def prices_loads(self, k: int) -> bool:
        """Whether the limit on loads leaves less play than that on sizes. Only the tighter gets an offset."""
        if self.sizes or not self.on_loads:
            return False

        def play(total: float, least: float, most: float) -> float:
            return min(most / total, total / least if least else math.inf) if total else math.inf

        ends = sum(count * np.array(own, float) for own, count in self.kinds(k))
        sizes, loads = np.reshape(ends, (2, 2)).tolist()
        tighter = play(float(self.loads.sum()), *loads) < play(float(self.counts.sum()), *sizes)
        return tighter or not self.on_sizes

    def among(self, points: Bools) -> "Limits":
        return replace(self, counts=self.counts[points], loads=self.loads[points])

    def merged(self, groups: Ints) -> "Limits":
        counts = np.bincount(groups, self.counts).astype(np.int64)
        return replace(self, counts=counts, loads=np.bincount(groups, self.loads).astype(np.float64))

    def fitting(self, owners: Ints, members: np.ndarray, count: int, k: int) -> Bools:
        """For each of `count` sets, given as pairs of owner and member: the kinds of cluster it can be."""
        sizes, loads = (np.bincount(owners, amounts[members], count) for amounts in (self.counts, self.loads))
        return self._fits(sizes, loads, k)

    def kinds_of(self, labels: Ints, k: int) -> Ints | None:
        """A kind for each cluster that it fits, with the right number of each; or None."""
        fits = self._fits(*self.held(labels, k, self.on_loads), k)
        counts, first = [count for _, count in self.kinds(k)], fits.argmax(axis=1)
        if not fits.any(axis=1).all():
            return None
        return first if np.bincount(first, minlength=len(counts)).tolist() == counts else _match(fits, counts)

    def breach(self, labels: Ints, k: int) -> str | None:
        """A limit that this clustering breaks, in words."""
        sizes, loads = self.held(labels, k, self.on_loads)
        if self.sizes and sorted(sizes.tolist()) != sorted(self.sizes):
            return f"its clusters have {', '.join(map(str, sorted(sizes.tolist())[::-1]))} rows"
        for size in sizes[(sizes < self.min_size) | (sizes > self.max_size)][:1]:
            return f"a cluster has {size} rows, not {self.min_size} to {self.max_size}"
        for load in loads[(loads < self.min_load * (1 - SLACK)) | (loads > self.max_load * (1 + SLACK))][:1]:
            return f"a cluster has the load {load:.12g}, not {self.min_load:g} to {self.max_load:g}"
        if self.each and self.kinds_of(labels, k) is None:
            return "in no order do its clusters fit the limits of the labels"
        return None

    def held(self, labels: Ints, k: int, with_loads: bool) -> tuple[Ints, Floats]:
        """The size of each of k clusters, and its load if that is wanted."""
        sizes, loads = np.bincount(labels, self.counts, k).astype(np.int64), np.zeros(k)
        if with_loads:
            parts = np.split(self.loads[np.argsort(labels)], np.cumsum(np.bincount(labels, minlength=k))[:-1])
            loads[:] = list(map(math.fsum, parts))
        return sizes, loads

    def _fits(self, sizes: np.ndarray, loads: np.ndarray, k: int) -> Bools:
        least, most, lightest, heaviest = np.array([own for own, _ in self.kinds(k)], float).T
        sizes, loads = sizes[:, None], loads[:, None]
        fits = (lightest * (1 - SLACK) <= loads) & (loads <= heaviest * (1 + SLACK))
        return np.asarray(fits & (least <= sizes) & (sizes <= most))


def unlimited(counts: Ints, loads: Floats) -> Limits:
    """Limits that every cluster keeps."""
    return Limits(counts, loads, 0, int(counts.sum()), spare=(math.inf, math.inf))


def limits_by_label(loads: Floats, by_label: list[ClusterLimits], sizes: tuple[int, ...]) -> Limits:
    """The limits on single rows that give each label its own."""
    least, most, lightest, heaviest = zip(*by_label, strict=True)
    alike = Limits(
        np.ones(len(loads), np.int64), loads, min(least), max(most), sizes, min(lightest), max(heaviest)
    )
    return alike if alike.by_label(len(by_label)) == by_label else replace(alike, each=tuple(by_label))


def _without_infinity(limit: Any) -> Any:
    if isinstance(limit, list):
        return [_without_infinity(one) for one in limit]
    return limit if limit < math.inf else None


def _match(fits: Bools, counts: list[int]) -> Ints | None:
    """A flow from a source through the clusters, and then the kinds, to a sink."""
    # SciPy's graphs are slow to import, and few problems get here.
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    (k, kinds), (clusters, fitted) = fits.shape, np.nonzero(fits)
    source, sink = k + kinds, k + kinds + 1
    tails = np.r_[np.full(k, source), clusters, k + np.arange(kinds)].astype(np.int32)
    heads = np.r_[np.arange(k), k + fitted, np.full(kinds, sink)].astype(np.int32)
    capacities = np.r_[np.ones(k + len(clusters)), counts].astype(np.int32)
    found = maximum_flow(csr_array((capacities, (tails, heads)), (sink + 1, sink + 1)), source, sink)
    return found.flow[:k, k:source].toarray().argmax(axis=1) if found.flow_value == k else None

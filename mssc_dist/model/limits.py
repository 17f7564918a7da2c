"""Limits on the size and the load of clusters, as the user states them and as the solver holds them."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mssc_dist.support.arrays import Bools, Floats, Ints

# A load may pass its limit by this share, so that 0.1 + 0.2 fits under 0.3.
SLACK = 1e-12


@dataclass(frozen=True, eq=False)
class Limits:
    """What each of the k clusters may hold. A point has `counts` rows, and its entry of `loads`.

    With `sizes`, the clusters have exactly those numbers of rows, in some order.
    """

    counts: Ints
    loads: Floats
    min_size: int
    max_size: int
    sizes: tuple[int, ...] = ()
    min_load: float = 0.0
    max_load: float = math.inf

    @property
    def on_loads(self) -> bool:
        return self.min_load > 0 or self.max_load < math.inf

    @property
    def on_sizes(self) -> bool:
        return self.min_size > 0 or self.max_size < int(self.counts.sum())

    def to_dict(self) -> dict[str, Any]:
        """The limits as JSON data, without the loads."""
        return {
            "min_size": self.min_size,
            "max_size": self.max_size,
            "sizes": list(self.sizes),
            "min_load": self.min_load,
            "max_load": self.max_load if self.max_load < math.inf else None,
        }

    def kinds(self, k: int) -> list[tuple[int, int, int]]:
        """For each kind of cluster: its least and greatest size, and how many there are. Largest first."""
        if not self.sizes:
            return [(self.min_size, self.max_size, k)]
        return [(size, size, count) for size, count in sorted(Counter(self.sizes).items(), reverse=True)]

    def counted_kinds(self, k: int) -> list[int]:
        """How many clusters of each kind there must be. Where one may be empty, none need be counted."""
        return [count for *_, count in self.kinds(k)] if self.min_size or self.min_load or self.sizes else []

    def prices_loads(self, k: int) -> bool:
        """Whether the limit on loads leaves less play than that on sizes. Only the tighter gets an offset."""
        if self.sizes or not self.on_loads:
            return False

        def play(total: float, least: float, most: float) -> float:
            return min(k * most / total, total / (k * least) if least else math.inf) if total else math.inf

        sizes = play(float(self.counts.sum()), self.min_size, self.max_size)
        return play(float(self.loads.sum()), self.min_load, self.max_load) < sizes or not self.on_sizes

    def merged(self, groups: Ints) -> "Limits":
        counts = np.bincount(groups, self.counts).astype(np.int64)
        return replace(self, counts=counts, loads=np.bincount(groups, self.loads).astype(np.float64))

    def fitting(self, owners: Ints, members: np.ndarray, count: int, k: int) -> Bools:
        """For each of `count` sets, given as pairs of owner and member: the kinds of cluster it can be."""
        sizes, loads = (np.bincount(owners, amounts[members], count) for amounts in (self.counts, self.loads))
        fits = (self.min_load * (1 - SLACK) <= loads) & (loads <= self.max_load * (1 + SLACK))
        return np.column_stack(
            [fits & (least <= sizes) & (sizes <= most) for least, most, _ in self.kinds(k)]
        )

    def breach(self, labels: Ints, k: int) -> str | None:
        """A limit that this clustering breaks, in words."""
        sizes = np.bincount(labels, self.counts, k).astype(np.int64)
        if self.sizes and sorted(sizes.tolist()) != sorted(self.sizes):
            return f"its clusters have {', '.join(map(str, sorted(sizes.tolist())[::-1]))} rows"
        for size in sizes[(sizes < self.min_size) | (sizes > self.max_size)][:1]:
            return f"a cluster has {size} rows, not {self.min_size} to {self.max_size}"
        if self.on_loads:
            parts = np.split(self.loads[np.argsort(labels)], np.cumsum(np.bincount(labels, minlength=k))[:-1])
            for load in map(math.fsum, parts):
                if not self.min_load * (1 - SLACK) <= load <= self.max_load * (1 + SLACK):
                    return f"a cluster has the load {load:.12g}, not {self.min_load:g} to {self.max_load:g}"
        return None

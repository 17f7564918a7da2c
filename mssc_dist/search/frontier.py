"""The open nodes, least bound first."""

import heapq
import math
from collections.abc import Iterator

from mssc_dist.model.task import WarmStart

WARM_START_BUDGET = 1 << 30


class Frontier:
    """Past `budget` bytes of warm starts, the nodes last in line lose theirs."""

    def __init__(self, budget: int = WARM_START_BUDGET) -> None:
        self.budget = budget
        self.warm: dict[int, WarmStart] = {}
        self.nbytes = 0
        self._heap: list[tuple[float, int]] = []

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def bound(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def bounds(self) -> Iterator[float]:
        return (bound for bound, _ in self._heap)

    def push(self, id: int, bound: float, warm: WarmStart | None) -> None:
        heapq.heappush(self._heap, (bound, id))
        if warm is not None:
            self.warm[id] = warm
            self.nbytes += warm.nbytes
            if self.nbytes > self.budget:
                self._shed()

    def pop(self) -> tuple[int, WarmStart | None]:
        id = heapq.heappop(self._heap)[1]
        return id, self._take(id)

    def prune(self, cutoff: float) -> float:
        """Drop the nodes that `cutoff` closes, and return the least bound among them."""
        closed = [entry for entry in self._heap if entry[0] >= cutoff]
        if closed:
            self._heap = sorted(entry for entry in self._heap if entry[0] < cutoff)
        for _, id in closed:
            self._take(id)
        return min(closed, default=(math.inf,))[0]

    def _take(self, id: int) -> WarmStart | None:
        warm = self.warm.pop(id, None)
        self.nbytes -= warm.nbytes if warm else 0
        return warm

    def _shed(self) -> None:
        # Shed a tenth at once, so that the sort is rare.
        for _, id in sorted(self._heap, reverse=True):
            if self.nbytes <= 0.9 * self.budget:
                return
            self._take(id)

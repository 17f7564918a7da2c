"""The open nodes, best first."""

import heapq
import math
from collections.abc import Iterator

from mssc_dist.search.tickets import Warm

WARM_START_BUDGET = 1 << 30


class Frontier:
    """The least prospect comes first. Past `budget` bytes of warm starts, the last in line lose theirs."""

    def __init__(self, budget: int = WARM_START_BUDGET) -> None:
        self.budget = budget
        self.warm: dict[int, Warm] = {}
        self._warm_prospects: dict[int, float] = {}
        self.nbytes = 0
        self._line: list[tuple[float, int]] = []
        self._bounds: dict[int, float] = {}
        # Entries of nodes that have left go when they come to the top.
        self._by_bound: list[tuple[float, int]] = []

    def __len__(self) -> int:
        return len(self._line)

    @property
    def bound(self) -> float:
        while self._by_bound and self._bounds.get(self._by_bound[0][1]) != self._by_bound[0][0]:
            heapq.heappop(self._by_bound)
        return self._by_bound[0][0] if self._by_bound else math.inf

    def prospects(self) -> Iterator[float]:
        return (value for value, _ in self._line)

    def push(self, id: int, bound: float, prospect: float, warm: Warm | None) -> None:
        heapq.heappush(self._line, (prospect, id))
        heapq.heappush(self._by_bound, (bound, id))
        self._bounds[id] = bound
        if warm is not None:
            self.warm[id], self._warm_prospects[id] = warm, prospect
            self.nbytes += 0 if warm.inheritance.holders else warm.inheritance.nbytes
            warm.inheritance.holders += 1
            if self.nbytes > self.budget:
                self._shed()

    def pop(self) -> tuple[int, float, Warm | None]:
        prospect, id = heapq.heappop(self._line)
        del self._bounds[id]
        return id, prospect, self._take(id)

    def prune(self, cutoff: float) -> float:
        """Drop the nodes that `cutoff` closes, and return the least bound among them."""
        closed = {id: bound for id, bound in self._bounds.items() if bound >= cutoff}
        if closed:
            self._line = sorted(entry for entry in self._line if entry[1] not in closed)
        for id in closed:
            del self._bounds[id]
            self._take(id)
        return min(closed.values(), default=math.inf)

    def _take(self, id: int) -> Warm | None:
        if warm := self.warm.pop(id, None):
            del self._warm_prospects[id]
            warm.inheritance.holders -= 1
            self.nbytes -= 0 if warm.inheritance.holders else warm.inheritance.nbytes
        return warm

    def _shed(self) -> None:
        # Shed a tenth at once, so that the sort is rare.
        for id in sorted(self.warm, key=self._warm_prospects.__getitem__, reverse=True):
            if self.nbytes <= 0.9 * self.budget:
                return
            self._take(id)

"""Equal rows under limits. They stay separate points, and a plain tree would try every way to name them.

Twins are merged points with equal rows and the same rivals. A pair that is kept apart keeps their twins
apart too: a clustering that joined those would have an equal one on the side where the pair is together.
"""

from collections import defaultdict

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.model.limits import MOST_TWIN_PAIRS
from mssc_dist.model.task import Pair


class Twins:
    """Follows the pair decisions in their order. A merged point goes by the name of one of its members."""

    def __init__(self, root: Instance) -> None:
        self._copies, self._names = root.copies, list(range(root.n))
        self._members = {point: [point] for point in self._names}
        self._rivals: defaultdict[int, set[int]] = defaultdict(set)
        self.apart: list[tuple[int, int]] = []
        for first, second in root.conflicts.tolist():
            self._part(first, second)

    def follow(self, pair: Pair) -> None:
        first, second = self._names[pair.first], self._names[pair.second]
        if pair.together and first != second:
            self._members[first] += self._members.pop(second)
            for point in self._members[first]:
                self._names[point] = first
            for rival in self._rivals.pop(second, ()):
                self._rivals[rival].discard(second)
                self._part(first, rival)
        elif not pair.together:
            ours, theirs = self.of(first), self.of(second)
            pairs = [(first, second)]
            if len(ours) * len(theirs) <= MOST_TWIN_PAIRS:
                pairs = [(one, other) for one in ours for other in theirs if one != other] or pairs
            self.apart += pairs
            for one, other in pairs:
                self._part(one, other)

    def of(self, point: int) -> list[int]:
        """The twins of the merged point that holds this one, itself among them."""
        name, rivals = self._names[point], self._rivals
        others = {self._names[copy] for copy in np.flatnonzero(self._copies == self._copies[point]).tolist()}
        alike = (other for other in sorted(others) if self._rows(other) == self._rows(name))
        return [other for other in alike if rivals[other] - {name} == rivals[name] - {other}]

    def _rows(self, name: int) -> list[int]:
        return sorted(self._copies[self._members[name]].tolist())

    def _part(self, first: int, second: int) -> None:
        self._rivals[first].add(second)
        self._rivals[second].add(first)

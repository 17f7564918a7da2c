"""What a path of pair splits keeps apart under limits, where equal rows stay separate points.

Two items are twins if they hold equal rows and have the same rivals, so that swapping them changes nothing.
A clustering that joins twins of a split's two items has an equal one that joins the two themselves, and that
is in the first subtree. So the second subtree keeps all such pairs apart.
"""

from collections import defaultdict

import numpy as np

from mssc_dist.proof.core.items import Numbers
from mssc_dist.support.arrays import Ints

# A split keeps its items' twins apart only if that makes at most so many pairs.
MOST_TWIN_PAIRS = 2500


def looks_of(traits: Numbers, points: Ints) -> Ints:
    """A number for each point. Two have the same if each is a single row, and their `traits` are equal."""
    sizes, looks, names = np.bincount(points), np.empty(points.max() + 1, np.int64), dict[object, int]()
    for point, row in zip(points.tolist(), traits.tolist(), strict=True):
        looks[point] = names.setdefault(tuple(row) if sizes[point] == 1 else point, len(names))
    return looks


def kept_apart(looks: Ints, conflicts: Ints, decided: Ints) -> Ints:
    """Pairs of points beyond `conflicts`. The rows of `decided` are the splits: (first, second, together)."""
    count = len(looks)
    if looks.max() + 1 == count:
        return decided[decided[:, 2] == 0, :2]
    items, apart = np.arange(count), [tuple(pair) for pair in conflicts.tolist()]
    for first, second, together in decided.tolist():
        if together:
            items[items == items[second]] = items[first]
            continue
        rivals = defaultdict(set)
        for one, other in items[np.array(apart, np.int64).reshape(-1, 2)].tolist():
            rivals[one].add(other)
            rivals[other].add(one)
        ours, theirs = (_twins(int(items[point]), items, looks, rivals) for point in (first, second))
        apart.append((first, second))
        if len(ours) * len(theirs) <= MOST_TWIN_PAIRS:
            apart += [(one, other) for one in ours for other in theirs if one != other]
    return np.array(apart[len(conflicts) :], np.int64).reshape(-1, 2)


def _twins(item: int, items: Ints, looks: Ints, rivals: dict[int, set[int]]) -> list[int]:
    """Each item is named by one of its points."""
    own = sorted(looks[items == item].tolist())
    return [
        other
        for other in np.unique(items[looks == own[0]]).tolist()
        if rivals[other] - {item} == rivals[item] - {other} and sorted(looks[items == other].tolist()) == own
    ]

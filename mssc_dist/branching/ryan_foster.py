"""The paper's branching rule: two points that a fractional solution holds partly together."""

import numpy as np

from mssc_dist.master.set_master import SetMaster
from mssc_dist.master.sets import ZERO, Sets
from mssc_dist.model.instance import adjacency
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Pair
from mssc_dist.support.arrays import Bools, Floats, Ints

_MAX_GROUPS, _PROBES = 400, 10


def fractional_pair(
    subproblem: Subproblem, partition: Ints, covers: Bools, weights: Floats
) -> tuple[Pair, Pair] | None:
    """The must-link and the cannot-link, from columns over the groups of `partition`; None if integral."""
    # Groups that these columns treat alike count as one, and a heavy pair moves the bound more.
    patterns, kinds = np.unique(covers, axis=1, return_inverse=True)
    partition = kinds.ravel()[partition]
    masses = np.bincount(partition, subproblem.instance.units)
    doubt = (weights * (1 - np.minimum(weights, 1.0))) @ patterns
    heaviest = np.argsort(-masses * doubt, kind="stable")[:_MAX_GROUPS]
    balance = _balance(patterns[:, heaviest], weights)
    scores = balance * np.minimum.outer(masses[heaviest], masses[heaviest]) ** 0.5
    if not scores.any():
        return None
    groups = heaviest[list(np.unravel_index(scores.argmax(), scores.shape))]
    return _sides(subproblem, *(_middle(subproblem, np.flatnonzero(partition == group)) for group in groups))


def dearest_pair(subproblem: Subproblem, holds: Bools, weights: Floats) -> tuple[Pair, Pair] | None:
    """The same from sets of few points: the pair whose share in a cluster costs most."""
    if not (balance := _balance(holds, weights)).any():
        return None
    positions, inverse = subproblem.positions, 1 / subproblem.instance.units
    stakes = ((positions[:, None] - positions) ** 2).sum(axis=2) / np.add.outer(inverse, inverse)
    scores = np.where(balance > 0, balance * stakes, -1.0)
    return _sides(subproblem, *map(int, np.unravel_index(scores.argmax(), scores.shape)))


def _balance(holds: Bools, weights: Floats) -> Floats:
    """For each pair, the lesser of the weights of the columns that hold both and that hold only one; or 0."""
    together = (holds.T * weights) @ holds
    balance = np.minimum(together, np.maximum.outer(together.diagonal(), together.diagonal()) - together)
    return np.where(balance > ZERO, balance, 0.0)


def probed_pair(
    subproblem: Subproblem, master: SetMaster, weights: Floats, short: float
) -> tuple[Pair, Pair] | None:
    """The same for small clusters, whose value is `short` of the cut-off: the best of a few probes."""
    instance, sets, weights = subproblem.instance, master.sets[weights > ZERO], weights[weights > ZERO]
    pairs, together = sets.pairs(weights)
    balance, classes = np.minimum(together, 1 - together), _twin_classes(subproblem)
    pairs, balance = pairs[balance > ZERO], balance[balance > ZERO]
    if not len(pairs):
        return None
    if classes.max() + 1 < instance.n:
        # Twins can change places, so it takes nothing to join a pair whose twins share a whole cluster.
        alike, which = np.unique(np.sort(classes[pairs], axis=1), axis=0, return_inverse=True)
        shared = np.array([weights @ _joins(sets, classes, *pair) for pair in alike.tolist()])[which.ravel()]
        balance = np.maximum(np.minimum(shared, 1 - shared), 1e-3 * balance)
    # It costs most to hold a distant pair together. Each point is tried once, or the pairs would be alike.
    squares = ((subproblem.positions[pairs[:, 0]] - subproblem.positions[pairs[:, 1]]) ** 2).sum(axis=1)
    stakes = np.sqrt(squares * instance.units[pairs].min(axis=1))
    scores = balance * (stakes + 1e-3 * (stakes.mean() or 1.0))
    tried: list[tuple[int, int]] = []
    used: set[int] = set()
    for place in np.argsort(-scores, kind="stable").tolist():
        first, second = pairs[place].tolist()
        if len(tried) < _PROBES and not {first, second} & used and scores[place] >= 0.01 * scores.max():
            tried.append((first, second))
            used |= {first, second}
    choices = []
    for first, second in tried:
        choices.append(master.sets.totals(np.isin(np.arange(instance.n), (first, second))) == 1)
        choices.append(_joins(master.sets, classes, classes[first], classes[second]))
    rises = (master.probe(choices) / (abs(short) or 1.0)).clip(1e-6, 1).reshape(-1, 2)
    return _sides(subproblem, *tried[int(rises.prod(axis=1).argmax())])


def _twin_classes(subproblem: Subproblem) -> Ints:
    """A number for each point, which twins share. Others rarely do, and that only misleads the choice."""
    instance, copies = subproblem.instance, subproblem.root.copies
    rows = np.bincount(subproblem.merged_into, np.sqrt(copies + np.pi)).round(9)
    rivals = np.bincount(instance.conflicts.ravel(), rows[instance.conflicts[:, ::-1]].ravel(), instance.n)
    return np.unique(rows + 1j * rivals.round(6), return_inverse=True)[1]


def _joins(sets: Sets, classes: Ints, first: int, second: int) -> Bools:
    """Which sets hold a pair of points of these classes."""
    return np.asarray(
        np.minimum(sets.totals(classes == first), sets.totals(classes == second)) > (first == second)
    )


def relaxed_pair(subproblem: Subproblem, factor: Floats) -> tuple[Pair, Pair] | None:
    """The same from the semidefinite relaxation's factor: two points that are neither alike nor apart."""
    weights = subproblem.instance.weights
    rows = (factor / np.sqrt(weights)[:, None]).astype(np.float32)
    products = rows @ rows.T
    own = products.diagonal().copy()
    scores = np.minimum(products, np.add.outer(own, own) - 2 * products)
    scores[scores < 0.02 * np.minimum.outer(own, own)] = 0
    scores *= np.minimum.outer(weights, weights).astype(np.float32)
    first, second = subproblem.instance.conflicts.T
    scores[first, second] = scores[second, first] = 0
    if not scores.max() > 0:
        return None
    return _sides(subproblem, *map(int, np.unravel_index(scores.argmax(), scores.shape)))


def any_pair(subproblem: Subproblem) -> tuple[Pair, Pair] | None:
    """A point that is not yet in conflict with all others, and the nearest of those."""
    positions, n = subproblem.positions, subproblem.instance.n
    free = ~subproblem.table.seated
    conflicts = subproblem.instance.conflicts[free[subproblem.instance.conflicts].all(axis=1)]
    starts, rivals = adjacency(n, np.unique(np.sort(conflicts, axis=1), axis=0))
    # The most entangled point first, so that a line of branches soon settles something.
    degrees = np.diff(starts)
    point = int(np.where(free & (degrees < free.sum() - 1), degrees, -1).argmax())
    distances = np.where(free & free[point], ((positions - positions[point]) ** 2).sum(axis=1), np.inf)
    distances[point] = distances[rivals[starts[point] : starts[point + 1]]] = np.inf
    return _sides(subproblem, point, int(distances.argmin())) if distances.min() < np.inf else None


def _middle(subproblem: Subproblem, members: Ints) -> int:
    positions = subproblem.positions[members]
    return int(members[((positions - positions.mean(axis=0)) ** 2).sum(axis=1).argmin()])


def _sides(subproblem: Subproblem, *points: int) -> tuple[Pair, Pair]:
    first, second = subproblem.representatives()[list(points)].tolist()
    return Pair(first, second, True), Pair(first, second, False)

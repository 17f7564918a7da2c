"""Exact sets of a few points each, as columns, and the duals that they are priced with."""

from dataclasses import dataclass

import numpy as np

from mssc_dist.master.set_kernels import costs_of, crossings
from mssc_dist.model.instance import Instance
from mssc_dist.model.set_cuts import SetCuts, stacked
from mssc_dist.pricing.sets.pricer import by_point, keys_of
from mssc_dist.support.arrays import Bools, Floats, Ints

ZERO = 1e-6


@dataclass(frozen=True, eq=False)
class Sets:
    """Each row of `members` has a set's points in order, and is filled up with n."""

    members: Ints
    kinds: Ints
    costs: Floats
    n: int

    @classmethod
    def of(cls, instance: Instance, members: Ints, kinds: Ints) -> "Sets":
        members = np.sort(members, axis=1)
        members = np.ascontiguousarray(members[:, : max(1, int((members < instance.n).any(axis=0).sum()))])
        return cls(
            members,
            kinds,
            costs_of(instance.points, instance.residuals, instance.weights, members),
            instance.n,
        )

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, chosen: Ints | Bools) -> "Sets":
        return Sets(self.members[chosen], self.kinds[chosen], self.costs[chosen], self.n)

    def __add__(self, other: "Sets") -> "Sets":
        kinds, costs = np.concatenate([self.kinds, other.kinds]), np.concatenate([self.costs, other.costs])
        return Sets(stacked(self.members, other.members, self.n), kinds, costs, self.n)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The sum over each set of a number for each point."""
        return np.asarray(np.append(values, 0)[self.members].sum(axis=1))

    def keys(self) -> Ints:
        return self.totals(keys_of(self.n)) + self.kinds

    def holds(self) -> Bools:
        holds = np.zeros((len(self), self.n + 1), bool)
        holds[np.arange(len(self))[:, None], self.members] = True
        return holds[:, :-1]

    def labels(self) -> Ints:
        """For each point, a set that holds it, or -1."""
        labels = np.full(self.n + 1, -1)
        labels[self.members] = np.arange(len(self))[:, None]
        return labels[:-1]

    def pairs(self, weights: Floats) -> tuple[Ints, Floats]:
        """The pairs of points that share a set, and the weight of those sets."""
        left, right = np.triu_indices(self.members.shape[1], 1)
        owners, places = np.nonzero(self.members[:, right] < self.n)
        codes = self.members[owners, left[places]] * self.n + self.members[owners, right[places]]
        codes, which = np.unique(codes, return_inverse=True)
        return np.column_stack(np.divmod(codes, self.n)), np.bincount(which, weights[owners]).astype(float)

    def dues(self, cuts: SetCuts) -> Ints:
        """Three rows: a set, a cut, and how often the set pays its price."""
        parts = [np.empty((3, 0), np.int64)]
        if len(cuts.odd):
            parts.append(crossings(self.members, *by_point(cuts.odd, self.n), len(cuts.odd)).T)
        if len(cuts.zones):
            bits = 1 << np.arange(len(cuts.zones))
            reached = np.bitwise_or.reduce(np.append(bits @ cuts.zones, 0)[self.members], axis=1)
            sets, zones = np.nonzero(reached[:, None] & bits)
            parts.append(np.array([sets, len(cuts.odd) + zones, np.full(len(sets), -1)]))
        return np.concatenate(parts, axis=1)


@dataclass(frozen=True, eq=False)
class Duals:
    """What each point is worth, the cuts with their prices, what each kind may gain, and the tolls."""

    worths: Floats
    cuts: SetCuts
    prices: Floats
    sigmas: Floats
    tolls: Floats

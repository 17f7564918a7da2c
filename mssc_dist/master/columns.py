"""Batches of columns: sets of points, each with a centre and a cost."""

from dataclasses import dataclass, replace

import numpy as np

from mssc_dist.master.groups import refine
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.pricing.members import Members, describe, members_of
from mssc_dist.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Batch:
    """Column j has the points `members[starts[j]:starts[j + 1]]`. `keys` tell columns apart.

    `held` says which of the subproblem's counts each column adds to.
    """

    starts: Ints
    members: Members
    centres: Floats
    costs: Floats
    keys: Ints
    held: Bools

    @classmethod
    def at(cls, subproblem: Subproblem, duals: Floats, centres: Floats, banned: Bools) -> "Batch":
        """The column that each centre stands for."""
        instance, ends = subproblem.instance, subproblem.conflict_ends
        starts, members = members_of(instance.points, instance.residuals, duals, centres, ends, banned)
        return cls.of(subproblem, starts, members, centres)

    @classmethod
    def of_labels(cls, subproblem: Subproblem, labels: Ints) -> "Batch":
        sizes = np.bincount(labels)[: subproblem.instance.k]
        starts = np.r_[0, np.cumsum(sizes[sizes > 0])]
        members = np.argsort(labels, kind="stable")[: starts[-1]].astype(np.int32)
        return cls.of(
            subproblem, starts, members, subproblem.instance.centres(labels)[: len(sizes)][sizes > 0]
        )

    @classmethod
    def of(cls, subproblem: Subproblem, starts: Ints, members: Members, centres: Floats) -> "Batch":
        """The distinct sets that are allowed. A centre moves to its centroid if that keeps its regions."""
        instance = subproblem.instance
        costs, masses, shifts, keys = describe(
            instance.points, instance.residuals, instance.weights, starts, members, centres
        )
        centroids = centres + shifts
        if len(subproblem.regions):
            inside = subproblem.inside(centres)
            held = (inside != subproblem.inside(centroids)).any(axis=1)
            centroids[held] = centres[held]
            costs += held * masses * (shifts**2).sum(axis=1)
            keys = keys + inside @ (np.arange(1, inside.shape[1] + 1) ** 5 * 1_000_003)
            keys += held * costs.view(np.int64)
        chosen = np.zeros(len(keys), bool)
        chosen[np.unique(keys, return_index=True)[1]] = True
        batch = cls(starts, members, centroids, costs, keys, subproblem.inside(centroids))
        if len(instance.conflicts):
            place = np.full(instance.n, -1)
            place[subproblem.conflict_ends] = np.arange(len(subproblem.conflict_ends))
            holds = np.zeros((len(batch), len(subproblem.conflict_ends) + 1), bool)
            holds[batch.owners, place[members]] = True
            first, second = place[instance.conflicts].T
            chosen &= ~(holds[:, first] & holds[:, second]).any(axis=1)
        # A set is a column for each kind of cluster that it can be.
        rows, kinds = np.nonzero(subproblem.fitting(batch.owners, members, len(batch)) & chosen[:, None])
        batch, counted = batch[rows], kinds[:, None] == np.arange(subproblem.kinds)
        return replace(batch, keys=batch.keys + kinds, held=np.column_stack([counted, batch.held]))

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, chosen: Ints) -> "Batch":
        sizes = np.diff(self.starts)[chosen]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        entries = np.arange(starts[-1]) + np.repeat(self.starts[chosen] - starts[:-1], sizes)
        return Batch(
            starts,
            self.members[entries],
            self.centres[chosen],
            self.costs[chosen],
            self.keys[chosen],
            self.held[chosen],
        )

    @property
    def owners(self) -> Ints:
        """The column of each entry of `members`."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def groups(self, n: int) -> int:
        """How many rows a master needs for these columns."""
        return len(refine(np.zeros(n, np.int64), 1, self.starts, self.members))

    def gains(self, subproblem: Subproblem, duals: Floats, multipliers: Floats) -> Floats:
        totals = np.bincount(self.owners, (subproblem.instance.units * duals)[self.members], len(self))
        return totals - self.costs + self.held @ multipliers

"""Boxes that keep the master's duals from swinging."""

from typing import Protocol

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.support.arrays import Bools, Floats, Ints


class DualBox(Protocol):
    def around(self, partition: Ints, anchor: Floats) -> Floats:
        """The least and greatest dual (m, 2) of each group. `anchor` is the best λ so far."""

    def widen(self, partition: Ints, binding: Bools) -> None:
        """Make room for the groups whose dual is held at an end."""


class CentredBox:
    """A narrow box that follows the best λ. `typical` is the size of λ where it is small."""

    def __init__(self, subproblem: Subproblem, typical: Floats, width: float) -> None:
        self._weights, self._typical, self._feasible = subproblem.instance.units, typical, subproblem.feasible
        self._widths = np.full(len(typical), width)

    def around(self, partition: Ints, anchor: Floats) -> Floats:
        middle = np.bincount(partition, self._weights * anchor).astype(float)
        half = np.bincount(
            partition, self._weights * self._widths * np.maximum(np.abs(anchor), self._typical)
        )
        return np.column_stack([self._feasible(middle - half), middle + half])

    def widen(self, partition: Ints, binding: Bools) -> None:
        self._widths[binding[partition]] *= 4


class EstimatedBox:
    """The paper's box: from what a cluster saves by losing a group, to the least another pays to take it."""

    def __init__(self, instance: Instance, labels: Ints, typical: Floats) -> None:
        self._instance, self._labels, self._typical = instance, labels, typical
        self._centres = instance.centres(labels)
        self._masses = np.bincount(labels, instance.weights, instance.k)
        self._widenings = np.zeros(instance.n)
        self._box = np.empty((0, 2))

    def around(self, partition: Ints, anchor: Floats) -> Floats:
        if len(self._box) != partition.max() + 1:
            self._box = self._estimate(partition)
        lower, upper = self._box.T
        times = np.zeros(len(lower))
        np.maximum.at(times, partition, self._widenings)
        # Each widening adds half the width at both ends. An empty box starts from a typical λ.
        width = np.maximum(
            upper - lower, 1e-3 * np.bincount(partition, self._instance.weights * self._typical)
        )
        margin = width * (2**times - 1) / 2
        return np.column_stack([np.maximum(lower - margin, 0.0), upper + margin])

    def widen(self, partition: Ints, binding: Bools) -> None:
        self._widenings[binding[partition]] += 1

    def _estimate(self, partition: Ints) -> Floats:
        instance, groups = self._instance, self._instance.merged(partition)
        spread = ((instance.positions - groups.positions[partition]) ** 2).sum(axis=1)
        scatter, weights = np.bincount(partition, instance.weights * spread), groups.weights
        home = np.empty(groups.n, np.int64)
        home[partition] = self._labels
        rows = np.arange(groups.n)
        distances = ((groups.positions[:, None] - self._centres) ** 2).sum(axis=2)
        rest = self._masses[home] - weights
        saving = (
            distances[rows, home]
            * weights
            * self._masses[home]
            / np.where(rest > 1e-9 * weights, rest, np.inf)
        )
        prices = distances * weights[:, None] * self._masses / (self._masses + weights[:, None])
        prices[rows, home] = np.inf
        price = prices.min(axis=1) if instance.k > 1 else saving
        return scatter[:, None] + np.sort(np.column_stack([saving, price]), axis=1)

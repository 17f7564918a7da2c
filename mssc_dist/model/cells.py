"""Coarse versions of an instance: cells of its k-d order."""

import numpy as np

from mssc_dist.support.arrays import Floats, Ints


class Cells:
    """A cell's coarseness is its scatter, or else its variance over the least `typical` λ in it."""

    def __init__(self, positions: Floats, weights: Floats, typical: Floats | None = None) -> None:
        # Entry i is the coarseness of the smallest cell that holds both point i - 1 and point i.
        self._joins = np.full(len(weights), np.inf)
        scatter, coarseness, stride = np.zeros(len(weights)), np.zeros(len(weights)), 1
        while len(weights) > 1:
            left, right = slice(0, len(weights) - 1, 2), slice(1, None, 2)
            total, apart = weights[left] + weights[right], positions[right] - positions[left]
            share = weights[right] / total
            scatter = own = (
                scatter[left] + scatter[right] + weights[left] * share * np.einsum("ij,ij->i", apart, apart)
            )
            apart *= share[:, None]
            apart += positions[left]
            positions, weights = apart, total
            if typical is not None:
                typical = np.minimum(typical[left], typical[right])
                own = scatter / (weights * typical)
            coarseness = np.maximum(np.maximum(coarseness[left], coarseness[right]), own)
            self._joins[stride :: 2 * stride][: len(weights)] = coarseness
            stride *= 2

    def up_to(self, coarseness: float) -> Ints:
        """The cell of each point."""
        return np.cumsum(self._joins > coarseness) - 1

    def about(self, count: int) -> Ints:
        """The cell of each point, for so many cells, or more where they tie."""
        least = np.partition(self._joins, -count)[-count]
        return np.cumsum(self._joins >= least) - 1

"""The limits on clusters as rows of the relaxation, and their multipliers. Nothing here is a bound."""

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.pricing.eigenvalues import limit_rows
from mssc_dist.support.arrays import Floats, Singles


class RoomRows:
    """For each limit B on a measure c, and each point i, the sign of Y_ii - √w_i (Y c / √w)_i / B."""

    def __init__(self, instance: Instance) -> None:
        amounts, ends, signs = limit_rows(instance)
        self._used = np.flatnonzero((ends > 0) & (ends < np.inf))
        roots, ends = np.sqrt(instance.weights / instance.weights.mean()), ends[self._used, None]
        self._roots, self._signs = roots.astype(np.float32), signs[self._used, None].astype(np.float32)
        self._shares = (amounts[self._used] / ends / roots).astype(np.float32)
        self._scales, self._stiffness = instance.weights / ends, instance.n / instance.k
        self._multipliers = np.zeros(self._shares.shape, np.float32)

    @property
    def prices(self) -> Floats:
        """As a `Block` has them, in multiples of the unit."""
        prices = np.zeros((4 * bool(self._multipliers.any()), len(self._roots)))
        if len(prices):
            prices[self._used] = self._multipliers * self._scales
        return prices

    @prices.setter
    def prices(self, prices: Floats) -> None:
        self._multipliers = (prices[self._used] / self._scales).astype(np.float32)

    def evaluate(self, factor: Singles, penalty: float, commit: bool, out: Singles) -> float:
        """Their part of the Lagrangian. Their matrix times the factor is added to `out`."""
        if not len(self._used):
            return 0.0
        rows, stiffness = factor[: len(self._roots)], penalty * self._stiffness
        held = self._shares @ rows
        slack = self._signs * (np.einsum("ij,ij->i", rows, rows) - self._roots * (held @ rows.T))
        multipliers = np.maximum(self._multipliers - stiffness * slack, 0)
        signed = self._signs * multipliers
        halves = 0.5 * self._roots * signed
        out[: len(rows)] += signed.sum(axis=0)[:, None] * rows
        out[: len(rows)] -= np.vstack([halves, self._shares]).T @ np.vstack([held, halves @ rows])
        value = np.vdot(multipliers, slack) + ((multipliers - self._multipliers) ** 2).sum() / (2 * stiffness)
        if commit:
            self._multipliers = multipliers
        return float(value)

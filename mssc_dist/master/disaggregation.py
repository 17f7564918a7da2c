"""From a dual for each group of Q to a λ for each point, keeping each group's total."""

import numpy as np

from mssc_dist.master.columns import Batch
from mssc_dist.master.complementary import ComplementaryProblem
from mssc_dist.master.restricted import MasterSolution
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.support.arrays import Floats, Ints


class Disaggregation:
    """A group's dual goes to its points: in proportion to the best λ (anchored), evenly (average), to one
    at random (sparse), or so as to price out the incompatible columns seen so far (complementary).
    Under limits λ has either sign, so there the best λ is moved alike throughout the group (shifted).
    """

    def __init__(self, rule: str, subproblem: Subproblem, rng: np.random.Generator, halt: Ints) -> None:
        self._rule, self._rng = rule, rng
        self._weights = subproblem.instance.units
        self._complementary = ComplementaryProblem(subproblem, rng, halt) if rule == "complementary" else None

    def remember(self, incompatible: Batch) -> None:
        """Columns that priced well but were left out of the master."""
        if self._complementary:
            self._complementary.add(incompatible)

    def __call__(self, solution: MasterSolution, partition: Ints, anchor: Floats) -> Floats:
        """`anchor` is the best λ so far."""
        if self._rule == "shifted":
            missing = solution.group_duals - np.bincount(partition, self._weights * anchor)
            return anchor + (missing / np.bincount(partition, self._weights))[partition]
        if self._rule == "sparse":
            order = self._rng.permutation(len(partition))
            chosen = np.empty(len(solution.group_duals), np.int64)
            chosen[partition[order]] = order
            shape = np.zeros(len(partition))
            shape[chosen] = 1.0
        elif self._rule == "anchored":
            shape = np.where(np.bincount(partition, anchor)[partition] > 0, anchor, 1.0)
        else:
            shape = np.ones(len(partition))
        duals = shape * (solution.group_duals / np.bincount(partition, self._weights * shape))[partition]
        return self._complementary.solve(solution, partition, duals) if self._complementary else duals

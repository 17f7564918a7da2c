"""Where CG+DCA gets its columns: from the balls that hold a centre, or under limits from exact sets."""

import numpy as np

from mssc_dist.incumbent.goal import Goal
from mssc_dist.master.columns import Batch
from mssc_dist.model.context import Context
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.pricing.limited import LimitedPricer, columns_at
from mssc_dist.pricing.pricer import Aim, Prices
from mssc_dist.pricing.prover import Prover
from mssc_dist.support.arrays import Bools, Floats, Ints

_MAX_ENTRIES = 1_000_000
# A cell's lift as a share of a cluster's worth, and the nodes that the search on sets may spend on it.
_SET_SPACING, _SET_PATIENCE = 0.05, (100.0, 5000.0)


class Balls:
    """`sigma` is about what a cluster is worth. `work` is that of pricing, in about nanoseconds."""

    at = staticmethod(Batch.at)

    def __init__(self, prover: Prover, goal: Goal, context: Context, sigma: float) -> None:
        self._prover, self._goal, self._effort, self._sigma = prover, goal, context.effort, sigma
        instance, self.work = prover.subproblem.instance, 0.0
        self._most = max(4 * instance.k, _MAX_ENTRIES // instance.n)

    def price(self, prices: Prices, aim: Aim, partition: Ints, known: float) -> tuple[Batch, float]:
        """The best columns, and about the bound from these prices. Earlier ones gave the `known` bound."""
        self._prover.pricer.partition = partition
        priced, bound = self._prover.price(prices, aim)
        self.work += priced.work
        best = np.argsort(-priced.gains, kind="stable")[: self._most]
        with self._effort.phase("columns"):
            batch = self.at(self._prover.subproblem, prices.duals, priced.centres[best], priced.banned[best])
        return batch, bound


class ExactSets(Balls):
    @staticmethod
    def at(subproblem: Subproblem, duals: Floats, centres: Floats, banned: Bools) -> Batch:
        marks = banned[:, len(subproblem.conflict_ends) :]
        kinds = marks.argmax(axis=1) if subproblem.kinds else np.zeros(len(centres), int)
        starts, members, found = columns_at(subproblem.instance, duals, centres, kinds)
        return Batch.of(subproblem, starts, members, centres[found])

    def price(self, prices: Prices, aim: Aim, partition: Ints, known: float) -> tuple[Batch, float]:
        """Haste serves while its bound is no better than the known one."""
        prover, pricer = self._prover, self._prover.pricer
        assert isinstance(pricer, LimitedPricer)
        aim = aim._replace(spacing=_SET_SPACING * self._sigma, tolerance=0.1 * self._goal.allowance)
        for patience in _SET_PATIENCE:
            with self._effort.phase("pricing"):
                found = pricer.exact(prices, aim, patience, self._most)
            prover.prove(prices, found.ceiling)
            bound = prover.subproblem.instance.k * (prover.level(prices, 0.0) - found.gain)
            if self._goal.done or (len(found.centres) and bound < max(known, prover.bound)):
                break
        return Batch.of(prover.subproblem, *found[2:]), bound

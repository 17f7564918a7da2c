"""Nodes whose duals can be written down. They are priced like any others."""

import numpy as np

from mssc_dist.node.incumbent import Incumbent
from mssc_dist.node.prover import Prover
from mssc_dist.node.subproblem import Subproblem


def solve_directly(subproblem: Subproblem, prover: Prover, incumbent: Incumbent) -> None:
    """Offer a clustering and prove a bound, where a shortcut applies."""
    instance = subproblem.instance
    if instance.n <= instance.k:
        incumbent.offer(subproblem.merged_into)
        prover.prove_scatter()
    elif instance.k == 1:
        _one_cluster(subproblem, prover, incumbent)


def _one_cluster(subproblem: Subproblem, prover: Prover, incumbent: Incumbent) -> None:
    instance = subproblem.instance
    together = np.zeros(instance.n, np.int64)
    incumbent.offer(together[subproblem.merged_into])
    if len(instance.conflicts):
        # The one cluster collects only one of these two duals.
        duals, pair, cost = np.zeros(instance.n), instance.conflicts[0], 0.0
        duals[pair] = 2 * instance.ceiling() / instance.weights[pair]
    else:
        # No set saves as much as these duals by leaving points out, so all points gain most: 4 * cost.
        cost = instance.cost(together) - instance.scatter
        distances = ((subproblem.positions - instance.centres(together)) ** 2).sum(axis=1)
        duals = 2 * distances + 3 * cost / instance.weights.sum()
    prover.price(duals, np.empty(0), threshold=3.9 * cost, spacing=0.0, tolerance=1e-10 * cost)

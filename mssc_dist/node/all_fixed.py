"""A node whose centres are all fixed. What is left is to assign the points, and its LP needs no pricing."""

import numpy as np

from mssc_dist.branching.children import Children
from mssc_dist.branching.seats import any_seat, fractional_seat
from mssc_dist.incumbent.outlets.assignment import relax, round_off
from mssc_dist.model.task import Child, WarmStart
from mssc_dist.node.node import Node
from mssc_dist.node.ways import first_packing
from mssc_dist.pricing.pricer import Prices

# The share of the nodes below the root that round their solution.
_ROUNDING = 0.1


def assign(node: Node) -> Children:
    children = _by_relaxation(node)
    if node.goal.incumbent.channel.stopped:
        first_packing(node)
    return children


def _by_relaxation(node: Node) -> Children:
    subproblem, goal, halt, warm = node.subproblem, node.goal, node.context.halt, node.task.warm
    if subproblem.root.constrained and first_packing(node) is not None:
        return ()
    table = subproblem.table
    n, kinds = subproblem.instance.n, np.zeros(subproblem.kinds)
    tolls = subproblem.unnamed(warm.tolls) if warm else table.first_tolls(np.full(n, np.inf))
    with node.context.effort.phase("master"):
        relaxed = relax(table, tolls, 1.001 * goal.incumbent.cost, halt)
    node.prover.prove(Prices(np.zeros(n), kinds, tolls=relaxed.tolls), 0.0)
    seat = fractional_seat(subproblem, relaxed.shares)
    wanted = seat is None or goal.incumbent.best is None or node.task.id == 0
    if relaxed.fit and not goal.closed and (wanted or node.context.rng.random() < _ROUNDING):
        with node.context.effort.phase("incumbent"):
            if (chosen := round_off(table, relaxed, halt)) is not None:
                goal.incumbent.offer(table.outlets[chosen][subproblem.merged_into])
    if goal.done:
        return ()
    centres, named = subproblem.positions[:0], subproblem.named(relaxed.tolls)
    warm = WarmStart(np.zeros(subproblem.root.n), kinds, centres, 0.0, tolls=named)
    return tuple(Child(decision, warm) for decision in seat or any_seat(subproblem) or ())

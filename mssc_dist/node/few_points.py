"""A node of few points with outlets: exact sets, and then a seat or a pair."""

from contextlib import suppress

import numpy as np

from mssc_dist.branching.children import Children
from mssc_dist.branching.ryan_foster import any_pair, dearest_pair
from mssc_dist.branching.seats import any_seat, fractional_seat
from mssc_dist.incumbent.outlets.packing import Packing
from mssc_dist.master.set_outlets import Cover, OutletSets
from mssc_dist.model.task import Branch, Child, Columns, WarmStart
from mssc_dist.node.all_fixed import pack
from mssc_dist.node.node import Node
from mssc_dist.support.lp import LinearProgramError

_STARTS = 4


def solve_few_points(node: Node) -> Children | None:
    if len(node.subproblem.regions):
        return None
    subproblem, goal, warm, cover = node.subproblem, node.goal, node.task.warm, None
    names = subproblem.representatives()
    if node.task.id == 0 and subproblem.root.k:
        with node.context.effort.phase("incumbent"):
            _start(node)
    holds = [np.eye(subproblem.root.n, dtype=bool)]
    if best := goal.incumbent.best:
        holds.append(best.labels == np.unique(best.labels)[:, None])
    if warm and warm.columns:
        holds.append(np.unpackbits(warm.columns.covers, axis=1).view(bool)[:, warm.columns.partition])
    # If HiGHS fails, the node keeps the bound it has, and branches on what is known.
    with suppress(LinearProgramError):
        if not goal.done:
            master = OutletSets(node.prover, goal, node.context)
            master.add(np.concatenate(holds)[:, names])
            cover = master.run()
    if goal.incumbent.channel.stopped and not subproblem.root.k:
        pack(node)
    if goal.done:
        return ()
    with node.context.effort.phase("branching"):
        branch = (cover and _fractional(node, cover)) or any_seat(subproblem) or any_pair(subproblem)
    if cover:
        centres, kinds = subproblem.positions[:0], np.zeros(subproblem.kinds)
        kept = cover.sets[np.argsort(-cover.weights, kind="stable")[: 20 * len(names)]]
        columns = Columns(subproblem.merged_into, np.packbits(kept.holds(), axis=1), centres)
        warm = WarmStart(np.zeros(subproblem.root.n), kinds, centres, 0.0, columns)
    return tuple(Child(decision, warm) for decision in branch or ())


def _start(node: Node) -> None:
    """Under limits or conflicts, the master is quicker than the LPs of the usual search."""
    root, rng = node.subproblem.root, node.context.rng
    if not root.constrained:
        node.heuristic.start()
        return
    packing = Packing(node.goal.incumbent, rng)
    for _ in range(_STARTS):
        packing.descend(root.positions[rng.choice(root.n, root.k, replace=root.k > root.n)])


def _fractional(node: Node, cover: Cover) -> Branch | None:
    subproblem, used = node.subproblem, cover.weights > 0
    seat: Branch | None = fractional_seat(subproblem, cover.shares, cover.worths)
    return seat or dearest_pair(subproblem, cover.sets[used].holds(), cover.weights[used])

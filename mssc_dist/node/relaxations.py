"""The bounds that need no exact pricing: blocks, and the semidefinite relaxation."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from mssc_dist.ascent.guess import first_guess
from mssc_dist.branching.children import Children, children
from mssc_dist.branching.ryan_foster import relaxed_pair
from mssc_dist.model.way import Slice, Way
from mssc_dist.model.witness import Blocks
from mssc_dist.node.node import Node
from mssc_dist.pricing.eigenvalues import most_points
from mssc_dist.pricing.pricer import Prices
from mssc_dist.semidefinite.blocks import BlockBound, first_work
from mssc_dist.semidefinite.relaxation import Relaxation, round_work
from mssc_dist.semidefinite.tightening import tighten
from mssc_dist.support.arrays import Floats, Ints

# The relaxation's rank grows with k. And single precision has no room for weights that differ by more.
_MOST_CLUSTERS, _UNEVEN = 100, 1e10
# A tree of relaxations is thought to halve the gap with this many times the work of its root, and twice that
# for each point's cost that it must add, since a pair moves about one point.
_TREE, _DEEPEST = 10, 30
# A first round is thought to prove this share of the cost.
_FIRST_BOUND = 0.85


class Relaxations:
    """Ever larger blocks, and at last all points as one, if they fit."""

    _as_one: ClassVar[bool] = True

    def __init__(self, node: Node) -> None:
        self._node, instance = node, node.subproblem.instance
        self._parent = node.task.warm.relaxed if node.task.warm else None
        self._fits = self._as_one and instance.n <= most_points(instance.points.shape[1])
        whole = self._first_round = round_work(instance.n, instance.k)
        self._dealt = not self._fits or (self._parent is None and first_work(instance) < 0.35 * whole)
        self._first_work = first_work(instance) if self._dealt else whole

    def way(self, patient: bool, branches: bool = True) -> Way[Children]:
        """A `patient` relaxation that has stalled branches only if no other way promises more than a tree."""
        node, instance = self._node, self._node.subproblem.instance
        even = (
            instance.weights.max() < _UNEVEN * instance.weights.min() and node.subproblem.root.weights.all()
        )
        if not (even and 1 < instance.k <= _MOST_CLUSTERS and instance.n > instance.k + 1):
            return ()
        # Blocks start with one of them, and the whole relaxation with all of its first round.
        first = round_work(450, instance.k) if self._dealt else self._first_work
        yield Slice(0.0, _FIRST_BOUND * node.goal.cutoff, self._first_work + first, fee=first)
        if self._dealt:
            blocks = BlockBound(node.prover, self._labels(), node.context, self._shares())
            yield from node.context.effort.timed(
                "blocks", blocks.way(node.goal.incumbent.cost, grows=not self._fits)
            )
            if not self._fits:
                return ()
            yield Slice(
                0.0,
                (node.goal.bound + node.goal.incumbent.cost) / 2,
                2 * self._first_round,
                fee=self._first_round,
            )
        below = yield from self._whole(patient)
        return below if branches else ()

    def _whole(self, patient: bool) -> Way[Children]:
        subproblem, goal, context = self._node.subproblem, self._node.goal, self._node.context
        instance, parent, last = subproblem.instance, self._parent, None
        if parent:
            parent = replace(
                parent, block=replace(parent.block, members=subproblem.merged_into[parent.block.members])
            )
        with context.effort.phase("semidefinite"):
            start = parent or self._labels()
            relaxation = Relaxation(
                instance, subproblem.representatives(), start, context.team, context.halt, context.rng
            )
        rounds = tighten(relaxation, lambda: goal.cutoff, 0.1 * instance.k * goal.allowance)
        counted, values = 0.0, []
        for found in context.effort.timed("semidefinite", rounds):
            if found:
                prices, last = Prices(found.duals, np.zeros(len(subproblem.counts))), found
                self._node.prover.prove(prices, found.ceiling, Blocks((found.block,)))
            if not goal.done:
                with context.effort.phase("incumbent"):
                    self._round(relaxation.factor)
                    self._node.heuristic.improve(0.01 * (relaxation.work - counted))
            # The bound is thought to catch up with the value, and that to rise as it did in the last half.
            values.append(relaxation.value)
            prospect = values[-1] + 0.5 * max(0.0, values[-1] - values[len(values) // 2])
            yield Slice(relaxation.work - counted, prospect if len(values) > 2 else None, 2 * relaxation.work)
            counted = relaxation.work
        if last is None:
            return ()
        if patient:
            cost = goal.incumbent.cost
            levels = min(0.5 * instance.n * (cost - goal.bound) / cost, _DEEPEST)
            yield Slice(
                0.0, (goal.bound + cost) / 2, _TREE * 2**levels * relaxation.work, fee=relaxation.work
            )
        guess = first_guess(subproblem, self._node.heuristic.guide(), None)
        return children(
            subproblem, relaxed_pair(subproblem, relaxation.factor), guess, relaxed=relaxation.heritage(last)
        )

    def _labels(self) -> Ints:
        guide, subproblem = self._node.heuristic.guide(), self._node.subproblem
        return guide.homes(guide.labels[subproblem.representatives()], subproblem.positions)

    def _shares(self) -> Floats | None:
        """Of each point's weight, what the blocks hold. None is all."""
        return None

    def _round(self, factor: Floats) -> None:
        """Each point stands for a cluster: the points that the relaxation puts with it."""
        subproblem = self._node.subproblem
        roots, positions = np.sqrt(subproblem.instance.weights)[:, None], subproblem.positions
        centres = positions[0] + (factor / roots) @ (factor.T @ (roots * (positions - positions[0])))
        self._node.heuristic.round(centres, (factor**2).sum(axis=1), tries=2)


class CappedBlocks(Relaxations):
    """Blocks know no outlets. So a point has the weight with which it costs no more than its cap."""

    _as_one = False

    def _shares(self) -> Floats | None:
        subproblem, centres = self._node.subproblem, self._node.heuristic.guide().centres
        squares = ((subproblem.positions - centres[self._labels()]) ** 2).sum(axis=1)
        caps = subproblem.caps(subproblem.table.first_tolls(subproblem.instance.weights * squares))
        shares = np.divide(caps, squares, out=np.ones(len(caps)), where=squares > caps.clip(0))
        # Whole multiples of a power of two are halved and summed without rounding.
        return np.floor(shares.clip(0) * 1024) / 1024

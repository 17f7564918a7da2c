"""The instance without its remote points, which would blur every scale.

A point is remote if it is a cluster of its own, and joining any other would cost several clusters' worth. The
others are solved with fewer clusters. In their proof, each remote point gets the λ with which it gains the
ceiling alone.
"""

from dataclasses import replace

import numpy as np

from mssc_dist.branching.children import Children
from mssc_dist.branching.values import RegionValues
from mssc_dist.incumbent.best import Incumbent
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.channel import Channel
from mssc_dist.model.instance import Instance
from mssc_dist.model.ordering import kd_order
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Clustering, Cuts, Decision, Pair, Proof
from mssc_dist.model.witness import Blocks, Factored, Projection, Remote, Witness
from mssc_dist.node.closed_forms import by_counting, by_formula
from mssc_dist.node.node import Node, follow
from mssc_dist.node.ways import by_ways
from mssc_dist.pricing.choice import method_for
from mssc_dist.pricing.pricer import Prices
from mssc_dist.pricing.prover import Prover
from mssc_dist.support.arrays import Floats, Ints

# In clusters' worths.
_REMOTE = 3.0
# Balls keep this share of their distance apart, which leaves room for any rounding.
_CLEARANCE = 1e-4


class WithoutRemotePoints:
    """The route. It keeps its core from node to node, while the incumbent has the same remote points."""

    def __init__(self) -> None:
        self._core: _Core | None = None
        self._judged: Clustering | None = None

    def __call__(self, node: Node) -> Children | None:
        if (best := node.goal.incumbent.best) and best is not self._judged:
            self._judged = best
            remote = _remote_points(node.subproblem.root, best, node.heuristic.guide().sigma)
            if not (self._core and np.array_equal(remote, self._core.remote)):
                self._core = _Core(node, remote) if len(remote) else None
        if not (self._core and self._core.suits(node.task.decisions)):
            return None
        children = self._core.solve(node)
        return children if children or node.goal.done else None


def _remote_points(instance: Instance, best: Clustering, sigma: float) -> Ints:
    alone, weights = np.flatnonzero(np.bincount(best.labels)[best.labels] == 1), instance.weights
    if len(alone) == instance.n or not sigma > 0:
        return alone[:0]
    mergers = [
        (_distances(instance, point) ** 2 / (1 / weights + 1 / weights[point])).min()
        for point in alone.tolist()
    ]
    return alone[np.greater(mergers, _REMOTE * sigma)]


def _distances(instance: Instance, point: int) -> Floats:
    """At most the distance to each other point."""
    ways = (instance.points - instance.points[point]) + (instance.residuals - instance.residuals[point])
    blur = 1e-8 * (np.abs(instance.residuals).sum(axis=1) + np.abs(instance.residuals[point]).sum())
    distances = np.maximum(np.sqrt(np.einsum("ij,ij->i", ways, ways)) - blur, 0.0)
    distances[point] = np.inf
    return distances


def with_remote_points(subproblem: Subproblem, remote: Ints, prices: Prices, ceiling: float) -> Floats:
    """The λ of all points under which no centre gains over `ceiling`, if none did without the `remote` ones.

    A smaller λ raises no gain, so any ball that would meet a remote one shrinks.
    """
    instance, duals, (lower, upper) = (
        subproblem.instance,
        prices.duals.copy(),
        subproblem.regions.swapaxes(0, 1),
    )
    for point in remote:
        reach, place = 2 * np.sqrt(ceiling / instance.weights[point]), subproblem.positions[point]
        near = ((lower <= place + reach) & (place - reach <= upper)).all(axis=1)
        bonus = np.maximum(prices.multipliers, 0.0) @ near
        duals[point] = max(0.0, ceiling * (1 - 1e-12) - bonus) / instance.weights[point]
    for point in remote:
        distances = _distances(instance, point) * (1 - _CLEARANCE)
        duals[point] = min(duals[point], (0.9 * distances.min()) ** 2)
        duals = np.minimum(duals, (distances - np.sqrt(duals[point])) ** 2)
    return duals


class _Core:
    """Warm starts stay in its own numbering. Decisions, proofs and clusterings are in the root's."""

    def __init__(self, node: Node, remote: Ints) -> None:
        root, self.remote = node.subproblem.root, remote
        kept = np.delete(np.arange(root.n), remote)
        self._kept = kept = kept[kd_order(root.points[kept])]
        self._places = np.full(root.n, -1)
        self._places[kept] = np.arange(len(kept))
        conflicts = self._places[root.conflicts]
        self._instance = Instance(
            root.points[kept],
            root.residuals[kept],
            root.weights[kept],
            conflicts[(conflicts >= 0).all(axis=1)],
            root.scatter,
            root.k - len(remote),
        )
        self._heuristic = Heuristic(self._instance, node.settings, node.context.team)
        self._plan = replace(node.plan, pricer=method_for(self._instance, node.settings.pricing))
        self._values, self._clipped = RegionValues(), False

    def suits(self, decisions: tuple[Decision, ...]) -> bool:
        ends = [end for each in decisions if isinstance(each, Pair) for end in (each.first, each.second)]
        return not self._clipped and bool((self._places[ends] >= 0).all())

    def solve(self, node: Node) -> Children:
        """It may leave the node open, if the remote points prove too near for the duals."""
        task = replace(
            node.task, decisions=tuple(_renamed(each, self._places) for each in node.task.decisions)
        )
        subproblem = Subproblem(self._instance, task.decisions)
        self._heuristic.begin(_CoreChannel(node.goal.incumbent, self._kept, self.remote), node.context.rng)
        method, outer = self._plan.pricer_for(subproblem), node.prover
        prover: Prover = Prover(
            subproblem, method, node.context, lambda proof: self._lift(proof, prover, outer)
        )
        goal = Goal(self._heuristic.incumbent, task.bound, lambda: (prover if self._clipped else outer).bound)
        inner = replace(
            node,
            task=task,
            plan=self._plan,
            prover=prover,
            heuristic=self._heuristic,
            goal=goal,
            values=self._values,
        )
        children = follow(inner, (by_counting, by_formula, by_ways))
        return tuple(replace(child, decision=_renamed(child.decision, self._kept)) for child in children)

    def _lift(self, proof: Proof, inner: Prover, outer: Prover) -> None:
        subproblem, kept = outer.subproblem, self._kept
        own = Prices(proof.duals[inner.subproblem.representatives()], proof.multipliers, proof.cuts)
        ceiling, of_root = inner.level(own, proof.bound), np.zeros(subproblem.root.n)
        of_root[kept] = proof.duals
        prices = Prices(
            of_root[subproblem.representatives()],
            proof.multipliers,
            Cuts(kept[proof.cuts.triples], proof.cuts.prices),
        )
        duals = with_remote_points(subproblem, subproblem.merged_into[self.remote], prices, ceiling)
        bound = outer.prove(replace(prices, duals=duals), ceiling, self._witness(proof.witness))
        total = float(subproblem.instance.weights @ prices.duals) + len(self.remote) * ceiling
        self._clipped = bound < proof.bound - 1e-9 * total

    def _witness(self, witness: Witness | None) -> Remote:
        assert not isinstance(witness, Remote)
        if isinstance(witness, Blocks):
            witness = Blocks(
                tuple(replace(block, members=self._kept[block.members]) for block in witness.blocks)
            )
        elif isinstance(witness, Projection):
            witness = replace(witness, duals=np.where(self._places >= 0, witness.duals[self._places], 0.0))
        elif isinstance(witness, Factored):
            witness = replace(witness, labels=np.where(self._places >= 0, witness.labels[self._places], -1))
        return Remote(self.remote, witness)


def _renamed(decision: Decision, names: Ints) -> Decision:
    if not isinstance(decision, Pair):
        return decision
    return replace(decision, first=int(names[decision.first]), second=int(names[decision.second]))


class _CoreChannel(Channel):
    """Between the core's incumbent search and the root's incumbent, which keeps each remote point alone."""

    def __init__(self, outer: Incumbent, kept: Ints, remote: Ints) -> None:
        super().__init__()
        self._outer, self._kept, self._remote, self.halt = outer, kept, remote, outer.channel.halt
        assert outer.best is not None
        self.incumbent = Clustering(
            outer.best.cost, np.unique(outer.best.labels[kept], return_inverse=True)[1]
        )

    def post(self, proof: Proof | None = None, clustering: Clustering | None = None) -> None:
        if clustering:
            labels = np.empty(self._outer.instance.n, np.int64)
            labels[self._kept] = clustering.labels
            labels[self._remote] = self._outer.instance.k - 1 - np.arange(len(self._remote))
            self._outer.offer(labels)

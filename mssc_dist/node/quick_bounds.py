"""The bounds whose work grows no faster than the number of points: the factored ceiling, and projections."""

import math
from dataclasses import replace

import numpy as np

from mssc_dist.ascent.guess import first_guess
from mssc_dist.ascent.variants import Variant
from mssc_dist.ascent.warm_start import ascend
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.channel import Channel
from mssc_dist.model.instance import Instance
from mssc_dist.model.ordering import kd_order
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Effort, Proof
from mssc_dist.model.way import Slice, Way
from mssc_dist.model.witness import Projection, Witness
from mssc_dist.node.node import Node
from mssc_dist.pricing.plane import PlanePricer
from mssc_dist.pricing.pricer import Prices, rounding_margin
from mssc_dist.pricing.principal.axes import MAX_DIMENSION, Axes, axes_work, principal_axes
from mssc_dist.pricing.principal.spectral import spectral_bounds, spectral_duals
from mssc_dist.pricing.prover import Prover
from mssc_dist.pricing.racing_pricer import keeping_to
from mssc_dist.semidefinite.factored import MAX_WIDTH, Factoring, pass_work
from mssc_dist.support.arrays import Floats, Ints

# The search for a cluster's worth: its first step as a factor, and the least that is worth taking.
_FIRST_STEP, _LEAST_STEP = 1.2, 1.03
# Where it starts, in multiples of the clusters' widest scatter: if they lie apart, and if not.
_TIGHT, _LOOSE = 1.1, 0.5
# A clustering is clearly better if it saves this share of the gap, or the square of it of the cost.
_BETTER = 0.1
# The most leading axes that are priced, and the share of a projection's own loss that pricing may add to it.
_MOST_AXES, _PRICING_LOSS = 6, 0.1
# A projection must promise to shrink the gap by this factor.
_WORTHWHILE = 4 / 3


def _prove(node: Node, duals: Floats, ceiling: float, witness: Witness) -> None:
    node.prover.prove(Prices(duals, np.zeros(len(node.subproblem.counts))), ceiling, witness)


def factored(node: Node) -> Way[None]:
    """The factored ceiling of the incumbent, and again of each that is clearly better."""
    instance, goal, effort = node.subproblem.instance, node.goal, node.context.effort
    d, k = instance.points.shape[1], instance.k
    if k == 1 or d + 2 * k > MAX_WIDTH:
        return
    survey, cost, untold = pass_work(instance, d // 2), math.inf, 0.0

    def is_better() -> bool:
        now = goal.incumbent.cost
        return cost - now > _BETTER * min(now - goal.bound, _BETTER * now)

    while True:
        yield Slice(untold, goal.cutoff, 3 * survey, survey, until=is_better)
        cost = goal.incumbent.cost
        with effort.phase("factored"):
            factoring = Factoring(instance, node.heuristic.guide().labels, node.context)
        untold = yield from _best_worth(node, factoring)


def _best_worth(node: Node, factoring: Factoring) -> Way[float]:
    """The bound rises with a cluster's worth until the clusters reach into each other.

    Returns the work that it has not reported.
    """
    goal, parted = node.goal, factoring.parts(_TIGHT * factoring.widest)
    first, step = (_TIGHT, _FIRST_STEP) if parted else (_LOOSE, _FIRST_STEP**2)
    prospect = goal.cutoff * (1.0 if parted else 0.5)
    factor, trial, best, told = first, first, -math.inf, 0.0
    while factoring.widest > 0 and max(step, 1 / step) > _LEAST_STEP:
        if (work := factoring.work_for(trial * factoring.widest)) == math.inf:
            break
        yield Slice(factoring.work - told, prospect, fee=work)
        told = factoring.work
        with node.context.effort.phase("factored"):
            estimate, found = factoring.ceiling(trial * factoring.widest, goal.bound)
        if found:
            _prove(node, *found)
        if estimate > best:
            factor, best = trial, estimate
        else:
            step = 1 / step if factor == first and step > 1 else step**-0.5
        # No worth does much better than one nearby.
        prospect = (best + goal.incumbent.cost) / 2 if parted else best + 0.1 * goal.cutoff
        if prospect < goal.bound:
            break
        trial = factor * step
    return factoring.work - told


def projections(node: Node, heads: bool) -> Way[None]:
    """The spectrum; and with `heads`, exact pricing on ever more leading axes with the spectrum on the rest.

    A set's scatter is the sum of its scatters on the two, so duals and ceilings add.
    """
    instance, goal, effort = node.subproblem.instance, node.goal, node.context.effort
    if (d := instance.points.shape[1]) > MAX_DIMENSION:
        return
    work = axes_work(instance)
    yield Slice(0.0, fee=work)
    with effort.phase("projection"):
        if (axes := principal_axes(instance, node.context.halt)) is None:
            return
        bounds = spectral_bounds(axes, instance.k)
        if bounds.max() > 0 and not goal.done:
            duals, ceiling = spectral_duals(instance, axes, skipped := int(bounds.argmax()))
            witness = Projection(axes.rotation[:, skipped:], 0, np.zeros(instance.n), 0.0)
            _prove(node, duals, ceiling, witness)
    counts = list(range(2, min(_MOST_AXES, (d - 1) // 2) + 1)) if heads else []
    while counts:
        cost, labels = goal.incumbent.cost, node.heuristic.guide().labels
        leading = axes.rotated[:, : counts[-1]]
        own = _on_axes(instance, leading).centres(labels)[labels]
        within = np.cumsum(instance.weights @ (leading - own) ** 2)
        prospects = {
            head: instance.scatter + within[head - 1] + max(0.0, bounds[head:].max()) for head in counts
        }
        gains = {head: (cost - goal.bound) / max(cost - prospects[head], 1e-4 * cost) for head in counts}
        if not (counts := [head for head in counts if gains[head] > _WORTHWHILE]):
            break
        head = max(counts, key=lambda head: math.log(gains[head]) / _head_work(instance, head))
        yield Slice(work, prospects[head], _head_work(instance, head), 0.3 * _head_work(instance, head))
        yield from effort.timed("projection", _Head(node, axes, head).way(labels, cost - prospects[head]))
        counts, work = [count for count in counts if count > head], 50.0 * instance.n
    yield Slice(work, 0.0)


def _head_work(instance: Instance, head: int) -> float:
    return (4e7 + 3000 * instance.n) * 2.0 ** (head - 2) * max(1.0, instance.k / 8)


def _on_axes(instance: Instance, places: Floats, order: Ints | slice = slice(None)) -> Instance:
    points = np.ascontiguousarray(places[order])
    return Instance(
        points, np.zeros_like(points), instance.weights[order], instance.conflicts[:0], 0.0, instance.k
    )


class _Head:
    """The points on their first `count` principal axes, as a problem of their own."""

    def __init__(self, node: Node, axes: Axes, count: int) -> None:
        self._node, self._axes, self._count = node, axes, count
        instance, self._order = node.subproblem.instance, kd_order(axes.rotated[:, :count])
        self._instance = _on_axes(instance, axes.rotated[:, :count], self._order)
        bounds = spectral_bounds(axes, instance.k)
        skipped = count + int(bounds[count:].argmax())
        self._rotation, self._tail, self._beside = axes.rotation[:, :count], (np.zeros(instance.n), 0.0), 0.0
        if bounds[skipped] > 0:
            self._rotation = np.column_stack([self._rotation, axes.rotation[:, skipped:]])
            self._tail, self._beside = spectral_duals(instance, axes, skipped), float(bounds[skipped])

    def way(self, labels: Ints, loss: float) -> Way[None]:
        """`loss` is at least what the projection loses of the cost of these labels."""
        node, outer = self._node, self._node.goal
        context, channel = replace(node.context, effort=Effort()), Channel()
        loss /= outer.incumbent.cost
        gap = min(0.1, max(_PRICING_LOSS * loss, 0.7 * (node.settings.tolerance - loss)))
        heuristic = Heuristic(self._instance, node.settings.model_copy(update={"gap": gap}), context.team)
        channel.halt = context.halt
        heuristic.begin(channel, context.rng)
        heuristic.incumbent.offer(labels[self._order])
        heuristic.descend()
        subproblem, method = (
            Subproblem(self._instance, ()),
            PlanePricer if self._count == 2 else keeping_to("corners"),
        )
        prover = Prover(subproblem, method, context, self._lift)
        goal, guess = (
            Goal(heuristic.incumbent, 0.0, lambda: prover.bound),
            first_guess(subproblem, heuristic.guide(), None),
        )
        if goal.done or not guess.suits_ascent:
            return
        spent, setting_up = 0.0, 2000.0 * self._instance.n
        for done in ascend(prover, guess, heuristic, goal, context, Variant()):
            work, setting_up = done.work + setting_up, 0.0
            spent, prospect = spent + work, node.subproblem.instance.scatter + self._beside + goal.cutoff
            yield Slice(work, prospect, max(_head_work(self._instance, self._count) - spent, 0.5 * spent))
            if outer.bound > prospect:
                return

    def _lift(self, proof: Proof) -> None:
        """A smaller λ makes up for the rotation's rounding, here and in the checker."""
        instance, (tail, tail_ceiling) = self._node.subproblem.instance, self._tail
        radii = np.empty(instance.n)
        radii[self._order] = np.sqrt(np.maximum(proof.duals, 0.0))
        duals = np.maximum(radii - 4 * self._axes.blur, 0.0) ** 2
        total = float(self._instance.weights @ np.abs(proof.duals))
        rounding = rounding_margin(instance.n + self._axes.rotation.size)
        level = (total - proof.bound) / instance.k + rounding * total
        ceiling = (
            level
            + tail_ceiling
            + rounding * (level + tail_ceiling + float(instance.weights @ (duals + tail)))
        )
        _prove(self._node, duals + tail, ceiling, Projection(self._rotation, self._count, duals, level))

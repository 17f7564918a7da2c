"""A quick bound for very many points: boxes on the leading principal axes, and the spectrum on the rest.

A set's scatter is the sum of its scatters on the two, so duals and ceilings add.
"""

import numpy as np

from mssc_dist.ascent.guess import first_guess
from mssc_dist.ascent.warm_start import ascend
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.bench import Bench
from mssc_dist.model.channel import Channel
from mssc_dist.model.instance import Instance
from mssc_dist.model.ordering import kd_order
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Proof
from mssc_dist.model.witness import Projection
from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.pricer import Prices, rounding_margin
from mssc_dist.pricing.principal.axes import Axes
from mssc_dist.pricing.principal.spectral import spectral_bounds, spectral_duals
from mssc_dist.pricing.prover import Prover
from mssc_dist.settings import Settings

HEAD = 3
_GAP = 0.03


def projected_estimate(instance: Instance, axes: Axes, labels: np.ndarray) -> float:
    """At least the bound, from what a clustering costs on the leading axes."""
    tail = max(0.0, float(spectral_bounds(axes, instance.k)[HEAD]))
    return instance.scatter + tail + _head(instance, axes, np.arange(instance.n)).cost(labels)


def prove_projection(prover: Prover, axes: Axes, bench: Bench) -> None:
    instance = prover.subproblem.instance
    order = kd_order(axes.rotated[:, :HEAD])
    subproblem = Subproblem(_head(instance, axes, order), ())
    rotation, (tail, tail_ceiling) = axes.rotation, spectral_duals(instance, axes, HEAD)
    if spectral_bounds(axes, instance.k)[HEAD] <= 0:
        rotation, tail, tail_ceiling = rotation[:, :HEAD], np.zeros(instance.n), 0.0

    def lift(proof: Proof) -> None:
        """A smaller λ makes up for the rotation's rounding, here and in the checker."""
        radii = np.empty(instance.n)
        radii[order] = np.sqrt(np.maximum(proof.duals, 0.0))
        duals = np.maximum(radii - 4 * axes.blur, 0.0) ** 2
        total = float(subproblem.instance.weights @ np.abs(proof.duals))
        level = (total - proof.bound) / instance.k + rounding_margin(instance.n + axes.rotation.size) * total
        ceiling = (level + tail_ceiling) * (1 + 2.0**-50) + 2.0**-50 * float(
            instance.weights @ (duals + tail)
        )
        prices = Prices(duals + tail, np.zeros(len(prover.subproblem.counts)))
        prover.prove(prices, ceiling, Projection(rotation, HEAD, duals[prover.subproblem.merged_into], level))

    heuristic, channel = Heuristic(subproblem.instance, Settings(gap=_GAP), bench.team), Channel()
    channel.halt = bench.halt
    heuristic.begin(channel, bench.rng)
    heuristic.start()
    boxes = Prover(subproblem, BoxPricer, Bench(bench.team, bench.halt, bench.rng), lift)
    goal, guess = (
        Goal(heuristic.incumbent, 0.0, lambda: boxes.bound),
        first_guess(subproblem, heuristic.guide(), None),
    )
    if guess.suits_ascent and not goal.done:
        ascend(boxes, guess, heuristic, goal, Bench(bench.team, bench.halt, bench.rng))


def _head(instance: Instance, axes: Axes, order: np.ndarray) -> Instance:
    points = np.ascontiguousarray(axes.rotated[order, :HEAD])
    return Instance(
        points, np.zeros_like(points), instance.weights[order], instance.conflicts[:0], 0.0, instance.k
    )

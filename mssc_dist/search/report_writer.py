"""From a node's outcome to its report, with the proof rounded so that it takes little room.

Lowering a λ or raising a cut's price raises no gain, so the ceiling still holds, and the bound loses just
what was rounded off. That is taken from every bound below the root, whether or not its proof is kept.
"""

import math
from functools import cached_property

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.model.task import Clustering, Outcome, Proof, cutoff, prospect
from mssc_dist.model.witness import Corners, Cylinders
from mssc_dist.proof.certificate import Leaf
from mssc_dist.proof.format import records
from mssc_dist.search import decisions
from mssc_dist.search.tickets import Inheritance, Report
from mssc_dist.support.arrays import Floats

# A bound gives up this much of the tolerance, or of its way to the cut-off; and at most this much of itself.
_SHARE, _MOST = 0.005, 2e-5
# With fewer points or a tighter tolerance, there is too little to save.
_LEAST_POINTS, _LEAST_TOLERANCE = 256, 1e-6


def slack(instance: Instance, tolerance: float) -> float:
    """The share of its bound that a closed node gives up: at most half of what the cut-off leaves over."""
    rounds = instance.n >= _LEAST_POINTS and tolerance >= _LEAST_TOLERANCE and not instance.limits
    return min(_SHARE * tolerance, _MOST) if rounds else 0.0


def exact_record(proof: Proof) -> bytes:
    return records.encode(
        Leaf(
            proof.duals, proof.multipliers, proof.cuts.triples, proof.cuts.prices, proof.witness, proof.tolls
        )
    )


class ReportWriter:
    def __init__(self, instance: Instance, tolerance: float) -> None:
        self._instance, self._tolerance, self._slack = instance, tolerance, slack(instance, tolerance)

    def report(self, outcome: Outcome, incumbent: Clustering | None, keep_proof: bool) -> Report:
        """`incumbent` is the best that the node was told of."""
        proof, children = outcome.proof, outcome.children
        bound, record = proof.bound if proof else 0.0, None
        if proof and outcome.id and self._slack and bound < self._ceiling:
            closing = min(
                cutoff(one, self._tolerance, self._ceiling) for one in (incumbent, outcome.clustering)
            )
            bound *= 1 - max(self._slack, min(_SHARE * (closing / bound - 1), _MOST))
        if proof and keep_proof:
            record = _rounded_record(proof, self._instance.units, proof.bound - bound) or exact_record(proof)
        starts = tuple(child.warm for child in children)
        return Report(
            outcome.id,
            bound,
            record,
            outcome.clustering,
            outcome.finished,
            outcome.effort,
            tuple(decisions.encode(child.decision) for child in children),
            tuple(prospect(0.0, start) for start in starts),
            Inheritance(starts) if any(starts) else None,
            tuple(tuple(map(decisions.encode, branch)) for branch in outcome.runners_up),
        )

    @cached_property
    def _ceiling(self) -> float:
        return self._instance.ceiling()


def _rounded_record(proof: Proof, units: Floats, allowance: float) -> bytes | None:
    """One that proves at most `allowance` less, if there is any. Only a search suits any duals."""
    n, cuts = len(units), proof.cuts
    if allowance <= 0 or 3 * len(cuts) > n or not isinstance(proof.witness, Cylinders | Corners | None):
        return None
    triples = np.sort(cuts.triples, axis=1)
    order = np.argsort(triples[:, 0])
    # On average a number loses half a step.
    for steps_in_allowance in (1.9, 0.9):
        price_step = steps_in_allowance * allowance / (n + len(cuts))
        lowered, raised = (
            _floor(proof.duals, price_step / units.mean()),
            _floor(-cuts.prices[order], price_step),
        )
        if not (lowered and raised):
            return None
        duals, prices = lowered[0], -raised[0]
        if (units * (proof.duals - duals)).sum() + (prices - cuts.prices[order]).sum() <= 0.999 * allowance:
            leaf = Leaf(duals, proof.multipliers, triples[order], prices, proof.witness, proof.tolls)
            return records.encode(leaf, {"duals": lowered[1], "prices": raised[1], "triples": 1})
    return None


def _floor(values: Floats, step: float) -> tuple[Floats, float] | None:
    """Exact multiples of a step of 8 bits, just below `step`, with that step."""
    if not (step > 1e-290 and np.abs(values).max(initial=0) < step * 2.0**43):
        return None
    fraction, exponent = math.frexp(step)
    step = math.ldexp(math.floor(256 * fraction), exponent - 8)
    counts = np.floor(values / step)
    return (counts - (counts * step > values)) * step, step

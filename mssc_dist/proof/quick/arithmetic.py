"""The quick arithmetic: float64, and the compiled search or the factorisation that suits each witness."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mssc_dist.model.outlets import free_limits
from mssc_dist.model.witness import Blocks, Corners, Cylinders, Factored, Projection
from mssc_dist.proof.certificate import Certificate
from mssc_dist.proof.core.arithmetic import Arithmetic
from mssc_dist.proof.core.gain import Gain, Hull, Limited
from mssc_dist.proof.core.items import Merged
from mssc_dist.proof.flaws import require
from mssc_dist.proof.quick import balls, factored, matrices, runs, searches
from mssc_dist.proof.quick.items import ROUNDOFF, items_of
from mssc_dist.proof.quick.limits import limited_gain
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.blas import serial_blas

# So many coordinates are taken at a time. That keeps them in cache, and makes no copy of a large table.
_AT_ONCE = 2**15
_MOST_RUNS = 100_000_000


@dataclass(frozen=True, eq=False)
class Quick(Arithmetic):
    """`small` and `by_load` only choose among the searches under limits, as the solver did."""

    small: bool = False
    by_load: bool = False

    roundoff, speck = ROUNDOFF, 2.0**-1000

    @classmethod
    def of(cls, claim: Certificate, stop: Bools) -> "Quick":
        if not claim.free_k or (limits := free_limits(claim.limits, claim.k, claim.outlets)) is None:
            return cls(stop, small=True)
        small = limits.merged(np.maximum(claim.groups, 0)).small(claim.free_k, len(claim.origin))
        return cls(stop, small=small, by_load=limits.prices_loads(claim.free_k))

    def numbers(self, values: Any) -> Floats:
        return np.asarray(values, np.float64)

    def working_copy(self, claim: Certificate, places: Floats, weights: Floats) -> tuple[Floats, Floats]:
        rows = np.empty(places.shape)
        for piece in _pieces(places):
            given = places[piece]
            shifted = given - claim.origin
            # Knuth's two-sum gives the exact error of the subtraction.
            back = shifted - given
            require(not ((given - (shifted - back)) - (claim.origin + back)).any(), "its shift is not exact")
            rows[piece] = _exactly_scaled(shifted, claim.length_exponent)
        weights = _exactly_scaled(weights, claim.weight_exponent)
        for values, exponent in ((rows, claim.length_exponent), (weights, claim.weight_exponent)):
            in_range = exponent == 0 or 0.5 <= max(values.max(), -values.min()) < 1
            require(in_range, "its scaling is out of range")
        return rows, weights

    def hull(self, merged: Merged, error: float) -> Hull:
        lowest, highest = [], []
        for piece in _pieces(merged.anchors):
            anchors, residuals = merged.anchors[piece], merged.residuals[piece]
            lower, upper, blur = anchors.T.copy(), anchors.T.copy(), error * np.sqrt(merged.spreads[piece])
            moved = np.nonzero(blur)
            lower.T[moved] = np.nextafter(anchors[moved] + (residuals[moved] - blur[moved]), -np.inf)
            upper.T[moved] = np.nextafter(anchors[moved] + (residuals[moved] + blur[moved]), np.inf)
            lowest.append(lower.min(axis=1))
            highest.append(upper.max(axis=1))
        return np.min(lowest, axis=0), np.max(highest, axis=0)

    def by_search(self, gain: Gain, witness: Corners | Cylinders | None, limit: float) -> float:
        if witness is None:
            return searches.without_witness(gain, limit, self)
        with serial_blas():
            if isinstance(witness, Corners):
                return searches.by_corners(gain, witness.axes, limit, self)
            return searches.by_cylinders(items_of(gain), max(0.0, limit), self.stop)

    def by_blocks(self, gain: Gain, witness: Blocks) -> float:
        with serial_blas():
            return matrices.bound_gain(gain, witness, self.stop, self.share)

    def by_factor(self, gain: Gain, witness: Factored) -> float:
        with serial_blas():
            return factored.bound_gain(items_of(gain), gain.owners, witness, self.stop, self.share)

    def by_projection(self, gain: Gain, witness: Projection, limit: float) -> float:
        with serial_blas():
            return searches.by_projection(gain, witness, self)

    def by_balls(self, gain: Gain, remote: Ints) -> float:
        return balls.bound_gain(items_of(gain), remote, gain.regions, self.stop) * (1 + gain.error)

    def by_sets(self, gain: Gain, limited: Limited, limit: float) -> float:
        return limited_gain.bound_gain(gain, limited, limit, self.small, int(self.by_load), self)

    def by_runs(self, gain: Gain, limited: Limited, limit: float) -> float:
        if not limited.runs or len(gain.duals) ** 2 > _MOST_RUNS * gain.k:
            return self.by_sets(gain, limited, limit)
        places, [(_, multiplier)] = gain.merged.anchors[:, 0], limited.kinds
        order = np.argsort(places, kind="stable")
        best = runs.bound_gain(places[order], gain.weights[0], gain.worths[order], *limited.runs, self.stop)
        return float(multiplier + best)


def _pieces(places: Floats) -> list[slice]:
    step = math.ceil(_AT_ONCE / places.shape[1])
    return [slice(start, start + step) for start in range(0, len(places), step)]


def _exactly_scaled(values: Floats, exponent: int) -> Floats:
    with np.errstate(over="ignore"):
        scaled: Floats = np.ldexp(values, exponent)
    require((np.ldexp(scaled, -exponent) == values).all(), "its scaling is not exact")
    return scaled

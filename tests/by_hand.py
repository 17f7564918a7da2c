"""Claims, gains and leaves for the checker, built without the solver."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from mssc_dist.proof.certificate import Certificate, fingerprint
from mssc_dist.proof.core.gain import NO_CUTS, Gain
from mssc_dist.proof.core.items import Merged
from mssc_dist.proof.core.leaf import leaf_bound
from mssc_dist.proof.core.problem import Problem, Root
from mssc_dist.proof.exact.arithmetic import Rational
from mssc_dist.proof.quick.arithmetic import Quick

NO_PAIRS = np.empty((0, 2), np.int64)
QUICK, EXACT = Quick(np.zeros(1, bool)), Rational(np.zeros(1, bool))
BOTH = [QUICK, EXACT]


def claim_of(points, k, tree=(), lower_bound=0.0, **fields):
    """A stopped run's certificate, in the user's units."""
    n, d = points.shape
    claim = Certificate(
        k, "time_limit", 1e-4, None, lower_bound, np.empty(0, np.int64), fingerprint(points, np.ones(n)), {},
        NO_PAIRS, NO_PAIRS, np.zeros(d), 0, 0, np.arange(n), tuple(tree),
    )  # fmt: skip
    return replace(claim, **fields)


def root_of(arithmetic, points, weights, k, **fields):
    claim = claim_of(points, k, **fields)
    return Root.of(claim, Problem.of(claim, points, weights, arithmetic), arithmetic)


def bound_at(arithmetic, root, leaf, path, target):
    return leaf_bound(root, leaf, path, [Fraction(target)], arithmetic)


def gain_of(arithmetic, points, weights, duals, conflicts=NO_PAIRS, cuts=NO_CUTS, regions=(), residuals=None):
    numbers = arithmetic.numbers
    merged = Merged.single(numbers(points), numbers(weights))
    if residuals is not None:
        merged = merged._replace(residuals=numbers(residuals), spreads=numbers(residuals) ** 2)
    regions = [(list(lower), list(upper), arithmetic.number(pi)) for lower, upper, pi in regions]
    error, cuts = (4 * len(duals) + 64) * arithmetic.roundoff, (cuts[0], numbers(cuts[1]))
    hull = arithmetic.hull(merged, error)
    return Gain(merged, numbers(duals), hull, regions, conflicts, cuts, np.arange(len(duals)), 2, error)

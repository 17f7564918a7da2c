"""The exact answer for d = 1, by dynamic programming, with the duals that prove it.

At a price σ for each cluster, let f(i) be the least cost of the first i points. This is facility location on
a line, whose dual is solved greedily: sweep t to the right, and let each point's ball reach to t until a
centre in it gains σ. The prefix costs say where each ball stops, and Σ wλ = f(n). The least cost is convex
in k, so some σ makes k clusters best, and there Σ wλ - kσ is the optimum.
"""

import math
from dataclasses import dataclass

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.pricing.runs.line_paths import Runs, greedy_duals, index_runs, shortest_path
from mssc_dist.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class _Path:
    """A clustering of the sorted points that is best at `price`."""

    cuts: Ints
    cost: float
    price: float

    @property
    def k(self) -> int:
        return len(self.cuts) - 1


def solve_line(instance: Instance, halt: Ints) -> tuple[Ints, Floats]:
    """Optimal labels and duals along the first axis, without conflicts.

    After a halt the labels are a clustering and the duals give a bound, but the two need not meet.
    """
    n, k = instance.n, instance.k
    if k >= n:
        return np.arange(n), np.zeros(n)
    order, gaps = _sorted(instance.points[:, 0], instance.residuals[:, 0])
    weights = instance.weights[order]
    runs = Runs(weights, gaps, *index_runs(weights, gaps))
    whole = instance.cost(np.zeros(n, np.int64)) - instance.scatter
    few, many = _Path(np.array([0, n]), whole, math.inf), _Path(np.arange(n + 1), 0.0, 0.0)
    prefix, proved = np.zeros(n + 1), 0.0
    # On evenly spread points the cost falls as 1/k², and so the price as 1/k³.
    price, on_chord = 2 * whole / k**3, False
    while True:
        costs, cuts, cost = shortest_path(runs, price, halt)
        if not len(cuts):
            break
        path = _Path(cuts, cost, price)
        bound = cost + (path.k - k) * price
        if bound >= proved or path.k == k:
            prefix, proved = costs, bound
        if path.k == k:
            few = path
            # One more cluster saves at most the whole cost. A higher price would only cost the bound digits.
            if price <= 2 * cost:
                break
            price, on_chord = cost, True
            continue
        progressed = few.k < path.k < many.k
        if few.k == k or (on_chord and not progressed):
            # Both sides are best at this price, and so is every count between them.
            prefix = costs
            break
        few, many = (path, many) if path.k < k else (few, path)
        chord = max(0.0, few.cost - many.cost) / (many.k - few.k)
        price = _interpolate(few, many, k)
        on_chord = not (progressed and many.price < price < few.price) or many.k - few.k <= 4
        price = chord if on_chord else price

    labels, duals = np.empty(n, np.int64), np.empty(n)
    labels[order] = np.repeat(np.arange(k), np.diff(splice(few.cuts, many.cuts, k)))
    duals[order] = greedy_duals(weights, gaps, prefix) if prefix[-1] else 0.0
    return labels, duals


def _sorted(points: Floats, residuals: Floats) -> tuple[Ints, Floats]:
    """The order of `points + residuals`, and the gap before each, from the sums and their rounding errors."""
    sums = points + residuals
    carried = sums - points
    errors = (points - (sums - carried)) + (residuals - carried)
    order = np.lexsort((errors, sums)) if errors.any() else np.argsort(sums)
    return order, np.r_[0.0, np.maximum(np.diff(sums[order]) + np.diff(errors[order]), 0)]


def _interpolate(few: _Path, many: _Path, k: int) -> float:
    """The price for k clusters if it follows a power law."""
    if few.price == math.inf or many.price == 0:
        known = many if few.price == math.inf else few
        return known.price * (known.k / k) ** 3
    return few.price * (many.price / few.price) ** (math.log(k / few.k) / math.log(many.k / few.k))


def splice(few: Ints, many: Ints, k: int) -> Ints:
    """The cuts of k clusters: the start of `many`, then the end of `few`.

    They cross where a cluster of `many` lies inside one of `few`, which by the Monge property costs nothing.
    """
    shift = k - (len(few) - 1)
    if shift == 0:
        return few
    inside = int(np.argmax(many[shift + 1 : shift + len(few)] <= few[1:]))
    return np.r_[many[: inside + shift + 1], few[inside + 1 :]]

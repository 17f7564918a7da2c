"""The exact answer on a line under limits on size, where all points weigh the same.

Swapping two points that lie the wrong way round keeps every size and lowers the cost, so some best clustering
consists of runs. At a price σ for each cluster they are a shortest path, and the least cost is convex in k,
so some σ makes k runs best. The steps of the path's potential are duals under which no run gains over σ.
"""

from dataclasses import dataclass

import numpy as np

from mssc_dist.pricing.runs.line import splice
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import kernel

_MAX_PRICES = 200


@dataclass(frozen=True, eq=False)
class _Path:
    cuts: Ints
    cost: float

    @property
    def k(self) -> int:
        return len(self.cuts) - 1


def solve_runs(values: Floats, k: int, least: int, most: int, halt: Ints) -> tuple[Ints, Floats]:
    """The cuts of the best k runs of the sorted `values`, and what each value is worth.

    After a halt the cuts are a clustering and the worths give a bound, but the two need not meet.
    """
    n = len(values)

    def path(cuts: Ints) -> _Path:
        sizes = np.diff(cuts)
        offsets = values - np.repeat(values[cuts[:-1]], sizes)
        return _Path(
            cuts,
            float(((offsets - np.repeat(np.add.reduceat(offsets, cuts[:-1]) / sizes, sizes)) ** 2).sum()),
        )

    few, many = (path(np.arange(count + 1) * n // count) for count in (-(-n // most), n // least))
    price = 0.0
    for turn in range(_MAX_PRICES):
        potentials, cuts = _shortest(values, least, most, price, halt)
        if halt[0]:
            break
        found = path(cuts)
        line = min(end.cost + price * (end.k - found.k) for end in (few, many))
        # The price nearest to 0 is sought, since a larger one would cost the bound digits.
        if found.k < k or (found.k == k and price >= 0):
            few = found
        if found.k > k or (found.k == k and price <= 0):
            many = found
        if (
            few.k == many.k
            or (turn and found.cost >= line)
            or (found.k == k and abs(price) <= 2 * found.cost)
        ):
            break
        price = (few.cost - many.cost) / (many.k - few.k)
    # Less a drift that makes every step's length positive, no prefix need cost more than the whole.
    drift = min(price, 0.0) / least
    potentials -= drift * np.arange(n + 1)
    worths = np.zeros(n) if halt[0] else np.diff(np.minimum(potentials, potentials[-1])) + drift
    return many.cuts if many.k == k else splice(few.cuts, many.cuts, k), worths


@kernel(error_model="numpy")
def _shortest(values: Floats, least: int, most: int, price: float, halt: Ints) -> tuple[Floats, Ints]:
    """The least priced cost of each prefix, and the cuts of the whole. A longer prefix never cuts earlier."""
    n, earliest, count = len(values), 0, 0
    best, previous = np.full(n + 1, np.inf), np.zeros(n + 1, np.int64)
    best[0] = 0.0
    for end in range(least, n + 1):
        first = second = 0.0
        for start in range(end - 1, end if halt[0] else max(earliest, end - most) - 1, -1):
            way = values[end - 1] - values[start]
            first, second = first + way, second + way * way
            total = best[start] + (second - first * first / (end - start)) + price
            if end - start >= least and total < best[end]:
                best[end], previous[end] = total, start
        earliest = max(earliest, previous[end])
    cuts, end = np.zeros(n + 1, np.int64), n
    while end > 0:
        cuts[n - count], end, count = end, previous[end], count + 1
    return best, cuts[n - count :]


@kernel(error_model="numpy")
def best_run(values: Floats, worths: Floats, least: int, most: int, halt: Ints) -> float:
    """A ceiling on the gain of a run. A long run gains no more than its two parts."""
    n, ceiling = len(values), -np.inf
    # What a run of up to `most` points, or of none, can gain from each start.
    onward = np.zeros(n + 1)
    for start in range(n - 1, -1, -1):
        if halt[0]:
            return np.inf
        first = second = worth = mass = 0.0
        for end in range(start + 1, min(start + most, n) + 1):
            way, size = values[end - 1] - values[start], end - start
            first, second = first + way, second + way * way
            worth, mass = worth + worths[end - 1], mass + abs(worths[end - 1])
            gain = worth - (second - first * first / size) + 2.0**-49 * (size + 64) * (mass + second)
            onward[start] = max(onward[start], gain)
            if size >= least:
                ceiling = max(ceiling, gain)
            if gain + onward[end] * (1 + 1e-9) <= min(ceiling, onward[start]):
                break
    return ceiling

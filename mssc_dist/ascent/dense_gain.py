"""The softmax of the smoothed gain from a table of every centre's term for every point. It is no bound.

In many dimensions centres share few far points, so tiles would skip little, and a table's time and
memory do not grow with the dimension.
"""

import numpy as np

from mssc_dist.support.arrays import Floats, Singles
from mssc_dist.support.kernels import kernel

# Centres this many μ below the top have no weight to speak of.
_NEGLIGIBLE = 14.0
# Sums over more points than this go on in double precision.
_RUN = 512


@kernel(fastmath=True)
def dense_softmax(
    terms: Singles, hinges: Singles, offsets: Floats, mu: float, values: Floats, cover: Floats
) -> tuple[float, float]:
    """The top gain, and the sum of exp((gain - top) / μ).

    `terms` (M, n) holds λ - |p - y|², and λ has since moved by δ. Rows of `hinges` are δ + τ, 2τ, w / 2τ and
    1 / 2τ. `values` (2, M) receives each centre's gain less the top, and its weight; `cover` the weight that
    covers each point.
    """
    size, n = terms.shape
    zero, half = np.float32(0.0), np.float32(0.5)
    lifts, widths, slopes = hinges[0], hinges[1], hinges[2]
    top = -1e300
    for j in range(size):
        gain, row = offsets[j], terms[j]
        for start in range(0, n, _RUN):
            part = zero
            for i in range(np.uint64(start), np.uint64(min(n, start + _RUN))):
                term = max(row[i] + lifts[i], zero)
                bend = min(term, widths[i])
                part += bend * slopes[i] * (term - half * bend)
            gain += part
        values[0, j], top = gain, max(top, gain)
    total, covered = 0.0, np.zeros(n, np.float32)
    for j in range(size):
        values[0, j] -= top
        values[1, j] = np.exp(values[0, j] / mu) if values[0, j] > -_NEGLIGIBLE * mu else 0.0
        total += values[1, j]
        weight, row = np.float32(values[1, j]), terms[j]
        for i in range(n if weight > 0 else 0):
            covered[i] += weight * min(max(row[i] + lifts[i], zero), widths[i])
    for i in range(n):
        cover[i] = covered[i] * hinges[3, i]
    return top, total

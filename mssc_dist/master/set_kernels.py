"""Kernels on sets whose points stand in the rows of `members`, filled up with n."""

import numpy as np

from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import kernel


@kernel(error_model="numpy")
def costs_of(points: Floats, residuals: Floats, weights: Floats, members: Ints) -> Floats:
    n, costs = len(weights), np.zeros(len(members))
    for j in range(len(members)):
        size, heaviest, weight = 0, members[j, 0], 0.0
        while size < members.shape[1] and members[j, size] < n:
            i = members[j, size]
            size, weight = size + 1, weight + weights[i]
            heaviest = i if weights[i] > weights[heaviest] else heaviest
        for t in range(points.shape[1] if weight > 0 else 0):
            origin, mean = points[heaviest, t], 0.0
            for q in range(size):
                i = members[j, q]
                mean += weights[i] * (points[i, t] - origin + residuals[i, t]) / weight
            for q in range(size):
                i = members[j, q]
                costs[j] += weights[i] * (points[i, t] - origin + residuals[i, t] - mean) ** 2
    return costs


@kernel
def crossings(members: Ints, starts: Ints, listed: Ints, cuts: int) -> Ints:
    """Rows of a set, a cut, and how many pairs of its points the set holds. The lists are as in `Items`."""
    n, count, shared = len(starts) - 1, 0, np.zeros(cuts, np.int64)
    # The first turn only counts.
    for turn in range(2):
        rows, count = np.empty((count, 3), np.int64), 0
        for j in range(len(members)):
            for counting in (True, False):
                for q in range(members.shape[1]):
                    i = members[j, q]
                    if i == n:
                        break
                    for place in range(starts[i], starts[i + 1]):
                        cut = listed[place]
                        if not counting and shared[cut] > 1:
                            if turn:
                                rows[count, 0], rows[count, 1], rows[count, 2] = j, cut, shared[cut] // 2
                            count += 1
                        shared[cut] = shared[cut] + 1 if counting else 0
    return rows


@kernel
def violated(
    members: Ints, weights: Floats, starts: Ints, owners: Ints, triples: Ints, excess: Floats
) -> int:
    """For pairs that share a set, the third point that breaks their cut most, if one does. Returns how many.

    Point i is in the sets `owners[starts[i] : starts[i + 1]]`. Each point leads with its best few pairs.
    """
    n, count, share = len(starts) - 1, 0, len(excess) // (len(starts) - 1)
    together, third = np.zeros(n + 1), np.zeros(n + 1)
    holds_first, partners = np.zeros(len(weights), np.bool_), np.empty(n + 1, np.int64)
    for i in range(n):
        size, begin = 0, count
        for place in range(starts[i], starts[i + 1]):
            holds_first[owners[place]] = True
            for q in range(members.shape[1]):
                j = members[owners[place], q]
                if together[j] == 0 and j != n and j != i:
                    partners[size], size = j, size + 1
                together[j] += weights[owners[place]]
        for p in range(size):
            j = partners[p]
            if together[j] < 0.3 or together[j] > 0.95:
                continue
            for q in range(size):
                third[partners[q]] = together[partners[q]]
            for place in range(starts[j], starts[j + 1]):
                column = owners[place]
                for q in range(members.shape[1]):
                    third[members[column, q]] += -weights[column] if holds_first[column] else weights[column]
            best, most = -1, 1 - together[j] + 1e-4
            for q in range(size):
                if q != p and third[partners[q]] > most:
                    best, most = partners[q], third[partners[q]]
            row = count
            if count == begin + share:
                row = begin
                for other in range(begin, count):
                    row = other if excess[other] < excess[row] else row
            if best >= 0 and (row == count or together[j] + most - 1 > excess[row]):
                triples[row, 0], triples[row, 1], triples[row, 2] = i, j, best
                excess[row], count = together[j] + most - 1, max(count, row + 1)
        for place in range(starts[i], starts[i + 1]):
            holds_first[owners[place]] = False
            for q in range(members.shape[1]):
                together[members[owners[place], q]] = 0.0
    return count

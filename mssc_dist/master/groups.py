"""How columns lie across the groups of Q."""

import numpy as np

from mssc_dist.pricing.members import Members
from mssc_dist.support.arrays import Ints
from mssc_dist.support.kernels import kernel


@kernel
def count_incompatibilities(partition: Ints, sizes: Ints, starts: Ints, members: Members) -> Ints:
    """How many groups each column cuts."""
    cut, taken = np.zeros(len(starts) - 1, np.int64), np.zeros(len(sizes), np.int64)
    for j in range(len(cut)):
        for i in members[starts[j] : starts[j + 1]]:
            taken[partition[i]] += 1
        for i in members[starts[j] : starts[j + 1]]:
            cut[j] += 0 < taken[partition[i]] < sizes[partition[i]]
            taken[partition[i]] = 0
    return cut


@kernel
def refine(partition: Ints, groups: int, starts: Ints, members: Members) -> Ints:
    """Split groups until every column is compatible. Returns the original group of each group."""
    n = len(partition)
    origins, sizes = np.arange(n), np.zeros(n, np.int64)
    taken, target = np.zeros(n, np.int64), np.zeros(n, np.int64)
    for group in partition:
        sizes[group] += 1
    for j in range(len(starts) - 1):
        for i in members[starts[j] : starts[j + 1]]:
            taken[partition[i]] += 1
        for i in members[starts[j] : starts[j + 1]]:
            group = partition[i]
            if taken[group]:
                target[group] = group
                if taken[group] < sizes[group]:
                    origins[groups], sizes[groups], target[group] = origins[group], taken[group], groups
                    sizes[group] -= taken[group]
                    groups += 1
                taken[group] = 0
            partition[i] = target[group]
    return origins[:groups]
